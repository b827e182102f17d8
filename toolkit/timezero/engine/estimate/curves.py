"""What every estimator returns, and the arithmetic from hazards to risks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from timezero.base.notices import Notice
from timezero.engine.kernels.running import Span, blocks


@dataclass(eq=False)
class Curves:
    """The cumulative incidence in one population."""

    risk: np.ndarray
    """Strategies × events × horizons from 1; NaN where there is no estimate."""
    influence: Callable[[slice], np.ndarray] | None = None
    """For a slice of people: the same shape × those people, and finite. Any thread may ask."""


@dataclass(eq=False)
class Coefficients:
    terms: list[str]
    values: np.ndarray
    """Events × terms; NaN where there is no finite estimate."""
    influence: np.ndarray | None = None
    """Events × terms × people."""


@dataclass(eq=False)
class Estimates:
    strategies: list[str]
    events: tuple[str, ...]
    curves: list[Curves]
    """For the target population, then for each level of the modifier."""
    coefficients: Coefficients | None = None
    notices: list[Notice] = field(default_factory=list)
    learners: dict[str, float] = field(default_factory=dict)
    """Each learner's mean weight in the stacks of a sequential regression."""


def running(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Accumulate in place along the intervals, which are the last axis but one."""
    if values[..., 0, :].size < 128:
        return operation.accumulate(values, axis=-2, out=values)
    rows = list(np.moveaxis(values, -2, 0))  # NumPy's own accumulate is several times slower across rows.
    for earlier, row in zip(rows, rows[1:], strict=False):  # noqa: RUF007
        operation(earlier, row, out=row)
    return values


def event_free(hazards: np.ndarray) -> np.ndarray:
    """The chance of entering each interval free of all events.

        S(k) = Π_{j<k} (1 − Σ_events h(j))

    `hazards` is events × intervals × anything, and the result intervals × anything.
    """
    free = np.empty(hazards.shape[1:])
    free[0] = 1
    np.subtract(1, hazards[0, :-1] if len(hazards) == 1 else hazards[:, :-1].sum(axis=0), out=free[1:])
    return running(np.multiply, free)


def risk_changes(hazards: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """How the risks move when the hazards move by `changes`, which it overwrites: the delta method.

        d risk_e(H) = Σ_{k<H} S(k) [dh_e(k) − h_e(k) Σ_{j<k} dh(j) / (1 − h(j))]

    h without an index is the sum over events. `hazards` is events × intervals; `changes` and the result are
    events × intervals × people.
    """
    free = event_free(hazards[..., None])
    spared = 1 - hazards.sum(axis=0)[:, None]
    inverse = np.divide(1, spared, out=np.zeros_like(spared), where=spared > 1e-12)
    if len(hazards) == 1:
        changes *= inverse
        return np.multiply(running(np.add, changes), free * spared, out=changes)
    thinned = running(np.add, changes.sum(axis=0) * inverse)
    changes[:, 1:] -= hazards[:, 1:, None] * thinned[:-1]
    changes *= free
    return running(np.add, changes)


def people_blocks(people: int, width: int) -> list[Span]:
    """Blocks of people that are small enough for the processor's cache, with `width` numbers to a person."""
    return blocks(people, max(100_000 // width, 32))


def slices(total: int, width: int) -> Iterator[slice]:
    """`people_blocks` as slices."""
    return (slice(first, last) for first, last in people_blocks(total, width) if last > first)
