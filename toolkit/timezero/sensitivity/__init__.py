"""How far an answer moves: under other specifications, without some people, and under hidden confounding."""

from timezero.sensitivity.answers import compare
from timezero.sensitivity.confounding import Confounding
from timezero.sensitivity.e_value import e_values
from timezero.sensitivity.grid import Grid, leave_one_out, truncation
from timezero.sensitivity.influence import influential
from timezero.sensitivity.protocols import differences

__all__ = [
    "Confounding",
    "Grid",
    "compare",
    "differences",
    "e_values",
    "influential",
    "leave_one_out",
    "truncation",
]
