"""A recipe's file, its refusals, and what it builds."""

import hashlib
import warnings
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pyreadstat
import pytest

import registry_files
import timezero as tz
from registry_files import STEPS, protocol, recipe
from timezero.base.origin import Label
from timezero.data.recipe.steps import STEPS as KINDS
from timezero.prepare import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")
TABLES = registry_files.registry()


@pytest.fixture(scope="module")
def built():
    with warnings.catch_warnings(action="ignore"):
        return recipe().build(TABLES)


def test_it_builds_what_its_functions_do(built):
    table = TABLES["data"]
    for options in map(dict, STEPS):
        function, second = getattr(tz.prepare, options.pop("step")), options.pop("table", None)
        table = function(table, *[TABLES[second]] if second else [], **options)
    assert built.rows.equals(table)


def test_the_flow_counts_everyone(built):
    first = TABLES["dispensings"].group_by("pid").agg(pl.min("date"))
    new = first.filter(pl.col("date") >= date(2015, 1, 1)).join(TABLES["data"], on="pid")
    adults = new.filter(pl.col("born").dt.offset_by("55y") <= pl.col("date"))
    assert built.flow["remaining"].to_list() == [1500, len(first), len(new), len(new), len(adults)]
    assert built.rows["pid"].n_unique() == len(adults) and built.flow["reason"][-1] == "Under 55"
    assert [each.code for each in built.warnings] == ["events_after_end"]


def test_from_files_to_the_true_effect_and_a_null_control(tmp_path):
    """The truth is that of the simulator's exponential times, averaged over the cohort."""
    built = recipe().build(registry_files.write(tmp_path, people=6000))
    result = tz.compare.outcomes(built, protocol(), negative_controls="fracture")
    frailty = built.rows.filter(time=0).select(((pl.col("age") - 68) / 15 + 0.7 * pl.col("diabetes")).exp())[
        "age"
    ]

    def risk(stroke):
        total = stroke + 1 / 9000
        return stroke / total * (1 - (-720 * total * frailty).exp()).mean()

    main, control = result.outcomes.filter(measure="difference").to_dicts()
    assert abs(main["estimate"] - (risk(0.5 / 2500) - risk(1 / 2500))) < 2.5 * main["se"] < 0.05
    assert abs(control["estimate"]) < 2.5 * control["se"]
    digest = hashlib.sha256((tmp_path / "labs.csv").read_bytes()).hexdigest()
    assert (result._origin.people, result._origin.files["labs"].digest) == (6000, digest)


def test_the_saved_format_opens_and_is_written_alike(built, tmp_path):
    saved = Path(__file__).with_name("format_1.toml")
    loaded = Recipe.load(saved)
    loaded.save(tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_text("utf-8") == saved.read_text("utf-8")
    assert loaded.build(TABLES).rows.equals(built.rows) and loaded.imputation == {"copies": 3}


def test_awkward_values_survive_the_file_and_the_code():
    text = "a \"b\"\n[steps._.c]\\ ''' é"
    steps = [
        dict(step="rename", columns={text: "[[steps]]", "_": text}),
        dict(step="from_wide", id="id", varying={"y": [None, "y1"]}, events={"z": "y", "a": "y"}),
        dict(step="carry_forward", columns="y", id="id", time="time", max_age=timedelta(days=2)),
    ]
    given, names = Recipe(steps, labels={text: dict(label=text)}), {}
    assert Recipe.from_toml(given.to_toml()).to_dict() == given.to_dict()
    exec(given.code({"data": "x"}).removesuffix("data = recipe.build(tables)"), names)
    assert names["recipe"] == given != given.change(labels=None)


def test_a_recipe_cannot_be_changed_in_place():
    steps = [dict(step="drop", columns=["a"])]
    given = Recipe(steps)
    steps[0]["columns"].append("b")
    given.steps[0].options["columns"].append("c")
    assert given.steps[0].options == {"columns": ["a"]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[steps]]\nstep = "new_user"', "Step 1: there is no step 'new_user'. Did you mean 'new_users'"),
        ('[[steps]]\nstep = "__import__"', "no step"),
        ("[[steps]]\nstep = [1]", "no step"),
        ('[[steps]]\nstep = "derive"\nname = "x"', "'value' is required"),
        ('[[steps]]\nstep = "derive"\nname = "x"\nvalue = "open(\'f\')"', "not allowed"),
        ('[[steps]]\nstep = "drop"\ncolums = ["x"]', "Did you mean 'columns'"),
        ('[[steps]]\nstep = "drop"\ncolumns = 3', "columns = 3 will not do"),
        ('[[steps]]\nstep = "drop"\ncolumns = ["x"]\ntable = "data"', "reads no second table"),
        ('[[steps]]\nstep = "add_columns"\nid = "id"', "Name it with `table`"),
        ('[tables.data]\npath = "elsewhere.csv"', "no option 'path'"),
        ('[tables.data]\nseparator = ";;"', "one character"),
        ('labels = {age = "Age"}', "must be a table"),
        ("[imputation]\ncopies = 1", "from 2"),
        ("[imputation]\nworkers = 4", "no option 'workers'"),
        ("steps = 3", "must be a list"),
        ("steps = [3]", "must be a table"),
        ("step = []", "Did you mean 'steps'"),
        ("format = 2", "later timezero"),
        ("steps = [", "not valid TOML"),
        (protocol().to_toml(), "is a protocol"),
    ],
)
def test_a_bad_file_is_one_clear_error(text, words):
    with pytest.raises(tz.InputError, match=words):
        Recipe.from_toml(text)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([STEPS[6], STEPS[5]], "belongs after"),
        ([STEPS[5], STEPS[3]], "belongs before"),
        (STEPS[5:6] * 2, "already"),
    ],
)
def test_steps_out_of_order_are_refused(steps, words):
    with pytest.raises(tz.InputError, match=words):
        Recipe(steps)


