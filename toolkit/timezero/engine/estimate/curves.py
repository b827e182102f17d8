"""What every estimator returns, and the arithmetic from hazards to risks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from timezero.base.notices import Notice
from timezero.engine.kernels.people import accumulate_intervals, carry_to_risks
from timezero.engine.kernels.running import Span, blocks

_BLOCK = 100_000
"""So many numbers stay in the processor's cache."""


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


def running_sum(values: np.ndarray) -> np.ndarray:
    """The cumulative sum along the intervals, which are the last axis but one. It may overwrite `values`."""
    values = np.ascontiguousarray(values, float)
    accumulate_intervals(values.reshape(int(np.prod(values.shape[:-2])), *values.shape[-2:]))
    return values


def event_free(hazards: np.ndarray) -> np.ndarray:
    """The chance of entering each interval free of all events.

        S(k) = Π_{j<k} (1 − Σ_events h(j))

    `hazards` is events × intervals × anything, and the result intervals × anything.
    """
    spared = 1 - hazards[:, :-1].sum(axis=0)
    return np.cumprod(np.concatenate([np.ones((1, *spared.shape[1:])), spared]), axis=0)


def risk_changes(hazards: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """How the risks move when the hazards move by `changes`, which it overwrites: the delta method.

        d risk_e(H) = Σ_{k<H} S(k) [dh_e(k) − h_e(k) Σ_{j<k} dh(j) / (1 − h(j))]

    h without an index is the sum over events. `hazards` is events × intervals; `changes` and the result are
    events × intervals × people.
    """
    changes = np.ascontiguousarray(changes)
    carry_to_risks(hazards, changes)
    return changes


def people_blocks(people: int, width: int) -> list[Span]:
    """Blocks of people that are small enough for the processor's cache, with `width` numbers to a person."""
    return blocks(people, max(_BLOCK // width, 32))


def slices(total: int, width: int) -> Iterator[slice]:
    """`people_blocks` as slices."""
    return (slice(first, last) for first, last in people_blocks(total, width) if last > first)
