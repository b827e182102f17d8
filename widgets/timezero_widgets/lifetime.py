"""Freeing the panels that no cell shows and no variable holds.

Two things would keep such a panel for ever: IPython's history of results (`Out`, `_`), and the register in
which ipywidgets holds every open widget. The keeper strikes the panel from the first, lifts its widgets out
of the second, and runs the garbage collector. Whatever survives is in use, and is put back.
"""

import gc
import threading
import weakref
from collections.abc import Container, Iterable
from contextlib import ExitStack
from itertools import count
from typing import Any, Protocol

import ipywidgets as w
from IPython.core.getipython import get_ipython
from ipywidgets.widgets.widget import _instances

from timezero_widgets.owning import close_unused, reach, widgets_of
from timezero_widgets.state import State
from timezero_widgets.worker import Worker

_LONGEST_WAIT = 200


class Kept(Protocol):
    """What the keeper needs of a panel."""

    state: State[Any]

    def _save_now(self) -> bool: ...


class Keeper:
    """Knows which cells show each panel, and looks for unused ones after every cell."""

    def __init__(self) -> None:
        self._panels = weakref.WeakValueDictionary[int, Kept]()
        self._cells: dict[int, set[str | None]] = {}
        """The ids of the cells that show each panel. A front end that sends none gives None, which stays."""
        self._viewed: set[int] = set()
        self._numbers, self._lock = count(1), threading.RLock()
        self._shell: Any = None
        self._is_busy = True

    def add(self, panel: Kept) -> int:
        """Start to look after a panel, and return its number."""
        if self._shell is None and (shell := get_ipython()) is not None:
            self._shell = shell
            shell.events.register("pre_run_cell", self._before_cell)
            shell.events.register("post_run_cell", self._after_cell)
        with self._lock:
            self._panels[number := next(self._numbers)] = panel
            self._cells[number] = set()
        return number

    def forget(self, number: int) -> None:
        self._panels.pop(number, None)
        self._cells.pop(number, None)

    def note_display(self, number: int) -> None:
        self._cells.get(number, set()).add(self._request().get("cellId"))

    def note_views(self, numbers: Iterable[int]) -> None:
        """Hear from the browser which panels are on its page. It may say so after the cell has ended."""
        with self._lock:
            has_left, self._viewed = self._viewed - set(numbers), set(numbers)
            if has_left and not self._is_busy:
                self._sweep()

    def _request(self) -> dict[str, Any]:
        """What the front end sent with the cell that is running."""
        return dict(getattr(self._shell, "parent_header", {}).get("metadata") or {})

    def _before_cell(self, _: object) -> None:
        request = self._request()
        cleared = {request.get("cellId"), *request.get("deletedCells", ())} - {None}
        with self._lock:
            self._is_busy = True
            for number, panel in list(self._panels.items()):
                self._cells[number] -= cleared
                panel._save_now()  # The cell may be about to open the same workspace.

    def _after_cell(self, _: object) -> None:
        with self._lock:
            self._is_busy = False
            self._sweep()

    def _sweep(self) -> None:
        spare = {
            number: self._panels[number].state for number in list(self._panels) if self._is_spare(number)
        }
        if not spare:
            return
        with ExitStack() as held:
            lifted = weakref.WeakSet[w.Widget]()
            for number in spare:  # No worker may look for parts to draw while a panel is away.
                held.enter_context(spare[number]._editing)
                self._strike_from_history(self._panels[number])
                lifted |= _lift(self._panels[number])
            gc.collect()  # A panel that it finds closes itself.
            _put_back(lifted)
            for number in spare.keys() & self._panels.keys():
                spare[number].roots.append(self._panels[number])  # type: ignore[arg-type]
        left = weakref.WeakSet(state for state in spare.values() if not state.roots)
        in_use = set(widgets_of(list(self._panels.values())))
        for number in spare:
            if spare[number].roots:
                spare[number].show_status()
            else:
                _wind_up(spare[number], in_use)
        spare.clear()
        _collect(left)

    def _is_spare(self, number: int) -> bool:
        """Whether a panel is out of sight and its work saved. A plain variable spares the collector a run."""
        panel = self._panels.get(number)
        if panel is None or self._cells[number] or number in self._viewed or not panel._save_now():
            return False
        history = self._shell.user_ns_hidden
        return not any(
            value is panel and history.get(name) is not panel
            for name, value in list(self._shell.user_ns.items())
        )

    def _strike_from_history(self, panel: Kept) -> None:
        shell, hook = self._shell, self._shell.displayhook
        for name, value in list(shell.user_ns_hidden.items()):
            if value is panel:
                shell.user_ns_hidden[name] = ""
                if shell.user_ns.get(name) is panel:
                    shell.user_ns[name] = ""
        for name in ("_", "__", "___"):
            if getattr(hook, name, None) is panel:
                setattr(hook, name, "")
        results = shell.user_ns.get("_oh", {})
        for line in [line for line, value in results.items() if value is panel]:
            del results[line]
        if getattr(shell.last_execution_result, "result", None) is panel:
            shell.last_execution_result.result = None


def _lift(panel: Kept) -> list[w.Widget]:
    """Take away the references by which ipywidgets and the state hold a panel, and give its widgets."""
    widgets = list(widgets_of([panel], short_of=panel.state).values())
    for widget in widgets:
        _instances.pop(widget.model_id, None)
        widget.comm.on_msg(None)
    panel.state.roots.remove(panel)  # type: ignore[arg-type]
    return widgets


def _put_back(widgets: Iterable[w.Widget]) -> None:
    for widget in widgets:
        if widget.comm is not None:
            _instances[widget.model_id] = widget
            widget.comm.on_msg(widget._handle_msg)


def _wind_up(state: State[Any], in_use: Container[int]) -> None:
    """Stop the work of a state that no panel shows, but for a report, and close the widgets that hold it.

    Those are widgets that were made for a panel and never placed. `in_use` has the ids of the others.
    """
    for each in reach([state]).values():
        if isinstance(each, Worker) and each is not state.minutes.report.worker:
            each.cancel()
    strays = [each for each in list(_instances.values()) if id(each) not in in_use]
    close_unused([each for each in strays if id(state) in reach([each])], kept=())


def _collect(states: weakref.WeakSet[State[Any]], wait: float = 1.5) -> None:
    """Run the collector until these states have gone, ever less often.

    A cancelled fit takes a while to end, and ipykernel holds a finished thread for up to ten seconds.
    """
    if states:
        gc.collect()
    if states and wait < _LONGEST_WAIT:
        later = threading.Timer(wait, _collect, (states, 2 * wait))
        later.daemon = True
        later.start()


KEEPER = Keeper()
