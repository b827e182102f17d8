"""`Sketch`: a recipe while it is being edited, and what each edit brings with it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import polars as pl

from timezero.data.prepare.cutting import as_conditions
from timezero.data.prepare.grid import END, START
from timezero.data.recipe import roles
from timezero.data.recipe.columns import unused
from timezero.data.recipe.document import Recipe
from timezero.data.recipe.roles import AS_GIVEN, LAYOUTS, PERSONS, SPELLS, WIDE, Options, changed
from timezero.data.recipe.steps import STEPS
from timezero.protocol import Protocol
from timezero.protocol.criteria import named

ON_ROWS = ("cut_after_event", "carry_forward", "add_missing_indicators")
"""Steps that may stand anywhere, and usually follow the intervals."""


@dataclass(frozen=True)
class Sketch:
    """A recipe's parts, of which some may be incomplete or wrong.

    Exactly one step is of `LAYOUTS`, once the first table has been read. `AS_GIVEN` is always the last.
    """

    steps: tuple[Options, ...] = ()
    tables: Mapping[str, Options] = field(default_factory=dict)
    labels: Mapping[str, Options] = field(default_factory=dict)
    imputation: Options | None = None
    saved: Protocol | None = None
    """A protocol that came with the recipe. It names the treatment and the events where no step does."""

    @classmethod
    def of(cls, recipe: Recipe, protocol: Protocol | None = None) -> Self:
        """The roles that the recipe does not hold are taken from the protocol, if there is one."""
        steps = [step.to_dict() for step in recipe.steps]
        sketch = cls(tuple(steps), recipe.to_dict().get("tables", {}), recipe.labels, recipe.imputation)
        if protocol is None:
            return sketch
        columns, unknown = protocol.columns, protocol.unknown_cause
        if sketch.middle is None:
            events = {**protocol.events, **({"unknown cause": unknown.event} if unknown else {})}
            given = dict(step=AS_GIVEN, id=columns.id, time=columns.time, treatment=columns.treatment)
            steps.append(changed(given, lost=columns.lost and named(columns.lost), events=events))
        elif sketch.layout["step"] == WIDE:
            steps[sketch.middle]["treatment"] = columns.treatment
        return replace(sketch, steps=tuple(steps), saved=protocol)

    @property
    def middle(self) -> int | None:
        """The position of the step that lays out the intervals."""
        return next((index for index, step in enumerate(self.steps) if step["step"] in LAYOUTS), None)

    @property
    def layout(self) -> Options:
        return {"step": AS_GIVEN} if self.middle is None else self.steps[self.middle]

    @property
    def time(self) -> str | None:
        """The column that numbers the rows' intervals."""
        layout = self.layout
        return layout.get("time") if layout["step"] == AS_GIVEN else layout.get("time_name", "time")

    @property
    def events(self) -> dict[str, Any]:
        """Name → condition on the rows. Events that were looked up in records come first, as the outcome."""
        layout = self.layout
        if layout["step"] == AS_GIVEN:
            return as_conditions(layout.get("events"))
        timed = roles.timed_events(layout)
        sought = [timed[step["name"]][0] for step in self.of_kind("add_first") if step.get("name") in timed]
        names = [*sought, *as_conditions(layout.get("events")), *layout.get("event_times", ())]
        return {name: named(name) for name in names}

    @property
    def supplied_treatment(self) -> str | None:
        """The column of the first treatment that a step makes from records."""
        for step in self.steps:
            if step["step"] == "add_prescriptions":
                return step.get("name", "treated")
            if step["step"] == "add_cumulative_dose" and "threshold" in step:
                return step.get("treatment", "treated")
        return None

    @property
    def later(self) -> set[str]:
        """The roles that steps after the intervals could fill: "treatment", "events", both or neither."""
        after = [step["step"] for step in self.steps[(self.middle or 0) + 1 :] if not changes_second(step)]
        is_open = bool({"derive", "add_measurements", "rename"} & set(after)) or self.saved is not None
        filled = {"treatment": self.supplied_treatment, "events": "add_outcome" in after}
        return {role for role, is_filled in filled.items() if is_filled or is_open}

    def of_kind(self, kind: str) -> list[Options]:
        return [step for step in self.steps if step["step"] == kind]

    def recipe_steps(self, index: int) -> Iterator[Options]:
        """What a recipe holds in place of a step.

        A treatment that is a condition needs a column, where no function of `prepare` makes one.
        """
        step = self.steps[index]
        if step["step"] not in (WIDE, AS_GIVEN):
            yield step
            return
        if step["step"] == WIDE:
            yield changed(step, treatment=None)
        if recoded := roles.recoded(step):
            yield {"step": "derive", "name": recoded, "value": step["treatment"], "replace": True}

    def with_steps(self, steps: Sequence[Options]) -> Self:
        return replace(self, steps=tuple(steps))

    def with_step(self, index: int, step: Options) -> Self:
        """Prescriptions follow the new users' drugs. An event follows its column's name, and wins a tie."""
        old, steps = self.steps[index], [*self.steps[:index], step, *self.steps[index + 1 :]]
        timed = roles.timed_events(self.layout)
        if old["step"] == "new_users":
            steps = [_with_drugs(each, old, step) for each in steps]
        if old["step"] == "add_first" and old.get("name") != step.get("name") and self.middle is not None:
            layout = roles.without_timed_event(self.layout, old.get("name", ""))
            if "name" in step and layout["step"] == PERSONS and old.get("name") in (None, *timed):
                layout = roles.with_timed_event(layout, self.made_columns(), step["name"])
                sought = [each.get("name") for each in steps if each["step"] == "add_first"]
                entries = layout["event_times"].items()
                layout["event_times"] = dict(sorted(entries, key=lambda entry: entry[1] not in sought))
            steps[self.middle] = layout
        return self.with_steps(steps)

    def made_columns(self) -> pl.DataFrame:
        """An empty table with the columns that the steps name."""
        return pl.DataFrame(schema=list({step["name"]: 0 for step in self.steps if "name" in step}))

    def with_layout(self, layout: Options, table: pl.DataFrame) -> Self:
        """With this step for the intervals, and the housekeeping that it needs on `table`, which it reads."""
        old, index = self.layout, len(self.steps) if self.middle is None else self.middle
        before, after = list(self.steps[:index]), list(self.steps[index + 1 :])
        if layout["step"] == AS_GIVEN:
            before, after = [*before, *after], []
        elif old["step"] == AS_GIVEN:
            cut = next((n for n, step in enumerate(before) if _follows(step["step"])), len(before))
            before, after = before[:cut], before[cut:]
        if layout.get("id") not in (None, old.get("id")) or layout["step"] != old["step"]:
            before = [step for step in before if step != {"step": "number_rows", "name": old.get("id")}]
        if "id" not in layout and layout["step"] in (PERSONS, WIDE):
            layout = {**layout, "id": unused("id", table.columns)}
            before.insert(0, {"step": "number_rows", "name": layout["id"]})
        if layout["step"] in (PERSONS, SPELLS, WIDE):
            layout, renaming = _with_room(layout, table, self.later)
            before += [{"step": "rename", "columns": renaming}] * bool(renaming)
        new = self.with_steps([*before, layout, *after])
        return new.with_steps([step if step is layout else _in_step(step, self, new) for step in new.steps])

    def place_of(self, kind: str) -> int:
        """Where a new step of this kind goes."""
        middle = len(self.steps) if self.middle is None else self.middle
        if kind == "new_users":
            dependants = ("add_history", "add_first", "add_age")
            return next(
                (n for n, step in enumerate(self.steps[:middle]) if step["step"] in dependants), middle
            )
        return len(self.steps) if _follows(kind) and self.layout["step"] != AS_GIVEN else middle

    def inserted(self, index: int, step: Options) -> Self:
        return self.with_steps([*self.steps[:index], step, *self.steps[index:]])

    def without(self, index: int) -> Self:
        """Without a step, nor the event that it dated. New users keep their drug if no step gives one."""
        step, steps = self.steps[index], list(self.steps)
        if step["step"] == "add_first":
            steps = list(self.with_step(index, changed(step, name=None)).steps)
        new = self.with_steps(steps[:index] + steps[index + 1 :])
        is_untreated = (
            self.supplied_treatment and not new.supplied_treatment and "treatment" not in new.layout
        )
        if is_untreated and new.of_kind("new_users") and new.middle is not None:
            return new.with_step(new.middle, {**new.layout, "treatment": "index_drug"})
        return new

    def on_table(self, index: int, table: str | None) -> tuple[Self, int]:
        """Let a step change this second table, before any other step reads it; and give its new position."""
        step, rest = changed(self.steps[index], table=table), self.steps[:index] + self.steps[index + 1 :]
        readers = (
            n
            for n, each in enumerate(rest[:index])
            if each.get("table") == table and not changes_second(each)
        )
        index = next(readers, index) if table else index
        return self.with_steps(rest).inserted(index, step), index

    def can_move(self, index: int, by: int) -> bool:
        if not 0 <= index + by < len(self.steps):
            return False
        kinds = [self.steps[each]["step"] for each in (index, index + by)]
        if AS_GIVEN in kinds:
            return False
        places = {STEPS[kind].place for kind in kinds}
        return "intervals" not in places or "anywhere" in places

    def moved(self, index: int, by: int) -> Self:
        steps = list(self.steps)
        steps[index], steps[index + by] = steps[index + by], steps[index]
        return self.with_steps(steps)


