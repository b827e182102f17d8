"""The panels by keyboard, their terms explained, and axe-core's verdict on them in both themes."""

import os

import pytest

from browser import tour
from timezero.words.glossary import GLOSSARY

MEANING = {term.name: term.meaning for topic in GLOSSARY.values() for term in topic}
START = """import timezero as tz; from timezero_widgets import *
kidney = tz.simulate.Kidney(months=6); data = kidney.sample(600)
"""
_CELLS = "jupyterapp.shell.currentWidget.model.sharedModel.cells.map((c) => [c.cell_type, c.execution_count])"
_FOCUS = """() => {
  const at = document.activeElement, style = getComputedStyle(at);
  at.tzVisited = true;
  return at.closest(".tz") && { ring: style.outlineStyle !== "none", html: at.outerHTML.slice(0, 150) };
}"""
_MISSED = """(controls) => controls.filter((each) => !each.tzVisited).map((each) => each.outerHTML)"""


@pytest.fixture(scope="module")
def opened(lab):
    lab.run(f"{START}(wb := Workbench(data, kidney.protocol))")


@pytest.fixture
def bench(opened, notebook):
    """One workbench serves all these tests."""
    notebook.value("setattr(wb, 'protocol', kidney.protocol)")
    notebook.tab("Target trial")
    return notebook


def press(notebook, *keys):
    for key in keys:
        notebook.page.keyboard.press(key)
    notebook.settle()


def focused(notebook):
    return notebook.page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.innerText")


def tab_to(notebook, control):
    """Arrive at a control by the Tab key."""
    control.focus()
    for key in ("Shift+Tab", "Tab"):
        notebook.page.keyboard.press(key)


def test_everything_works_by_keyboard_and_no_key_reaches_jupyterlab(bench):
    page, cells = bench.page, bench.page.evaluate(_CELLS)
    bench.tab("Weights")
    press(bench, "x")
    bench.view("risks").click()
    press(bench, "d", "d", "a", "m", "Shift+Enter")
    bench.tab("Target trial")
    bench.click("Options", index=1)
    bench.click("Remove")  # The button goes, and must not leave the focus to the cell.
    press(bench, "x")
    assert page.evaluate(_CELLS) == cells
    press(bench, "Control+s")
    page.wait_for_function("!jupyterapp.shell.currentWidget.model.dirty")
    page.locator(".tz-undo").click()
    bench.settle()

    tab_to(bench, bench.panel.get_by_role("tab", name="Target trial"))
    press(bench, "ArrowRight", "Enter")
    assert bench.panel.get_by_role("tab", name="Emulation", selected=True).count() == 1
    assert focused(bench).strip() == "Emulation"
    tab_to(bench, bench.panel.get_by_role("slider", name="Grace period"))
    press(bench, "ArrowRight")
    assert bench.value("wb.protocol.strategies[1].window") == [0, 4]
    tab_to(bench, bench.panel.get_by_role("radio", name="Clone-censor-weight"))
    press(bench, "ArrowDown")
    assert bench.value("wb.protocol.trial.design") == "sequential"

    bench.tab("Target trial")
    for _ in range(200):  # Tab reaches every control, shows where it is, and leaves the panel at its end.
        page.keyboard.press("Tab")
        if not (stop := page.evaluate(_FOCUS)):
            break
        assert stop["ring"], stop["html"]
    assert not stop
    controls = (
        ".tz :is(button:not([aria-selected=false], .tz-tabs *), input, select, textarea):enabled:visible"
    )
    assert page.locator(controls).evaluate_all(_MISSED) == []

    bench.sheet("Protocol")
    bench.panel.get_by_role("group", name="Scrolling").last.focus()
    press(bench, "End")
    page.wait_for_function("document.activeElement.scrollTop > 0")
    page.locator(".tz-warnings").focus()
    press(bench, "Enter")
    assert bench.view("warnings").is_visible()
    press(bench, "Escape")
    assert not bench.view("warnings").is_visible()

    page.locator(".jp-InputPrompt").first.click()  # Outside the panel the shortcuts are JupyterLab's.
    press(bench, "b")
    assert len(page.evaluate(_CELLS)) == len(cells) + 1


def test_terms_explain_themselves_on_hover_and_by_keyboard(bench):
    page, tip = bench.page, bench.panel.get_by_role("tooltip")
    positivity = bench.view("verdicts").get_by_role("term").filter(has_text="Positivity")
    positivity.hover()
    assert MEANING["Positivity"] in tip.inner_text()
    page.mouse.move(0, 0)
    tab_to(bench, positivity)
    assert MEANING["Positivity"] in tip.inner_text()
    press(bench, "Escape")
    assert tip.count() == 0

    bench.fill("strategies.1.name", name := "<i class=injected>positivity</i>")
    assert name in bench.text("headline") and page.locator(".injected").count() == 0
    assert "positivity" not in bench.view("headline").get_by_role("term").all_inner_texts()

    for tab, role, label, term in [
        ("Emulation", "slider", "Grace period", "Grace period"),
        ("Emulation", "combobox", "Contrast", "Per protocol"),
        ("Weights", "checkbox", "Stabilise", "Stabilise"),
    ]:
        bench.tab(tab)
        tab_to(bench, control := bench.panel.get_by_role(role, name=label, exact=True))
        assert MEANING[term] in tip.inner_text() and MEANING[term] in control.get_attribute(
            "aria-description"
        )
    for place, term in [
        (bench.panel.get_by_role("tab", name="Effective size"), "Effective size"),
        (bench.view("weight-summary").locator("th").get_by_text("Effective rows"), "Effective size"),
        (bench.view("weights").locator(".role-axis-title text", has_text="truncation"), "Truncation"),
    ]:
        place.hover()
        assert MEANING[term] in tip.inner_text()


def faults(notebook, sheets=()):
    """axe-core's findings in both themes, on every tab with its folds open, and on these further sheets."""
    found = []
    for tab in tour.tabs(notebook):
        tour.unfold(notebook)
        found += [f"{tab}: {fault}" for fault in tour.audit_both_themes(notebook)]
        for sheet in tour.labels(notebook, ".tz-sheet-tabs")[1:]:
            if sheet in sheets or os.environ.get("TIMEZERO_EVERY_SHEET"):
                notebook.sheet(sheet)
                found += [f"{sheet}: {fault}" for fault in tour.audit_both_themes(notebook, ".tz-columns")]
    return found


def test_axe_finds_no_fault_in_the_workbench(bench):
    assert faults(bench, ["Hidden confounding"]) == []


def test_axe_finds_no_fault_in_the_other_panels_but_finds_planted_ones(notebook):
    simulator = "SimulatorPanel(tz.simulate.Kidney(months=4), people=500)"
    notebook.run(f"{START}display({simulator}, MissingCausePanel(tz.simulate.Bakoyannis().sample(300)))")
    tour.unfold(notebook)
    assert tour.audit_both_themes(notebook) == []
    notebook.page.locator(".tz-controls").first.evaluate(
        """(box) => box.insertAdjacentHTML("afterbegin",
          `<div id="planted"><button></button>
           <p style="color: #555; background: var(--jp-layout-color1)">Dark on dark</p></div>`)"""
    )
    found = tour.audit_both_themes(notebook, "#planted")
    assert {fault.split(":")[0] for fault in found} == {"button-name", "dark color-contrast"}
