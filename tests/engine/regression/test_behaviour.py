"""Properties, the bootstrap, warnings, refusals and the comparisons."""

import numpy as np
import polars as pl
import pytest

import timezero as tz
from engine.regression.world import EVERY_KIND, GFORMULA, PROTOCOL, World, assert_same
from timezero.display.charts import comparisons, doses
from timezero.engine.regression.joint import JointSolver
from timezero.engine.run.bootstrap import draw_counts

DATA = World().sample(1500)
ADDITIVE = PROTOCOL.change({"estimate.outcome_model": "W + L + A + lag(A)", "strategies": EVERY_KIND[2:7:2]})
METHODS = pytest.mark.parametrize("method", [{}, GFORMULA], ids=["tmle", "gformula"])


def codes(result):
    return set(result.warnings["code"])


@METHODS
def test_the_order_of_rows_and_the_other_strategies_change_nothing(method):
    protocol = ADDITIVE.change(method | {"strategies": EVERY_KIND[:5]})
    alone = tz.emulate(DATA.sample(fraction=1, shuffle=True, seed=1), protocol.change({"strategies.0": None}))
    assert_same(tz.emulate(DATA, protocol).risks.filter(pl.col("strategy") != "never"), alone.risks)


def test_each_horizon_is_the_analysis_that_ends_there():
    by_time = {"weights.treatment.by": ["time", "previous"], "weights.lost.by": ["time"]}
    long, short = (tz.emulate(DATA, ADDITIVE.change(by_time | {"trial.follow_up": n})) for n in (3, 2))
    assert_same(long.risks.filter(pl.col("horizon") <= 2), short.risks)


def test_an_interval_has_one_batch_of_fits_and_none_is_repeated(monkeypatch):
    sizes, fit = [], JointSolver.fit_sums
    monkeypatch.setattr(JointSolver, "fit_sums", lambda *given: sizes.append(len(given[1])) or fit(*given))
    tz.emulate(DATA, PROTOCOL)
    events, strategies = 2, 3
    assert sizes == [events * (1 + strategies * later) for later in range(3)]


def test_numerators_and_rescaling_are_not_used():
    changed = PROTOCOL.change({"weights.treatment.numerator": "followup", "weights.rescale": True})
    assert_same(tz.emulate(DATA, changed).risks, tz.emulate(DATA, PROTOCOL).risks)


@METHODS
def test_a_bootstrap_replicate_is_the_analysis_of_the_people_drawn(method):
    changes = {"estimate.intervals": "bootstrap", "estimate.replicates": 2, "estimate.sum_to_one": True}
    protocol = ADDITIVE.change(method | changes | {"weights.truncate": [2, 98], "estimate.modifier": "W"})
    data = DATA.filter((pl.col("time") < 2) | (pl.col("id") % 4 > 0))
    risks = []
    for number in range(2):
        drawn = np.repeat(np.arange(1, 1501), draw_counts(1500, 1, number).astype(int))
        copies = pl.DataFrame({"id": drawn}).with_row_index().join(data, on="id").with_columns(id="index")
        risks.append(
            tz.emulate(copies, protocol.change({"estimate.intervals": "none"})).subgroup_risks["risk"]
        )
    found = tz.emulate(data, protocol).subgroup_risks["se"]
    np.testing.assert_allclose(found, np.std(risks, axis=0, ddof=1), atol=1e-7)


@METHODS
def test_a_treatment_that_nobody_takes_has_no_estimate(method):
    data = DATA.with_columns(A=pl.col("A") * (pl.col("time") != 1))
    result = tz.emulate(data, PROTOCOL.change(method))
    known = result.risks.filter(event="first").group_by("strategy").agg(pl.col("risk").count())
    assert dict(known.rows()) == {"never": 4, "always": 2, "switch": 2}
    assert "nobody_left" in codes(result)


def test_only_the_gformula_goes_on_once_nobody_follows_the_strategy():
    data = DATA.with_columns(A=pl.col("A") * (1 - pl.col("A").first().over("id") * (pl.col("time") == 1)))
    targeted, plain = (tz.emulate(data, PROTOCOL.change(each)) for each in ({}, GFORMULA))
    assert targeted.risks.filter(strategy="always", horizon=2)["risk"].null_count() == 2
    assert not plain.risks["risk"].has_nulls()
    assert "extrapolation" in codes(plain)


@METHODS
def test_horizons_beyond_the_data_are_null_and_an_absent_event_has_no_risk(method):
    result = tz.emulate(
        DATA.with_columns(lost=pl.col("lost") + pl.col("second"), second=0),
        PROTOCOL.change(method | {"trial.follow_up": 5}),
    )
    assert (result.risks["risk"].is_null() == (result.risks["horizon"] > 3)).all()
    assert result.risks.filter(event="second")["risk"].max() < 1e-11


