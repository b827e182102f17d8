"""`Workbench`: every panel as a tab, beside the answer."""

from typing import Any

import ipywidgets as w

import timezero as tz
from timezero_widgets.panel import Panel
from timezero_widgets.panels import emulation, estimand, results, trial, weights
from timezero_widgets.parts import box

_OWN_DATA = "Your data"


class Workbench(Panel):
    """Specify a target trial, emulate it, and watch the answer follow.

    `data` is a Polars or pandas frame with one row per person per interval. With neither it nor `protocol`,
    the workbench opens on the simulated kidney cohort. `.protocol` and `.result` follow the controls.
    """

    _tabs = (trial.TAB, emulation.TAB, weights.TAB, estimand.TAB, results.TAB)
    _shows_answer = True

    def _header(self) -> list[w.Widget]:
        self.add_class("tz-workbench")
        self._steps = w.ToggleButtons(options=[tab.label for tab in self._tabs], _dom_classes=["tz-tabs"])
        self._steps.observe(self._tab_chosen, "index")
        self._examples = w.Dropdown(tooltip="The data", _dom_classes=["tz-examples"])
        self._examples.observe(self._example_chosen, "value")
        self._left: dict[str, dict[str, Any]] = {}
        self._is_syncing = False
        return [box("tz-header", self._steps, box("tz-spacer"), self._examples)]

    def sync(self) -> None:
        state = self.state
        has_own = state.example is None or _OWN_DATA in self._left
        names = (*[_OWN_DATA] * has_own, *tz.datasets.EXAMPLES)
        self._is_syncing = True
        if names != tuple(self._examples.options):
            self._examples.options = names
        self._examples.value = state.example or _OWN_DATA
        self._is_syncing = False

    def _tab_chosen(self, change: Any) -> None:
        self._current = self._tabs[change.new]
        self.state.refresh()

    def _example_chosen(self, change: Any) -> None:
        """The data that is left keeps its protocol for the user's return."""
        if self._is_syncing:
            return
        state = self.state
        self._left[state.example or _OWN_DATA] = {
            name: getattr(state, name) for name in ("data", "protocol", "example", "source")
        }
        if change.new in self._left:
            state.load(**self._left[change.new])
        else:
            state.load_example(change.new)
