"""The lessons' drawings agree with the data that they show. Each is read back from its chart's own rows."""

import sys
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

import timezero as tz


@pytest.fixture(scope="module")
def pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1] / "tutorials")
        patch.setattr(sys, "dont_write_bytecode", True)
        return import_module("pictures")


def marks(chart, name):
    return [row for layer in chart.layer if layer.name == name for row in layer.data["values"]]


def fields(chart, name, *keys):
    return sorted(tuple(row[key] for key in keys) for row in marks(chart, name))


def test_timelines_shade_the_wait_of_the_ever_treated_and_nothing_else(pictures):
    stanford, ids = tz.datasets.stanford(), [1, 2, 3, 4, 7, 24, 26, 27, 28]
    chart = pictures.immortal_time(stanford.data.reverse(), stanford.protocol, ids)
    waits, treated, deaths, alive = [], [], [], []
    for person in ids:
        weeks = stanford.data.filter(id=person).head(26)
        taken = weeks["transplant"].to_list()
        if 1 in taken:
            treated.append((person, taken.index(1), len(taken)))
            waits += [(person, 0, taken.index(1))] * (taken[0] == 0)
        (deaths if weeks["death"].max() else alive).append((person, len(taken)))
    assert len(waits) == 4 and fields(chart, "immortal", "id", "x", "x2") == waits
    assert fields(chart, "treated", "id", "x", "x2") == treated
    assert fields(chart, "events", "id", "x") == deaths and fields(chart, "alive", "id", "x") == alive
    [(divide,)] = [(row["y"],) for row in marks(chart, "groups") if "never" in row["text"]]
    above = [person for person, y in fields(chart, "followed", "id", "y") if y < divide]
    assert above == [person for person, *_ in treated]
    assert fields(chart, "waiting", "id") == [(1,), (2,)]
    with pytest.raises(tz.InputError, match="id 999"):
        pictures.immortal_time(stanford.data, stanford.protocol, [1, 999])


def is_open(path, arrows, held):
    """A path is open if each collider on it is held fixed, and no other variable is."""
    if not all((a, b) in arrows or (b, a) in arrows for a, b in pairwise(path)):
        return False
    return all(
        ((before, node) in arrows and (after, node) in arrows) == (node in held)
        for before, node, after in zip(path, path[1:], path[2:], strict=False)
    )


@pytest.mark.parametrize("analysis", ["crude", "adjusted", "weighted"])
def test_the_diagram_marks_just_the_paths_that_are_open(pictures, analysis):
    chart = pictures.feedback(analysis)
    arrows, held = (
        fields(chart, "arrows", "tail", "head"),
        [row["node"] for row in marks(chart, "held fixed")],
    )
    marked = {tuple(row["path"]) for row in marks(chart, "spurious")}
    marked |= {tuple(row["node"] for row in marks(chart, "causal"))} - {()}
    paths = (pictures.BENEFIT, pictures.CONFOUNDING, pictures.COLLIDING)
    assert marked == {path for path in paths if is_open(path, arrows, held)}
    assert (pictures.COLLIDING in marked) == (analysis == "adjusted")


def test_the_diagram_has_the_arrows_of_the_simulated_clinic(pictures):
    world = tz.simulate.Kidney(
        months=24, feedback=3, informative_loss=0, outcome_effect=1, competing_effect=1
    )
    rows = world.sample(3000).with_columns(
        pl.col("sglt2i", "egfr", "albuminuria").shift().over("id").name.suffix("_before")
    )
    rows = rows.drop_nulls().filter(lost=0, death=0).to_pandas()
    columns = {"drug before": "sglt2i_before", "kidney": "albuminuria", "drug now": "sglt2i"}
    others = {"kidney": "albuminuria_before", "drug now": "egfr + I(month <= 6)", "dialysis": "egfr + age"}
    found = []
    for place, (head, more) in enumerate(others.items(), 1):
        tails = list(columns)[:place]
        terms = " + ".join([*(columns[tail] for tail in tails), more, "diabetes"])
        z = smf.logit(f"{columns.get(head, head)} ~ {terms}", rows).fit(disp=False).tvalues
        found += [(tail, head) for tail in tails if abs(z[columns[tail]]) > 3.5]
    drawn = fields(pictures.feedback("crude"), "arrows", "tail", "head")
    assert sorted(found) == [ends for ends in drawn if "unmeasured" not in ends]


def cloned(treatments):
    months = [(person, k, int(a)) for person, row in enumerate(treatments, 1) for k, a in enumerate(row)]
    data = pl.DataFrame(months, ["id", "month", "treated"], orient="row")
    data = data.with_columns(died=(pl.col("month") == pl.max("month").over("id")) & (pl.col("id") > 1))
    protocol = tz.Protocol(
        columns=dict(id="id", time="month", treatment="treated"),
        events=dict(death="died"),
        trial=dict(follow_up=4),
        strategies=[dict(name="never", rule="never"), dict(name="start", rule="start", window=[0, 2])],
        weights=dict(treatment=dict(model="1", by=["month", "previous"])),
    )
    return tz.emulate(data, protocol)


@pytest.mark.parametrize("treatments", [("0011", "0000", "00"), ("0011", "0000", "00", "0011")])
def test_clones_are_as_thick_as_their_weight_and_hand_on_all_of_it(pictures, treatments):
    result, keys = cloned(treatments), ("strategy", "id", "followup")
    chart, clones = pictures.cloning(result, person=2), result.clones()
    bars = sorted(fields(chart, "treated", *keys, "y", "y2") + fields(chart, "untreated", *keys, "y", "y2"))
    at_risk = clones.drop_nulls("weight").sort(keys)
    assert [bar[:3] for bar in bars] == at_risk.select(keys).rows()
    assert np.allclose([(bar[4] - bar[3]) / 20 for bar in bars], at_risk["weight"])
    assert fields(chart, "treated", *keys) == at_risk.filter(treated=1).select(keys).rows()
    assert fields(chart, "events", *keys) == at_risk.filter(status="death").select(keys).rows()
    censored = sorted(clones.filter(status="deviated").select(keys).rows())
    assert fields(chart, "censored", *keys) == censored and ("start", 2, 2) in censored
    given = (
        pl.DataFrame(marks(chart, "passed")).group_by("strategy", "giver", "followup").agg(pl.sum("amount"))
    )
    assert sorted(given.drop("amount").rows()) == censored and np.allclose(given["amount"], 1)
    with pytest.raises(tz.InputError, match="one person among"):
        pictures.cloning(result, person=9)
