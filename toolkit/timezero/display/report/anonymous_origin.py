"""The story of a result's rows, without the ids in its recipe's lists, conditions and reasons."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl

from timezero.base.errors import InputError
from timezero.base.origin import Origin, Performed
from timezero.protocol.conditions import parse_condition
from timezero.protocol.withholding import CRITERION, TEXT, mentions

_CONDITIONS = {"where", "lost", "treatment", "events", "event_times", "value"}
_WORD = re.compile(r"\w+(?:[-./]\w+)*")
_LITERAL = re.compile(r"'((?:[^']|'')*)'|(?<![\w.])(\d+)(?![\w.])")
_CALLED = re.compile(
    r"(?i)(?:\b(?:ids?|persons?|people|patients?|subjects?|participants?|rows?|no\.|numbers?)|#)"
    r"(?:[\s:=,#\d]|\band\b)*$"
)
"""What makes even a short number an id: `patient 7`."""


def origin_without_ids(origin: Origin, id_column: str, ids: pl.Series) -> Origin:
    """A copy to describe. Its warnings' messages still name people. `ids` are those of the rows, as text."""
    censor = _Censor(origin, id_column, ids)
    recipe = {**origin.recipe, "steps": [censor.options(step) for step in origin.recipe.get("steps", ())]}
    return replace(origin, steps=tuple(map(censor.step, origin.steps)), recipe=recipe)


def _id_columns(origin: Origin, id_column: str) -> set[str]:
    """The id column under each of its names, and whatever was worked out from it."""
    found = {id_column, *(step.options["id"] for step in origin.steps if step.options.get("id"))}
    if any(step.step == "from_start_stop" and "id" in step.added for step in origin.steps):
        found.add("id")
    for step in (*reversed(origin.steps), *origin.steps):
        if step.step == "rename":
            found |= {name for pair in step.options["columns"].items() if found & set(pair) for name in pair}
        elif step.step == "derive" and any(mentions(step.options["value"], name) for name in found):
            found.add(step.options["name"])
    return found


class _Censor:
    def __init__(self, origin: Origin, id_column: str, ids: pl.Series) -> None:
        self._columns = sorted(_id_columns(origin, id_column))
        named = pl.Series(
            [str(one) for step in origin.steps for one in self._named(step.options)], dtype=pl.String
        )
        self._ids = pl.concat([ids, named]).str.to_lowercase().drop_nulls()
        self._shapes = self._ids.str.replace_all(r"\d", "0").unique()
        self._listed = sorted(
            {one for one in named if not one.isdigit() and len(one) > 1}, key=len, reverse=True
        )

    def _named(self, options: Mapping[str, Any]) -> Iterator[Any]:
        """The ids that a step lists, or that its condition compares with."""
        yield from options.get("ids") or ()
        for criterion in _criteria(options.get("where") or options.get("value") or ""):
            if self._reads_ids(criterion):
                yield from (text.replace("''", "'") or number for text, number in _LITERAL.findall(criterion))

    def _reads_ids(self, text: str) -> bool:
        return any(mentions(text, column) for column in self._columns)

    def step(self, step: Performed) -> Performed:
        excluded = step.excluded
        if step.step == "exclude":
            excluded = tuple((self._reason(reason, step.options), number) for reason, number in excluded)
        return replace(step, options=self.options(step.options), excluded=excluded)

    def options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """A list of ids becomes a condition on a column that no data have, so it cannot run by mistake."""
        clean = {
            key: self._condition(value) if key in _CONDITIONS else value for key, value in options.items()
        }
        if clean.pop("ids", None) is not None:
            clean["where"] = CRITERION
        if options.get("reason"):
            clean["reason"] = self._reason(options["reason"], options)
        return clean

    def _condition(self, value: Any) -> Any:
        """Without each criterion that reads the ids, or that quotes one while it reads another column."""
        if isinstance(value, Mapping):
            return {name: self._condition(each) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return [self._condition(each) for each in value]
        if not isinstance(value, str) or value in self._columns:
            return value

        def names_people(criterion: str) -> bool:
            texts = [text.replace("''", "'").lower() for text, _ in _LITERAL.findall(criterion)]
            return self._reads_ids(criterion) or any(len(text) > 3 and text in self._ids for text in texts)

        kept = [CRITERION if names_people(each) else each for each in _criteria(value)]
        return " AND ".join(dict.fromkeys(kept)) if CRITERION in kept else value

    def _reason(self, reason: str, options: Mapping[str, Any]) -> str:
        """Free text, without the words that are or could be ids.

        Those who left are not in the rows, so a word of the same shape as an id is taken for one. Where the
        step picks people by id, so is any word with a digit. Elsewhere a word stays if it stands in the
        step's condition or has one or two characters, as in "Type 1", since ids often run through all those.
        """
        where = options.get("where") or ""
        shown = self._condition(where)
        by_id = bool(options.get("ids")) or shown != where or self._reads_ids(where)
        reason = reason.replace(where, shown)
        for one in self._listed:
            reason = re.sub(rf"(?<!\w){re.escape(one)}(?!\w)", "\0", reason, flags=re.IGNORECASE)

        def word(found: re.Match[str]) -> str:
            text = found[0].lower()
            if not by_id and mentions(where, text):
                return found[0]
            if any(map(str.isdigit, text)) and (by_id or _CALLED.search(reason[: found.start()])):
                return "\0"
            pieces = (each for each in (text, *re.split("[-./]", text)) if len(each) > 2)
            return "\0" if any(re.sub(r"\d", "0", each) in self._shapes for each in pieces) else found[0]

        return re.sub(r"\0(?:(?:[\s,;&]|\band\b)*\0)*", TEXT, _WORD.sub(word, reason))


def _criteria(text: str) -> tuple[str, ...]:
    """The parts of a condition that AND joins. Arithmetic, or the name of a column, is one part."""
    with suppress(InputError):
        return parse_condition(text).criteria
    return (text,)
