"""Reading the files people really have."""

from timezero.reading.names import match_columns
from timezero.reading.reader import read

__all__ = ["match_columns", "read"]
