"""Clipping the finished weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil, floor

import numpy as np

from timezero.engine.clones.arms import Arm
from timezero.engine.clones.cells import Block, Cells
from timezero.engine.models.quantiles import percentiles
from timezero.engine.weights.product import ArmWeights

_TIE = 1e-8
"""A weight this close to a limit is on it, not beyond: equal weights differ by rounding."""


@dataclass(eq=False)
class Weighted:
    """An arm with its final weights, which are the raw weights W clipped at two limits.

        w = min(max(W, low), high)

    A limit of None does not apply.
    """

    raw: ArmWeights
    low: float | None
    high: float | None

    @property
    def arm(self) -> Arm:
        return self.raw.arm

    @property
    def is_truncated(self) -> bool:
        return self.low is not None or self.high is not None

    def clip(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.low, self.high) if self.is_truncated else values

    def between(self, first: int, last: int) -> np.ndarray:
        """The final weights of all cells of the time zeros from `first` up to `last`, without case weights.

        Do not write to them. Any thread may ask. A large arm keeps no weights, and works these out.
        """
        offsets = self.arm.layout.offsets
        return self.values[offsets[first] : offsets[last]]

    def moving_between(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """`between`, and the same with 0 where the weight is clipped: one array twice, if none is."""
        offsets, values = self.arm.layout.offsets, self.between(first, last)
        return values, self.unclipped(values, slice(offsets[first], offsets[last]))

    def at(self, cells: Cells) -> np.ndarray:
        """The final weights of some cells, without case weights."""
        return self.values[self.arm.layout.place(cells)]

    @cached_property
    def is_clipped_at_ends(self) -> np.ndarray:
        """Whether each cell with an event has a clipped weight."""
        return np.isin(self.arm.end_places, self.clipped, assume_unique=True)

    @property
    def clipped_count(self) -> int:
        """How many cells have a clipped weight."""
        return len(self.clipped)

    @cached_property
    def values(self) -> np.ndarray:
        """The final weights. The share of an unknown cause is applied after clipping. Shape: cells.

        This, `clipped` and `unclipped` take memory for every cell. Passes use `between` and `moving_between`.
        """
        if self.raw.fractions is None or not self.is_truncated:
            return self.clip(self.raw.values)
        values, (places, shares) = self.clip(self.raw.whole), self.raw.fractions
        values[places] *= shares
        return values

    @cached_property
    def clipped(self) -> np.ndarray:
        """The places of the cells whose raw weight is beyond a limit, in increasing order."""
        if not self.is_truncated:
            return np.empty(0, np.intp)
        raw = self.raw.whole
        return np.flatnonzero(
            (raw < (self.low or 0) * (1 - _TIE)) | (raw > (self.high or np.inf) * (1 + _TIE))
        )

    @cached_property
    def moments(self) -> np.ndarray:
        """Σ w and Σ w² over each interval's cells. Shape: 2 × intervals."""
        return self._moments(lambda block: self.values[block.span])

    @cached_property
    def counted_moments(self) -> np.ndarray:
        """The same, with each weight times its case weight."""
        return self.moments if self.raw.counts is None else self._moments(self.counted)

    def _moments(self, weights: Callable[[Block], np.ndarray]) -> np.ndarray:
        sums = np.zeros((2, self.arm.zeros.follow_up))
        for block in self.arm.layout.blocks():
            values = weights(block)
            sums += [np.bincount(block.cells.k, each, sums.shape[1]) for each in (values, values**2)]
        return sums

    def counted(self, block: Block) -> np.ndarray:
        """Return the weights of a block's cells, each times its case weight."""
        values, counts = self.values[block.span], self.raw.counts
        return values if counts is None else values * counts[block.cells.zero]

    @property
    def at_ends(self) -> np.ndarray:
        """The weights of the cells with an event, each times its case weight."""
        values, counts = self.values[self.arm.end_places], self.raw.counts
        return values if counts is None else values * counts[self.arm.ends.zero]

    def unclipped(self, values: np.ndarray, span: slice) -> np.ndarray:
        """Return `values` with 0 where the weight was clipped. Their last axis is a `span` of cells."""
        first, stop = np.searchsorted(self.clipped, [span.start, span.stop])
        if first == stop:
            return values
        values = values.copy()
        values[..., self.clipped[first:stop] - span.start] = 0
        return values


def truncate(
    arms: tuple[ArmWeights, ...], levels: tuple[float, float] | None, cap: float | None
) -> tuple[Weighted, ...]:
    """Clip the weights at two percentiles of all the arms' weights together, and at `cap`.

        high = min(upper percentile, cap),    low = min(lower percentile, cap)

    `levels` are in percent, and a level of 0 or 100 sets no limit.
    """
    low = high = None
    if levels is not None and any(len(weights.values) for weights in arms):
        find = _pooled_percentiles if arms[0].drawn is None else _drawn_percentiles
        found = find(arms, levels)
        low, high = found[0] if levels[0] > 0 else None, found[1] if levels[1] < 100 else None
    if cap is not None:
        high = cap if high is None else min(high, cap)
        low = low if low is None else min(low, cap)
    return tuple(Weighted(weights, low, high) for weights in arms)


def _pooled_percentiles(arms: tuple[ArmWeights, ...], levels: tuple[float, float]) -> list[float | None]:
    """Percentiles of all the arms' weights together, by linear interpolation.

        Q = W(⌊h⌋) + (h − ⌊h⌋) (W(⌈h⌉) − W(⌊h⌋)),    h = (N − 1) × level / 100

    W(0) ≤ … ≤ W(N − 1) are the weights. This equals `percentiles` of the joined arms, but each arm is sorted
    only once, so that moving the truncation needs only the arms' tails.
    """
    ordered = [raw.remember("sorted", partial(np.sort, raw.whole)) for raw in arms]
    last = sum(map(len, ordered)) - 1

    def order_statistic(rank: int) -> float:
        if rank <= last / 2:
            return np.partition(np.concatenate([each[: rank + 1] for each in ordered]), rank)[rank]
        place = rank - last - 1
        return np.partition(np.concatenate([each[place:] for each in ordered]), place)[place]

    found: list[float | None] = []
    for position in (level / 100 * last for level in levels):
        below, above = order_statistic(floor(position)), order_statistic(ceil(position))
        found.append(float(below + position % 1 * (above - below)))
    return found


def _drawn_percentiles(arms: tuple[ArmWeights, ...], levels: tuple[float, float]) -> list[float | None]:
    """Percentiles in a bootstrap replicate, where a cell counts as often as its person was drawn."""
    counts = np.concatenate([np.repeat(np.asarray(raw.drawn), raw.arm.layout.lengths) for raw in arms])
    values = np.repeat(np.concatenate([raw.whole for raw in arms]), counts.astype(np.intp))
    return percentiles(values, levels).tolist() if len(values) else [None, None]
