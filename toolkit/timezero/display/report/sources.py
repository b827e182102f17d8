"""Where the rows came from: the files, what the recipe did with them, its warnings, and how to rerun it."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import polars as pl

from timezero.analysis.cause_result import CauseResult
from timezero.analysis.result import Result
from timezero.base.notices import Severity
from timezero.base.origin import Origin
from timezero.data.prepare.grid import START
from timezero.data.prepare.imputation import impute
from timezero.data.recipe.document import Recipe
from timezero.data.recipe.running import tables_used
from timezero.data.recipe.steps import options_of
from timezero.display.report.blocks import Block, Heading, Items, Table, Text
from timezero.display.report.privacy import SEVERITIES
from timezero.protocol.withholding import CRITERION
from timezero.words.building import building_paragraphs
from timezero.words.labels import Labels
from timezero.words.notices.rows import row_warning

RECIPE_FILE = "recipe.toml"
_FINGERPRINTS = "A file's fingerprint is the SHA-256 of its bytes, as sha256sum prints it."


def file_name(path: str) -> str:
    """Without the folders, whichever system wrote them."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]


def _rows(result: Result) -> pl.DataFrame:
    is_of_causes = result.protocol.missing_cause is not None
    return cast("CauseResult", result)._study.people.frame if is_of_causes else result.data


def data_section(shown: Result, hide_below: int, is_pooled: bool = False) -> list[Block]:
    """The files, a paragraph on each thing that was built from them, the labels, and the warnings."""
    origin, blocks = shown._origin, list[Block]()
    if origin.recipe and (origin.files or origin.steps):
        cells = [["Table", "File", "Fingerprint"]]
        for name in _tables(origin):
            file = origin.files.get(name)
            cells.append([name, *([file_name(file.path), file.digest] if file else ["none: in memory", ""])])
        blocks.append(Table("Source files", _FINGERPRINTS, cells, 3))
    imputation = origin.recipe.get("imputation") if is_pooled else None
    if imputation is not None:
        imputation = {name: option.default for name, option in options_of(impute).items()} | imputation
    for topic, paragraph in building_paragraphs(origin, _is_dated(shown), imputation).items():
        blocks += [Heading(topic), Text(paragraph)]
    blocks += _variables(shown)
    if warnings := _warnings(shown, hide_below):
        items = [(*SEVERITIES[severity], text) for severity, text in warnings]
        blocks += [Heading("Warnings of reading and building"), Items(items)]
    elif origin.steps:
        blocks.append(Text("Reading the files and building the rows gave no warning.", "note"))
    return blocks


def _tables(origin: Origin) -> list[str]:
    return list(dict.fromkeys([*tables_used(origin.steps), *origin.files]))


def _is_dated(result: Result) -> bool:
    """Whether the times are dates or durations, which alone take lengths in words."""
    steps, keys = result._origin.steps, ("interval", "washout", "look_back", "gap")
    if any(isinstance(step.options.get(key), str) for step in steps for key in keys):
        return True
    return bool(steps) and _rows(result).schema.get(START, pl.Null).is_temporal()


def _variables(shown: Result) -> list[Block]:
    """The key from labels to the names that the protocol, the recipe and the warnings use."""
    labels = Labels(shown._origin.labels)
    cells = [[labels.name(name), labels.unit(name), name] for name in labels.given]
    caption = "The protocol file, the recipe file and the warnings use the names of the columns."
    return [Table("Variables", caption, [["Label", "Unit", "Column"], *cells], 3)] if cells else []


def _warnings(shown: Result, hide_below: int) -> list[tuple[Severity, str]]:
    origin = shown._origin
    names = {*_rows(shown).columns, *origin.labels, *_tables(origin)} if origin.warnings else set()
    for step in origin.steps:
        names |= {*step.added, *_columns_named(step.options)}
    found = dict.fromkeys(row_warning(code, message, names, hide_below) for code, message in origin.warnings)
    return sorted(found, key=lambda warning: list(SEVERITIES).index(warning[0]))


def _columns_named(options: Mapping[str, Any]) -> Iterator[str]:
    return (value for key, value in options.items() if isinstance(value, str) and key != "reason")


def grave_warnings(shown: Result, hide_below: int) -> list[tuple[str, str, str]]:
    """For the summary: the warnings about the rows that bear on the answer."""
    return [
        (*SEVERITIES[severity], f"In building the rows: {text[0].lower()}{text[1:]}")
        for severity, text in _warnings(shown, hide_below)
        if severity != "note"
    ]


def stand_ins(origin: Origin, shown: Origin) -> Callable[[str], str]:
    """What a report has in place of a text of the recipe, or of the path to a source file."""

    def pairs(given: Any, clean: Any) -> Iterator[tuple[str, str]]:
        if isinstance(given, Mapping):
            yield from (pair for key in given if key in clean for pair in pairs(given[key], clean[key]))
        elif isinstance(given, list):
            yield from (pair for each in zip(given, clean, strict=True) for pair in pairs(*each))
        elif isinstance(given, str) and given != clean:
            yield given, clean

    changed = dict(pairs(origin.recipe, shown.recipe))
    files = {file_name(file.path) for file in origin.files.values()}
    return lambda text: changed.get(text, file_name(text) if file_name(text) in files else text)


def recipe_text(origin: Origin) -> str:
    """The recipe file of an origin that has lost its ids, or nothing if there was no recipe."""
    parts = {key: value for key, value in origin.recipe.items() if key != "format"}
    return Recipe(**parts).to_toml() if parts else ""


def recipe_section(origin: Origin, further: list[tuple[str, str]]) -> list[Block]:
    """The recipe file, and the command that runs it with the `further` flags and their values."""
    if not (text := recipe_text(origin)):
        return []
    files = {name: file_name(file.path) for name, file in origin.files.items()}
    first, *others = _tables(origin)

    def argument(text: str) -> str:
        return shlex.quote(f"./{text}" if text.startswith("-") else text)

    command = f"timezero run protocol.toml {argument(files.get(first, 'DATA'))} --recipe {RECIPE_FILE}"
    command += "".join(" --with " + shlex.quote(f"{name}={files.get(name, 'FILE')}") for name in others)
    command += "".join(f" {flag} {shlex.quote(value)}" for flag, value in further)
    note = f"Save the protocol as protocol.toml and this as {RECIPE_FILE}, beside the source files."
    note += " Write each table that was in memory to a file first." * bool({first, *others} - files.keys())
    if CRITERION[1:-1] in text:
        note += " This copy has lost its ids and will not run: use the original recipe."
    return [
        Heading("The recipe file"),
        Text(text, "code", RECIPE_FILE),
        Text(note, "note"),
        Text(command, "code"),
    ]
