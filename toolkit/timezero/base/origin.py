"""`Origin`: how a table of rows came from the user's files, as plain values that every wing can read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Label:
    """What a reader calls a column, and the unit of its values."""

    label: str = ""
    unit: str = ""


@dataclass(frozen=True)
class SourceFile:
    """A file that was read: its path as it was given, and the SHA-256 of its bytes."""

    path: str
    digest: str


@dataclass(frozen=True)
class Performed:
    """One step of a recipe, and what came of it."""

    step: str
    """The name of its function in `timezero.prepare`."""
    options: Mapping[str, Any]
    """All its keyword arguments, defaults included. A condition among them may name ids."""
    table: str | None = None
    """The name of the second table that it read."""
    excluded: tuple[tuple[str, int], ...] = ()
    """Each reason for which it left people out, in order, and how many. A count may be 0."""
    added: tuple[str, ...] = ()
    """The columns that it made."""
    filled: Mapping[str, int] = field(default_factory=dict)
    """For each column, the number of rows whose missing value it replaced."""


@dataclass(frozen=True)
class Origin:
    """The default stands for rows that were given as they are."""

    people: int | None = None
    """The source population. Less every step's `excluded`, it is the number of people in the rows."""
    steps: tuple[Performed, ...] = ()
    labels: Mapping[str, Label] = field(default_factory=dict)
    files: Mapping[str, SourceFile] = field(default_factory=dict)
    """By the table's name. A table that was given as a frame has none."""
    warnings: tuple[tuple[str, str], ...] = ()
    """The code and the message of each `DataWarning` of reading and building. A message may name ids."""
    recipe: Mapping[str, Any] = field(default_factory=dict)
    """The recipe, as its file holds it."""
