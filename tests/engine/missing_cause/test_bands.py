"""The simultaneous bands and the residual test. validation/ measures the same on many more samples."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from engine.missing_cause.cohorts import protocol, three_causes
from timezero.base import progress
from timezero.engine.missing_cause.bands import KINDS
from timezero.missing_cause import analyse
from timezero.simulate import Bakoyannis

DATA = three_causes(300)
FEW_DRAWS = {"missing_cause.draws": 200}


def test_bands_hold_the_pointwise_intervals():
    result = analyse(DATA, protocol())
    both = result.bands.join(result.curves, on=["profile", "event", "measure", "time"], suffix="_pointwise")
    assert both.select("event", "measure", "band").n_unique() == 12
    assert (both["lower"] < both["lower_pointwise"]).all()
    assert (both["upper"] > both["upper_pointwise"]).all()


def test_over_a_single_step_both_bands_are_the_pointwise_interval():
    result = analyse(DATA, protocol(band_range=[0.6, 0.65], draws=5000))
    for kind in KINDS:
        band = result.tables()["bands"].filter(band=kind, measure="risk")
        assert band["horizon"].to_list() == [0.6] * 3
        for limit in ("lower", "upper"):
            np.testing.assert_allclose(band[limit], result.risks.filter(horizon=0.6)[limit], rtol=0.02)


def test_bands_depend_on_the_seed_and_not_on_workers_or_other_profiles():
    one = analyse(DATA, protocol()).bands
    profiles = dict(zero=dict(x=0, group="a"), **protocol().missing_cause.profiles)
    assert_frame_equal(analyse(DATA, protocol(profiles=profiles), workers=2).bands.filter(profile="one"), one)
    assert not analyse(DATA, protocol(seed=2)).bands.equals(one)


def test_bands_cover_the_whole_curve():
    simulator, covered = Bakoyannis(), []
    settings = simulator.protocol.change(FEW_DRAWS)
    for seed in range(40):
        bands = analyse(simulator.sample(300, seed), settings).bands
        hazard = bands.filter(event="1", measure="cumulative_hazard")  # Its true value is the time.
        inside = hazard.group_by("band").agg(pl.col("time").is_between("lower", "upper").all())
        covered += inside["time"].to_list()
    assert 0.87 < np.mean(covered) <= 0.99


@pytest.mark.parametrize(("model", "least", "most"), [("log(time) + z1 + z2", 0, 0.13), ("z1 + z2", 0.85, 1)])
def test_the_residual_test_rejects_only_a_wrong_model(model, least, most):
    simulator = Bakoyannis(scenario=2)
    settings = simulator.protocol.change({**FEW_DRAWS, "missing_cause.cause_model": model})
    results = [analyse(simulator.sample(500, seed), settings) for seed in range(25)]
    assert least <= np.mean(["cause_model_fit" in result.warnings["code"] for result in results]) <= most


def test_the_adjusted_p_value_allows_for_three_causes_and_leaves_two_alone():
    three = analyse(DATA, protocol(draws=1000)).residual_test
    assert (three["p_adjusted"] > three["p_value"]).all()
    two = analyse(Bakoyannis().sample(), Bakoyannis().protocol).residual_test
    assert len({*two["p_value"], *two["p_adjusted"]}) == 1


def test_a_model_with_a_term_for_every_time_is_not_tested():
    data = DATA.with_columns(time=pl.when(pl.col("time") < 0.5).then(1).otherwise(2))
    result = analyse(data, protocol(cause_model="C(time) + x + group"))
    assert result.residual_test["p_value"].is_null().all()
    assert "test nothing" in repr(result)


def test_bands_can_be_cancelled_within_one_task_of_draws_and_asked_for_again():
    result, reports = analyse(DATA, protocol().change({"missing_cause.draws": 100})), []

    def cancel(doing, done):
        reports.append(doing.startswith("Drawing the bands") and done == 0)
        if reports[-2:] == [True, True]:
            raise KeyboardInterrupt

    with progress.listening(cancel), pytest.raises(KeyboardInterrupt):
        result.bands.clear()
    assert result.bands.height
