"""Keeping the result, and all that shows it, in step with the protocol.

Only the parts that are on screen are told. Controls follow an edit at once, in the thread that made it;
results and views follow on the worker.
"""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from typing import Any, Generic, cast

import polars as pl

import timezero as tz
from timezero import InputError, Protocol
from timezero.for_panels import Pace, listening
from timezero_widgets.memory.bootstraps import Bootstraps
from timezero_widgets.memory.minutes import Minutes
from timezero_widgets.memory.moves import Moves
from timezero_widgets.shown import R, Scene, few_horizons, further_outcomes
from timezero_widgets.worker import Interrupted, Worker, as_refusal

SETTLE = 0.15
"""Seconds without an edit before the lazy views are computed."""


class Follower:
    """What the state asks of whatever shows it."""

    rank: float = 1
    """Lower ranks are drawn first."""
    is_lazy = False
    """Too slow for a drag: it is drawn once the controls have come to rest."""

    def sync(self) -> None:
        """Follow the draft. It may hide itself or replace its children."""

    def show_status(self) -> None:
        """Follow the error and the progress. It may be called from the worker, and sets no control."""

    def is_due(self, scene: Scene[Any] | None) -> bool:
        return False

    def draw(self, scene: Scene[Any] | None) -> None:
        """Follow the result, on the worker."""

    def on_screen(self) -> Iterator["Follower"]:
        """Itself, and then the followers in sight within it."""
        yield self


