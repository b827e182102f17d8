"""Install the last commit outside the checkout, from a wheel and from a git+file:// URL, and use it.

Each goes into a fresh environment, in which `timezero run` must give the numbers of the checkout and
`timezero lab` must draw the workbench in Chromium. It needs git, uv and a package index.
"""

import json
import os
import subprocess
import sys
import time
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory

import timezero as tz
from timezero.words.headline import headline

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from browser.harness import open_lab  # noqa: E402


def call(*line: object, folder: Path) -> str:
    return subprocess.run(
        list(map(str, line)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def try_out(requirement: object, folder: Path) -> None:
    folder.mkdir()
    programs, start = folder / "env" / ("Scripts" if os.name == "nt" else "bin"), time.monotonic()
    call("uv", "venv", "-q", "--python", sys.executable, "env", folder=folder)
    call("uv", "pip", "install", "-q", "--python", programs / "python", requirement, folder=folder)
    place = call(programs / "python", "-c", "import timezero; print(timezero.__file__)", folder=folder)
    assert Path(place).is_relative_to(folder), place

    example = tz.datasets.kidney()
    expected = tz.emulate(example.data, example.protocol)
    example.data.write_csv(folder / "cohort.csv")
    example.protocol.save(folder / "study.toml")
    tables = json.loads(
        call(programs / "timezero", "run", "study.toml", "cohort.csv", "--json", folder=folder)
    )
    pairs = zip(tables["risks"], expected.risks["risk"], strict=True)
    assert all(isclose(row["risk"], risk, abs_tol=1e-9) for row, risk in pairs)

    with open_lab(folder, program=[programs / "timezero"]) as notebook:
        notebook.open("workbench.ipynb")
        notebook.view("risks").locator("svg").wait_for()
        notebook.settle()
        assert notebook.text("headline") == headline(expected)
        assert (notebook.folder / "tutorials").is_dir() and not notebook.problems
    print(f"{folder.name}: `run` and `lab` work ({time.monotonic() - start:.0f} s)", flush=True)


def main() -> None:
    os.environ.pop("PYTHONPATH", None)
    with TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        call("git", "clone", "-q", ROOT, "clone", folder=scratch)
        call("uv", "build", "-q", "clone", "--out-dir", "dist", folder=scratch)
        try_out(next(scratch.glob("dist/*.whl")), scratch / "wheel")
        try_out(f"git+{ROOT.as_uri()}", scratch / "git")


if __name__ == "__main__":
    main()
