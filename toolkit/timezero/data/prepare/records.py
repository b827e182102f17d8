"""Matching a table of dated records to the rows of a person-period table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from timezero.base.errors import InputError, people
from timezero.base.memory import row_bytes
from timezero.base.names import BOOKKEEPING
from timezero.data.prepare.clock import Clock, as_numbers, snapped
from timezero.data.prepare.coarseness import report_values_after_switch
from timezero.data.prepare.grid import END, START
from timezero.data.prepare.inputs import check_new_names, check_size, refuse
from timezero.data.prepare.timing import (
    FOLLOWS,
    SWITCH_OFFSET,
    VALUE_OFFSET,
    latest,
    treatments,
    with_endings,
)
from timezero.data.reading.notices import notify
from timezero.engine.cohort.frames import as_table, check_ids, holds


@dataclass(frozen=True)
class Rows:
    """A person-period table in order of person and time."""

    table: pl.DataFrame
    id: str
    clock: Clock
    times: pl.DataFrame
    """For each row: `person` (counted from 0), `from`, `to`, and how it ends."""

    @classmethod
    def of(cls, data: Any, id: str, *columns: str) -> "Rows":
        table = as_table(data, [id, *columns])
        if START not in table.columns or END not in table.columns:
            raise InputError(
                f"The rows need the columns '{START}' and '{END}', to be matched with dated records. Build "
                "them with from_persons or from_start_stop, or add the two columns."
            )
        check_ids(table, id)
        check_size(
            table.height, 110 + row_bytes(table.dtypes), "Use longer intervals, or keep fewer columns."
        )
        table = table.sort(id, START)
        clock = Clock.of(table[START])
        times = pl.DataFrame(
            {"person": table[id].rle_id(), "from": as_numbers(table[START]), "to": clock.read(table[END])}
        )
        unknown = times["from"].is_null() | times["to"].is_null()
        refuse(table[id], unknown, f"'{START}' or '{END}' is empty", "Fill it in.")
        return cls(table, id, clock, with_endings(times, table))

    def beside(self, records: pl.DataFrame, *columns: object) -> "Rows":
        """The same rows, with a clock that can read these columns of the records."""
        return replace(
            self, clock=self.clock.beside(records[name] for name in columns if isinstance(name, str))
        )

    @property
    def ids(self) -> pl.Series:
        """Each person's id."""
        return self.table[self.id].unique(maintain_order=True)

    def check_new(self, names: list[str], remedy: str) -> None:
        check_new_names(names, self.table.columns, remedy)

    def place(self, records: pl.DataFrame, at: str, what: str) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The records of the people in the rows, and beside them each one's `person` and time `at`."""
        person = whose(self.ids, records, what, "rows")
        if len(strangers := records[self.id].filter(person.is_null())):
            notify(
                "records_without_rows",
                f"The {what} of {people(strangers)} were not used: they have no rows.",
            )
        records, person = records.filter(person.is_not_null()), person.drop_nulls()
        times = self.clock.read(records[at])
        refuse(records[self.id], times.is_null(), f"'{at}' is empty", f"Fill it in, or remove those {what}.")
        return records, pl.DataFrame({"person": person, "at": self.snap(person, times)})

    def snap(self, person: pl.Series, times: pl.Series) -> pl.Series:
        """The times, with those that miss a row's start by the rounding of single precision put on it."""
        if not self.clock.single:
            return times
        given = pl.DataFrame({"person": person, "time": times}).with_row_index().sort("person", "time")
        starts = self.times.select("person", at="from", entry=pl.when(~FOLLOWS).then("from").forward_fill())
        for forward in (False, True):
            near = latest(given, starts, "time", forward=forward)
            given = near.select(
                "index", "person", time=snapped(pl.col("time"), pl.col("at"), pl.col("entry"))
            )
        return given.sort("index")["time"]

    def with_treatment(self, treatment: pl.Series, offsets: pl.Series, *before: pl.Series) -> pl.DataFrame:
        """The table with a new treatment, checked against the values that the rows hold already."""
        table = self.table
        if VALUE_OFFSET in table.columns:
            ages = dict.fromkeys(self._measured(), table[VALUE_OFFSET])
            report_values_after_switch(self.times, [treatment], offsets, table, ages)
        if SWITCH_OFFSET in table.columns:
            offsets = offsets.zip_with(offsets > table[SWITCH_OFFSET], table[SWITCH_OFFSET].cast(pl.Float64))
        return table.with_columns(*before, treatment, offsets)

    def _measured(self) -> list[str]:
        """The columns that may hold measurements: all but the limits, endings, treatments and ages."""
        table, goes_on = self.table, self.times.select(FOLLOWS.shift(-1, fill_value=False)).to_series()
        others = {self.id, START, *BOOKKEEPING, "cumulative_dose", *(one.name for one in treatments(table))}
        others |= {f"{name}_age" for name in table.columns}
        return [
            one.name
            for one in table
            if one.name not in others and not one.dtype.is_nested() and one.filter(goes_on).n_unique() > 1
        ]


def meeting(records: Any, columns: Sequence[object], where: str | None) -> pl.DataFrame:
    """The records that meet a condition, in a table that has these columns."""
    table = as_table(records, columns, [where])
    return table.filter(selected(table, where)) if where else table


def selected(records: pl.DataFrame, where: str) -> pl.Series:
    """Which records meet a condition. If none does, it is more likely a slip than a finding."""
    chosen = holds(records, where).fill_null(False)
    if not chosen.any():
        notify("no_record_meets", f"No record meets `{where}`. Check the codes' spelling, case and dots.")
    return chosen


def whose(ids: pl.Series, records: pl.DataFrame, what: str, where: str) -> pl.Series:
    """The position in `ids` of each record's person, or null."""
    if not records.is_empty():
        check_ids(records, ids.name)
    known, theirs = _comparable(ids, records[ids.name], what, where)
    lookup = known.to_frame("id").with_row_index("person")
    person = theirs.to_frame("id").join(lookup, on="id", how="left", maintain_order="left")["person"]
    if len(person) and person.is_null().all():
        raise InputError(
            f"No id of the {what} (such as '{theirs[0]}') occurs in the {where} (such as '{known[0]}'). "
            "Check that both tables use one kind of id, leading zeros included."
        )
    return person


def _comparable(ours: pl.Series, theirs: pl.Series, what: str, where: str) -> tuple[pl.Series, pl.Series]:
    """Two columns of ids in one type. Ids that differ in their leading zeros alone are refused."""
    if ours.dtype == theirs.dtype and ours.dtype != pl.String:
        return ours, theirs
    ours, theirs = _as_text(ours), _as_text(theirs)
    unmatched = theirs.filter(~theirs.is_in(ours.implode()))
    unclaimed = ours.filter(~ours.is_in(theirs.implode()))
    near = unmatched.str.strip_chars_start("0").is_in(unclaimed.str.strip_chars_start("0").implode())
    if near.any():
        raise InputError(
            f"In the {what}, {people(unmatched.filter(near))} would match the {where} but for leading zeros. "
            "Write the ids alike in both tables."
        )
    return ours, theirs


def _as_text(ids: pl.Series) -> pl.Series:
    whole = ids.dtype.is_float() and (ids == ids.round()).all()
    return (ids.cast(pl.Int128) if whole else ids).cast(pl.String)
