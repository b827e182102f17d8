"""What panels share: the data, and the protocol as it is edited."""

from collections.abc import Mapping
from typing import Any

import polars as pl

import timezero as tz
from timezero import InputError, Protocol
from timezero.for_panels import (
    Draft,
    Facts,
    as_polars,
    collected,
    first_protocol,
    look_at,
    proposals,
)
from timezero.prepare import Built
from timezero_widgets.live import Live
from timezero_widgets.memory.files import Opened
from timezero_widgets.memory.minutes import Minutes
from timezero_widgets.shown import R


class State(Live[R]):
    def __init__(self, data: Any = None, protocol: Protocol | None = None) -> None:
        super().__init__()
        self.left: dict[str, dict[str, Any]] = {}
        """What was `in_use` when other data was loaded, by its `label`."""
        self.lessons: dict[str | None, str] = {}
        """What each example that has been opened says of its warnings."""
        self.files: dict[str, Opened] = {}
        """The Data panel's open files, by name."""
        self._awaiting: InputError | None = None
        self.minutes = Minutes(self.show_status, lambda: self.choose("minutes", object()))
        if data is None and protocol is None:
            self.load_example(next(iter(tz.datasets.EXAMPLES)))
        else:
            self.load(tz.datasets.kidney().data if data is None else data, protocol)

    def load_example(self, name: str) -> None:
        example = tz.datasets.EXAMPLES[name]()
        self.lessons[name] = example.lesson
        self.load(example.data, example.protocol, example=name, source=example.source, note=example.lesson)

    def load(
        self,
        data: Any,
        protocol: Protocol | None,
        *,
        example: str | None = None,
        source: str = "",
        note: str = "",
    ) -> None:
        """Start afresh on other data."""
        built = data if isinstance(data, Built) else Built(collected(as_polars(data)))
        frame, notes, emulator = built.rows, [note] if note else [], tz.Emulator(built)
        if protocol is None:
            protocol, guess = first_protocol(frame)
            protocol = protocol.change(proposals.weighing(Draft(protocol), look_at(emulator)))
            notes.append(guess)
        self._check(protocol)
        with self._editing:
            if hasattr(self, "protocol"):
                self.left[self.label] = self.in_use
            self.built, self.data, self.example, self.source = built, frame, example, source
            self.emulator, self.look = emulator, look_at(emulator)
            self.waiting: Opened | None = None
            """A file that cannot be analysed until the analyst has said more about it."""
            self.set_aside: dict[str, Any] = {}
            """Parts of the protocol that were switched off, kept for when they are switched on again."""
            self._longest: dict[str, int] = {}
            self.scene = None
            said = self.minutes.begin(built, emulator, self.label, example, protocol)
            self.options = self.minutes.view
            self.replace(protocol, said or notes)
        if example is None and (awaited := self.minutes.awaited):
            self.minutes.awaited = None
            try:
                awaited()
            except InputError as error:
                self.replace(protocol, [str(error), *notes])

    def _check(self, protocol: Protocol) -> None:
        if not isinstance(protocol, Protocol):
            raise InputError(
                f"protocol should be a Protocol, not {type(protocol).__name__}. Use tz.Protocol.load(path)."
            )
        if protocol.missing_cause is not None:
            raise InputError(
                "this protocol has no target trial. Open it in MissingCausePanel.", "missing_cause"
            )

    def replace(self, protocol: Protocol, notes: list[str] | None = None) -> None:
        """Put the controls at `protocol`, dropping any invalid entry."""
        self._check(protocol)
        with self._editing:
            self.protocol, self.draft, self.notes = protocol, Draft(protocol), notes or []
            self._displaced: dict[str, proposals.Displaced] = {}
            self._invalid = None
            self._refused = None
            self.refresh()

    def edit(self, changes: Mapping[str, Any]) -> None:
        """Change some keys, and whatever they need. An invalid entry stays in the draft until put right."""
        with self._editing:
            proposal = proposals.propose(self.draft, changes, self._displaced, self.look)
            self.draft, self.notes, self._displaced = proposal
            try:
                self.protocol = self.draft.protocol()
                self.draft, self._invalid = Draft(self.protocol), None
            except InputError as error:
                self._invalid = error
            self.refresh()

    def refuse(self, error: InputError) -> None:
        """Mark the result as stale for a reason outside the protocol, until the next edit."""
        with self._editing:
            self._invalid = self._awaiting = error
            self.refresh()

    @property
    def error(self) -> InputError | None:
        """While other rows are awaited, no edit makes the old rows' result current."""
        return super().error or (self._awaiting if self.waiting else None)

    def revert(self) -> None:
        """Go back to the protocol of the last good result."""
        displaced = self._displaced
        self.replace(self.result.protocol if self.result else self.protocol)
        self._displaced = displaced

    def undo(self) -> None:
        """Drop the invalid entry, if there is one, or else the last change."""
        self.replace(self.protocol if self.draft.changes else self.minutes.history.undo())

    def redo(self) -> None:
        self.replace(self.minutes.history.redo())

    @property
    def opened(self) -> Opened | None:
        """The file that awaits answers, or else the one in use, if the data came from the Data panel."""
        return self.waiting or self.files.get(self.label)

    @property
    def label(self) -> str:
        """What the list of data calls the data in use."""
        return self.example or self.source or "Your data"

    @property
    def in_use(self) -> dict[str, Any]:
        """The arguments with which `load` comes back to this data and protocol."""
        return dict(data=self.built, protocol=self.protocol, example=self.example, source=self.source)

    @property
    def is_simulated(self) -> bool:
        """Whether the data is a simulated example, whose true risks are known."""
        return tz.datasets.EXAMPLES.get(self.example or "") in (tz.datasets.kidney, tz.datasets.two_drugs)

    @property
    def facts(self) -> Facts:
        """Those that need no model fitted, for the last valid protocol."""
        return look_at(self.emulator, fits=False)(Draft(self.protocol))

    @property
    def longest_record(self) -> int:
        """The most rows that one person has."""
        person = self.protocol.columns.id
        if person not in self._longest:
            counts = self.data.group_by(person).len()["len"] if person in self.data.columns else pl.Series()
            self._longest[person] = int(counts.max() or 1)  # type: ignore[arg-type]
        return self._longest[person]

    def _note_protocol(self) -> None:
        self.minutes.follow(self.protocol, self.options)
