import pytest

import timezero.base.quick_jsonschema  # noqa: F401  Before any test imports Altair or nbformat.


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Under `--dist loadfile` the browser tests count as one file, so that one JupyterLab serves them all.

    They start first, because they take longest.
    """
    if config.getvalue("dist") != "loadfile":
        return None
    from xdist.scheduler import LoadFileScheduling

    class BrowserTogether(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return "browser" if nodeid.startswith("tests/browser/") else super()._split_scope(nodeid)

        def _assign_work_unit(self, node):
            if "browser" in self.workqueue:
                self.workqueue.move_to_end("browser", last=False)
            super()._assign_work_unit(node)

    return BrowserTogether(config, log)
