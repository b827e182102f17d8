"""Taking the ids out of a protocol's conditions and formulas, and out of text that quotes them.

Whatever reads the id column goes whole, so that neither an id nor the number of ids is left. What stands in
its place parses as a column that no data have: the protocol can be described, but not run by mistake.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from timezero.base.errors import InputError
from timezero.base.names import plain_name
from timezero.protocol.conditions import parse_condition
from timezero.protocol.document import Protocol
from timezero.protocol.formulas import Factor, parse_formula, write_formula
from timezero.protocol.sections import Frozen, Section

CRITERION, TERM, TEXT = '"[withheld: a condition on ids]"', "`[withheld: a term in ids]`", "[withheld]"
_CONDITIONS = {"eligible", "when", "excused", "assigned", "rows", "standardize"}
_CONDITIONS |= {"events", "event", "known", "failed"}
_FORMULAS = ("model", "numerator")
_OPERATORS = {"=", "<", ">", "(", "[", "{", "in", "like", "between"}


def id_column_of(protocol: Protocol) -> str:
    return protocol.missing_cause.id or "id" if protocol.missing_cause else protocol.columns.id


def _words(text: str) -> list[str]:
    return re.findall(r"\w+|[^\w\s\"`\\]", text.casefold())


def mentions(text: str, column: str) -> bool:
    """Whether `column` stands in `text` as a name of its own, within any quotes, however it is spelt.

    A condition finds the column `Patient ID` under the name `patient_id` too.
    """
    names = (name.strip('"`') for name in re.findall(r'"[^"]+"|`[^`]+`|[\w.]+', text))
    is_respelt = plain_name(column) in map(plain_name, names)
    return is_respelt or f" {' '.join(_words(column))} " in f" {' '.join(_words(text))} "


def condition_without_ids(text: str, id_column: str) -> str:
    """The criteria that do not read the id column, and one placeholder for all that do."""
    criteria = parse_condition(text).criteria
    kept = [
        CRITERION if plain_name(id_column) in map(plain_name, parse_condition(each).columns) else each
        for each in criteria
    ]
    return text if tuple(kept) == criteria else " AND ".join(dict.fromkeys(kept))


def formula_without_ids(text: str, id_column: str) -> str:
    """The terms that spell out no id, and one placeholder for all that may. `C(id)` spells out none."""

    def spells_ids(factor: Factor) -> bool:
        read = [each for each in factor.variables if plain_name(each.column) == plain_name(id_column)]
        is_bare = factor.is_plain and not factor.levels and not isinstance(factor.knots, tuple)
        return any(not is_bare or each.fill is not None for each in read)

    terms = parse_formula(text).terms
    kept = [term for term in terms if not any(map(spells_ids, term))]
    if len(kept) == len(terms):
        return text
    return f"{write_formula(kept)} + {TERM}" + " - 1" * (() not in terms)


def without_ids(protocol: Protocol) -> Protocol:
    """A copy to describe. It equals `protocol` if that names nobody."""
    id_column = id_column_of(protocol)

    def clean(node: Any, key: str) -> Any:
        if isinstance(node, Section):
            return node.model_copy(update={name: clean(value, name) for name, value in node})
        if isinstance(node, Frozen):
            if key == "profile":
                return Frozen({name: TEXT if mentions(name, id_column) else node[name] for name in node})
            return Frozen({name: clean(node[name], "profile" if key == "profiles" else key) for name in node})
        if key == "strategies":
            return tuple(clean(each, "") for each in node)
        if isinstance(node, str) and key in _CONDITIONS:
            return condition_without_ids(node, id_column)
        if isinstance(node, str) and key.endswith(_FORMULAS):
            return formula_without_ids(node, id_column)
        return node

    given = {name: clean(getattr(protocol, name), name) for name in protocol.model_fields_set}
    return protocol.model_copy(update=given)


def text_without_ids(text: str, id_column: str) -> str:
    """A condition, a formula or a list of changes (`key = value; …`) without its ids.

    Other text is withheld whole if it has both the id column's name and an operator.
    """

    def is_doubtful(part: str) -> bool:
        return mentions(part, id_column) and not _OPERATORS.isdisjoint(_words(part))

    def parsed(part: str) -> str | None:
        cleaners: tuple[Callable[[str, str], str], ...] = (condition_without_ids, formula_without_ids)
        for cleaner in cleaners:
            with suppress(InputError):
                return cleaner(part, id_column)
        return None

    if not is_doubtful(text):
        return text
    changes = []
    for change in text.split("; "):
        keys, equals, value = change.partition(" = ")
        if not mentions(change, id_column):
            changes.append(change)
        elif equals and all(key.partition(".")[0] in Protocol.model_fields for key in keys.split(", ")):
            if (clean := parsed(value)) is None:
                return TEXT
            changes.append(f"{keys} = {clean}")
        else:
            return parsed(text) or TEXT
    return "; ".join(changes)
