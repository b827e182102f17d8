"""What stays in sight on every tab: the verdicts, the headline, the worst warning and the curves."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import ipywidgets as w
import polars as pl

from timezero import InputError, Protocol, Result
from timezero.for_panels import Figure, choices, count, movement, risks_figure, risks_traced, verdicts
from timezero.for_panels import headline as headline_words
from timezero.simulate import Kidney, TwoDrugs
from timezero_widgets import shown
from timezero_widgets.fields import Group
from timezero_widgets.meeting import pins
from timezero_widgets.memory.moves import differing
from timezero_widgets.parts import Part, box, button, mark, tag
from timezero_widgets.remedies import WarningsView, judged
from timezero_widgets.remedies import warning as warning
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import ChartView, TextView

_LEVELS = ("bad", "caution", "neutral", "good")


def headline(state: State) -> w.Widget:
    """The answer, and under it how far the last move took it."""

    def answer(scene: Scene) -> str:
        asked = {name: getattr(shown, name)(scene) for name in ("horizon", "measure")}
        return tag("p", headline_words(scene.result, **asked, **shown.pair(scene)))

    def moved(scene: Scene) -> str:
        moves, now = state.moves, shown.reading(scene)
        if scene.data is state.data and not state.minutes.is_blind:  # Either may have changed meanwhile.
            moves.shown = now
        if (before := moves.since(now)) is None:
            return ""
        said = movement(before, now, shown.measure(scene), differing(before.protocol, now.protocol))
        return tag("p", said, tip=said) if said else ""

    views = {"headline": answer, "moved": moved}
    said = (TextView(state, name, html, first=True, shows_effect=True) for name, html in views.items())
    return box("tz-said tz-answered", *said)


def worst_warning(state: State) -> WarningsView:
    return WarningsView(state, "worst", worst=True)


def open_warnings(warnings: pl.DataFrame) -> pl.DataFrame:
    """Those that bear on the answer, the gravest first. A note does not."""
    return warnings.filter(pl.col("severity") != "note")


def lesson(state: State) -> str:
    """What the example in use says of itself and its warnings."""
    return tag("p", text, "tz-lead") if (text := state.lessons.get(state.example)) else ""


def curves(state: State, table: bool = True) -> list[w.Widget]:
    def figure(scene: Scene) -> Figure:
        return pins.overlay(state, scene) or risks(state, scene, scale=shown.scale(scene), table=table)

    return [ChartView(state, "risks", figure, first=True, shows_effect=True)]


def risks(
    state: State,
    scene: Scene,
    event: str | None = None,
    scale: Any = "risk",
    in_full: bool = False,
    table: bool = True,
) -> Figure:
    """The risk of `event`, or of the outcome, with what the user has asked to see beside it.

    `in_full` adds the unweighted and the true curves unasked, wherever there are any. `table` is that of
    the numbers at risk.
    """
    result, overlays = scene.result, dict[str, Any]()
    protocol = result.protocol
    if protocol.estimate.effect != "separable":
        if scene.options.get("unweighted"):
            overlays["unweighted"] = scene.emulator.emulate(choices.unweighted(protocol))
        elif in_full:
            with suppress(InputError):
                overlays["unweighted"] = _naive(state, scene)
    if scene.options.get("truth") or (in_full and state.is_simulated):
        with suppress(*[] if scene.options.get("truth") else [InputError]):
            overlays["truth"] = _truth(_Question.of(protocol))
    marked = shown.marked_horizon(scene)
    figure = risks_figure(
        result,
        event=event,
        scale=scale,
        bands=shown.bands(scene),
        horizon=marked,
        risk_table=table,
        **overlays,
    )
    now = shown.reading(scene)
    before = state.moves.since(now)
    return risks_traced(figure, before, now, result, event, scale) if before else figure


def _naive(state: State, scene: Scene) -> Result:
    """It is logged like all that is shown, but here, so that merely opening an example saves no file."""
    result = scene.emulator.emulate(choices.unweighted(scene.result.protocol))
    if scene.data is state.data:
        state.minutes.workspace.record(result, source="comparison")
    return result


@dataclass(frozen=True)
class _Question:
    """The parts of a protocol that decide the truth. How it is estimated does not."""

    parts: tuple[object, ...]
    protocol: Protocol = field(compare=False)

    @classmethod
    def of(cls, protocol: Protocol) -> "_Question":
        asked = protocol.estimate
        trial = protocol.columns, tuple(protocol.events.items()), protocol.trial, protocol.strategies
        return cls((*trial, protocol.outcome, asked.effect, asked.population, asked.standardize), protocol)


@lru_cache(maxsize=32)
def _truth(question: _Question) -> pl.DataFrame:
    worlds, protocol = (Kidney(), TwoDrugs()), question.protocol
    own = (each for each in worlds if each.protocol.columns.treatment == protocol.columns.treatment)
    return next(own, worlds[0]).truth(protocol)


class Verdicts(Part):
    """One line of verdicts, and a button that opens them in full with the warnings."""

    is_lazy, rank = True, 2

    def __init__(self, state: State) -> None:
        self._is_open = False
        self._counted: Scene | None = None
        self._button = button("Warnings", self._toggle, "tz-warnings", "The verdicts and warnings in full")
        details = Group(state, self._in_full, when=lambda _: self._is_open)
        line = TextView(state, "verdicts", partial(_line, state), lazy=True)
        super().__init__(state, "tz-verdicts", [line, self._button, details])

    def _in_full(self) -> list[w.Widget]:
        ruled = TextView(self.state, "ruled", partial(_ruled, self.state), lazy=True)
        return [ruled, WarningsView(self.state, "warnings")]

    def _toggle(self) -> None:
        self._is_open = not self._is_open
        self.state.refresh()

    def is_due(self, scene: Scene | None) -> bool:
        return scene is not self._counted

    def draw(self, scene: Scene | None) -> None:
        severities: list[str] = []
        is_checked = False
        with suppress(Exception):  # The line of verdicts says why, and the button must promise nothing.
            if scene:
                severities, is_checked = judged(self.state, scene).warnings["severity"].to_list(), True
        notes = severities.count("note")
        number = len(severities) - notes
        quiet = count(notes, "note") if notes else "No warnings" if is_checked else "Warnings"
        self._button.description = count(number, "warning") if number else quiet
        mark(self._button, "tz-warned", number)
        mark(self._button, "tz-serious", "serious" in severities)
        self._counted = scene


def _line(state: State, scene: Scene, in_full: bool = False) -> str:
    """One line has room for the reason behind one verdict: the worst."""
    found = verdicts(judged(state, scene))
    worst = min(found, key=lambda verdict: _LEVELS.index(verdict.level))
    return "".join(
        tag("span", f"{each.topic}: {each.phrase}", f"tz-verdict tz-is-{each.level} tz-reasoned", each.phrase)
        if in_full or each is worst
        else tag("span", each.topic, f"tz-verdict tz-is-{each.level}", each.phrase)
        for each in found
    )


def _ruled(state: State, scene: Scene) -> str:
    ruled = f"<h4>Verdicts, by rules of thumb</h4>{_line(state, scene, in_full=True)}"
    return (
        f"{lesson(state)}{ruled}<h4>Warnings</h4>{'<p>None.</p>' * judged(state, scene).warnings.is_empty()}"
    )
