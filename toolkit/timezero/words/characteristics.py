"""The baseline table: each covariate summarised by group."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import polars as pl

from timezero.words.labels import NO_LABELS, Labels
from timezero.words.numbers import ABSENT, decimal, rounded, tally

_MOST_LEVELS = 12
_MOST_CODES = 6
"""Whole numbers with no more distinct values than this are taken for codes."""
_INDENT = "\u2003"


class _Group(NamedTuple):
    """One column's values in one group, with whose they are."""

    values: pl.Series
    ids: pl.Series

    def people(self, chosen: pl.Series) -> int:
        return self.ids.filter(chosen).n_unique()


def characteristics(
    groups: Mapping[str, pl.DataFrame],
    columns: Sequence[str],
    id_column: str,
    hide_below: int,
    repeated: bool,
    labels: Labels = NO_LABELS,
) -> list[list[str]]:
    """Cells under a header. The first group is everyone; the others are compared."""
    people = [frame[id_column].n_unique() for frame in groups.values()]
    cells = [["", *groups, "Difference"], ["People", *(tally(n, hide_below) for n in people), ""]]
    if repeated:
        sizes = zip(people, groups.values(), strict=True)
        trials = (ABSENT if 0 < n < hide_below else tally(g.height, hide_below) for n, g in sizes)
        cells.append(["Person-trials", *trials, ""])
    labels = labels.among(columns)
    for name in columns:
        parts = [_Group(_plain(group[name]), group[id_column]) for group in groups.values()]
        cells += _lines(labels.heading(name), parts, hide_below)
    return cells


def _plain(values: pl.Series) -> pl.Series:
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        return values.cast(pl.Float64).fill_nan(None)
    return values


def _lines(name: str, groups: list[_Group], hide_below: int) -> list[list[str]]:
    everyone = groups[0]
    levels = everyone.values.drop_nulls().unique().sort()
    numeric, blank = levels.dtype == pl.Float64, [""] * (len(groups) + 1)
    if numeric and levels.is_in([0.0, 1.0]).all():
        lines = [_share(f"{name}, n (%)", groups, [1.0], hide_below)]
    elif numeric and (len(levels) > _MOST_CODES or (levels != levels.round()).any()):
        lines = _spread(name, groups, hide_below)
    elif len(levels) > _MOST_LEVELS:
        lines = [[f"{name}: too many values to list", *blank]]
    else:
        rare = [level for level in levels if everyone.people(everyone.values == level) < hide_below]
        lines = [[f"{name}, n (%)", *blank]] + [
            _share(f"{_INDENT}{level:.0f}" if numeric else f"{_INDENT}{level}", groups, [level], hide_below)
            for level in levels
            if level not in rare
        ]
        if rare:
            lines.append(_share(f"{_INDENT}rare values", groups, rare, hide_below))
    if everyone.values.null_count():
        flags = [_Group(group.values.is_null(), group.ids) for group in groups]
        lines.append(_share(f"{_INDENT}missing, n (%)", flags, [True], hide_below))
    return lines


def _share(label: str, groups: list[_Group], levels: list[object], hide_below: int) -> list[str]:
    """Percentages come from the rounded counts, since exact ones would give the counts back."""
    cells, flags, exposed = [], [], False
    for group in groups:
        chosen = group.values.is_in(levels)
        flags.append(chosen.drop_nulls().cast(pl.Float64))
        number, total = rounded(int(chosen.sum()), hide_below), rounded(len(flags[-1]), hide_below)
        few, few_left = (0 < group.people(side) < hide_below for side in (chosen, ~chosen))
        exposed |= few or few_left
        if 0 < group.ids.n_unique() < hide_below:
            cells.append(ABSENT)
            exposed = True
        elif few:
            cells.append(f"<{hide_below}")
        elif few_left:
            cells.append(f"all but <{hide_below}")
        else:
            cells.append(
                f"{number:,} ({decimal(100 * number / total, int(not hide_below))})" if total else ABSENT
            )
    return [label, *cells, ABSENT if exposed else _difference(flags[1:], ddof=0)]


def _spread(name: str, groups: list[_Group], hide_below: int) -> list[list[str]]:
    typical = groups[0].values.std()
    digits = 1
    if isinstance(typical, float) and typical > 0:
        digits = min(1 if typical >= 2 else 6, max(0, 2 - math.floor(math.log10(typical))))
    means, medians, exposed = [], [], False
    for group in groups:
        known = group.values.drop_nulls()
        # Where all but a few share one value, the mean counts those few.
        unusual = group.people(group.values != known.median()) if hide_below and len(known) else 0
        if group.people(group.values.is_not_null()) < max(1, hide_below) or 0 < unusual < hide_below:
            means.append(ABSENT)
            medians.append(ABSENT)
            exposed = True
            continue
        mean, sd = (
            decimal(value, digits)
            for value in known.to_frame("x").select(m=pl.mean("x"), s=pl.std("x")).row(0)
        )
        low, middle, high = (decimal(known.quantile(q, "linear"), digits) for q in (0.25, 0.5, 0.75))
        means.append(f"{mean} ({sd})")
        medians.append(f"{middle} ({low} to {high})")
    difference = ABSENT if exposed else _difference([group.values for group in groups[1:]], ddof=1)
    return [[f"{name}, mean (SD)", *means, difference], [f"{_INDENT}median (quartiles)", *medians, ""]]


def _difference(groups: Sequence[pl.Series], ddof: int) -> str:
    """The difference of means over the root of the mean of the two variances; of more groups, the largest."""
    moments = (
        values.to_frame("x").select(mean=pl.mean("x"), variance=pl.var("x", ddof)).row(0) for values in groups
    )
    found = [
        (one - other) / math.sqrt((spread + other_spread) / 2)
        for (one, spread), (other, other_spread) in combinations(moments, 2)
        if spread is not None and other_spread is not None and spread + other_spread > 0
    ]
    return decimal(found[0] if len(groups) == 2 else max(map(abs, found))) if found else ABSENT
