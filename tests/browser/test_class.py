"""A class and a meeting: the first screen, what changed, remedies, the projector view and pictures."""

from xml.etree import ElementTree

import pytest

import timezero as tz
from timezero.data.datasets.tours import TOURS
from timezero.protocol.choices import unweighted
from timezero.words.headline import headline

SMALL = """import timezero as tz; from timezero_widgets import *
kidney = tz.simulate.Kidney(months=12); data = kidney.sample(1200)
"""
_TYPE = "(text) => parseFloat(getComputedStyle(text).fontSize) * text.currentCSSZoom"
_SHAPES = """(view) => [".role-legend-symbol", ".mark-symbol.role-mark"].map((role) =>
  new Set([...view.querySelectorAll(`${role} path:not([opacity="0"])`)].map((path) =>
    path.getAttribute("fill") + path.getAttribute("d").replace(/[^A-Z]/g, ""))).values().toArray())"""


def risks(table, **only):
    return {
        (name, time): risk for name, time, risk in table.filter(**only)["strategy", "horizon", "risk"].rows()
    }


def drawn(notebook, curve):
    return {(m["strategy"], m["horizon"]): m["risk"] for m in notebook.marks("risks") if m["curve"] == curve}


def difference(result):
    end = result.protocol.trial.follow_up
    return (
        100 * result.contrasts.filter(event="dialysis", horizon=end, measure="difference")["estimate"].item()
    )


def fills_the_window(notebook, locator):
    notebook.page.wait_for_function("(el) => el.matches(':popover-open')", arg=locator.element_handle())
    notebook.settle()
    return locator.bounding_box() == pytest.approx(dict(x=0, y=0, **notebook.page.viewport_size), abs=1)


def escape(notebook):
    notebook.page.keyboard.press("Escape")
    notebook.settle()


def test_from_the_first_screen_to_truncation_on_the_projector(notebook):
    notebook.run("from timezero_widgets import Workbench\n(wb := Workbench())")
    page, example = notebook.page, tz.datasets.kidney()
    emulator, protocol = tz.Emulator(example.data), example.protocol
    own, truncated = (emulator.emulate(protocol.change({"weights.truncate": t})) for t in (None, [5, 95]))
    tables = {
        "estimate": own.risks,
        "unweighted": emulator.emulate(unweighted(protocol)).risks,
        "true": tz.simulate.Kidney().truth(protocol),
    }
    for curve, table in tables.items():
        assert drawn(notebook, curve) == pytest.approx(risks(table, event="dialysis"))

    notebook.click("Present")
    assert fills_the_window(notebook, page.locator(".tz-workbench"))
    assert notebook.view("headline").locator("p").evaluate(_TYPE) > 23
    assert notebook.view("risks").locator(".role-axis-label text").first.evaluate(_TYPE) > 16
    notebook.field("truncation").locator(".noUi-handle").hover()
    track = notebook.field("truncation").locator(".noUi-base").bounding_box()
    page.mouse.down()
    for stop in (0.8, 0.5):  # A drag is one move, however long it rests on the way.
        page.mouse.move(track["x"] + stop * track["width"], track["y"])
        notebook.settle()
        page.wait_for_timeout(650 * (stop > 0.5))
    page.mouse.up()
    notebook.settle()
    assert notebook.text("headline") == headline(truncated)
    assert notebook.text("moved") == (
        f"Up {difference(truncated) - difference(own):.1f} points from −10.0 (−14.2 to −5.5), "
        "with truncation at percentiles 5 and 95. The interval still excludes 0."
    )
    assert drawn(notebook, "before") == pytest.approx(risks(own.risks, event="dialysis"))
    assert "truncation removes" in notebook.text("worst")
    assert (
        headline(truncated) in page.locator(".tz-presentation [role=status][aria-live=polite]").inner_text()
    )

    notebook.click("Choose…")
    notebook.select("chart-2", "Weights: Distribution")
    notebook.tick("picked", "Eligibility")
    notebook.tick("picked", "Horizon")
    notebook.click("Done")
    assert notebook.view("weights").is_visible() and notebook.field("horizon").count() == 0
    notebook.fill("trial.eligible", "agee > 60")
    assert "Did you mean 'age'" in page.locator(".tz-status").inner_text()
    page.wait_for_function(
        "(el) => getComputedStyle(el).opacity < 0.5", arg=notebook.view("risks").element_handle()
    )
    notebook.click("Undo")
    notebook.click("Blind")
    assert "%" not in page.locator(".tz-presentation").inner_text().replace(notebook.text("worst"), "")
    notebook.click("Reveal")
    notebook.click("Show effects")
    assert notebook.text("moved") == "" and drawn(notebook, "before") == {}
    escape(notebook)
    assert page.locator(":popover-open, [inert]").count() == 0 and page.locator(".tz-tabs").is_visible()
    assert page.evaluate("document.activeElement.textContent") == "Present"

    notebook.click("Treat death as censoring")
    assert (
        notebook.field("estimate.effect").locator("label:has(:checked)").inner_text()
        == "Controlled direct effect"
    )
    assert TOURS[tz.datasets.kidney].experiments[2].notice in page.locator(".tz-tries:visible").inner_text()
    assert notebook.text("headline") == headline(
        emulator.emulate(protocol.change({"estimate.effect": "controlled_direct"}))
    )
    notebook.click("Dismiss")
    assert page.locator(".tz-tries:visible").count() == 0

    notebook.tab("Target trial")
    page.locator(".tz-examples select").select_option(label="Bone-marrow transplants")
    notebook.settle()
    assert {mark["curve"] for mark in notebook.marks("risks")} == {"estimate", "unweighted"}
    assert notebook.text("moved") == "" and page.locator(".tz-try:visible").count() == 3


