"""One JupyterLab, started as `timezero lab` starts it, and one Chromium for all the browser tests."""

import os
from pathlib import Path

import pytest

from browser.harness import find_chromium, open_lab


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.browser)
    # It must load a page and start a kernel, and then all the others can go on in those.
    items.sort(key=lambda item: item.name != "test_the_shipped_notebook_opens_the_workbench_unasked")


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    if find_chromium() is None:
        reason = "no Chromium: put it on PATH, or name it in TIMEZERO_CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with open_lab(tmp_path_factory.mktemp("lab")) as notebook:
        yield notebook


@pytest.fixture
def notebook(lab):
    """A notebook whose kernel outlives the test. The test fails if the page reaches outside or breaks."""
    lab.problems.clear()
    yield lab
    assert lab.problems == []