class Live(Generic[R]):
    """The half of a state that answers. The other half sets these attributes, and then calls `refresh`."""

    data: pl.DataFrame
    emulator: tz.Emulator
    protocol: Protocol
    minutes: Minutes
    options: dict[str, Any]
    """Choices of what to show, which are no part of the protocol."""
    _invalid: InputError | None
    _refused: tuple[Protocol, InputError] | None

    def __init__(self) -> None:
        self.roots: list[Follower] = []
        """The widgets whose visible parts follow this state."""
        self.scene: Scene[R] | None = None
        self._answered: Protocol | None = None
        self.whole_seconds = 0.0
        """About how long the whole curves would take, where they are shown at a few horizons."""
        self.moves, self.bootstraps = Moves(), Bootstraps[R]()
        self._followed: tuple[object, object] = (None, None)
        """The emulator and the horizon that `moves` and `bootstraps` are about."""
        self._further: set[str] = set()
        self.on_next_refresh: list[Callable[[], object]] = []
        """What takes back a mark that is to last until the user's next action."""
        self.worker = Worker(self._work, self.show_status)
        self._editing = threading.RLock()
        self._showing = threading.Lock()

    def _note_protocol(self) -> None:
        """Remember the protocol before anything is drawn for it."""

    def edit(self, changes: Mapping[str, Any]) -> None:
        """Change some keys of the protocol, and refresh."""
        raise NotImplementedError

    def choose(self, option: str, value: Any) -> None:
        with self._editing:
            self.options = {**self.options, option: value}
            self.refresh()

    @property
    def result(self) -> R | None:
        return self.scene.result if self.scene else None

    @property
    def error(self) -> InputError | None:
        refused = self._refused
        return self._invalid or (refused[1] if refused and refused[0] is self.protocol else None)

    @property
    def is_stale(self) -> bool:
        """Whether the result differs from the controls, and no work is under way to mend that."""
        return self.error is not None or (self.worker.cancelled and self._is_outdated())

    def ask_for_whole_curves(self) -> None:
        """Have them worked out for this protocol, however long they take."""
        if self.protocol.estimate.traits.regresses_backwards and not self._wants_whole_curves():
            self.choose("whole", self.protocol)

    def _wants_whole_curves(self) -> bool:
        return self.options.get("whole") == self.protocol or self.options.get("measure") == "time_lost"

    def _is_outdated(self) -> bool:
        if few_horizons(self.result):
            return self._answered is not self.protocol or self._wants_whole_curves()
        return self.result is None or self.result.protocol != self.protocol

    @property
    def is_behind(self) -> bool:
        """Whether slow work has yet to give even the curves of the protocol that the controls show."""
        return self.worker.progress is not None and self._answered not in (None, self.protocol)

    @property
    def awaits_intervals(self) -> bool:
        """Whether the estimate is in, and its bootstrap is not."""
        protocol = self.protocol
        return _resamples(protocol) and self._answered is protocol and self._is_outdated()

    def refresh(self) -> None:
        """Bring up to date whatever is on screen, as after an edit or a change of tab."""
        with self._editing:
            if self._has_further_outcome() and _resamples(self.protocol):  # It would need a bootstrap too.
                return self.edit({"estimate.intervals": "none"})
            self.worker.cancelled = False
            self._note_protocol()
            self._note_move()
            while self.on_next_refresh:
                self.on_next_refresh.pop()()
            for part in self.parts():
                part.sync()
            self.worker.request()
        self.show_status()

    def _has_further_outcome(self) -> bool:
        """Whether one has been ticked since the last refresh."""
        before, self._further = self._further, further_outcomes(self.protocol, self.options)
        return self.emulator is self._followed[0] and bool(self._further - before)

    def _note_move(self) -> None:
        """A move is never measured across other data, another horizon or blind mode."""
        followed = self.emulator, self.options.get("horizon")
        if self.emulator is not self._followed[0]:
            self.moves, self.bootstraps = Moves(), Bootstraps()
        if followed != self._followed or self.minutes.is_blind:
            self.moves.forget()
        self._followed = followed
        self.moves.follow(self.protocol)

    def parts(self) -> Iterator[Follower]:
        for root in list(self.roots):
            yield from root.on_screen()

    def show_status(self) -> None:
        with self._showing:
            for part in self.parts():
                part.show_status()

    def _work(self) -> None:
        with self._editing:
            protocol, emulator = self.protocol, self.emulator
            is_due = self.error is None and self._is_outdated()
            if is_due and (finished := self.bootstraps.finished.get(protocol)):
                self._publish_result(finished, protocol)
                is_due = False
        with listening(self.worker.listen):
            if is_due and _resamples(protocol):  # Curves first, their bands later.
                is_due = self._emulate(emulator, protocol, protocol.change({"estimate.intervals": "none"}))
                self._draw(lazy_too=True)
            if is_due and protocol is self.protocol:
                pace = (
                    Pace(None, 0.0, protocol)
                    if self._wants_whole_curves()
                    else Pace.alone(emulator, protocol)
                )
                self.whole_seconds = pace.seconds
                self._emulate(emulator, protocol, pace.ask(protocol))
            self._draw(lazy_too=True)

    def _emulate(self, emulator: tz.Emulator, asked: Protocol, protocol: Protocol) -> bool:
        bootstraps, started = self.bootstraps, time.monotonic()

        def listen(doing: str, done: float | None) -> None:
            """A change of tab or horizon is drawn on the way, so that it costs no finished replicate."""
            nonlocal started
            while self._is_only_redrawn(emulator, asked):
                paused = time.monotonic()
                with listening(self.worker.listen), suppress(Interrupted):
                    copy_context().run(self._draw, lazy_too=_resamples(protocol))
                started += time.monotonic() - paused
            if doing == "Bootstrap" and done:
                drawn = done * protocol.estimate.replicates
                bootstraps.replicate_took(protocol, (time.monotonic() - started) / drawn)
            self.worker.listen(doing, done)

        try:
            result = cast(R, emulator.emulate(protocol, progress=listen))
        except Exception as error:
            with self._editing:
                if emulator is self.emulator:  # Other data may have come meanwhile, under the same protocol.
                    self._refused = (asked, as_refusal(error))
            self.show_status()
            return False
        if _resamples(protocol):
            bootstraps.keep(result)
        elif protocol.estimate.intervals == "none" and not few_horizons(result):
            bootstraps.estimate_took(protocol, time.monotonic() - started)
        with self._editing:
            if emulator is self.emulator:
                self._publish_result(result, asked)
        return True

    def _publish_result(self, result: R, asked: Protocol) -> None:
        self.scene, self._answered = Scene(result, self.emulator, self.data, self.options), asked

    def _is_only_redrawn(self, emulator: tz.Emulator, protocol: Protocol) -> bool:
        with self._editing:
            return emulator is self.emulator and protocol is self.protocol and self.worker.absorb()

    def _draw(self, lazy_too: bool) -> None:
        with self._editing:
            if (scene := self.scene) and scene.options is not self.options:
                self.scene = scene = replace(scene, options=self.options)
            due = sorted((part for part in self.parts() if part.is_due(scene)), key=lambda part: part.rank)
        settle = SETTLE
        for part in due:
            if part.is_lazy and scene:
                if not lazy_too or self.worker.is_superseded(within=settle):
                    return
                settle = 0
            if part.rank > 0 and scene:
                self.worker.turn_to("Working out what is shown")
            part.draw(scene)


def _resamples(protocol: Protocol) -> bool:
    return protocol.estimate.intervals == "bootstrap"
