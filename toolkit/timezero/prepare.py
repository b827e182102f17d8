"""From the tables people really have to one row per person and interval."""

from timezero.data.prepare.columns import add_age, add_columns, derive
from timezero.data.prepare.cutting import cut_after_event
from timezero.data.prepare.exclusions import exclude
from timezero.data.prepare.imputation import impute
from timezero.data.prepare.measurements import add_measurements, lose_after_gap
from timezero.data.prepare.missing import add_missing_indicators, carry_forward, missing_values
from timezero.data.prepare.outcomes import add_outcome
from timezero.data.prepare.persons import from_persons
from timezero.data.prepare.prescriptions import add_cumulative_dose, add_prescriptions
from timezero.data.prepare.registers import add_first, add_history, new_users
from timezero.data.prepare.start_stop import from_start_stop
from timezero.data.prepare.wide import from_wide
from timezero.data.reading.notices import DataWarning
from timezero.data.recipe.built import Built
from timezero.data.recipe.document import Recipe

__all__ = [
    "Built",
    "DataWarning",
    "Recipe",
    "add_age",
    "add_columns",
    "add_cumulative_dose",
    "add_first",
    "add_history",
    "add_measurements",
    "add_missing_indicators",
    "add_outcome",
    "add_prescriptions",
    "carry_forward",
    "cut_after_event",
    "derive",
    "exclude",
    "from_persons",
    "from_start_stop",
    "from_wide",
    "impute",
    "lose_after_gap",
    "missing_values",
    "new_users",
]
