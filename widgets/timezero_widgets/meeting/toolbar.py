"""Undo, redo, pin and blind mode, within reach on every tab."""

from collections.abc import Callable
from itertools import count
from typing import Any

import ipywidgets as w

from timezero import InputError
from timezero_widgets.parts import Part, box, button, is_shown, mark, markup, show, tag
from timezero_widgets.state import State


def entry(placeholder: str, on_enter: Callable[[], object], style: str) -> w.Text:
    """A line of text that is no part of the protocol. Enter does what the button beside it does."""

    def received(_: object, message: dict[str, Any], __: object) -> None:
        if message.get("event") == "submit":
            on_enter()

    text = w.Text(placeholder=placeholder, _dom_classes=["tz-entry", style])
    text.on_msg(received)
    return text


class PinForm(Part):
    """A name and a button."""

    def __init__(self, state: State, on_pinned: Callable[[], object] = lambda: None) -> None:
        self._on_pinned, self._error = on_pinned, markup("tz-error")
        self.name = entry("", self._pin, "tz-pin-name")
        row = box("tz-row", self.name, button("Pin it", self._pin, tip="Keep this result for comparison"))
        super().__init__(state, "tz-field tz-key-pin", [row, self._error])

    def _suggested(self) -> str:
        pins = self.state.minutes.workspace.pins
        return next(
            name for n in count(len(pins) + 1) if (name := "main" if n == 1 else f"pin {n}") not in pins
        )

    def sync(self) -> None:
        self.name.placeholder, self._error.value = f"Name: {self._suggested()}", ""

    def _pin(self) -> None:
        try:
            if self.state.is_stale:
                raise InputError("The result is out of date. Put the controls right before pinning it.")
            self.state.minutes.pin(self.name.value.strip() or self._suggested())
        except InputError as error:
            self._error.value = tag("span", error)
            return
        self.name.value = ""
        self._on_pinned()


class Toolbar(Part):
    def __init__(self, state: State) -> None:
        minutes = state.minutes
        self._undo = button("↶", state.undo, "tz-undo", "Undo the last change to the protocol")
        self._redo = button("↷", state.redo, "tz-redo", "Redo")
        self._pin = button(
            "Pin", self._toggle_pin, tip="Keep this result under a name, and draw it beside later ones"
        )
        self._blind = button("Blind", self._toggle_blind, "tz-blind-button")
        self._form = PinForm(state, lambda: show(self._naming, False))
        self._naming = box("tz-popover", self._form)
        warning = markup("tz-text", tag("p", "Show the effects? From now on, each one shown is logged."))
        answers = box(
            "tz-row",
            button("Show effects", lambda: minutes.set_blind(False)),
            button("Stay blind", state.refresh),
        )
        self._asking = box("tz-popover", warning, answers)
        show(self._naming, False)
        self._trouble = markup("tz-trouble")
        buttons = [self._undo, self._redo, self._pin, self._blind]
        super().__init__(state, "tz-toolbar", [self._trouble, *buttons, self._naming, self._asking])

    def show_status(self) -> None:
        problem = self.state.minutes.autosave.problem
        self._trouble.value = tag("span", "Not saved", "tz-bad", tip=problem) if problem else ""

    def sync(self) -> None:
        minutes = self.state.minutes
        self._undo.disabled = not (minutes.history.past or self.state.draft.changes)
        self._redo.disabled = not minutes.history.future
        self._blind.description = "Reveal" if minutes.is_blind else "Blind"
        self._blind.tooltip = (
            "Show the effects" if minutes.is_blind else "Hide every effect while the design is settled"
        )
        mark(self._blind, "tz-warned", minutes.is_blind)
        show(self._asking, False)

    def _toggle_pin(self) -> None:
        show(self._naming, not is_shown(self._naming))
        show(self._asking, False)
        self._form.sync()
        self._form.name.focus()

    def _toggle_blind(self) -> None:
        show(self._naming, False)
        if self.state.minutes.is_blind:
            show(self._asking, not is_shown(self._asking))
        else:
            self.state.minutes.set_blind(True)
