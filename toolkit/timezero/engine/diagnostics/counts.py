"""Counts of clones and of the distinct people behind them."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from timezero.engine.clones.arms import Arm
from timezero.engine.clones.cells import Cells, reaching
from timezero.engine.clones.censoring import COMPLETED, DEVIATED, END_OF_DATA, LOST, UNASSIGNED
from timezero.engine.cohort.table import UNKNOWN
from timezero.engine.weights.truncation import Weighted


def flow(arms: Sequence[Arm]) -> pl.DataFrame:
    """Count each strategy's clones and distinct people: all who were cloned, then by how they ended."""
    rows = []
    for arm in (arm for arm in arms if arm.borrows is None):
        fate, cohort = arm.clones.fate, arm.zeros.cohort
        steps = [(DEVIATED, "deviated"), (LOST, "lost"), *enumerate(cohort.events, 1)]
        steps += [(UNKNOWN, "unknown cause")] if (cohort.event == UNKNOWN).any() else []
        for code, step in [(None, "cloned"), *steps, (END_OF_DATA, "end of data"), (COMPLETED, "completed")]:
            person = arm.zeros.person[fate != UNASSIGNED if code is None else fate == code]
            rows.append((arm.name, step, len(person), int(np.count_nonzero(np.diff(person, prepend=-1)))))
    return pl.DataFrame(rows, ["strategy", "step", "clones", "people"], orient="row")


def at_risk(arms: Sequence[Weighted]) -> pl.DataFrame:
    """Count the clones and people still followed at each horizon, with the weights' effective size."""
    return pl.concat(_at_risk(weighted) for weighted in arms)


def _at_risk(weighted: Weighted) -> pl.DataFrame:
    """At horizon H these are the clones with a cell in interval H; at the last, those who completed."""
    arm, zeros = weighted.arm, weighted.arm.zeros
    completed = np.flatnonzero(arm.clones.fate == COMPLETED)
    lengths = arm.layout.lengths.copy()
    lengths[completed] += 1
    longest = np.maximum.reduceat(lengths, np.flatnonzero(np.diff(zeros.person, prepend=-1)))
    last = weighted.at(Cells(completed, arm.layout.lengths[completed] - 1))
    last = last if weighted.raw.counts is None else last * weighted.raw.counts[completed]
    return pl.DataFrame(
        {
            "strategy": arm.name,
            "horizon": np.arange(zeros.follow_up + 1),
            "clones": reaching(lengths, zeros.follow_up + 1),
            "people": reaching(longest, zeros.follow_up + 1),
            "effective_size": np.append(effective_sizes(weighted), kish(last.sum(), last @ last)),
        }
    )


def effective_sizes(weighted: Weighted) -> np.ndarray:
    """Kish's effective size in each interval, of the final weights times any sampling weights."""
    return kish(*weighted.counted_moments)


def kish(total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Kish's effective size: the number of equal weights that would give the same precision.

        n = (Σ w)² / Σ w²

    `total` is Σ w and `squares` is Σ w². It is 0 where there is no weight.
    """
    return np.square(total) / np.where(squares > 0, squares, 1)
