"""Going to the control of a protocol key: to its tab, through the folds around it, and into sight."""

from collections.abc import Iterator
from functools import partial

import ipywidgets as w

from timezero_widgets.fields import Field, Fold
from timezero_widgets.parts import Part, is_shown, on_screen

DATA = "@data"
"""Stands for the data themselves, which have a tab and no one control."""
_TABS = {
    "Data": (DATA, "columns"),
    "Target trial": (
        "trial",
        "strategies",
        "events",
        "unknown_cause",
        "columns.untreated",
        "estimate.outcome",
    ),
    "Emulation": ("estimate", "trial.design", "@grace", "@contrast"),
    "Weights": ("weights", "estimate.balance", "@truncation", "@stabilise"),
    "Estimand": (
        *("estimate.effect", "estimate.hazards", "estimate.population"),
        *("estimate.standardize", "estimate.modifier", "columns.weight"),
    ),
    "Results": (
        *("estimate.intervals", "estimate.replicates", "estimate.seed"),
        *("@horizon", "@measure", "@strategy", "@unweighted", "@truth", "@controls"),
    ),
}
_STAND_INS = {"weights.truncate": "@truncation"}


class Tabbed:
    """A panel with several tabs."""

    def turn_to(self, label: str, from_guide: bool = False) -> None:
        """Show this tab. If the things to try have led there, they stay in sight."""
        raise NotImplementedError


def _is_within(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")


def tab_of(key: str) -> str | None:
    """The label of the tab that claims the longest part of the key."""
    claims = [(len(own), label) for label, keys in _TABS.items() for own in keys if _is_within(key, own)]
    return max(claims)[1] if claims else None


def fields_in(widget: w.Widget) -> Iterator[Field]:
    return (part for part in on_screen(widget) if isinstance(part, Field) and is_shown(part))


def go_to(origin: Part, key: str, from_guide: bool = False) -> None:
    """Mark the control of `key`, or the nearest to it, in the panel that holds `origin`.

    It takes the keyboard's focus too, except from a thing to try, whose neighbours are next.
    """
    state, key, label = origin.state, _STAND_INS.get(key, key), tab_of(key)
    panel = next((root for root in state.roots if origin in root.on_screen()), None)
    if not isinstance(panel, Part):
        return
    is_in_sight = any(field.key == key for field in fields_in(panel))
    if isinstance(panel, Tabbed) and label and not is_in_sight:
        panel.turn_to(label, from_guide)
    else:
        state.refresh()
    if found := _unfolded(panel, key):
        for style in ["tz-sought"] if from_guide else ["tz-focused", "tz-sought"]:
            found.add_class(style)
            state.on_next_refresh.append(partial(found.remove_class, style))
    elif label and not isinstance(panel, Tabbed):
        state.notes = [f"This panel lacks that control. It is in the workbench, under {label}."]
        state.show_status()


def _unfolded(panel: Part, key: str) -> Field | None:
    """The key's own field, or else the first within it, or else the nearest around it."""

    def nearness(field: Field) -> tuple[int, int]:
        if field.key == key:  # A formula has tick boxes and a text, and the boxes come first.
            return 3, 0
        if _is_within(field.key, key):
            return 2, 0
        return (1, len(field.key)) if _is_within(key, field.key) else (0, 0)

    while not any(field.key == key for field in fields_in(panel)):
        folds = (part for part in on_screen(panel) if isinstance(part, Fold) and is_shown(part))
        if not (
            closed := next((fold for fold in folds if not fold.is_open and key.startswith(fold._keys)), None)
        ):
            break
        closed.toggle()
    best = max(fields_in(panel), key=nearness, default=None)
    return best if best and nearness(best)[0] else None
