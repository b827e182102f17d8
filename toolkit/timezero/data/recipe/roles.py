"""The step that lays out the intervals, read and changed as the roles of a table's columns.

A step is a mapping, as in a recipe. Each function changes only the options that it is about, so that a step
which was written by hand keeps the rest. Two things here are no part of any recipe: an option may be
`Unanswered`, and the step `AS_GIVEN` holds the protocol's roles for a table that has its intervals already.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from timezero.base.errors import InputError, quoted
from timezero.base.names import words
from timezero.data.prepare.cutting import as_conditions
from timezero.data.prepare.inputs import as_names
from timezero.data.prepare.wide import numbered_series
from timezero.data.recipe.columns import is_flag, picked, says, values_of
from timezero.data.recipe.running import FIRST
from timezero.engine.cohort.frames import columns_of
from timezero.protocol.criteria import equals, named
from timezero.protocol.first import untreated_level

Options = Mapping[str, Any]
PERSONS, SPELLS, WIDE, AS_GIVEN = LAYOUTS = ("from_persons", "from_start_stop", "from_wide", "as_given")
EACH_LEVEL = ...
"""The treated value by which each value of the treatment stays a level of its own."""
LOST = r"lost|loss|ltfu|dropout|emigrat(ed|ion)|withdrew|withdrawn|moved"
_NO_EVENT = rf"alive|censored|none|no event|no|0|ongoing|completed|study end|end of study|{LOST}"
WHO_IS_TREATED = (
    "Choose the column that says who is treated, or from when. If a table of prescriptions says so, add that "
    "table and a step that reads it."
)


@dataclass(frozen=True)
class Unanswered:
    """Stands for a condition whose column has been chosen, while its values have not."""

    column: str
    ticked: tuple[Any, ...] = ()


class Status(NamedTuple):
    """A step's `events`, as a form asks for them."""

    column: str | None = None
    """Each of its values is an event, but for those in `no_event`."""
    no_event: tuple[Any, ...] = ()
    others: tuple[str, ...] = ()
    """Further 0/1 columns."""


def changed(step: Options, **options: Any) -> dict[str, Any]:
    """The step with these options. One that is given as None or as empty is removed."""
    absent = [name for name, value in options.items() if value is None or value == {}]
    return {name: value for name, value in {**step, **options}.items() if name not in absent}


def entry_and_end(step: Options) -> tuple[str, str]:
    """What the step calls the two options."""
    return ("entry", "end") if step["step"] == PERSONS else ("start", "stop")


def as_asked(step: Options, table: pl.DataFrame) -> pl.DataFrame:
    """The columns that a step's conditions read: for a wide table, its visits one below the other."""
    if step["step"] != WIDE:
        return table
    varying, series = step.get("varying", ()), numbered_series(table.columns)
    if not isinstance(varying, Mapping):
        varying = {stem: series[stem].values() for stem in as_names(varying) if stem in series}
    visits = {stem: [name for name in names if name in table.columns] for stem, names in varying.items()}
    fixed = table.drop(name for names in series.values() if len(names) > 1 for name in names.values())
    stacked = [
        pl.concat([table.select(pl.col(name).alias(stem)) for name in names], how="vertical_relaxed")
        for stem, names in visits.items()
        if names and stem not in fixed.columns
    ]
    if table.is_empty():
        return table
    longest = max([table.height, *map(len, stacked)])
    parts = [column for part in (fixed, *stacked) for column in part]
    return pl.DataFrame([column.gather(pl.int_range(longest, eager=True) % len(column)) for column in parts])


def _values(table: pl.DataFrame, column: str | None) -> list[Any]:
    return values_of(table[column]) if column in table.columns else []


def columns_read(table: pl.DataFrame, condition: Any) -> tuple[str, ...]:
    """The columns of a condition, or none if it cannot be read."""
    try:
        return (condition.column,) if isinstance(condition, Unanswered) else columns_of(table, condition)
    except InputError:
        return ()


def _compared(table: pl.DataFrame, condition: str) -> tuple[str, Any] | None:
    """The column and the value of a condition that only compares the two."""
    for column in columns_read(table, condition)[:1]:
        for value in _values(table, column):
            if condition in (equals(column, value), equals(column, value, never_null=True)):
                return column, value
    return None


def columns_with_roles(step: Options, table: pl.DataFrame) -> set[str]:
    """The columns that a step reads and does not carry to the rows."""
    pairs = [as_pair(each) for each in step.get("event_times", {}).values()]
    plain = ("id", "end", "start", "stop", "lost_at", "treatment_start", "treatment_stop")
    texts = [*as_conditions(step.get("events")).values(), step.get("lost"), *(status for _, status in pairs)]
    treatment = step.get("treatment")
    texts += [treatment] * (step["step"] == PERSONS or treatment in table.columns)
    read = {name for text in texts for name in columns_read(table, text)}
    return {*read, *(step[option] for option in plain if option in step), *(time for time, _ in pairs)}


