"""The list of examples and of the user's own tables. Each keeps its protocol for the user's return."""

from typing import Any

import ipywidgets as w

import timezero as tz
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
        own = sorted({*state.left, state.label} - set(tz.datasets.EXAMPLES))
        self._is_syncing = True
        if (names := (*own, *tz.datasets.EXAMPLES)) != tuple(self._list.options):
            self._list.options = names
        self._list.value = state.label
        self._is_syncing = False

    def _chosen(self, change: Any) -> None:
        if self._is_syncing:
            return
        if change.new in self.state.left:
            self.state.load(**self.state.left[change.new])
        else:
            self.state.load_example(change.new)