def test_remedies_pictures_legends_and_the_offer_of_intervals(notebook):
    long = "After discharge from hospital, the first prescription is "
    changes = {
        "weights.truncate": [20, 80],
        "strategies.0.name": long + "withheld",
        "strategies.1.name": long + "given",
    }
    notebook.run(f"{SMALL}(wb := Workbench(data, kidney.protocol.change({changes})))")
    page, chart = notebook.page, notebook.view("risks")

    notebook.click("Apply: no truncation", ".tz-view-worst")
    assert notebook.value("wb.protocol.weights.truncate") is None
    notebook.click("↶")
    assert notebook.value("wb.protocol.weights.truncate") == [20, 80]
    page.locator(".tz-warnings").click()
    notebook.settle()
    notices = notebook.view("warnings").locator(".tz-notice:visible")
    assert notices.count() == notices.locator(".tz-go").count() == notebook.value("wb.result.warnings.height")
    notices.filter(has_text="truncation removes").first.get_by_text("Show the control").click()
    notebook.settle()
    assert notebook.field("truncation").locator(":focus").count() == 1
    page.locator(".tz-warnings").click()
    notebook.settle()

    in_legend, on_curves = chart.evaluate(_SHAPES)
    assert sorted(in_legend) == sorted(on_curves) and len({shape[7:] for shape in in_legend}) == 2
    box, legend = (chart.locator(each).first.bounding_box() for each in (".tz-box", ".role-legend"))
    assert box["x"] <= legend["x"] and legend["x"] + legend["width"] <= box["x"] + box["width"]
    assert chart.locator(".role-axis-domain line").first.bounding_box()["width"] > 0.7 * box["width"]

    chart.get_by_role("img", name="The risk of dialysis up to each time").press("End")
    assert "Time: 12, Estimate:" in chart.locator(".tz-readout").inner_text()
    chart.get_by_role("button", name="Enlarge the chart of risks").press("Enter")
    assert fills_the_window(notebook, chart) and chart.locator("svg").bounding_box()["width"] > 1200
    pictures = {}
    for kind in ("PNG", "SVG"):
        with page.expect_download() as download:
            chart.get_by_role("button", name=f"as {kind}").click()
        pictures[download.value.suggested_filename] = download.value.path().read_bytes()
    assert (
        pictures["risks.png"].startswith(b"\x89PNG") and int.from_bytes(pictures["risks.png"][16:20]) > 1800
    )
    assert "Risk of dialysis (%)" in ElementTree.fromstring(pictures["risks.svg"]).itertext()
    escape(notebook)
    assert chart.bounding_box()["width"] < 600

    notebook.value("wb.state.edit({'trial.follow_up': 4, 'estimate.replicates': 100_000})")
    notebook.tab("Emulation")
    notebook.select("estimate.method", "G-formula")
    estimate = notebook.text("headline")
    assert (
        "percentage points." in estimate
        and "Add intervals (about " in page.locator(".tz-offer:visible").inner_text()
    )
    page.locator(".tz-offer:visible").click()
    page.locator(".tz-doing:visible", has_text="left").wait_for()
    notebook.click("Cancel", ".tz-status")
    assert (
        notebook.text("headline") == estimate and page.locator(".tz-stale, .tz-waiting:visible").count() == 0
    )
    assert notebook.value("wb.result.protocol == wb.protocol == wb.state.minutes.workspace.protocol")
