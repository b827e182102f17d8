"""What a report says of the rows before the protocol: files, exclusions, filled values and labels."""

import csv
import hashlib
import re
import shlex
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import registry_files
import timezero as tz
from kidney_results import HOSTILE
from small_recipes import PROTOCOL, persons, recipe, rows
from timezero.display.charts.people import flow_figure
from timezero.display.report import document
from timezero.display.report.blocks import Items, Picture, Table, Text
from timezero.display.report.folder import as_csv, write_folder
from timezero.display.report.page import page

pytestmark = pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")


def blocks(result, kind, **options):
    sections = document._contents(result, options)[2].values()
    return [block for section in sections for block in section if isinstance(block, kind)]


def tables(result, **options):
    return {table.name: table.cells[1:] for table in blocks(result, Table, **options)}


def prose(result, **options):
    return " ".join(block.text for block in blocks(result, Text, **options))


def flow(result, **options):
    lines = flow_figure(result, **options).datasets["lines"]
    return [(line["label"], line["count"]) for line in lines if line["count"]]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secret place")
    files = registry_files.write(folder, people=500)
    files["labs"] = files["labs"].rename(folder / "lab values.csv")
    labels = dict(age=dict(label="Age", unit="years"), fracture=dict(label="hip fracture"))
    made = registry_files.recipe(labels=labels)
    protocol = registry_files.protocol().change({"trial.eligible": "age < 80"})
    built = made.build(files)
    result = tz.compare.outcomes(built, protocol, negative_controls=["fracture"])
    code = made.code({name: str(path) for name, path in files.items()})
    return made, files, built, result, blocks(result, object, code=code)


def test_the_flow_starts_at_the_source_population_and_adds_up(study):
    _, _, built, result, _ = study
    lines = [(label, int(count.replace(",", ""))) for label, count in flow(result)]
    first, cohort, eligible = map(
        [label for label, _ in lines].index, ("Source population", "People in the cohort", "Eligible people")
    )
    assert (first, lines[first][1], lines[cohort][1]) == (0, 500, built.rows["pid"].n_unique())
    assert lines[2:cohort] == built.flow.filter(pl.col("excluded") > 0)["reason", "excluded"].rows()
    assert lines[cohort + 2][0] == "Not meeting: Age < 80"
    for above, below in pairwise((first, cohort, eligible)):
        parts = sum(count for _, count in lines[above + 2 : below])
        assert parts == lines[above + 1][1] == lines[above][1] - lines[below][1] > 0


def test_a_dozen_exclusions_each_have_a_line_and_long_reasons_wrap():
    reasons = [f"Reason {letter}" for letter in "abcdefghijk"] + [
        "A reason that goes on and on " * 4 + "to its end"
    ]
    steps = [dict(step="exclude", id="id", where=f"age = {40 + n}", reason=r) for n, r in enumerate(reasons)]
    figure = flow_figure(tz.emulate(recipe(*steps).build({"data": persons()}), PROTOCOL))
    lines = [line for line in figure.datasets["lines"] if line["x"] == figure.datasets["boxes"][1]["x"]]
    assert " ".join(line["label"] for line in lines[1:]) == " ".join(reasons)
    assert max(len(line["label"]) for line in lines) <= 51
    assert np.diff([line["y"] for line in lines]) == pytest.approx(1)


def test_totals_say_that_they_lack_a_hidden_exclusion():
    steps = [dict(step="exclude", id="id", where=f"age = 40 AND {rest}") for rest in ("drug = 1", "drug = 0")]
    steps.append(dict(step="exclude", id="id", where="age > 77"))
    result = tz.emulate(recipe(*steps).build({"data": persons()}), PROTOCOL)
    counts = [count for _, count in flow(result, hide_below=10)[:6]]
    assert counts == ["390 + hidden", "20 + hidden", "<10", "<10", "20", "370"]


