"""A workspace that holds a whole study: its recipe, its files and its grid."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import registry_files
import timezero as tz
from registry_files import protocol, recipe
from timezero.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")
NAME = "study.workspace.json"


@pytest.fixture
def saved(tmp_path, monkeypatch):
    (tmp_path / "mine" / "data").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "mine")
    built = recipe(labels=dict(age=dict(label="Age"))).build(registry_files.write(Path("data"), people=400))
    workspace = Workspace(built, protocol())
    workspace.record(tz.emulate(built, protocol()))
    workspace.grid = tz.sensitivity.Grid(protocol(), truncate=[None, [1, 99]], covariates={"few": ["age"]})
    workspace.save(NAME)
    return workspace


def test_a_colleague_with_the_same_files_gets_the_same_study(saved, tmp_path, monkeypatch):
    text = Path(NAME).read_text("utf-8")
    assert str(tmp_path) not in text and json.loads(text)["files"]["labs"]["path"] == "data/labs.csv"
    monkeypatch.chdir(tmp_path)
    Path("mine").rename("theirs")
    opened = Workspace.load(f"theirs/{NAME}")
    assert (opened.recipe, opened.protocol) == (saved.recipe, saved.protocol)
    assert opened.grid.choices.equals(saved.grid.choices)
    estimate = tz.emulate(opened.build(), opened.protocol).contrasts.filter(horizon=8, event="stroke")
    assert estimate.filter(measure="difference")["estimate"].item() == saved.log["estimate"].item()
    assert Path("theirs", NAME).read_text("utf-8") == text
    opened.save("copy.workspace.json")
    assert Workspace.load("copy.workspace.json").files == opened.files


def test_changed_and_absent_files_are_named(saved):
    labs = pl.read_csv("data/labs.csv")
    labs.reverse().write_csv("data/labs.csv", line_terminator="\r\n")
    assert saved.build().rows.height == saved.fingerprint.rows
    labs.with_columns(pl.col("egfr") + 1).write_csv("data/labs.csv")
    with pytest.raises(tz.InputError, match=r"labs\.csv is not as saved.*other values in 'egfr'"):
        saved.build()
    assert saved.use(saved.recipe.build(saved.files)) and saved.build()
    Path("data/labs.csv").unlink()
    with pytest.raises(tz.InputError, match=r"needs data/labs\.csv"):
        saved.build()


def test_other_rows_do_not_keep_the_recipe(saved):
    rows = saved.build().rows
    assert saved.use(rows) is None and saved.recipe is not None
    assert saved.use(rows[1:]) and (saved.recipe, saved.files) == (None, {})
    with pytest.raises(tz.InputError, match="holds no recipe"):
        saved.build()


def test_a_table_from_python_cannot_be_read_again():
    with pytest.raises(tz.InputError, match="'labs' came from Python"):
        Workspace(recipe().build(registry_files.registry(300)), protocol()).build()


@pytest.mark.parametrize(
    ("whom", "warns"), [({"ids": [3]}, True), ({"where": "pid = 3"}, True), ({"where": "age > 90"}, False)]
)
def test_it_says_when_the_recipe_holds_ids(whom, warns):
    built = recipe(dict(step="exclude", id="pid", **whom)).build(registry_files.registry(300))
    assert ("the recipe names them" in (Workspace(built, protocol()).ids_warning or "")) == warns


@pytest.mark.parametrize(
    "damage",
    [
        {"recipe": ["[[steps]]", 'step = "eval"']},
        {"recipe": 3},
        {"grid": {"grace": [1]}},
        {"files": {"data": 1}},
    ],
)
def test_damage_to_a_new_key_is_refused(saved, damage):
    Path(NAME).write_text(json.dumps(json.loads(Path(NAME).read_text("utf-8")) | damage))
    with pytest.raises(tz.InputError, match=f"is damaged: at {next(iter(damage))}"):
        Workspace.load(NAME)


def test_format_2_opens_whole_and_is_written_alike(tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("format-2.workspace.json"), tmp_path))
    before, opened = json.loads(path.read_text("utf-8")), Workspace.load(path)
    for name, table in registry_files.registry(400).items():
        table.write_csv(opened.files[name])
    assert opened.build().origin.people == 400 and len(opened.grid) == 2 and list(opened.pins) == ["main"]
    opened.save(path)
    after = json.loads(path.read_text("utf-8"))
    assert after | {key: before[key] for key in ("saved", "timezero")} == before and before["format"] == 2
