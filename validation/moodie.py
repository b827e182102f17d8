"""Moodie, Stephens and Klein (2014): Table 2, and the coverage in Table 1 of the supplement."""

from pathlib import Path

import polars as pl
from page import coverage, markdown, number, samples
from study import Study

import timezero as tz
from timezero.simulate import Moodie

# By sample size and ψ, then by cause: the mean unadjusted, adjusted and weighted estimates, and the
# weighted one's standard deviation and coverage.
PUBLISHED = {
    (500, (-0.1, 0.4)): [(0.327, 0.182, -0.100, 0.513, 94.5), (0.842, 0.700, 0.422, 0.450, 93.7)],
    (1000, (-0.1, 0.4)): [(0.335, 0.189, -0.093, 0.336, 96.0), (0.839, 0.696, 0.413, 0.312, 94.6)],
    (1000, (0.3, 0.3)): [(0.738, 0.594, 0.308, 0.315, 94.9), (0.746, 0.603, 0.316, 0.315, 94.2)],
    (1000, (0.0, 0.0)): [(0.427, 0.280, 0.001, 0.321, 95.5), (0.439, 0.292, 0.010, 0.333, 95.4)],
}


def measure(study: Study, data: pl.DataFrame, _truth: pl.DataFrame) -> list[pl.DataFrame]:
    """The coefficient of treatment for each cause, in the paper's three models."""
    assert isinstance(study.simulator, Moodie)
    truth = dict(zip(study.protocol.events, study.simulator.log_hazard_ratios, strict=True))
    fits = {"weighted": tz.emulate(data, study.protocol).coefficients}
    # An emulation holds covariates at their time-zero values. With every row a trial of one interval,
    # that is the paper's regression on the current confounder.
    pooled = {"weights": None, "estimate.intervals": "none"}
    pooled |= {"trial": dict(design="sequential", washout=0, follow_up=1)}
    emulator = tz.Emulator(data)
    for method, model in {"unadjusted": "A", "adjusted": "A + L"}.items():
        protocol = study.protocol.change(pooled | {"estimate.outcome_model": model})
        fits[method] = emulator.emulate(protocol).coefficients
    return [
        fit.filter(term="A").with_columns(
            method=pl.lit(method), quantity="event", truth=pl.col("event").replace_strict(truth)
        )
        for method, fit in fits.items()
    ]


def studies() -> list[Study]:
    simulators = [(people, Moodie(log_hazard_ratios=effects)) for people, effects in PUBLISHED]
    return [
        Study("moodie", f"n = {people}, ψ = {each.log_hazard_ratios}", each, people, each.protocol, measure)
        for people, each in simulators
    ]


def table(folder: Path) -> str:
    rows = []
    for study, ((people, effects), causes) in zip(studies(), PUBLISHED.items(), strict=True):
        summary = study.summary(folder)
        for cause, published in zip(study.protocol.events, causes if summary else [], strict=bool(summary)):
            weighted = summary["weighted", cause]
            ours = [summary[method, cause]["mean"] for method in ("unadjusted", "adjusted", "weighted")]
            pairs = zip([*ours, weighted["sd"]], published[:4], strict=True)
            rows.append(
                [
                    f"{people:,}",
                    ", ".join(number(effect, 1) for effect in effects),
                    cause[-1],
                    *(f"{number(mine)} / {number(theirs)}" for mine, theirs in pairs),
                    f"{coverage(weighted)} / {published[4]}",
                    samples(weighted),
                ]
            )
    header = ["People", "ψ", "Cause", "Unadjusted", "Adjusted for L", "Weighted", "Its SD", "Its coverage"]
    return markdown([*header, "Samples"], rows)
