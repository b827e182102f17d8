"""An analysis meeting, from the first change to the report."""

import json
import re

import pytest

import timezero as tz
from timezero.workspace import Workspace

START = """
import timezero as tz
from timezero_widgets import Workbench
kidney = tz.simulate.Kidney(months=12)
data = kidney.sample(1500, seed=2)
"""
MARKUP = "<img src=x onerror='globalThis.ran=1'><i class=injected>$x$</i>"


def difference(changes):
    kidney = tz.simulate.Kidney(months=12)
    contrasts = tz.emulate(kidney.sample(1500, seed=2), kidney.protocol.change(changes)).contrasts
    return contrasts.filter(event="dialysis", horizon=12, measure="difference")["estimate"][0]


def points(changes):
    return f"{100 * difference(changes):.1f}".replace("-", "−")


def press(notebook, style):
    notebook.page.locator(f".tz-{style}").click()
    notebook.settle()


def lose_the_kernel(notebook):
    """After a restart, and in a saved copy opened with no kernel, the panel says how to get the work back."""
    page = notebook.page
    assert "lost its kernel" not in page.locator(".jp-OutputArea").first.inner_text()
    notebook.command("docmanager:save")
    (notebook.folder / "copy.ipynb").write_bytes((notebook.folder / "scratch.ipynb").read_bytes())

    notebook.restart()
    notice = notebook.panel.get_by_role("alert").filter(has_text="lost its kernel").inner_text()
    assert all(words in notice for words in ("Run the cell again", 'workspace="meeting"', "Record tab"))
    marks = page.locator(".tz, .tz *").evaluate_all(
        "(all) => all.map((each) => getComputedStyle(each, '::before').content).join('')"
    )
    assert not re.search("[\ue000-\uf8ff]", marks)  # Icon fonts use these code points.

    page.evaluate(
        """async () => { globalThis.copy = await jupyterapp.commands.execute("docmanager:open",
          { path: "copy.ipynb", kernelPreference: { shouldStart: false, canStart: false } }) }"""
    )
    try:
        notice = page.locator(".tz-stand-in:visible").inner_text()
        assert all(words in notice for words in ("Run the cell again", "workspace=", "Record tab"))
        assert not re.search("Loading widget|Error disp", page.locator(".jp-Notebook:visible").inner_text())
    finally:
        page.evaluate("copy.dispose()")


