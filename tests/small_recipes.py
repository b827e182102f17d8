"""An invented table of people, and the least recipe that makes rows of it."""

import polars as pl

import timezero as tz

PROTOCOL = tz.Protocol(
    columns=dict(id="id", time="time", treatment="treated"),
    events=dict(death="death"),
    trial=dict(follow_up=2, new_users=True),
    strategies=[dict(name="never", rule="never"), dict(name="always", rule="always")],
    weights=dict(treatment=dict(model="1")),
)
LAYOUT = dict(
    step="from_persons", id="id", interval=1, end="exit", events=dict(death="died"), treatment="drug"
)


def persons(people=400):
    """With the ids AB100 and up, and ten people in 400 at each age from 40 to 79."""
    number = pl.int_range(people)
    return pl.select(
        id=pl.format("AB{}", number + 100),
        age=40 + number % 40,
        sex=pl.when(number % 3 == 0).then(pl.lit("F")).otherwise(pl.lit("M")),
        drug=number // 40 % 2,
        died=(number % 7 < 3).cast(pl.Int8),
        exit=2 - (number % 7 == 0).cast(pl.Int64),
    )


def recipe(*before, after=(), **parts):
    return tz.prepare.Recipe([*before, LAYOUT, *after], **parts)


def rows():
    return recipe().build({"data": persons()}).rows
