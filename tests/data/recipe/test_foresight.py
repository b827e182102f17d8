"""No step of a recipe carries the future into the rows."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import registry_files
from registry_files import STEPS
from timezero import InputError
from timezero.prepare import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")
TABLES, NOW = registry_files.registry(400), date(2016, 6, 1)
OF_DIAGNOSES = dict(table="diagnoses", id="pid", at="date")
LEAKS = [
    dict(step="derive", name="had_stroke", value="stroke_date IS NOT NULL"),
    dict(step="derive", name="twice", value="2 * had_stroke"),
    dict(step="rename", columns={"twice": "renamed"}),
    dict(step="derive", name="lived", value="COALESCE(died, DATE '2020-01-01') - index_date"),
    dict(step="add_age", id="pid", birth="born", at="died", name="age_at_death"),
    dict(step="add_history", **OF_DIAGNOSES, before=date(2019, 1, 1), name="ever"),
    dict(step="add_columns", table="contacts", id="pid"),
]
SOUND = [
    dict(step="derive", name="old", value="age > 70"),
    dict(step="derive", name="gone_before", value="emigrated <= index_date"),
    dict(step="derive", name="waited", value="index_date - DATE '2014-01-01'"),
    dict(step="exclude", id="pid", where="died <= index_date", unknown="keep"),
]
AFTER = [
    dict(step="add_age", id="pid", birth="born", at="interval_start", name="age_now"),
    dict(step="derive", name="low", value="egfr < 60"),
    dict(step="exclude", id="pid", where="egfr < 50", time="time", unknown="keep"),
]


def build(before, after=(), tables=TABLES, layout=STEPS[5]):
    recipe = Recipe([*STEPS[:5], *before, layout, *STEPS[6:], *after], tables={"contacts": {}})
    contacts = tables["labs"].group_by("pid").agg(last_seen=pl.max("date"))
    return recipe.build(tables | {"contacts": contacts})


def codes(built):
    return {each.code for each in built.warnings} - {"events_after_end", "people_not_in_table"}


@pytest.mark.parametrize("seed", range(3))
def test_changing_the_future_changes_no_earlier_row(seed):
    random = np.random.default_rng(seed)

    def moved(table):
        days = pl.duration(days=pl.Series(random.integers(0, 300, table.height)))
        dates = [pl.col(name) for name in ("date", "died", "emigrated") if name in table.columns]
        return table.with_columns(pl.when(each > NOW).then(each + days).otherwise(each) for each in dates)

    other = {name: moved(table) for name, table in TABLES.items()}
    other["data"] = other["data"].with_columns(  # Or some would leave before their later first dispensing.
        pl.when(pl.col(name) > NOW).then(pl.col(name).dt.offset_by("300d")).otherwise(name)
        for name in ("died", "emigrated")
    )
    other["labs"] = other["labs"].unique(["pid", "date"], keep="first", maintain_order=True)
    one, two = (build([*LEAKS, *SOUND], AFTER, tables).rows for tables in (TABLES, other))
    over = pl.col("interval_end") < NOW
    assert one.filter(over).height > 200 and not one.equals(two)
    assert one.filter(over).drop("left_part_way").equals(two.filter(over).drop("left_part_way"))


def test_what_is_made_from_the_future_is_left_out_with_a_warning_and_nothing_else_is():
    sound, leaking = build(SOUND, AFTER), build([*LEAKS, *SOUND], AFTER)
    assert (codes(sound), codes(leaking)) == (set(), {"future_columns"})
    assert leaking.rows.equals(sound.rows) and {"old", "gone_before", "waited"} < set(sound.rows.columns)
    with pytest.raises(InputError, match="'had_stroke' depends on what happened after entry"):
        build(LEAKS[:1], layout=STEPS[5] | {"keep": ["had_stroke"]})


@pytest.mark.parametrize("where", ["died < index_date + 200", "stroke_date IS NOT NULL", "had_stroke"])
def test_an_exclusion_by_the_future_is_warned_of(where):
    step = dict(step="exclude", id="pid", where=where, unknown="keep")
    assert "excluded_by_future" in codes(build([LEAKS[0], step]))


def test_an_exclusion_by_the_future_is_seen_before_the_entry_is_known():
    step = dict(step="exclude", id="pid", where="died IS NOT NULL")
    assert "excluded_by_future" in codes(Recipe([step, *STEPS]).build(TABLES))


def test_ever_treated_by_way_of_a_derived_column_is_immortal_time():
    table = pl.DataFrame(dict(id=[1, 2, 3], entry=date(2020, 1, 1), end=date(2020, 4, 1)))
    table = table.with_columns(surgery=pl.Series([date(2020, 2, 2), None, date(2019, 1, 1)]))
    layout = dict(step="from_persons", id="id", entry="entry", end="end", treatment="had", interval="month")
    for value, fires in [("surgery IS NOT NULL", True), ("COALESCE(surgery <= entry, 0)", False)]:
        built = Recipe([dict(step="derive", name="had", value=value), layout]).build({"data": table})
        assert ("immortal_time" in codes(built)) == fires


@pytest.mark.parametrize(
    ("table", "leak", "layout"),
    [
        (dict(days=[5, 9], died=[1, 0]), "days", dict(step="from_persons", end="days", interval=2)),
        (dict(days=[5, 9], died=[1, 0]), "died + x", dict(step="from_persons", end="days", interval=2)),
        (
            dict(a=0, b=[5, 9], died=[1, 0]),
            "b - a",
            dict(step="from_start_stop", start="a", stop="b", interval=2),
        ),
        (dict(l1=1, l2=2, died1=0, died2=[1, 0]), "l1 + l2", dict(step="from_wide", varying=["l", "died"])),
    ],
)
def test_each_layout_has_its_own_future(table, leak, layout):
    steps = [dict(step="derive", name="leak", value=leak), dict(step="derive", name="sound", value="x + 1")]
    recipe = Recipe([*steps, layout | dict(id="id", events="died")])
    columns = recipe.build({"data": pl.DataFrame(dict(id=[1, 2], x=[3, 4], **table))}).rows.columns
    assert "sound" in columns and "leak" not in columns
