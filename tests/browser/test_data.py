"""The Data panel in real JupyterLab: from an uploaded file to a curve, without code."""

import polars as pl
import pytest

import timezero as tz
from browser.test_workbench import assert_draws
from registers import register, saved_in_german

_WATCH_UPLOAD = """() => {
  globalThis.seenStale = false;
  const bar = document.querySelector(".tz-upload progress");
  new MutationObserver(() => (seenStale ||= !bar.hidden && bar.value < bar.max && !!bar.closest(".tz-stale")))
    .observe(bar, { attributes: true });
}"""


def upload(notebook, *paths, key="data.path"):
    with notebook.page.expect_file_chooser() as chooser:
        notebook.field(key).locator(".tz-upload button").click()
    chooser.value.set_files(paths)
    notebook.page.locator(".tz-table", has_text=paths[-1].name).wait_for()
    notebook.settle()


@pytest.fixture
def bench(notebook):
    notebook.run("from timezero_widgets import Workbench\n(wb := Workbench())")
    notebook.tab("Data")
    return notebook


def test_a_semicolon_file_reaches_a_curve(bench, tmp_path):
    persons, path = register(), tmp_path / "register.csv"
    path.write_bytes(saved_in_german(persons))
    upload(bench, path)
    assert f"{persons.height} people" in bench.text("checks")

    bench.tab("Weights")
    bench.tick("weights.treatment.model", "Age")
    bench.tab("Data")
    bench.fill("data.interval", "2 weeks")
    protocol = tz.Protocol(**bench.value("wb.protocol.to_dict()"))
    assert "Age" in protocol.weights.treatment.model
    rows = tz.prepare.from_persons(
        persons,
        id="Patient ID",
        entry="Entry date",
        end="End date",
        events={"death": "Status = 'died'"},
        lost="Status = 'emigrated'",
        treatment_start="Treatment start",
        interval="2 weeks",
    )
    assert_draws(bench, tz.emulate(rows, protocol))

    bench.sheet("Timelines")
    bench.fill("people", "00007")
    spells = bench.marks("timelines", "rect")
    assert {spell["person"] for spell in spells} == {"00007"}
    assert sum(spell["end"] - spell["time"] for spell in spells) == (rows["Patient ID"] == "00007").sum()
    bench.sheet("Missing")
    assert {cell["variable"] for cell in bench.marks("missing")} == {"BMI"}


def test_problems_are_put_right_in_the_form(bench):
    lines = [f"{i};01/02/2020;0{i % 9 + 1}/03/2021;{i % 2};{'AB'[i % 3 > 0]}" for i in range(60)]
    (bench.folder / "trial.csv").write_text("\n".join(["id;entry;end;died;arm", *lines]))
    bench.fill("data.path", "trial.csv")
    assert "Date order" in bench.text("checks")
    assert bench.page.locator(".tz.tz-stale").count() == 1
    bench.select("data.date_order", "day first")
    assert "Choose the value that means treated" in bench.text("checks")
    bench.select("data.treated_value", "B")
    assert "40 ever treated" in bench.text("checks")
    assert bench.page.locator(".tz.tz-stale").count() == 0
    assert {mark["strategy"] for mark in bench.marks("risks")} == {"untreated", "treated"}


def test_a_file_over_ten_megabytes_arrives_whole(bench, tmp_path):
    path, people = tmp_path / "large.csv", tmp_path / "people.csv"
    register(100).write_csv(people)
    pl.DataFrame({"number": range(12_000)}).with_columns(note=pl.lit("x" * 1000)).write_csv(path)
    (bench.folder / "large.csv").write_text("another file")
    assert path.stat().st_size > 11_000_000
    with bench.page.expect_file_chooser() as chooser:
        bench.field("data.path").locator(".tz-upload button").click()
    bench.page.evaluate(_WATCH_UPLOAD)
    chooser.value.set_files([path, people])
    bench.page.get_by_text("kept beside the notebook, large.csv as large-2.csv.").wait_for()
    bench.settle()
    assert bench.page.evaluate("seenStale") and bench.page.locator(".tz.tz-stale").count() == 0
    assert (bench.folder / "large-2.csv").read_bytes() == path.read_bytes()
    assert (bench.folder / "large.csv").read_text() == "another file"
    assert "12,000 rows" in bench.page.locator(".tz-table", has_text="large.csv").inner_text()
    assert "100 people" in bench.text("checks")
