"""Saving a workspace as one works, so that a dead kernel costs nothing."""

import atexit
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from timezero.analysis.workspace.document import Workspace
from timezero.base.errors import InputError

SUFFIX = ".workspace.json"
RECOVERY = ".timezero"
"""The folder for work that has no file of its own, or whose file cannot be written."""
DELAY = 0.4
"""Seconds for which changes are gathered into one write."""


class Autosave:
    """Writes `workspace` shortly after each `touch`: to `path` if it can, or else to a recovery file."""

    def __init__(
        self,
        workspace: Workspace,
        path: Path | None,
        on_saved: Callable[[], None] = lambda: None,
        is_written: bool = False,
    ) -> None:
        self.workspace, self.path, self._on_saved = workspace, path and path.resolve(), on_saved
        name = f"{datetime.now():%Y-%m-%d-%H%M%S}-{uuid4().hex[:4]}{SUFFIX}"
        self.recovery = Path.cwd() / RECOVERY / name
        self.written = self.path if is_written else None
        """Where the latest write went."""
        self.problem: str | None = None
        self._timer: threading.Timer | None = None
        self._scheduling, self._writing = threading.Lock(), threading.RLock()

    @property
    def warning(self) -> str | None:
        """What to say beside "Saved": that the file holds ids, if it does."""
        return self.workspace.ids_warning if self.written else None

    def touch(self) -> None:
        with self._scheduling:
            if self._timer is None:
                self._timer = threading.Timer(DELAY, self.flush)
                self._timer.daemon = True
                self._timer.start()
                atexit.register(self.flush)

    def flush(self) -> None:
        """Write now whatever is waiting."""
        with self._writing:
            with self._scheduling:
                timer, self._timer = self._timer, None
                atexit.unregister(self.flush)
            if timer is None:
                return
            timer.cancel()
            self._write()
        self._on_saved()

    def save_as(self, path: Path) -> None:
        """Write to `path`, now and from now on. A refusal leaves things as they were."""
        with self._writing:
            self.workspace._write(path)
            self.path = self.written = path.resolve()
            self.problem = None
            with suppress(OSError):  # It is this workspace's own, and the new file holds all of it.
                if self.recovery != self.path:
                    self.recovery.unlink(missing_ok=True)

    def hand_over(self, other: "Autosave") -> None:
        """Let another workspace have this one's file, and go on without a name."""
        self.flush()
        with self._writing:
            other.workspace._stamps |= self.workspace._stamps
            other.path, self.path, self.written = self.path, None, None

    def _write(self) -> None:
        problem = None
        if self.path is not None:
            try:
                self.workspace._write(self.path)
                self.written, self.problem = self.path, None
                return
            except InputError as error:
                problem = str(error)
        try:
            self.recovery.parent.mkdir(exist_ok=True)
            self.workspace._write(self.recovery)
            self.written = self.recovery
            self.problem = problem and f"{problem} Your work is in {RECOVERY}/{self.recovery.name}."
        except (InputError, OSError) as error:
            self.written, self.problem = None, f"Your work is not saved. {problem or error}"


def saved_in(folder: Path) -> list[Path]:
    """The workspace files of a folder and then its recovery files, each the newest first."""

    def newest_first(place: Path) -> list[Path]:
        with suppress(OSError):
            return sorted(place.glob(f"*{SUFFIX}"), key=lambda path: -path.stat().st_mtime)
        return []

    return [*newest_first(folder), *newest_first(folder / RECOVERY)]
