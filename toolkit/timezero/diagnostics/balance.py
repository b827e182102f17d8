"""Covariates among the clones that pass a censoring step, against those whom it censors.

Each group is weighted by one over its own probability, so that both stand for all who faced the step.
Those who pass lose what truncation takes from their weight; the censored, what it took before the step.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.sparse import coo_array

from timezero.diagnostics.counts import kish
from timezero.diagnostics.covariates import Covariates, chosen_columns, covariates
from timezero.diagnostics.steps import KINDS, Step, steps
from timezero.engine.plan import Plan
from timezero.protocol.formulas import parse_formula
from timezero.weights.truncation import Weighted

_SCHEMA = {
    "strategy": pl.String,
    "step": pl.String,
    "followup": pl.Int64,
    "covariate": pl.String,
    **dict.fromkeys(("unweighted", "weighted", "noise"), pl.Float64),
    "left_to_outcome_model": pl.Boolean,
}


def table(plan: Plan, arms: Sequence[Weighted], by_interval: bool) -> pl.DataFrame:
    cohort = plan.zeros.cohort
    chosen = chosen_columns(plan.protocol, cohort)
    if (known := cohort.remembered.get("covariates")) is None or known[0] != chosen:
        known = cohort.remembered["covariates"] = (chosen, covariates(cohort, *chosen))
    tables = [pl.DataFrame(schema=_SCHEMA)]
    for weighted in (weighted for weighted in arms if weighted.arm.borrows is None):
        tables += _arm_tables(plan, weighted, known[1], by_interval)
    whole = pl.concat(tables).fill_nan(None).drop_nulls("unweighted")
    return whole if by_interval else whole.drop("followup")


class _Sums:
    """Of one step, for the censored and then those who pass, in each period."""

    def __init__(self, periods: int, found: Covariates, people: int | None) -> None:
        self.periods, self.found = periods, found
        self.plain, self.plain_squares, self.weighted = np.zeros((3, 2 * periods, found.values.shape[1]))
        self.squares = np.zeros(2 * periods)
        self.by_person = None if people is None else np.zeros((2 * periods, people))

    def add(
        self, period: np.ndarray, passes: np.ndarray, row: np.ndarray, weights: np.ndarray, person: np.ndarray
    ) -> None:
        first, stop = row.min(), row.max() + 1
        x, group, size = (
            self.found.values[first:stop].astype(float),
            passes * self.periods + period,
            stop - first,
        )
        if self.by_person is None:
            x, places = np.ascontiguousarray(x), (group, row - first)
            plain = coo_array((np.ones(len(row)), places), (2 * self.periods, size))
            weighted = coo_array((weights, places), (2 * self.periods, size))
            self.squares += np.bincount(group, weights**2, 2 * self.periods)
        else:
            flat = group * size + (row - first)
            plain, weighted = (
                np.bincount(flat, each, 2 * self.periods * size).reshape(-1, size).astype(float, copy=False)
                for each in (None, weights)
            )
            starts = np.flatnonzero(np.diff(person[first:stop], prepend=-1))
            self.by_person[:, person[first + starts]] += np.add.reduceat(weighted, starts, axis=1)
        self.plain += plain @ x
        self.weighted += weighted @ x
        self.plain_squares += plain @ np.square(x, out=x)

    def differences(self) -> dict[str, np.ndarray]:
        """Periods × covariates."""
        values, present = slice(1, 1 + len(self.found.names)), self.found.present
        plain, plain_squares, weighted = (
            each.reshape(2, self.periods, -1) for each in (self.plain, self.plain_squares, self.weighted)
        )
        squares = self.squares if self.by_person is None else np.vecdot(self.by_person, self.by_person)
        with np.errstate(divide="ignore", invalid="ignore"):
            faced = plain.sum(axis=0)[:, present]
            variance = (
                plain_squares.sum(axis=0)[:, values] / faced - (plain.sum(axis=0)[:, values] / faced) ** 2
            )
            sd = np.sqrt(np.where(variance > 1e-9, variance * faced / (faced - 1), np.nan))
            apart = [np.diff(s[..., values] / s[..., present], axis=0)[0] / sd for s in (plain, weighted)]
            noise = np.sqrt((1 / kish(weighted[..., 0], squares.reshape(2, -1))).sum(axis=0))
        return {
            "unweighted": apart[0],
            "weighted": apart[1],
            "noise": np.broadcast_to(noise[:, None], sd.shape),
        }


def _arm_tables(plan: Plan, weighted: Weighted, found: Covariates, by_interval: bool) -> list[pl.DataFrame]:
    raw, zeros = weighted.raw, plan.zeros
    # Pooled, time zero is a period of its own where its treatment is left to the outcome model.
    periods = zeros.follow_up if by_interval else 1 + raw.first
    sums: dict[str, _Sums] = {}
    for step in steps(raw, raw.censoring_outcome) if found.names else ():
        is_left = (step.k < raw.first) & (step.kind == "treatment")
        # Where the outcome of a step is certain, one group has nobody to be compared with.
        which = np.flatnonzero((step.inverse > 1 + 1e-6) | is_left | (raw.model(step.kind) is None))
        if len(which):
            step = step if len(which) == len(step.k) else Step(step.kind, *(each[which] for each in step[1:]))
            period = step.k if by_interval else np.minimum(~is_left[which], raw.first)
            if step.kind not in sums:
                sums[step.kind] = _Sums(periods, found, None if by_interval else zeros.cohort.people)
            sums[step.kind].add(period, step.passes, step.row, _weights(step, weighted), zeros.cohort.person)
    numerators = [m.spec.numerator for m in plan.models if m.is_numerator and m.spec.numerator]
    held = {name for text in numerators for name in parse_formula(text).columns}
    tables = []
    for kind in (kind for kind in KINDS if kind in sums):
        columns, k = sums[kind].differences(), np.arange(periods)
        if not by_interval:
            k = k[-1:] if sums[kind].plain[[periods - 1, -1], 0].all() else k[:1]
        left = np.isin(found.columns, list(held)) | ((k < raw.first) & (kind == "treatment"))[:, None]
        labels = {"strategy": raw.arm.name, "step": kind, "followup": np.repeat(k, len(found.names))}
        values = {name: each[k].ravel() for name, each in columns.items()}
        tables.append(
            pl.DataFrame(
                {**labels, "covariate": found.names * len(k), **values, "left_to_outcome_model": left.ravel()}
            )
        )
    return tables


def _weights(step: Step, weighted: Weighted) -> np.ndarray:
    raw = weighted.raw
    weights = step.before * step.inverse
    scale = 1.0 if raw.scale is None else raw.scale[step.k]
    if weighted.is_truncated:
        goes_on = step.passes | (step.kind == "treatment" and raw.arm.clones.strategy is None)
        judged = np.where(goes_on, step.after, step.before) / scale
        weights *= weighted.clip(judged) / judged
    return weights / scale
