"""A slow g-formula or TMLE is shown at a few horizons, and says so."""

import polars as pl
import pytest

from engine.regression.world import World
from timezero.analysis import pace
from timezero_widgets import Workbench, shown
from timezero_widgets.status import StatusLine
from widgets.hands import reasons, turn_to, visible
from widgets.test_paced import TMLE


def test_a_slow_main_analysis_is_read_at_a_few_horizons_until_the_rest_is_wanted(monkeypatch):
    monkeypatch.setattr(pace, "_PATIENCE", 0)
    bench = Workbench(World(length=8).sample(500), TMLE)
    bench.state.choose("horizon", 3)
    [status] = visible(bench, StatusLine)
    quick = bench.state.result
    assert "Read at 5, 8 intervals only" in status._message.value and not bench.state.is_stale
    assert shown.horizon(bench.state.scene) == 5
    for tab in ("Weights", "Results", "Sensitivity"):
        turn_to(bench, tab)
        assert "Unexpected" not in str(reasons(bench))
    assert bench.state.result is quick
    whole = bench.result.risks.filter(pl.col("horizon").is_in([0, 5, 8]))
    assert bench.result.risks["horizon"].n_unique() == 9 and "Read at" not in status._message.value
    assert quick.risks["risk"].to_list() == pytest.approx(whole["risk"].to_list(), abs=1e-7)
    bench.close()
