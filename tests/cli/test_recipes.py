"""`timezero run --recipe`."""

import json

import pytest

import registry_files
import timezero as tz
from registry_files import protocol, recipe
from timezero.cli.command import main

pytestmark = pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registry_files.write(tmp_path, people=600)
    protocol().save("study.toml")
    recipe().save("recipe.toml")
    tables = [
        part for name in ("dispensings", "diagnoses", "labs") for part in ("--with", f"{name}={name}.csv")
    ]
    return ["run", "study.toml", "persons.csv", "--recipe", "recipe.toml", *tables]


def test_it_gives_the_numbers_of_python_and_says_who_left(run, capsys):
    assert (
        main([*run, "--json", "--negative-control", "fracture", "--outcome", "either=stroke OR death"]) == 0
    )
    tables, built = json.loads(capsys.readouterr().out), recipe().build(registry_files.registry(600))
    result = tz.compare.outcomes(built, protocol(), {"either": "stroke OR death"}, "fracture")
    assert tables["outcomes"] == result.outcomes.to_dicts() and tables["risks"] == result.risks.to_dicts()
    assert f"Under 55: {built.flow['excluded'][-1]}." in tables["warnings"][0]["message"]


def test_it_imputes_on_request(run, capsys):
    protocol("age + egfr").save("study.toml")
    assert main([*run, "--impute", "2"]) == 0
    assert "over 2 imputed data sets" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda run: run[:-2], "Add --with labs=FILE"),
        (lambda run: [*run, "--with", "lab=labs.csv"], "no table 'lab'"),
        (lambda run: [*run, "--with", "labs=labs.csv"], "twice"),
        (lambda run: [*run, "--with", "labs"], "--with NAME=FILE"),
        (lambda run: [*run[:-1], "labs=absent.csv"], "Table 'labs': There is no file absent.csv"),
        (lambda run: [*run, "--separator", ";"], "Move --separator"),
        (lambda run: [*run[:3], *run[5:]], "Give that with --recipe"),
    ],
)
def test_a_mistake_is_one_line(run, capsys, change, words):
    assert main(change(run)) == 1
    assert words in capsys.readouterr().err
