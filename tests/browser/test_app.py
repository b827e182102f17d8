"""`timezero app`: the workbench without its code, and without the network."""

import timezero as tz
from browser.harness import new_page, serve
from timezero.words.headline import headline


def test_the_app_draws_the_workbench_and_no_code(notebook, tmp_path):
    example = tz.datasets.kidney()
    truncated = tz.emulate(example.data, example.protocol.change({"weights.truncate": [2, 98]}))
    browser = notebook.page.context.browser
    with serve(tmp_path, "app") as address, new_page(browser, address) as (page, problems):
        page.goto(address)
        page.locator(".tz-view-risks svg").wait_for()
        page.get_by_role("button", name="Weights").click()
        page.locator(".tz-view-weights svg").wait_for()
        readout = page.locator(".tz-key-truncation .widget-readout")
        readout.fill("98")
        readout.press("Enter")
        page.get_by_text(headline(truncated)).wait_for()
        assert "import" not in page.locator("body").inner_text()
        assert problems == []
