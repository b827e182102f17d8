"""From a table as it was read, through a guessed and edited sketch, to rows and a first protocol."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import registry_files
import timezero as tz
from registers import register
from sketches import guessed, tried
from timezero.analysis.overview import baseline_table, counts
from timezero.data.recipe import roles
from timezero.data.recipe.attempt import leaving_out, problems_of
from timezero.data.recipe.columns import one_of, picked
from timezero.data.recipe.guessing import guess_layout, time_status_pairs
from timezero.data.recipe.sketch import Sketch
from timezero.data.recipe.starting import starting_protocol, with_edits
from timezero.data.recipe.suggesting import with_new_step
from timezero.data.recipe.understanding import doubts, understood
from timezero.engine.cohort.frames import as_table

PERSONS = register(80)
PERIODS = pl.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 2],
        "month": [0, 1, 2] * 2,
        "arm": ["drug"] * 3 + ["placebo"] * 3,
        "event": [0, 0, 1, 0, 0, 0],
    }
)


def built(table, **changes):
    made = tried(guessed(table, **changes), table)
    assert made.problems == []
    return made.built.rows, starting_protocol(made.sketch, made.built.rows)


def doubted(table, layout):
    return [each.code for each in doubts(tried(Sketch().with_layout(layout, table), table), {})]


def pairs(people=200):
    """Simulated, in the manner of R's survival data: a time of censoring where the status is 0."""
    random = np.random.default_rng(2)
    recurs, dies, leaves = (np.ceil(random.exponential(mean, people)) for mean in (30, 50, 60))
    last = np.minimum(dies, leaves)
    columns = dict(pid=range(people), treated=random.integers(2, size=people))
    columns |= dict(rtime=np.minimum(recurs, last), recur=(recurs <= last) * 1)
    return pl.DataFrame(columns | dict(dtime=last, death=(dies <= leaves) * 1))


def test_the_roles_of_a_register_are_guessed():
    assert guess_layout(PERSONS) == dict(
        step="from_persons",
        id="Patient ID",
        entry="Entry date",
        end="End date",
        treatment_start="Treatment start",
        lost="Status = 'emigrated'",
        events={"death": "Status = 'died'"},
        interval="week",
    )
    rows, protocol = built(PERSONS)
    deaths, gone = ((PERSONS["Status"] == status).sum() for status in ("died", "emigrated"))
    assert f"{deaths} with 'death' and {gone} lost" in counts(rows, protocol)
    age = next(row for row in baseline_table(rows, protocol) if row[0].startswith("Age"))
    assert age[1] == f"{PERSONS['Age'].mean():.1f} ({PERSONS['Age'].std():.1f})"


def test_events_losses_and_time_are_set_beside_their_columns():
    death, lost, time = understood(tried(guessed(PERSONS, interval="day"), PERSONS))
    deaths, gone = (str((PERSONS["Status"] == status).sum()) for status in ("died", "emigrated"))
    assert death == ("death", "Status = 'died', at 'End date'", deaths, deaths)
    assert lost[2:] == (gone, gone)
    years = (PERSONS["End date"] - PERSONS["Entry date"]).sum().days / 365.25
    assert time[1:] == ("'Entry date' to 'End date'", f"{years:.0f} years", f"{years:.0f} years")


def test_what_could_go_either_way_is_asked():
    table = pl.DataFrame({"time": [3, 5, 9], "status": [1, 2, 2], "arm": ["A", "B", "A"]})
    sketch = guessed(table)
    made = tried(sketch, table)
    assert [problem.key for problem in made.problems] == ["no_event", "treated_value"]
    step = roles.with_events(sketch.layout, table, roles.Status("status", (1,)))
    sketch = sketch.with_layout(roles.with_treated_value(step, table, "B"), made.before(sketch, 1))
    rows = tried(sketch, table).built.rows
    ends = rows.group_by("id").agg(pl.max("treated", "status")).sort("id")
    assert ends.rows() == [(1, 0, 0), (2, 1, 1), (3, 0, 1)]


def test_pairs_of_time_and_status_are_guessed():
    table = pairs()
    layout = guess_layout(table)
    assert layout["event_times"] == {"recur": ["rtime", "recur"], "death": ["dtime", "death"]}
    rows, _ = built(table, interval=1)
    first_deaths = table.filter(recur=0, death=1).height
    assert rows.select(pl.len(), pl.sum("recur", "death")).row(0) == (
        table["rtime"].sum(),
        table["recur"].sum(),
        first_deaths,
    )
    assert doubted(table, layout) == []


