"""How a cohort uses its treatments, which decides the designs that it allows."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from timezero.base import limits
from timezero.base.names import words
from timezero.engine.cohort.table import UNKNOWN, Cohort, is_missing, is_text
from timezero.protocol.facts import Allocation, Usage

_ARM = re.compile(r"\b(arm|allocat\w*|assign\w*|random\w*|rand|group|itt)\b")
_MOST_ERRORS = 4.5
"""Standard errors by which randomised arms may differ in a confounder."""


def find_usage(cohort: Cohort, eligible: str | None, confounders: tuple[str, ...]) -> Usage:
    treated, labels, rows = cohort.treated, cohort.levels.to_list(), np.ones(cohort.rows, bool)
    if eligible:
        rows = cohort.evaluate(eligible, "trial.eligible").fill_null(False).to_numpy()
    is_new = ~cohort.was_treated
    before = np.where(cohort.position > 0, np.roll(treated, 1), UNKNOWN)

    def commonest(levels: np.ndarray) -> tuple:
        counts = np.bincount(levels[levels > 0], minlength=1)
        return tuple(labels[level] for level in np.argsort(-counts, kind="stable") if counts[level])

    first = np.flatnonzero(rows)
    first = first[np.diff(cohort.person[first], prepend=-1) != 0]
    has_entered = np.isin(cohort.person, cohort.person[first])
    return Usage(
        treatments=tuple(labels[1:]),
        has_untreated=bool((rows & is_new & (treated == 0)).any()),
        started=commonest(treated[has_entered & is_new]),
        stopped=commonest(before[has_entered & (treated == 0)]),
        starts_later=bool((has_entered & is_new & (before == 0) & (treated > 0)).any()),
        allocations=tuple(_allocations(cohort, first[treated[first] != UNKNOWN], confounders)),
    )


def changing_flags(cohort: Cohort) -> list[str]:
    """The columns that hold only 0 and 1, and in which somebody goes from 0 to 1."""
    found = []
    for column in cohort.source:
        is_number = column.dtype.is_numeric() and (column.min(), column.max()) == (0, 1)
        if column.dtype == pl.Boolean or (is_number and cohort.not_binary(column, "", "") is None):
            values = cohort.recorded(column.name).cast(pl.Int8, strict=False)
            if ((values > values.shift(1)).fill_null(False).to_numpy() & (cohort.position > 0)).any():
                found.append(column.name)
    return found


def _allocations(cohort: Cohort, first: np.ndarray, confounders: tuple[str, ...]) -> Iterator[Allocation]:
    """`first` is each person's first eligible row."""
    for name in cohort.source.columns:
        if not _ARM.search(words(name)) or name in cohort.columns.named.values():
            continue
        values = cohort.recorded(name)
        if not (is_text(values) or values.dtype.is_numeric() or values.dtype == pl.Boolean):
            continue
        varies = values.ne_missing(values.shift(1)).to_numpy() & (cohort.position > 0)
        values = values.gather(first)
        if varies.any() or is_missing(values).any() or not 1 < values.n_unique() <= limits.TREATMENT_LEVELS:
            continue
        values = values.cast(pl.Int8) if values.dtype == pl.Boolean else values
        arms = {value: first[(values == value).to_numpy()] for value in values.unique().sort()}
        taken = [int(np.bincount(cohort.treated[rows]).argmax()) for rows in arms.values()]
        if len(set(taken)) == len(taken):
            others = (each for each in confounders if each != name and each in cohort.source.columns)
            unequal = next((each for each in others if _differ(cohort, each, [*arms.values()])), None)
            yield Allocation(name, tuple(zip(arms, cohort.levels.gather(taken), strict=True)), unequal)


def _differ(cohort: Cohort, name: str, groups: list[np.ndarray]) -> bool:
    """Whether some group's mean of a number, or share of the commonest text, is far from everyone's.

    z = |group's mean − mean| / (SD √(1/n − 1/N))
    """
    values, everyone = cohort.recorded(name), np.concatenate(groups)
    values = (values == values.mode().sort()[0]) if is_text(values) else values.to_physical()
    x = values.cast(pl.Float64).to_numpy()
    x = np.nan_to_num(x - np.nanmean(x[everyone]))
    spread = _MOST_ERRORS * x[everyone].std()
    return any(abs(x[rows].mean()) > spread * np.sqrt(1 / len(rows) - 1 / len(everyone)) for rows in groups)