def outcome_columns(steps: Sequence[Options], rows: pl.DataFrame) -> list[str]:
    """The rows' further outcomes, and those of their columns that such an outcome was read from."""
    found = []
    for step in steps:
        if step["step"] == "add_outcome":
            own = [step.get("at"), *columns_read(rows, step.get("where"))] * (step["table"] == FIRST)
            found += [step.get("name"), *own]
    return [name for name in rows.columns if name in found]


def treatment_of(step: Options, table: pl.DataFrame) -> tuple[str | None, Any]:
    """The column, and the value that means treated. A condition of any other kind stands for the column."""
    given = step.get("treatment")
    if isinstance(given, Unanswered):
        return given.column, None
    if given in table.columns:
        return given, 1 if is_flag(table[given]) else EACH_LEVEL
    return (given and _compared(table, given)) or (given, EACH_LEVEL)


def recoded(step: Options) -> str | None:
    """The column that the step's `treatment` compares with one value, if that is what it does."""
    return picked(given)[0] if isinstance(given := step.get("treatment"), str) else None


def with_treatment(step: Options, table: pl.DataFrame, column: str | None) -> dict[str, Any]:
    """1 means treated in a 0/1 column, and several treatments beside "none" stay apart."""
    if column is None or column not in table.columns:
        return changed(step, treatment=column)
    levels = [value for value in _values(table, column) if value is not None]
    has_several = column == "index_drug" or (len(levels) > 2 and untreated_level(levels) is not None)
    return changed(step, treatment=column if has_several or is_flag(table[column]) else Unanswered(column))


def with_treated_value(step: Options, table: pl.DataFrame, value: Any) -> dict[str, Any]:
    column, _ = treatment_of(step, table)
    assert column is not None
    if value is EACH_LEVEL or (value == 1 and is_flag(table[column])):
        return changed(step, treatment=column)
    return changed(step, treatment=Unanswered(column) if value is None else equals(column, value))


def status_of(step: Options, table: pl.DataFrame) -> Status | None:
    """None if the events are conditions that tick boxes cannot state."""
    others, compared, waiting = [], {}, None
    for text in as_conditions(step.get("events")).values():
        read = columns_read(table, text)
        if isinstance(text, Unanswered):
            waiting = text
        elif read and read[0] in table.columns and text in (read[0], named(read[0])):
            others.append(read[0])
        elif found := _compared(table, text):
            compared[text] = found
        else:
            return None
    if waiting or not compared:
        return Status(waiting and waiting.column, waiting.ticked if waiting else (), tuple(others))
    columns, events = zip(*compared.values(), strict=True)
    if len(set(columns)) > 1 or None in events:
        return None
    is_never_null = all(text.endswith(" IS NOT NULL") for text in compared)
    quiet = [v for v in _values(table, columns[0]) if v not in events and (v is not None or is_never_null)]
    return Status(columns[0], tuple(quiet), tuple(others))


def with_events(step: Options, table: pl.DataFrame, status: Status) -> dict[str, Any]:
    """An event that was there already keeps its name."""
    before = {t: n for n, t in as_conditions(step.get("events")).items() if isinstance(t, str)}
    names = {_compared(table, text): name for text, name in before.items()}
    events: dict[str, Any] = {}
    if column := status.column:
        values = _values(table, column)
        happened = [value for value in values if value not in (None, *status.no_event)]
        if not happened or (not status.no_event and values != [1]):
            events[column], happened = Unanswered(column, status.no_event), []
        for value in happened:
            name = column if len(happened) == 1 and not isinstance(value, str) else f"{column} {value}"
            if isinstance(value, str):
                name = value if value not in (*table.columns, "lost", "treated", "time", "") else name
                name = names.get((column, value), name)
            if name.lower() in ("died", "dead") and "death" not in (*table.columns, *events, *happened):
                name = "death"
            events[name.replace(".", " ")] = equals(column, value, never_null=None in status.no_event)
    for name in status.others:
        if name != column:
            events[before.get(named(name), name.replace(".", " "))] = named(name)
    return changed(step, events=events)


