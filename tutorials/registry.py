"""A simulated clinic's records as three untidy files, for the last lesson."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import timezero as tz

_DAYS = 30
_FAILED_TEST = 999.0


def export(world: tz.simulate.Kidney, people: int, folder: Path) -> None:
    """Write `patients.csv`, `labs.csv` and `dispensings.csv`. A month of the simulator lasts 30 days."""
    rng, rows = np.random.default_rng(1), world.sample(people)
    referral = pl.Series(rng.integers(730, size=people)).gather(rows["id"] - 1)
    rows = rows.with_columns(date=date(2018, 1, 1) + pl.duration(days=referral + _DAYS * pl.col("month")))

    ending = pl.coalesce(
        *(pl.when(pl.col(name).last() == 1).then(pl.lit(name)) for name in ("dialysis", "death", "lost")),
        pl.lit("study end"),
    )
    patients = rows.group_by("id", maintain_order=True).agg(
        pl.col("age", "female", "diabetes").first(),
        referred=pl.col("date").first(),
        left=pl.col("date").last(),
        reason=ending,
    )
    fails = pl.Series(rng.random(rows.height) < 0.05) & (rows["month"] > 0)
    egfr = pl.when(fails).then(_FAILED_TEST).otherwise("egfr").alias("egfr")
    last_days = pl.when(reason="study end").then(_DAYS).otherwise(rng.integers(1, _DAYS, size=people))
    patients = patients.with_columns(pl.col("left") + pl.duration(days=last_days))
    labs = rows.select("id", "date", egfr, "albuminuria", "hypotension")
    dispensings = rows.filter(sglt2i=1).select("id", "date", days=_DAYS)

    patients.write_csv(folder / "patients.csv", date_format="%d/%m/%Y")
    labs.write_csv(folder / "labs.csv", separator=";", decimal_comma=True)
    dispensings.write_csv(folder / "dispensings.csv")
