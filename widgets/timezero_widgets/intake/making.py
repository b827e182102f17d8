"""One build, from the files to a first protocol. It runs on a study's job and touches no widget."""

from collections.abc import Mapping

from timezero import InputError
from timezero.for_panels import (
    AS_GIVEN,
    FIRST,
    Attempt,
    Sketch,
    attempt,
    guess_layout,
    read_table,
    report,
    starting_protocol,
    understanding,
)
from timezero.prepare import Recipe
from timezero_widgets.memory.files import KeptTable, Made, Source
from timezero_widgets.worker import as_refusal


def make(sketch: Sketch, sources: Mapping[str, Source], known: dict[str, KeptTable], is_guess: bool) -> Made:
    """`known` gains each table as soon as it is read, so that work which is superseded is not done again."""
    readings, problems = {}, []
    for name in dict.fromkeys(
        [FIRST, *sources, *(step["table"] for step in sketch.steps if "table" in step)]
    ):
        try:
            readings[name] = known[name] = _read(name, sketch, sources.get(name), known.get(name))
        except Exception as error:
            problems.append(InputError(str(as_refusal(error)), f"tables.{name}"))
    made = Made(sources, readings, Attempt(sketch, problems=problems))
    if problems:
        made.attempt.tables = [readings[FIRST].table.frame] if FIRST in readings else []
        return made
    try:
        _build(made, sketch.with_steps(()) if is_guess else sketch)
    except Exception as error:
        made.attempt.problems = [as_refusal(error)]
    return made


def _read(name: str, sketch: Sketch, source: Source | None, known: KeptTable | None) -> KeptTable:
    if source is None:
        raise InputError(f"The recipe reads a table '{name}'. Give it a file, under Tables.")
    options = sketch.tables.get(name, {})
    if known and known.source is source and known.options == options:
        return known
    Recipe(tables={name: options})
    return KeptTable(source, options, read_table(source.path or source.frame, options))


def _build(made: Made, sketch: Sketch) -> None:
    tables = {name: reading.table for name, reading in made.readings.items()}
    if sketch.middle is None:
        first = attempt(sketch, tables).tables[-1]
        sketch = sketch.with_layout(guess_layout(first, AS_GIVEN if sketch.steps else None), first)
    made.attempt = Attempt(sketch)
    attempt(sketch, tables, made.attempt)
    if (built := made.attempt.built) is None:
        return
    report("Checking the rows")
    try:
        made.proposed = starting_protocol(sketch, built.rows)
        made.lines = understanding.understood(made.attempt)
        made.doubts = list(understanding.doubts(made.attempt, made.frames(len(sketch.steps))))
    except InputError as error:
        if sketch.saved is None and made.proposed is None:
            made.attempt.problems, made.attempt.failed = [error], sketch.middle