@pytest.mark.parametrize(
    "names",
    ["pfs_time pfs_event os_time os_event", "ptime pstat futime death", "AIDS_days AIDS death_days died"],
)
def test_pairs_go_by_many_names(names):
    names = names.split()
    table = pairs().rename(dict(zip(["rtime", "recur", "dtime", "death"], names, strict=True)))
    assert time_status_pairs(table) == dict(zip(names[::2], names[1::2], strict=True))


@pytest.mark.parametrize(
    "wrong",
    [
        dict(end="dtime", events={"recur": "recur"}),
        dict(end="dtime", events={"death": "death"}),
        dict(end="dtime", events={"death": "death"}, event_times={"relapse": "rtime"}),
    ],
)
def test_a_misread_pair_is_doubted(wrong):
    layout = dict(step="from_persons", id="pid", treatment="treated", interval=1)
    assert "pair_misread" in doubted(pairs(), layout | wrong)


def test_an_events_own_date_is_used_or_pointed_out():
    earlier = pl.when(pl.col("Status") == "died").then(
        pl.max_horizontal("Entry date", pl.col("End date").dt.offset_by("-9d"))
    )
    table = PERSONS.with_columns(death_date=earlier)
    assert doubted(table, guess_layout(table)) == ["event_date_unused"]
    assert doubted(PERSONS, guess_layout(PERSONS)) == []
    assert guess_layout(table.drop("Status"))["event_times"] == {"death": "death_date"}


def test_start_stop_rows_are_recognised():
    from lifelines.datasets import load_stanford_heart_transplants

    table = as_table(load_stanford_heart_transplants())
    layout = guess_layout(table)
    assert [layout.get(key) for key in ("step", "start", "stop", "treatment")] == [
        "from_start_stop",
        "start",
        "stop",
        None,
    ]
    rows, _ = built(table, treatment="transplant", interval=1)
    assert (rows["id"].n_unique(), rows["event"].sum()) == (103, 75)


def test_a_wide_table_is_recognised():
    visits = dict(drug_1=[0, 1], drug_2=[1, 1], death_1=[0, 0], death_2=[1, 0], hb_1=[5, 6], hb_2=[4, 7])
    rows, protocol = built(pl.DataFrame(dict(id=[1, 2], **visits)))
    assert rows.select("drug", "hb", "death").rows() == [(0, 5, 0), (1, 4, 1), (1, 6, 0), (1, 7, 0)]
    assert (protocol.columns.treatment, list(protocol.events)) == ("drug", ["death"])


def test_a_label_that_means_treated_becomes_a_step():
    made = tried(guessed(PERIODS, treatment="arm = 'drug'"), PERIODS)
    assert [step.step for step in made.recipe.steps] == ["derive"]
    assert made.built.rows["arm"].to_list() == [1, 1, 1, 0, 0, 0]
    assert starting_protocol(made.sketch, made.built.rows).columns.treatment == "arm"


def test_columns_whose_names_the_rows_need_make_room():
    table = PERSONS.drop("Patient ID").with_columns(time=1, lost=pl.lit("no"))
    rows, protocol = built(table)
    assert (protocol.columns.id, protocol.columns.time) == ("id", "interval")
    assert rows.select("time", "lost_in_file").unique().rows() == [(1, "no")]


def test_every_problem_is_listed_at_once_and_its_people_can_be_left_out():
    number = pl.int_range(pl.len())
    broken = pl.concat([PERSONS, PERSONS[0]]).with_columns(
        pl.when(number == 1).then(date(1990, 1, 1)).otherwise("End date").alias("End date"),
        pl.when(number != 2).then("Status"),
        pl.when(number != 3).then("Entry date"),
    )
    made = tried(guessed(broken), broken)
    assert sorted(problem.ids.item() for problem in made.problems) == [f"0000{n}" for n in range(1, 5)]
    while made.problems:
        made = tried(leaving_out(made, made.problems[0]), broken)
    assert made.built.flow["excluded"].to_list() == [0, 1, 1, 1, 1]
    assert "'End date' comes before entry" in made.built.flow["reason"]
    assert set(made.built.rows["Patient ID"]) == set(PERSONS["Patient ID"][4:])


def test_many_people_are_not_left_out_by_a_click():
    broken = PERSONS.with_columns(pl.when(pl.int_range(pl.len()) > 9).then("Entry date"))
    made = tried(guessed(broken), broken)
    assert len(made.problems[0].ids) == 10 and leaving_out(made, made.problems[0]) is None