@pytest.mark.parametrize(
    ("steps", "tables", "words"),
    [
        (
            [STEPS[0], STEPS[1] | {"birth": "borne"}],
            ["dispensings"],
            "Step 2, add_age: .* Did you mean 'born'",
        ),
        ([STEPS[0] | {"where": "atc = 'x'"}], ["dispensings"], "Step 1, new_users: .*no column 'atc'"),
        (STEPS[:1], [], "reads 'dispensings' too"),
        ([], ["labs"], "has no table 'labs'"),
        ([STEPS[0], dict(step="exclude", id="sex", ids=["F"])], ["dispensings"], "Use one `id`"),
    ],
)
def test_a_refusal_says_which_step_or_table(steps, tables, words):
    with pytest.raises(tz.InputError, match=words):
        Recipe(steps).build({name: TABLES[name] for name in ["data", *tables]})


def test_every_function_that_makes_a_table_is_a_step():
    functions = {name for name in tz.prepare.__all__ if name.islower()}
    assert functions - set(KINDS) == {"impute", "missing_values"}


def test_labels_come_from_the_file_and_follow_their_columns(tmp_path):
    table = pl.DataFrame(dict(id=[1, 2], wt=[70.0, 80.0], sbp=[120.0, 130.0], ht=[170.0, 180.0]))
    labels = dict(wt="Weight (kg)", sbp="Pressure [mmHg]", ht="Height (cm)")
    pyreadstat.write_dta(table.to_pandas(), tmp_path / "data.dta", column_labels=labels)
    steps = [
        dict(step="rename", columns={"wt": "weight"}),
        dict(step="derive", name="ht", value="ht / 100", replace=True),
    ]
    built = Recipe(steps, labels=dict(sbp=dict(label="Systolic"))).build({"data": tmp_path / "data.dta"})
    assert built.origin.labels == dict(weight=Label("Weight", "kg"), sbp=Label("Systolic", "mmHg"))


def test_filled_values_are_counted(built):
    filled = (
        recipe(dict(step="add_missing_indicators", columns=["egfr"])).build(TABLES).origin.steps[-1].filled
    )
    assert filled == {"egfr": built.rows["egfr"].null_count()} != {"egfr": 0}


def test_the_chart_of_missing_values_says_that_they_were_filled():
    built = recipe(dict(step="add_missing_indicators", columns=["egfr"])).build(TABLES)
    with pytest.raises(tz.InputError, match="filled every gap, in 'egfr'"):
        tz.charts.missing_values(built, protocol())


def test_imputation_is_that_of_the_functions_whatever_was_emulated_before(built):
    emulator = tz.Emulator(recipe(imputation=dict(copies=3, iterations=2)).build(TABLES))
    wanted = protocol("age + egfr")
    assert not isinstance(emulator.emulate(protocol()), tz.PooledResult)
    emulator.emulate(protocol("diabetes + egfr"))
    found = emulator.emulate(wanted)
    expected = tz.emulate_imputed(tz.prepare.impute(built.rows, wanted, copies=3, iterations=2), wanted)
    assert found.contrasts.equals(expected.contrasts) and found.emulator is emulator
    grid = tz.sensitivity.Grid(wanted, truncate=[None, [5, 95]])
    assert grid.run(emulator)["estimate"].is_not_null().all()
    compared = tz.compare.outcomes(emulator, wanted, negative_controls="fracture")
    assert compared.copies == compared.results["fracture"].copies == 3
    assert compared.contrasts.equals(found.contrasts)


def test_a_register_of_all_drugs_with_its_own_name_for_the_id(built):
    fills = TABLES["dispensings"].select("date", "days", lopnr="pid", atc=pl.format("C{}07", "drug"))
    fills = pl.concat([fills, fills.with_columns(pl.col("date").dt.offset_by("-9d"), atc=pl.lit("N02"))])
    steps = [
        dict(step="rename", table="dispensings", columns={"lopnr": "pid"}),
        dict(step="derive", table="dispensings", name="drug", value="IF(LEFT(atc, 2) = 'CA', 'A', 'B')"),
        *(
            step | {"where": "atc LIKE 'C%'"} if step.get("table") == "dispensings" else step
            for step in STEPS
        ),
    ]
    again = Recipe(steps).build(TABLES | {"dispensings": fills})
    assert again.rows.equals(built.rows) and again.flow["excluded"].equals(built.flow["excluded"])


def test_a_condition_that_no_record_meets_is_warned_of():
    built = Recipe([STEPS[0], STEPS[3] | {"where": "code = 'e11'"}]).build(
        {name: TABLES[name] for name in ("data", "dispensings", "diagnoses")}
    )
    assert [each.code for each in built.warnings] == ["no_record_meets"]


def test_several_drugs_with_a_stratum_in_which_nobody_changes(built):
    strata = protocol().change({"weights.treatment.by": ["previous"], "weights.assignment.model": "age"})
    assert tz.emulate(built, strata).balance.height > 0
