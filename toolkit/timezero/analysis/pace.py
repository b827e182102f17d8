"""Keeping several analyses to a few seconds in all, by reading sequential regressions at fewer horizons."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from timezero.analysis.emulator import Emulator
from timezero.analysis.result import EmulatorOfResult, Result, Unavailable
from timezero.base import progress
from timezero.base.errors import InputError
from timezero.base.parallel import Workers
from timezero.base.threads import one_thread
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.regression.horizons import at_horizons, expected_seconds
from timezero.engine.run.planning import make_plan
from timezero.protocol import Protocol
from timezero.words.numbers import landmarks

_PATIENCE = 6.0
"""The most `expected_seconds` that are spent on whole curves without being asked."""


@dataclass(frozen=True)
class Pace:
    """How to run some analyses beside a main one. It follows from the data's size, never from a clock."""

    horizons: tuple[int, ...] | None
    """Those at which the g-formula and TMLE are read, without limits. None means whole curves."""
    seconds: float = field(compare=False)
    """About how long their whole curves would take."""
    done: Protocol | None = None
    """The main analysis, if its whole curves are at hand."""

    @classmethod
    def of(cls, main: Result, protocols: Iterable[Protocol], horizon: int | None = None) -> Self:
        """The pace for `protocols`, which have the time zeros of `main`.

        If they would take too long they are read at `horizon`, or else at as many round times as time allows.
        """
        try:
            zeros = main._emulation.plan.zeros
        except Unavailable:  # Pooling needs whole curves.
            return cls(None, 0.0, main.protocol)
        return cls._on(zeros, protocols, main.protocol if main._horizons is None else None, horizon)

    @classmethod
    def alone(cls, emulator: Emulator, protocol: Protocol) -> Self:
        """The pace for a main analysis. One with a bootstrap or imputation is always whole."""
        estimate = protocol.estimate
        is_whole = estimate.intervals == "bootstrap" or "imputation" in emulator._origin.recipe
        if estimate.traits.regresses_backwards and not is_whole:
            with suppress(InputError), one_thread():  # The emulation will say what is wrong.
                pace = cls._on(make_plan(emulator._source, protocol, emulator._cached).zeros, [protocol])
                if pace.seconds > 1.5 * _PATIENCE:  # Its own intervals are worth a longer wait.
                    return pace
        return cls(None, 0.0, protocol)

    @classmethod
    def _on(
        cls,
        zeros: TimeZeros,
        protocols: Iterable[Protocol],
        done: Protocol | None = None,
        horizon: int | None = None,
    ) -> Self:
        follow_up = zeros.follow_up
        slow = [each for each in protocols if each.estimate.traits.regresses_backwards and each != done]

        def seconds(horizons: tuple[int, ...] | None) -> float:
            return sum(expected_seconds(zeros, each, horizons) for each in slow)

        if (whole := seconds(None)) <= _PATIENCE:
            return cls(None, whole, done)
        rounded = [landmarks(follow_up, slow[0].unit, most)[1:] for most in (12, 6, 3)]
        options = [tuple(sorted({*times, follow_up})) for times in ([[horizon]] if horizon else rounded)]
        return cls(next((each for each in options if seconds(each) <= _PATIENCE), options[-1]), whole, done)

    def ask(self, protocol: Protocol) -> Protocol:
        """What to emulate in place of `protocol`. No further analysis gets a bootstrap."""
        if protocol == self.done:
            return protocol
        if self.horizons is not None and protocol.estimate.traits.regresses_backwards:
            return at_horizons(protocol, self.horizons)
        return without_bootstrap(protocol)


def without_bootstrap(protocol: Protocol) -> Protocol:
    """The same estimates, with no intervals if those would take a bootstrap."""
    is_slow = protocol.estimate.intervals == "bootstrap"
    return protocol.change({"estimate.intervals": "none"}) if is_slow else protocol


def emulate_each(
    emulator: EmulatorOfResult, protocols: Mapping[str, Protocol], workers: Workers = 1
) -> dict[str, Result]:
    """Each protocol's result under its name, which the reports of progress carry."""
    results = {}
    with progress.bar():
        for number, (name, protocol) in enumerate(protocols.items()):
            with progress.part(name, number, len(protocols)):
                results[name] = emulator.emulate(protocol, workers=workers)
    return results
