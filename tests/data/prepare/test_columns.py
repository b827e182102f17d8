"""Ages, derived and joined columns, exclusions, dates of loss and further outcomes."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from dateutil.relativedelta import relativedelta

from timezero import InputError, prepare


def test_ages_agree_with_dateutil_and_are_whole_on_birthdays():
    random = np.random.default_rng(1)
    born = pl.Series(random.integers(-15_000, 10_000, 400), dtype=pl.Int32).cast(pl.Date)
    born = born.scatter(0, date(1996, 2, 29))
    then = pl.Series(random.integers(11_000, 19_000, 400), dtype=pl.Int32).cast(pl.Date)
    table = pl.DataFrame({"id": range(400), "born": born, "then": then, "adult": born.dt.offset_by("18y")})
    ages = prepare.add_age(table, id="id", birth="born", at="then")["age"]
    assert ages.floor().to_list() == [relativedelta(b, a).years for a, b in zip(born, then, strict=True)]
    assert ages.to_numpy() == pytest.approx((then - born).dt.total_days() / 365.25, abs=0.005)
    assert set(prepare.add_age(table, id="id", birth="born", at="adult")["age"]) == {18}


def test_ages_from_years_gaps_and_impossible_dates(notices):
    table = pl.DataFrame({"id": [1, 2], "year": [1950, None], "born": [date(2050, 1, 1), None]})
    ages = prepare.add_age(table, id="id", birth="year", at=date(2000, 7, 1))["age"]
    assert (ages.to_list(), list(notices())) == ([50, None], ["birth_years"])
    with pytest.raises(InputError, match=r"'born' gives an age below 0.*1 person \(id 1\)"):
        prepare.add_age(table, id="id", birth="born", at=date(2000, 7, 1))
    with pytest.raises(InputError, match="'id' must hold dates"):
        prepare.add_age(table, id="id", birth="id", at=date(2000, 7, 1))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("kg / (m * m)", [20, None]),
        ("kg > 70 OR sex = 'F'", [1, None]),
        ("FLOOR((kg + 18) / 49)", [2, None]),
        ("UPPER(sex)", ["F", "M"]),
        ("IF(kg > 70, 'heavy', 'light')", ["heavy", None]),
        ("LEFT(IF(sex = 'f', 'woman', 'man'), 3)", ["wom", "man"]),
        ("IF(sex = 'f', last, first + 1)", [date(2020, 1, 31), date(2020, 3, 2)]),
        ("last - first", [30, 0]),
        ("first + 30", [date(2020, 1, 31), date(2020, 3, 31)]),
        ("first + 0.5", [datetime(2020, 1, 1, 12), datetime(2020, 3, 1, 12)]),
        ("LEAST(last, DATE '2020-02-01')", [date(2020, 1, 31), date(2020, 2, 1)]),
        ("LEAST(first, last)", [date(2020, 1, 1), date(2020, 3, 1)]),
        ("last - DATE '2020-01-01'", [30, 60]),
        ("DATE '2020-03-01' - first", [60, 0]),
        ("(last - DATE '2020-01-01') / 30", [1, 2]),
        ("DATE '2020-03-01' + kg", [date(2020, 5, 20), None]),
        ("first", [date(2020, 1, 1), date(2020, 3, 1)]),
    ],
)
def test_derived_columns(value, expected):
    table = pl.DataFrame(
        dict(
            kg=[80, None],
            m=[2.0, 1.5],
            sex=["f", "m"],
            first=[date(2020, 1, 1), date(2020, 3, 1)],
            last=[date(2020, 1, 31), date(2020, 3, 1)],
        )
    )
    assert prepare.derive(table, name="new", value=value)["new"].to_list() == expected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (dict(value="1 / x"), "infinite on 1 of 2 rows"),
        (dict(value="y + 1"), "no column 'y'"),
        (dict(value="__import__('os')"), "not allowed"),
        (dict(value="lag(x)"), "earlier rows"),
        (dict(value="x", name="x"), "two columns named 'x'"),
    ],
)
def test_a_bad_derivation_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        prepare.derive(pl.DataFrame({"x": [0, 1]}), **{"name": "new"} | options)


def test_joined_columns_keep_every_row(notices):
    rows, other = pl.DataFrame({"id": [3, 1, 3, 2]}), pl.DataFrame({"id": ["9", "3", "1"], "x": [9, 30, 10]})
    assert prepare.add_columns(rows[:3], other, id="id")["x"].to_list() == [30, 10, 30] and not notices()
    assert prepare.add_columns(rows, other, id="id")["x"].to_list() == [30, 10, 30, None]
    assert "1 person (id 2)" in notices()["people_not_in_table"]
    with pytest.raises(InputError, match="several rows for 2 people"):
        prepare.add_columns(rows, pl.concat([other, other]), id="id")


def test_exclusions_by_condition_and_by_id(notices):
    table = pl.DataFrame({"id": [1.0, 2.0, 3.0], "age": [15, 40, None]})

    def left(**options):
        return prepare.exclude(table, id="id", **options)["id"].to_list()

    assert (left(where="age < 18", unknown="keep"), left(where="age < 18", unknown="exclude")) == (
        [2, 3],
        [2],
    )
    assert left(ids=[2]) == left(ids=["2"]) == [1, 3] and list(notices()) == ["excluded"]
    assert left(where="age < 18") == [2, 3] and "1 person" in notices()["exclusion_unknown"]
    assert left(ids=[2, 77]) == [1, 3] and "77" in notices()["ids_not_found"]
    with pytest.raises(InputError, match="all 3 people"):
        left(where="id > 0")


def test_people_with_several_rows_are_judged_on_their_first(notices):
    rows = pl.DataFrame({"id": [1, 1, 2, 2], "t": [1, 0, 0, 1], "egfr": [50, 20, 50, 20]})
    assert prepare.exclude(rows, id="id", where="egfr < 30", time="t")["id"].to_list() == [2, 2]
    with pytest.raises(InputError, match="on some rows and not on others for 2 people"):
        prepare.exclude(rows, id="id", where="egfr < 30")


@pytest.mark.parametrize("seed", range(3))
def test_a_date_of_loss_gives_the_rows_of_follow_up_cut_by_hand(seed, notices):
    random, n = np.random.default_rng(seed), 300
    end, gone = random.integers(1, 60, n), np.where(random.random(n) < 0.5, random.integers(1, 70, n), 999)
    died = random.integers(2, size=n)
    table = pl.DataFrame(dict(id=range(n), end=end, died=died, gone=gone)).with_columns(
        pl.col("gone").replace(999, None)
    )
    died = died * (end <= gone)
    lost = (died == 0) & (gone <= end) & (gone < 50)
    cut = pl.DataFrame(dict(id=range(n), end=np.minimum(end, gone), died=died, out=lost))
    common = dict(id="id", end="end", events="died", interval=7, study_end=50)
    found = prepare.from_persons(table, lost_at="gone", lost="FALSE", **common)
    assert found.equals(prepare.from_persons(cut, lost="out", **common)) and found["lost"].sum() > 20
    assert "'gone'" in notices()["events_after_end"]


def test_a_further_outcome_marks_its_interval_and_ends_no_rows(notices):
    persons = pl.DataFrame(dict(id=[1, 2], end=30))
    rows = prepare.from_persons(persons, id="id", end="end", interval=10)
    records = pl.DataFrame(dict(id=[1, 1, 2, 2, 2, 7], day=[0, 10, 25, 31, 5, 5], code=[*"aaaaba"]))
    found = prepare.add_outcome(rows, records, id="id", at="day", name="a", where="code = 'a'")
    assert (found["a"].to_list(), notices()) == ([1, 0, 0, 0, 0, 1], {})


@pytest.mark.parametrize(("days", "fires"), [([0, 10], False), ([10], True)])
def test_a_refill_on_the_day_of_an_event_is_no_start(days, fires, notices):
    persons = pl.DataFrame(dict(id=[1, 2], end=[10, 20], died=[1, 0]))
    rows = prepare.from_persons(persons, id="id", end="end", events="died", interval=10)
    prepare.add_prescriptions(rows, pl.DataFrame(dict(id=1, day=days)), id="id", start="day", supply=10)
    assert ("treatment_at_event" in notices()) == fires
