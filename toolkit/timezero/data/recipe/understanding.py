"""The events, losses and person-time as a recipe understood them, and what it may have misunderstood."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from timezero.base.errors import count, people, quoted
from timezero.base.names import match_columns
from timezero.data.prepare.clock import Clock, as_numbers, is_dated
from timezero.data.prepare.cutting import as_conditions
from timezero.data.prepare.grid import END, START
from timezero.data.reading.notices import DataWarning
from timezero.data.recipe import roles
from timezero.data.recipe.attempt import Attempt
from timezero.data.recipe.columns import values_of
from timezero.data.recipe.guessing import event_dates, time_status_pairs
from timezero.data.recipe.roles import PERSONS, SPELLS, Options
from timezero.data.recipe.running import FIRST
from timezero.data.recipe.starting import roles_in_rows
from timezero.engine.cohort.frames import as_table, columns_of, holds

_DAYS_A_YEAR = 365.25


class Understood(NamedTuple):
    """One line of the comparison. The two last are people, or for person-time a length."""

    what: str
    source: str
    """The columns or the condition that it came from."""
    in_table: str
    in_rows: str


def _given(made: Attempt) -> pl.DataFrame:
    """The table from which the intervals were laid out, with its columns spelt as the step spells them."""
    layout, table = made.sketch.layout, made.tables[made.sketch.middle or 0]
    table = roles.as_asked(layout, table)
    moments = [layout.get(option) for option in ("entry", "study_end", "time")]
    return as_table(table, [*roles.columns_with_roles(layout, table), *moments])


def understood(made: Attempt) -> list[Understood]:
    """The lines for an attempt that has built its rows."""
    assert made.built is not None
    layout, table, rows = made.sketch.layout, _given(made), made.built.rows
    columns, events = roles_in_rows(made.sketch, rows)
    rows = as_table(rows, columns.values(), events.values())

    def given(marked: pl.Series) -> str:
        return f"{table[layout['id']].filter(marked).n_unique():,}"

    def built(condition: str | None) -> str:
        return f"{rows[columns['id']].filter(holds(rows, condition)).n_unique() if condition else 0:,}"

    at_end = f", at '{end}'" if (end := layout.get("end") or layout.get("stop")) else ""
    sources = {
        n: (text + at_end, given(holds(table, text)))
        for n, text in as_conditions(layout.get("events")).items()
    }
    for time, (name, status) in roles.timed_events(layout).items():
        marked = holds(table, status) if status else as_numbers(table[time]).is_not_null()
        sources[name] = f"{status}, at '{time}'" if status else f"'{time}' is filled in", given(marked)
    lines = [Understood(name, *sources.get(name, ("", "")), built(text)) for name, text in events.items()]
    losses = {layout["lost"] + at_end: holds(table, layout["lost"])} if "lost" in layout else {}
    if "lost_at" in layout:
        losses[f"'{layout['lost_at']}' is filled in"] = as_numbers(table[layout["lost_at"]]).is_not_null()
    marked = pl.select(pl.any_horizontal(False, *losses.values())).to_series()
    otherwise = "an end before the close" if "study_end" in layout and end else "no column"
    source = "; or ".join(losses) or otherwise
    lines.append(Understood("Lost", source, given(marked) if losses else "", built(columns.get("lost"))))
    further = [step for step in made.sketch.of_kind("add_outcome") if step["name"] in rows.columns]
    lines += [
        Understood(
            step["name"], f"{step.get('where', 'any record')}, in {step['table']}", "", built(step["name"])
        )
        for step in further
        if step["name"] not in events
    ]
    return [*lines, _person_time(layout, table, rows)]


def _person_time(layout: Options, table: pl.DataFrame, rows: pl.DataFrame) -> Understood:
    """Σ (the earliest of a person's times − entry) in the table, beside Σ (end − start) of the intervals."""
    if layout["step"] not in (PERSONS, SPELLS) or not {START, END} <= set(rows.columns):
        source = f"'{layout['time']}'" if "time" in layout else "the visits"
        return Understood("Person-time", source, "", count(rows.height, "interval"))
    entry, end = (layout.get(option) for option in roles.entry_and_end(layout))
    names = list(dict.fromkeys(filter(None, [end, *roles.timed_events(layout), layout.get("lost_at")])))
    clock = Clock.of(table[entry] if entry else pl.zeros(table.height, eager=True), *table.select(names))
    ends = [clock.read(table[name], days_since_reference=True) for name in names]
    last = pl.min_horizontal(*ends, clock.given(table, layout.get("study_end"), "study_end"))
    in_table = pl.select((last - clock.read(clock.reference)).clip(0).sum()).item()
    in_rows = float((as_numbers(rows[END]) - as_numbers(rows[START])).sum())
    has_unit = rows[START].dtype.is_temporal()
    lengths = [
        count(one / _DAYS_A_YEAR, "year") if has_unit else f"{one:,.0f}" for one in (in_table, in_rows)
    ]
    until = [f"'{name}'" for name in names] + ["the close"] * ("study_end" in layout)
    return Understood("Person-time", f"{repr(entry) if entry else 0} to {' or '.join(until)}", *lengths)


def doubts(made: Attempt, tables: Mapping[str, pl.DataFrame]) -> Iterator[DataWarning]:
    """What the roles of an attempt that has built its rows may have got wrong, by the look of the tables."""
    layout, table = made.sketch.layout, _given(made)
    column, treated = roles.treatment_of(layout, table)
    if column in table.columns and treated is not roles.EACH_LEVEL:
        others = [value for value in values_of(table[column]) if value not in (None, treated)]
        if len(others) > 1:
            yield DataWarning(f"In '{column}', {quoted(others)} all count as untreated.", "labels_pooled")
    if layout["step"] == PERSONS:
        yield from _unused_pairs(layout, table)
        yield from _unused_dates(layout, table)
    yield from _odd_ids(made, tables)
    for first in made.sketch.of_kind("new_users")[:1]:
        for step in made.sketch.of_kind("add_prescriptions")[:1]:
            yield from _other_drugs(first, step, tables[step["table"]])


def _unused_pairs(layout: Options, table: pl.DataFrame) -> Iterator[DataWarning]:
    timed, end = roles.timed_events(layout), layout.get("end")
    at_end = {
        name for text in as_conditions(layout.get("events")).values() for name in columns_of(table, text)
    }
    used = roles.columns_with_roles(layout, table)
    for time, status in time_status_pairs(table).items():
        if time in timed and timed[time][1] is None:
            trouble = f"everyone with a '{time}' counts as having the event. Choose '{status}' as its status"
        elif (
            status in at_end
            and time != end
            and (table[time].to_physical() != table[end or time].to_physical()).any()
        ):
            trouble = (
                f"that event is placed at '{end}'. Tick '{time}' among the events with a time of their own"
            )
        elif status not in used and status in layout.get("keep", [status]):
            trouble = (
                f"'{status}' is carried as a covariate, though it tells of the future. Tick '{time}' among "
                "the events with a time of their own, or remove the two columns"
            )
        else:
            continue
        yield DataWarning(
            f"'{time}' and '{status}' look like an event's time and status, but {trouble}.", "pair_misread"
        )


def _unused_dates(layout: Options, table: pl.DataFrame) -> Iterator[DataWarning]:
    """An event that is placed at the end of follow-up may have a date of its own in the file."""
    if (end := layout.get("end")) is None or not is_dated(table[end]):
        return
    clock = Clock.of(table[end])
    for name in event_dates(table):
        differs = (clock.read(table[name]) != clock.read(table[end])).fill_null(False)
        if name not in roles.timed_events(layout) and differs.any():
            yield DataWarning(
                f"'{name}' differs from '{end}' for {people(table[layout['id']].filter(differs))}, and is "
                "not used. If it says when an event happened, tick it among the events with a time of "
                "their own.",
                "event_date_unused",
            )


def _odd_ids(made: Attempt, tables: Mapping[str, pl.DataFrame]) -> Iterator[DataWarning]:
    """Where one table's ids are numbers, an id of another that is no number can match nobody."""
    id, used = made.sketch.layout["id"], {FIRST, *(step.get("table") for step in made.sketch.steps)}
    named = {name: match_columns(table, [id]) for name, table in tables.items() if name in used}
    ids = {name: table[id] for name, table in named.items() if id in table.columns}
    for name, column in ids.items() if any(each.dtype.is_numeric() for each in ids.values()) else ():
        if column.dtype == pl.String and len(odd := column.filter(~column.str.contains(r"^-?[0-9.]+$"))):
            yield DataWarning(
                f"In the table '{name}', '{id}' is no number for {people(odd)}, and so matches nobody in the "
                "tables whose ids are numbers. Correct it.",
                "odd_ids",
            )


def _other_drugs(first: Options, step: Mapping[str, Any], records: pl.DataFrame) -> Iterator[DataWarning]:
    """The new users were chosen among some drugs, and their treatment is read from all of them."""
    if "where" in first and first["table"] == step["table"] and "where" not in step:
        records = as_table(records, [first["drug"]], [first["where"]])
        others = records[first["drug"]].filter(~holds(records, first["where"]).fill_null(False))
        if len(others):
            yield DataWarning(
                f"The new users were chosen by `{first['where']}`, but the prescriptions of "
                f"{quoted(others.unique().sort())} count as treatment too, and end the supply of "
                "the drug before.",
                "other_drugs",
            )
