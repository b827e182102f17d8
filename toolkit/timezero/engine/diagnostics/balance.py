"""Covariates among the clones that pass a censoring step, against those whom it censors.

Each group is weighted by one over its own probability, so that both stand for all who faced the step.
Those who pass lose what truncation takes from their weight; the censored, what it took before the step.

Pooled over time, an interval counts by how much it selects: its clones times p(1 − p). Counting all alike
would let the many quiet intervals hide an imbalance at time zero or at a deadline.
"""

from collections.abc import Hashable, Iterator, Sequence
from statistics import NormalDist
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from timezero.base.notices import Notice, caution, serious
from timezero.engine.diagnostics.covariates import Covariates, covariates_of
from timezero.engine.diagnostics.differences import differences
from timezero.engine.diagnostics.steps import KINDS
from timezero.engine.diagnostics.thresholds import BALANCE_LEVEL, IMBALANCE, SERIOUS_IMBALANCE
from timezero.engine.run.plan import Plan
from timezero.engine.weights.strata import OF_TREATMENT
from timezero.engine.weights.truncation import Weighted
from timezero.protocol import Protocol
from timezero.protocol.draft import with_columns
from timezero.protocol.formulas import parse_formula

_SCHEMA = {
    "strategy": pl.String,
    "step": pl.String,
    "followup": pl.Int64,
    "covariate": pl.String,
    **dict.fromkeys(("unweighted", "weighted", "noise"), pl.Float64),
    "left_to_outcome_model": pl.Boolean,
}


_TABLES: WeakKeyDictionary[Weighted, dict[Hashable, pl.DataFrame]] = WeakKeyDictionary()
"""Both the warnings and the result ask for a table, which lasts as long as its weights."""


def table(plan: Plan, arms: Sequence[Weighted], by_interval: bool) -> pl.DataFrame:
    """Tabulate the standardised differences by strategy, step and covariate, by interval or pooled.

        (mean among those who pass − mean among the censored) / SD of all who faced the step

    The SD is unweighted. In the weighted means a cell has its weight on reaching the step, over the
    probability of what happened to it there. Pooled, a row that the weights answer for has a `threshold`:
    0.1, or what chance could give in a table of so many rows (by Bonferroni's rule) if that is more.
    """
    key = (plan.protocol.estimate, tuple(plan.protocol.weights.models.values()), by_interval)
    known = _TABLES.setdefault(arms[0], {})
    if key not in known:
        known[key] = _table(plan, arms, by_interval)
    return known[key]


def _table(plan: Plan, arms: Sequence[Weighted], by_interval: bool) -> pl.DataFrame:
    found, tables = covariates_of(plan.protocol, plan.zeros), [pl.DataFrame(schema=_SCHEMA)]
    held = parse_formula(plan.protocol.estimate.outcome_model or "1").columns
    is_held = np.isin(found.columns, [*held, *[plan.protocol.columns.time] * ("trial" in held)])
    numerators = [m.spec.numerator for m in plan.models if m.is_numerator and m.spec.numerator]
    in_numerator = np.isin(
        found.columns, [name for text in numerators for name in parse_formula(text).columns]
    )
    always_left = is_held & (in_numerator | (not plan.method.uses_weights))
    for weighted in (weighted for weighted in arms if weighted.arm.borrows is None and found.names):
        tables += _arm_tables(weighted, found, is_held, always_left, by_interval)
    whole = pl.concat(tables).fill_nan(None).drop_nulls("unweighted")
    if by_interval:
        return whole
    judged = ~pl.col("left_to_outcome_model") & pl.col("weighted").is_not_null() & plan.method.uses_weights
    tests = max(whole.height, 1) * (1 + found.passed_over / max(len(found.names), 1))
    chance = NormalDist().inv_cdf(1 - BALANCE_LEVEL / 2 / tests) * pl.col("noise")
    return whole.drop("followup").with_columns(
        threshold=pl.when(judged).then(chance.clip(lower_bound=IMBALANCE))
    )


def imbalance(table: pl.DataFrame, protocol: Protocol) -> Iterator[Notice]:
    """For each step, one notice of the covariates whose weighted difference is beyond their threshold."""
    beyond = table.with_columns(size=pl.col("weighted").abs()).filter(pl.col("size") > pl.col("threshold"))
    for (step,), rows in beyond.sort("size", descending=True).group_by("step", maintain_order=True):
        size, columns = rows["size"][0], tuple(dict.fromkeys(map(column_of, rows["covariate"])))
        kinds = OF_TREATMENT if step == "treatment" else [step]
        given = {
            f"weights.{kind}.model": model.model
            for kind, model in protocol.weights.models.items()
            if kind in kinds
        }
        remedy = {
            key: mended for key, text in given.items() if (mended := with_columns(text, columns)) != text
        }
        key, warn = (
            next(iter(remedy or given), f"weights.{step}"),
            serious if size > SERIOUS_IMBALANCE else caution,
        )
        yield warn(f"imbalance.{step}", key, *[remedy] * bool(remedy), columns=columns, size=size)


def column_of(covariate: str) -> str:
    """`site`, from the label `site = north`."""
    return covariate.partition(" = ")[0]


def _arm_tables(
    weighted: Weighted, found: Covariates, is_held: np.ndarray, always_left: np.ndarray, by_interval: bool
) -> list[pl.DataFrame]:
    """Return one arm's table for each kind of step.

    `is_held` marks the covariates of the outcome model, and `always_left` those that no weight adjusts for.
    """
    raw, tables, every = weighted.raw, [], differences(weighted, found, by_interval)
    (steps, periods, _), names = every["weighted"].shape, pl.Series(found.names)
    for step, kind in enumerate(KINDS[:steps]):
        columns = {name: each[step] for name, each in every.items()}
        k, index = np.indices((periods, len(found.names)))
        # Time zero stands in where it is all there is, or is adjusted for by nothing and worse.
        if not by_interval:
            chances = np.nan_to_num(np.abs(columns["weighted"]) / columns["noise"])
            first = np.isnan(columns["unweighted"][-1]) | (~is_held & (chances[0] > chances[-1]))
            k, index = np.where(first, 0, periods - 1)[None], index[:1]
        k, index = k.ravel(), index.ravel()
        labels = {
            "strategy": raw.arm.name,
            "step": kind,
            "followup": k,
            "covariate": names.gather(index),
        }
        values = {name: column[k, index] for name, column in columns.items()}
        left = always_left[index] | (is_held[index] & (k < raw.first) & (kind == "treatment"))
        tables.append(pl.DataFrame({**labels, **values, "left_to_outcome_model": left}))
    return tables
