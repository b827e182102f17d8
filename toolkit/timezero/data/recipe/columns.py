"""What a column could be, by its name and its values, and conditions that pick some of those values."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import polars as pl

from timezero.base import limits
from timezero.base.names import TIMING, words
from timezero.data.prepare.inputs import without_nan
from timezero.protocol.criteria import equals, named

_LITERAL = r"'(?:[^']|'')*'|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?"
_PICKED = re.compile(rf'(\w+|"(?:[^"]|"")+") (?:= ({_LITERAL})|IN \(((?:{_LITERAL})(?:, (?:{_LITERAL}))+)\))')


def says(name: Any, pattern: str) -> bool:
    """Whether some words of a name fit the pattern."""
    return re.search(rf"\b({pattern})\b", words(str(name))) is not None


class Unclaimed:
    """Hands out each column of a table once."""

    def __init__(self, table: pl.DataFrame) -> None:
        self.table, self.free = table, [name for name in table.columns if name not in TIMING]

    def take(self, fits: Callable[[pl.Series], object], *patterns: str, never: str = "(?!)") -> str | None:
        """Of the columns whose name has a word of each pattern, that with the fewest other words."""
        names = [name for name in self.free if all(says(name, pattern) for pattern in patterns)]
        for name in sorted(names, key=lambda name: len(words(name).split())):
            if not says(name, never) and fits(self.table[name]):
                self.free.remove(name)
                return name
        return None


def values_of(column: pl.Series) -> list[Any]:
    """The distinct values of a column of codes or labels, with None last; none of any other column."""
    kind = column.dtype
    if kind in (pl.String, pl.Categorical, pl.Enum):
        column = column.cast(pl.String)
    elif kind == pl.Boolean:
        column = column.cast(pl.Int8)
    elif not kind.is_numeric():
        return []
    if any(part.n_unique() > limits.EVENTS for part in (column.head(1000), column)):
        return []
    values = without_nan(column).cast(pl.Float64) if kind.is_float() or kind.is_decimal() else column
    listed = values.unique().sort(nulls_last=True).to_list()
    return [int(value) if isinstance(value, float) and value.is_integer() else value for value in listed]


def is_flag(column: pl.Series) -> bool:
    values = set(values_of(column)) - {None}
    return bool(values) and values <= {0, 1}


def is_time(column: pl.Series) -> bool:
    """Whether it could hold dates or durations."""
    return column.dtype in (pl.Date, pl.Datetime, pl.Duration) or column.dtype.is_numeric()


def is_moment(column: pl.Series) -> bool:
    """Whether it could hold times, and is no 0/1 column."""
    return is_time(column) and not is_flag(column)


def is_label(column: pl.Series) -> bool:
    return column.dtype in (pl.String, pl.Categorical, pl.Enum)


def is_code(column: pl.Series) -> bool:
    return is_label(column) or column.dtype.is_integer()


def unused(name: str, taken: Iterable[str]) -> str:
    names = set(taken)
    while name in names:
        name += "_"
    return name


def commonest(column: pl.Series, containing: str, most: int) -> dict[Any, int]:
    """The commonest codes that contain a text, each with its number of rows."""
    counts = (
        (column.cast(pl.String) if is_label(column) else column).drop_nulls().rename("code").value_counts()
    )
    fits = pl.col("code").cast(pl.String).str.to_lowercase().str.contains(containing.lower(), literal=True)
    return dict(counts.filter(fits).sort("count", "code", descending=[True, False]).head(most).rows())


def one_of(column: str, codes: Sequence[Any]) -> str | None:
    """The condition that a column holds one of these codes."""
    if len(codes) < 2:
        return equals(column, codes[0]) if codes else None
    return f"{named(column)} IN ({', '.join(equals('x', code).removeprefix('x = ') for code in codes)})"


def picked(condition: str | None) -> tuple[str | None, list[Any]]:
    """The column and the codes of a condition that `one_of` could have written. Any other has neither."""
    if not (found := _PICKED.fullmatch(condition or "")):
        return None, []
    column = found[1][1:-1].replace('""', '"') if found[1].startswith('"') else found[1]
    literals = re.findall(_LITERAL, found[2] or found[3])
    return column, [
        one[1:-1].replace("''", "'") if one.startswith("'") else json.loads(one) for one in literals
    ]