def test_an_unknown_treatment_on_lost_rows_is_allowed_unless_a_strategy_reads_it():
    data = DATA.with_columns(A=pl.when(lost=0).then("A"))
    protocol = ADDITIVE.change(GFORMULA | {"strategies": EVERY_KIND[:5]})
    assert_same(tz.emulate(data, protocol).risks, tz.emulate(DATA, protocol).risks)
    with pytest.raises(
        tz.InputError, match=r"'grace' leaves treatment .* 'A' is missing there for \d+ people"
    ):
        tz.emulate(data, protocol.change({"strategies.1": EVERY_KIND[6]}))


def test_far_too_many_terms_for_the_events_warn_and_finish():
    kidney = tz.simulate.Kidney(months=10)
    formula = "sglt2i * (spline(egfr, 4) + diabetes) + previous + average + followup"
    changes = GFORMULA | {"trial.follow_up": 4, "estimate.outcome_model": formula}
    result = tz.emulate(kidney.sample(500, seed=2), kidney.protocol.change(changes))
    assert "separation" in codes(result)
    assert result.risks["risk"].is_between(0, 0.2).all()


def test_warnings():
    assert codes(tz.emulate(DATA, ADDITIVE.change({"strategies": EVERY_KIND[:2]}))) <= {
        "prevalent_users",
        "ever_treated_omitted",
    }
    assert "narrow_intervals" in codes(tz.emulate(DATA, PROTOCOL.change({"weights.lost": None})))
    crude = tz.emulate(DATA, PROTOCOL.change(GFORMULA | {"estimate.outcome_model": "A + W"}))
    assert "lacks 'L'" in crude.warnings.filter(code="confounders_omitted")["message"].item()
    leavers = DATA.with_columns(site=pl.when(lost=1, time=2).then(pl.lit("b")).otherwise(pl.lit("a")))
    result = tz.emulate(leavers, PROTOCOL.change({"estimate.outcome_model": "L + A + site"}))
    assert "unseen_covariates" in codes(result)
    assert not result.risks["risk"].has_nulls()


def test_heavy_clones_that_happen_to_have_no_event_are_reported():
    follows = ((pl.col("A") == (pl.col("time") == 2)).all() & (pl.len() == 3)).over("id")
    data = DATA.filter(~follows | ((pl.col("id") % 8 == 0) & (pl.col("first").max().over("id") == 0)))
    changes = {"strategies.2.window": [2, 2], "weights.treatment.by": ["time", "previous", "ever_treated"]}
    result = tz.emulate(data, PROTOCOL.change(changes | {"estimate.outcome_model": "W + L + A"}))
    assert "Under 'switch'" in result.warnings.filter(code="narrow_intervals")["message"].item()


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"estimate.outcome_model": None}, "estimate.outcome_model"),
        ({"estimate.outcome_model": "strategy + L"}, "estimate.outcome_model"),
        ({"estimate.outcome_model": "A + lost"}, "estimate.outcome_model"),
        (GFORMULA | {"estimate.outcome_model": "L + lag(A)"}, "estimate.outcome_model"),
        (GFORMULA | {"estimate.intervals": "robust"}, "estimate.intervals"),
        ({"estimate.baseline": "regression"}, "estimate.baseline"),
        ({"estimate.effect": "separable"}, "estimate.effect"),
        ({"estimate.hazards": "subdistribution"}, "estimate.hazards"),
        ({"estimate.standardize": "age > 50"}, "estimate.standardize"),
        ({"estimate.modifier": "age"}, "estimate.modifier"),
        ({"unknown_cause": dict(event="unknown", model="A")}, "unknown_cause"),
    ],
)
def test_unsupported_combinations_are_refused(changes, key):
    with pytest.raises(tz.InputError) as refusal:
        PROTOCOL.change(changes)
    assert refusal.value.key == key


def test_switch_times_replace_the_strategies():
    emulator = tz.Emulator(DATA)
    result, own = tz.compare.switch_times(emulator, PROTOCOL), emulator.emulate(PROTOCOL)
    assert [each.window[0] for each in result.protocol.strategies[1:]] == [0, 1, 2]
    assert_same(result.risks.head(own.risks.height), own.risks)
    assert doses.has_switch_times(result, least=4)
    for times in ([], [3], [0.5]):
        with pytest.raises(tz.InputError, match="from 0 to 2"):
            tz.compare.switch_times(DATA, PROTOCOL, times)


def test_estimators_start_from_a_protocol_of_any_method():
    with_history = "W + L + A + previous + cumulative"
    protocol = PROTOCOL.change({"weights.competing": None, "estimate.outcome_model": with_history})
    weighting = protocol.change({"estimate.method": None, "estimate.outcome_model": None})
    expected = {"Weighting": weighting, "G-formula": protocol.change(GFORMULA), "TMLE": protocol}
    for start in (protocol, weighting):
        results = tz.compare.estimators(DATA, start)
        assert {name: result.protocol for name, result in results.items()} == expected
    assert "G-formula" in str(comparisons.methods_figure(results))
    with pytest.raises(tz.InputError, match="need a treatment model"):
        tz.compare.estimators(DATA, protocol.change({"weights": None}))
