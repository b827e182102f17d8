"""Values that are missing from the rows, and values that were filled in or imputed."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from timezero.analysis.pooling.result import PooledResult
from timezero.analysis.result import Result
from timezero.display.report.blocks import Block, Heading, Table, Text, authors
from timezero.engine.cohort import names
from timezero.engine.cohort.table import is_text
from timezero.protocol import Protocol
from timezero.words.labels import INDICATOR, labels_of
from timezero.words.methods import used_models
from timezero.words.numbers import ABSENT, tally

_CARRIED = (
    "Measurements were carried forward to the intervals after them, as the methods describe. Those values "
    "are not counted here."
)
_IMPUTED = " Imputed values are those in which the data sets differ, so one that is alike in all is missed."
_FIXED, _OWN = "One fixed value, with an indicator", "The category 'missing'"


def uses(protocol: Protocol, present: Sequence[str]) -> dict[str, list[str]]:
    """What each data column is read for, in the order of the data. The id and the time are never missing."""
    weights = [f"weights.{kind}.{key}" for kind in used_models(protocol) for key in ("model", "by", "rows")]
    keys: dict[str, str | tuple[str, ...]] = {
        "treatment": "columns.treatment",
        "loss": "columns.lost",
        "sampling": "columns.weight",
        "events": ("events.", "unknown_cause.event", "unknown_cause.known"),
        "eligibility": "trial.eligible",
        "strategies": "strategies.",
        "weights": tuple(weights),
        "outcome model": "estimate.outcome_model",
        "target population": "estimate.standardize",
        "subgroups": "estimate.modifier",
        "cause model": "unknown_cause.model",
    }
    columns, read = protocol.columns, list(names.uses(protocol))
    found = {(name, use) for name, key in read for use, starts in keys.items() if key.startswith(starts)}
    read_for = {name: [use for use in keys if (name, use) in found] for name in present}
    return {name: use for name, use in read_for.items() if use and name not in (columns.id, columns.time)}


class Filling(NamedTuple):
    """The values of one column that were replaced in one way."""

    column: str
    how: str
    rows: int
    people: int | None
    """None where the rows no longer show whose they were."""
    is_imputed: bool = False


def _empty(values: pl.Series) -> pl.Series:
    return (values.fill_nan(None) if values.dtype.is_float() else values).is_null()


def fillings(result: Result) -> list[Filling]:
    """What the recipe filled, what the rows show to have been filled, and what was imputed."""
    data, steps = result.data, result._origin.steps
    ids = data[result.protocol.columns.id]
    shown = {
        column: Filling(column, how, int(marked.sum()), ids.filter(marked).n_unique())
        for column, how, marked in _marked(data.drop(pl.selectors.by_name(ids.name)))
        if marked.any()
    }
    layout = next((n for n, step in enumerate(steps) if step.step in ("from_persons", "from_wide")), 0)
    found = []
    for number, step in enumerate(steps):
        is_carried = step.step == "carry_forward"
        for column, rows in step.filled.items():
            how = (
                "Last value carried forward"
                if is_carried
                else _FIXED
                if column + INDICATOR in step.added
                else _OWN
            )
            if rows and (is_carried or column not in shown):
                found.append(Filling(column, how, rows, rows if number < layout else None))
    found += shown.values()
    if isinstance(result, PooledResult):
        for first in result._copies.imputed[0]:
            if (drawn := _empty(data[first.name]) & ~_empty(first)).any():
                how = f"Imputed {result.copies:,} times"
                found.append(Filling(first.name, how, int(drawn.sum()), ids.filter(drawn).n_unique(), True))
    return found


def _marked(data: pl.DataFrame) -> Iterator[tuple[str, str, pl.Series]]:
    """The rows of each column that an indicator NAME_missing, or the label "missing", marks as filled."""
    for values in data:
        flag = data.get_column(values.name + INDICATOR, default=None)
        if flag is not None and (flag.dtype.is_numeric() or flag.dtype == pl.Boolean):
            if (flag := flag.cast(pl.Float64)).drop_nulls().is_in([0.0, 1.0]).all():
                yield values.name, _FIXED, (flag == 1).fill_null(False) & ~_empty(values)
        elif is_text(values):
            yield values.name, _OWN, (values.cast(pl.String).str.to_lowercase() == "missing").fill_null(False)


def missing_data(result: Result, filled: list[Filling], hide_below: int) -> list[Block]:
    data = result._copies.first if isinstance(result, PooledResult) else result.data
    ids, labels = data[result.protocol.columns.id], labels_of(result).among(data.columns)
    extent = f"{tally(data.height, hide_below)} rows of {tally(ids.n_unique(), hide_below)} people"
    blocks: list[Block] = [Heading("Missing data")]
    if filled:
        blocks.append(_filled(result, filled, hide_below))
    cells = [["Variable", "Read for", "People with a missing value", "Rows with one"]]
    for name, use in uses(result.protocol, data.columns).items():
        if len(whose := ids.filter(_empty(data[name]))):
            cells.append(
                [labels.name(name), ", ".join(use), *_counts(whose.n_unique(), len(whose), hide_below)]
            )
    if len(cells) > 1:
        caption = (
            f"{'Left after that, in' if filled else 'In'} {extent}; the other columns that the protocol "
            "reads have no empty cell. A row with a missing criterion is not eligible. No row was dropped "
            "from a model for a missing value."
        )
        blocks.append(Table("Missing values", caption, cells, 2))
    else:
        opening = "After that, the" if filled else "The"
        blocks.append(Text(f"{opening} columns that the protocol reads have no empty cell, in {extent}."))
    if any(step.step == "add_measurements" for step in result._origin.steps):
        blocks.append(Text(_CARRIED))
    before = "the files were made" if result._origin.steps else "this analysis"
    earlier = (
        f"Values that were imputed, carried forward or given a code such as −99 before {before} look "
        "observed here, unless an indicator or the label 'missing' marks them. Say how many, and how."
    )
    return [*blocks, authors(earlier)]


def _counts(people: int, rows: int, hide_below: int) -> list[str]:
    """The rows of few people would say how many they are."""
    return [tally(people, hide_below), ABSENT if people < hide_below else tally(rows, hide_below)]


def _filled(result: Result, filled: list[Filling], hide_below: int) -> Table:
    labels = labels_of(result).among(each.column for each in filled)
    longest = result.data[result.protocol.columns.id].unique_counts().to_numpy().max()
    cells = [["Variable", "How it was filled", "People", "Rows"]]
    for column, how, rows, people, _ in filled:
        if people is not None:
            counts = _counts(people, rows, hide_below)
        else:
            may_be_few = hide_below and rows <= (hide_below - 1) * longest
            counts = [ABSENT, ABSENT if may_be_few else tally(rows, hide_below)]
        cells.append([labels.name(column), how, *counts])
    kinds = dict.fromkeys("imputed" if each.is_imputed else "filled in" for each in filled)
    caption = f"These values were {' or '.join(kinds)}, and not observed."
    if any(each.people is None for each in filled):
        caption += " Where people are not counted, the rows are those at that step of the recipe"
        caption += ", and are withheld if they could be those of few people." if hide_below else "."
    if "imputed" in kinds:
        caption += _IMPUTED
    return Table("Filled and imputed values", caption, cells, 2)
