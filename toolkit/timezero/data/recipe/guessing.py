"""The step that lays out a table's intervals, guessed from its names and values.

What cannot be told is left for the analyst.
"""

import re
from typing import Any

import polars as pl

from timezero.base.errors import InputError
from timezero.base.names import looks_like, words
from timezero.data.prepare.clock import as_numbers, is_dated
from timezero.data.prepare.wide import numbered_series
from timezero.data.recipe import roles
from timezero.data.recipe.columns import Unclaimed, is_flag, is_moment, is_time, says, values_of
from timezero.data.recipe.roles import AS_GIVEN, LOST, PERSONS, SPELLS, WIDE, Options, changed
from timezero.protocol.criteria import named

BEGINS, ENDS = r"t?start|started|begin|init|initiation", r"t?stop|stopped|end|ended|discontinuation"
BIRTH = r"birth|born|dob|birthdate|birthday"
_TREATMENT = r"treatment|treated|treat|trt|tx|rx|therapy|drug|exposure|exposed|transplant|surgery|arm"
_EVENT = r"event|outcome|death|died|dead|dod|relapse|failure|failed|recur(rence)?|progress(ion|ed)"
_ENTRY = (
    rf"entry|entered|index|enrol+(ment|ed)?|inclusion|baseline|randomi[sz](ed|ation)|referr(ed|al)|{BEGINS}"
)
_EXIT = rf"exit|last|left|until|{ENDS}"
_UNITS = r"days?|weeks?|months?|years?"
_DURATION = r"futime|fu|follow ?up|survival|surv|survtime|duration|d?time|days|weeks|months|years"
_OF_TIME, _OF_STATUS = rf"time to|times?|date|dt|{_UNITS}", r"status|stat|event|ind|flag"
_FEWEST_INTERVALS, _MOST_INTERVALS, _MOST_ROWS = 15, 240, 2_000_000
"""What a guessed length should make of the longest follow-up, and of everyone's."""


def _is_whole(column: pl.Series) -> bool:
    return column.dtype.is_integer() or (column.dtype.is_float() and (column == column.round()).all())


def _treatment(columns: Unclaimed) -> str | None:
    """Of several names as likely as each other, such as `surgery` and `transplant`, none is taken."""
    for pattern in ("^index drug$", "treatment|treated|treat|trt|exposure|exposed|arm", _TREATMENT, "^a$"):
        if found := columns.take(values_of, pattern):
            rival = columns.take(values_of, pattern)
            is_tied = rival is not None and len(words(rival).split()) == len(words(found).split())
            return None if is_tied else found
    return None


def guess_id(table: pl.DataFrame) -> str | None:
    return Unclaimed(table).take(
        lambda column: looks_like(column.name, "id") and not column.dtype.is_nested()
    )


def visit_stems(table: pl.DataFrame) -> list[str]:
    """The variables that have a numbered column for each of several visits."""
    return [stem for stem, columns in numbered_series(table.columns).items() if len(columns) > 1]


def _layout(table: pl.DataFrame, id: str | None, time: str | None) -> str:
    if id is None or table[id].n_unique() >= 0.9 * table.height:
        is_wide = any(says(stem, f"{_EVENT}|status|^y$") for stem in visit_stems(table))
        return WIDE if is_wide and len(visit_stems(table)) > 1 and not time_status_pairs(table) else PERSONS
    never = f"{_TREATMENT}|{_EVENT}|{BIRTH}|age"
    spans = all(Unclaimed(table).take(is_moment, end, never=never) for end in (BEGINS, ENDS))
    is_numbered = time is not None and table.select(id, time).n_unique() > 0.9 * table.height
    return SPELLS if spans and not is_numbered else AS_GIVEN


def guess_layout(table: pl.DataFrame, kind: str | None = None) -> dict[str, Any]:
    """The step of this kind, or of the kind that the table seems to need."""
    id = guess_id(table)
    time = Unclaimed(table).take(lambda column: looks_like(column.name, "time") and _is_whole(column))
    kind = kind or _layout(table, id, time)
    step = changed({"step": kind}, id=id, time=time if kind == AS_GIVEN else None)
    if kind == WIDE:
        step["varying"] = visit_stems(table)
    asked = roles.as_asked(step, table)
    columns = Unclaimed(asked.drop(id) if id in asked.columns else asked)
    if kind == PERSONS and len(pairs := time_status_pairs(table)) > 1:
        for own in sorted(pairs, key=lambda own: says(f"{own} {pairs[own]}", "death|died|dead|os")):
            step = with_timed_event(step, table, own)
        columns.free = [name for name in columns.free if name not in (*pairs, *pairs.values())]
    if kind in (PERSONS, SPELLS):
        step = _with_times(step, columns)
    if "treatment_start" not in step:
        step = roles.with_treatment(step, asked, _treatment(columns))
    if flag := columns.take(is_flag, LOST):
        step["lost"] = named(flag)
    if "event_times" not in step:
        status = columns.take(values_of, f"{_EVENT}|status|cause") or columns.take(is_flag, "^y$")
        step = roles.with_status(step, asked, status or columns.take(values_of, "reason"))
    if kind == PERSONS and "events" not in step:
        for date in event_dates(table[columns.free]):
            step = roles.with_timed_event(step, table, date)
    return changed(step, interval=guess_interval(step, table))


