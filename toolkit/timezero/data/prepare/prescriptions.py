"""Treatment from prescriptions, and from a cumulative dose."""

from math import isfinite
from numbers import Real
from typing import Any

import polars as pl

from timezero.base.errors import InputError, people
from timezero.data.prepare.clock import Length, as_numbers, is_dated, later, tidy
from timezero.data.prepare.exposure import (
    NO_DRUG,
    RUN,
    Drugs,
    Treated,
    before_entry,
    checked_timing,
    report_empty_spells,
    treatment_columns,
)
from timezero.data.prepare.inputs import refuse
from timezero.data.prepare.records import Rows, meeting
from timezero.data.prepare.timing import FOLLOWS, in_time_order, latest
from timezero.data.reading.notices import notify


def add_prescriptions(
    rows: Any,
    prescriptions: Any,
    *,
    id: str,
    start: str,
    supply: str | float | None = None,
    stop: str | None = None,
    gap: Length = 0,
    stockpile: bool = False,
    treated: Treated = "at start",
    name: str = "treated",
    drug: str | None = None,
    where: str | None = None,
) -> pl.DataFrame:
    """Add the 0/1 columns `name` and `NAME_before_entry`, from one row per prescription.

    - `start`: the column of each prescription's date or time.
    - `supply`: how long it lasts (in days, for dates), as a column or one number. Or `stop`: the column of
      the first moment that it no longer covers.
    - `gap`: the permitted gap. Every supply is prolonged by it, whether or not another follows: to bridge
      only the gaps that end in a refill would take knowledge of the future.
    - `stockpile`: an early refill begins when the earlier supply runs out.
    - `treated`: whether a row counts if covered "at start" or at "any time" in it.
    - `drug`: the column that names each prescription's drug. `name` is then text: the drug last dispensed
      while its supply runs, else "none". A switch ends the earlier supply, stockpile and all.
    - `where`: a condition on the prescriptions. Others are passed over.
    """
    if supply is None and stop is None:
        raise InputError("Say how long a prescription lasts, with `supply` or `stop`.")
    built = Rows.of(rows, id)
    built.check_new([name, f"{name}_before_entry"], "Choose another `name`.")
    table = meeting(prescriptions, [id, start, supply, stop, drug], where)
    built = built.beside(table, start, supply, stop)
    table, spells = _supplies(built, table, start, supply, stop)
    drugs = Drugs.dispensed(table[drug]) if drug else Drugs.binary(pl.ones(table.height, eager=True))
    unnamed = (drugs.levels == 0).fill_null(True)
    refuse(table[id], unnamed, f"'{drug}' is empty or '{NO_DRUG}'", "Name the drug, or remove those records.")
    ids, spells = built.ids, spells.with_columns(level=drugs.levels)
    empty = f"'{stop}' equals '{start}'" if stop else f"'{supply}' is 0 on a prescription"
    report_empty_spells(spells, ids, empty, "give it the length that it covered, or at least 1")
    spells = in_time_order(spells.filter(pl.col("until") > pl.col("at")).sort("until", "level"))
    together = FOLLOWS & (pl.col("at").diff() == 0) & (pl.col("level").diff() != 0)
    if len(both := ids.gather(spells.filter(together)["person"])):
        notify(
            "two_drugs_at_once",
            f"'{drug}' names two drugs at one time for {people(both)}. The longer supply counts, or of equal "
            "ones the last in the alphabet. To study the combination, give it a name of its own.",
        )
    if stockpile:
        spells = spells.with_columns(run=RUN).with_columns(
            sum=(pl.col("until") - pl.col("at")).cum_sum().over("run")
        )
        spells = spells.with_columns(
            until=tidy((pl.col("until") - pl.col("sum")).cum_max().over("run") + pl.col("sum"))
        )
    until = spells.select(built.clock.span(gap, "gap", zero=True).after(pl.col("until"))).to_series()
    spells = spells.with_columns(until=built.snap(spells["person"], until))
    before = before_entry(built.times, spells, ids, name)
    column, offsets = treatment_columns(built.times, spells, drugs.labels, ids, treated, name)
    return built.with_treatment(column, offsets, before)


