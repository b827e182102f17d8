"""Cohorts to start with, each with a ready protocol. The real ones load from installed packages."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from timezero.datasets.example import Example
from timezero.datasets.real import bone_marrow, nhefs, stanford
from timezero.datasets.simulated import kidney

__all__ = ["EXAMPLES", "Example", "bone_marrow", "kidney", "nhefs", "stanford"]

EXAMPLES: Mapping[str, Callable[[], Example]] = MappingProxyType(
    {
        "Kidney disease (simulated)": kidney,
        "NHEFS: quitting smoking": nhefs,
        "Stanford heart transplants": stanford,
        "Bone-marrow transplants": bone_marrow,
    }
)
"""The loader of each example, by the name that the workbench shows."""
