"""The simulated cohort and the two analyses that the timings use: 60 months, ten covariates."""

import numpy as np
import polars as pl

MONTHS = 60
BASELINE = ["age", "sex", "b1", "b2", "b3", "b4", "b5"]
VARYING = ["L1", "L2", "L3"]
SOME, ALL = " + ".join(BASELINE), " + ".join(BASELINE + VARYING)


def simulate(people: int, seed: int = 1) -> pl.DataFrame:
    """Treatment lowers L1, which raises the odds of treatment, loss and the outcome."""
    rng = np.random.default_rng(seed)

    def happens(log_odds: np.ndarray | float) -> np.ndarray:
        return (rng.logistic(size=people) < log_odds).astype(np.int64)

    now = {name: rng.standard_normal(people) for name in ("age", "b1", "b2", "b5", "L1", "L3")}
    now |= {name: happens(odds) for name, odds in dict(sex=0, b3=-0.85, b4=-1.4, L2=-1.4).items()}
    now |= {"id": np.arange(people), "A": np.zeros(people, np.int64), "eligible": np.ones(people, np.int64)}
    present, months = np.ones(people, bool), []
    for month in range(MONTHS):
        age, marker = now["age"], now["L1"]
        severity = marker / 2 + 0.4 * now["L2"] + (now["L3"] + now["sex"]) / 10
        starts = severity + age / 5 + now["b1"] / 10 - 3.72
        now["A"] = happens(np.where(now["A"], 4 + 0.3 * marker, starts))
        now["lost"] = happens(0.3 * marker + age / 10 - 5.3)
        hazard = severity + 0.3 * (age - now["A"]) + now["b2"] / 10 + now["b3"] / 5 - 5.45
        now["Y"] = happens(hazard) & ~now["lost"]
        months.append(pl.DataFrame(now).with_columns(month=pl.lit(month, pl.Int64)).filter(present))
        present = present & (now["lost"] + now["Y"] == 0)
        now["eligible"] = now["eligible"] * (1 - now["A"])
        now["L1"] = rng.normal(0.9 * marker - 0.08 * now["A"] + 0.03 * age, 0.42)
        now["L2"] = happens(3 * now["L2"] + 0.3 * now["L1"] - 2.5)
        now["L3"] = rng.normal(0.8 * now["L3"], 0.6)
    return pl.concat(months).sort("id", "month")


def shown(result):
    """Read all that the workbench reads before it paints."""
    return result.risks, result.contrasts, result.weights, result.balance, result.warnings


def sections(design: str) -> dict:
    """Of the protocol for `clone` or `sequential`."""
    shared = dict(columns=dict(id="id", time="month", treatment="A", lost="lost"), events=dict(outcome="Y"))
    never = dict(name="never", rule="never")
    if design == "clone":
        return shared | dict(
            trial=dict(follow_up=MONTHS),
            strategies=[never, dict(name="start", rule="start", window=[0, 5], stay=False)],
            weights=dict(treatment=dict(model=ALL), lost=dict(model=ALL)),
        )
    outcome_model = f"strategy * followup + I(followup**2) + trial + I(trial**2) + {ALL}"
    return shared | dict(
        trial=dict(design="sequential", follow_up=MONTHS),
        strategies=[never, dict(name="always", rule="always")],
        weights={kind: dict(model=ALL, numerator=SOME) for kind in ("treatment", "lost")},
        estimate=dict(baseline="regression", outcome_model=outcome_model),
    )
