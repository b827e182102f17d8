"""What a strategy allows in each interval: the one reading of its rule and options.

A strategy is a sequence of phases, each with its allowed levels of treatment and with what ends it.
"Start in intervals 2 to 4 after `when`, and stay on for 3" has these:

    phase      allowed      ends
    waiting    old          as soon as `when` holds
    early      old          after 2 intervals
    grace      old or new   after 2 intervals; or by taking the new level, which leads to `stay`
    deadline   new          after 1 interval
    stay       new          after 2 intervals
    after      old          never

To stop is the same with the levels the other way round. A range of durations puts a phase `either` before
`after`, to which the old level leads at once.

The last phase of every strategy is `free`, to which `until` and `excused` lead from anywhere. Censoring
jumps from phase to phase. The sequential regressions and the simulators step through the same phases one
interval at a time. Levels are numbered from 0, which is untreated.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from timezero.protocol.sections import Strategy

NEVER = 2**30
"""An interval that no follow-up reaches."""


class Phase(NamedTuple):
    """Consecutive intervals to which one rule applies."""

    name: str
    allowed: list[set[int]]
    """The levels allowed in each of its intervals, repeated: one set, except in a pattern."""
    length: int | None = None
    """The most intervals that it lasts, which may be 0. None sets no limit."""
    awaits: str | None = None
    """For a first phase, the name of a condition. Once it holds, that interval is in the next phase."""
    exit: tuple[int, str] | None = None
    """A level that ends the phase once it is taken, and the phase that then follows."""
    is_uniform: bool = False
    """Whether that level is taken at random, equally often in each interval and in the one after the last."""


class StateTable(NamedTuple):
    """What a strategy does in each state. Every array is states × levels."""

    allowed: np.ndarray
    chance: np.ndarray
    """The probability that the strategy gives the level. NaN where people choose among those allowed."""
    after: np.ndarray
    """The state in which the next interval is entered, once the level is taken."""


def _phases(strategy: Strategy, own: int) -> list[Phase]:
    """Return the phases before `free`, for a strategy whose own level is `own`."""
    old, new = (own, 0) if strategy.rule == "stop" else (0, own)
    if strategy.rule == "natural":
        return []
    if not strategy.changes:
        pattern = strategy.pattern or [strategy.rule == "always"]
        return [Phase("fixed", [{new if treated else old} for treated in pattern])]
    (opens, deadline), is_uniform = strategy.window, strategy.grace == "uniform"
    change = [
        Phase("waiting", [{old}], awaits="when") if strategy.when else Phase("waiting", [{old}], 0),
        Phase("early", [{old}], opens),
        Phase("grace", [{old, new}], deadline - opens, exit=(new, "stay"), is_uniform=is_uniform),
        Phase("deadline", [{new}], 1),
    ]
    if isinstance(strategy.stay, bool):
        return [*change, Phase("stay", [{new}], None if strategy.stay else 0)]
    shortest, longest = strategy.stay if isinstance(strategy.stay, tuple) else (strategy.stay,) * 2
    return [
        *change,
        Phase("stay", [{new}], shortest - 1),
        Phase("either", [{old, new}], longest - shortest, exit=(old, "after")),
        Phase("after", [{old}]),
    ]


class Machine:
    """A strategy over `levels` levels of treatment, of which `own` is the one that it calls for.

    A state is a number for a phase and the intervals spent in it. Everyone enters time zero in state 0.
    In each interval, `observe` moves the state by the conditions, and `table` then gives the allowed
    levels and the next state.
    """

    def __init__(self, strategy: Strategy, levels: int = 2, own: int = 1) -> None:
        self.strategy, self.levels, self.own = strategy, set(range(levels)), own
        self.phases = {each.name: each for each in (*_phases(strategy, own), Phase("free", [self.levels]))}
        self.lasting = [phase for phase in self.phases.values() if phase.length != 0]
        self.free_from = NEVER if strategy.until is None else strategy.until + 1
        self.conditions = {name: text for name in ("when", "excused") if (text := getattr(strategy, name))}
        sizes = [len(each.allowed) if each.length is None else each.length for each in self.phases.values()]
        self._states = {
            name: range(stop - size, stop)
            for name, size, stop in zip(self.phases, sizes, accumulate(sizes), strict=True)
        }

    def censors(self, phase: Phase) -> bool:
        """Whether the phase forbids some level."""
        return any(allowed != self.levels for allowed in phase.allowed)

    def narrows(self, phase: Phase) -> bool:
        """Whether the phase lets people choose between untreated and `own`, and forbids some other level."""
        return self.censors(phase) and len(phase.allowed[0]) > 1 and not phase.is_uniform

    def observe(self, state: np.ndarray, k: int, holds: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the state in interval `k`, from that on entering it and whether each condition holds."""
        for name, states in self._states.items():
            if awaits := self.phases[name].awaits:
                state = np.where(holds[awaits] & (state == states.start), states.stop, state)
        return np.where(holds.get("excused", False) | (k >= self.free_from), self._states["free"][0], state)

    @cached_property
    def table(self) -> StateTable:
        """The allowed levels, their probabilities and the next state, for every state.

        A level that alone is allowed has probability 1. After j of a uniform phase's n intervals, the level
        that ends it has q = 1 / (n + 1 − j), and the other 1 − q.
        """
        parts = []
        for phase, states in zip(self.phases.values(), self._states.values(), strict=True):
            spent = np.arange(len(states))[:, None]
            cycle = np.array([[level in each for level in sorted(self.levels)] for each in phase.allowed])
            allowed = cycle[spent[:, 0] % len(cycle)]
            chance = np.where(allowed.sum(axis=1, keepdims=True) > 1, np.nan, allowed)
            after = states.start + (spent + 1 if phase.length is not None else (spent + 1) % len(states))
            if phase.exit:
                leaves, q = np.arange(len(self.levels)) == phase.exit[0], 1 / (len(states) + 1 - spent)
                after = np.where(leaves, self._states[phase.exit[1]].start, after)
                chance = allowed * np.where(leaves, q, 1 - q) if phase.is_uniform else chance
            parts.append((allowed, chance, np.broadcast_to(after, allowed.shape)))
        return StateTable(*map(np.concatenate, zip(*parts, strict=True)))
