"""The Cox model that builds no rows, against lifelines on the rows, and against numerical derivatives."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import timezero as tz
from engine.regression.world import PROTOCOL, World
from timezero.base import progress, threads
from timezero.engine.estimate import outcome_design
from timezero.engine.run.cache import uncached
from timezero.engine.run.fit import fit_weights
from timezero.engine.tables import cox
from timezero.engine.weights.draws import Draw

PEOPLE = 250
DATA = (
    World(length=5)
    .sample(PEOPLE)
    .with_columns(x=(pl.col("id") * 7 % 11) / 5, survey=1 + pl.col("id") % 3 / 2)
)
TRIALS = PROTOCOL.change(
    {
        "trial": dict(design="sequential", follow_up=4),
        "strategies.2.window": [0, 1],
        "estimate": dict(outcome_model="x * followup + strategy + W + trial"),
    }
)
KINDS = {
    "trials": {},
    "capped, rescaled and sampled": {"weights.cap": 2.0, "weights.rescale": True, "columns.weight": "survey"},
    "direct": {"estimate.effect": "controlled_direct", "estimate.outcome_model": None},
    "msm": {
        "strategies.2": None,
        "estimate": dict(method="msm", outcome_model="A + cumulative + followup + x"),
    },
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(outcome_design, "_BLOCK", 1000)


def test_coefficients_are_those_of_lifelines_on_the_clones():
    from lifelines import CoxTimeVaryingFitter

    result = tz.emulate(DATA, TRIALS.change({"weights.truncate": [0, 95]}))
    rows = (
        result.clones()
        .drop_nulls("weight")
        .join(DATA.select("id", "x", "W", trial="time"), on=["id", "trial"])
    )
    columns = {f"strategy[T.{name}]": pl.col("strategy") == name for name in ("always", "switch")}
    columns |= {"x:followup": pl.col("x") * pl.col("followup")}
    for event in ("first", "second"):
        frame = rows.select(
            *("x", "W", "trial", "weight"),
            **{name: column.cast(float) for name, column in columns.items()},
            start="followup",
            stop=pl.col("followup") + 1,
            event=pl.col("status") == event,
        ).to_pandas()
        options = dict(precision=1e-10, r_precision=1e-14)
        reference = CoxTimeVaryingFitter().fit(frame, "event", weights_col="weight", fit_options=options)
        ours = result.cox.filter(event=event)
        assert ours.height == 6
        assert_allclose(ours["estimate"], reference.params_[ours["term"].to_list()], atol=1e-6)


@pytest.mark.parametrize("changes", KINDS.values(), ids=KINDS)
def test_influence_is_the_derivative_of_the_fit_in_the_case_weights(changes):
    """Efron's terms share the mean weight of their events, which the usual score residuals hold fixed."""
    emulation = tz.emulate(DATA, TRIALS.change(changes))._emulation
    plan, step, direction = emulation.plan, 1e-6, np.random.default_rng(0).normal(size=PEOPLE)
    model = cox.cox_design(plan, emulation.weighted)
    up, down = (
        cox.fit_coefficients(plan, model, fit_weights(plan, uncached, Draw(1 + nudge * direction))).values
        for nudge in (step, -step)
    )
    influence = cox.fit_coefficients(plan, model, emulation.weighted).influence
    errors = np.linalg.norm(influence, axis=-1)
    assert_allclose(influence @ direction / errors, (up - down) / (2 * step) / errors, atol=0.02)


def test_threads_change_nothing_and_the_fit_reports(monkeypatch):
    tables, said = [], set()
    for count in ("1", "3"):
        monkeypatch.setenv(threads.OVERRIDE, count)
        result = tz.emulate(DATA, TRIALS)
        with progress.listening(lambda doing, _: said.add(doing)):
            tables.append(result.cox)
    assert tables[0].equals(tables[1]) and "Fitting the Cox model" in said


def test_the_models_are_handed_over_with_our_errors():
    data = DATA.with_columns(stop=pl.col("x"), twin=2 * pl.col("W"))
    model = "strategy + followup + stop + W + twin + trial + I(trial**2)"
    result = tz.emulate(data, TRIALS.change({"estimate.outcome_model": model, "columns.weight": "survey"}))
    fitters = result.cox_models()
    assert list(fitters) == ["first", "second"]
    for event, fitter in fitters.items():
        ours, summary = result.cox.filter(event=event).drop_nulls("estimate"), fitter.summary
        assert list(summary.index) == ours["term"].replace("stop", "I(stop)").to_list()
        theirs = summary[["coef", "se(coef)", "coef lower 95%", "coef upper 95%"]]
        assert_allclose(theirs, ours["estimate", "se", "lower", "upper"], atol=1e-6)
        assert "twin" not in summary.index and fitter.baseline_cumulative_hazard_.shape == (4, 1)
    assert tz.emulate(DATA, PROTOCOL).cox_models() == {}


def test_a_model_with_an_infinite_coefficient_is_not_handed_over():
    rare = pl.col("id") % 10 == 0
    data = DATA.with_columns(rare=rare, first=pl.col("first") * ~rare)
    result = tz.emulate(data, TRIALS.change({"estimate.outcome_model": "strategy + followup + rare"}))
    with pytest.raises(tz.InputError, match=r"model of 'first'\. 'rare' has no finite estimate"):
        result.cox_models()
