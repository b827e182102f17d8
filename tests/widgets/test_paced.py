"""Sheets of slow analyses say where they read them at a few horizons, and give whole curves on request."""

from functools import partial

import pytest

from engine.regression.world import GFORMULA, PROTOCOL, World
from timezero.analysis import pace
from timezero.sensitivity import leave_one_out
from timezero_widgets import Workbench
from timezero_widgets.chart import Chart
from timezero_widgets.views import Sheets
from widgets.hands import press, turn_to, visible

TMLE = PROTOCOL.change({"trial.follow_up": 8, "estimate.outcome_model": "W + L + A", "strategies.2": None})
SHEETS = {
    "Estimators": "Emulation",
    "Estimands": "Estimand",
    "Switch times": "Results",
    "Leave one out": "Sensitivity",
}


@pytest.fixture(scope="module")
def bench():
    made = Workbench(World(length=8).sample(500), TMLE)
    assert made.state.worker.wait(120)
    yield made
    made.close()


def values(figure):
    """Each estimate that is drawn, under its labels."""
    rows = [row for table in figure.datasets.values() for row in table if {"estimate", "risk"} & set(row)]
    return {
        (
            *(str(row.get(key)) for key in ("strategy", "method", "panel", "label")),
            row.get("horizon"),
        ): row.get("estimate", row.get("risk"))
        for row in rows
    }


@pytest.mark.parametrize(("sheet", "tab"), SHEETS.items())
def test_a_slow_sheet_says_what_it_left_out_and_offers_the_rest(bench, sheet, tab, monkeypatch):
    drawn, show = [], Chart.show
    monkeypatch.setattr(
        Chart,
        "show",
        lambda self, figure, *more, **named: drawn.append(figure) or show(self, figure, *more, **named),
    )
    monkeypatch.setattr(pace, "_PATIENCE", 0)
    turn_to(bench, tab)
    visible(bench, Sheets)[0].tabs.value = sheet
    assert bench.state.worker.wait(120)
    quick = drawn[-1]
    assert "8 intervals only, without intervals" in quick.caption
    assert ("Straight lines" in quick.caption) == (sheet in ("Estimators", "Estimands"))
    for_report = partial(bench.state.minutes.kept, bench.state.result, (leave_one_out, TMLE))
    assert for_report() is None
    press(bench, "Work them out in full (about 5 s)")
    assert bool(for_report()) == (sheet == "Leave one out")
    whole = drawn[-1]
    assert "For speed" not in whole.caption and len(values(quick)) > 2
    assert values(quick) == pytest.approx({key: values(whole)[key] for key in values(quick)}, abs=1e-6)
    with pytest.raises(IndexError):
        press(bench, "Work them out in full (about 5 s)")


def test_quick_gformulas_of_a_grid_say_that_they_are_unchecked(monkeypatch):
    drawn = []
    monkeypatch.setattr(Chart, "show", lambda _, figure, *more, **named: drawn.append(figure.caption))
    monkeypatch.setattr(pace, "_PATIENCE", 0)
    bench = Workbench(World(length=8).sample(500), TMLE.change(GFORMULA))
    turn_to(bench, "Sensitivity")
    visible(bench, Sheets)[0].tabs.value = "Leave one out"
    assert bench.state.worker.wait(120) and drawn[-1].endswith("They are not checked for warnings.")
    bench.close()
