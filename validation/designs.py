"""Bias and coverage of every design, effect, estimator and kind of interval, against simulated truth."""

from pathlib import Path
from typing import Any

import polars as pl
from page import coverage, markdown, number, samples
from study import Study

import timezero as tz
from timezero.simulate import Combs, Kidney, Moodie

TABLES = ["effects", "designs", "estimators", "bootstrap", "sizes"]
NEVER, ALWAYS = dict(name="never", rule="never"), dict(name="always", rule="always")
STATIC = {"strategies": [NEVER, ALWAYS]}
SEQUENTIAL = {"trial": dict(design="sequential", eligible="month < 4", follow_up=12)}
ITT = {"strategies": [NEVER | dict(until=0), ALWAYS | dict(until=0)]}
RISK_FACTORS = "age + female + diabetes + egfr + albuminuria"


def measure(study: Study, data: pl.DataFrame, truth: pl.DataFrame) -> list[pl.DataFrame]:
    """The last strategy against the first, for the outcome, under each kind of interval."""
    protocol, emulator = study.protocol, tz.Emulator(data)
    truth = truth.filter(event=protocol.outcome).select("strategy", "horizon", truth="risk")
    first, last = truth["strategy"][0], truth["strategy"][-1]
    difference = truth.filter(strategy=last).with_columns(
        pl.col("truth") - truth.filter(strategy=first)["truth"]
    )
    end = dict(event=protocol.outcome, horizon=protocol.trial.follow_up)
    methods = [protocol.estimate.intervals]
    if study.table in ("effects", "designs", "estimators") and protocol.estimate.method in ("ccw", "msm"):
        methods.append("robust")
    frames = []
    for method in methods:
        result = emulator.emulate(protocol.change({"estimate.intervals": method}))
        risks = result.risks.filter(**end).rename({"risk": "estimate"})
        found = {
            "difference": result.contrasts.filter(**end, measure="difference").join(difference, on=_POINT),
            "first risk": risks.filter(strategy=first).join(truth, on=_POINT),
            "last risk": risks.filter(strategy=last).join(truth, on=_POINT),
        }
        if method == "corrected":
            bands = result.bands.filter(event=protocol.outcome)
            found["difference band"] = _holds(bands.filter(measure="difference"), difference)
            found["risk band"] = _holds(bands.filter(measure="risk", strategy=last), truth)
        codes = pl.lit(" ".join(result.warnings["code"]))
        frames += [
            rows.with_columns(method=pl.lit(method), quantity=pl.lit(name), warnings=codes)
            for name, rows in found.items()
        ]
    return frames


_POINT = ["strategy", "horizon"]


def _holds(band: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """Whether a band holds the true curve wherever it is drawn."""
    points = band.filter(pl.col("upper") > pl.col("lower")).join(truth, on=_POINT)
    return points.select(
        covered=pl.when(pl.len() > 0).then(pl.col("truth").is_between("lower", "upper").all())
    )


def _kidney(
    table: str, name: str, changes: dict[str, Any], *, people: int = 4000, samples: int = 1000, **world: Any
) -> Study:
    simulator = Kidney(**{"months": 12, **world})
    return Study(table, name, simulator, people, simulator.protocol.change(changes), measure, samples)


def _start(**options: Any) -> dict[str, Any]:
    return {"strategies.1": dict(name="start", rule="start", **options)}


def studies() -> list[Study]:
    moodie, combs = Moodie(), Combs(copd_effect=3)
    regression = dict(outcome_model=f"{RISK_FACTORS} + sglt2i")
    return [
        _kidney("effects", "Total", {}),
        _kidney("effects", "Total, subdistribution hazards", {"estimate.hazards": "subdistribution"}),
        _kidney("effects", "Total, 30% of causes unknown", {}, unknown_cause=0.3),
        _kidney("effects", "Controlled direct", {"estimate.effect": "controlled_direct"}),
        _kidney("effects", "Composite", {"estimate.effect": "composite"}),
        _kidney("effects", "Separable, always / never", STATIC | {"estimate.effect": "separable"}),
        _kidney("designs", "Uniform grace period", _start(window=[0, 3], grace="uniform")),
        _kidney(
            "designs",
            "Start when eGFR < 25, excused by hypotension",
            _start(window=[0, 2], when="egfr < 25", excused="hypotension"),
        ),
        _kidney("designs", "Sequential, intention to treat", SEQUENTIAL | ITT, people=2000, months=15),
        _kidney("designs", "Sequential, per protocol", SEQUENTIAL | STATIC, people=2000, months=15),
        _kidney("designs", "Sequential, grace period", SEQUENTIAL, people=2000, months=15),
        _kidney(
            "estimators",
            "Clones with an outcome model",
            {"estimate.outcome_model": "strategy * spline(followup, 3)"},
        ),
        Study("estimators", "Marginal structural model (Moodie)", moodie, 2000, moodie.protocol, measure),
        _kidney("estimators", "TMLE", STATIC | {"estimate": dict(method="tmle", **regression)}, months=6),
        Study("estimators", "TMLE (Combs)", combs, 10_000, combs.protocol, measure),
    ]


def table(name: str, folder: Path) -> str:
    rows = []
    for study in studies():
        summary = study.summary(folder) if study.table == name else {}
        method = study.protocol.estimate.intervals
        if (main := summary.get((method, "difference"))) is None:
            continue
        percent = [
            number(main[column], 2, 100) for column in ("truth", "bias", "bias_error", "sd", "mean_se")
        ]
        others = [("robust", "difference"), *((method, each) for each in OTHER_QUANTITIES)]
        rows.append(
            [
                study.name,
                f"{study.people:,}",
                samples(main),
                percent[0],
                f"{percent[1]} ({percent[2]})",
                f"{percent[3]} / {percent[4]}",
                coverage(main),
                *(coverage(summary.get(key)) for key in others),
            ]
        )
    header = ["Study", "People", "Samples", "Truth", "Bias", "SD / SE", "Coverage", "Robust", "Risk", "Band"]
    header += ["Risk band"]
    filled = [i for i in range(len(header)) if any(row[i] != "–" for row in rows)]
    return markdown([header[i] for i in filled], [[row[i] for i in filled] for row in rows])


OTHER_QUANTITIES = ("last risk", "difference band", "risk band")
