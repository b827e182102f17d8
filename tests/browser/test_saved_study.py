"""Four simulated registry files, by clicks alone, to a report; and the same numbers by every way back."""

import html
import re
import runpy
import shlex
import shutil

import pytest

import registry_files
from browser.test_registry import click_through_registry
from timezero.cli.command import main

CELL = "from timezero_widgets import Workbench\n(wb := Workbench())"


def findings(path):
    """A report's text from its summary to its sensitivity analyses, which only the workbench has a log
    for."""
    page = re.sub(r"(?s)<(style|script|header)\b.*?</\1>", "", path.read_text("utf-8"))
    text = " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())
    return text[text.index("Summary") : text.index("Sensitivity analyses")]


@pytest.mark.filterwarnings("ignore::timezero.prepare.DataWarning")
def test_a_study_outlives_its_kernel(notebook, tmp_path, monkeypatch):
    (given := tmp_path / "given").mkdir()
    notebook.run(CELL)
    click_through_registry(notebook, registry_files.write(given, people=2500))
    headline, outcomes = notebook.text("headline"), notebook.value("wb.result.outcomes.to_dicts()")
    notebook.tab("Record")
    notebook.fill("workspace", "registry")
    notebook.tick("files")
    notebook.fill("report", "registry")
    notebook.sheet("Code")
    notebook.screenshot("/tmp/scratch/s1.png")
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
    notebook.screenshot("/tmp/scratch/s2.png")
    notebook.click("Reopen")
    notebook.screenshot("/tmp/scratch/s3.png")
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