def test_the_whole_meeting(notebook):
    first, second = (
        {"weights.truncate": [1, 99]},
        {"weights.truncate": [1, 99], "strategies.1.window": [0, 6]},
    )
    notebook.run(f"{START}(wb := Workbench(data, kidney.protocol))")

    notebook.tab("Weights")
    notebook.slide("truncation", 99)
    notebook.click("Pin", ".tz-toolbar")
    notebook.fill("pin", "truncated")
    notebook.tab("Emulation")
    notebook.slide("grace", 6)
    assert {mark["result"] for mark in notebook.marks("risks")} == {"current", "truncated"}
    press(notebook, "undo")
    assert notebook.value("wb.protocol.strategies[1].window") == [0, 3]
    press(notebook, "redo")

    notebook.tab("Sensitivity")
    assert f"current\t{points(second)} (" in notebook.text("pins")
    assert f"truncated\t{points(first)} (" in notebook.text("pins")
    assert notebook.text("differences").endswith("strategies.1.window\t[0, 6]\t[0, 3]")

    notebook.tick("grid-grace", "none")
    notebook.tick("grid-method", "MSM")
    notebook.click("Run 4 specifications")
    drawn = [mark for mark in notebook.marks("specifications", "symbol") if "estimate" in mark]
    assert len(drawn) == 3
    assert [mark["estimate"] for mark in drawn if mark["main"]] == [pytest.approx(difference(second))]
    assert "1 failed" in notebook.text("spread")
    assert "fix every interval" in notebook.text("spread")

    notebook.tick("grid-method", "MSM")
    notebook.tick("grid-method", "g-formula")  # Its bootstrap leaves time to cancel.
    notebook.page.locator(".tz-grid .tz-run", has_text="with bootstrap").click()
    notebook.view("spread").get_by_text("Running: 1 of 4").wait_for()
    notebook.click("Stop")
    assert notebook.text("spread").startswith("Stopped at 1 of 4")

    notebook.tab("Record")
    notebook.fill("workspace", "meeting")
    assert "meeting.workspace.json" in notebook.text("saved")
    notebook.fill("logged", "1")  # A change after saving is saved too.
    log = notebook.text("log")
    assert log.startswith("5 specifications shown")

    lose_the_kernel(notebook)
    notebook.run(f"{START}(wb := Workbench(data, kidney.protocol.change({json.dumps(first)})))")
    notebook.tab("Record")
    notebook.select("open", "meeting")
    notebook.click("Open")
    assert notebook.text("log") == log
    assert notebook.value("wb.protocol == kidney.protocol")
    assert {*Workspace.load(notebook.folder / "meeting.workspace.json").pins} == {"truncated"}

    notebook.tab("Sensitivity")  # A slow grid is ticked again, and waits to be asked for.
    assert notebook.page.locator(".tz-grid .tz-run").inner_text().endswith("with bootstrap")

    notebook.tab("Record")
    notebook.sheet("Code")
    kidney = tz.simulate.Kidney(months=12)
    names = {"data": kidney.sample(1500, seed=2)}
    exec(notebook.view("code").locator("pre").inner_text(), names)
    assert names["result"].contrasts["estimate"].to_list() == notebook.value(
        "wb.result.contrasts['estimate'].to_list()"
    )

    notebook.click("Export report")
    with notebook.page.expect_download() as download:
        notebook.view("exported").get_by_text("Download").click()
    report = (notebook.folder / "report.html").read_text(encoding="utf-8")
    assert download.value.path().read_text(encoding="utf-8") == report
    for expected in ("5 specifications", "strategies.1.window = [0, 6]", points(second), "Tipping point"):
        assert expected in report


def test_markup_stays_text_and_blind_mode_hides_effects(notebook):
    changes = {"title": MARKUP, "strategies.1.name": MARKUP, "events": {MARKUP: "dialysis", "death": "death"}}
    notebook.run(f"{START}(wb := Workbench(data, kidney.protocol.change({changes!r}), blind=True))")
    page, effect = notebook.page, points({})
    notebook.tab("Sensitivity")
    notebook.fill("pin", MARKUP)
    notebook.tick("grid-truncate", "1–99")
    notebook.click("Run 2 specifications")
    assert effect not in page.locator(".tz").inner_html()
    assert notebook.value("wb.state.minutes.workspace.log.height") == 0

    notebook.click("Reveal")
    notebook.click("Show effects")
    assert effect in notebook.text("headline")
    assert MARKUP in notebook.text("headline")
    assert MARKUP in page.locator(".tz-status").inner_text()
    notebook.value("setattr(wb, 'protocol', wb.protocol.change({'weights.cap': 20}))")
    for tab, sheets in {
        **dict.fromkeys(["Data", "Target trial", "Emulation", "Weights", "Estimand"], ()),
        "Results": ["Table"],
        "Sensitivity": ["Pins", "Grid table", "Hidden confounding"],
        "Record": ["Code", "Log"],
    }.items():
        notebook.tab(tab)
        for sheet in sheets:
            notebook.sheet(sheet)
        assert page.locator(".injected").count() == 0, tab
    assert f"pinned as {MARKUP}" in notebook.text("log")
    notebook.fill("report", "markup")
    assert page.locator(".injected").count() == 0
    assert page.evaluate("globalThis.ran") is None

    report = page.context.browser.new_page()
    report.set_content((notebook.folder / "markup.html").read_text(encoding="utf-8"))
    assert report.title() == MARKUP
    assert report.locator(".injected, img[onerror]").count() == 0
    report.close()
