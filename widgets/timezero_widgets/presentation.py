"""The workbench as a room sees it: the headline, a chart or two, and a few controls."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import ipywidgets as w

from timezero.for_panels import Draft
from timezero_widgets import fields as f
from timezero_widgets import summary
from timezero_widgets.parts import Part, box, button, is_shown, mark
from timezero_widgets.state import State
from timezero_widgets.views import Sheet

CURVES = "The curves"
CONTROLS = {
    "Truncation": "@truncation",
    "Horizon": "@horizon",
    "Grace period": "@grace",
    "Follow-up": "trial.follow_up",
    "Confounders": "weights.treatment.model",
    "Stabilise": "@stabilise",
    "Eligibility": "trial.eligible",
    "Outcome": "estimate.outcome",
    "Design": "trial.design",
    "Contrast": "@contrast",
    "Estimator": "estimate.method",
    "Effect": "estimate.effect",
    "Population": "estimate.population",
    "Measure": "@measure",
    "Strategy": "@strategy",
    "Unweighted curves": "@unweighted",
    "True curves": "@truth",
}
"""Those that can be picked, by name."""


class Presentation(Part):
    """`sheets` can be shown, by name. `toolbar` and each `field` are the workbench's own, on loan."""

    def __init__(
        self,
        state: State,
        sheets: Mapping[str, Sheet],
        field: Callable[[str], f.Field | None],
        toolbar: w.Widget,
        leave: Callable[[], object],
    ) -> None:
        self._sheets, self._field = (
            {CURVES: Sheet(CURVES, partial(summary.curves, table=False)), **sheets},
            field,
        )
        self._charts: list[str | None] = [CURVES, None]
        self._picked = ["Truncation", "Horizon"]
        self._is_choosing = self._has_chosen = False
        self._pages: dict[str, w.Box] = {}
        self._lent: dict[str, w.Box] = {}
        self._choose = button("Choose…", self._toggle, tip="Choose the charts and the controls")
        chooser = f.Group(state, self._chooser, when=lambda _: self._is_choosing)
        chooser.add_class("tz-chooser")
        back = button("Leave", leave, "tz-leave", "Return to the workbench (Escape)")
        charts = f.Group(state, lambda: map(self._page, self._drawn(state.draft)), shape=self._drawn)
        controls = f.Group(state, self._controls, shape=lambda draft: (self._picked, draft.weight_models))
        charts.add_class("tz-charts")
        controls.add_class("tz-picked")
        top = box("tz-top", summary.Verdicts(state), toolbar, self._choose, back, chooser)
        children = [top, summary.headline(state), summary.worst_warning(state), charts, controls]
        super().__init__(state, "tz-stage tz-presentation", children)

    def suggest(self, *charts: str | None) -> None:
        """The charts to show, unless the presenter has chosen some."""
        self._is_choosing = False
        if not self._has_chosen:
            self._charts = list(charts)

    def sync(self) -> None:
        mark(self._choose, "tz-open", self._is_choosing)

    def _toggle(self) -> None:
        self._is_choosing = not self._is_choosing
        self.state.refresh()

    def _offered(self, draft: Draft) -> list[str]:
        return [name for name, sheet in self._sheets.items() if sheet.when is None or sheet.when(draft)]

    def _drawn(self, draft: Draft) -> list[str]:
        """A chosen chart that does not apply to this protocol waits until it does."""
        offered = self._offered(draft)
        return [name for name in dict.fromkeys(self._charts) if name and name in offered] or [CURVES]

    def _page(self, name: str) -> w.Box:
        if name not in self._pages:
            self._pages[name] = box("tz-sheets", box("tz-group", *self._sheets[name].build(self.state)))
        return self._pages[name]

    def _controls(self) -> list[w.Widget]:
        for name in self._picked:
            if name not in self._lent and (field := self._field(CONTROLS[name])):
                self._lent[name] = box("tz-lent", *[f.heading(name)] * _needs_name(field), field)
        return [self._lent[name] for name in self._picked if name in self._lent]

    def _chooser(self) -> list[w.Widget]:
        def chart(place: int, label: str, nothing: Mapping[str, None]) -> f.Field:
            def write(name: str | None) -> dict[str, Any]:
                self._charts[place], self._has_chosen = name, True
                return {}

            def options(draft: Draft) -> dict[str, str | None]:
                return {**nothing, **{name: name for name in self._offered(draft)}}

            return f.choice(
                self.state,
                f"@chart-{place + 1}",
                label,
                options,
                read=lambda _: self._charts[place],
                write=write,
            )

        def pick(names: list[str]) -> dict[str, Any]:
            self._picked = list(names)
            return {}

        def applicable(_: Draft) -> list[str]:
            return [name for name, key in CONTROLS.items() if (own := self._field(key)) and is_shown(own)]

        return [
            chart(0, "Chart", {}),
            chart(1, "Beside it", {"nothing": None}),
            f.ticks(self.state, "@picked", "Controls", applicable, read=lambda _: self._picked, write=pick),
            button("Done", self._toggle),
        ]


def _needs_name(field: f.Field) -> bool:
    """On its tab it stands under a heading."""
    return isinstance(field.control, w.RadioButtons | w.Textarea | f.Ticks)
