"""A person-period table at a glance, as text."""

import polars as pl

from timezero.base import limits
from timezero.base.errors import InputError, count, listing
from timezero.base.names import BOOKKEEPING
from timezero.data.prepare import roles
from timezero.data.prepare.grid import START
from timezero.engine.cohort.frames import PLAIN, as_table, holds
from timezero.protocol import Protocol
from timezero.protocol.sections import Columns
from timezero.words.characteristics import characteristics
from timezero.words.labels import NO_LABELS, Labels

_MOST_COLUMNS = 60
UNTREATED = ""


def treatments_taken(table: pl.DataFrame, columns: Columns) -> pl.Series:
    """Each row's level of treatment as text: UNTREATED for none, and null where it was not recorded."""
    values = table[columns.treatment]
    values = values.cast(pl.Int8) if values.dtype == pl.Boolean else values
    if (number := values.drop_nulls().n_unique()) > limits.TREATMENT_LEVELS + 1:
        raise InputError(
            f"'{columns.treatment}' has {number:,} different values, and a treatment may have "
            f"{limits.TREATMENT_LEVELS} levels. Group them in a new column.",
            "columns.treatment",
        )
    untreated = str(columns.untreated)
    if values.dtype.is_float():
        values, untreated = (
            values.fill_nan(None).cast(pl.String).str.strip_suffix(".0"),
            untreated.removesuffix(".0"),
        )
    return values.cast(pl.String).replace({"": None, untreated: UNTREATED})


def counts(rows: pl.DataFrame, protocol: Protocol) -> str:
    """How many people, rows, treated people, events and losses there are."""
    columns = protocol.columns
    table = as_table(rows, roles.structure(protocol))
    ids = table[columns.id]
    conditions = {f"with '{n}'": t for n, t in protocol.events.items()}
    conditions |= {"lost": columns.lost} if columns.lost else {}
    parts = [f"{ids.filter(treatments_taken(table, columns) != UNTREATED).n_unique():,} ever treated"]
    parts += [f"{ids.filter(holds(table, text)).n_unique():,} {what}" for what, text in conditions.items()]
    return (
        f"{count(ids.n_unique(), 'person', 'people')} in {count(table.height, 'row')}: {listing(parts, 30)}."
    )


def baseline_table(rows: pl.DataFrame, protocol: Protocol, labels: Labels = NO_LABELS) -> list[list[str]]:
    """Cells under a header: each person's first row, by whether any of their rows is treated."""
    columns = protocol.columns
    table = as_table(rows, roles.structure(protocol)).sort(columns.id, columns.time)
    ids = table[columns.id]
    first = table.filter(ids.is_first_distinct())
    ever = first[columns.id].is_in(
        ids.filter(treatments_taken(table, columns) != UNTREATED).unique().implode()
    )
    hidden = (*roles.structure(protocol), START, *BOOKKEEPING)
    shown = [name for name in table.select(PLAIN).columns if name not in hidden]
    groups = {"Everyone": first, "Ever treated": first.filter(ever), "Never treated": first.filter(~ever)}
    return characteristics(groups, shown[:_MOST_COLUMNS], columns.id, 0, False, labels)
