"""Further outcomes, which are marked on the rows and do not end them."""

from typing import Any

import polars as pl

from timezero.data.prepare.records import Rows, meeting
from timezero.data.prepare.timing import latest
from timezero.data.reading.notices import collecting


def add_outcome(
    rows: Any, records: Any, *, id: str, at: str, name: str, where: str | None = None
) -> pl.DataFrame:
    """Add the 0/1 column `name`: whether a record falls after the interval's start and by its end.

    It is for a further outcome or a negative control of `compare.outcomes`. It ends nobody's rows, and it is
    no covariate: it tells of the interval that follows the row's treatment. `at` is the column of each
    record's date, and `where` a condition on the records.
    """
    known, records = Rows.of(rows, id), meeting(records, [id, at], where)
    known.check_new([name], "Choose another `name`.")
    with collecting():  # A register holds the records of people outside the cohort as a matter of course.
        _, times = known.beside(records, at).place(records, at, "records")
    found = latest(known.times, times.sort("person", "at"), "to")
    return known.table.with_columns((found["at"] > found["from"]).fill_null(False).cast(pl.Int8).alias(name))
