"""What a reader calls the columns. Every sentence, table and chart that names a variable asks `Labels`.

Labels are applied last, after anything has been grouped, chosen or withheld by the names of the columns.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from timezero.base.origin import Label
from timezero.protocol import Protocol
from timezero.protocol.sections import Section
from timezero.protocol.withholding import mentions
from timezero.words.tables import Described

INDICATOR = "_missing"
_WITHOUT = "without "
_PIECE = re.compile(
    r"""'(?:[^']|'')*'|\[[^\]]*\]|"(?P<double>(?:[^"]|"")+)"|`(?P<back>[^`]+)`"""
    r"""|(?<![\w.])(?!(?:knots|levels|fill|n)=)(?P<word>[^\W\d][\w.]*+)(?!\()"""
)
"""A column in a formula, a condition or a model's term. Values, levels, functions and options are not."""
_TEXTS = {"eligible", "when", "excused", "assigned", "rows", "standardize", "model", "numerator", "event"}
"""The keys of a protocol whose conditions and formulas are quoted in prose."""


@dataclass(frozen=True)
class Labels:
    """The labels and units of some columns. Any other column goes by its name."""

    given: Mapping[str, Label] = field(default_factory=dict)

    def name(self, column: str) -> str:
        """`Kidney function`. Where another column goes by the same words: `Kidney function [egfr_2]`."""
        if not (label := self._label(column)):
            stem = column.removesuffix(INDICATOR)
            return f"{self.name(stem)} missing" if stem != column and self._label(stem) else column
        is_shared = any(label == (self._label(other) or other) for other in self.given if other != column)
        return f"{label} [{column}]" if is_shared else label

    def _label(self, column: str) -> str:
        return " ".join(self.given.get(column, Label()).label.split())

    def unit(self, column: str) -> str:
        return " ".join(self.given.get(column, Label()).unit.split())

    def heading(self, column: str) -> str:
        """`Kidney function (mL/min)`, for a place that shows the column's values."""
        name, unit = self.name(column), self.unit(column)
        return f"{name} ({unit})" if unit and f"({unit})" not in name else name

    def among(self, columns: Iterable[str]) -> "Labels":
        """The same labels, kept apart from the names of these columns too."""
        return Labels({**dict.fromkeys(columns, Label()), **self.given}) if self.given else self

    def text(self, text: str) -> str:
        """A formula or a condition with labels for its columns: `Age + spline(Kidney function)`."""
        if not self.given:
            return text

        def column(piece: re.Match[str]) -> str:
            return (piece["double"] or "").replace('""', '"') or piece["back"] or piece["word"] or ""

        labels = self.among(filter(None, map(column, _PIECE.finditer(text))))
        return _PIECE.sub(lambda p: p[0] if (name := labels.name(column(p))) == column(p) else name, text)

    def terms(self, terms: Iterable[str]) -> dict[str, str]:
        """Words for each covariate (`age`, `site = north`) or term (`C(site)[T.north]:age`), all distinct."""
        distinct = list(dict.fromkeys(terms))
        labels = self.among(term.partition(" = ")[0] for term in distinct)

        def words(term: str) -> str:
            column, sign, level = (term, "", "") if term in self.given else term.partition(" = ")
            if (name := labels.name(column)) != column or not re.search(r"[(\[:*]", column):
                return name + sign + level
            if (bare := term.partition("[")[0]) in self.given and ":" not in term:
                return labels.name(bare) + term.removeprefix(bare)
            return labels.text(term)

        said = {term: words(term) for term in distinct}
        uses = Counter(said.values())
        return {
            term: text if uses[text] == 1 or text == term else f"{text} [{term}]"
            for term, text in said.items()
        }

    def left_out(self, table: pl.DataFrame) -> pl.DataFrame:
        """The table of `leave_one_out`, with a label in each `without age`."""
        if not self.given or "covariates" not in table.columns:
            return table
        names = [
            name.removeprefix(_WITHOUT) for name in table["covariates"] if name and name.startswith(_WITHOUT)
        ]
        words = {_WITHOUT + name: _WITHOUT + label for name, label in self.terms(names).items()}
        return table.with_columns(pl.col("covariates").replace(words))

    def events(self, protocol: Protocol) -> dict[str, str]:
        """Words for each event. One that is named after a column that it reads takes its label."""
        labels = self.among(protocol.events)
        return {
            name: labels.name(name) if self._label(name) and mentions(condition, name) else name
            for name, condition in protocol.events.items()
        }

    def described(self, protocol: Protocol) -> Protocol:
        """A copy for prose, never to be run or parsed: its events, conditions and formulas have labels.

        The events' conditions and the outcome model stay as they are.
        """
        if not self.given:
            return protocol
        events = self.events(protocol)

        def worded(node: Any, key: str) -> Any:
            if node is None:
                return None
            if isinstance(node, Section):
                return node.model_copy(update={name: worded(value, name) for name, value in node})
            if key == "events":
                return type(node)({events[name]: condition for name, condition in node.items()})
            if key in ("strategies", "by", "causes"):
                return tuple(worded(each, "outcome" if key == "causes" else "modifier") for each in node)
            if key in ("outcome", "modifier"):
                return events.get(node, node) if key == "outcome" else self.name(node)
            return self.text(node) if key in _TEXTS else node

        return protocol.model_copy(
            update={n: worded(getattr(protocol, n), n) for n in protocol.model_fields_set}
        )


NO_LABELS = Labels()


def labels_of(result: Described) -> Labels:
    """The labels that came with the result's rows."""
    return Labels(result._origin.labels)
