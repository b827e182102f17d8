"""The form of any step, drawn from the description of its options."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import ipywidgets as w
import polars as pl

from timezero.for_panels import (
    FIRST,
    STEPS,
    Option,
    as_names,
    commonest,
    is_code,
    is_time,
    one_of,
    picked,
    suggesting,
)
from timezero_widgets import fields as f
from timezero_widgets.intake import entries as e
from timezero_widgets.intake.files import Intake
from timezero_widgets.intake.labels import hint_of, label_of
from timezero_widgets.memory.files import Opened
from timezero_widgets.parts import box

_USUAL = {
    "new_users": "where",
    "add_history": "where look_back",
    "add_first": "where",
    "add_outcome": "where",
    "add_columns": "columns",
    "add_age": "name",
    "exclude": "where reason",
    "add_prescriptions": "supply stop drug where gap",
    "add_cumulative_dose": "supply where threshold name",
    "add_measurements": "columns variable value max_age",
    "carry_forward": "max_age",
    "number_rows": "name",
}
"""The options that are in sight although they are not required."""
_TIMES = (
    "at",
    "start",
    "stop",
    "end",
    "entry",
    "birth",
    "lost_at",
    "treatment_start",
    "treatment_stop",
    "time",
)
_MOST_CODES, _TYPED = 30, "(typed)"


class StepForm:
    """The controls of one step. They read the sketch anew at each change, so that they outlast it."""

    def __init__(self, intake: Intake, opened: Opened, index: int) -> None:
        self.intake, self.state, self.opened, self.index = intake, intake.state, opened, index
        self.kind: str = self.step["step"]

    @property
    def step(self) -> Mapping[str, Any]:
        return self.opened.sketch.steps[self.index]

    @property
    def table(self) -> pl.DataFrame:
        return self.opened.made.attempt.before(self.opened.sketch, self.index)

    @property
    def records(self) -> pl.DataFrame:
        """The second table, or for a step without one the first."""
        return (
            self.opened.made.frames(self.index).get(self.step["table"], pl.DataFrame())
            if "table" in self.step
            else self.table
        )

    def put(self, step: Mapping[str, Any]) -> None:
        self.intake.follow(self.opened.sketch.with_step(self.index, step))

    def set(self, name: str, value: Any) -> None:
        self.put(suggesting.with_option(self.step, name, value, self.records))

    def controls(self) -> list[w.Widget]:
        options = STEPS[self.kind].options
        usual = [n for n, o in options.items() if o.is_required or n in _USUAL.get(self.kind, "").split()]
        usual.sort(key=lambda name: name == "name" and self.kind != "derive")
        rest = [name for name in options if name not in usual]
        second = [self._second_table()] if STEPS[self.kind].has_table or STEPS[self.kind].any_table else []
        return [*second, *map(self.control, usual), *self.folded("More options", rest)]

    def folded(
        self, label: str, names: list[str], first: Callable[[], list[w.Widget]] = list
    ) -> list[w.Widget]:
        """Rarer options, which are in sight from the start if any is set."""
        is_open = any(name in self.step for name in names)
        return [
            f.Fold(self.state, label, lambda: [*first(), *map(self.control, names)], is_open=is_open)
        ] * bool(names)

    def _second_table(self) -> w.Widget:
        is_read = STEPS[self.kind].has_table

        def act(name: str) -> None:
            sketch, index, tables = self.opened.sketch, self.index, self.opened.made.frames(self.index)
            if is_read:
                step = suggesting.suggested(self.kind, sketch, self.table, tables, name)
                self.intake.follow(*suggesting.with_one_id(sketch.with_step(index, step), index, tables))
            else:
                self.intake.follow(*sketch.on_table(index, None if name == FIRST else name))

        def choices() -> dict[str, str]:
            return {
                f"{name} (the first table)" if name == FIRST else name: name for name in self.opened.sources
            }

        label = "From the table" if is_read else "In the table"
        return e.dropdown(self.state, "table", label, choices, act, lambda: self.step.get("table", FIRST))

    def control(self, name: str) -> w.Widget:
        option, state = STEPS[self.kind].options[name], self.state
        label, hint = label_of(self.kind, name), hint_of(self.kind, name, option.default)

        def read() -> Any:
            return self.step.get(name)

        def act(value: Any) -> None:
            self.set(name, value)

        if option.takes in ("column", "moment"):
            return self._column(name, option, label, hint)
        if option.takes == "columns":
            return e.ticks(
                state,
                name,
                f"{label} ({hint})" if hint else label,
                lambda: self._columns(name, option),
                lambda ticked: act(ticked or None),
                lambda: as_names(read()),
            )
        if option.takes == "choice":
            choices = {f"({hint})": None, **{each: each for each in option.choices if each != option.default}}
            return e.dropdown(state, name, label, lambda: choices, act, read)
        if option.takes == "switch":
            return e.check(state, name, label, lambda is_on: act(is_on or None), read)
        is_code = option.takes in ("condition", "value") or name in (
            "events",
            "event_times",
            "varying",
            "ids",
            "columns",
        )
        typed = e.line(
            state, name, label, hint, lambda text: act(self._parsed(name, option, text)), read, code=is_code
        )
        return box("tz-group", *_Codes(self).controls(typed)) if name == "where" else typed

    def _parsed(self, name: str, option: Option, text: str) -> Any:
        if not text:
            return None
        if name == "ids" or (self.kind, name) == ("lose_after_gap", "events"):
            return e.as_list(text)
        if name in ("events", "varying") and ":" not in text:
            return e.as_list(text)
        if name in ("events", "event_times", "varying", "columns"):
            return e.as_mapping(text)
        if option.takes == "length" and ":" in text:
            return e.as_mapping(text, f.parsed)
        return (
            f.parsed(text) if option.takes == "length" or name in ("follow_up", "threshold", "fill") else text
        )

    def _columns(self, name: str, option: Option) -> list[str]:
        table = self.records if option.of_second_table or STEPS[self.kind].any_table else self.table
        is_timed = option.takes == "moment" or name in (*_TIMES, "supply", "dose")
        taken = [self.step.get(each) for each in ("id", "at", "time") if each != name] * (name != "id")
        return [one.name for one in table if (is_time(one) or not is_timed) and one.name not in taken]

    def _column(self, name: str, option: Option, label: str, hint: str) -> w.Widget:
        """A list of columns. Where one value may stand for everybody, it can be typed instead."""
        is_typing = False

        def is_typed() -> bool:
            return is_typing or not isinstance(self.step.get(name), str | None)

        def choose(value: Any) -> None:
            nonlocal is_typing
            if is_typing := value is _TYPED:
                self.state.refresh()
            else:
                self.set(name, value)

        def choices() -> dict[str, Any]:
            one: dict[str, Any] = {"a number…": _TYPED} if name == "supply" else {"one for all…": _TYPED}
            if name == "study_end" and (last := suggesting.last_date(self.table)):
                one[f"the last date here, {last}"] = last
            return e.listed(self._columns(name, option), hint or "choose") | (one if can_type else {})

        def constant() -> Any:
            return None if isinstance(value := self.step.get(name), str) else value

        can_type = option.takes == "moment" or name == "supply"
        chosen = e.dropdown(
            self.state, name, label, choices, choose, lambda: _TYPED if is_typed() else self.step.get(name)
        )
        if not can_type:
            return chosen
        example = "30" if name == "supply" else "2020-12-31"
        typed = e.line(
            self.state,
            f"{name}.typed",
            " ",
            example,
            lambda text: self.set(name, e.as_moment(text)),
            constant,
            when=lambda _: is_typed(),
            tip=label,
        )
        return box("tz-group", chosen, typed)


class _Codes:
    """Tick boxes that write a step's condition. They give way to one that they could not have written."""

    def __init__(self, form: StepForm) -> None:
        self.form, self.search = form, ""
        self._chosen: str | None = None
        self._found = lru_cache(4)(lambda _, name, text: commonest(form.records[name], text, _MOST_CODES + 1))

    @property
    def column(self) -> str | None:
        step, records = self.form.step, self.form.records
        guess = suggesting.code_column(records, step) if "table" in step and step["table"] != FIRST else None
        name = self._chosen or picked(step.get("where"))[0] or guess
        return name if name in records.columns else None

    def codes(self, search: str) -> list[Any]:
        return list(self._found(id(self.form.records), self.column, search)) if self.column else []

    def ticked(self) -> list[Any]:
        column, codes = picked(self.form.step.get("where"))
        return codes if column == self.column else []

    def controls(self, typed: w.Widget) -> Iterable[w.Widget]:
        form, state = self.form, self.form.state

        def columns() -> dict[str, Any]:
            return e.listed(
                [one.name for one in form.records if is_code(one) and one.name != form.step.get("id")], "none"
            )

        def change(name: str, value: str | None) -> None:
            setattr(self, name, value)
            state.refresh()

        def build() -> list[w.Widget]:
            return [
                e.dropdown(
                    state,
                    "where.column",
                    "Pick values of",
                    columns,
                    partial(change, "_chosen"),
                    lambda: self.column,
                ),
                e.line(
                    state,
                    "where.search",
                    "Find",
                    "part of a code",
                    partial(change, "search"),
                    lambda: self.search,
                    when=lambda _: len(self.codes("")) > _MOST_CODES,
                ),
                e.ticks(
                    state,
                    "where.codes",
                    "",
                    lambda: sorted(self.codes(self.search)[:_MOST_CODES]),
                    lambda codes: form.set("where", one_of(self.column or "", codes)),
                    self.ticked,
                    when=lambda _: self.column,
                ),
            ]

        def can_pick(_: object) -> bool:
            where = form.step.get("where")
            return "ids" not in form.step and (where is None or picked(where)[0] is not None)

        return f.Group(state, build, when=can_pick), typed
