"""From spells of treatment to a column, with a warning when the intervals are too coarse for them.

A spell has a `person`, covers [`at`, `until`), and has a `level`: the number of its treatment, from 1.
"""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from timezero.base.errors import InputError, people, quoted
from timezero.data.prepare.clock import tidy
from timezero.data.prepare.coarseness import report_coarse_censoring, report_events_after_switch
from timezero.data.prepare.inputs import MOST_TREATMENTS, check_choice, without_nan
from timezero.data.prepare.timing import FOLLOWS, SWITCH_OFFSET, in_time_order, latest, running_max
from timezero.data.reading.notices import notify
from timezero.engine.cohort.frames import holds
from timezero.engine.cohort.table import is_text

Treated = Literal["at start", "any time"]
NO_DRUG = "none"
_TOLERATED = 0.05

RUN = (~FOLLOWS | (pl.col("level") != pl.col("level").shift())).cum_sum()
"""Numbers each person's unbroken runs of spells of one treatment."""
_NEXT = pl.when(FOLLOWS.shift(-1)).then(pl.col("at").shift(-1))


@dataclass(frozen=True)
class Drugs:
    """A treatment as numbers, and what each number is called."""

    levels: pl.Series
    """For each record: 0 for untreated, a number from 1, or null if it is unknown."""
    labels: pl.Series
    """For each number. The first is null if no level is known to mean untreated."""

    @classmethod
    def binary(cls, treated: pl.Series) -> "Drugs":
        return cls(treated.cast(pl.Int8), pl.Series([0, 1], dtype=pl.Int8))

    @classmethod
    def of(cls, table: pl.DataFrame, treatment: str) -> "Drugs":
        """From a condition, a 0/1 column, or a column of levels of which 0 or "none" is untreated."""
        if not has_levels(table, treatment):
            return cls.binary(holds(table, treatment))
        column = without_nan(table[treatment])
        return cls.named(
            column, column == 0 if column.dtype.is_numeric() else column.cast(pl.String) == NO_DRUG
        )

    @classmethod
    def dispensed(cls, column: pl.Series) -> "Drugs":
        """From the drug of each spell, as text. Outside the spells the treatment is "none"."""
        column = without_nan(column)
        whole = column.dtype.is_float() and (column % 1 == 0).all()
        text = (column.cast(pl.Int64) if whole else column).cast(pl.String)
        return cls.named(text, text == NO_DRUG, NO_DRUG)

    @classmethod
    def named(cls, column: pl.Series, untreated: pl.Series, otherwise: str | None = None) -> "Drugs":
        drugs = column.filter(~untreated).unique().sort()
        none = (
            column.filter(untreated).head(1)
            if untreated.any()
            else pl.Series([otherwise], dtype=column.dtype)
        )
        if len(drugs) + none.count() > MOST_TREATMENTS:
            raise InputError(
                f"'{column.name}' holds {len(drugs):,} treatments ({quoted(drugs.head(6), 6)} among them), "
                f"and a treatment may have {MOST_TREATMENTS} levels, the untreated included. Group them into "
                "classes, or keep the records of those to be compared."
            )
        numbers = [pl.when(column == drugs[i : i + 1]).then(i + 1) for i in range(len(drugs))]
        levels = pl.select(pl.coalesce(pl.when(untreated).then(0), *numbers).cast(pl.Int8)).to_series()
        return cls(levels, pl.concat([none.alias(column.name), drugs]))


def has_levels(table: pl.DataFrame, treatment: str) -> bool:
    """Whether `treatment` names a column that holds more than yes and no."""
    if treatment not in table.columns or not table[treatment].count():
        return False
    column = without_nan(table[treatment])
    if column.dtype.is_numeric():
        return not ((column == 0) | (column == 1)).all()
    return is_text(column)


def treatment_columns(
    rows: pl.DataFrame, spells: pl.DataFrame, labels: pl.Series, ids: pl.Series, treated: Treated, name: str
) -> list[pl.Series]:
    """The column `name`, and how long before each row's start its treatment changed.

    "at start" asks which spell covers the interval's first instant. "any time" also counts the first that
    begins within it, unless that is after its event.
    """
    check_choice("treated", treated, ["at start", "any time"])
    spells = in_time_order(spells.select("person", "at", "until", "level"))
    reach = running_max(spells.select(RUN).to_series(), spells["until"])
    spells = spells.with_columns(until=pl.min_horizontal(reach, _NEXT))
    times = rows.select("person", "from", "to", "ended")
    covering = pl.when(pl.col("until") > pl.col("from")).then("level").otherwise(0)
    at_start = latest(times, spells).select(covering).to_series()
    in_time = (pl.col("at") < pl.col("to")) & (pl.col("at") <= pl.col("ended")).fill_null(True)
    marked = latest(times, spells, forward=True).with_columns(
        begins=pl.when(in_time & (at_start == 0)).then("at")
    )
    levels = at_start
    if treated == "any time":
        levels = marked["level"].zip_with(marked["begins"].is_not_null(), at_start)
    if marked["begins"].count():
        report = _report_delay if treated == "at start" else _report_immortal_time
        report(marked.with_columns(treated=levels > 0), ids)
    switches = _switches(spells)
    column = labels.gather(levels).alias(name)
    return [column, checked_timing(rows, switches, levels, column, ids)]


