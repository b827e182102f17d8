"""From the tables people really have to one row per person and interval."""

from timezero.prepare.persons import from_persons
from timezero.prepare.start_stop import from_start_stop
from timezero.reading.notices import DataWarning

__all__ = ["DataWarning", "from_persons", "from_start_stop"]
