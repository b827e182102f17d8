"""`Gestures`: the part of a panel that lives in the browser alone."""

from collections.abc import Callable
from pathlib import Path

import anywidget


def script(name: str) -> str:
    """A script of `static`, after the one that it shares, since an anywidget cannot import another file."""
    return "".join(
        (Path(__file__).parent / "static" / each).read_text("utf-8") for each in ("cover.js", name)
    )


class Gestures(anywidget.AnyWidget):
    """Tells `on_hold` when a slider of its panel is taken hold of, and when it is let go.

    It also follows three classes: `tz-presenting` fills the screen with the panel, `tz-sought` brings a
    control into sight, and `tz-said` has the headline announced.
    """

    _esm = script("gestures.js")

    def __init__(self, on_hold: Callable[[bool], object]) -> None:
        super().__init__(_dom_classes=["tz-hidden"])
        self.on_msg(lambda _, message, __: on_hold(bool(message.get("held"))))