def _with_times(step: Options, columns: Unclaimed) -> dict[str, Any]:
    never = f"{_TREATMENT}|{_EVENT}|{BIRTH}|{LOST}|age"
    start = columns.take(is_time, _ENTRY, never=never) if step["step"] == SPELLS else None
    start = start or columns.take(is_dated, "index") or columns.take(is_dated, _ENTRY, never=never)
    start = start or columns.take(is_time, f"entry|{BEGINS}", never=never)
    end = columns.take(is_moment, _EXIT, never=never)
    if "event_times" not in step:
        end = end or columns.take(is_moment, _DURATION, never=never)
    step = changed(step, **dict(zip(roles.entry_and_end(step), (start, end), strict=True)))
    if step["step"] == SPELLS:
        return step
    stop = columns.take(is_moment, _TREATMENT, ENDS)
    begin = columns.take(is_moment, _TREATMENT, f"{BEGINS}|date|time|day|week|month")
    begin = begin or columns.take(is_dated, _TREATMENT)
    lost_at = columns.take(is_dated, LOST)
    return changed(step, treatment_start=begin, treatment_stop=stop if begin else None, lost_at=lost_at)


def event_dates(table: pl.DataFrame) -> list[str]:
    """The columns that look like the date of an event."""
    return [column.name for column in table if is_dated(column) and says(column.name, _EVENT)]


def _stem(name: str, markers: str) -> str | None:
    """`os` for `os_time` or `ostime`; None for a name with no such marker."""
    stem, found = re.subn(rf"\b({markers})\b|({markers})$", "", words(name))
    return stem.replace(" ", "") if found else None


def seems_time(column: pl.Series) -> bool:
    """Whether a column holds dates or durations, or is named like a time or an event."""
    return column.dtype.is_temporal() or _stem(column.name, _OF_TIME) is not None or says(column.name, _EVENT)


def time_status_pairs(table: pl.DataFrame) -> dict[str, str]:
    """Each column of times that nearly everyone has, with the column that says if it is an event's.

    The two share a stem (`os_time`, `os_status`) or its beginning (`rtime`, `recur`), or are neighbours of
    which the status is named like one.
    """
    never = f"{_TREATMENT}|{_ENTRY}|{BIRTH}|{LOST}|age|sex|gender"
    columns = [column for column in table if not says(column.name, never)]
    times = [c.name for c in columns if _stem(c.name, _OF_TIME) is not None and is_moment(c)]
    times = [name for name in times if table[name].count() > 0.9 * table.height]
    free = [c.name for c in columns if len({*values_of(c)} - {None}) == 2 and c.name not in times]

    def closeness(time: str, status: str) -> int:
        stem, theirs = _stem(time, _OF_TIME) or "", _stem(status, _OF_STATUS)
        own = words(status).replace(" ", "") if theirs is None else theirs
        is_named = theirs is not None or says(status, _EVENT)
        is_beside = abs(table.columns.index(time) - table.columns.index(status)) == 1
        is_begun = bool(stem) and own.startswith(stem)
        return 4 * (stem == own) + 2 * (is_begun and (is_named or is_beside)) + (is_named and is_beside)

    pairs: dict[str, str] = {}
    for time, status in sorted(((t, s) for t in times for s in free), key=lambda pair: -closeness(*pair)):
        if closeness(time, status) and time not in pairs and status not in pairs.values():
            pairs[time] = status
    return {time: pairs[time] for time in times if time in pairs}


def with_timed_event(step: Options, table: pl.DataFrame, time: str) -> dict[str, Any]:
    """Add the event of a column of times, with the status that seems to belong to it."""
    column = time_status_pairs(table).get(time)
    status = column and (named(column) if is_flag(table[column]) else roles.Unanswered(column))
    return roles.with_timed_event(step, table, time, status)


def guess_interval(step: Options, table: pl.DataFrame) -> float | str | None:
    """A round length that divides follow-up finely enough for a curve, and coarsely enough to be quick."""
    if step["step"] not in (PERSONS, SPELLS):
        return None
    start, end = (step.get(option) for option in roles.entry_and_end(step))
    start, end = (name if name in table.columns else None for name in (start, end))
    end = end or next((name for name in roles.timed_events(step) if name in table.columns), None)
    longest = _longest(table, start, end, step.get("id") if step["step"] == SPELLS else None)
    most = min(_MOST_INTERVALS, max(_MOST_INTERVALS / 2, _MOST_ROWS / max(table.height, 1)))
    if (end and table[end].dtype == pl.Duration) or (start and is_dated(table[start])):
        days = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3}
        return next((name for name in days if longest / days[name] <= most), "year")
    fine = (length for length in (1, 0.25, 0.05, 0.01) if longest / length >= _FEWEST_INTERVALS)
    coarse = (length for length in (1, 7, 30, 90) if longest / length <= most)
    is_fractional = end and not _is_whole(table[end]) and longest < _FEWEST_INTERVALS
    return next(fine, 0.01) if is_fractional else next(coarse, 365)


def _longest(table: pl.DataFrame, start: str | None, end: str | None, id: str | None) -> float:
    """The time within which nearly everyone's follow-up ends. With an `id`, people have several rows."""
    try:
        length = as_numbers(table[end]) if end else pl.Series([0.0])
        if start and end and is_dated(table[start]) == is_dated(table[end]):
            entry = as_numbers(table[start])
            if id in table.columns:
                starts = pl.DataFrame({"id": table[id], "start": entry})
                entry = starts.select(pl.min("start").over("id")).to_series()
            length = length - entry
    except InputError:  # Building the rows meets it again, and reports it.
        return 0.0
    return float(length.quantile(0.99) or 0)
