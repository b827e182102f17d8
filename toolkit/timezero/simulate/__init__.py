"""Simulated studies whose truth is known, for teaching and for checking the methods."""

from timezero.simulate.kidney import Kidney

__all__ = ["Kidney"]
