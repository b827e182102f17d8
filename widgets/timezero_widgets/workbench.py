"""`Workbench`: every panel as a tab, beside the answer."""

from typing import Any

import ipywidgets as w

from timezero_widgets.chooser import DataChooser
from timezero_widgets.panel import Tab
from timezero_widgets.panels import data, emulation, estimand, results, trial, weights
from timezero_widgets.parts import box


class Workbench(data.WithData):
    """Specify a target trial, emulate it, and watch the answer follow.

    `data` is a Polars or pandas frame or a path. Unless it has one row per person per interval, the Data tab
    reshapes it. With neither it nor `protocol`, the workbench opens on the simulated kidney cohort.
    `.data`, `.protocol` and `.result` follow the controls.
    """

    _tabs = (data.TAB, trial.TAB, emulation.TAB, weights.TAB, estimand.TAB, results.TAB)
    _shows_answer = True

    def _header(self) -> list[w.Widget]:
        self.add_class("tz-workbench")
        self._steps = w.ToggleButtons(options=[tab.label for tab in self._tabs], _dom_classes=["tz-tabs"])
        self._current = trial.TAB
        self._show_tab(self._current)
        self._steps.observe(self._tab_chosen, "index")
        return [box("tz-header", self._steps, box("tz-spacer"), DataChooser(self.state))]

    def _show_tab(self, tab: Tab) -> None:
        self._steps.index = self._tabs.index(tab)

    def _tab_chosen(self, change: Any) -> None:
        self._current = self._tabs[change.new]
        self.state.refresh()
