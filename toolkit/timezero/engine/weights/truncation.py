"""Clipping the finished weights."""

from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil, floor, sqrt
from typing import NamedTuple

import numpy as np

from timezero.engine.clones.arms import Arm
from timezero.engine.clones.cells import Cells
from timezero.engine.kernels.running import each_block
from timezero.engine.models.quantiles import percentiles
from timezero.engine.weights.product import ArmWeights, Moments, moments

_TIE = 1e-8
"""A weight this close to a limit is on it, not beyond: equal weights differ by rounding."""
_SAMPLE = 50_000
"""About so many weights say where to look for a percentile."""
_DOING = "Truncating the weights"


class Extent(NamedTuple):
    """How far an arm's final weights range, and what truncation did to them."""

    least: float
    most: float
    clipped: int
    """The number of cells whose raw weight is beyond a limit."""
    removed: float
    """Σ max(raw − final, 0)."""
    raw_total: float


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
        if not self.is_truncated:
            return self.raw.between(first, last)
        return self._final(self.raw.between(first, last), self.raw.shares_between(first, last))

    def moving_between(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """`between`, and the same with 0 where the weight is clipped: one array twice, if none is."""
        raw = self.raw.between(first, last)
        if not self.is_truncated:
            return raw, raw
        shares = self.raw.shares_between(first, last)
        values, beyond = self._final(raw, shares), self._is_beyond(raw, shares)
        return values, values * ~beyond if beyond.any() else values

    def at(self, cells: Cells) -> np.ndarray:
        """The final weights of some of the arm's cells, without case weights."""
        return self._final(self.raw.at(cells), self._shares_at(cells))

    def _shares_at(self, cells: Cells) -> np.ndarray | None:
        if self.raw.fractions is None or not len(self.raw.fractions[0]):
            return None
        (places, shares), wanted = self.raw.fractions, self.arm.layout.place(cells)
        nearest = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
        return np.where(places[nearest] == wanted, shares[nearest], 1.0)

    def _final(self, raw: np.ndarray, shares: np.ndarray | None) -> np.ndarray:
        """The share of an unknown cause is applied after clipping."""
        return self.clip(raw) if shares is None or not self.is_truncated else self.clip(raw / shares) * shares

    def _is_beyond(self, raw: np.ndarray, shares: np.ndarray | None) -> np.ndarray:
        whole = raw if shares is None else raw / shares
        return (whole < (self.low or 0) * (1 - _TIE)) | (whole > (self.high or np.inf) * (1 + _TIE))

    @property
    def _raw_at_ends(self) -> np.ndarray:
        return self.raw.remember("at ends", lambda: self.raw.at(self.arm.ends))

    @property
    def at_ends(self) -> np.ndarray:
        """The weights of the cells with an event, each times its case weight."""
        values, counts = self._final(self._raw_at_ends, self._shares_at(self.arm.ends)), self.raw.counts
        return values if counts is None else values * counts[self.arm.ends.zero]

    @cached_property
    def is_clipped_at_ends(self) -> np.ndarray:
        """Whether each cell with an event has a clipped weight."""
        return self._is_beyond(self._raw_at_ends, self._shares_at(self.arm.ends))

    @cached_property
    def _summary(self) -> tuple[Moments, Extent]:
        """One pass gives both."""
        extents: dict[int, Extent] = {}

        def weights(first: int, last: int) -> np.ndarray:
            raw, shares = self.raw.between(first, last), self.raw.shares_between(first, last)
            values, clipped, removed, total = self._final(raw, shares), 0, 0.0, 0.0
            if self.is_truncated:
                clipped, total = int(np.count_nonzero(self._is_beyond(raw, shares))), raw.sum()
                removed = total - np.minimum(raw, values).sum()
            extents[first] = Extent(
                values.min(initial=np.inf), values.max(initial=-np.inf), clipped, removed, total
            )
            return values

        sums = moments(self.arm.layout, weights, self.raw.counts)
        least, most, clipped, removed, total = zip(*map(extents.get, sorted(extents)), strict=True)
        total = sum(total) if self.is_truncated else sums.plain[0].sum()
        return sums, Extent(min(least), max(most), int(sum(clipped)), sum(removed), total)

    @property
    def moments(self) -> np.ndarray:
        """Σ w and Σ w² over each interval's cells. Shape: 2 × intervals."""
        return self._summary[0].plain

    @property
    def counted_moments(self) -> np.ndarray:
        """The same, with each weight times its case weight."""
        return self._summary[0].counted

    @property
    def by_person(self) -> np.ndarray:
        """Σ w over each person's cells."""
        return self._summary[0].by_person

    @property
    def extent(self) -> Extent:
        return self._summary[1]

    @property
    def clipped_count(self) -> int:
        """How many cells have a clipped weight."""
        return self.extent.clipped if self.is_truncated else 0


def truncate(
    arms: tuple[ArmWeights, ...], levels: tuple[float, float] | None, cap: float | None
) -> tuple[Weighted, ...]:
    """Clip the weights at two percentiles of all the arms' weights together, and at `cap`.

        high = min(upper percentile, cap),    low = min(lower percentile, cap)

    `levels` are in percent, and a level of 0 or 100 sets no limit.
    """
    low = high = None
    if levels is not None:
        found = _pooled_percentiles(arms, [level for level in levels if 0 < level < 100])
        low, high = found.get(levels[0]), found.get(levels[1])
    if cap is not None:
        high = cap if high is None else min(high, cap)
        low = low if low is None else min(low, cap)
    return tuple(Weighted(weights, low, high) for weights in arms)


def _pooled_percentiles(arms: tuple[ArmWeights, ...], levels: list[float]) -> dict[float, float]:
    """Percentiles of all the arms' weights together, by linear interpolation. Without cells there are none.

        Q = W(⌊h⌋) + (h − ⌊h⌋) (W(⌈h⌉) − W(⌊h⌋)),    h = (N − 1) × level / 100

    W(0) ≤ … ≤ W(N − 1) are the weights. In a bootstrap replicate a cell counts as often as its person was
    drawn. The answer is exact, yet few weights are held or sorted: a sample brackets each percentile, and one
    pass counts the weights below the bracket and keeps those within. A bracket that misses is widened.
    """
    total = sum(
        raw.arm.layout.size if raw.drawn is None else raw.drawn @ raw.arm.layout.lengths for raw in arms
    )
    if not (total and levels):
        return {}
    step = -(-sum(raw.arm.layout.size for raw in arms) // _SAMPLE)
    sample = np.sort(
        np.concatenate([raw.remember(("sample", step), partial(_sample, raw, step)) for raw in arms])
    )
    sample = np.concatenate([[0], sample, [np.finfo(float).max]])
    found: dict[float, float] = {}
    errors = 6.0
    while wanted := [level for level in levels if level not in found]:
        shares = np.array(wanted)[:, None] / 100
        margins = errors * (np.sqrt(shares * (1 - shares)) + 1 / sqrt(len(sample))) * sqrt(len(sample))
        ends = np.clip(shares * len(sample) + margins * [-1, 1], 0, len(sample) - 1).astype(int)
        pieces = [
            piece
            for raw in arms
            for piece in each_block(partial(_bracketed, raw, sample[ends]), raw.arm.layout.spans, _DOING)
        ]
        for level, parts in zip(wanted, zip(*pieces, strict=True), strict=True):
            values, counts = np.concatenate(parts, axis=1)
            position, below = level / 100 * (total - 1), counts[values < 0].sum()
            if (below <= floor(position) and ceil(position) < counts.sum()) or errors > len(sample):
                values, counts = np.append(values, np.inf), np.append(counts, total - counts.sum())
                found[level] = float(percentiles(values, [level], counts)[0])
        errors *= 4
    return found


def _sample(raw: ArmWeights, step: int) -> np.ndarray:
    """Every so many of an arm's weights."""
    return raw.at(raw.arm.layout.cells(np.arange(0, raw.arm.layout.size, step)))


def _bracketed(raw: ArmWeights, brackets: np.ndarray, first: int, last: int) -> list[np.ndarray]:
    """For each bracket, the weights of some time zeros that lie in it, above how often each counts.

    Those below it are all given as −1. Those at either end, which may be very many, are given once.
    """
    values, found = raw.whole_between(first, last), []
    lengths = raw.arm.layout.lengths[first:last]
    counts = None if raw.drawn is None else np.repeat(raw.drawn[first:last], lengths)

    def number(which: np.ndarray) -> float:
        return float(np.count_nonzero(which) if counts is None else counts @ which)

    for low, high in brackets:
        inside = np.flatnonzero((values > low) & (values < high))
        ends = [
            [-1, low, high],
            [number(values < low), number(values == low), number(values == high) * (high > low)],
        ]
        found.append(
            np.hstack([ends, [values[inside], np.ones(len(inside)) if counts is None else counts[inside]]])
        )
    return found
