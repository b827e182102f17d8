"""A simulated health registry as four untidy files, for lesson 10."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import timezero as tz

_DAYS = 30
_FAILED_READING = 999
_CODES = {"stroke": "I63", "gout": "M10", "shingles": "B02"}


def export(world: tz.simulate.TwoDrugs, people: int, folder: Path) -> None:
    """Write `patients.csv`, `dispensings.csv`, `diagnoses.csv` and `pressures.csv`. A month lasts 30 days."""
    rng, rows = np.random.default_rng(1), world.sample(people)
    found = pl.Series(rng.integers(730, size=people)).gather(rows["id"] - 1)
    rows = rows.with_columns(
        date=date(2018, 1, 1) + pl.duration(days=found + _DAYS * pl.col("month")),
        later=pl.Series(rng.integers(1, _DAYS, size=rows.height)),
    ).with_columns(later=pl.col("date") + pl.duration(days="later"))

    patients = rows.group_by("id", maintain_order=True).agg(
        born=pl.col("date").first().dt.offset_by(pl.format("-{}y", pl.col("age").first())),
        female=pl.col("female").first(),
        diagnosed=pl.col("date").first(),
        died=pl.col("later").filter(death=1).first(),
        emigrated=pl.col("later").filter(lost=1).first(),
    )
    dispensings = rows.filter(pl.col("drug") != "none").select("id", "date", "drug", days=_DAYS)
    diabetes = rows.filter(month=0, diabetes=1).select(
        "id", pl.col("date").dt.offset_by("-200d"), code=pl.lit("E11")
    )
    events = [
        rows.filter(pl.col(name) == 1).select("id", date="later", code=pl.lit(code))
        for name, code in _CODES.items()
    ]
    fails = pl.Series(rng.random(rows.height) < 0.05)
    pressures = rows.select(
        "id", "date", sbp=pl.when(fails & (pl.col("month") > 0)).then(_FAILED_READING).otherwise("sbp")
    )

    patients.write_csv(folder / "patients.csv", date_format="%d/%m/%Y")
    dispensings.write_csv(folder / "dispensings.csv")
    pl.concat([diabetes, *events]).sort("id", "date").write_csv(folder / "diagnoses.csv")
    pressures.write_csv(folder / "pressures.csv", separator=";", date_format="%d.%m.%Y")
