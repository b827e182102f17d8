"""Checks shared by the functions that take a user's table."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import polars as pl

from timezero.base import memory
from timezero.base.errors import InputError, listing, people, quoted
from timezero.engine.cohort.frames import check_ids

MOST_TREATMENTS = 12
"""Levels of one treatment, the untreated among them."""

_gathered: ContextVar[list[InputError] | None] = ContextVar("gathered", default=None)


def as_names(names: Iterable[str] | str | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def refuse(ids: pl.Series, where: pl.Series, problem: str, remedy: str) -> None:
    """Stop if `where` holds on any row, naming the people. While `gathering`, go on to the other checks."""
    if where.any():
        named = ids.filter(where)
        error = InputError(f"{problem} for {people(named)}. {remedy}", ids=named)
        if (problems := _gathered.get()) is None:
            raise error
        problems.append(error)


@contextmanager
def gathering() -> Iterator[list[InputError]]:
    """List the refusals of the block instead of raising the first. If there are any, its result is void."""
    problems: list[InputError] = []
    token = _gathered.set(problems)
    try:
        yield problems
    except InputError as error:
        if error not in problems:
            problems.append(error)
    except Exception:
        if not problems:  # Otherwise it follows from them.
            raise
    finally:
        _gathered.reset(token)


def stop_if_refused() -> None:
    """End a `gathering` block that has met a refusal, before anything large is built on bad input."""
    if problems := _gathered.get():
        raise problems[0]


def check_new_names(new: Sequence[str], existing: Iterable[str], remedy: str) -> None:
    taken = set(existing)
    if clashes := list(dict.fromkeys(name for name in new if name in taken or new.count(name) > 1)):
        raise InputError(f"The new table would have two columns named {quoted(clashes)}. {remedy}")


def check_choice(option: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{option}={value!r} is unknown. The choices are {listing([*map(repr, choices)])}.")


def check_size(rows: float, row_bytes: float, remedy: str) -> None:
    """Refuse to build so many rows, if each takes so many bytes on the way."""
    memory.require(rows * row_bytes, f"Building {rows:,.0f} rows", remedy)


def in_order(table: pl.DataFrame, id: str, time: str) -> pl.DataFrame:
    """The rows by person and time, each person's times being distinct."""
    check_ids(table, id)
    kind = table[time].dtype
    if not (kind.is_numeric() or kind.is_temporal()):
        raise InputError(f"'{time}' must hold numbers or dates, and holds {kind}. Convert it.")
    check_size(table.height, 32 + memory.row_bytes(table.dtypes), "Keep fewer columns.")
    table = table.sort(id, time)
    refuse(table[id], without_nan(table[time]).is_null(), f"'{time}' is empty", "Fill it in.")
    again = (table[id] == table[id].shift()) & (table[time] == table[time].shift())
    refuse(table[id], again.fill_null(False), f"Two rows share one '{time}'", "Keep one of them.")
    return table


def without_nan(column: pl.Series) -> pl.Series:
    return column.fill_nan(None) if column.dtype.is_float() else column
