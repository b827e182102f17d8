"""Four simulated registry files, by clicks alone, to a report on one drug against another; and back again."""

import html
import re
import runpy
import shlex
import shutil

import polars as pl
import pytest

import registry_files
import timezero as tz
from browser.test_data import upload
from browser.test_workbench import assert_draws
from timezero.cli.command import main

CELL = "from timezero_widgets import Workbench\n(wb := Workbench())"
CONFOUNDERS = ("age", "prior_E11")


def findings(path):
    """A report's text from its summary to its sensitivity analyses, which only the workbench has a log
    for."""
    page = re.sub(r"(?s)<(style|script|header)\b.*?</\1>", "", path.read_text("utf-8"))
    text = " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())
    return text[text.index("Summary") : text.index("Sensitivity analyses")]


def click_through_registry(notebook, files):
    """From a workbench on any data to the Outcomes sheet."""

    def add(title, code=None):
        notebook.select("data.step", title)
        if code:
            notebook.tick("data.where.codes", code)

    notebook.tab("Data")
    upload(notebook, *files.values())
    add("New users of a drug")
    add("Age from a birth date")
    add("A history from records", "E11")
    add("The date of a first later record", "I63")
    notebook.click("Open step 5")
    last = notebook.field("data.study_end").locator("option", has_text="the last date here").inner_text()
    notebook.select("data.study_end", last)
    add("Treatment from prescriptions")
    add("Measurements over time")
    add("A further outcome or a negative control", "S72")

    notebook.tab("Weights")
    for name in CONFOUNDERS:
        notebook.tick("weights.assignment.model", name)
    notebook.tab("Results")
    notebook.tick("controls", "S72")
    notebook.sheet("Outcomes")


def recipe_in_python(files):
    """What those clicks are meant to say."""
    persons, drugs, diagnoses = (tz.read(files[name]) for name in ("data", "dispensings", "diagnoses"))
    start, dated = drugs["date"].min(), dict(table="diagnoses", id="pid", at="date")
    users = registry_files.STEPS[0] | dict(washout="1 year", observed_from=start)
    steps = [
        users,
        registry_files.STEPS[1],
        dict(step="add_history", **dated, before="index_date", name="prior_E11", where="code = 'E11'"),
        dict(step="add_first", **dated, after="index_date", name="I63_date", where="code = 'I63'"),
    ]
    cohort = tz.prepare.Recipe(steps).build(dict(data=persons, dispensings=drugs, diagnoses=diagnoses)).rows
    layout = dict(step="from_persons", id="pid", entry="index_date", interval="month", lost_at="emigrated")
    layout["event_times"] = dict(I63="I63_date", death="died")
    layout["study_end"] = max(cohort[name].max() for name in ("died", "emigrated", "I63_date"))
    control = dict(step="add_outcome", **dated, name="S72", where="code = 'S72'")
    return tz.prepare.Recipe([*steps, layout, *registry_files.STEPS[6:8], control])


@pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")
def test_four_files_reach_a_report_that_outlives_the_kernel(notebook, tmp_path, monkeypatch):
    (given := tmp_path / "given").mkdir()
    files = registry_files.write(given, people=2500)
    notebook.run(CELL)
    click_through_registry(notebook, files)
    check_against_python_and_the_truth(notebook, files)
    notebook.tab("Results")
    headline, outcomes = notebook.text("headline"), notebook.value("wb.result.outcomes.to_dicts()")
    notebook.tab("Record")
    notebook.fill("workspace", "registry")
    notebook.tick("files")
    notebook.fill("report", "registry")
    notebook.sheet("Code")
    script, saved = (
        notebook.view("code").locator("pre").inner_text(),
        notebook.folder / "registry.workspace.json",
    )
    expected = findings(notebook.folder / "registry.html")
    assert all(
        words in expected for words in ("2,500", "No record of the drugs", "washout", "negative control")
    )

    notebook.value("wb.state.minutes.flush()")
    before = saved.read_bytes()
    notebook.restart()
    notebook.run(CELL)
    notebook.click("Reopen")
    assert notebook.text("headline") == headline
    assert notebook.value("wb.result.outcomes.to_dicts()") == outcomes
    notebook.value("wb.state.minutes.flush()")
    assert saved.read_bytes() == before

    for name in notebook.value("[path.name for path in wb.state.minutes.workspace.files.values()]"):
        shutil.move(notebook.folder / name, tmp_path)
    saved.unlink()
    shutil.copytree(notebook.folder / "registry", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    assert runpy.run_path("script.py")["result"].outcomes.to_dicts() == outcomes
    assert findings(tmp_path / "report-rerun.html") == expected

    page = html.unescape((notebook.folder / "registry.html").read_text("utf-8"))
    command = re.search(r"timezero (run protocol\.toml[^<]*)", page)[1]
    assert main([*shlex.split(command), "--report", "command.html"]) == 0
    assert findings(tmp_path / "command.html") == expected


def check_against_python_and_the_truth(notebook, files):
    protocol, built = (
        tz.Protocol(**notebook.value("wb.protocol.to_dict()")),
        recipe_in_python(files).build(files),
    )
    assert [each.treatment for each in protocol.strategies] == ["A", "B"] and protocol.outcome == "I63"
    assert "S72" not in protocol.estimate.balance and protocol.trial.new_users
    assert notebook.value("wb.state.built.flow.rows()") == [list(row) for row in built.flow.rows()]
    result = tz.compare.outcomes(built, protocol, {}, ["S72"])
    shown = pl.DataFrame(notebook.value("wb.result.outcomes.to_dicts()"))
    assert shown["estimate"].to_list() == pytest.approx(result.outcomes["estimate"].to_list())

    # In truth drug B halves the hazard of stroke, and does nothing to fractures.
    last = shown.filter(measure="ratio")
    stroke, fracture = (last.filter(outcome=name).row(0, named=True) for name in ("I63", "S72"))
    assert stroke["lower"] < 0.65 and 0.5 < stroke["upper"] < 1
    assert fracture["lower"] < 1 < fracture["upper"]

    notebook.tab("Data")
    assert_draws(notebook, tz.emulate(built, protocol))
    assert f"{built.rows['I63'].sum()} with 'I63'" in notebook.text("checks")
