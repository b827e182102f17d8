"""The report and the code of the result shown, with the log, the pins and the grids around it."""

from itertools import count
from pathlib import Path

import polars as pl

import timezero as tz
from timezero import InputError, Protocol
from timezero.for_panels import changes, for_report, study_code
from timezero.sensitivity import leave_one_out, truncation
from timezero.workspace import Workspace
from timezero_widgets.shown import conditions
from timezero_widgets.state import State


def code(state: State, protocol: Protocol) -> str:
    """The script that goes from the data's source to the result of `protocol`, with any further outcomes."""
    loader = tz.datasets.EXAMPLES.get(state.example or "")
    data = f"tz.datasets.{loader.__name__}().data" if loader else None
    return study_code(state.minutes.workspace, protocol, data, conditions(protocol, state.options))


def write(state: State, name: str, hide_below: int, with_files: bool) -> Path:
    """Write the report of the result shown. It runs on the thread of the report's job."""
    path, minutes, listen = _unused(name), state.minutes, state.minutes.report.worker.listen
    state.ask_for_whole_curves()
    while not state.worker.wait(0.1):
        listen("waiting for the result", None)
    if minutes.is_blind:
        raise InputError("The report shows effects. Press Reveal first.")
    result, protocol = state.result, state.protocol
    if result is None or state.is_stale or result.protocol != protocol:
        raise InputError("The result is out of date. Put the controls right, and export again.")
    listen("writing the report", None)
    minutes.record(result, "report", result.emulator)
    reported = minutes.with_outcomes(result, state.options, "report")
    answers, problems = minutes.compared(result, list(minutes.workspace.pins))
    pins = {
        name: result.emulator.emulate(each.protocol) for name, each in answers.items() if each is not result
    }
    run = minutes.grid.run
    has_grid = run is not None and protocol in [run.grid.protocol, *(cell.protocol for cell in run.cells)]
    grid = list(run.cells) if run and has_grid else []
    for cell in grid:
        minutes.record(cell.answer, "grid", result.emulator)
    extras = for_report(
        result,
        grid=grid,
        planned=len(run.grid) if run else 0,
        truncation=minutes.kept(result, (truncation, protocol)) or [],
        leave_one_out=minutes.kept(result, (leave_one_out, protocol)) or [],
        failed_pins=problems,
        hide_below=hide_below,
    )
    return tz.report.write(
        reported,
        path,
        hide_below=hide_below,
        log=_log_around(minutes.workspace, protocol),
        pins=pins,
        code=code(state, protocol),
        folder=path.with_suffix("") if with_files else None,
        **extras,
    )


def _log_around(workspace: Workspace, reported: Protocol) -> pl.DataFrame:
    """The log for a reader, who knows the reported protocol and not the first one."""
    log, specifications = workspace.log, workspace.specifications
    texts = [changes(reported, specifications[number - 1]) or "none" for number in log["number"]]
    source = pl.concat_str("source", pl.format("pinned as {}", "pin"), separator=", ", ignore_nulls=True)
    log = log.with_columns(source=source, changes=pl.Series(texts, dtype=pl.String)).drop("pin")
    return log.rename({"changes": "changes_from_the_reported_protocol", "current": "reported"})


def _unused(name: str) -> Path:
    """`report.html`, or `report-2.html` if that is taken: an earlier report is never replaced."""
    stem = name.strip().removesuffix(".html") or "report"
    stems = (Path(stem if number == 1 else f"{stem}-{number}").expanduser() for number in count(1))
    return next(path for each in stems if not (path := Path(f"{each}.html")).exists() and not each.is_dir())
