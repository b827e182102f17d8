"""Four simulated registry tables in which drug B prevents strokes, and does nothing to fractures."""

from datetime import date

import numpy as np
import polars as pl

import timezero as tz

_ZERO = (date(2014, 1, 1) - date(1970, 1, 1)).days


def _dates(days):
    return (pl.Series(np.ceil(days), nan_to_null=True) + _ZERO).cast(pl.Int32).cast(pl.Date)


def registry(people=1500, seed=1):
    rng, pid = np.random.default_rng(seed), np.arange(1, people + 1)
    age, diabetic = rng.normal(68, 8, people), rng.random(people) < 0.3
    index = rng.integers(200, 1100, people)
    takes_b = rng.random(people) < 1 / (1 + np.exp(0.5 - diabetic - (age - 68) / 10))
    frailty = np.exp((age - 68) / 15 + 0.7 * diabetic)
    stroke = index + rng.exponential(2500 / frailty / np.where(takes_b, 0.5, 1))
    fracture, death, gone = (
        index + rng.exponential(mean, people) for mean in (2500 / frailty, 9000 / frailty, 12000)
    )
    gone = np.where(gone < 2000, gone, np.nan)
    persons = pl.DataFrame(
        dict(
            pid=pid,
            born=_dates(index - age * 365.25),
            sex=rng.choice(["F", "M"], people),
            died=_dates(np.where(death < 2000, death, np.nan)),
            emigrated=_dates(gone),
        )
    )
    user = np.repeat(np.flatnonzero(rng.random(people) < 0.9), 12)
    day = index[user] + 90 * np.tile(np.arange(12), len(user) // 12)
    drug = np.where(takes_b[user], "B", "A")
    dispensings = pl.DataFrame(dict(pid=pid[user], date=_dates(day), drug=drug, days=90)).filter(
        day < death[user]
    )
    diagnoses = pl.concat(
        pl.DataFrame(dict(pid=pid, date=_dates(days), code=code)).filter(happens & (days < death))
        for code, days, happens in [
            ("E11", index - rng.integers(1, 150, people), diabetic),
            ("I63", stroke, stroke < 2000),
            ("S72", fracture, fracture < 2000),
        ]
    )
    tested = np.repeat(np.arange(people), 5)
    day = index[tested] - 20 + 180 * np.tile(np.arange(5), people)
    egfr = (140 - age[tested] + rng.normal(0, 9, len(tested))).round()
    labs = pl.DataFrame(dict(pid=pid[tested], date=_dates(day), egfr=egfr)).filter(
        (rng.random(len(tested)) < 0.9) & (day < death[tested])
    )
    return dict(data=persons, dispensings=dispensings, diagnoses=diagnoses, labs=labs)


def write(folder, **options):
    files = {}
    for name, table in registry(**options).items():
        table.write_csv(files.setdefault(name, folder / f"{'persons' if name == 'data' else name}.csv"))
    return files


def _of(table, **options):
    return dict(table=table, id="pid", at="date", **options)


STEPS = [
    dict(step="new_users", **_of("dispensings", drug="drug", washout=365, observed_from=date(2014, 1, 1))),
    dict(step="add_age", id="pid", birth="born", at="index_date"),
    dict(step="exclude", id="pid", where="age < 55", reason="Under 55"),
    dict(step="add_history", **_of("diagnoses", before="index_date", name="diabetes", where="code = 'E11'")),
    dict(step="add_first", **_of("diagnoses", after="index_date", name="stroke_date", where="code = 'I63'")),
    dict(
        step="from_persons",
        id="pid",
        interval=90,
        entry="index_date",
        event_times=dict(stroke="stroke_date", death="died"),
        lost_at="emigrated",
        study_end=date(2019, 6, 1),
        follow_up=8,
    ),
    dict(step="add_prescriptions", table="dispensings", id="pid", start="date", supply="days", drug="drug"),
    dict(step="add_measurements", **_of("labs")),
    dict(step="add_outcome", **_of("diagnoses", name="fracture", where="code = 'S72'")),
]


def recipe(*more, **parts):
    return tz.prepare.Recipe([*STEPS, *more], **parts)


def protocol(model="age + diabetes"):
    return tz.Protocol(
        columns=dict(id="pid", time="time", treatment="treated", untreated="none", lost="lost"),
        events=dict(stroke="stroke", death="death"),
        trial=dict(follow_up=8, initiators=True),
        strategies=[dict(name=drug, rule="always", treatment=drug) for drug in "AB"],
        weights=dict(treatment=dict(model=model)),
    )
