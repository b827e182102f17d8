"""A cohort from a table of people and tables of dated records, such as dispensings and diagnoses."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from timezero.base.errors import InputError
from timezero.data.prepare.clock import Clock, Length, on_the_wall, snapped
from timezero.data.prepare.exclusions import leave_out
from timezero.data.prepare.grid import Moment
from timezero.data.prepare.inputs import check_new_names, refuse, without_nan
from timezero.data.prepare.records import selected, whose
from timezero.data.prepare.timing import FOLLOWS, in_time_order
from timezero.engine.cohort.frames import as_table, check_ids

_AT, _MOMENT = pl.col("at"), pl.col("moment")


def new_users(
    persons: Any,
    records: Any,
    *,
    id: str,
    at: str,
    drug: str,
    washout: Length,
    observed_from: Moment,
    where: str | None = None,
) -> pl.DataFrame:
    """The people who start a drug after a washout, with their `index_date` and `index_drug`.

    The index record is a person's first on or after `observed_from` + `washout` that has no other record in
    [its date − `washout`, its date). People without one, or with two drugs on that day, are left out, and
    a warning counts each kind.

    - `at`, `drug`: the columns of each record's date and drug.
    - `observed_from`: the column of `persons`, or the one date, from which their records are complete.
    - `where`: a condition on the records. Others neither start treatment nor break a washout.
    """
    linked = _Linked.of(persons, records, id, at, observed_from, "observed_from", where, drug)
    check_new_names(["index_date", "index_drug"], linked.persons.columns, "Rename the one that is there.")
    clock, ids = linked.clock, linked.persons[id]
    span = clock.span(washout, "washout", zero=True)
    ordered = in_time_order(linked.times)
    previous = pl.when(FOLLOWS).then(_AT.shift())
    clean = (previous < linked.beside(span.after(_AT, -1), previous)).fill_null(True)
    observed = linked.beside(span.after(_MOMENT), _AT) <= _AT
    starts = ordered.filter(~FOLLOWS | (_AT.diff() > 0)).filter(clean & observed).filter(~FOLLOWS)
    day = on_the_wall(_AT, clock.zone).floor() if clock.dated else _AT
    same_day = ordered.with_columns(day=day).join(
        starts.select("person", day=day), on=["person", "day"], how="semi"
    )
    drugs = without_nan(linked.records[drug]).gather(same_day["record"])
    refuse(ids.gather(same_day["person"]), drugs.is_null(), f"'{drug}' is empty at the start", "Fill it in.")
    mixed = same_day.select("person", drug=drugs).unique().filter(pl.col("person").is_duplicated())["person"]
    chosen = starts.filter(~pl.col("person").is_in(mixed.implode()))
    everyone = pl.int_range(len(ids), dtype=pl.UInt32, eager=True)
    has_record, has_start = (everyone.is_in(part["person"].unique().implode()) for part in (ordered, starts))
    if chosen.is_empty():
        raise InputError(
            f"Nobody is a new user: {has_record.sum():,} of {len(ids):,} people have a record, and "
            f"{has_start.sum():,} have one after the washout. Check `where`, `washout` and `observed_from`."
        )
    leave_out("no_record", "No record of the drugs", ids.filter(~has_record))
    leave_out("no_washout", "No record after a whole washout", ids.filter(has_record & ~has_start))
    leave_out("two_index_drugs", "Two drugs on the first day", ids.gather(mixed.unique().sort()))
    return linked.persons[chosen["person"]].with_columns(
        index_date=linked.records[at].gather(chosen["record"]),
        index_drug=linked.records[drug].gather(chosen["record"]),
    )


def add_history(
    persons: Any,
    records: Any,
    *,
    id: str,
    at: str,
    before: Moment,
    name: str,
    where: str | None = None,
    look_back: Length | None = None,
) -> pl.DataFrame:
    """Add the 0/1 column `name`: whether the person has a record in [`before` − `look_back`, `before`].

    `at` is the column of each record's date, `before` a column of `persons` or one date, and `where` a
    condition on the records. Without `look_back`, every earlier record counts.
    """
    linked = _Linked.of(persons, records, id, at, before, "before", where)
    check_new_names([name], linked.persons.columns, "Choose another `name`.")
    found = linked.times.filter(linked.beside(_MOMENT, _AT) >= _AT)
    if look_back is not None:
        span = linked.clock.span(look_back, "look_back", zero=True)
        found = found.filter(linked.beside(span.after(_MOMENT, -1), _AT) <= _AT)
    has_one = pl.int_range(pl.len(), dtype=pl.UInt32).is_in(found["person"].unique().implode())
    return linked.persons.with_columns(has_one.cast(pl.Int8).alias(name))


def add_first(
    persons: Any, records: Any, *, id: str, at: str, after: Moment, name: str, where: str | None = None
) -> pl.DataFrame:
    """Add `name`: the date of the person's first record later than `after`, or null if there is none.

    `at` is the column of each record's date, `after` a column of `persons` or one date, and `where` a
    condition on the records. The result tells of the future: give it to `from_persons` in `event_times`.
    """
    linked = _Linked.of(persons, records, id, at, after, "after", where)
    check_new_names([name], linked.persons.columns, "Choose another `name`.")
    later = linked.times.filter(linked.beside(_MOMENT, _AT) < _AT)
    first = in_time_order(later).filter(~FOLLOWS)
    record = first["record"].clear(linked.persons.height).scatter(first["person"], first["record"])
    return linked.persons.with_columns(linked.records[at].gather(record).alias(name))


@dataclass(frozen=True)
class _Linked:
    """Records beside their people. Those of people who are not in `persons` are passed over."""

    persons: pl.DataFrame
    records: pl.DataFrame
    clock: Clock
    times: pl.DataFrame
    """For each record that counts: its row (`record`), `person`, time `at`, and the person's `moment`."""

    @classmethod
    def of(
        cls,
        persons: Any,
        records: Any,
        id: str,
        at: str,
        moment: Moment,
        option: str,
        where: str | None,
        *more: str,
    ) -> "_Linked":
        persons, records = as_table(persons, [id, moment]), as_table(records, [id, at, *more], [where])
        check_ids(persons, id)
        ids = persons[id]
        refuse(
            ids, ids.is_duplicated(), f"There are several rows with one '{id}'", "Keep one row per person."
        )
        reference = persons[moment] if isinstance(moment, str) else pl.Series(option, [moment])
        clock = Clock.of(
            reference.new_from_index(0, len(ids)) if len(reference) == 1 else reference, records[at]
        )
        moments = clock.read(clock.reference)
        refuse(ids, moments.is_null(), f"'{reference.name}' is empty", "Fill it in, or remove them.")
        times = pl.DataFrame(
            {"person": whose(ids, records, "records", "persons"), "at": clock.read(records[at])}
        )
        wanted = times["person"].is_not_null() & (selected(records, where) if where else True)
        remedy = "Fill it in, or leave those records out with `where`."
        refuse(records[id], wanted & times["at"].is_null(), f"'{at}' is empty", remedy)
        times = times.with_row_index("record").filter(wanted)
        return cls(persons, records, clock, times.with_columns(moment=moments.gather(times["person"])))

    def beside(self, limit: pl.Expr, time: pl.Expr) -> pl.Expr:
        """The `limit` to compare a time with: the time itself, where single precision cannot part them."""
        return snapped(limit, time, _MOMENT) if self.clock.single else limit
