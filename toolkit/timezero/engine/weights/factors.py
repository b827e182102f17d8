"""A weight as a product of factors, each held once for each original row.

    W(k) = Π_parts Π_{j≤k, within the part's reach} f(origin + j)

However many trials share a row, nothing is kept for a cell. A factor's "places" are what f runs over: the
rows of the cohort, or the cells of an arm for a separable effect.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from timezero.engine.clones.cells import Cells
from timezero.engine.kernels.products import Reach, Run, Scores, accumulate, multiply

Which = slice | np.ndarray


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
    """Increasing."""
    make: Callable[[Which], Scores]
    """Gives the derivatives at some of `places`. For an array of them, `x` is a new matrix of just those."""

    @classmethod
    def of(cls, model: Fitted, places: np.ndarray, slopes: np.ndarray) -> "Slopes":
        """Wrap derivatives that are already computed. `slopes` has the shape coefficients × `places`."""
        x, ones = np.ascontiguousarray(slopes), np.ones((1, len(places)))
        return cls(model, places, lambda which: scores_of(places[which], ones[:, which], x, which))

    def span(self, start: int, stop: int) -> slice:
        """Which of `places` lie from `start` up to `stop`."""
        return slice(*self.places.searchsorted(np.array([start, stop], self.places.dtype)).tolist())


def scores_of(places: np.ndarray, by_logit: np.ndarray, x: np.ndarray, which: Which) -> Scores:
    """The `Scores` on some rows of the matrix `x`, which is not copied for a span of them."""
    if isinstance(which, slice):
        return Scores(places, by_logit, x, which.start)
    return Scores(places, by_logit, x.take(which, axis=1), 0)


@dataclass(eq=False)
class WeightFactor:
    """One factor f of the weights, such as 1 / P(not lost), with its derivatives."""

    kind: str
    """It is `population`, `treatment` (at time zero too), `lost`, `competing`, `separable` or `cause`."""
    values: np.ndarray
    """f at each place."""
    slopes: list[tuple[Slopes, float]] = field(default_factory=list)
    """The derivative of log f is the sum of these, each times its sign."""
    is_numerator: bool = False


class FactorPart(NamedTuple):
    """A factor, and the intervals over which each clone multiplies it."""

    factor: WeightFactor
    reach: Reach


def factors_of(parts: Iterable[FactorPart], run: Run) -> np.ndarray:
    """Return the product of the parts in each cell's own interval. Shape: the run's cells."""
    values = np.ones(run.offsets[-1])
    for factor, reach in parts:
        multiply(run, reach, factor.values, values)
    return values


def product_of(parts: Iterable[FactorPart], run: Run) -> np.ndarray:
    """Return the product of the parts from time zero through each cell's own interval."""
    values = factors_of(parts, run)
    accumulate(run, values)
    return values


@dataclass(eq=False)
class Bound:
    """One end of the places over which each clone multiplies a factor. Arrays have one value per time zero.

    With R the running sum of the factor's slopes, a part's derivative is R(its end) − R(its start).
    """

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


def bounds_of(reaches: Iterable[Reach], lengths: np.ndarray) -> list[tuple[Bound, Bound]]:
    """Return each reach's start and end, for clones with so many cells. Equal bounds are one object."""
    known: list[Bound] = []

    def shared(bound: Bound) -> Bound:
        for other in known:
            mine, theirs = (bound.origin, bound.low, bound.high), (other.origin, other.low, other.high)
            if other.moves == bound.moves and all(
                a is b or (a is not None and b is not None and np.array_equal(a, b))
                for a, b in zip(mine, theirs, strict=True)
            ):
                return other
        known.append(bound)
        return bound

    pairs = []
    for origin, first, stop in reaches:
        latest = first.max()
        end = Bound(origin, True, first if latest > 1 else None, stop if (stop < lengths).any() else None)
        pairs.append((shared(Bound(origin + first if latest else origin, False)), shared(end)))
    return pairs
