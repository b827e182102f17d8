import json
import os
import runpy
import threading
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import timezero as tz
from timezero.analysis.workspace.autosave import Autosave, saved_in
from timezero.workspace import Workspace, fingerprint, python_code

KIDNEY = tz.simulate.Kidney(months=8)
PROTOCOL = KIDNEY.protocol.change({"title": 'A "title" <b>é😀</b>\\\n'})
TRUNCATED = PROTOCOL.change({"weights.truncate": [1, 99]})
FORMAT_1 = Path(__file__).parent / "format-1.workspace.json"


@pytest.fixture(scope="module")
def emulator():
    return tz.Emulator(KIDNEY.sample(600).with_columns(id="patient-" + pl.col("id").cast(pl.String)))


@pytest.fixture
def workspace(emulator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workspace = Workspace(emulator.data, TRUNCATED)
    workspace.pin("main", PROTOCOL)
    for protocol in (PROTOCOL, TRUNCATED):
        workspace.record(emulator.emulate(protocol))
    return workspace


def test_it_comes_back_whole_and_holds_no_patient(workspace, emulator):
    workspace.blind = True
    workspace.save("a.json")
    again = Workspace.load("a.json")
    assert (again.protocol, dict(again.pins), again.blind) == (TRUNCATED, {"main": PROTOCOL}, True)
    assert_frame_equal(again.log, workspace.log, check_exact=True)
    assert again.use(emulator.data) is None
    assert "patient-" not in Path("a.json").read_text(encoding="utf-8")
    assert os.listdir() == ["a.json"]  # noqa: PTH208


def test_the_log_keeps_each_specification_once_for_each_data_set(workspace, emulator):
    result = emulator.emulate(PROTOCOL)
    assert not workspace.record(emulator.emulate(PROTOCOL.change({"title": "New"})))
    workspace.unpin("main")
    assert "rows where there were" in workspace.use(emulator.data.head(100))
    assert workspace.record(result)
    log = workspace.log
    assert log["changes"].to_list() == ["", "weights.truncate = [1, 99]", ""]
    assert log["data"].n_unique() == 2
    assert (
        log["estimate"][0]
        == result.contrasts.filter(event="dialysis", horizon=8, measure="difference")["estimate"][0]
    )


def test_a_pin_is_never_replaced_by_another(workspace):
    with pytest.raises(tz.InputError, match="Another pin is named 'main'"):
        workspace.pin(" main ")


def test_format_1_opens_for_good():
    workspace = Workspace.load(FORMAT_1)
    assert workspace.protocol.weights.truncate == (1, 99)
    assert list(workspace.pins) == ["main"]
    assert workspace.log.select("number", "changes", "pin", "current").rows() == [
        (1, "", "main", False),
        (2, "weights.truncate = [1, 99]", None, True),
    ]


def edited(**changes):
    return lambda raw: json.dumps({**json.loads(raw), **changes}).encode()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: raw[: len(raw) // 2], "damaged: it cannot be read past line"),
        (lambda raw: b"", "damaged"),
        (lambda raw: bytes(len(raw)), "damaged"),
        (lambda raw: raw.replace(b"never", b"n\xffver"), "damaged: it is not readable text"),
        (lambda raw: raw.replace(b'"never"', b'"nevr"'), "damaged: at protocol"),
        (lambda raw: b"id,month\n1,0\n", "not a timezero workspace"),
        (lambda raw: b"[1]", "not a timezero workspace"),
        (edited(log=[{}]), "damaged: at log.0"),
        (edited(pins={"main": 3}), "damaged: at pins.main"),
        (edited(notes="mine"), "damaged: at notes"),
        (edited(format=3), "format 3, from a later timezero"),
    ],
)
def test_a_bad_file_is_explained_and_never_written_over(workspace, spoil, message):
    path, raw = Path("bad.json"), spoil(FORMAT_1.read_bytes())
    path.write_bytes(raw)
    with pytest.raises(tz.InputError, match=message):
        Workspace.load(path)
    autosave = Autosave(workspace, path)
    autosave.touch()
    autosave.flush()
    assert path.read_bytes() == raw
    assert "left as it is" in autosave.problem
    assert list(Workspace.load(autosave.written).pins) == ["main"]


def test_of_two_sessions_that_save_at_once_one_wins_and_neither_loses_work(workspace):
    workspace.save("shared.json")
    sessions = [Autosave(Workspace.load("shared.json"), Path("shared.json")) for _ in range(4)]
    for number, session in enumerate(sessions):
        session.workspace.pin(str(number))
        session.touch()
    threads = [threading.Thread(target=session.flush) for session in sessions]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert sum(session.problem is None for session in sessions) == 1
    assert [list(Workspace.load(session.written).pins)[-1] for session in sessions] == list("0123")


def test_a_write_that_fails_leaves_the_earlier_file(workspace, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    workspace.save("a.json")
    workspace.pin("more")
    monkeypatch.setattr(os, "fsync", full)
    autosave = Autosave(workspace, Path("a.json"))
    autosave.touch()
    autosave.flush()
    assert autosave.problem.startswith("Your work is not saved. Cannot write")
    assert list(Workspace.load("a.json").pins) == ["main"]


def test_the_lock_of_a_dead_process_is_passed(workspace):
    Path(".a.json.lock").touch()
    os.utime(".a.json.lock", (0, 0))
    workspace.save("a.json")
    assert Workspace.load("a.json").protocol == TRUNCATED


def test_unnamed_work_is_saved_unasked_until_it_has_a_name(workspace, tmp_path):
    saved = threading.Event()
    autosave = Autosave(workspace, None, saved.set)
    autosave.touch()
    assert saved.wait(30)
    assert saved_in(tmp_path) == [autosave.recovery]
    autosave.save_as(Path("study.workspace.json"))
    assert saved_in(tmp_path) == [tmp_path / "study.workspace.json"]


@pytest.mark.parametrize(
    "changes",
    [
        {"strategies.1.stay": 1, "weights.truncate": [0.1, 99.9]},
        {"estimate.intervals": "bootstrap", "estimate.replicates": 3, "estimate.seed": 7},
    ],
)
def test_the_code_reproduces_the_result_exactly(emulator, tmp_path, changes):
    protocol = PROTOCOL.change(changes)
    emulator.emulate(
        PROTOCOL.change({"weights.treatment.model": "age + egfr"})
    )  # Earlier work must not count.
    script = tmp_path / "script.py"
    script.write_text(python_code(protocol, fingerprint=fingerprint(emulator.data)), encoding="utf-8")
    again = runpy.run_path(script, {"data": emulator.data})["result"]
    assert again.protocol == protocol
    assert_frame_equal(again.contrasts, emulator.emulate(protocol).contrasts, check_exact=True)
    with pytest.raises(AssertionError, match="data have changed"):
        runpy.run_path(script, {"data": emulator.data.head(50)})
