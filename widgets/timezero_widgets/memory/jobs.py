"""Long work that goes on beside the live result: the rows, the grid, and the report."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import timezero as tz
from timezero.for_panels import Cell, listening
from timezero.sensitivity import Grid
from timezero_widgets.worker import Worker, as_refusal

_REDRAWS_APART = 0.15


class Job:
    """One piece of work at a time, on a thread of its own, so that the controls stay live."""

    def __init__(self, on_status: Callable[[], None]) -> None:
        self._on_status, self.worker = on_status, Worker(self._work, on_status)
        self.problem: str | None = None
        self.is_running = False
        self._task: Callable[[], None] = lambda: None

    def _start(self, task: Callable[[], None]) -> None:
        self._task, self.problem, self.is_running = task, None, True
        self.worker.request()
        self._on_status()

    def cancel(self) -> None:
        self.worker.cancel()
        self.is_running = False
        self._on_status()

    def _work(self) -> None:
        task = self._task
        try:
            with listening(self.worker.listen):
                task()
        except Exception as error:
            self.problem = str(as_refusal(error))
        finally:
            if task is self._task:
                self.is_running = False


class BuildJob(Job):
    def start(self, task: Callable[[], None]) -> None:
        """It supersedes the task under way, which ends at its next report of progress."""
        self._start(task)


@dataclass(eq=False)
class GridRun:
    grid: Grid
    emulator: tz.Emulator
    cells: list[Cell] = field(default_factory=list)


class GridJob(Job):
    run: GridRun | None = None

    def clear(self) -> None:
        self.worker.cancel()
        self.run, self.problem, self.is_running = None, None, False

    def start(self, grid: Grid, emulator: tz.Emulator, on_cells: Callable[[], None]) -> None:
        run = self.run = GridRun(grid, emulator)

        def fill() -> None:
            drawn = 0.0
            try:
                for cell in grid.stream(run.emulator):
                    run.cells.append(cell)
                    if time.monotonic() - drawn > _REDRAWS_APART:
                        on_cells()
                        drawn = time.monotonic()
            finally:
                on_cells()

        self._start(fill)


class ReportJob(Job):
    written: Path | None = None

    def start(self, write: Callable[[], Path]) -> None:
        def task() -> None:
            self.written = write()

        self.written = None
        self._start(task)
