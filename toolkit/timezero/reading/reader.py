"""`read`: one entrance for every format."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import polars as pl

from timezero.errors import InputError


def read(path: str | PathLike[str], *, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """Read a table from a CSV or Parquet file."""
    if not Path(path).exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    if Path(path).suffix.lower() == ".parquet":
        return pl.read_parquet(Path(path), columns=columns and list(columns))
    return pl.read_csv(Path(path), columns=columns, infer_schema_length=None)
