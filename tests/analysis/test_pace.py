"""Several analyses at once: their pace, their progress, and cancelling them."""

import pytest

import timezero as tz
from engine.regression.world import PROTOCOL, World
from timezero.analysis import pace
from timezero.analysis.compare.estimation import under_each_estimator
from timezero.base import progress
from timezero.engine.regression.horizons import asked_horizons, expected_seconds

DATA = World(length=24).sample(300)
TMLE = PROTOCOL.change({"trial.follow_up": 24, "estimate.outcome_model": "W + L + A", "strategies.2": None})
WEIGHTING = TMLE.change({"estimate.method": "ccw", "estimate.outcome_model": None})


def test_the_pace_keeps_as_many_horizons_as_time_allows(monkeypatch):
    main = tz.emulate(DATA, WEIGHTING)
    protocols = list(under_each_estimator(main.emulator, WEIGHTING).values())
    assert pace.Pace.of(main, protocols).horizons is None
    fifths = (5, 10, 15, 20, 24)
    allowed = sum(expected_seconds(main._emulation.plan.zeros, each, fifths) for each in protocols[1:])
    monkeypatch.setattr(pace, "_PATIENCE", allowed)
    found = pace.Pace.of(main, protocols)
    assert [asked_horizons(found.ask(each).estimate) for each in protocols] == [None, fifths, fifths]
    assert found.seconds > allowed and pace.Pace.of(main, protocols, horizon=7).horizons == (7, 24)


def test_only_the_main_analysis_keeps_its_bootstrap():
    drawn = WEIGHTING.change({"estimate.intervals": "bootstrap", "estimate.replicates": 2})
    other = drawn.change({"weights.truncate": [1, 99]})
    found = pace.Pace.of(tz.emulate(DATA, drawn), [drawn, other])
    assert [found.ask(each).estimate.intervals for each in (drawn, other)] == ["bootstrap", "none"]


class Cancelled(BaseException):
    pass


MSM = WEIGHTING.change({"estimate.method": "msm", "estimate.outcome_model": "A + followup"})
STACKED = WEIGHTING.change({"weights.lost.learners": ["mean", "logistic"], "estimate.intervals": "robust"})
WORK = {
    "TMLE: regressing backwards": lambda: tz.compare.estimators(
        DATA, WEIGHTING.change({"trial.follow_up": 3})
    ),
    "Stabilised weights: ": lambda: tz.compare.adjustments(DATA, MSM),
    "second: ": lambda: tz.compare.outcomes(DATA, WEIGHTING, ["second"]),
    "Cross-validating": lambda: tz.emulate(DATA, STACKED),
}


@pytest.mark.parametrize(("stage", "work"), WORK.items(), ids=WORK)
def test_long_work_names_its_stage_and_can_be_cancelled_there(stage, work):
    fractions = []

    def listen(doing, done):
        fractions.append(done or 0)
        if doing.startswith(stage) and done:
            raise Cancelled

    with progress.listening(listen), pytest.raises(Cancelled):
        work()
    assert all(0 <= each < 1.001 for each in fractions)
