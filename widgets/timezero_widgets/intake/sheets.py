"""What the Data panel shows. It needs no result, since the data may be why there is none."""

from collections.abc import Callable
from typing import Any

import ipywidgets as w
import polars as pl

from timezero import InputError, Protocol
from timezero.for_panels import (
    Figure,
    Labels,
    baseline_table,
    count,
    missing_values_figure,
    timelines_figure,
)
from timezero.prepare import Built, missing_values
from timezero_widgets import fields as f
from timezero_widgets.chart import Chart
from timezero_widgets.intake.checks import Checks
from timezero_widgets.parts import markup, tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import Sheet, View, table
from timezero_widgets.worker import as_refusal

_ROWS, _COLUMNS = 12, 40


class _DataView(View):
    """Draws once for each table, protocol and choice of display."""

    def __init__(
        self, state: State, name: str, content: Callable[[State], str | Figure], *, chart: bool = False
    ) -> None:
        self._body, self._content = Chart() if chart else markup("tz-text"), content
        self._shown: tuple[object, ...] = ()
        super().__init__(state, self._body, f"tz-of-data tz-view-{name}" + " tz-charted" * chart)

    def _inputs(self) -> tuple[object, ...]:
        state, opened = self.state, self.state.opened
        return (state.data, state.protocol, state.options, opened and opened.made)

    def is_due(self, scene: Scene | None) -> bool:
        return list(map(id, self._inputs())) != list(map(id, self._shown))

    def sync(self) -> None:
        """It stays as it is until it is drawn again."""

    def draw(self, scene: Scene | None) -> None:
        inputs = self._inputs()
        try:
            content = self._content(self.state)
            if isinstance(content, Figure):
                self._body.show(content)
            else:
                self._body.value = content
            self._say("")
        except Exception as error:
            self._say(str(as_refusal(error)))
        self._shown = inputs
        self.remove_class("tz-waiting")


def _rows(state: State) -> tuple[pl.DataFrame, Protocol]:
    opened = state.opened
    if opened and opened.made is not opened.loaded:
        raise InputError("The rows are built once the problems under Checks are put right.")
    return state.data, state.protocol


def _built(state: State) -> tuple[Built, Protocol]:
    rows, protocol = _rows(state)
    return Built(rows, state.emulator._origin), protocol


def _flow(state: State) -> str:
    opened = state.opened
    built = opened.made.attempt.reached if opened else state.built
    if built is None or built.flow.is_empty():
        raise InputError("The people who leave are counted here once a step has been taken.")
    lines = [
        (reason, f"{excluded:,}" if step else "", f"{remaining:,}")
        for step, reason, excluded, remaining in built.flow.iter_rows()
    ]
    return table(["People", "Left out", "Remaining"], lines)


def _baseline(state: State) -> str:
    head, *body = baseline_table(*_rows(state), Labels(state.emulator._origin.labels))
    note = (
        "Each person's first row. The difference is standardised. The groups are told apart by what happened "
        "later, so they describe the data and are not the strategies."
    )
    return table(head, body) + tag("p", note, "tz-quiet")


def _missing(state: State) -> str:
    rows, protocol = _rows(state)
    found = missing_values(rows, id=protocol.columns.id, time=protocol.columns.time)
    words = Labels(state.emulator._origin.labels).terms(found["variable"])
    found = found.with_columns(pl.col("variable").replace(words))
    if found.is_empty():
        return ""
    lines = [
        (name, f"{missing:,} ({share:.1%})", f"{people:,}", f"{first:,}")
        for name, _, missing, share, people, first in found.sort("missing", descending=True).rows()
    ]
    return table(["Variable", "Rows missing", "People", "With no earlier value"], lines)


def _missing_sheet(state: State) -> list[w.Widget]:
    chart = _DataView(state, "missing", lambda state: missing_values_figure(*_built(state)), chart=True)
    return [chart, _DataView(state, "missing-table", _missing)]


def _timelines(state: State) -> list[w.Widget]:
    def figure(state: State) -> Figure:
        ids = [one.strip() for one in state.options.get("people", "").split(",") if one.strip()]
        return timelines_figure(*_built(state), ids=ids)

    entry = w.Text(placeholder="some of each kind, or ids: 3, 17", continuous_update=False)
    people = f.Field(
        state,
        "@people",
        "People",
        entry,
        read=lambda _: state.options.get("people", ""),
        style="tz-inline tz-short",
    )
    return [people, _DataView(state, "timelines", figure, chart=True)]


def _head(frame: pl.DataFrame, caption: str) -> str:
    def kind(dtype: pl.DataType) -> str:
        return "number" if dtype.is_numeric() else "date" if dtype.is_temporal() else "text"

    def cell(value: Any) -> str:
        return "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)[:40]

    part = frame[:_ROWS, :_COLUMNS]
    lines = [[kind(dtype) for dtype in part.dtypes], *([cell(value) for value in row] for row in part.rows())]
    return table(
        part.columns, lines, f"{caption}: {count(frame.height, 'row')}, {count(frame.width, 'column')}"
    )


def _first_rows(state: State) -> str:
    opened = state.opened
    readings = opened.made.readings.values() if opened else ()
    html = "".join(_head(each.table.frame, f"{each.source.name}, as read") for each in readings)
    if opened is None or opened.made is opened.loaded:
        return (
            _head(state.data, "As analysed") + html
            if len(readings) > 1
            else html + _head(state.data, "As analysed")
        )
    tables = opened.made.attempt.tables
    return html if len(tables) < 2 else _head(tables[-1], f"After step {len(tables) - 1}") + html


def _code(state: State) -> str:
    _rows(state)
    if (opened := state.opened) is None:
        raise InputError(
            "The data is analysed as it was given. Open a file to see the code that reshapes it."
        )
    return tag("p", "This builds the same rows without the panel, as data.rows.", "tz-quiet") + tag(
        "pre", opened.code
    )


def _text(label: str, name: str, html: Callable[[State], str], *, wide: bool = False) -> Sheet:
    return Sheet(label, lambda state: [_DataView(state, name, html)], wide=wide)


SHEETS = [
    Sheet("Checks", lambda state: [Checks(state)]),
    _text("Cohort", "cohort", _flow),
    _text("Baseline", "baseline", _baseline, wide=True),
    Sheet("Missing", _missing_sheet),
    Sheet("Timelines", _timelines, wide=True),
    _text("First rows", "first-rows", _first_rows, wide=True),
    _text("Code", "data-code", _code),
]
