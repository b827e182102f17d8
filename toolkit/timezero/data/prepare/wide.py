"""The person-period table from a table with a column per visit."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal

import polars as pl

from timezero.base.errors import InputError, listing, people, quoted, suggestion
from timezero.base.names import plain_name
from timezero.data.prepare.cutting import Conditions, as_conditions, ending, until_first
from timezero.data.prepare.inputs import as_names, check_choice, check_new_names, check_size, without_nan
from timezero.data.prepare.persons import RENAME, baseline_columns, one_row_each
from timezero.data.reading.notices import notify
from timezero.engine.cohort.frames import as_table, columns_of, holds

Layout = dict[str, list[str | None]]
"""Each variable's column at each visit."""


def from_wide(
    data: Any,
    *,
    id: str,
    varying: Sequence[str] | Mapping[str, Sequence[str | None]],
    events: Conditions | None = None,
    lost: str | None = None,
    dropout: Literal["end", "lost"] = "end",
    keep: Sequence[str] | None = None,
    time_name: str = "time",
) -> pl.DataFrame:
    """Stack the columns of each visit into one row per person and visit, counted from 0.

    - `varying`: the stems of numbered columns ("egfr" for egfr_1, egfr_2 …), or name → its columns in
      order of visit, with None or "" where it was not measured. A visit's events are those that follow its
      covariates and treatment: in a table laid out L0, A0, Y1, L1, A1, Y2, list the columns.
    - `events`, `lost`: conditions on the stacked rows. A person's rows end with the first that holds.
    - `dropout`: for a person with no event whose last visits are wholly empty, whether follow-up simply
      comes to an "end", or the first empty visit is a "lost" row.
    - `keep`: the baseline covariates. By default every other column that is not one of a numbered series.
    """
    check_choice("dropout", dropout, ["end", "lost"])
    listed = [name for names in varying.values() for name in names] if isinstance(varying, Mapping) else []
    table = as_table(data, [id, *listed, *as_names(keep)])
    table, conditions = one_row_each(table, id), as_conditions(events)
    layout = (
        _listed(varying) if isinstance(varying, Mapping) else _by_stem(table, as_names(varying), conditions)
    )
    kept = _baseline(table, keep, {id, *(name for names in layout.values() for name in names)})
    check_new_names([id, time_name, *layout], kept, RENAME)
    visits = len(next(iter(layout.values())))
    check_size(table.height * visits, 40 + 8 * len(kept) + 16 * len(layout), "Keep fewer columns.")
    order = pl.int_range(table.height * visits, eager=True)
    person, visit = order // visits, order % visits
    stacked = [
        _stack(table, name, names).gather(visit * table.height + person) for name, names in layout.items()
    ]
    rows = table[[id, *kept]][person].insert_column(1, visit.alias(time_name)).with_columns(stacked)
    return _ended(
        as_table(rows, [], [*conditions.values(), lost]), id, list(layout), conditions, lost, dropout
    )


def numbered_series(names: Sequence[str]) -> dict[str, dict[int, str]]:
    """Stem → visit number → column, for names such as egfr_2, egfr2 and egfr.2."""
    series: dict[str, dict[int, str]] = {}
    for name in names:
        if match := re.fullmatch(r"(.*?)[\s._-]*([0-9]{1,6})", name):
            series.setdefault(match[1], {})[int(match[2])] = name
    return {stem: columns for stem, columns in series.items() if stem}


def _listed(varying: Mapping[str, Sequence[str | None]]) -> Layout:
    layout = {name: [column or None for column in columns] for name, columns in varying.items()}
    if len({len(columns) for columns in layout.values()}) != 1 or not all(map(any, layout.values())):
        raise InputError("In `varying`, give every variable one column per visit, or None where it has none.")
    return layout


