"""What a report is made of. Every string is plain text; the page escapes it."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from timezero.display.charts.figure import Figure

_PAGE_WIDTH = 720


@dataclass(frozen=True)
class Text:
    """A paragraph. Its `kind` is "plain", "lead", "note", "authors" (theirs to write) or "code"."""

    text: str
    kind: str = "plain"
    file: str = ""
    """The name under which it is exported, if it is."""


@dataclass(frozen=True)
class Items:
    """A list, each item with a class such as a verdict's level, and a bold label."""

    items: list[tuple[str, str, str]]


@dataclass(frozen=True)
class Table:
    """`cells` (header first) are what a reader sees. `data` is exported in their place where it is given."""

    name: str
    caption: str
    cells: list[list[str]]
    left: int = 1
    """How many columns hold words rather than numbers."""
    data: pl.DataFrame | None = None


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    spec: dict[str, Any]
    """Vega-Lite, with its rows."""


@dataclass(frozen=True)
class Heading:
    text: str


Block = Text | Items | Table | Picture | Heading
Sections = dict[str, list[Block]]


def authors(text: str) -> Text:
    """A place for what no software can know."""
    return Text(text, "authors")


def picture(name: str, figure: Figure, note: str = "", height: int | None = None) -> Picture:
    """A figure at the width of the page, without the unseen marks that only carry tooltips."""
    spec = _seen(figure.sized(_PAGE_WIDTH, height))
    return Picture(name, f"{figure.caption} {note}".strip(), {**spec, "datasets": figure.datasets})


def _seen(spec: dict[str, Any]) -> dict[str, Any]:
    if "spec" in spec:
        return {**spec, "spec": _seen(spec["spec"])}
    if "layer" not in spec:
        return spec
    unseen = [
        isinstance(mark := layer.get("mark"), dict) and mark.get("opacity") == 0 for layer in spec["layer"]
    ]
    return {**spec, "layer": [layer for layer, drop in zip(spec["layer"], unseen, strict=True) if not drop]}
