"""Labels in place of the names of columns: in terms, conditions, tables and charts."""

from functools import cache

import polars as pl
import pytest

import timezero as tz
from kidney_results import CHANGES, PROTOCOL, data
from timezero.base.origin import Label
from timezero.display.charts import comparisons, covariates, people, records
from timezero.words.descriptions import strategies_table
from timezero.words.labels import Labels
from timezero.words.methods import methods_paragraph
from timezero.words.printing import hazards_table, subgroups_table

LABELS = Labels(
    {
        "age": Label("Age", "years"),
        "site": Label("Centre"),
        "blood pressure": Label("Systolic\n pressure", "mmHg"),
        "log": Label("Logbook"),
        "knots": Label("Speed"),
    }
)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("age + spline(age, knots=4) + log(log) + page", "Age + spline(Age, knots=4) + log(Logbook) + page"),
        ("site = 'age' AND \"blood pressure\">120", "Centre = 'age' AND Systolic pressure>120"),
        ("`blood pressure`:age_missing + `other one`", "Systolic pressure:Age missing + `other one`"),
        ("age=3 OR site='x' OR knots IN (1)", "Age=3 OR Centre='x' OR Speed IN (1)"),
        ("Age + age", "Age + Age [age]"),
    ],
)
def test_only_the_columns_of_a_formula_or_condition_take_labels(text, shown):
    assert LABELS.text(text) == shown


def test_terms_keep_their_levels():
    words = {
        "site = age": "Centre = age",
        "blood pressure": "Systolic pressure",
        "C(site)[T.age]:age": "C(Centre)[T.age]:Age",
        "site[T.a = b]": "Centre[T.a = b]",
        "age group": "age group",
        "Intercept": "Intercept",
    }
    assert LABELS.terms(words) == words
    assert [LABELS.heading(name) for name in ("age", "site", "x")] == ["Age (years)", "Centre", "x"]


def test_no_two_columns_go_by_the_same_words():
    labels = Labels({"a": Label("Weight"), "b": Label("Weight"), "c": Label("d"), "e": Label("f = 1")})
    said = labels.terms(["a", "b", "c", "d", "e", "f = 1"])
    assert list(said.values()) == ["Weight [a]", "Weight [b]", "d [c]", "d", "f = 1 [e]", "f = 1"]


def test_an_event_takes_the_label_of_its_own_column_alone():
    labels = Labels({"dialysis": Label("kidney failure"), "death": Label("Date of death")})
    protocol = PROTOCOL.change({"events.death": "status = 2", "estimate.outcome": "dialysis"})
    assert labels.events(protocol) == {"dialysis": "kidney failure", "death": "death"}
    assert "total effect on kidney failure, with death as" in methods_paragraph(protocol, labels)


@cache
def built():
    named = dict(age="Marker", egfr="Marker", diabetes="Type 2", dialysis="kidney failure", sglt2i="Drug")
    labels = {name: dict(label=label) for name, label in named.items()}
    labels["egfr"]["unit"] = "mL/min"
    return tz.prepare.Recipe(labels=labels).build({"data": data()})


def test_charts_and_tables_take_labels_and_results_keep_names():
    protocol = PROTOCOL.change(CHANGES["subgroups"])
    result, plain = tz.emulate(built(), protocol), tz.emulate(data(), protocol)
    for name in ("balance", "baseline", "risks", "flow", "warnings"):
        assert getattr(result, name).equals(getattr(plain, name))
    drawn, expected = (
        pl.DataFrame(covariates.balance_figure(each, step="treatment").datasets["balance"])
        for each in (result, plain)
    )
    words = {"age": "Marker [age]", "egfr": "Marker [egfr]", "diabetes": "Type 2"}
    assert drawn.equals(expected.with_columns(pl.col("label").replace(words)))
    assert "Difference in Marker [egfr]" in str(
        covariates.balance_over_time_figure(result, covariate="egfr").spec
    )
    assert "Marker [egfr] (mL/min), mean (SD)" in [line[0] for line in strategies_table(result)]
    assert subgroups_table(result)[0][:3] == ["Type 2", "Strategy", "Risk of kidney failure"]
    panels = {row["panel"] for row in comparisons.subgroups_figure(result).datasets["risks"]}
    assert panels == {"Type 2 = 0", "Type 2 = 1"}
    person = data().filter(pl.col("age") >= 55, pl.col("month") < 9, dialysis=1, sglt2i=0)["id"][0]
    assert "kidney failure" in str(people.clones_figure(result, person=person).datasets["lanes"])
    assert "kidney failure" in str(records.timelines_figure(built(), protocol, ids=[person]).datasets)


def test_a_models_terms_and_the_covariates_left_out_take_labels():
    result = tz.emulate(
        built(), PROTOCOL.change({**CHANGES["msm"], "estimate.outcome_model": "sglt2i + followup"})
    )
    assert hazards_table(result, result.hazard_ratios)[1][:2] == ["kidney failure", "Drug"]
    assert "regression on Drug + followup" in methods_paragraph(
        result.protocol, Labels(built().origin.labels)
    )
    table = pl.DataFrame({"covariates": ["all", "without age"]})
    assert LABELS.left_out(table)["covariates"].to_list() == ["all", "without Age"]
