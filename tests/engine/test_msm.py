"""Hazard ratios, doses, the Cox model and the comparison of adjustments."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import timezero as tz
from small_cohort import ALWAYS, NEVER, PROTOCOL
from timezero.engine.run.cache import uncached
from timezero.engine.run.fit import fit_weights
from timezero.engine.tables import cox
from timezero.engine.weights.draws import Draw

pytestmark = pytest.mark.filterwarnings("ignore:cov_type")
MSM = PROTOCOL.change(
    {
        "events": dict(y="y = 1 OR d = 1"),
        "trial.eligible": None,
        "strategies": [NEVER, ALWAYS],
        "weights.competing": None,
        "weights.treatment.numerator": "sex",
        "estimate": dict(method="msm", outcome_model="a + followup + sex", intervals="robust"),
    }
)


def fitted_rows(result, data):
    rows = result.clones().drop_nulls("weight").join(data.rename({"t": "time"}), on=["id", "time"])
    return rows.with_columns(event=pl.col("y") + pl.col("d"), x0=pl.col("x").first().over("id")).to_pandas()


def limits(formula, rows, term, weights=None):
    model = smf.glm(formula, rows, family=sm.families.Binomial(), var_weights=weights)
    fit = model.fit(cov_type="cluster", cov_kwds=dict(groups=rows["id"], use_correction=False))
    return np.exp([fit.params[term], *fit.conf_int().loc[term]])


def test_the_adjustments_match_statsmodels(data):
    rows = fitted_rows(tz.emulate(data, MSM), data)
    plain = fitted_rows(tz.emulate(data, MSM.change({"weights.treatment.numerator": None})), data)
    stable = fitted_rows(
        tz.emulate(data, MSM.change({"weights.lost.numerator": "followup + I(followup**2)"})), data
    )
    expected = [
        limits("event ~ a + followup", rows, "a"),
        limits("event ~ a + followup + sex + x0", rows, "a"),
        limits("event ~ a + followup + sex + x", rows, "a"),
        limits("event ~ a + followup + sex", plain, "a", plain.weight),
        limits("event ~ a + followup + sex", stable, "a", stable.weight),
    ]
    table = tz.compare.adjustments(data, MSM)
    assert_allclose(table.select("estimate", "lower", "upper"), expected, rtol=1e-5)
    assert table["causal"].to_list() == [False, False, False, True, True]
    with pytest.raises(tz.InputError, match="msm"):
        tz.compare.adjustments(data, PROTOCOL)


@pytest.mark.parametrize(
    ("model", "summary"), [(None, "C(followup)"), ("strategy * followup + sex", "followup + sex")]
)
def test_the_summary_hazard_ratio_of_clones(data, model, summary):
    changes = {"events": MSM.events, "estimate": dict(intervals="robust", outcome_model=model)}
    result = tz.emulate(data, PROTOCOL.change(changes))
    rows = fitted_rows(result, data)
    expected = limits(f"event ~ strategy + {summary}", rows, "strategy[T.soon]", rows.weight)
    assert_allclose(result.hazard_ratios.select("estimate", "lower", "upper").row(0), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("term", "exposure", "doses"),
    [
        ("cumulative", "cumulative", [0, 1, 2, 3, 4, 5]),
        ("average", "average", [0, 0.2, 0.4, 0.6, 0.8, 1]),
        ("I(a + lag(a) + lag(a, 2))", "latest intervals treated", [0, 1, 2, 3]),
    ],
)
def test_a_linear_dose_response_is_the_coefficient_times_the_dose(data, term, exposure, doses):
    result = tz.emulate(data, MSM.change({"estimate.outcome_model": f"{term} + followup + sex"}))
    curve, ratio = result.dose_response, result.hazard_ratios.row(0, named=True)
    assert set(curve["exposure"]) == {exposure}
    assert_allclose(curve["dose"], doses)
    for name in ("estimate", "lower", "upper"):
        assert_allclose(curve[name], ratio[name] ** np.array(doses))


@pytest.mark.parametrize("changes", [{}, {"weights.rescale": True, "weights.cap": 1.5}], ids=str)
def test_corrected_cox_influence_is_the_derivative_of_the_fit(data, changes):
    result = tz.emulate(data, MSM.change({"estimate.intervals": "corrected"} | changes))
    plan, step, direction = result._emulation.plan, 1e-5, np.random.default_rng(0).normal(size=300)

    def refit(nudge):
        [weighted] = fit_weights(plan, uncached, Draw(1 + nudge * direction))
        return cox.fit_coefficients(plan, plan.outcome_model, (weighted,)).values

    fitted = cox.fit_coefficients(plan, plan.outcome_model, result._emulation.weighted)
    assert result.cox["term"].to_list() == ["a", "sex"]
    assert_allclose(result.cox["se"], np.linalg.norm(fitted.influence[0], axis=1))
    assert_allclose(fitted.influence @ direction, (refit(step) - refit(-step)) / (2 * step), rtol=5e-3)


def test_the_cox_model_of_clones_is_near_their_hazard_ratio(data):
    result = tz.emulate(data, PROTOCOL.change({"trial.design": "sequential"}))
    assert_allclose(result.cox["hazard_ratio"], result.hazard_ratios["estimate"], rtol=0.06)


@pytest.mark.parametrize("model", ["idle + a + sex", "a + sex + idle"])
def test_a_cox_term_that_varies_only_where_nobody_has_an_event_is_null(data, model):
    later = pl.col("t") > pl.col("t").min().over("id")
    quiet = data.with_columns(pl.col("y", "d") * later, idle=pl.col("id") % 2)
    protocol = MSM.change({"weights": None, "estimate.outcome_model": "a + sex"})
    model = model.replace("idle", "I(idle * (followup == 0))")
    table = tz.emulate(quiet, protocol.change({"estimate.outcome_model": model})).cox
    assert table["estimate"].is_null().to_list() == ["idle" in term for term in table["term"]]
    assert_allclose(table.drop_nulls()["estimate", "se"], tz.emulate(quiet, protocol).cox["estimate", "se"])
