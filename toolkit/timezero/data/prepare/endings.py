"""When and how follow-up ends, from one row per person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from timezero.base.errors import InputError, people
from timezero.data.prepare.clock import Clock, Span
from timezero.data.prepare.cutting import ending
from timezero.data.prepare.grid import Moment
from timezero.data.prepare.inputs import refuse
from timezero.data.reading.notices import notify
from timezero.engine.cohort.frames import holds

EventTimes = Mapping[str, str | Sequence[str]]
"""Each event's column of times, or its columns (time, status)."""


@dataclass(frozen=True)
class Endings:
    """What the analyst has said about the end of follow-up."""

    end: str | None
    at_end: dict[str, str]
    """The condition of each event that happens at `end`."""
    timed: dict[str, tuple[str, str | None]]
    """The column of each other event's time, and its status if it has one."""
    lost: str | None
    study_end: Moment | None
    lost_at: str | None

    @classmethod
    def of(
        cls,
        end: str | None,
        at_end: dict[str, str],
        given: EventTimes,
        lost: str | None,
        study_end: Moment | None,
        lost_at: str | None,
    ) -> "Endings":
        timed: dict[str, tuple[str, str | None]] = {}
        for name, columns in given.items():
            match columns:
                case str():
                    timed[name] = columns, None
                case [str(time), str(status)]:
                    timed[name] = time, status
                case _:
                    raise InputError(
                        f"In `event_times`, give '{name}' a column of times, or a pair (time, status)."
                    )
        paired = any(status for _, status in timed.values())
        if end is None and (at_end or (not paired and (lost or study_end is None))):
            raise InputError("Name the column that holds the end of follow-up with `end`.")
        return cls(end, at_end, timed, lost, study_end, lost_at)

    @property
    def names(self) -> list[str]:
        return [*self.at_end, *self.timed]

    @property
    def times(self) -> list[str]:
        return list(filter(None, [self.end, *(time for time, _ in self.timed.values()), self.lost_at]))

    @property
    def conditions(self) -> list[str | None]:
        return [*self.at_end.values(), *(status for _, status in self.timed.values()), self.lost]

    def find(
        self, table: pl.DataFrame, ids: pl.Series, clock: Clock, origin: pl.Series, span: Span
    ) -> pl.DataFrame:
        """For each person: `id`, `origin`, `entry`, `end`, `study_end`, `lost` and the `event`'s number."""
        entry = clock.snap(clock.read(clock.reference), origin, span)
        refuse(ids, entry.is_null(), f"'{entry.name}' is empty", "Fill it in, or remove them.")
        times = {}
        for column in self.times:
            times[column] = clock.snap(clock.read(table[column], days_since_reference=True), origin, span)
            remedy = "Correct the times, or remove those who were no longer at risk when they entered."
            refuse(ids, times[column] < entry, f"'{column}' comes before entry", remedy)
        closes = clock.snap(clock.given(table, self.study_end, "study_end"), origin, span)
        stated = times[self.end] if self.end else entry.clear(len(entry))
        own, censorings = self._own_times(table, ids, times)
        watched = pl.select(pl.min_horizontal(stated, *censorings)).to_series()
        left = (holds(table, self.lost) if self.lost else watched < closes).fill_null(False)
        at_end = ending(table, ids, {name: holds(table, text) for name, text in self.at_end.items()}, left)
        empty = f"'{self.times[0] if self.times else None}' is empty"
        needs_end = (stated.is_null() & at_end.is_not_null()) | (watched.is_null() & left & bool(self.end))
        refuse(ids, needs_end, empty, "Fill it in.")
        candidates: list[pl.Expr] = [
            *(pl.when(at_end == i).then(stated) for i in range(len(self.at_end))),
            *own,
        ]
        earliest = pl.min_horizontal(watched, *candidates)
        last = pl.select(earliest.fill_null(pl.max_horizontal(closes, entry))).to_series()
        nothing = pl.select(earliest.is_null() & closes.is_null()).to_series()
        refuse(ids, nothing, empty, "Fill it in, or give `study_end` if they were followed to it.")
        if self.lost_at:
            gone = times[self.lost_at]
            is_lost = (gone <= last).fill_null(False) & (gone < closes).fill_null(True)
            last, left = gone.zip_with(is_lost, last), left | is_lost
        first = [pl.when(time == last).then(pl.lit(i, pl.Int32)) for i, time in enumerate(candidates)]
        ends = pl.DataFrame(dict(id=ids, origin=origin, entry=entry, end=last, study_end=closes, lost=left))
        ends = ends.with_columns(event=pl.coalesce(*first, pl.lit(None, pl.Int32)))
        if candidates:
            tied = pl.select(pl.sum_horizontal(number.is_not_null() for number in first) > 1).to_series()
            self._report_censoring_times(times, stated if self.end else closes, tied)
            self._report_uncounted(ids, tied, pl.select(pl.min_horizontal(candidates) > last).to_series())
        return ends

    def _own_times(
        self, table: pl.DataFrame, ids: pl.Series, times: dict[str, pl.Series]
    ) -> tuple[list[pl.Expr], list[pl.Expr]]:
        """The time of each event that has its own, and the times at which pairs say that watching stopped."""
        events: list[pl.Expr] = []
        censorings: list[pl.Expr] = []
        for name, (column, status) in self.timed.items():
            if status is None:
                events.append(pl.lit(times[column]))
                continue
            happened = holds(table, status)
            remedy = (
                "Fill it in. If an empty value means no event, write the status as COALESCE(column, 0) = 1."
            )
            refuse(ids, happened.is_null(), f"Whether the event '{name}' happened is unknown", remedy)
            refuse(ids, happened & times[column].is_null(), f"'{column}' is empty", "Fill it in.")
            events.append(pl.when(happened).then(times[column]))
            censorings.append(pl.when(~happened).then(times[column]))
        return events, censorings

    def _report_censoring_times(self, times: dict[str, pl.Series], end: pl.Series, tied: pl.Series) -> None:
        """Warn of a column of event times that seems to hold the times of censoring too.

        Either nearly everyone has a time by their end, or it often falls on an end with no other event.
        """
        for name, (column, status) in self.timed.items():
            time = times[column]
            at_end = (time == end).fill_null(False)
            known = time.count() - int((time > end).sum())
            everyone = known >= 0.99 * len(time) and (len(time) >= 10 or at_end.any())
            alone = (at_end & ~tied).sum()
            if status is None and (
                everyone or (alone >= max(5, 0.2 * known) and (time < end).sum() >= 0.1 * known)
            ):
                notify(
                    "censoring_as_event",
                    f"'{column}' holds a time for {known:,} of {len(time):,} people, and each counts as "
                    f"the event '{name}'. If some are times of censoring, as in R's (time, status) pairs, "
                    "its risk is far too high. Give the status too: "
                    f"event_times={{{name!r}: ({column!r}, STATUS)}}.",
                )

    def _report_uncounted(self, ids: pl.Series, tied: pl.Series, late: pl.Series) -> None:
        if tied.any():
            notify(
                "tied_events",
                f"Two events share one time for {people(ids.filter(tied))}. The one listed first is counted: "
                "reorder the events to count the other.",
            )
        if late.any():
            limits = [f"'{self.end}'"] * bool(self.end)
            limits += [f"'{self.lost_at}'"] * bool(self.lost_at)
            limits += ["the time to which another event was watched for"] * any(
                s for _, s in self.timed.values()
            )
            notify(
                "events_after_end",
                f"The events of {people(ids.filter(late))} come after {' or '.join(limits)}, and are "
                "not counted.",
            )
