"""Imputed data sets, held as the first of them and the columns in which they differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import polars as pl

from timezero.analysis.result import Result
from timezero.analysis.stages import PlainEmulator
from timezero.base.errors import InputError
from timezero.base.parallel import Workers, spread
from timezero.protocol import Protocol


@dataclass(eq=False)
class Copies:
    protocol: Protocol
    first: pl.DataFrame
    imputed: list[list[pl.Series]]
    """For each data set, its own columns."""

    @classmethod
    def of(cls, tables: Sequence[pl.DataFrame], protocol: Protocol) -> Self:
        first = tables[0]
        differing = [
            name for name in first.columns if not all(one[name].equals(first[name]) for one in tables)
        ]
        return cls(protocol, first, [[one[name] for name in differing] for one in tables])

    @cached_property
    def observed(self) -> pl.DataFrame:
        """The rows, with null in place of each value that the data sets disagree on."""

        def agreed(first: pl.Series, *others: pl.Series) -> pl.Expr:
            same = pl.all_horizontal(pl.lit(first).eq_missing(each.cast(first.dtype)) for each in others)
            return pl.when(same).then(first).alias(first.name)

        return self.first.with_columns(agreed(*columns) for columns in zip(*self.imputed, strict=True))

    def emulate(self, number: int) -> Result:
        """The result of one data set, counted from 1."""
        return PlainEmulator(self.first.with_columns(self.imputed[number - 1])).emulate(self.protocol)

    def gather(self, names: Sequence[str], workers: Workers = 1) -> dict[str, list[Any]]:
        """These members of each data set's result. A worker gets what the data sets share only once."""
        shared, tasks = (self.first, self.protocol, names), list(enumerate(self.imputed, 1))
        found = spread(_members, shared, tasks, workers, "Emulating the imputed data sets")
        return {name: [each[place] for each in found] for place, name in enumerate(names)}


def _members(
    shared: tuple[pl.DataFrame, Protocol, Sequence[str]], task: tuple[int, list[pl.Series]]
) -> list[Any]:
    (common, protocol, names), (number, columns) = shared, task
    try:
        result = PlainEmulator(common.with_columns(columns)).emulate(protocol)
        return [getattr(result, name) for name in names]
    except InputError as error:
        raise InputError(f"In imputed data set {number}: {error}", error.key) from None