def add_cumulative_dose(
    rows: Any,
    doses: Any,
    *,
    id: str,
    start: str,
    dose: str,
    supply: str | float | None = None,
    stop: str | None = None,
    threshold: float | None = None,
    name: str = "cumulative_dose",
    treatment: str = "treated",
    where: str | None = None,
) -> pl.DataFrame:
    """Add `name`, the dose received by the start of each interval, doses before entry included.

    `dose` is the column of each record's whole amount. It counts at once at `start`, or accrues evenly over
    `supply` or until `stop` (as in `add_prescriptions`). With a `threshold`, the column `treatment` is 1
    from the first interval that starts with at least that much: the time spent getting there is untreated.
    Only the records that meet the condition `where` count.
    """
    if threshold is not None and not (isinstance(threshold, Real) and isfinite(threshold) and threshold > 0):
        raise InputError(f"threshold={threshold!r} must be a positive number, in the unit of '{dose}'.")
    built = Rows.of(rows, id)
    made = [name, *[treatment] * (threshold is not None)]
    built.check_new(made, "Choose another `name` or `treatment`.")
    table = meeting(doses, [id, start, dose, supply, stop], where)
    built = built.beside(table, start, supply, stop)
    table, spells = _supplies(built, table, start, supply, stop)
    changes = _accrual(spells.with_columns(amount=_amounts(table, id, dose)))
    total = pl.col("total") + pl.col("rate") * (pl.col("from") - pl.col("at"))
    received = (
        latest(built.times, changes).select(total.fill_null(0).round_sig_figs(10).alias(name)).to_series()
    )
    if threshold is None:
        return built.table.with_columns(received)
    column = (received >= threshold).cast(pl.Int8).alias(treatment)
    offsets = checked_timing(built.times, _crossings(changes, threshold), column, column, built.ids)
    return built.with_treatment(column, offsets, received)


def _crossings(changes: pl.DataFrame, threshold: float) -> pl.DataFrame:
    """The time `at` which each person's dose reaches the threshold."""
    short = threshold - pl.col("total").round_sig_figs(10)
    reached = (
        pl.when(short <= 0).then("at").when(pl.col("rate") > 0).then(pl.col("at") + short / pl.col("rate"))
    )
    in_time = reached <= pl.col("at").shift(-1).over("person").fill_null(float("inf"))
    return changes.filter(in_time).group_by("person").agg(at=tidy(reached).min()).with_columns(level=1)


def _accrual(spells: pl.DataFrame) -> pl.DataFrame:
    """Each time at which a person's dosing changes, with the `total` by then and the `rate` from then on."""
    length = pl.col("until") - pl.col("at")
    spells = spells.with_columns(
        jump=pl.when(length == 0).then("amount").otherwise(0.0),
        rate=pl.when(length > 0).then(pl.col("amount") / length).otherwise(0.0),
    )
    begins = spells.select("person", "at", "jump", "rate", open=1)
    ends = spells.select("person", at="until", jump=0.0, rate=-pl.col("rate"), open=-1)
    changes = pl.concat([begins, ends]).sort("person", "at", maintain_order=True)
    running = pl.when(pl.col("open").cum_sum() > 0).then(pl.col("rate").cum_sum()).otherwise(0.0)
    changes = changes.with_columns(rate=running.over("person"))
    since = (pl.col("rate").shift() * pl.col("at").diff()).fill_null(0)
    return changes.select("person", "at", "rate", total=(pl.col("jump") + since).cum_sum().over("person"))


def _supplies(
    built: Rows, table: pl.DataFrame, start: str, supply: str | float | None, stop: str | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The records that have rows, and the `person` and time [`at`, `until`) of each."""
    if supply is not None and stop is not None:
        raise InputError("Give either `supply` or `stop`.")
    table, spells = built.place(table, start, "prescriptions")
    ids = table[built.id]
    if stop is not None:
        until = built.snap(spells["person"], built.clock.read(table[stop]))
        remedy = "Fill it in: for treatment that goes on, with a time after the study's end."
        refuse(ids, until.is_null(), f"'{stop}' is empty", remedy)
        refuse(ids, until < spells["at"], f"'{stop}' comes before '{start}'", "Correct the times.")
        return table, spells.with_columns(until=until)
    if isinstance(supply, str):
        length = pl.lit(_amounts(table, built.id, supply))
    else:
        length = pl.lit(0.0 if supply is None else built.clock.span(supply, "supply").units)
    return table, spells.with_columns(until=later(pl.col("at"), length, built.clock.zone))


def _amounts(table: pl.DataFrame, id: str, column: str) -> pl.Series:
    if is_dated(table[column]):
        raise InputError(f"'{column}' holds dates, where an amount is needed. For a date, use `stop`.")
    amounts = as_numbers(table[column])
    refuse(table[id], (amounts < 0).fill_null(True), f"'{column}' is empty or negative", "Correct it.")
    return amounts
