"""The state behind the panel for unknown causes, whose data has one row per person."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

from timezero import InputError, Protocol
from timezero.for_panels import RECOVERY, Draft, as_polars, collected, columns_of, quoted, with_columns
from timezero.for_panels import cause_editing as editing
from timezero.missing_cause import CauseResult
from timezero.simulate import Bakoyannis
from timezero_widgets.state import State

HAZARD, CAUSE, PROFILES = (f"missing_cause.{name}" for name in ("hazard_model", "cause_model", "profiles"))
_SOURCE = "Simulated by timezero.simulate.Bakoyannis: no real people."


class CauseState(State[CauseResult]):
    def __init__(self, data: Any = None, protocol: Protocol | None = None) -> None:
        is_example, guess = data is None, ""
        if is_example:
            data, protocol = Bakoyannis().sample(1500), protocol or Bakoyannis().protocol
        elif protocol is None:
            protocol, guess = editing.first_protocol(collected(as_polars(data)))
        self._saved = protocol
        self._recovery = (
            Path.cwd().resolve() / RECOVERY / f"{datetime.now():%Y-%m-%d-%H%M%S}-{uuid4().hex[:4]}.toml"
        )
        self.saved_in: Path | None = None
        """The file that holds the protocol, once it has been changed."""
        super().__init__(data, protocol)
        self.source, self.notes = _SOURCE if is_example else "", [guess] if guess else []

    def save(self) -> bool:
        """Keep a changed protocol in the recovery folder, as no workspace holds it. False if that fails."""
        if self.protocol != self._saved:
            self.saved_in = None
            with suppress(InputError, OSError):
                self._recovery.parent.mkdir(exist_ok=True)
                self.protocol.save(self._recovery)
                self._saved, self.saved_in = self.protocol, self._recovery
        return self.protocol == self._saved

    def _note_protocol(self) -> None:
        self.save()

    def _check(self, protocol: Protocol) -> None:
        if not isinstance(protocol, Protocol) or protocol.missing_cause is None:
            raise InputError(
                "this panel takes a Protocol with a [missing_cause] section. For a trial, use Workbench.",
                "missing_cause",
            )

    def edit(self, changes: Mapping[str, Any]) -> None:
        """As the hazard models gain and lose covariates, the profiles and the cause model follow."""
        with self._editing:
            after = Draft(self.draft.base, {**self.draft.changes})
            after.update(changes)
            needs, notes = self._needs(after) if HAZARD in changes else ({}, [])
            super().edit({**changes, **needs})
            self.notes = notes
        self.show_status()

    def _needs(self, draft: Draft) -> tuple[dict[str, Any], list[str]]:
        given = draft[HAZARD]
        formulas = given.values() if isinstance(given, dict) else [given]
        columns = editing.hazard_columns(draft)
        usable = editing.candidates(draft, self.data.columns, hazard=True)
        is_readable = all(columns_of(text) or text == "1" for text in formulas)
        if not is_readable or set(columns) - set(usable):
            return {}, []
        needs, notes = dict[str, Any](), []
        former = [*editing.hazard_columns(Draft(self.protocol)), *columns_of(draft[CAUSE])]
        if new := [name for name in columns if name not in former]:
            needs[CAUSE] = with_columns(draft[CAUSE], new)
            notes.append(f"The cause model should hold every covariate, so it gains {quoted(new)}.")
        typical, profiles = editing.typical_profile(self.data, columns), {}
        for name, profile in (draft[PROFILES] or {}).items():
            remembered = self.set_aside.setdefault(f"{PROFILES}.{name}", {})
            remembered |= profile
            if filled := [column for column in typical if column not in remembered]:
                notes.append(f"Profile '{name}' takes a typical value of {quoted(filled)}.")
            profiles[name] = {column: remembered.get(column, value) for column, value in typical.items()}
        return {**needs, PROFILES: profiles or None}, notes
