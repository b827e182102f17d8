"""Following a recipe's steps over the user's tables, and counting who leaves at each."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from hashlib import file_digest, sha256
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from timezero.base import progress
from timezero.base.errors import InputError, quoted
from timezero.base.origin import Label, Origin, Performed, SourceFile
from timezero.data.prepare.exclusions import counting
from timezero.data.prepare.inputs import as_names, stop_if_refused, without_nan
from timezero.data.reading.notices import DataWarning, collecting
from timezero.data.reading.options import Options
from timezero.data.reading.reader import read_path, variable_labels
from timezero.data.recipe.built import Built
from timezero.data.recipe.foresight import Foresight
from timezero.data.recipe.steps import STEPS, Step
from timezero.engine.cohort.frames import as_table

FIRST = "data"
"""The name of the table that the steps start from."""
_FILLING = ("carry_forward", "add_missing_indicators")
_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,20})[)\]]")


class ReadTable(NamedTuple):
    """A table as it was read. A recipe takes one in place of a path, and does not read it again."""

    frame: pl.DataFrame
    file: SourceFile | None = None
    labels: Mapping[str, Label] = {}
    warnings: Sequence[DataWarning] = ()


def read_table(source: Any, options: Mapping[str, Any]) -> ReadTable:
    """`source` is a path, to be read with these options of `read`, or a frame, which is taken as it is."""
    if isinstance(source, ReadTable):
        return source
    if not isinstance(source, str | PathLike):
        return ReadTable(as_table(source))
    progress.report(f"Reading {Path(source).name}")
    with collecting() as warnings:
        frame = read_path(source, Options(**options))
    path = Path(source).expanduser()
    if not (path.is_file() or path.is_dir()):  # A pipe can be read only once.
        return ReadTable(frame, None, {}, warnings)
    labels = {
        name: Label(*found.groups()) if (found := _UNIT.fullmatch(text.strip())) else Label(text.strip())
        for name, text in variable_labels(source, Options(**options)).items()
    }
    return ReadTable(frame, SourceFile(str(source), digest_of(path)), labels, warnings)


def digest_of(path: Path) -> str:
    """The SHA-256 of a file's bytes; of a folder, that of its visible files' names and digests."""
    if path.is_dir():
        names = sorted(each.relative_to(path).as_posix() for each in path.rglob("*") if each.is_file())
        visible = [name for name in names if not re.search(r"(^|/)[._]", name)]
        return sha256("".join(f"{digest_of(path / name)}  {name}\n" for name in visible).encode()).hexdigest()
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def tables_used(steps: Sequence[Step | Performed]) -> list[str]:
    """The first table, and then each other that a step names."""
    return list(dict.fromkeys([FIRST, *(step.table for step in steps if step.table)]))


def following(recipe: Mapping[str, Any], tables: Mapping[str, Any]) -> Iterator[Built]:
    """What a recipe, given as its `to_dict()`, has built before its first step and after each.

    A refusal has the key "tables.NAME", or "steps.N" with N counted from 0.
    """
    steps, options = [Step.of(each) for each in recipe.get("steps", ())], recipe.get("tables", {})
    used = tables_used(steps)
    if absent := [name for name in used if name not in tables]:
        raise InputError(
            f"The recipe reads {quoted(absent)} too. Give a table for each.", f"tables.{absent[0]}"
        )
    if spare := [name for name in tables if name not in (*used, *options)]:
        raise InputError(f"The recipe has no table {quoted(spare)}. It reads {quoted(used, 12)}.", "tables")
    read = {}
    for name in used:
        with _blamed(f"Table '{name}': " * (len(used) > 1), f"tables.{name}"):
            read[name] = read_table(tables[name], options.get(name, {}))
    warnings = [
        (each.code, f"Table '{name}': " * (len(used) > 1) + each.message)
        for name, one in read.items()
        for each in one.warnings
    ]
    files = {name: one.file for name, one in read.items() if one.file}
    origin = Origin(files=files, warnings=tuple(warnings), recipe=recipe)
    table, labels, foresight = read[FIRST].frame, dict(read[FIRST].labels), Foresight(steps)
    gone: list[pl.Series] = []
    yield Built(table, replace(origin, labels=_as_told(labels, recipe)))
    for number, step in enumerate(steps):
        progress.report(STEPS[step.step].title, number / len(steps))
        second = read[step.table] if step.table else None
        with _blamed(f"Step {number + 1}, {step.step}: ", f"steps.{number}"), progress.quietly():
            if step.table and second and STEPS[step.step].any_table:
                frame, origin = _perform(step, second.frame, [], origin, Foresight([]), gone)
                own = _labels(step, origin.steps[-1].added, dict(second.labels), None)
                read[step.table] = second._replace(frame=frame, labels=own)
            else:
                records = [_without(gone, second.frame, step)] if second else []
                table, origin = _perform(step, table, records, origin, foresight, gone)
                labels = _labels(step, origin.steps[-1].added, labels, second)
        shown = {name: label for name, label in labels.items() if name in table.columns}
        yield Built(table, replace(origin, labels=_as_told(shown, recipe)))


@contextmanager
def _blamed(prefix: str, key: str) -> Iterator[None]:
    """Say in a refusal where in the recipe it arose."""
    try:
        yield
    except InputError as error:
        error.args, error.key = (prefix + str(error),), key
        raise


def _without(gone: list[pl.Series], records: pl.DataFrame, step: Step) -> pl.DataFrame:
    """Records for the rows, less those of people who were counted out: they need no further warning."""
    if not gone or STEPS[step.step].place != "after":
        return records
    ids = as_table(records, [step.options["id"]])[step.options["id"]]
    left = pl.concat(each.cast(ids.dtype, strict=False) for each in gone)
    return records.filter(~ids.is_in(left.implode()).fill_null(False))


def _perform(
    step: Step,
    before: pl.DataFrame,
    records: list[pl.DataFrame],
    origin: Origin,
    foresight: Foresight,
    gone: list[pl.Series],
) -> tuple[pl.DataFrame, Origin]:
    """The table after the step, and its origin. The ids of those who leave are added to `gone`."""
    kind, options = STEPS[step.step], step.options
    with collecting() as notices, counting() as left_out:
        after = kind.function(foresight.cleared(step, before), *records, **options)
        stop_if_refused()
        foresight.note(step, before, after)
    gone += [each.ids for each in left_out]
    excluded, people = [(each.reason, len(each.ids)) for each in left_out], origin.people
    if "id" in options:
        entered, stayed = (
            as_table(one, [options["id"]])[options["id"]].n_unique() for one in (before, after)
        )
        people = entered if people is None else people
        known = people - sum(count for done in origin.steps for _, count in done.excluded)
        if entered != known:
            raise InputError(
                f"'{options['id']}' tells {entered:,} people apart, where the earlier steps count {known:,}. "
                "Use one `id` in every step."
            )
        if unexplained := entered - stayed - sum(count for _, count in excluded):
            excluded.append(("No rows could be built", unexplained))
    filled = {
        name: _gaps(before, name) - _gaps(after, name)
        for name in as_names(options["columns"] if step.step in _FILLING else None)
    }
    performed = Performed(
        step.step,
        {name: option.default for name, option in kind.options.items()} | options,
        step.table,
        tuple(excluded),
        tuple(name for name in after.columns if name not in before.columns),
        filled,
    )
    counted = {each.code for each in left_out}
    warnings = [(each.code, each.message) for each in notices if each.code not in counted]
    return after, replace(
        origin, people=people, steps=(*origin.steps, performed), warnings=(*origin.warnings, *warnings)
    )


def _gaps(table: pl.DataFrame, name: str) -> int:
    return without_nan(as_table(table, [name])[name]).null_count()


def _as_told(labels: dict[str, Label], recipe: Mapping[str, Any]) -> dict[str, Label]:
    """The files' labels and units, overruled by those of the recipe."""
    told = recipe.get("labels", {})
    return labels | {name: replace(labels.get(name, Label()), **told[name]) for name in told}


def _labels(
    step: Step, added: Sequence[str], labels: dict[str, Label], second: ReadTable | None
) -> dict[str, Label]:
    """A file's labels follow their columns, through joins and new names, until the values are replaced."""
    if step.step == "rename":
        return {step.options["columns"].get(name, name): label for name, label in labels.items()}
    made = {*added, step.options.get("name")}
    kept = {name: label for name, label in labels.items() if name not in made}
    if second and step.step in ("add_columns", "add_measurements"):
        return kept | {name: label for name, label in second.labels.items() if name in added}
    return kept | ({step.options.get("name", "age"): Label("", "years")} if step.step == "add_age" else {})
