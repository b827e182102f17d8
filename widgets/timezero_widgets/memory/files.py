"""The files of a study that has been opened, with what the analyst has said about them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from timezero import Protocol
from timezero.for_panels import Attempt, ReadTable, Sketch, Understood
from timezero.prepare import Built, DataWarning
from timezero_widgets.memory.jobs import BuildJob


@dataclass(frozen=True, eq=False)
class Source:
    """A file, or else a `frame`. Each new one is read anew."""

    path: Path | None = None
    frame: Any = None
    uploaded_as: str = ""
    """The name that the file had in the browser. It is kept under another if that one was taken."""

    @property
    def name(self) -> str:
        return self.uploaded_as or (self.path.name or str(self.path) if self.path else "Your table")


class KeptTable(NamedTuple):
    source: Source
    options: Mapping[str, Any]
    table: ReadTable


@dataclass(eq=False)
class Made:
    """All that came of one build."""

    sources: Mapping[str, Source] = field(default_factory=dict)
    readings: Mapping[str, KeptTable] = field(default_factory=dict)
    attempt: Attempt = field(default_factory=Attempt)
    proposed: Protocol | None = None
    lines: list[Understood] = field(default_factory=list)
    doubts: list[DataWarning] = field(default_factory=list)

    def frames(self, index: int) -> dict[str, pl.DataFrame]:
        """The tables as they were read, or as the steps before this one have changed them."""
        changed = {name: frame for place, name, frame in self.attempt.seconds if place < index}
        return {name: changed.get(name, reading.table.frame) for name, reading in self.readings.items()}


class Reopening(NamedTuple):
    protocol: Protocol
    on_built: Callable[[Built], None] | None


@dataclass(eq=False)
class Opened:
    name: str
    job: BuildJob
    sources: Mapping[str, Source]
    """By the name that the recipe has for each table."""
    sketch: Sketch = field(default_factory=Sketch)
    is_guess: bool = True
    """Whether the steps are all as they were guessed, so that a new reading guesses them again."""
    readings: dict[str, KeptTable] = field(default_factory=dict)
    """The tables that need not be read again."""
    asked: object = None
    """Stands for the latest request. The build of any other is thrown away."""
    made: Made = field(default_factory=Made)
    """Of the last build that came to an end, with or without rows."""
    loaded: Made | None = None
    """Of the last build whose rows were handed to the state."""
    is_settled: bool = False
    """Whether the protocol was given with the recipe, and so is the analyst's in every part."""
    reopening: Reopening | None = None
    """Set until a saved study's rows have been loaded."""
    editing: int | None = None
    """The step whose form is open."""
    recipe_file: Path | None = None
    """Where the recipe has been saved from the tab."""

    @property
    def is_built(self) -> bool:
        """Whether `made` answers the sketch and the files as they are now."""
        return self.made.attempt.sketch is self.sketch and self.made.sources is self.sources

    @property
    def code(self) -> str:
        """The Python that builds the rows that were last loaded."""
        made = self.loaded or self.made
        files = {name: source.path.as_posix() for name, source in made.sources.items() if source.path}
        recipe = made.attempt.recipe
        return recipe.code(files) if recipe else ""
