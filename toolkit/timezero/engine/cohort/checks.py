"""Building a `Cohort` from a frame, and finding everything that is wrong with the frame."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError, count, listing, people, quoted
from timezero.engine.cohort.conversion import labels_as_numbers
from timezero.engine.cohort.names import uses
from timezero.engine.cohort.table import UNKNOWN, Cohort, is_missing, is_text
from timezero.protocol import Protocol
from timezero.protocol.conditions import parse_condition
from timezero.protocol.sections import Columns


def build_cohort(
    frame: pl.DataFrame, columns: Columns, events: Mapping[str, str], unknown: str | None
) -> Cohort:
    """Build the cohort, or raise its first problem. `unknown` is the condition for an unknown cause."""
    cohort, problems = examine(frame, columns, events, unknown)
    if cohort is None or problems:
        raise problems[0]
    return cohort


def examine(
    frame: pl.DataFrame, columns: Columns, events: Mapping[str, str], unknown: str | None
) -> tuple[Cohort | None, list[InputError]]:
    """Return the cohort and all its problems. There is no cohort if the ids or times are unusable."""
    frame = frame.with_columns(labels_as_numbers(frame[columns.time]))
    if problems := list(_id_and_time_problems(frame, columns)):
        return None, problems
    cohort = _ordered(frame, columns)
    cohort.events = tuple(events)
    problems = [*_time_problems(cohort), *_read_loss_and_treatment(cohort), *_read_sampling(cohort)]
    return cohort, [*problems, *_read_events(cohort, events, unknown), *_rows_after_end(cohort)]


def check_foresight(cohort: Cohort, protocol: Protocol) -> None:
    """Refuse to select or adjust by a column that only records how follow-up ended, such as a status code.

    Such a column has one value on all uneventful rows, which tells it from a covariate that an event reads.
    """
    event_columns = {
        name for name, key in uses(protocol) if key.startswith(("events", "unknown_cause.event"))
    }
    for name, key in uses(protocol):
        if name not in event_columns or not key.startswith(("trial", "strategies", "weights", "estimate")):
            continue
        values = cohort.column(name)
        uneventful = values.filter((cohort.event == 0) & ~cohort.lost)
        if (
            uneventful.n_unique() == 1
            and values.filter(cohort.event != 0).ne_missing(uneventful.head(1)).any()
        ):
            raise InputError(
                f"{key}: '{name}' records how follow-up ended, which is not known at the start of the "
                "interval. Remove it.",
                key,
            )


def _id_and_time_problems(frame: pl.DataFrame, columns: Columns) -> Iterator[InputError]:
    """Yield the problems that keep the rows from being put in order."""
    if frame.is_empty():
        yield InputError("The data has no rows.")
        return
    ids, time = frame[columns.id], frame[columns.time]
    if ids.dtype.is_nested() or ids.dtype == pl.Object:
        yield InputError(f"'{columns.id}' holds {ids.dtype}. Ids must be numbers or text.", "columns.id")
        return
    if (no_id := is_missing(ids)).any():
        lines = listing((no_id.arg_true() + 1).to_list())
        yield InputError(
            f"'{columns.id}' is missing on {count(int(no_id.sum()), 'row')} (row {lines}). Give every row "
            "its person's id.",
            "columns.id",
        )
    remedy = "Number the intervals 0, 1, 2, ...; tz.prepare builds such a table from dates or durations."
    if not time.dtype.is_numeric():
        yield InputError(f"'{columns.time}' holds {time.dtype}, not whole numbers. {remedy}", "columns.time")
    elif (missing := is_missing(time)).any():
        named = ids.filter(missing)
        yield InputError(f"'{columns.time}' is missing for {people(named)}. {remedy}", "columns.time", named)
    elif not time.dtype.is_integer():
        numbers = time.cast(pl.Float64)
        if (not_whole := (numbers != numbers.floor()) | (numbers.abs() > 2**53)).any():
            yield InputError(
                f"'{columns.time}' is not a whole number for {people(ids.filter(not_whole))}. {remedy}",
                "columns.time",
                ids.filter(not_whole),
            )


def _ordered(frame: pl.DataFrame, columns: Columns) -> Cohort:
    """Start a cohort in order of person and time, sorting only if the frame is out of order."""
    ids, time = frame[columns.id], frame[columns.time].cast(pl.Int64, wrap_numerical=True)
    if isinstance(ids.dtype, pl.Categorical | pl.Enum):
        ids = ids.cast(pl.String)
    order = None
    first = ids.ne_missing(ids.shift(1)).to_numpy()
    if not (ids.is_sorted() and (first[1:] | (np.diff(time.to_numpy()) >= 0)).all()):
        order = pl.DataFrame({"id": ids, "time": time}).select(pl.arg_sort_by("id", "time")).to_series()
        ids, time = ids.gather(order), time.gather(order)
        first = ids.ne_missing(ids.shift(1)).to_numpy()
    return Cohort(frame, order, columns, np.append(np.flatnonzero(first), len(first)), time.to_numpy())


def _time_problems(cohort: Cohort) -> Iterator[InputError]:
    """Yield an error for times that repeat within a person, and one for times that skip an interval."""
    step, name = np.diff(cohort.time), cohort.columns.time
    step[cohort.bounds[1:-1] - 1] = 1
    if (step == 1).all():
        return
    if len(twice := np.flatnonzero(step == 0)):
        yield InputError(
            f"'{name}' repeats for {cohort.whom(twice)}, first at {cohort.time[twice[0]]}. Keep one row per "
            "person per interval.",
            "columns.time",
            cohort.ids(twice),
        )
    if len(skips := np.flatnonzero(step > 1)):
        yield InputError(
            f"'{name}' skips an interval for {cohort.whom(skips)}, first after {cohort.time[skips[0]]}. Add "
            "the missing rows, end follow-up at the gap, or number the intervals consecutively.",
            "columns.time",
            cohort.ids(skips),
        )


def _read_loss_and_treatment(cohort: Cohort) -> Iterator[InputError]:
    """Set `cohort.lost`, `cohort.treated` and its levels, and yield their problems."""
    columns = cohort.columns
    cohort.lost = np.zeros(cohort.rows, bool)
    if columns.lost is not None:
        lost, problem = _binary(cohort, columns.lost, "columns.lost")
        cohort.lost = lost == 1
        if problem:
            yield problem
        elif (missing := lost == UNKNOWN).any():
            yield InputError(
                f"'{columns.lost}' is missing for {cohort.whom(missing)}. Write 0 on the rows of people "
                "still followed.",
                "columns.lost",
                cohort.ids(missing),
            )
    try:
        _read_levels(cohort)
    except InputError as problem:
        cohort.treated = np.zeros(cohort.rows, np.int8)
        yield problem
    if (missing := (cohort.treated == UNKNOWN) & ~cohort.lost).any():
        yield InputError(
            f"'{columns.treatment}' is missing for {cohort.whom(missing)}. Treatment may be missing only on "
            "a row where the person is lost: fill it in, or end their follow-up there as lost.",
            "columns.treatment",
            cohort.ids(missing),
        )


def _read_levels(cohort: Cohort) -> None:
    """Number the levels of treatment: untreated is 0, and the others follow in their order."""
    name, untreated, key = cohort.columns.treatment, cohort.columns.untreated, "columns.treatment"
    values = cohort.recorded(name)
    if untreated == 0 and cohort.not_binary(values, key, "") is None:
        cohort.treated = values.cast(pl.Int8, strict=False).fill_null(UNKNOWN).to_numpy()
        return
    values = values.cast(pl.Int8) if values.dtype == pl.Boolean else values
    if is_text(values):
        values, untreated = (
            values if isinstance(values.dtype, pl.Enum) else values.cast(pl.String),
            str(untreated),
        )
    elif not values.dtype.is_numeric():
        raise InputError(f"{key}: '{name}' holds {values.dtype}. A treatment is a number or text.", key)
    elif isinstance(untreated, str):
        raise InputError(
            f"columns.untreated: '{name}' holds numbers, and '{untreated}' is text. Give the "
            "number that means no treatment.",
            "columns.untreated",
        )
    elif not values.dtype.is_integer():  # Through text, so that a narrow float's 0.1 is the protocol's 0.1.
        values = values.cast(pl.String).cast(pl.Float64).fill_nan(None)
    distinct = values.drop_nulls().unique().sort()
    seen = [level for level in distinct.head(limits.LEVELS) if level != "" or level == untreated]
    if len(seen) > limits.TREATMENT_LEVELS:
        raise InputError(
            f"{key}: '{name}' has {len(distinct):,} different values, such as {quoted(seen[:3])}, and a "
            f"treatment may have {limits.TREATMENT_LEVELS} levels. Group them in a new column.",
            key,
        )
    labels = [untreated, *(level for level in seen if level != untreated)]
    kind = pl.Enum([str(label) for label in labels]) if is_text(values) else None
    cohort.levels, cohort.lacks_untreated = pl.Series(labels, dtype=kind, strict=False), untreated not in seen
    values = values.cast(pl.String) if is_text(values) else values
    numbers = [labels.index(level) for level in seen]
    cohort.treated = values.replace_strict(seen, numbers, default=UNKNOWN, return_dtype=pl.Int8).to_numpy()


def _read_sampling(cohort: Cohort) -> Iterator[InputError]:
    """Set `cohort.sampling`, or yield the reason why the column cannot be a sampling weight."""
    name, key = cohort.columns.weight, "columns.weight"
    if name is None:
        return
    values = cohort.recorded(name)
    if not values.dtype.is_numeric():
        yield InputError(f"{key}: '{name}' holds {values.dtype}. A sampling weight is a number.", key)
        return
    weights = values.cast(pl.Float64).to_numpy()
    firsts = weights[cohort.bounds[:-1]]
    for wrong, what, remedy in (
        (np.isnan(weights), "is missing", "Fill it in on all their rows"),
        (
            (weights <= 0) | np.isinf(weights),
            "is zero, negative or infinite",
            "Correct it, or leave these people out",
        ),
        (weights != firsts[cohort.person], "changes over time", "Give each person one sampling weight"),
    ):
        if wrong.any():
            message = f"{key}: '{name}' {what} for {cohort.whom(wrong)}. {remedy}."
            yield InputError(message, key, cohort.ids(wrong))
            return
    cohort.sampling = firsts


def _binary(cohort: Cohort, name: str, key: str) -> tuple[np.ndarray, InputError | None]:
    """Read a column as 0, 1 or UNKNOWN. If it holds anything else, return zeros and the error."""
    values = cohort.recorded(name)
    remedy = "Recode it; for two labels, tz.read(..., yes={column: label}) does so."
    if problem := cohort.not_binary(values, key, remedy):
        return np.zeros(cohort.rows, np.int8), problem
    return values.cast(pl.Int8, strict=False).fill_null(UNKNOWN).to_numpy(), None


def _read_events(cohort: Cohort, events: Mapping[str, str], unknown: str | None) -> Iterator[InputError]:
    """Set `cohort.event`, and yield errors for events that are undecided, coincide or are on lost rows."""
    cohort.event = np.zeros(cohort.rows, np.int8)
    conditions = [(UNKNOWN, "unknown_cause.event", unknown)] if unknown else []
    conditions += [(code, f"events.{name}", events[name]) for code, name in enumerate(events, 1)]
    for code, key, text in conditions:
        try:
            values = cohort.evaluate(text, key)
        except InputError as problem:
            yield problem
            continue
        if values.has_nulls():
            undecided = values.is_null().to_numpy() & ~cohort.lost & (cohort.event != UNKNOWN)
            if undecided.any():
                name = parse_condition(text).columns[0] if parse_condition(text).columns else "cause"
                yield InputError(
                    f"{key}: `{text}` is undecided for {cohort.whom(undecided)}, on rows that are not lost. "
                    f"If a missing '{name}' means no event, write COALESCE({name}, 0) in its place.",
                    key,
                    cohort.ids(undecided),
                )
        rows = values.fill_null(False).arg_true().to_numpy()
        if len(both := rows[cohort.event[rows] != 0]):
            other = cohort.event[both[0]]
            yield InputError(
                f"{key} holds on the same row as "
                f"{'an event of unknown cause' if other == UNKNOWN else quoted([cohort.events[other - 1]])} "
                f"for {cohort.whom(both)}. Events must exclude each other: let one take precedence, as in "
                "`died AND NOT relapsed`.",
                key,
                cohort.ids(both),
            )
        if len(lost := rows[cohort.lost[rows]]):
            yield InputError(
                f"{key} holds on a row where '{cohort.columns.lost}' is 1 for {cohort.whom(lost)}. A lost "
                f"row has no outcome: set '{cohort.columns.lost}' to 0 if the event was seen.",
                key,
                cohort.ids(lost),
            )
        cohort.event[rows] = code


def _rows_after_end(cohort: Cohort) -> Iterator[InputError]:
    """Yield an error for rows after a person's event, and one for rows after their loss."""
    for ends, what, key in (
        (cohort.event != 0, f"an event ({quoted(cohort.events)})", "events"),
        (cohort.lost.copy(), f"'{cohort.columns.lost}' is 1", "columns.lost"),
    ):
        ends[cohort.bounds[1:] - 1] = False
        if ends.any():
            yield InputError(
                f"There are rows after {what} for {cohort.whom(ends)}. Follow-up ends there: remove the "
                "later rows (tz.prepare can cut them).",
                key,
                cohort.ids(ends),
            )
