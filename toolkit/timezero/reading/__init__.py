"""Reading the files people really have."""

from timezero.reading.names import match_columns
from timezero.reading.options import Options
from timezero.reading.reader import read, read_bytes, read_path, scan_parquet

__all__ = ["Options", "match_columns", "read", "read_bytes", "read_path", "scan_parquet"]
