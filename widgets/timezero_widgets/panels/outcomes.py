"""Other outcomes and negative controls: their tick boxes, and their sheet."""

from functools import partial

import ipywidgets as w
import polars as pl

from timezero import InputError
from timezero.for_panels import (
    Draft,
    Figure,
    forest_figure,
    labelled_outcomes,
    measure_title,
    outcomes_cells,
    outcomes_notes,
    possible_outcomes,
)
from timezero_widgets import fields as f
from timezero_widgets import shown
from timezero_widgets.parts import tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import ChartView, Sheet, TextView, table

_CONTROLS = "Outcomes on which treatment cannot act. An effect on one is a warning on the main result."


def controls(state: State) -> list[w.Widget]:
    def names(_: Draft) -> list[str]:
        made = [done.options["name"] for done in state.built.origin.steps if done.step == "add_outcome"]
        made = [name for name in made if name in state.data.columns and name != state.protocol.outcome]
        return list(dict.fromkeys([*possible_outcomes(state.emulator, state.protocol), *made]))

    def ticks(option: str, label: str, rival: str, tip: str) -> f.Field:
        def write(ticked: list[str]) -> dict[str, object]:
            """An outcome has one role, so a tick here clears the other."""
            others = [name for name in state.options.get(rival, ()) if name not in ticked]
            state.options = {**state.options, option: ticked, rival: others}
            return {}

        def read(_: Draft) -> list[str]:
            return shown.outcomes(state.protocol, state.options, option)

        return f.ticks(state, f"@{option}", label, names, read=read, write=write, tip=tip)

    def problem(scene: Scene) -> str:
        try:
            state.minutes.with_outcomes(scene.result, scene.options)
        except InputError as error:
            return tag("span", error, "tz-error")
        return ""

    def build() -> list[w.Widget]:
        return [
            f.heading("Further outcomes"),
            ticks("outcomes", "Also of interest", "controls", "The same trial, repeated for each of these"),
            ticks("controls", "Negative controls", "outcomes", _CONTROLS),
            TextView(state, "outcomes-problem", problem, lazy=True),
        ]

    return [f.Group(state, build, when=lambda draft: len(draft["strategies"]) > 1 and names(draft))]


def _compared(state: State, scene: Scene) -> pl.DataFrame:
    result = state.minutes.with_outcomes(scene.result, scene.options, source="outcomes")
    if result is scene.result:
        raise InputError(
            "Tick further outcomes or negative controls on the left. They are 0/1 columns, which the step “A "
            "further outcome or a negative control” under Data makes from dates."
        )
    return labelled_outcomes(result.outcomes, result, result.results.values())  # type: ignore[attr-defined]


def _forest(state: State, scene: Scene) -> Figure:
    measure = "ratio" if shown.measure(scene) == "ratio" else "difference"
    protocol = scene.result.protocol
    title = f"{measure_title(measure, protocol.unit)}, against '{protocol.strategies[0].name}'"
    return forest_figure(_compared(state, scene), measure=measure, title=title)


def _table(state: State, scene: Scene) -> str:
    try:
        found = _compared(state, scene)
    except InputError:  # The chart says why.
        return ""
    head, *lines = outcomes_cells(found, scene.result.protocol)
    return table(head, lines, names=3) + tag(
        "p", f"At the end of follow-up. {outcomes_notes(found)}", "tz-quiet"
    )


def _sheet(state: State) -> list[w.Widget]:
    return [
        ChartView(state, "outcomes", partial(_forest, state), lazy=True, shows_effect=True),
        TextView(state, "outcomes-table", partial(_table, state), lazy=True, shows_effect=True),
    ]


SHEET = Sheet("Outcomes", _sheet, when=lambda draft: len(draft["strategies"]) > 1, wide=True)