def test_the_files_are_named_without_folders_and_the_command_reruns_them(study, tmp_path):
    made, files, _, _, parts = study
    [listed] = [part for part in parts if isinstance(part, Table) and part.name == "Source files"]
    assert listed.cells[1:] == [
        [name, path.name, hashlib.sha256(path.read_bytes()).hexdigest()] for name, path in files.items()
    ]
    assert "secret" not in repr(parts)
    texts = [part for part in parts if isinstance(part, Text)]
    [command] = [part.text for part in texts if part.text.startswith("timezero run")]
    others = ["dispensings=dispensings.csv", "diagnoses=diagnoses.csv", "labs=lab values.csv"]
    assert shlex.split(command)[2:] == [
        *("protocol.toml", "persons.csv", "--recipe", "recipe.toml"),
        *(word for other in others for word in ("--with", other)),
        *("--negative-control", "fracture=fracture"),
    ]
    protocol_file, written = write_folder({"": texts}, tmp_path)
    assert tz.Protocol.load(protocol_file) == study[3].protocol
    assert written.name == "recipe.toml" and tz.prepare.Recipe.load(written) == made
    assert write_folder({"": texts}, tmp_path)[1] == written
    written.write_text("# The analyst's own")
    assert write_folder({"": texts}, tmp_path)[1] == tmp_path / "report-recipe.toml"
    assert written.read_text() == "# The analyst's own"


def test_the_methods_and_the_outcomes_of_a_registry_study(study):
    *_, result, parts = study
    said = " ".join(part.text for part in parts if isinstance(part, Text))
    for phrase in (
        "washout of 365 days",
        "intervals of 90 days",
        "hip fracture occurred",
        "on Age + diabetes",
    ):
        assert phrase in said
    found = {part.name: part.cells[1:] for part in parts if isinstance(part, Table)}
    assert [line[0] for line in found["Outcomes"]] == ["stroke", "hip fracture"]
    assert "Age (years), mean (SD)" in [line[0] for line in found["Baseline characteristics"]]
    assert found["Variables"] == [["Age", "years", "age"], ["hip fracture", "", "fracture"]]
    assert "fracture" in result.outcomes["outcome"]


def test_rows_given_as_they_are_claim_only_what_was_checked():
    result = tz.emulate(rows(), PROTOCOL)
    assert not {"Source files", "Variables", "Filled and imputed values"} & set(tables(result))
    said = prose(result)
    assert "have no empty cell" in said and "No value is missing" not in said and "recipe" not in said
    assert flow(result)[0] == ("People in the data", "400")


def test_a_serious_warning_of_building_reaches_the_summary_and_takes_its_ticks():
    brief = PROTOCOL.change({"trial.follow_up": 1})

    def styles(*warnings):
        built = recipe().build({"data": persons()})
        built = replace(built, origin=replace(built.origin, warnings=warnings))
        return [(style, text) for style, _, text in blocks(tz.emulate(built, brief), Items)[0].items]

    assert "good" in dict(styles(("birth_years", "")))
    doubted = styles(("immortal_time", ""))
    assert "good" not in dict(doubted) and "protective" in doubted[3][1]


GAPS = dict(
    age=pl.when(pl.col("id") >= "AB130").then("age"), sex=pl.when(pl.col("id") >= "AB112").then("sex")
)
MODEL = {"weights.treatment.model": "age + sex"}


def test_filled_values_are_read_from_the_rows_where_there_is_no_recipe():
    filled = tz.prepare.add_missing_indicators(rows().with_columns(**GAPS), ["age", "sex"])
    result = tz.emulate(filled, PROTOCOL.change(MODEL))
    counts = [str(rows().filter(pl.col("id") < last).height) for last in ("AB130", "AB112")]
    assert tables(result)["Filled and imputed values"] == [
        ["age", "One fixed value, with an indicator", "30", counts[0]],
        ["sex", "The category 'missing'", "12", counts[1]],
    ]
    assert "After that, the columns" in prose(result)
    assert "includes the filled values of age and sex" in blocks(result, Table)[1].caption


