"""A weight as a product of factors, each held as a running sum of logs over the original rows.

    R(j) = Σ_{i<j} log f(i),    so that    log Π_{a≤i<b} f(i) = R(b) − R(a)

A clone's log weight is then a few differences of running sums, however many trials share a row, and
its derivative is the same differences of running scores. A factor's "places" are what i runs over: the
rows of the cohort, or the cells of an arm for a separable effect.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from timezero.engine.clones.cells import Cells


class Fitted(Protocol):
    """A model whose coefficients are estimated."""

    @property
    def influence(self) -> np.ndarray:
        """Each person's influence on the coefficients. Shape: coefficients × people."""


@dataclass(eq=False)
class Slopes:
    """The derivative ∂ log f / ∂γ of a factor f in one model's coefficients γ. It is 0 outside `places`."""

    model: Fitted
    places: np.ndarray
    size: int
    """The number of places in the factor."""
    make: Callable[[], np.ndarray]
    """It computes `running`, which is put off until a standard error needs it."""

    @classmethod
    def of(cls, model: Fitted, places: np.ndarray, size: int, slopes: np.ndarray) -> "Slopes":
        """Wrap derivatives that are already computed. `slopes` has the shape coefficients × `places`."""
        return cls(model, places, size, lambda: running_sums([slopes.copy()], *slopes.shape))

    @cached_property
    def running(self) -> np.ndarray:
        """The sum of the derivatives over the earlier `places`. Shape: (`places` + 1) × coefficients.

        It is as large as the design matrix. `correction.derivative_of_block` is the way to do without it.
        """
        return self.make()

    @cached_property
    def _ranks(self) -> np.ndarray:
        gaps = np.diff(self.places, prepend=-1, append=self.size)
        return np.repeat(np.arange(len(gaps), dtype=np.int32), gaps)

    def rank(self, positions: np.ndarray) -> np.ndarray:
        """Return the row of `running` that holds the sum over all places before each position."""
        if len(self.places) == self.size:
            return positions
        if len(self.places) * 40 < self.size:  # One of many strata: a table for each would be too large.
            return np.searchsorted(self.places, positions)
        return self._ranks[positions]


def running_sums(pieces: Iterable[np.ndarray], width: int, places: int) -> np.ndarray:
    """Sum the columns x(i) of a coefficients × places matrix, given in pieces that are overwritten.

        R(j) = Σ_{i<j} x(i)

    Shape: (`places` + 1) × `width`, where `width` is the number of coefficients.
    """
    sums, done = np.zeros((places + 1, width)), 0
    for piece in pieces:
        for first in range(0, piece.shape[1], 4096):  # So much stays in the processor's cache.
            part = piece[:, first : first + 4096]
            part[:, 0] += sums[done]
            np.cumsum(part, axis=1, out=sums[done + 1 : done + 1 + part.shape[1]].T)
            done += part.shape[1]
    return sums


@dataclass(eq=False)
class WeightFactor:
    """One factor f of the weights, such as 1 / P(not lost), with its derivatives."""

    kind: str
    """It is `population`, `treatment` (at time zero too), `lost`, `competing`, `separable` or `cause`."""
    running: np.ndarray
    """The sum of log f over the earlier places. Shape: places + 1."""
    slopes: list[tuple[Slopes, float]] = field(default_factory=list)
    """The derivative of log f is the sum of these, each times its sign."""
    is_numerator: bool = False

    @classmethod
    def of(
        cls, kind: str, logs: np.ndarray, slopes: list[tuple[Slopes, float]], is_numerator: bool = False
    ) -> "WeightFactor":
        """Make a factor from log f at each place."""
        running = np.zeros(len(logs) + 1)
        np.cumsum(logs, out=running[1:])
        return cls(kind, running, slopes, is_numerator)


@dataclass(eq=False)
class Bound:
    """One end of the span over which each clone multiplies a factor. Arrays have one value per time zero."""

    origin: np.ndarray
    """The place from which the bound is counted."""
    moves: bool
    """Whether the bound advances with the cell's interval, or stays at `origin`."""
    low: np.ndarray | None = None
    """The fewest intervals that it advances."""
    high: np.ndarray | None = None
    """The most intervals that it advances."""

    def positions(self, cells: Cells) -> np.ndarray:
        """Return where each cell reads a running sum. Shape: cells.

            origin + min(max(k + 1, low), high)

        The k + 1 includes the cell's own interval k. A bound that does not move gives `origin`.
        """
        if not self.moves:
            return self.origin[cells.zero]
        moved = cells.k + 1
        if self.low is not None:
            np.maximum(moved, self.low[cells.zero], out=moved)
        if self.high is not None:
            np.minimum(moved, self.high[cells.zero], out=moved)
        moved += self.origin[cells.zero]
        return moved


class Term(NamedTuple):
    """One term of a log weight: sign × the factor's running sum, read at the bound."""

    factor: WeightFactor
    bound: Bound
    sign: float


def by_bound(terms: Iterable[Term]) -> dict[Bound, list[Term]]:
    """Group the terms that are read at the same bound, so that its positions are found once."""
    grouped: dict[Bound, list[Term]] = {}
    for term in terms:
        grouped.setdefault(term.bound, []).append(term)
    return grouped


def log_product(terms: Iterable[Term]) -> Callable[[Cells], np.ndarray]:
    """Return a function that gives the log weight of any cells.

        log W(cell) = Σ_terms sign × R(position of the term's bound for the cell)

    R is the running sum of the term's factor. Shape: cells.
    """
    sums = []
    for bound, shared in by_bound(terms).items():
        if bound.moves:
            sums.append((bound, sum(term.sign * term.factor.running for term in shared)))
        else:
            sums.append((bound, sum(term.sign * term.factor.running[bound.origin] for term in shared)))

    def logs(cells: Cells) -> np.ndarray:
        total = np.zeros(len(cells.k))
        for bound, values in sums:
            total += np.take(values, bound.positions(cells) if bound.moves else cells.zero)
        return total

    return logs
