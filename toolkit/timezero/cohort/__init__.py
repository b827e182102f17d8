"""The person-period table: checked, ordered, and with its time zeros found."""

from timezero.cohort.problems import find_problems

__all__ = ["find_problems"]
