"""A chart that draws offline, fills its box, follows the theme, and repaints when only its rows change."""

import json
from typing import Any

import anywidget
import ipywidgets as w
import traitlets

from timezero.for_panels import Figure
from timezero_widgets.bundle import shared_bundle
from timezero_widgets.gestures import script


def _as_texts(datasets: dict[str, Any] | None, _: object) -> dict[str, str]:
    """A text is quick to send, and the browser sees at a glance which datasets need no repainting."""
    return {name: json.dumps(rows, separators=(",", ":")) for name, rows in (datasets or {}).items()}


class Feed(w.Widget):
    """What a chart shows.

    It is a plain widget of its own, because an anywidget that takes over two seconds to start, as on a busy
    machine, ignores every later message.
    """

    spec = traitlets.Any().tag(sync=True)
    rows = traitlets.Any().tag(sync=True, to_json=_as_texts)
    caption = traitlets.Unicode().tag(sync=True)


class Chart(anywidget.AnyWidget):
    """It can be enlarged, and saved as a picture under its `name`."""

    _esm = script("chart.js")

    name = traitlets.Unicode().tag(sync=True)
    feed = traitlets.Instance(Feed).tag(sync=True, **w.widget_serialization)
    bundle = traitlets.Instance(w.Widget).tag(sync=True, **w.widget_serialization)

    def __init__(self, name: str = "chart") -> None:
        super().__init__(name=name, feed=Feed(), bundle=shared_bundle(), _dom_classes=["tz-chart"])

    def show(self, figure: Figure) -> None:
        """Send what differs from the figure before, in one message."""
        shared_bundle().fill()
        with self.feed.hold_sync():
            self.feed.spec, self.feed.rows, self.feed.caption = figure.spec, figure.datasets, figure.caption
