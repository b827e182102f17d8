"""The kinds of table that an analysis accepts."""

import sys
from typing import Any

import polars as pl

from timezero.errors import InputError, quoted


def as_polars(data: Any) -> pl.DataFrame | pl.LazyFrame:
    """A Polars frame as it is; a pandas frame converted, with any named index as columns."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(data, pandas.DataFrame):
        raise InputError(
            f"The data is a {type(data).__name__}, not a Polars or pandas frame. tz.read(path) reads a file."
        )
    named = [name for name in data.index.names if name is not None and name not in data.columns]
    data = (data.reset_index(named) if named else data).rename(columns=str)
    if data.columns.has_duplicates:
        raise InputError(
            f"Two columns are named {quoted(data.columns[data.columns.duplicated()])}. Rename one."
        )
    columns = []
    for name in data.columns:
        try:
            columns.append(pl.from_pandas(data[name]))
        except (TypeError, ValueError, NotImplementedError):  # Mixed types: a problem only if it is used.
            columns.append(pl.from_pandas(data[name].astype("string")))
    return pl.DataFrame(columns)


def collected(data: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame):
        return data
    try:
        return data.collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"The data could not be read: {str(error).splitlines()[0]}") from None
