"""Results on one small simulated cohort, shared by the tests of charts, words and the report."""

from functools import cache

import polars as pl

import timezero as tz

PROTOCOL = tz.Protocol(
    title="Kidney (simulated)",
    columns=dict(id="id", time="month", treatment="sglt2i", lost="lost"),
    events=dict(dialysis="dialysis", death="death"),
    trial=dict(follow_up=12, eligible="age >= 55"),
    strategies=[dict(name="never", rule="never"), dict(name="start", rule="start", window=[0, 3])],
    weights=dict(
        treatment=dict(model="age + diabetes + egfr", by=["previous", "ever_treated"]),
        lost=dict(model="egfr"),
        truncate=[1, 99.9],
    ),
)
STATIC = [dict(name="never", rule="never"), dict(name="always", rule="always")]
HOSTILE = """<img src=x onerror=alert(1)>"a" & 'b' \\ {{7*7}}"""
CHANGES = {
    "total": {},
    "unweighted": {"weights": None, "estimate.intervals": "none"},
    "direct": {"estimate.effect": "controlled_direct", "weights.competing.model": "age"},
    "composite": {"estimate.effect": "composite"},
    "separable": {
        "strategies": STATIC,
        "estimate.effect": "separable",
        "weights.competing.model": "age + sglt2i",
    },
    "sequential": {"trial.design": "sequential", "strategies": STATIC},
    "subgroups": {"estimate.modifier": "diabetes"},
    "msm": {
        "strategies": STATIC,
        "estimate.method": "msm",
        "estimate.outcome_model": "cumulative + followup",
    },
    "tmle": {
        "strategies": STATIC,
        "trial.follow_up": 4,
        "estimate.method": "tmle",
        "estimate.outcome_model": "egfr + sglt2i",
    },
    "gformula": {
        "strategies": STATIC,
        "trial.follow_up": 4,
        "estimate.method": "gformula",
        "estimate.outcome_model": "egfr + sglt2i",
        "estimate.intervals": "none",
    },
    "switches": {"strategies": [*STATIC, dict(name="later", rule="start", window=[2, 2])]},
    "hostile": {
        "title": f"</title><script>alert(1)</script>{HOSTILE}",
        "strategies.1.name": HOSTILE,
        "events": {f"<b>{HOSTILE}": "dialysis", "<i>death": "death"},
        "trial.unit": "<u>month",
    },
}


@cache
def data() -> pl.DataFrame:
    rows = tz.simulate.Kidney().sample(1200, seed=3).filter(pl.col("month") < 14)
    return rows.with_columns(id=pl.col("id") + 7_700_000)


@cache
def emulator():
    return tz.Emulator(data())


@cache
def result(name="total"):
    return emulator().emulate(PROTOCOL.change(CHANGES[name]))
