"""Views that run further analyses: quick at first, and whole on request."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import ipywidgets as w

from timezero import Protocol
from timezero.for_panels import Figure, Pace, units
from timezero.for_panels import errors_listing as listing
from timezero_widgets.parts import button, show
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import ChartView


class Pacer:
    """Sets the pace of one sheet's analyses, and offers their whole curves where it has cut them short."""

    def __init__(self, state: State, name: str, *, is_grid: bool = False) -> None:
        self._is_grid = is_grid
        self._state, self._name, self._option = state, name, f"whole {name}"
        self._protocol: Protocol | None = None
        self._offer = button("", lambda: state.choose(self._option, self._protocol), "tz-link")
        self._pace, self._draws_curves = Pace(None, 0.0), False
        show(self._offer, False)

    def __call__(self, scene: Scene, protocols: Iterable[Protocol], horizon: int | None = None) -> Pace:
        """`Pace.of`, unless whole curves were asked for. The request lapses with the next edit."""
        self._protocol, self._pace = scene.result.protocol, Pace.of(scene.result, protocols, horizon)
        self._draws_curves = horizon is None
        if scene.options.get(self._option) == self._protocol:
            self._pace = replace(self._pace, horizons=None)
        return self._pace

    def views(self, figure: Callable[[Scene], Figure]) -> list[w.Widget]:
        """The chart of a `figure` that may ask for the pace, with a caption that says what was left out."""

        def captioned(scene: Scene) -> Figure:
            self._pace = Pace(None, 0.0)
            show(self._offer, False)
            drawn = figure(scene)
            if (horizons := self._pace.horizons) is None:
                return drawn
            seconds = 5 * max(round(self._pace.seconds / 5), 1)
            self._offer.description = self._offer.tooltip = f"Work them out in full (about {seconds} s)"
            show(self._offer, True)
            times = f"{listing(horizons, 20)} {units(scene.result.protocol.unit)}"
            note = (
                f" For speed, further g-formula and TMLE risks are read at {times} only, without intervals."
            )
            if self._draws_curves:
                note += " Straight lines join them."
            if self._is_grid and not scene.result.protocol.estimate.traits.uses_weights:
                note += " They are not checked for warnings."
            return replace(drawn, caption=drawn.caption + note)

        return [ChartView(self._state, self._name, captioned, lazy=True, shows_effect=True), self._offer]
