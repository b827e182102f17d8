"""The steps that a recipe may take, described well enough to check them and to draw a form for each."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

import polars as pl
from pydantic import TypeAdapter, ValidationError

from timezero.base.errors import InputError, suggestion
from timezero.data.prepare import columns, measurements, missing, prescriptions, registers
from timezero.data.prepare.cutting import cut_after_event
from timezero.data.prepare.exclusions import exclude
from timezero.data.prepare.outcomes import add_outcome
from timezero.data.prepare.persons import from_persons
from timezero.data.prepare.start_stop import from_start_stop
from timezero.data.prepare.wide import from_wide

Place = Literal["before", "intervals", "after", "anywhere"]
"""Where a step stands, beside the one step that lays out the intervals."""
Takes = Literal["column", "columns", "condition", "value", "moment", "length", "choice", "switch", "other"]
"""A moment is a column or one time. A length is a number, or words such as "2 weeks"."""

_TAKES: dict[Takes, str] = {
    "column": "id at drug start stop end entry dose supply variable value time birth lost_at treatment_start "
    "treatment_stop",
    "columns": "columns keep",
    "condition": "where lost treatment",
    "moment": "observed_from before after origin study_end",
    "length": "washout look_back interval gap max_age",
}
_EXCEPTIONS: dict[tuple[str, str], Takes] = {
    ("derive", "value"): "value",
    ("add_age", "at"): "moment",
    ("rename", "columns"): "other",
    ("add_cumulative_dose", "treatment"): "other",
    ("lose_after_gap", "lost"): "other",
}
_OF_FIRST_TABLE = ("id", "observed_from", "before", "after", "events")


class Option(NamedTuple):
    """A keyword argument of a step's function, whose docstring says what it means."""

    takes: Takes
    annotation: Any
    is_required: bool
    default: Any
    choices: tuple[str, ...]
    of_second_table: bool
    """Whether the columns that it names are those of the step's `table`. The id is in both tables."""


def options_of(function: Callable[..., Any], has_table: bool = False) -> dict[str, Option]:
    hints, found = get_type_hints(function), {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY or name == "columns":
            hint, is_required = hints[name], parameter.default is parameter.empty
            literals = [each for each in (hint, *get_args(hint)) if get_origin(each) is Literal]
            usual = next((takes for takes, names in _TAKES.items() if name in names.split()), "other")
            takes = "choice" if literals else "switch" if hint is bool else usual
            found[name] = Option(
                _EXCEPTIONS.get((function.__name__, name), takes),  # type: ignore[arg-type]
                hint,
                is_required,
                None if is_required else parameter.default,
                get_args(literals[0]) if literals else (),
                has_table and name not in _OF_FIRST_TABLE,
            )
    return found


def check_options(given: Mapping[str, Any], known: Mapping[str, Option]) -> None:
    """Refuse an unknown option, a missing one, or a value of the wrong type. The key is the option."""
    for name, value in given.items():
        if name not in known:
            raise InputError(f"there is no option '{name}'. {suggestion(name, known)}", name)
        try:
            TypeAdapter(known[name].annotation).validate_python(value, strict=True)
        except ValidationError as error:
            wanted = dict.fromkeys(each["msg"].removeprefix("Input should be ") for each in error.errors())
            raise InputError(
                f"{name} = {repr(value)[:60]} will not do. Expected: {', or '.join(wanted)}.", name
            ) from None
    for name, option in known.items():
        if option.is_required and name not in given:
            raise InputError(f"the option '{name}' is required.", name)


@dataclass(frozen=True)
class StepKind:
    function: Callable[..., pl.DataFrame]
    title: str
    place: Place
    any_table: bool = False
    """Whether it can change a second table, named with `table`, in place of the first."""

    @cached_property
    def has_table(self) -> bool:
        """Whether it reads a second table, which the step names with `table`."""
        return list(get_type_hints(self.function).values())[:2] == [Any, Any]

    @cached_property
    def options(self) -> dict[str, Option]:
        return options_of(self.function, self.has_table)


STEPS = {
    kind.function.__name__: kind
    for kind in (
        StepKind(registers.new_users, "New users of a drug", "before"),
        StepKind(registers.add_history, "A history from records", "before"),
        StepKind(registers.add_first, "The date of a first later record", "before"),
        StepKind(columns.add_columns, "Columns of another table", "before"),
        StepKind(columns.add_age, "Age from a birth date", "anywhere"),
        StepKind(columns.derive, "A derived column", "anywhere", any_table=True),
        StepKind(exclude, "Leave people out", "anywhere"),
        StepKind(from_persons, "Intervals from one row per person", "intervals"),
        StepKind(from_start_stop, "Intervals from start–stop rows", "intervals"),
        StepKind(from_wide, "Intervals from a wide table", "intervals"),
        StepKind(prescriptions.add_prescriptions, "Treatment from prescriptions", "after"),
        StepKind(prescriptions.add_cumulative_dose, "Cumulative dose", "after"),
        StepKind(measurements.add_measurements, "Measurements over time", "after"),
        StepKind(add_outcome, "A further outcome or a negative control", "after"),
        StepKind(measurements.lose_after_gap, "Loss after a gap in visits", "after"),
        StepKind(cut_after_event, "Cut rows after an event", "anywhere"),
        StepKind(missing.carry_forward, "Carry values forward", "anywhere"),
        StepKind(missing.add_missing_indicators, "Indicators of missing values", "anywhere"),
        StepKind(columns.number_rows, "Number the rows", "anywhere"),
        StepKind(columns.rename, "Rename columns", "anywhere", any_table=True),
        StepKind(columns.drop, "Remove columns", "anywhere", any_table=True),
    )
}
"""A recipe can call these functions and no other."""


class Step(NamedTuple):
    """A call of a function of `STEPS`: its name, the name of its second table, and its keyword arguments."""

    step: str
    table: str | None
    options: dict[str, Any]

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Step":
        options = {name: value for name, value in values.items() if name not in ("step", "table")}
        return cls(values.get("step", ""), values.get("table"), options)

    def to_dict(self) -> dict[str, Any]:
        return {"step": self.step, **({"table": self.table} if self.table else {}), **self.options}
