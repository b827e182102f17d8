"""`Part`, a piece of a panel that follows the state while it is on screen, and small helpers for widgets."""

from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

import ipywidgets as w
import traitlets

from timezero_widgets.live import Follower
from timezero_widgets.owning import close_unused
from timezero_widgets.state import State

_HIDDEN = "tz-hidden"


class _Bare(w.DOMWidget):
    """A widget whose look comes from the style sheets alone, so that it needs no `Layout` widget."""

    layout = traitlets.Instance(w.Layout, allow_none=True).tag(sync=True, **w.widget_serialization)


class _Box(_Bare, w.Box):
    pass


class _Markup(_Bare, w.HTML):
    style = traitlets.Any().tag(sync=True)


class _Button(_Bare, w.Button):
    style = traitlets.Any().tag(sync=True)


class Part(Follower, _Box):
    children: Any

    def __init__(self, state: State[Any], style: str, children: Iterable[w.Widget] = ()) -> None:
        super().__init__(tuple(children), _dom_classes=style.split())
        self.state: State = state

    def on_screen(self) -> Iterator["Part"]:
        return on_screen(self)

    @traitlets.observe("children")
    def _close_replaced(self, change: Any) -> None:
        if change.old and (dropped := [child for child in change.old if child not in change.new]):
            close_unused(dropped, kept=[self, self.state])


def on_screen(widget: w.Widget) -> Iterator[Part]:
    """The parts in no hidden box, parents first. A hidden part is included, so that it can reappear."""
    if isinstance(widget, Part):
        yield widget
    if is_shown(widget):
        for child in getattr(widget, "children", ()):
            yield from on_screen(child)


def mark(widget: w.DOMWidget, style: str, wanted: object) -> None:
    (widget.add_class if wanted else widget.remove_class)(style)


def show(widget: w.DOMWidget, wanted: object) -> None:
    mark(widget, _HIDDEN, not wanted)


def is_shown(widget: w.DOMWidget) -> bool:
    return _HIDDEN not in widget._dom_classes


def box(style: str, *children: w.Widget) -> w.Box:
    return _Box(children, _dom_classes=style.split())


def markup(style: str, html: str = "") -> w.HTML:
    """For markup in which every user's text has been through `tag`."""
    return _Markup(html, _dom_classes=style.split())


def tag(name: str, text: object, style: str = "", tip: str = "") -> str:
    """An element that holds `text` as text."""
    attributes = "".join(
        f' {key}="{escape(value)}"' for key, value in (("class", style), ("title", tip)) if value
    )
    return f"<{name}{attributes}>{escape(str(text))}</{name}>"


def button(label: str, action: Callable[[], object], style: str = "", tip: str = "") -> w.Button:
    widget = _Button(description=label, tooltip=tip or label, _dom_classes=["tz-button", *style.split()])
    widget.on_click(lambda _: action())
    return widget