def test_values_that_a_recipe_filled_are_counted_once():
    steps = [
        dict(step="carry_forward", id="id", time="time", columns=["age"]),
        dict(step="add_missing_indicators", columns=["age"]),
    ]
    holes = rows().with_columns(age=pl.when(pl.col("id") >= "AB130", time=0).then("age"))
    built = tz.prepare.Recipe(steps).build({"data": holes})
    never = holes.filter(pl.col("id") < "AB130").height
    assert tables(tz.emulate(built, PROTOCOL))["Filled and imputed values"] == [
        ["age", "Last value carried forward", "–", str(holes["age"].null_count() - never)],
        ["age", "One fixed value, with an indicator", "30", str(never)],
    ]


def test_imputed_values_are_told_from_those_that_stay_missing():
    made = recipe(imputation=dict(copies=3, iterations=2, columns=["age"]))
    protocol = PROTOCOL.change(
        {"weights.treatment.model": "age", "trial.eligible": "sex <> 'X' AND age < 70"}
    )
    result = tz.emulate(made.build({"data": persons().with_columns(**GAPS)}), protocol)
    found = tables(result)
    [[name, how, people, _]] = found["Filled and imputed values"]
    assert (name, how) == ("age", "Imputed 3 times") and 27 <= int(people) <= 30
    assert [line[:3] for line in found["Missing values"]] == [["sex", "eligibility", "12"]]
    assert "'age' were imputed 3 times by chained equations" in prose(result)
    source, excluded, *parts, eligible = (int(count.split()[0]) for _, count in flow(result)[:5])
    assert source - eligible == excluded == sum(parts)
    complete = tz.emulate(recipe(imputation={}).build({"data": persons()}), protocol)
    assert "chained equations" not in prose(complete)


def test_labels_and_reasons_stay_text():
    labels = dict(age=dict(label=f"=1+1{HOSTILE}", unit="<u>"), death=dict(label=f"<b>{HOSTILE}"))
    made = recipe(dict(step="exclude", id="id", where="age = 40", reason=HOSTILE), labels=labels)
    result = tz.emulate(made.build({"data": persons()}), PROTOCOL.change(MODEL))
    parts = blocks(result, object)
    drawn = ("Flow of participants", "Balance", f"Risk of <b>{HOSTILE}")
    kept = [part for part in parts if not isinstance(part, Picture) or part.name in drawn]
    text = page("", "", {"": kept})
    assert text.count("<svg") == 3 and "&lt;img src=x" in text
    assert not re.search(r"<img|<u>|<b>&lt;img", text)
    files = (as_csv(part).decode("utf-8-sig") for part in parts if isinstance(part, Table))
    cells = [cell for file in files for line in csv.reader(file.splitlines()) for cell in line]
    assert f"'=1+1{HOSTILE}" in cells and not [cell for cell in cells if cell.startswith("=")]


def test_a_report_of_missing_causes_tells_of_its_recipe_too():
    rng = np.random.default_rng(1)
    cause = pl.Series(rng.choice(["a", "b", ""], 400)).replace("", None)
    table = persons().with_columns(t=rng.uniform(1, 9, 400), cause=cause, failed=1)
    step = dict(step="exclude", id="id", where="age < 42", reason="Young")
    built = tz.prepare.Recipe([step], labels=dict(age=dict(label="Age"))).build({"data": table})
    section = dict(
        time="t", failed="failed", cause="cause", cause_model="t + age", hazard_model="age", draws=100
    )
    result = tz.emulate(built, tz.Protocol(missing_cause=section))
    found = tables(result)
    assert found["Flow of participants"] == [
        ["Source population", "400"],
        ["Excluded: Young", "20"],
        ["Analysed", "380"],
    ]
    assert found["Cause-specific hazard ratios"][0][1] == "Age"
