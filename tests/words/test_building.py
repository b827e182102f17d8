"""The methods text of a recipe, and its warnings as a report words them."""

import ast
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import timezero
from timezero.base.errors import people
from timezero.base.origin import Label, Origin, Performed
from timezero.data.recipe.steps import STEPS
from timezero.words.building import SENTENCES, building_paragraphs
from timezero.words.notices import rows

RECORDS, SPELLS = dict(id="id", at="day"), dict(id="id", start="from")
LEAST = {
    "new_users": dict(**RECORDS, drug="atc", washout="year", observed_from="insured"),
    "add_history": dict(**RECORDS, before="index_date", name="x"),
    "add_first": dict(**RECORDS, after="index_date", name="x"),
    "add_columns": dict(id="id"),
    "add_age": dict(id="id", birth="born", at="index_date"),
    "derive": dict(name="x", value="a / b"),
    "exclude": dict(id="id", where="a < 3"),
    "from_persons": dict(id="id", interval="month", end="exit", treatment_start="began"),
    "from_start_stop": dict(**SPELLS, stop="to", interval=7, events="death", treatment="on"),
    "from_wide": dict(id="id", varying=["a"]),
    "add_prescriptions": dict(**SPELLS, supply="days"),
    "add_cumulative_dose": dict(**SPELLS, dose="mg"),
    "add_measurements": RECORDS,
    "add_outcome": dict(**RECORDS, name="x"),
    "lose_after_gap": dict(**RECORDS, gap=180, events="death"),
    "cut_after_event": dict(id="id", time="t", events="death"),
    "carry_forward": dict(id="id", time="t", columns=["a"]),
    "add_missing_indicators": dict(columns=["a"]),
    "number_rows": {},
    "rename": dict(columns={"a": "b"}),
    "drop": dict(columns=["a"]),
}
UNTOLD = {"id", "at", "time", "time_name", "variable", "value", "lost", "events", "name", "ids", "treatment"}
"""Options that, in some step, only say which column is which."""


def performed(name, /, **options):
    defaults = {key: option.default for key, option in STEPS[name].options.items()}
    return Performed(name, defaults | LEAST[name] | options, "records", added=("a_missing",))


def told(*steps, is_dated=True, **labels):
    origin = Origin(steps=steps, labels={name: Label(label) for name, label in labels.items()})
    return building_paragraphs(origin, is_dated)


def text(*steps, **options):
    return " ".join(told(*steps, **options).values())


def test_no_step_of_the_catalogue_lacks_its_sentence():
    assert set(SENTENCES) == set(STEPS)


@pytest.mark.parametrize("name", STEPS)
def test_every_option_that_changes_the_rows_changes_the_text(name):
    usual = performed(name)
    assert text(usual).endswith(".") and "None" not in text(usual)
    others = {"columns": ["z"], "length": "3 weeks", "moment": date(2020, 2, 3), "switch": True}
    own = {"follow_up": 9, "threshold": 9, "fill": 9, "varying": ["z"], "event_times": {"z": ["when", "if"]}}
    for key, option in STEPS[name].options.items():
        if key in UNTOLD or name == "rename":
            continue
        values = [each for each in option.choices if each not in (option.default, "keep")]
        for value in values or [own.get(key, others.get(option.takes, "z"))]:
            changed = text(performed(name, **{key: value}))
            assert changed != text(usual) and "None" not in changed, (key, value)


@pytest.mark.parametrize(
    ("name", "options", "phrase"),
    [
        ("new_users", dict(where="atc = 'A'"), "with atc = 'A'. The index date"),
        ("new_users", {}, "a washout of 1 year"),
        ("add_history", dict(look_back="2 years"), "look-back of 2 years up to and including the index date"),
        ("add_prescriptions", dict(gap=30), "permitted gap of 30 days"),
        ("add_prescriptions", {}, "No gap between prescriptions was permitted. Early refills were not stock"),
        ("add_prescriptions", dict(stockpile=True), "Early refills were stockpiled"),
        ("add_measurements", dict(max_age={"a": "6months"}), "at most 6 months for 'a'"),
        ("add_measurements", dict(same_time="wait"), "measured before its start"),
        ("carry_forward", dict(max_age=2), "at most 2 units of 't' old"),
        ("from_persons", dict(lost_at="moved"), "counted as lost at 'moved'."),
        ("from_persons", dict(study_end="close"), "lost if their follow-up ended before the study closed"),
        (
            "from_persons",
            dict(events={"death": "how = 2"}),
            "'death' occurred at the end of follow-up if how = 2",
        ),
        ("from_start_stop", dict(lost="gone"), "lost at the end of a record in which 'gone' was 1"),
        ("add_missing_indicators", dict(columns=["a", "b"]), "an indicator. Missing values of 'b' formed a"),
        ("exclude", dict(where=None, ids=[71]), "We excluded people picked by their ids."),
    ],
)
def test_what_an_option_reads_as(name, options, phrase):
    assert phrase in text(performed(name, **options))


def test_plain_numbers_are_not_called_days():
    assert "intervals of 7 units of time" in text(performed("from_start_stop"), is_dated=False)


def test_a_column_is_described_where_it_is_used_and_exclusions_share_a_sentence():
    paragraphs = told(
        *(performed("add_history", name=name) for name in ("cancer", "gout")),
        performed("exclude", where="cancer", reason="Earlier cancer"),
        performed("exclude"),
        performed("add_first", name="stroke_date"),
        performed("from_persons", event_times={"stroke": "stroke_date"}),
        a="Age",
    )
    assert list(paragraphs) == ["Cohort", "Follow-up and outcomes", "Exposure", "Covariates"]
    assert paragraphs["Cohort"].startswith("'cancer' was defined")
    assert paragraphs["Cohort"].endswith("'cancer' was 1 (“Earlier cancer”); and people for whom Age < 3.")
    assert paragraphs["Follow-up and outcomes"].startswith("'stroke_date' was the date")
    assert paragraphs["Covariates"].startswith("'gout' was defined")


def test_every_warning_of_reading_and_building_has_a_sentence():
    data, codes = Path(timezero.__file__).parent / "data", set()
    for path in [*data.glob("prepare/*.py"), *data.glob("reading/*.py"), data / "recipe" / "foresight.py"]:
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = isinstance(call, ast.Call) and getattr(call.func, "id", getattr(call.func, "attr", ""))
            if name in ("notify", "remark"):
                codes.add(getattr(call.args[name == "remark"], "value", None))
    codes = {code for code in codes if isinstance(code, str)}
    assert len(codes) > 30 and codes - set(rows.SENTENCES) == set()


@pytest.mark.parametrize("code", ["tied_events", "a_later_one"])
def test_a_warning_keeps_its_columns_and_its_count_and_nothing_else(code):
    message = f"'exit' is 'secret' on line 812 for {people(pl.Series(['a)', '9 people (ids', 'AB7']))}."
    assert rows.row_warning(code, message, ["exit", "age"], 0)[1].endswith(f"('exit'; 3 people; {code}).")
    assert rows.row_warning(code, message, [], 10)[1].endswith(f"(<10 people; {code}).")
