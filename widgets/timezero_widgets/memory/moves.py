"""`Moves`: what the headline said before the latest move, so that it can say what changed."""

import time

from timezero import Protocol
from timezero.for_panels import Difference, Reading, is_comparable
from timezero.sensitivity import differences
from timezero_widgets.memory.history import DRAG


def differing(old: Protocol, new: Protocol) -> list[Difference]:
    return differences({"old": old, "new": new}).rows()


class Moves:
    """A drag is one move, however slow, and so is a quick run of changes to the same keys.

    Only what a headline has shown can come to stand `before`, so nothing from blind mode ever does.
    """

    def __init__(self) -> None:
        self.shown: Reading | None = None
        self.before: Reading | None = None
        self._protocol: Protocol | None = None
        self._keys: list[str] = []
        self._changed = 0.0
        self._is_held = self._goes_on = False

    def forget(self) -> None:
        self.shown = self.before = None

    def hold(self, is_held: bool) -> None:
        """A slider has been taken hold of, or let go. Its last value may arrive just after that."""
        if is_held:
            self._keys = []
        elif self._goes_on:
            self._changed = time.monotonic()
        self._is_held, self._goes_on = is_held, False

    def go_on(self) -> None:
        """Count the next change as part of the latest move."""
        self._goes_on = True

    def follow(self, protocol: Protocol) -> None:
        """Take note of the protocol that the controls show."""
        last, self._protocol = self._protocol, protocol
        if last is None or last is protocol or not (rows := differing(last, protocol)):
            return
        keys, now = [key for key, _, _ in rows], time.monotonic()
        if not (self._goes_on or (keys == self._keys and now - self._changed < DRAG)):
            self.before = self.shown
        self._keys, self._changed, self._goes_on = keys, now, self._is_held

    def since(self, now: Reading) -> Reading | None:
        """The reading before the move that led to `now`, if the two can be compared."""
        before = self.before
        return before if before and before.protocol != now.protocol and is_comparable(before, now) else None
