"""The products of the outcome model's design matrix, for one block of clones at a time."""

import numpy as np

from timezero.engine.estimate.outcome_design import Side
from timezero.engine.kernels import hazards
from timezero.engine.weights.factors import Bound


class BlockDesign:
    """The design matrix X of the cells of the time zeros from `first` up to `last`, in one arm.

    The row of X for clone c in interval k joins by_zero[c], by_interval[k] and by_cell[:, cell], so its
    columns are in the model's `order`. A clone's cells are consecutive, and clones without any are left out.
    """

    def __init__(self, side: Side, first: int, last: int) -> None:
        assert side.arm is not None
        self.side, layout = side, side.arm.layout
        self.span = slice(layout.offsets[first], layout.offsets[last])
        self.zeros = first + np.flatnonzero(layout.lengths[first:last])
        self.starts = np.append(layout.offsets[self.zeros], self.span.stop) - self.span.start
        self.by_zero, self.by_interval = side.by_zero_at(self.zeros), side.by_interval
        self.by_cell = side.by_cell_between(first, last)
        zero, fixed = len(side.model.of_zero), side.model.width - len(side.model.of_cell)
        self.of_zero, self.of_interval, self.of_cell = slice(zero), slice(zero, fixed), slice(fixed, None)

    def counted(self, weights: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
        """The cells' `weights` times any `counts`, which are by time zero."""
        return weights if counts is None else weights * np.repeat(counts[self.zeros], np.diff(self.starts))

    def expected(
        self, coefficients: np.ndarray, weights: np.ndarray, curvatures: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """The cells' weighted hazards (causes × cells) under `coefficients`, and what `expect` returns."""
        of_clone = coefficients[:, self.of_zero] @ self.by_zero.T
        of_interval = coefficients[:, self.of_interval] @ self.by_interval.T
        largest = max(np.abs(of_clone).max(), np.abs(of_interval).max())
        if as_odds := not len(self.by_cell) and largest < hazards.MILD_LOGIT:
            of_clone, of_interval = np.exp(of_clone), np.exp(of_interval)
        cells = np.empty((len(coefficients), len(weights)))
        for cause, out in enumerate(cells):
            hazards.spread(self.starts, of_clone[cause], of_interval[cause], as_odds, out)
        if len(self.by_cell):
            cells += coefficients[:, self.of_cell] @ self.by_cell
        return cells, hazards.expect(
            weights, cells, as_odds, np.empty((0, 0)) if curvatures is None else curvatures
        )

    def total(self, values: np.ndarray) -> np.ndarray:
        """X'v, from a value for each cell."""
        of_clone, of_interval = np.empty(len(self.zeros)), np.zeros(len(self.by_interval))
        hazards.margins(self.starts, values, of_clone, of_interval)
        return np.concatenate(
            [of_clone @ self.by_zero, of_interval @ self.by_interval, self.by_cell @ values]
        )

    def gram(self, values: np.ndarray) -> np.ndarray:
        """X' diag(v) X, from a value for each cell."""
        totals, of_interval = self._totals(values)
        gram, fixed = np.empty((totals.shape[1],) * 2), slice(self.of_cell.start)
        gram[self.of_zero, fixed] = self.by_zero.T @ totals[:, fixed]
        gram[self.of_interval, self.of_zero] = gram[self.of_zero, self.of_interval].T
        gram[self.of_interval, self.of_interval] = self.by_interval.T * of_interval @ self.by_interval
        for index, column in enumerate(self.by_cell, self.of_cell.start):
            gram[index] = gram[:, index] = self.total(values * column)
        return gram

    def clone_totals(self, values: np.ndarray) -> np.ndarray:
        """X'v within each clone, as clones × columns."""
        totals = self._totals(values)[0]
        if len(self.by_cell):
            totals[:, self.of_cell] = np.add.reduceat(self.by_cell * values, self.starts[:-1], axis=1).T
        return totals

    def _totals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`clone_totals` but for the columns `of_cell`, and Σ v in each interval."""
        totals, of_interval = (
            np.empty((len(self.zeros), self.side.model.width)),
            np.zeros(len(self.by_interval)),
        )
        hazards.clone_totals(self.starts, values, self.by_zero, self.side.in_fours, totals, of_interval)
        return totals, of_interval

    def at_bound(self, values: np.ndarray, bound: Bound, start: int, stop: int) -> np.ndarray:
        """X'v over the cells that read a moving `bound` at each position from `start` up to `stop`.

        Shape: positions × columns.
        """
        low, high = (None if each is None else each[self.zeros] for each in (bound.low, bound.high))
        return self._scatter(values, bound.origin[self.zeros] - start, low, high, stop - start)

    def in_intervals(self, values: np.ndarray) -> np.ndarray:
        """X'v within each interval, as intervals × columns."""
        return self._scatter(values, np.full(len(self.zeros), -1), None, None, len(self.by_interval))

    def _scatter(
        self,
        values: np.ndarray,
        origin: np.ndarray,
        low: np.ndarray | None,
        high: np.ndarray | None,
        size: int,
    ) -> np.ndarray:
        low = np.zeros_like(origin) if low is None else low
        high = np.full_like(origin, len(self.by_interval)) if high is None else high
        totals = np.zeros((size, self.side.model.width))
        z, t = (
            np.zeros((len(origin), self.of_cell.start)),
            np.zeros((len(self.by_interval), self.of_cell.start)),
        )
        z[:, self.of_zero], t[:, self.of_interval] = self.by_zero, self.by_interval
        hazards.scatter(self.starts, values, z, t, self.by_cell, origin, low, high, totals)
        return totals


def summed_at(places: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """The sum of the `rows` at each of `size` places, given each row's place."""
    totals = np.zeros((size, rows.shape[1]))
    hazards.add_rows(places, rows, totals)
    return totals
