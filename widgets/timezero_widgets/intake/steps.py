"""The list of a recipe's steps: who leaves at each, and adding, opening, moving and removing them."""

from functools import partial
from pathlib import Path

import anywidget
import ipywidgets as w

from timezero.for_panels import LAYOUTS, STEPS, with_new_step, with_one_id
from timezero_widgets import fields as f
from timezero_widgets.intake import entries as e
from timezero_widgets.intake.files import Intake
from timezero_widgets.intake.labels import title_of
from timezero_widgets.intake.options import StepForm
from timezero_widgets.intake.roles import RolesForm
from timezero_widgets.memory.files import Opened
from timezero_widgets.parts import Part, box, button, mark, markup, tag


def steps(intake: Intake, opened: Opened) -> list[w.Widget]:
    def cards() -> list[w.Widget]:
        return [_Card(intake, opened, index) for index in range(len(opened.sketch.steps))]

    def shape(_: object) -> object:
        return [step["step"] for step in opened.sketch.steps], opened.editing

    cards_in_turn = f.Group(intake.state, cards, shape=shape)
    cards_in_turn.add_class("tz-steps")
    choices = {kind.title: name for name, kind in STEPS.items() if name not in LAYOUTS}
    adder = e.dropdown(
        intake.state,
        "step",
        "",
        lambda: {"Add a step…": None, **choices},
        partial(add_step, intake, opened),
        lambda: None,
        style="",
        tip="Add a step",
    )
    return [box("tz-row tz-titled tz-adder", f.heading("Steps"), adder), cards_in_turn]


def add_step(intake: Intake, opened: Opened, kind: str | None, *, opens: bool = True) -> None:
    if kind:
        sketch, made = opened.sketch, opened.made
        index = sketch.place_of(kind)
        tables = made.frames(index)
        new = with_new_step(sketch, kind, made.attempt.before(sketch, index), tables)
        new, index = with_one_id(new, index, tables)
        intake.follow(new, index if opens else None)


class _Reveal(anywidget.AnyWidget):
    """Brings the step that holds it into sight."""

    _esm = Path(__file__).parents[1] / "static" / "reveal.js"


class _Card(Part):
    """One step's title and the number who leave at it, over its form if that is the open one."""

    def __init__(self, intake: Intake, opened: Opened, index: int) -> None:
        self._opened, self._index = opened, index
        self._heading, self._leaving = button("", self._toggle, "tz-fold-heading"), markup("tz-aside-note")
        children = [box("tz-row tz-line", self._heading, self._leaving)]
        if opened.editing == index:
            is_layout = index == opened.sketch.middle
            controls = (RolesForm if is_layout else StepForm)(intake, opened, index).controls()
            children.append(box("tz-group", *controls, *[] if is_layout else [self._actions(intake)]))
            children += [_Reveal(_dom_classes=["tz-reveal"])] if len(opened.sketch.steps) > 1 else []
            self._heading.add_class("tz-open")
        super().__init__(intake.state, f"tz-fold tz-step tz-step-{index + 1}", children)

    def _actions(self, intake: Intake) -> w.Widget:
        opened, index = self._opened, self._index

        def move(by: int) -> None:
            intake.follow(opened.sketch.moved(index, by), index + by)

        moves = {"Move up": -1, "Move down": 1}
        links = [
            button(n, partial(move, by), "tz-link")
            for n, by in moves.items()
            if opened.sketch.can_move(index, by)
        ]
        return f.row(
            *links, button("Remove step", lambda: intake.follow(opened.sketch.without(index)), "tz-link")
        )

    def _toggle(self) -> None:
        Intake(self.state).edit(None if self._opened.editing == self._index else self._index)

    def sync(self) -> None:
        opened, index = self._opened, self._index
        attempt, title = opened.made.attempt, title_of(opened.sketch.steps[index])
        self._heading.description = self._heading.tooltip = f"{index + 1}. {title}"
        mark(self._heading, "tz-at-fault", opened.is_built and attempt.failed == index)
        done = attempt.performed[index] if opened.is_built and index < len(attempt.performed) else None
        reasons = [(reason, number) for reason, number in (done.excluded if done else ()) if number]
        tip = "\n".join(f"{reason}: {number:,}" for reason, number in reasons)
        has_count = reasons or (done and done.step == "exclude")
        self._leaving.value = tag("span", f"−{sum(n for _, n in reasons):,}", tip=tip) if has_count else ""
