"""The list of examples and of the user's own tables. Each keeps its protocol for the user's return."""

from typing import Any

import ipywidgets as w

import timezero as tz
from timezero_widgets.intake.files import Intake
from timezero_widgets.parts import Part
from timezero_widgets.state import State


class DataChooser(Part):
    def __init__(self, state: State) -> None:
        self._list = w.Dropdown(tooltip="The data")
        self._list.observe(self._chosen, "value")
        self._is_syncing = False
        super().__init__(state, "tz-examples", [self._list])

    def sync(self) -> None:
        state = self.state
        own = sorted({*state.left, *state.files, state.label} - set(tz.datasets.EXAMPLES))
        self._is_syncing = True
        if (names := (*own, *tz.datasets.EXAMPLES)) != tuple(self._list.options):
            self._list.options = names
        self._list.value = state.label
        self._is_syncing = False

    def _chosen(self, change: Any) -> None:
        if self._is_syncing:
            return
        state, opened = self.state, self.state.files.get(change.new)
        if state.waiting:
            state.waiting.job.cancel()
        if change.new in state.left:
            state.load(**state.left[change.new])
        elif opened is None:
            state.load_example(change.new)
        if opened and not (opened.is_built and opened.made is opened.loaded):  # It was left unfinished.
            Intake(state).resume(opened)
