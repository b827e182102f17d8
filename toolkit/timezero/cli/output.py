"""Printing a result, as text or as JSON."""

import json
import sys
from collections.abc import Callable, Sequence

import polars as pl

from timezero.analysis.compare.adjustment import adjustments
from timezero.analysis.compare.estimation import estimators
from timezero.analysis.compare.switching import switch_times
from timezero.analysis.result import Result, declared_tables
from timezero.analysis.sensitivity.summary import as_text
from timezero.base.errors import InputError, suggestion
from timezero.base.terminal import printable
from timezero.data.reading.notices import DataWarning

_COMPARISONS: dict[str, Callable[[Result], pl.DataFrame]] = {
    "adjustments": lambda result: adjustments(result.emulator, result.protocol),
    "switch_times": lambda result: switch_times(result.emulator, result.protocol).risks,
    "estimators": lambda result: pl.concat(
        each.risks.select(pl.lit(name).alias("method"), pl.all())
        for name, each in estimators(result.emulator, result.protocol).items()
    ),
}


def show(
    result: Result,
    notices: list[DataWarning],
    as_json: bool,
    asked: Sequence[str] = (),
    grid: pl.DataFrame | None = None,
) -> None:
    """`notices` are the reader's; `asked` names further tables."""
    further = {name: _table(result, name) for name in asked}
    if as_json:
        usual = {name: getattr(result, name) for name in declared_tables(result)[0]}
        tables = {name: table.to_dicts() for name, table in (usual | further).items()}
        tables |= {} if grid is None else {"grid": grid.to_dicts()}
        tables["warnings"] = [
            dict(code=each.code, message=str(each), severity="note", key=None) for each in notices
        ] + tables["warnings"]
        print(json.dumps(tables, allow_nan=False, default=str), flush=True)
        return
    for notice in notices:
        print(printable(f"Reading the data: {notice}", sys.stderr), file=sys.stderr)
    with pl.Config(
        tbl_rows=-1,
        tbl_cols=-1,
        fmt_str_lengths=200,
        tbl_width_chars=200,
        tbl_formatting="NOTHING",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
    ):
        text = "\n\n".join([str(result), *(f"{name}\n{table}" for name, table in further.items())])
    if grid is not None:
        text += f"\n\n{as_text(grid, result.protocol.unit)}"
    print(printable(text), flush=True)


def _table(result: Result, name: str) -> pl.DataFrame:
    """One of the result's tables, or a comparison. One that this kind of result lacks says why."""
    if name in _COMPARISONS:
        return _COMPARISONS[name](result)
    own = [each for names in declared_tables(result) for each in names]
    own += ["outcomes"] * hasattr(result, "negative_controls")
    if name not in (*own, *Result._main_tables, *Result._further_tables):
        raise InputError(f"--table: there is no table '{name}'. {suggestion(name, [*own, *_COMPARISONS])}")
    return getattr(result, name)
