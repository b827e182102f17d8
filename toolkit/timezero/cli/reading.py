"""The reader's options on the command line."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from contextlib import suppress
from os import PathLike

import polars as pl

from timezero.base.errors import InputError
from timezero.data.reading.notices import DataWarning, collecting
from timezero.data.reading.options import Options, as_markers, as_pairs
from timezero.data.reading.reader import is_parquet, read_path, scan_parquet
from timezero.engine.cohort.frames import collected

_SMALL = 20_000_000
"""Rows times columns."""
_PLAIN = ("sheet", "header_line", "separator", "encoding", "decimal", "date_order", "missing", "labels")
_FLAGS = {option: f"--{option.replace('_', '-')}" for option in _PLAIN}
_FLAGS |= {"types": "--type COLUMN=TYPE", "yes": "--yes COLUMN=LABEL"}


def add_reading_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data", "Each is worked out from the file unless given.")
    add = group.add_argument
    add("--sheet", metavar="NAME", help="a workbook's sheet or an R file's data frame, by name or number")
    add("--header-line", type=int, metavar="N", help="the line of column names, counted from 1")
    add("--separator", metavar="CHARACTER", help="between fields, such as ';' or tab")
    add("--encoding", metavar="NAME", help="of the text, such as cp1252")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--date-order", choices=["dmy", "mdy"], help="whether 03/04/2020 has the day or the month first")
    for flag, value, text in [
        ("--type", "COLUMN=TYPE", "text, number, date, or a date format"),
        ("--missing", "[COLUMN=]VALUE", "a further value that means missing, such as bmi=-99"),
        ("--yes", "COLUMN=LABEL", "which of a column's two labels means 1, such as arm=drug"),
    ]:
        add(flag, metavar=value, help=f"{text}; may be repeated", action="append", default=[])
    add("--labels", action="store_true", help="take the value labels of a Stata or SPSS file, not its codes")


def reading_flags(arguments: Namespace) -> list[str]:
    """The flags of reading that were given."""
    return [f"--{name.replace('_', '-')}" for name in (*_PLAIN, "type", "yes") if getattr(arguments, name)]


def read_arguments(
    path: str | PathLike[str], arguments: Namespace, needed: Collection[str] | None = None
) -> tuple[pl.DataFrame | pl.LazyFrame, list[DataWarning]]:
    """The data, and what the reader has to say of the `needed` columns. Large Parquet stays unread."""
    try:
        options = Options(
            sheet=arguments.sheet,
            header_line=arguments.header_line,
            separator="\t" if arguments.separator in ("tab", "\\t") else arguments.separator,
            encoding=arguments.encoding,
            decimal=arguments.decimal,
            date_order=arguments.date_order,
            types=as_pairs(arguments.type, "--type COLUMN=TYPE"),
            missing=as_markers(arguments.missing),
            yes=as_pairs(arguments.yes, "--yes COLUMN=LABEL"),
            labels=arguments.labels,
            needed=needed,
        )
        if is_parquet(path) and not (options.types or options.missing or options.yes):
            return _read_if_small(scan_parquet(path)), []
        with collecting() as notices:
            table = read_path(path, options)
    except InputError as error:
        raise InputError(with_flags(str(error)), error.key) from None
    return table, [DataWarning(with_flags(notice.message), notice.code) for notice in notices]


def _read_if_small(scan: pl.LazyFrame) -> pl.DataFrame | pl.LazyFrame:
    """The warnings can find a confounder outside the models only in a table that is read whole."""
    with suppress(InputError):  # Damage in a column that the protocol does not read need not stop it.
        if collected(scan.select(pl.len())).item() * len(scan.collect_schema()) <= _SMALL:
            return collected(scan)
    return scan


def with_flags(message: str) -> str:
    """A message with the options of `read` spelt as flags."""
    return re.sub(r"`(\w+)`", lambda match: _FLAGS.get(match[1], match[0]), message)
