"""Conditions: a small subset of SQL expressions, on a row and the person's earlier rows."""

import re
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError
from timezero.protocol.formulas import Variable
from timezero.protocol.grammar import Parser


@dataclass(frozen=True, eq=False)
class Condition:
    """A checked condition. `variables[i]` is read under the name `str(i)`."""

    text: str
    variables: tuple[Variable, ...]
    flags: tuple[str, ...]
    """The columns used bare as true or false, which must hold 0 or 1."""
    bare: str | None
    """The column, if the condition is nothing else."""
    criteria: tuple[str, ...]
    """The parts joined by AND at the top level."""
    looks_back: bool
    """Whether it uses `lag` or `recent`."""
    _expression: pl.Expr
    _is_value: bool = False
    """Whether it gives a number, a date or text as it is, and not true or false."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variable.column for variable in self.variables))

    @property
    def current(self) -> tuple[str, ...]:
        """The columns that it reads without a lag."""
        return tuple(variable.column for variable in self.variables if variable.lag == 0)

    def evaluate(self, frame: pl.DataFrame, key: str | None = None) -> pl.Series:
        """True, false or null for each row of `frame`, whose columns are named by `Variable.name`.

        NaN counts as null, and an Enum is ordered by its levels.
        """
        where = f"{key or 'Condition'}: `{self.text}`"
        if any(variable.lag and variable.name not in frame.columns for variable in self.variables):
            raise InputError(
                f"{where} looks at earlier rows, which only an emulation can do. Make it a column.", key
            )
        read = {variable: frame[variable.name] for variable in self.variables}
        columns = _in_one_zone(list(read.values()), self.text)
        inputs = pl.DataFrame({str(i): _comparable(column) for i, column in enumerate(columns)})
        orders = {v: tuple(c.dtype.categories) for v, c in read.items() if isinstance(c.dtype, pl.Enum)}
        try:
            ordered = Parser(self.text, orders, self._is_value).parse() if orders else None
            values = inputs.select(ordered.expression if ordered else self._expression).to_series()
        except InputError as error:
            raise InputError(f"{where}: {error}", key) from None
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            kinds = ", ".join(f"'{variable.name}' holds {column.dtype}" for variable, column in read.items())
            reason = str(error).splitlines()[0]
            raise InputError(
                f"{where} does not fit the data ({kinds}): {reason}. "
                "Compare text with 'quoted text', numbers with numbers, and dates with DATE '2020-01-31'.",
                key,
            ) from None
        return values if len(values) == frame.height else values.new_from_index(0, frame.height)

    def compute(self, frame: pl.DataFrame) -> pl.Series:
        """The column that `parse_value` describes: 0 and 1 for a condition, and dates where it gives
        dates."""
        if self.bare is not None:
            return frame[self.bare]
        values = self.evaluate(frame)
        dated = [name for name in self.columns if frame[name].dtype in (pl.Date, pl.Datetime)]
        if Parser(self.text, None, True, dated).parse().dates != 1:
            return values.cast(pl.Int8) if values.dtype == pl.Boolean else values
        if (values % 1 == 0).all():
            return values.cast(pl.Int32).cast(pl.Date)
        return (values * 86_400_000).round().cast(pl.Int64).cast(pl.Datetime("ms")).cast(pl.Datetime("us"))


def _in_one_zone(columns: list[pl.Series], text: str) -> list[pl.Series]:
    """Instants that meet a date or a time without a zone are read off the clocks of the first one's zone."""
    zones = [getattr(column.dtype, "time_zone", None) for column in columns]
    first = next(filter(None, zones), None)
    plain = any(c.dtype in (pl.Date, pl.Datetime) for c, zone in zip(columns, zones, strict=True) if not zone)
    if first is None or not (plain or re.search(r"(?i)\bdate\s*'", text)):
        return columns
    return [
        column.dt.convert_time_zone(first).dt.replace_time_zone(None) if zone else column
        for column, zone in zip(columns, zones, strict=True)
    ]


def in_days(column: pl.Series) -> pl.Series:
    """Durations in days, and dates and times in days since 1970. Any other column stays as it is."""
    if column.dtype == pl.Duration:
        microseconds = column.dt.total_microseconds()
    elif column.dtype in (pl.Date, pl.Datetime):
        microseconds = column.dt.epoch("us")
    else:
        return column
    return microseconds // 86_400_000_000 + microseconds % 86_400_000_000 / 86_400_000_000


def _comparable(column: pl.Series) -> pl.Series:
    column = in_days(column)
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype == pl.Boolean:
        return column.cast(pl.Int8)
    return column.cast(pl.String) if isinstance(column.dtype, pl.Categorical | pl.Enum) else column


def parse_value(text: str) -> Condition:
    """The same language, for a derived column: it may also be arithmetic."""
    return parse_condition(text, True)


@lru_cache(maxsize=512)
def parse_condition(text: str, is_value: bool = False) -> Condition:
    """Check `text` against the grammar and compile it."""
    if len(text) > limits.TEXT_CHARACTERS:
        raise InputError(
            f"a condition may have {limits.TEXT_CHARACTERS:,} characters. Make it a column instead."
        )
    parser = Parser(text, None, is_value)
    value = parser.parse()
    read = tuple(parser.variables), tuple(dict.fromkeys(parser.flags))
    return Condition(
        text, *read, value.column, parser.criteria, parser.looks_back, value.expression, is_value
    )
