"""The grid: tick boxes for its alternatives, and its specification curve, which fills as it runs."""

import threading
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import ipywidgets as w
import polars as pl

from timezero import InputError
from timezero.for_panels import (
    CHOICES,
    METHODS,
    Figure,
    count,
    failures,
    listing,
    mildest_first,
    offered,
    specifications_figure,
    spread,
)
from timezero.sensitivity import Grid
from timezero_widgets import shown
from timezero_widgets.fields import Ticks
from timezero_widgets.meeting import pins
from timezero_widgets.memory.jobs import GridRun, Job
from timezero_widgets.parts import Part, box, button, markup, show, tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import ChartView, Sheet, Sheets, TextView, View, table

_NOT_RUN = "Tick some alternatives on the left, and press Run."
_SHORT = {"clone-censor-weight": "clones", "marginal structural": "MSM", "controlled direct": "direct"}


class JobLine(Part):
    """A button that starts a job, and in its place the progress and a way to cancel."""

    def __init__(self, state: State, job: Job, start: w.Button) -> None:
        self._job, self._start = job, start
        self._bar, self._cancel = w.FloatProgress(max=1), button("Stop", job.cancel, tip="Cancel this work")
        self._problem = markup("tz-error")
        super().__init__(
            state, "tz-field tz-job", [box("tz-row", start, self._bar, self._cancel), self._problem]
        )

    def show_status(self) -> None:
        job = self._job
        show(self._start, not job.is_running)
        show(self._bar, job.is_running)
        show(self._cancel, job.is_running)
        self._bar.value = (job.worker.progress or ("", 0))[1] or 0
        self._problem.value = tag("span", job.problem) if job.problem else ""


class GridControls(Part):
    """The protocol's own choices are always in the grid; the boxes add alternatives to them."""

    def __init__(self, state: State) -> None:
        self._ticks = {choice: Ticks() for choice in CHOICES}
        self._rows = {
            choice: box(
                f"tz-field tz-key-grid-{choice} tz-choice",
                markup("tz-label", tag("span", CHOICES[choice])),
                ticks,
            )
            for choice, ticks in self._ticks.items()
        }
        for ticks in self._ticks.values():
            ticks.observe(lambda _: self._count(), "value")
        self._workspace: object = None
        self._offered: dict[str, dict[str, Any]] = {}
        self._start = button("Run", self._run, "tz-run", "Run every combination, in the background")
        super().__init__(
            state, "tz-group tz-grid", [*self._rows.values(), JobLine(state, state.minutes.grid, self._start)]
        )

    def sync(self) -> None:
        self._offered = offered(self.state.protocol, self.state.minutes.workspace.pins, self.state.facts)
        if (workspace := self.state.minutes.workspace) is not self._workspace:  # Tick the study's last grid.
            self._workspace, varied = workspace, workspace.grid._varied if workspace.grid else {}
            for choice, ticks in self._ticks.items():
                ticks.value = list(varied.get(choice, ()))
        for choice, ticks in self._ticks.items():
            labels = list(self._offered.get(choice, ()))
            show(self._rows[choice], len(labels) > 1)
            ticks.offer({label: _SHORT.get(label, label) for label in labels[1:]})
            heading = tag("span", CHOICES[choice]) + tag(
                "span", f" {labels[0]}, and:" if labels else "", "tz-own"
            )
            self._rows[choice].children[0].value = heading
        self._count()

    def _chosen(self) -> dict[str, dict[str, Any]]:
        """For each choice with a tick, the protocol's own and the ticked alternatives."""
        chosen = {}
        for choice, alternatives in self._offered.items():
            own, *others = alternatives
            if ticked := [label for label in others if label in self._ticks[choice].value]:
                chosen[choice] = {label: alternatives[label] for label in (own, *ticked)}
        return chosen

    def _count(self) -> None:
        sizes = [len(labels) for labels in self._chosen().values()]
        self._start.description = f"Run {count(prod(sizes), 'specification')}" if sizes else "Run"
        intervals, methods = self.state.protocol.estimate.intervals, self._chosen().get("method", {}).values()
        needs_one = intervals != "none" and any(not METHODS[name].uses_weights for name in methods)
        if sizes and (intervals == "bootstrap" or needs_one):
            self._start.description += ", with bootstrap"
        self._start.disabled = not sizes

    def _run(self) -> None:
        state, job = self.state, self.state.minutes.grid
        order: dict[str, Any] = {"grace": sorted, "truncate": mildest_first}
        given: dict[str, Any] = {
            choice: labelled if choice == "covariates" else order.get(choice, list)(labelled.values())
            for choice, labelled in self._chosen().items()
        }
        try:
            job.start(Grid(state.protocol, **given), state.emulator, partial(_redraw, state))
        except InputError as error:
            job.problem = str(error)
        for part in state.parts():
            if isinstance(part, Sheets):
                part.turn_to(CURVE.label)
        state.minutes.redraw()