def test_people_whom_the_rows_checks_name_can_be_left_out():
    table = pl.concat(PERIODS.with_columns(pl.col("id") + 2 * n) for n in range(5))[:-2].vstack(PERIODS[0])
    made = tried(guessed(table, treatment="arm = 'drug'"), table)
    protocol = starting_protocol(made.sketch, made.built.rows)
    (problem,) = problems_of(made.built, protocol)
    mended = tried(leaving_out(made, problem), table).built
    assert problems_of(mended, protocol) == [] and mended.flow.row(1)[1:] == ("'month' repeats", 1, 9)


def test_rows_that_were_built_elsewhere_name_their_unit():
    assert built(built(PERSONS, interval="month")[0])[1].unit == "month"


def test_edits_survive_a_change_of_interval():
    weekly, monthly = (built(PERSONS, interval=interval)[1] for interval in ("week", "month"))
    edits = {"trial.eligible": "Age > 60", "weights.treatment.model": "time + Age"}
    assert with_edits(monthly, weekly, weekly.change(edits)) == monthly.change(edits)


@pytest.mark.parametrize("codes", [["I63"], ["it's", "a, b", "') OR ('"], [3, -1], [0.5]])
@pytest.mark.parametrize("column", ["code", 'ICD "10"'])
def test_picked_codes_are_read_back_from_their_condition(column, codes):
    assert picked(one_of(column, codes)) == (column, codes)
    assert picked(f"{one_of(column, codes)} AND main") == (None, [])


def test_steps_are_suggested_from_the_tables():
    tables = registry_files.registry(60)
    sketch = guessed(tables["data"])
    for kind in ("add_measurements", "add_prescriptions", "new_users", "add_age"):
        sketch = with_new_step(sketch, kind, tables["data"], tables)
    first, age, layout, labs, drugs = sketch.steps
    start = tables["dispensings"]["date"].min()
    assert first == registry_files.STEPS[0] | dict(washout="1 year", observed_from=start)
    assert (age, drugs, labs) == (registry_files.STEPS[1] | dict(name="age"), *registry_files.STEPS[6:8])
    assert (layout["entry"], layout["lost_at"], "treatment" in layout) == ("index_date", "emigrated", False)
    assert sketch.without(4).layout["treatment"] == "index_drug"


def test_new_users_get_one_drug_against_another_and_keep_those_treated_long_before():
    tables = registry_files.registry(200)
    old = tables["dispensings"].unique("pid").with_columns(date=date(2010, 1, 1))
    tables["dispensings"] = pl.concat([tables["dispensings"], old])
    made = tried(Sketch.of(registry_files.recipe()), **tables)
    protocol = starting_protocol(made.sketch, made.built.rows)
    assert made.recipe == registry_files.recipe() and made.built.rows["treated_before_entry"].min()
    assert [each.treatment for each in protocol.strategies] == ["A", "B"] and protocol.trial.initiators
    assert (protocol.outcome, protocol.trial.eligible) == ("stroke", None)
    assert protocol.trial.new_users and "fracture" not in protocol.estimate.balance


def test_the_first_follow_up_ends_while_people_still_take_their_drug():
    steps = [step | dict(follow_up=None) if "follow_up" in step else step for step in registry_files.STEPS]
    made = tried(Sketch.of(tz.prepare.Recipe(steps)), **registry_files.registry(200))
    assert made.built.rows["time"].max() > 15
    assert (
        starting_protocol(made.sketch, made.built.rows).trial.follow_up == 12
    )  # Dispensings, one an interval.


def test_prescriptions_of_other_drugs_are_pointed_out():
    tables = registry_files.registry(60)
    for where, expected in {"drug = 'A'": ["other_drugs"], "drug IN ('A', 'B')": []}.items():
        sketch = Sketch.of(registry_files.recipe())
        made = tried(sketch.with_steps([sketch.steps[0] | dict(where=where), *sketch.steps[1:]]), **tables)
        assert [each.code for each in doubts(made, tables)] == expected
        assert sketch.with_step(0, made.sketch.steps[0]).steps[6]["where"] == where


def test_an_id_that_can_match_nobody_is_pointed_out():
    tables = registry_files.registry(60)
    tables["diagnoses"] = tables["diagnoses"].with_columns(
        pl.col("pid").cast(pl.String).replace("1", "no. 1")
    )
    (doubt,) = doubts(tried(Sketch.of(registry_files.recipe()), **tables), tables)
    assert "'diagnoses', 'pid' is no number for 1 person (id no. 1)" in doubt.message


def test_pooled_labels_are_pointed_out():
    table = PERSONS.drop("Treatment start")
    assert doubted(table, guess_layout(table) | dict(treatment="Region = 'Bonn'")) == ["labels_pooled"]
