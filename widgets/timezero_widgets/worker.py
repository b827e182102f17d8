"""One background thread that always ends on the latest request."""

import logging
import threading
import time
from collections.abc import Callable

from timezero import InputError

PATIENCE = 0.5
"""Seconds for which superseded work may go on, so that a drag repaints on the way."""
QUIET = 0.6
"""Seconds of work that pass without a progress bar."""
_REPORTS_APART = 0.1


class Interrupted(BaseException):
    """The work was superseded or cancelled. No `except Exception` on the way may swallow it."""


def as_refusal(error: Exception) -> InputError:
    """An error on the worker would show nowhere, so even a bug becomes a message."""
    if isinstance(error, InputError):
        return error
    logging.getLogger("timezero").error("Unexpected error", exc_info=error)
    return InputError(f"Unexpected error, please report it. {type(error).__name__}: {error}")


class Worker:
    """Runs `work` again after every `request`, never twice at once. The thread ends when nothing is left."""

    def __init__(self, work: Callable[[], None], on_progress: Callable[[], None]) -> None:
        self._work, self._on_progress = work, on_progress
        self._changed = threading.Condition()
        self._running = self._superseded = self.cancelled = False
        self._started = self._reported = 0.0
        self._latest: tuple[str, float | None] = ("Working", None)
        self.progress: tuple[str, float | None] | None = None
        """What is being done and the fraction finished, once the work has proved slow."""

    def request(self) -> None:
        with self._changed:
            self._superseded, self.cancelled = True, False
            self._changed.notify_all()
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="timezero worker", daemon=True).start()

    def cancel(self) -> None:
        with self._changed:
            self._superseded, self.cancelled = False, True
        self._on_progress()

    def wait(self, timeout: float | None = None) -> bool:
        """Block until all work is done; false if `timeout` came first."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._running, timeout)

    def is_superseded(self, within: float = 0) -> bool:
        """Whether a newer request has come, or comes within so many seconds."""
        with self._changed:
            return self._changed.wait_for(lambda: self._superseded, within)

    def absorb(self) -> bool:
        """Whether a newer request has come. The work under way answers it, so it supersedes nothing."""
        with self._changed:
            has_come, self._superseded = self._superseded, False
            return has_come

    def listen(self, doing: str, done: float | None) -> None:
        """The listener of the toolkit's progress."""
        now = time.monotonic()
        if self.cancelled or (self._superseded and now - self._started > PATIENCE):
            raise Interrupted
        self._latest = (doing, done)
        if self.progress is not None and now - self._reported > _REPORTS_APART:
            self._publish()

    def turn_to(self, doing: str) -> None:
        """Begin a step that may report no progress of its own. It does not begin after a cancellation."""
        if self.cancelled:
            raise Interrupted
        self._latest = (doing, None)
        if self.progress not in (None, self._latest):
            self._publish()

    def _publish(self) -> None:
        self.progress, self._reported = self._latest, time.monotonic()
        self._on_progress()

    def _run(self) -> None:
        while self._take_request():
            self._started, self._latest = time.monotonic(), ("Working", None)
            slow = threading.Timer(QUIET, self._publish)
            slow.daemon = True
            slow.start()
            try:
                self._work()
            except Interrupted:
                pass
            except Exception:
                logging.getLogger("timezero").exception("Unexpected error")
            finally:
                slow.cancel()
                slow.join()
                self.progress = None
            self._on_progress()

    def _take_request(self) -> bool:
        with self._changed:
            self._running, self._superseded = self._superseded, False
            self._changed.notify_all()
            return self._running
