"""`timezero lab` and `timezero app`: the workbench opens unasked, and without the network."""

import timezero as tz
from browser.harness import new_page, serve
from browser.test_workbench import assert_draws
from timezero.words.headline import headline


def test_the_shipped_notebook_opens_the_workbench_unasked(notebook):
    notebook.open("workbench.ipynb")
    notebook.view("risks").locator("svg").wait_for()
    notebook.settle()
    example = tz.datasets.kidney()
    assert_draws(notebook, tz.emulate(example.data, example.protocol))
    box = notebook.page.locator(".tz-workbench").bounding_box()
    assert box["y"] + box["height"] <= 720

    notebook.tab("Results")  # Its slider must follow the other data without moving the horizon.
    for name in ("Stanford heart transplants", "NHEFS: quitting smoking"):
        notebook.page.locator(".tz-examples select").select_option(label=name)
        notebook.settle()
        example = tz.datasets.EXAMPLES[name]()
        assert notebook.text("headline") == headline(tz.emulate(example.data, example.protocol))


def test_the_app_draws_the_workbench_and_no_code(notebook, tmp_path):
    example = tz.datasets.kidney()
    truncated = tz.emulate(example.data, example.protocol.change({"weights.truncate": [2, 98]}))
    browser = notebook.page.context.browser
    with serve(tmp_path, "app") as address, new_page(browser, address) as (page, problems):
        page.goto(address)
        page.locator(".tz-view-risks svg").wait_for()
        page.locator(".tz-tabs button", has_text="Weights").click()
        page.locator(".tz-view-weights svg").wait_for()
        readout = page.locator(".tz-key-truncation .widget-readout")
        readout.fill("98")
        readout.press("Enter")
        page.get_by_text(headline(truncated)).wait_for()
        assert "import" not in page.locator("body").inner_text()
        assert problems == []
