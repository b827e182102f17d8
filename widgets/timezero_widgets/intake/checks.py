"""The Checks sheet: what stands in the way, or else how the tables were understood."""

from collections.abc import Sequence
from functools import partial

import ipywidgets as w

from timezero import InputError
from timezero.for_panels import STEPS, count, counts, leaving_out, problems_of
from timezero_widgets.intake.files import Intake
from timezero_widgets.intake.labels import in_the_form, title_of
from timezero_widgets.memory.files import Made
from timezero_widgets.parts import box, button, markup, tag
from timezero_widgets.shown import Scene
from timezero_widgets.state import State
from timezero_widgets.views import View, table
from timezero_widgets.worker import as_refusal

_NOTES = (
    *("row_names", "encoding_guessed", "sheet_chosen", "lines_skipped", "future_columns"),
    *("records_without_rows", "birth_years", "events_after_last_interval"),
)
"""Warnings that tell of a decision, and give no reason to doubt it."""
_DIFFERENCE = (
    "The rows hold fewer where follow-up ended earlier for another reason, and they count whole intervals."
)


class Checks(View):
    """What a build found is shown at once. What depends on the protocol follows on the worker."""

    def __init__(self, state: State) -> None:
        self._body = box("tz-group tz-findings")
        self._synced: tuple[object, ...] = ()
        self._judged: tuple[object, ...] = ()
        super().__init__(state, self._body, "tz-of-data tz-view-checks")

    def _inputs(self) -> tuple[object, ...]:
        state, opened = self.state, self.state.opened
        return (opened and opened.made, state.waiting, state.data, state.protocol)

    def is_due(self, scene: Scene | None) -> bool:
        return self.state.waiting is None and list(map(id, self._inputs())) != list(map(id, self._judged))

    def sync(self) -> None:
        opened, made = self.state.opened, self._inputs()[0]
        if opened is None or (self._synced and self._synced[0] is made):
            return
        self._synced, self._judged = (made,), ()
        attempt = opened.made.attempt
        if attempt.problems:
            self._show([*self._problems(attempt.problems, opened.made), _html(_notices(opened.made))])
        elif attempt.built:
            self._show([_html(tag("p", "Checking the rows…", "tz-lead") + _understood(opened.made))])
        else:
            self._show([_html(tag("p", f"No rows have been built from {opened.name} yet.", "tz-lead"))])

    def draw(self, scene: Scene | None) -> None:
        state, inputs = self.state, self._inputs()
        made, built, protocol = state.opened.made if state.opened else None, state.built, state.protocol
        try:
            problems = problems_of(built, protocol)
            children = (
                self._problems(problems, made)
                if problems
                else [_html(_verdict(made, counts(built.rows, protocol)))]
            )
        except Exception as error:
            children = self._problems([as_refusal(error)], made)
        with state._editing:
            if list(map(id, inputs)) == list(map(id, self._inputs())):
                self._show(
                    [*children, _html(_understood(made) + _notices(made, are_notes=True) if made else "")]
                )
                self._judged, self._synced = inputs, inputs[:1]
        self.remove_class("tz-waiting")

    def _show(self, children: Sequence[w.Widget]) -> None:
        old, self._body.children = self._body.children, tuple(children)
        for widget in old:
            widget.close()

    def _problems(self, problems: list[InputError], made: Made | None) -> list[w.Widget]:
        lead, kind, options = f"{count(len(problems), 'problem')} to put right", "", list[str]()
        if made and (index := made.attempt.failed) is not None:
            step = made.attempt.sketch.steps[index]
            kind, options = step["step"], list(STEPS[step["step"]].options) if step["step"] in STEPS else []
            lead += f" in step {index + 1} ({title_of(step)})" * (len(made.attempt.sketch.steps) > 1)
        found = [_html(tag("p", lead, "tz-lead"))]
        for problem in problems:
            text = in_the_form(problem, kind, options) if made else str(problem)
            if made and len(made.sources) > 1 and (problem.key or "").startswith("tables."):
                text = f"{(problem.key or '').removeprefix('tables.')}: {text}"
            found.append(_html(tag("p", text, "tz-verdict tz-is-bad")))
            if made and problem.ids is not None and (sketch := leaving_out(made.attempt, problem)):
                label = "Leave out " + (
                    "this person" if len(problem.ids) == 1 else f"these {len(problem.ids)} people"
                )
                tip = "Adds a step to the recipe, and the flow chart counts them"
                found.append(button(label, partial(Intake(self.state).follow, sketch), "tz-mend", tip))
        if made and made.attempt.failed is not None and len(made.attempt.sketch.steps) > 1:
            index = made.attempt.failed
            found.append(button(f"Open step {index + 1}", partial(Intake(self.state).edit, index), "tz-mend"))
        return found + [_html(_notices(made, are_notes=False))] * bool(made and made.attempt.built)


def _html(text: str) -> w.HTML:
    return markup("tz-text", text)


def _warnings(made: Made | None, are_notes: bool | None) -> list[str]:
    reached = made.attempt.reached if made else None
    found = [*made.doubts, *reached.warnings] if made and reached else []
    if made and made.attempt.sketch.of_kind("new_users"):  # Their washout has dealt with that.
        found = [each for each in found if each.code != "treated_before_entry"]
    return [in_the_form(each) for each in found if are_notes in (None, each.code in _NOTES)]


def _notices(made: Made | None, are_notes: bool | None = None) -> str:
    style = "tz-verdict " + ("tz-is-neutral" if are_notes else "tz-is-caution")
    return "".join(tag("p", text, style) for text in _warnings(made, are_notes))


def _verdict(made: Made | None, counted: str) -> str:
    """The promise that all is well is made only when nothing was found to doubt."""
    if doubts := _warnings(made, are_notes=False):
        lead = f"The rows are built, with {count(len(doubts), 'point')} to check."
        return (
            tag("p", lead, "tz-lead") + _notices(made, False) + tag("p", counted, "tz-verdict tz-is-neutral")
        )
    return tag("p", "The data passes every check.", "tz-lead") + tag("p", counted, "tz-verdict")


def _understood(made: Made) -> str:
    if not made.lines:
        return ""
    lines = table(["As understood", "From", "In the table", "In the rows"], made.lines, names=2)
    differs = any(line.in_table not in ("", line.in_rows) for line in made.lines)
    return lines + tag("p", _DIFFERENCE, "tz-quiet") * differs
