"""A cohort from ten million simulated records of a million people: time and peak memory. Linux only."""

import resource
import time

import numpy as np
import polars as pl

from timezero import prepare
from timezero.data.recipe.running import following

PEOPLE, RECORDS, FIRST_DAY = 1_000_000, 10_000_000, 14_610
CODES = pl.Series(["drug A", "drug B", "diabetes", "stroke"])


def register():
    random = np.random.default_rng(1)

    def days(most, size):
        return pl.Series(random.integers(FIRST_DAY, FIRST_DAY + most, size, dtype=np.int32)).cast(pl.Date)

    persons = pl.DataFrame(
        dict(id=np.arange(PEOPLE), since=days(1000, PEOPLE), born=days(25_000, PEOPLE).dt.offset_by("-70y"))
    )
    codes = CODES.gather(random.choice(4, RECORDS, p=[0.45, 0.45, 0.08, 0.02]))
    return persons, pl.DataFrame(
        dict(id=random.integers(PEOPLE, size=RECORDS), day=days(3650, RECORDS), code=codes)
    )


def recipe(last_day):
    of_records = dict(table="records", id="id", at="day")
    drugs = "code IN ('drug A', 'drug B')"
    history = dict(before="index_date", name="diabetes", look_back="2 years", where="code = 'diabetes'")
    ends = dict(event_times={"stroke": "stroke_date"}, study_end=last_day, follow_up=4)
    steps = dict(
        new_users=dict(**of_records, drug="code", washout="year", observed_from="since", where=drugs),
        add_age=dict(id="id", birth="born", at="index_date"),
        exclude=dict(id="id", where="age < 18"),
        add_history=of_records | history,
        add_first=dict(**of_records, after="index_date", name="stroke_date", where="code = 'stroke'"),
        from_persons=dict(id="id", entry="index_date", interval="quarter", **ends),
        add_prescriptions=dict(table="records", id="id", start="day", supply=90, drug="code", where=drugs),
    )
    return prepare.Recipe([dict(step=step, **options) for step, options in steps.items()])


if __name__ == "__main__":
    persons, records = register()
    print("| Step | Rows | Seconds | Peak so far, GB |\n|---|---|---|---|")
    start = time.perf_counter()
    for built in following(recipe(records["day"].max()).to_dict(), dict(data=persons, records=records)):
        seconds, peak = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        )
        for step in built.origin.steps[-1:]:
            print(f"| `{step.step}` | {built.rows.height:,} | {seconds:.1f} | {peak:.1f} |", flush=True)
        start = time.perf_counter()
