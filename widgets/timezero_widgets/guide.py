"""What an example opens on: its naive, weighted and true curves, beside a few things to try."""

from functools import cache, partial

import timezero as tz
from timezero import Protocol
from timezero.for_panels import TOURS, Experiment, Figure, Tour
from timezero_widgets import finding, shown, summary
from timezero_widgets.fields import Group
from timezero_widgets.meeting import pins
from timezero_widgets.parts import Part, box, button, mark, markup, show, tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import ChartView

LABEL = "Things to try"
_AFRESH = "Each of these starts from the example as it came. Undo leads back to your own changes."


@cache
def _protocols(example: str) -> tuple[Protocol, dict[Protocol, Experiment]]:
    """The example's own, and the one that each experiment leads to."""
    load = tz.datasets.EXAMPLES[example]
    own = load().protocol
    return own, {own.change(each.changes(own)): each for each in TOURS[load].experiments}


class Guide(Part):
    """The list and the curves. The workbench gives it the place of a sheet."""

    def __init__(self, state: State) -> None:
        self.dismissed: set[str | None] = set()
        self.leads = True
        """Whether a thing to try goes to the tab of its control."""
        listed = Group(state, lambda: [_Experiments(self)], shape=lambda _: state.example)
        listed.add_class("tz-tries")
        curves = ChartView(state, "risks", self._figure, first=True, shows_effect=True)
        super().__init__(state, "tz-guide", [listed, curves])

    @property
    def tour(self) -> Tour | None:
        """None in blind mode too, since its sentences give the effects away."""
        state = self.state
        is_wanted = state.example not in self.dismissed and not state.minutes.is_blind
        return TOURS.get(tz.datasets.EXAMPLES[state.example]) if state.example and is_wanted else None

    def _figure(self, scene: Scene) -> Figure:
        """Once something is pinned, the pins are what the curves are set against."""
        pinned = pins.overlay(self.state, scene)
        return pinned or summary.risks(self.state, scene, scale=shown.scale(scene), in_full=True, table=False)


class _Experiments(Part):
    """Each says what to notice for as long as the controls stay where it put them."""

    def __init__(self, guide: Guide) -> None:
        self._guide, self._tour, self._said = guide, guide.tour, markup("tz-text tz-to-notice")
        self._start, self._experiments = _protocols(guide.state.example or "")
        self._buttons = {
            protocol: button(each.label, partial(self._try, protocol), "tz-try")
            for protocol, each in self._experiments.items()
        }
        self._back = button("Back to the start", lambda: guide.state.replace(self._start), "tz-link")
        dismiss = button("Dismiss", self._dismiss, "tz-link", "Put these suggestions away")
        children = [box("tz-said", self._said), *self._buttons.values(), box("tz-row", dismiss, self._back)]
        super().__init__(guide.state, "tz-group", children)

    def sync(self) -> None:
        protocol = self.state.protocol
        for own, each in self._buttons.items():
            mark(each, "tz-tried", own == protocol)
        show(self._back, protocol != self._start)
        if tried := self._experiments.get(protocol):
            self._said.value = tag("p", tried.notice, "tz-lead")
        elif protocol == self._start and self._tour:
            self._said.value = tag("p", self._tour.point, "tz-lead")
        else:
            self._said.value = tag("p", _AFRESH)

    def _try(self, protocol: Protocol) -> None:
        state = self.state
        before = state.moves.before
        if protocol != state.protocol:
            if state.protocol in self._experiments and before and before.protocol == self._start:
                state.moves.go_on()  # Its sentence compares it with the start, and so should the headline.
            state.replace(protocol)
        if self._guide.leads:
            finding.go_to(self, self._experiments[protocol].control, from_guide=True)

    def _dismiss(self) -> None:
        self._guide.dismissed.add(self.state.example)
        self.state.refresh()