def _redraw(state: State) -> None:
    """Draw the new cells from the grid's own thread, so that the live result is not held up or restarted."""
    for part in list(state.parts()):
        if isinstance(part, _Filling):
            part.draw(state.scene)


class _Filling(View):
    """A view that both the state's worker and the grid's thread draw."""

    _drawing = threading.Lock()

    def draw(self, scene: Scene | None) -> None:
        with self._drawing:
            super().draw(scene)


class _Chart(_Filling, ChartView):
    pass


class _Text(_Filling, TextView):
    pass


def _table(state: State, scene: Scene) -> tuple[GridRun, pl.DataFrame]:
    """The cells so far, which are logged here because they are about to be shown."""
    if (run := state.minutes.grid.run) is None:
        raise InputError(_NOT_RUN)
    cells = [replace(cell, is_main=cell.protocol == scene.result.protocol) for cell in list(run.cells)]
    if not cells:
        raise InputError("Starting…" if state.minutes.grid.is_running else _NOT_RUN)
    for cell in cells:
        state.minutes.record(cell.answer, "grid", run.emulator)
    horizon = min(shown.horizon(scene), run.grid.protocol.trial.follow_up)
    return run, Grid.table(cells, horizon=horizon, measure=pins.measure(scene))


def strategy_in(scene: Scene, found: pl.DataFrame) -> str | None:
    return shown.among(scene, "strategy", found["strategy"].drop_nulls().to_list())


def _curve(state: State, scene: Scene) -> Figure:
    run, found = _table(state, scene)
    return specifications_figure(
        found, strategy=strategy_in(scene, found), unit=run.grid.protocol.unit, planned=run.grid.choices
    )


def _summary(state: State, scene: Scene) -> str:
    if (run := state.minutes.grid.run) is None or not run.cells:
        return ""
    run, found = _table(state, scene)
    done, job = found["specification"].n_unique(), state.minutes.grid
    words = spread(found, strategy_in(scene, found), run.grid.protocol.unit)
    if done < len(run.grid):
        words = f"{'Stopped at' if job.worker.cancelled else 'Running:'} {done} of {len(run.grid)}. {words}"
    is_old = run.grid.protocol != scene.result.protocol and not found["main"].any()
    old = tag("p", "The protocol has changed since this grid was run.", "tz-bad") * is_old
    reasons = "".join(tag("h4", cells) + tag("p", reason, "tz-quiet") for cells, reason in failures(found))
    return old + tag("p", words) + reasons


def _listed(state: State, scene: Scene) -> str:
    run, found = _table(state, scene)
    head, lines, notes = listing(found)
    title = pins.title(pins.measure(scene), found["horizon"].max(), run.grid.protocol.unit)
    return table(head, lines, title) + "".join(tag("p", note, "tz-quiet") for note in notes)


def _sheet(state: State) -> list[w.Widget]:
    chart = _Chart(state, "specifications", partial(_curve, state), shows_effect=True)
    words = _Text(state, "spread", partial(_summary, state), shows_effect=True)
    return [box("tz-beside", chart, box("tz-aside tz-narrow", words))]


CURVE = Sheet("Grid", _sheet, wide=True)
TABLE = Sheet(
    "Grid table", lambda state: [_Text(state, "cells", partial(_listed, state), shows_effect=True)], wide=True
)
