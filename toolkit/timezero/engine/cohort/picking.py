"""Taking the same rows from many columns, without joining the chunks that a column is stored in."""

from functools import cached_property
from itertools import accumulate

import numpy as np
import polars as pl

_FEWEST = 4_000
"""In a column whose chunks have fewer rows on average, Polars finds the rows sooner."""

_Part = tuple[int, slice, np.ndarray | slice]
"""A chunk's number, which of the rows it holds, and their places in it."""


class Picker:
    """Some row numbers, which may repeat and be in any order. Increasing ones are the quickest."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self._parts: dict[tuple[int, ...], list[_Part]] = {}

    @cached_property
    def _least_step(self) -> int:
        return int((self.rows[1:] - self.rows[:-1]).min(initial=1)) if self.rows.dtype.kind == "i" else -1

    @property
    def _is_run(self) -> bool:
        rows = self.rows
        return len(rows) > 0 and int(rows[-1]) - int(rows[0]) + 1 == len(rows) and self._least_step > 0

    def __call__(self, column: pl.Series) -> pl.Series:
        """Return the column's values on the rows."""
        if self._is_run:
            return column.slice(int(self.rows[0]), len(self.rows))
        if column.dtype not in (pl.Float64, pl.Int64, pl.Int8) or not (parts := self._chunks(column)):
            return column.gather(self.rows)
        values = np.empty(len(self.rows), parts[0][0].dtype)
        for chunk, span, places in parts:
            chunk.take(places, out=values[span], mode="clip")  # type: ignore[call-overload]
        return pl.Series(column.name, values)

    def subtract(self, column: pl.Series, number: float, out: np.ndarray) -> None:
        """Write a numeric column's values on the rows, less a number, to `out`."""
        for chunk, span, places in (parts := self._chunks(column)):
            values = chunk[places] if isinstance(places, slice) else chunk.take(places)
            np.subtract(values, number, out=out[span], dtype=float)
        if not parts:
            np.subtract(self(column).cast(pl.Float64).to_numpy(), number, out=out)

    def _chunks(self, column: pl.Series) -> list[tuple[np.ndarray, slice, np.ndarray | slice]]:
        """The chunks that hold the rows, as `_Part` has them. There are none if NumPy cannot do the work."""
        lengths = tuple(column.chunk_lengths())
        if len(lengths) > 1 and (self._least_step < 0 or len(lengths) * _FEWEST > len(column)):
            return []
        if column.has_nulls() or column.dtype in (pl.Int128, pl.UInt128):
            return []
        if lengths not in self._parts:
            self._parts[lengths] = self._split(lengths)
        chunks = column.get_chunks() if len(lengths) > 1 else [column]
        return [(chunks[index].to_numpy(), span, places) for index, span, places in self._parts[lengths]]

    def _split(self, lengths: tuple[int, ...]) -> list[_Part]:
        rows, starts, parts = self.rows, [0, *accumulate(lengths)], list[_Part]()
        cuts = [0, *rows.searchsorted(np.array(starts[1:-1], rows.dtype)).tolist(), len(rows)]
        for index, span in enumerate(map(slice, cuts, cuts[1:])):
            if size := span.stop - span.start:
                first = int(rows[span.start]) - starts[index]
                places = (
                    slice(first, first + size)
                    if self._is_run
                    else np.subtract(rows[span], starts[index], dtype=np.intp)
                )
                parts.append((index, span, places))
        return parts
