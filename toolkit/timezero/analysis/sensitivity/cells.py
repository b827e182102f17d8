"""Running many specifications on one data set, in this process or on several."""

from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from timezero.analysis.emulator import Emulator, emulator_of
from timezero.analysis.result import EmulatorOfResult
from timezero.analysis.sensitivity.answers import ESTIMATES, Answer
from timezero.base.errors import InputError
from timezero.base.names import plain_name
from timezero.base.parallel import Workers, as_finished
from timezero.base.progress import Listener, report
from timezero.data.recipe.built import Built
from timezero.engine.cohort.frames import PLAIN, collected
from timezero.engine.cohort.names import names_read
from timezero.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Cell:
    """One specification. Once it has run, it has an `answer` or else a `problem`."""

    number: int
    labels: Mapping[str, str]
    """The alternative taken for each choice that varies."""
    protocol: Protocol | None
    """None where the alternatives do not go together."""
    is_main: bool = False
    adjustments: str = ""
    """What else had to change for these alternatives."""
    answer: Answer | None = None
    problem: str | None = None


def run(emulator: EmulatorOfResult, cell: Cell, progress: Listener | None = None) -> Cell:
    if cell.protocol is None:
        return cell
    try:
        return replace(cell, answer=Answer.of(emulator.emulate(cell.protocol, progress=progress)))
    except InputError as error:
        return replace(cell, problem=str(error))
    except (ArithmeticError, MemoryError, np.linalg.LinAlgError) as error:
        return replace(cell, problem=f"The computation failed ({type(error).__name__}: {error}).")


def _run_together(data: Any, cells: Sequence[Cell]) -> list[Cell]:
    emulator = Emulator(data)
    return [run(emulator, cell) for cell in cells]


def names_read_by(cells: Sequence[Cell]) -> list[str]:
    return list(dict.fromkeys(name for cell in cells if cell.protocol for name in names_read(cell.protocol)))


def _to_send(data: pl.DataFrame | pl.LazyFrame, cells: Sequence[Cell]) -> pl.DataFrame | pl.LazyFrame:
    """What a worker needs to give the same answers and warnings. It may not see a LazyFrame's files.

    That is every column that a name could mean, as it is spelled, and any other that balance would judge.
    """
    wanted = {plain_name(name) for name in names_read_by(cells)}
    read = pl.selectors.by_name([name for name in data.collect_schema() if plain_name(name) in wanted])
    return data.select(read | PLAIN) if isinstance(data, pl.DataFrame) else data.select(read).collect().lazy()


def _weight_fits(cell: Cell) -> object:
    """Equal for cells that differ in truncation alone, which one process should run together."""
    return [text for choice, text in cell.labels.items() if choice != "truncate"] or cell.number


def stream(
    cells: Sequence[Cell], data: Any, workers: Workers = 1, progress: Listener | None = None
) -> Generator[Cell]:
    """Each cell as it finishes."""
    emulator = emulator_of(data)
    outside = copy_context()  # Within an emulation, `report` would come back to `tell`.
    listener = progress or (lambda doing, done: outside.run(report, doing, done))

    def tell(finished: int, _doing: str = "", done: float | None = None) -> None:
        at = min(finished + 1, len(cells))
        listener(f"specification {at} of {len(cells)}", finished / len(cells))

    if workers is None or workers == 1:
        for finished, cell in enumerate(cells):
            tell(finished)
            yield run(emulator, cell, partial(tell, finished))
    else:
        batches = [list(batch) for _, batch in groupby(cells, _weight_fits)]
        sent: Any = _to_send(emulator.data, cells)
        if "imputation" in emulator._origin.recipe:  # Each worker imputes the same copies, from the seed.
            sent = Built(collected(emulator.data), emulator._origin)
        tell(finished := 0)
        with closing(as_finished(_run_together, sent, batches, workers)) as done:  # type: ignore[type-var]
            for _, batch in done:
                yield from batch
                tell(finished := finished + len(batch))


def table(
    cells: Sequence[Cell], horizon: int | None = None, measure: str | None = None, event: str | None = None
) -> pl.DataFrame:
    """A row for each cell and strategy. `note` says why a row has no estimate."""
    choices = list(cells[0].labels) if cells else []
    schema = {
        "specification": pl.Int64,
        **dict.fromkeys(choices, pl.String),
        "main": pl.Boolean,
        **ESTIMATES,
        "warnings": pl.String,
        "adjustments": pl.String,
    }
    lines = []
    for cell in sorted(cells, key=lambda cell: cell.number):
        found = cell.answer.rows(horizon, measure, event) if cell.answer else [{"note": cell.problem}]
        about = {"specification": cell.number, **cell.labels, "main": cell.is_main}
        lines += [about | row | {"adjustments": cell.adjustments or None} for row in found]
    return pl.DataFrame(lines, schema=schema)
