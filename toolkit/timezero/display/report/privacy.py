"""Keeping ids, and on request small counts, out of text and tables that were not written for a report."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import polars as pl
import polars.selectors as cs

from timezero.analysis.result import Result
from timezero.base.errors import InputError
from timezero.display.charts.figure import Figure
from timezero.display.report.anonymous import Anonymous, ids_of
from timezero.engine.cohort.table import is_text
from timezero.protocol.withholding import id_column_of, text_without_ids
from timezero.words.numbers import tally

DIGITS = 3
"""The significant figures of an estimate where small counts are hidden."""
SEVERITIES = {
    "serious": ("bad", "Serious:"),
    "caution": ("caution", "Caution:"),
    "note": ("neutral", "Note:"),
}
_COUNTS = {
    "n",
    "count",
    "people",
    "clones",
    "rows",
    "events",
    "effective_size",
    "truncated",
    "excluded",
    "missing",
}
_WITHHELD = "Withheld, because it may name people or count a few."
_MESSAGES = {"message", "error", "note", "warning", "warnings", "problem", "reason", "why"}


def refuse_people(name: str, columns: Iterable[str], id_column: str) -> None:
    for column in columns:
        if column.lower() in ("id", id_column.lower()):
            raise InputError(
                f"'{name}' has the column '{column}', and a report names "
                "nobody. Summarise it, or leave it out."
            )


def warning_items(shown: Result, others: Iterable[tuple[str, str, str]] = ()) -> list[tuple[str, str, str]]:
    """The warnings of a shareable result and any `others`, the gravest first, each under its severity."""
    own = [(*SEVERITIES[severity], text) for severity, text in shown.warnings["severity", "message"].rows()]
    return sorted([*own, *others], key=lambda item: list(SEVERITIES.values()).index(item[:2]))


def public_table(table: pl.DataFrame, name: str, result: Result, hide_below: int) -> pl.DataFrame:
    """A user's table, refused if it lists people, with its messages and counts made fit to share.

    Nothing says which part of a finished sentence is an id or a count. So a message is withheld whole if it
    could hold either, unless it is one of the result's own warnings, which can be written afresh.
    """
    id_column = id_column_of(result.protocol)
    refuse_people(name, table.columns, id_column)
    for series in table:
        if series.dtype == pl.String and series.name.lower() in _MESSAGES:
            doubtful = series.str.contains_any(ids_of(result).to_list()) | (
                series.str.contains("[0-9]") & bool(hide_below)
            )
            masked = Anonymous(result, hide_below).warnings["message"]
            own = dict(zip(result.warnings["message"], masked, strict=True))
            cells = [
                own.get(cell, _WITHHELD if unsafe else cell and text_without_ids(cell, id_column))
                for cell, unsafe in zip(series, doubtful, strict=True)
            ]
        elif series.dtype.is_nested() or is_text(series):
            cells = [None if c is None else text_without_ids(str(c), id_column) for c in series.to_list()]
        elif hide_below and series.dtype.is_numeric() and series.name.lower() in _COUNTS:
            cells = [tally(cell, hide_below) for cell in series]
        else:
            continue
        table = table.with_columns(pl.Series(series.name, cells, dtype=pl.String))
    return table.with_columns(cs.float().round_sig_figs(DIGITS)) if hide_below else table


def public_figure(figure: Figure, name: str, id_column: str, hide_below: int) -> Figure:
    """A user's figure, refused if it lists people, with its labels and numbers made fit to share."""
    refuse_people(name, {key for rows in figure.datasets.values() for row in rows for key in row}, id_column)

    def clean(value: Any) -> Any:
        if isinstance(value, float) and hide_below:
            return float(f"{value:.{DIGITS}g}")
        return text_without_ids(value, id_column) if isinstance(value, str) else value

    datasets = {
        title: [{key: clean(value) for key, value in row.items()} for row in rows]
        for title, rows in figure.datasets.items()
    }
    return replace(figure, datasets=datasets)