def changes_second(step: Options) -> bool:
    """Whether a step changes a second table, and leaves the first as it is."""
    return "table" in step and STEPS[step["step"]].any_table


def _follows(kind: str) -> bool:
    return kind in ON_ROWS or STEPS[kind].place == "after"


def _with_drugs(step: Options, old: Options, new: Options) -> Options:
    if step["step"] != "add_prescriptions" or not step["table"] == old["table"] == new["table"]:
        return step
    return changed(
        step, **{name: new.get(name) for name in ("drug", "where") if step.get(name) == old.get(name)}
    )


def _with_room(layout: Options, table: pl.DataFrame, later: set[str]) -> tuple[Options, dict[str, str]]:
    """The step, and new names for the columns without a role whose names the rows need."""
    if "keep" in layout or any(roles.questions(layout, table, later)):
        return layout, {}
    idle = set(table.columns) - roles.columns_with_roles(layout, table)
    if "time_name" not in layout and "time" in (*idle, layout["id"]):
        layout = {**layout, "time_name": unused("interval", table.columns)}
    needed = () if layout["step"] == WIDE else ("treated", "lost", "treated_before_entry", START, END)
    idle -= {layout.get("entry")}
    return layout, {name: unused(f"{name}_in_file", table.columns) for name in needed if name in idle}


def _in_step(step: Options, old: Sketch, new: Sketch) -> Options:
    """A step whose id, time or events were those of the intervals goes on following them."""

    def shared(sketch: Sketch) -> dict[str, Any]:
        events = list(sketch.events) if step["step"] == "lose_after_gap" else sketch.events
        lost = sketch.layout.get("lost") if step["step"] == "cut_after_event" else None
        return {"id": sketch.layout.get("id"), "time": sketch.time, "events": events, "lost": lost}

    was, now = shared(old), shared(new)
    is_open = any(isinstance(each, roles.Unanswered) for each in new.events.values())
    followed = [
        name for name in was if name in step and step[name] == was[name] and now[name] and not is_open
    ]
    return {**step, **{name: now[name] for name in followed}}
