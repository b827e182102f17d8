"""One question answered in several ways, side by side."""

from timezero.compare.adjustment import adjustments
from timezero.compare.estimation import estimators
from timezero.compare.switching import switch_times

__all__ = ["adjustments", "estimators", "switch_times"]