def _by_stem(table: pl.DataFrame, stems: list[str], conditions: dict[str, str]) -> Layout:
    if not stems:
        raise InputError("Name at least one variable in `varying`.")
    series = numbered_series(table.columns)
    found: dict[str, dict[int, str]] = {stem: {} for stem in stems}
    for stem, columns in found.items():
        for spelt in (spelt for spelt in series if plain_name(spelt) == plain_name(stem)):
            if columns.keys() & series[spelt].keys():
                raise InputError(
                    f"Two series of columns are named like '{stem}'. List its columns in `varying`."
                )
            columns |= series[spelt]
        if not columns:
            raise InputError(f"No columns are named like {stem}_1, {stem}_2 … {suggestion(stem, series)}")
    numbers = sorted({number for columns in found.values() for number in columns})
    outcomes = {name for text in conditions.values() for name in columns_of(pl.DataFrame(schema=stems), text)}
    for stem, columns in found.items():
        if stem in outcomes and (absent := [number for number in numbers if number not in columns]):
            raise InputError(
                f"'{stem}' has no column for visit {listing(absent)}. If it is numbered by the visit that "
                "follows, list the columns of each variable in `varying`, so that they line up."
            )
    if len({later - earlier for earlier, later in pairwise(numbers)}) > 1:
        notify(
            "uneven_visits",
            f"The visits {listing(numbers, 8)} became the times 0 to {len(numbers) - 1}. They are unevenly "
            "spaced, so horizons count visits, not time.",
        )
    return {stem: [columns.get(number) for number in numbers] for stem, columns in found.items()}


def _baseline(table: pl.DataFrame, keep: Sequence[str] | None, roles: set[str | None]) -> list[str]:
    kept = baseline_columns(table, keep, roles, None, [])
    numbered = [columns.values() for columns in numbered_series(table.columns).values() if len(columns) > 1]
    series = [name for names in numbered for name in names if name in kept]
    if keep is not None or not series:
        return kept
    notify(
        "future_columns",
        f"Left out, because they may come from later visits: {quoted(series)}. Name them in `varying`, or "
        "if they were known at the first visit, in `keep`.",
    )
    return [name for name in kept if name not in series]


def _stack(table: pl.DataFrame, name: str, columns: list[str | None]) -> pl.Series:
    """One variable, visit after visit."""
    parts = [without_nan(table[column]) if column else pl.Series([]) for column in columns]
    filled = [part for part in parts if part.count()]
    if odd := [part for part in filled if part.dtype.is_numeric() != filled[0].dtype.is_numeric()]:
        raise InputError(
            f"'{filled[0].name}' holds {filled[0].dtype} and '{odd[0].name}' holds {odd[0].dtype}. "
            "Give the columns of one variable one type."
        )
    if len({str(part.dtype) for part in filled}) > 1 and any(part.dtype == pl.Enum for part in filled):
        parts = [part.cast(pl.String) for part in parts]  # Each visit has the levels that occur at it.
    empty = pl.repeat(None, table.height, eager=True)
    frames = [(part if part.count() else empty).to_frame(name) for part in parts]
    return pl.concat(frames, how="vertical_relaxed").to_series()


def _ended(
    rows: pl.DataFrame,
    id: str,
    varying: list[str],
    conditions: dict[str, str],
    lost: str | None,
    dropout: str,
) -> pl.DataFrame:
    """Remove the visits that only fill out the wide table's rectangle."""
    held = {name: holds(rows, text) for name, text in conditions.items()}
    left = holds(rows, lost).fill_null(False) if lost else pl.repeat(False, rows.height, eager=True)
    followed = until_first(rows[id], [*held.values(), left])
    read = {name for text in [*conditions.values(), lost] for name in columns_of(rows, text)}
    covariates = pl.any_horizontal(
        False, *(pl.col(name).is_not_null() for name in varying if name not in read)
    )
    if len(later := rows.filter(~followed, covariates)[id]):
        notify("visits_after_end", f"Visits after an event or a loss were removed for {people(later)}.")
    attended = pl.any_horizontal(pl.col(name).is_not_null() for name in varying)
    beyond = rows.select((attended.cum_sum(reverse=True) == 0).cum_sum().over(id)).to_series()
    has_loss = lost is not None or dropout == "lost"
    if dropout == "lost":
        left = left | (beyond == 1)
    elif conditions and len(early := rows.filter(followed & (beyond == 1))[id]):
        notify(
            "visits_end_early",
            f"The last visits of {people(early)} are empty, and their follow-up ends there. If they were "
            'lost, say so with dropout="lost".',
        )
    wanted = followed & (beyond <= int(dropout == "lost"))
    rows, left = rows.filter(wanted), left.filter(wanted)
    event = ending(rows, rows[id], {name: values.filter(wanted) for name, values in held.items()}, left)
    made = [event.eq_missing(i).cast(pl.Int8).alias(name) for i, name in enumerate(conditions)]
    made += [(left & event.is_null()).cast(pl.Int8).alias("lost")] * has_loss
    check_new_names([column.name for column in made], set(rows.columns) - read, RENAME)
    return rows.with_columns(made)