def _switches(spells: pl.DataFrame) -> pl.DataFrame:
    """The `person`, time `at` and new `level` of each change, from spells that do not overlap."""
    lasting, level = spells.filter(pl.col("until") > pl.col("at")), pl.col("level")
    lapses = (pl.col("until") < _NEXT).fill_null(True)
    starts = lasting.filter(lapses.shift(fill_value=True) | (level != level.shift())).drop("until")
    stops = lasting.filter(lapses, pl.col("until").is_finite()).select("person", at="until", level=level * 0)
    return in_time_order(pl.concat([starts, stops]))


def checked_timing(
    rows: pl.DataFrame, switches: pl.DataFrame, levels: pl.Series, column: pl.Series, ids: pl.Series
) -> pl.Series:
    """Check a treatment that changes at the `switches`, and give each row's offset from its change."""
    report_events_after_switch(rows, switches, levels, ids, column.name)
    report_coarse_censoring(rows, column)
    found = latest(rows.select("person", "from", shown=levels), switches)
    is_first = FOLLOWS & (pl.col("shown") != pl.col("shown").shift()) & (pl.col("shown") == pl.col("level"))
    offset = pl.when(is_first).then(tidy(pl.col("from") - pl.col("at"))).otherwise(0.0)
    return found.select(offset.alias(SWITCH_OFFSET)).to_series()


def before_entry(rows: pl.DataFrame, spells: pl.DataFrame, ids: pl.Series, name: str) -> pl.Series:
    """`NAME_before_entry`, for a spell that began before the person's first row."""
    first = in_time_order(spells.select("person", "at")).filter(~FOLLOWS)
    joined = latest(rows.select("person", "from"), first)
    earlier = pl.col("at") < pl.when(~FOLLOWS).then("from").forward_fill()
    before = joined.select(earlier.fill_null(False).cast(pl.Int8).alias(f"{name}_before_entry")).to_series()
    if len(users := ids.gather(rows["person"].filter(before == 1))):
        notify(
            "treated_before_entry",
            f"Treatment began before the first row for {people(users)}. A washout sees "
            f'rows only: for new users, add "NOT {before.name}" to the eligibility criteria.',
        )
    _report_ties(rows, spells, ids)
    return before


def report_empty_spells(spells: pl.DataFrame, ids: pl.Series, problem: str, remedy: str) -> None:
    """Warn of treatment that lasts no time, and so shows on no row."""
    if len(whose := ids.gather(spells.filter(pl.col("until") == pl.col("at"))["person"])):
        notify(
            "treatment_of_no_length",
            f"{problem} for {people(whose)}. That treatment lasts no time and is not counted, so they may "
            f"pass for untreated. If it was given, {remedy}.",
        )


def _treated_time(rows: pl.DataFrame) -> float:
    return rows.select((pl.col("to") - pl.col("from")).filter("treated").sum()).item()


def _report_immortal_time(rows: pl.DataFrame, ids: pl.Series) -> None:
    share = float((rows["begins"] - rows["from"]).sum()) / _treated_time(rows)
    if share > _TOLERATED:
        affected = ids.gather(rows.filter(pl.col("begins").is_not_null())["person"])
        notify(
            "immortal_time",
            f"The intervals are coarse enough to bring back immortal time: {share:.0%} of the time counted "
            f"as treated comes before treatment began, in {people(affected)}. They had to survive it, so "
            'treatment will look protective. Choose a shorter interval, or treated="at start".',
        )


def _report_delay(rows: pl.DataFrame, ids: pl.Series) -> None:
    late = float((rows["to"] - rows["begins"]).sum())
    share = late / (late + _treated_time(rows))
    users = rows.filter(pl.col("treated") | pl.col("begins").is_not_null())
    seen = users.group_by("person", maintain_order=True).agg(pl.col("treated").any())
    missed = ids.gather(seen.filter(~pl.col("treated"))["person"])
    if share > _TOLERATED or len(missed) > _TOLERATED * seen.height:
        unseen = f", and no row shows the treatment of {people(missed)}" if len(missed) else ""
        notify(
            "coarse_intervals",
            f"The intervals are coarse for this treatment. It counts from the next interval's start, so up "
            f"to {share:.0%} of treated time counts as untreated{unseen}. Early events on treatment then go "
            "to the untreated, and counting it sooner would bring back immortal time. "
            "Choose a shorter interval.",
        )


def _report_ties(rows: pl.DataFrame, spells: pl.DataFrame, ids: pl.Series) -> None:
    """Warn of treatment that starts at the instant of an event that was put in the interval before."""
    ended = rows.filter(pl.col("ended") == pl.col("to")).join(spells, on="person", maintain_order="left")
    goes_on = (
        ((pl.col("at") < pl.col("to")) & (pl.col("until") >= pl.col("to"))).any().over("person", "level")
    )
    if len(tied := ids.gather(ended.filter(pl.col("at") == pl.col("to"), ~goes_on)["person"])):
        notify(
            "treatment_at_event",
            f"Treatment starts at the very time of the event for {people(tied)}, whose event counts as "
            'untreated. If treatment came first, use on_boundary="later" with intervals of one time unit.',
        )
