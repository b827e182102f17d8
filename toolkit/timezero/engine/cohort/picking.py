"""Taking the same rows from many columns, without joining the chunks that a column is stored in."""

from functools import cached_property
from itertools import accumulate

import numpy as np
import polars as pl

_FEWEST = 4_000
"""In a column whose chunks have fewer rows on average, Polars finds the rows sooner."""


class Picker:
    """Some row numbers, which may repeat and be in any order. Increasing ones are the quickest."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self._parts: dict[tuple[int, ...], list[tuple[int, slice, np.ndarray]]] = {}

    @cached_property
    def _least_step(self) -> int:
        return int((self.rows[1:] - self.rows[:-1]).min(initial=1)) if self.rows.dtype.kind == "i" else -1

    def __call__(self, column: pl.Series) -> pl.Series:
        """Return the column's values on the rows."""
        rows = self.rows
        if len(rows) and self._least_step > 0 and rows[-1] - rows[0] + 1 == len(rows):
            return column.slice(int(rows[0]), len(rows))
        if not len(rows) or column.dtype not in (pl.Float64, pl.Int64, pl.Int8) or column.has_nulls():
            return column.gather(rows)
        if (count := column.n_chunks()) == 1:
            return pl.Series(column.name, column.to_numpy().take(rows))
        if self._least_step < 0 or count * _FEWEST > len(column):
            return column.gather(rows)
        lengths = tuple(column.chunk_lengths())
        if lengths not in self._parts:
            self._parts[lengths] = self._split(lengths)
        chunks, values = column.get_chunks(), None
        for index, span, places in self._parts[lengths]:
            chunk = chunks[index].to_numpy()
            values = np.empty(len(rows), chunk.dtype) if values is None else values
            chunk.take(places, out=values[span], mode="clip")
        return pl.Series(column.name, values)

    def _split(self, lengths: tuple[int, ...]) -> list[tuple[int, slice, np.ndarray]]:
        """Each chunk that holds some of the rows: its number, which of the rows, and their places in it."""
        starts = [0, *accumulate(lengths)]
        cuts = self.rows.searchsorted(np.array(starts, self.rows.dtype)).tolist()
        spans = enumerate(map(slice, cuts, cuts[1:]))
        return [
            (index, span, np.subtract(self.rows[span], starts[index], dtype=np.intp))
            for index, span in spans
            if span.stop > span.start
        ]
