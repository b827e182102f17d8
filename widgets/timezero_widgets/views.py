"""Views: the parts that draw a result, and `Sheets`, which shows one page of them at a time."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import ipywidgets as w

from timezero.for_panels import Figure
from timezero_widgets.chart import Chart
from timezero_widgets.fields import Group, When
from timezero_widgets.parts import Part, mark, markup, show, tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.worker import as_refusal


class View(Part):
    """Draws each scene once. What cannot be drawn says why in its place.

    A `first` view is drawn before the others and a `lazy` one after a drag. `shows_effect` says that it
    gives away how the strategies differ in their events.
    """

    def __init__(
        self,
        state: State,
        body: w.Widget,
        style: str,
        *,
        lazy: bool = False,
        first: bool = False,
        shows_effect: bool = False,
    ) -> None:
        self._reason = markup("tz-reason")
        super().__init__(state, f"tz-view {style}", [body, self._reason])
        self.is_lazy, self.rank, self.shows_effect = lazy, 0 if first else 2 if lazy else 1, shows_effect
        self._drawn: Scene | None = None

    def is_due(self, scene: Scene | None) -> bool:
        return scene is not self._drawn

    def sync(self) -> None:
        if self.state.scene is None:  # Other data was loaded.
            self._say("…")

    def show_status(self) -> None:
        worker = self.state.worker
        mark(self, "tz-waiting", self.is_due(self.state.scene) and (worker.progress or worker.cancelled))

    def draw(self, scene: Scene | None) -> None:
        try:
            if scene and self.shows_effect:
                with self.state.minutes.showing(scene) as logged:
                    self.paint(logged)
            elif scene:
                self.paint(scene)
            self._say("" if scene else "No result yet.")
        except Exception as error:
            self._say(str(as_refusal(error)))
        self._drawn = scene
        mark(self, "tz-waiting", False)

    def paint(self, scene: Scene) -> None:
        raise NotImplementedError

    def _say(self, reason: str) -> None:
        self._reason.value = tag("span", reason) if reason else ""
        mark(self, "tz-empty", reason)


class ChartView(View):
    def __init__(
        self, state: State, name: str, figure: Callable[[Scene[Any]], Figure], **options: bool
    ) -> None:
        self.chart, self._figure = Chart(name), figure
        super().__init__(state, self.chart, f"tz-charted tz-view-{name}", **options)
        self.rank -= 0.5 * (not self.is_lazy)  # The browser then paints it while its neighbours are worded.

    def paint(self, scene: Scene) -> None:
        self.chart.show(self._figure(scene))


class TextView(View):
    """`html` must pass every user's text through `tag` or `table`."""

    def __init__(self, state: State, name: str, html: Callable[[Scene[Any]], str], **options: bool) -> None:
        self.text, self._html = markup("tz-text"), html
        super().__init__(state, self.text, f"tz-view-{name}", **options)

    def paint(self, scene: Scene) -> None:
        self.text.value = self._html(scene)


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "", names: int = 1) -> str:
    """The first `names` columns are set to the left, and the rest, as numbers, to the right."""

    def line(kind: str, cells: Sequence[Any]) -> str:
        tags = (tag(kind, cell, "tz-name" if 0 < place < names else "") for place, cell in enumerate(cells))
        return f"<tr>{''.join(tags)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table>{tag('caption', caption) if caption else ''}{line('th', columns)}{body}</table>"


class Sheet(NamedTuple):
    """A page of views, built when first shown. A `wide` one takes the place of the curves as well."""

    label: str
    build: Callable[[State], Iterable[w.Widget]]
    when: When | None = None
    wide: bool = False


def chart_sheet(
    label: str,
    name: str,
    figure: Callable[[Scene[Any]], Figure],
    *,
    shows_effect: bool = False,
    **options: Any,
) -> Sheet:
    """A page that holds one lazy chart."""
    return Sheet(
        label, lambda state: [ChartView(state, name, figure, lazy=True, shows_effect=shows_effect)], **options
    )


def text_sheet(
    label: str, name: str, html: Callable[[Scene[Any]], str], *, shows_effect: bool = False, **options: Any
) -> Sheet:
    """A page that holds one lazy text or table."""
    return Sheet(
        label, lambda state: [TextView(state, name, html, lazy=True, shows_effect=shows_effect)], **options
    )


class Sheets(Part):
    """The sheets that apply, one at a time. The panel places `tabs`, which chooses among them."""

    def __init__(self, state: State, sheets: Sequence[Sheet]) -> None:
        self._sheets, self._wanted, self._is_syncing = sheets, "", False
        self.current = sheets[0]
        self.tabs = w.ToggleButtons(_dom_classes=["tz-sheet-tabs"])
        self.tabs.observe(self._chosen, "value")
        super().__init__(state, "tz-sheets", [self._page(state, sheet) for sheet in sheets])

    def _page(self, state: State, sheet: Sheet) -> Group:
        return Group(state, lambda: sheet.build(state), when=lambda _: self.current is sheet)

    def put_first(self, sheet: Sheet) -> None:
        self._sheets = [sheet, *self._sheets]
        self.children: tuple[w.Widget, ...] = (self._page(self.state, sheet), *self.children)

    def turn_to(self, label: str) -> None:
        """Show this sheet, if there is one, from the next refresh on."""
        self._wanted = label

    def _chosen(self, change: Any) -> None:
        if not self._is_syncing:
            self._wanted = change.new
            self.state.refresh()

    def sync(self) -> None:
        offered = {s.label: s for s in self._sheets if s.when is None or s.when(self.state.draft)}
        self.current = offered.get(self._wanted) or next(iter(offered.values()))
        self._is_syncing = True
        if tuple(offered) != tuple(self.tabs.options):
            self.tabs.options = tuple(offered)
        self.tabs.value = self.current.label
        self._is_syncing = False
        show(self.tabs, len(offered) > 1)
