"""Four simulated registry files, by clicks alone, to one drug against another with a negative control."""

from datetime import date

import polars as pl
import pytest

import registry_files
import timezero as tz
from browser.test_data import upload
from browser.test_workbench import assert_draws

CONFOUNDERS = ("age", "prior_E11")


def write_files(folder):
    """The registry's files, in which every tenth person emigrates on one day."""
    files = registry_files.write(folder, people=2500)
    leaves = pl.when(pl.col("pid") % 10 == 0).then(date(2018, 6, 1))
    pl.read_csv(files["data"]).with_columns(emigrated=leaves).write_csv(files["data"])
    return files


def click_through_registry(notebook, files, look=lambda name: None):
    """From a workbench on any data to the Outcomes sheet. `look` is called at each stage, with its name."""

    def add(title, code=None):
        notebook.select("data.step", title)
        if code:
            notebook.tick("data.where.codes", code)
        look(title)

    notebook.tab("Data")
    upload(notebook, *files.values())
    look("Uploaded")
    add("New users of a drug")
    add("Age from a birth date")
    add("A history from records", "E11")
    add("The date of a first later record", "I63")
    notebook.click("Open step 5")
    last = notebook.field("data.study_end").locator("option", has_text="the last date here").inner_text()
    notebook.select("data.study_end", last)
    look("Intervals")
    add("Treatment from prescriptions")
    add("Measurements over time")
    add("A further outcome or a negative control", "S72")

    notebook.tab("Weights")
    for name in CONFOUNDERS:
        notebook.tick("weights.assignment.model", name)
    look("Weights")
    notebook.tab("Results")
    notebook.tick("controls", "S72")
    notebook.sheet("Outcomes")
    look("Outcomes")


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
def test_four_files_reach_one_drug_against_another(notebook, tmp_path):
    files = write_files(tmp_path)
    notebook.run("from timezero_widgets import Workbench\n(wb := Workbench())")
    click_through_registry(notebook, files)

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
