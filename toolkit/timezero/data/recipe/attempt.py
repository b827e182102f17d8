"""Following a sketch as far as it goes, and keeping what a form needs of each step."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile

import polars as pl

from timezero.base.errors import InputError, people
from timezero.base.origin import Performed
from timezero.data.prepare.imputation import incomplete
from timezero.data.prepare.inputs import gathering, without_nan
from timezero.data.recipe import roles
from timezero.data.recipe.built import Built
from timezero.data.recipe.document import Recipe
from timezero.data.recipe.roles import LAYOUTS, Options
from timezero.data.recipe.running import ReadTable, following
from timezero.data.recipe.sketch import Sketch, changes_second
from timezero.data.recipe.steps import STEPS, Step
from timezero.engine.cohort.frames import as_table
from timezero.engine.cohort.names import uses
from timezero.engine.run.problems import find_problems
from timezero.protocol import Protocol

_SAMPLE = 20_000
"""Of the rows between two steps only so many are kept, from which a form takes its choices."""
_ADJUSTING = ("trial", "weights", "estimate.outcome_model")
_FEW, _FEW_SHARE, _MOST_LEFT_OUT = 5, 0.05, 500


@dataclass(eq=False)
class Attempt:
    """What came of a sketch: either a `recipe` and what it `built`, or `problems`."""

    sketch: Sketch = field(default_factory=Sketch)
    tables: list[pl.DataFrame] = field(default_factory=list)
    """The table before each step of the sketch, and that after the last, as far as they could be made."""
    performed: list[Performed | None] = field(default_factory=list)
    """What came of each of those steps."""
    seconds: list[tuple[int, str, pl.DataFrame]] = field(default_factory=list)
    """For each step that changed a second table: its position, and that table's name and new state."""
    reached: Built | None = None
    """What the last step that went well had built."""
    problems: list[InputError] = field(default_factory=list)
    """The key of each is an option of the step that `failed`, or begins with another part of the recipe."""
    failed: int | None = None
    recipe: Recipe | None = None

    @property
    def built(self) -> Built | None:
        return None if self.problems else self.reached

    def before(self, sketch: Sketch, index: int) -> pl.DataFrame:
        """The table that a step of this or a later sketch is given, or else the last known before that."""
        pairs = zip(sketch.steps[:index], self.sketch.steps, self.tables[1:], strict=False)
        known = sum(1 for _ in takewhile(lambda each: each[0] == each[1], pairs))
        return self.tables[known] if self.tables else pl.DataFrame()


def attempt(sketch: Sketch, tables: Mapping[str, ReadTable], made: Attempt | None = None) -> Attempt:
    """Take the steps up to the first that is incomplete or refused, and list all of that one's problems.

    A caller that gives the attempt to fill still has the earlier steps' tables after an unexpected error.
    """
    made = made or Attempt(sketch)
    ready = len(list(takewhile(lambda index: not any(_faults(sketch, index)), range(len(sketch.steps)))))
    groups = [list(sketch.recipe_steps(index)) for index in range(ready)]
    recipe = Recipe([step for group in groups for step in group], tables=sketch.tables)
    try:
        recipe = recipe.change(labels=sketch.labels, imputation=sketch.imputation)
    except InputError as error:
        made.problems = [error]
    stages = following(recipe.to_dict(), {name: tables[name] for name in recipe.tables if name in tables})
    frames: dict[str | None, pl.DataFrame] = {name: table.frame for name, table in tables.items()}
    with gathering() as refusals:
        made.reached = built = next(stages)
        made.tables.append(built.rows)
        for index, group in enumerate(groups):
            made.failed, done = index, len(built.origin.steps)
            for _ in group:
                made.reached = built = next(stages)
            if changes_second(step := sketch.steps[index]):
                kind, name, options = Step.of(step)
                frames[name] = STEPS[kind].function(frames[name], **options)
                made.seconds.append((index, step["table"], frames[name]))
            if sketch.middle is not None and index > sketch.middle and made.tables[-1].height > _SAMPLE:
                made.tables[-1] = made.tables[-1].gather_every(made.tables[-1].height // _SAMPLE + 1)
            made.tables.append(built.rows)
            made.performed.append(built.origin.steps[done] if group else None)
        made.failed = None
    if refusals:
        made.problems = refusals
    elif ready < len(sketch.steps):
        made.failed, made.problems = ready, list(_faults(sketch, ready, made.tables[-1]))
    elif not made.problems:
        made.recipe = recipe
    return made


def _faults(sketch: Sketch, index: int, table: pl.DataFrame | None = None) -> Iterator[InputError]:
    """What is wrong with a step before it is taken. The table only serves to word a question."""
    step = sketch.steps[index]
    if step["step"] in LAYOUTS:
        if asked := list(roles.questions(step, pl.DataFrame() if table is None else table, sketch.later)):
            yield from asked
            return
    elif absent := [
        n for n, option in STEPS[step["step"]].options.items() if option.is_required and n not in step
    ]:
        yield from (InputError(f"Fill in `{name}`.", name) for name in absent)
        return
    elif step["step"] == "exclude" and not step.keys() & {"where", "ids"}:
        yield InputError("Say whom to leave out, with `where`.", "where")
    try:
        Recipe(list(sketch.recipe_steps(index)))
    except InputError as error:
        yield InputError(str(error).partition(": ")[2], (error.key or "").split(".", 2)[-1])


def problems_of(built: Built, protocol: Protocol) -> list[InputError]:
    """What stands between the rows and an emulation. Gaps that the recipe has imputed are no problem."""
    rows, options = built.rows, built.origin.recipe.get("imputation")
    if options is not None:
        with suppress(InputError):
            names = incomplete(rows, protocol, options.get("columns"))
            rows = rows.with_columns(without_nan(rows[name]).forward_fill().backward_fill() for name in names)
    outcomes = roles.outcome_columns(built.origin.recipe.get("steps", ()), rows)
    misused = {name: key for name, key in uses(protocol) if name in outcomes and key.startswith(_ADJUSTING)}
    return find_problems(rows, protocol) + [
        InputError(f"{key}: '{name}' records an outcome, which follows treatment. Remove it from {key}.", key)
        for name, key in misused.items()
    ]


def leaving_out(made: Attempt, problem: InputError) -> Sketch | None:
    """The sketch with a step that leaves out the people whom a problem names, if they are few.

    The problem is one of the attempt's own, or else one of the rows that it built.
    """
    sketch, ids, id = made.sketch, problem.ids, made.sketch.layout.get("id")
    if ids is None or ids.has_nulls() or not made.tables or id is None:
        return None
    is_last = made.failed is None
    index = sketch.place_of("carry_forward") if made.failed is None else made.failed
    id = id if is_last else sketch.steps[index].get("id", id)
    try:
        everyone = as_table(made.tables[-1], [id])[id].n_unique()
    except InputError:
        return None
    if len(ids) > min(max(_FEW, _FEW_SHARE * everyone), _MOST_LEFT_OUT, everyone / 2):
        return None
    reason = plainly(problem).partition(f" for {people(ids)}")[0].removeprefix(f"{problem.key}: ")
    listed = (ids if ids.dtype.is_integer() or ids.dtype.is_float() else ids.cast(pl.String)).to_list()
    step: Options = {"step": "exclude", "id": id, "ids": listed, "reason": reason}
    return sketch.inserted(index, step)


def plainly(problem: InputError) -> str:
    """A problem without the number of its step in the recipe, which a form shows in its own way."""
    return str(problem).partition(": ")[2] if (problem.key or "").startswith("steps.") else str(problem)