def with_status(step: Options, table: pl.DataFrame, column: str | None) -> dict[str, Any]:
    """0 and words such as "alive" mean no event. Codes without a 0, such as 1 and 2, are not guessed."""
    old, lost = status_of(step, table) or Status(), step.get("lost")
    quiet = [v for v in _values(table, column) if v is not None and re.fullmatch(_NO_EVENT, words(str(v)))]
    if old.column in columns_read(table, lost):
        lost = None
    if column and lost is None and step["step"] != AS_GIVEN:
        lost = next((equals(column, value) for value in quiet if says(value, LOST)), None)
    return with_events(changed(step, lost=lost), table, Status(column, tuple(quiet), old.others))


def as_pair(given: str | Sequence[Any]) -> tuple[str, Any]:
    """An entry of `event_times` as its column of times, and its status or None."""
    return (given, None) if isinstance(given, str) else (given[0], given[-1])


def timed_events(step: Options) -> dict[str, tuple[str, Any]]:
    """For each column of `event_times`, the event's name and its status or None."""
    pairs = {name: as_pair(each) for name, each in step.get("event_times", {}).items()}
    return {time: (name, status) for name, (time, status) in pairs.items()}


def with_timed_event(step: Options, table: pl.DataFrame, time: str, status: Any = None) -> dict[str, Any]:
    """Add the event whose time is in a column, or give it another status.

    A column that becomes a status no longer makes an event at the end of follow-up, and a time that may be
    one of censoring is no longer that end.
    """
    name, read = event_name(time, table), columns_read(table, status)
    if read and words(read[0]) not in ("status", "stat", "event"):
        name = re.sub(r"(?i)[ ._](status|event|ind)$", "", read[0]).replace(".", " ")
    events = {
        n: t for n, t in as_conditions(step.get("events")).items() if not {*read} & {*columns_read(table, t)}
    }
    old, timed = timed_events(step).get(time, ("",))[0], dict(step.get("event_times", {}))
    if name in {*timed, *events} - {old}:
        name = f"{name} {time}".replace(".", " ")
    entries = {(name if each == old else each): given for each, given in timed.items()}
    entries[name] = time if status is None else [time, status]
    end = None if status is not None and step.get("end") == time and not events else step.get("end")
    return changed(step, events=events, event_times=entries, end=end)


def without_timed_event(step: Options, time: str) -> dict[str, Any]:
    timed = {name: each for name, each in step.get("event_times", {}).items() if as_pair(each)[0] != time}
    return changed(step, event_times=timed)


def event_name(time: str, table: pl.DataFrame) -> str:
    """`stroke` for `stroke_date` or `Date of stroke`, if no column has that name."""
    name = re.sub(r"(?i)^(date|time)[ ._](of[ ._]|to[ ._])?|[ ._](date|time|day|dt)$", "", time)
    name = "death" if name.lower() in ("died", "dead", "dod") else name
    return (name if name and name not in (*table.columns, "lost", "treated") else time).replace(".", " ")


def questions(step: Options, table: pl.DataFrame, later: set[str]) -> Iterator[InputError]:
    """What has yet to be said, each with its option as the key. Other steps may fill the roles of `later`."""
    kind, table = step["step"], as_asked(step, table)
    pairs = [status for _, status in timed_events(step).values() if status]
    is_closed = pairs or "study_end" in step
    or_close = ", or say when the study closes" * ("event_times" in step and "events" not in step)
    asked = {
        "id": ("Choose the column that says whose row it is.", True),
        "time": ("Choose the column that numbers the intervals.", kind == AS_GIVEN),
        "start": ("Choose the column that holds each row's start.", kind == SPELLS),
        "stop": ("Choose the column that holds each row's stop.", kind == SPELLS),
        "varying": ("Tick the variables that have a column for each visit.", kind == WIDE),
        "end": (
            f"Choose the column that holds the end of follow-up{or_close}.",
            kind == PERSONS and (not is_closed or "events" in step),
        ),
        "events": ("Choose the column that says whether an event happened.", "event_times" not in step),
        "treatment": (WHO_IS_TREATED, "treatment_start" not in step),
    }
    for option, (question, is_needed) in asked.items():
        if is_needed and option not in later and step.get(option) in (None, []):
            yield InputError(question, option)

    def holding(open: Unanswered) -> str:
        values = ["(empty)" if value is None else value for value in _values(table, open.column)]
        return f"'{open.column}' holds {quoted(values, 8)}."

    for each in as_conditions(step.get("events")).values():
        if isinstance(each, Unanswered):
            wanted = "Leave those that mean an event unticked." if each.ticked else ""
            yield InputError(f"{holding(each)} {wanted or 'Tick those that mean no event.'}", "no_event")
    for each in pairs:
        if isinstance(each, Unanswered):
            yield InputError(f"{holding(each)} Choose the value that means the event.", "event_times")
    if isinstance(treatment := step.get("treatment"), Unanswered):
        yield InputError(f"{holding(treatment)} Choose the value that means treated.", "treated_value")
