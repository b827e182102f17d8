"""A simulated register with one row per person, for the tests of the Data panel."""

from datetime import date

import numpy as np
import polars as pl


def register(people=600):
    random = np.random.default_rng(5)
    age = random.normal(65, 9, people).round(1)
    start = random.exponential(250 * np.exp((65 - age) / 20))
    death, leaving = random.exponential(1500 * np.exp((65 - age) / 15)), random.exponential(9000, people)
    end = np.minimum(np.minimum(death, leaving), 1096)

    def after_entry(days):
        return (entry + pl.Series(np.ceil(days), nan_to_null=True).cast(pl.Int32)).cast(pl.Date)

    entry = pl.Series(random.integers(0, 700, people) + (date(2015, 1, 1) - date(1970, 1, 1)).days)
    return pl.DataFrame(
        {
            "Patient ID": [f"{number:05d}" for number in range(1, people + 1)],
            "Entry date": entry.cast(pl.Date),
            "Treatment start": after_entry(np.where(start < end, start, np.nan)),
            "End date": after_entry(end),
            "Status": np.select([end == death, end == leaving], ["died", "emigrated"], "alive"),
            "Age": age,
            "BMI": np.where(random.random(people) < 0.15, np.nan, random.normal(27, 4, people).round(1)),
            "Region": random.choice(["Köln", "Münster", "Bonn"], people),
        }
    ).fill_nan(None)


def saved_in_german(table):
    """As a spreadsheet under German Windows saves it."""
    options = {"separator": ";", "decimal_comma": True, "date_format": "%d.%m.%Y", "line_terminator": "\r\n"}
    return table.write_csv(**options).encode("cp1252")
