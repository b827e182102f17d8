"""Warnings with their buttons: one for each remedy, and one that goes to the control at fault."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import ipywidgets as w

from timezero import InputError, Protocol, Result
from timezero.for_panels import Notice, Remedy, changes_in_words, notices_of
from timezero_widgets import finding, shown
from timezero_widgets.memory.bootstraps import waiting_time
from timezero_widgets.memory.moves import differing
from timezero_widgets.parts import box, button, markup, show, tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import View

_SEVERITIES = {"serious": "bad", "caution": "caution", "note": "neutral"}
_KEYS = {
    **dict.fromkeys(["no_events", "few_events"], "trial.follow_up"),
    "few_effective_events": "strategies",
    "no_unknown_causes": "missing_cause.known",
    "negative_control": "weights.treatment.model",
    "negative_control.unchecked": "@controls",
}
"""Where to go from a notice that names no key. The others of that kind are about the data."""


def judged(state: State, scene: Scene) -> Result:
    """The result with the warnings of any negative controls. Their tick boxes say why they cannot be run."""
    if shown.outcomes(scene.result.protocol, scene.options, "controls"):
        with suppress(InputError):
            return state.minutes.with_outcomes(scene.result, scene.options)
    return scene.result


def warning(element: str, row: dict[str, str]) -> str:
    """A row of `warnings` under the mark and the name of its severity."""
    text = f"{row['severity'].capitalize()}: {row['message']}"
    return tag(element, text, f"tz-verdict tz-is-{_SEVERITIES[row['severity']]}", row["message"])


def key_of(notice: Notice) -> str:
    return notice.key or _KEYS.get(notice.kind) or _KEYS.get(notice.code) or finding.DATA


class WarningsView(View):
    """Every warning of the result, or with `worst` the gravest open one on a single line.

    Lines and buttons are kept from one result to the next, so that a drag makes no new widgets.
    """

    def __init__(self, state: State, name: str, worst: bool = False) -> None:
        self._list, self._is_worst = box("tz-group tz-notices"), worst
        self._lines: list[_Line] = []
        super().__init__(state, self._list, f"tz-view-{name}", lazy=True)

    def paint(self, scene: Scene) -> None:
        result = judged(self.state, scene)
        found = list(zip(notices_of(result), result.warnings.iter_rows(named=True), strict=True))
        if self._is_worst:
            found = [each for each in found[:1] if each[0].severity != "note"]
        self._lines += [_Line(self) for _ in found[len(self._lines) :]]
        for line, (notice, row) in zip(self._lines, found, strict=False):
            line.tell(notice, warning("div", row), result.protocol, 1 if self._is_worst else None)
        for place, line in enumerate(self._lines):
            show(line, place < len(found))
        self._list.children = tuple(self._lines)


class _Line(w.Box):
    def __init__(self, view: View) -> None:
        self._view, self._text = view, markup("tz-text")
        self._offered: list[Remedy] = []
        self._buttons: list[w.Button] = []
        self._go = button("Show the control", self._go_there, "tz-link tz-go")
        self._actions = box("tz-actions")
        super().__init__([self._text, self._actions], _dom_classes=["tz-notice"])

    def tell(self, notice: Notice, html: str, protocol: Protocol, most: int | None) -> None:
        offers = list(_offers(self._view.state, notice, protocol))[:most]
        self._buttons += [
            button("", partial(self._apply, place), "tz-remedy")
            for place in range(len(self._buttons), len(offers))
        ]
        self._key, self._protocol, self._offered = key_of(notice), protocol, [remedy for _, remedy in offers]
        for each, (label, _) in zip(self._buttons, offers, strict=False):
            each.description, each.tooltip = f"Apply: {label}", f"Apply: {label}. Undo takes it back."
        for place, each in enumerate(self._buttons):
            show(each, place < len(offers))
        self._go.description = "Show the data" if self._key == finding.DATA else "Show the control"
        self._go.tooltip = f"Go to {self._key.lstrip('@')}"
        show(self._go, not (most and offers))
        self._text.value, self._actions.children = html, (*self._buttons, self._go)

    def _apply(self, place: int) -> None:
        """A remedy is for the analysis that had the warning, and the controls may have left that."""
        state = self._view.state
        moved = {key for key, _, _ in differing(self._protocol, state.protocol)} - {"estimate.intervals"}
        if not moved and not state.is_stale and place < len(self._offered):
            state.edit(self._offered[place])

    def _go_there(self) -> None:
        finding.go_to(self._view, self._key)


def _offers(state: State, notice: Notice, protocol: Protocol) -> Iterator[tuple[str, Remedy]]:
    """The remedies that change this protocol into another valid one, each with what it does in words."""
    for remedy in notice.remedies:
        with suppress(InputError):
            after = protocol.change(remedy)
            if label := changes_in_words(differing(protocol, after), after):
                is_slow = remedy.get("estimate.intervals") == "bootstrap"
                seconds = state.bootstraps.seconds(after) if is_slow else None
                yield label + (f" ({waiting_time(seconds)})" if seconds is not None else ""), remedy
