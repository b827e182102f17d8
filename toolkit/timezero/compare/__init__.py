"""One question answered in several ways, side by side."""

from timezero.compare.adjustment import adjustments

__all__ = ["adjustments"]
