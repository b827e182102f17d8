"""From the tables people really have to one row per person and interval."""

from timezero.prepare.cutting import cut_after_event
from timezero.prepare.imputation import impute
from timezero.prepare.measurements import add_measurements, lose_after_gap
from timezero.prepare.missing import add_missing_indicators, carry_forward, missing_values
from timezero.prepare.persons import from_persons
from timezero.prepare.prescriptions import add_cumulative_dose, add_prescriptions
from timezero.prepare.start_stop import from_start_stop
from timezero.prepare.wide import from_wide
from timezero.reading.notices import DataWarning

__all__ = [
    "DataWarning",
    "add_cumulative_dose",
    "add_measurements",
    "add_missing_indicators",
    "add_prescriptions",
    "carry_forward",
    "cut_after_event",
    "from_persons",
    "from_start_stop",
    "from_wide",
    "impute",
    "lose_after_gap",
    "missing_values",
]
