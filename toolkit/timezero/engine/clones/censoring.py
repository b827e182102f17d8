"""Where each clone leaves its strategy, found without expanding a row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import groupby

import numpy as np

from timezero.base.errors import InputError, quoted
from timezero.engine.clones.cells import Cells
from timezero.engine.clones.strategy import NEVER, Machine, Phase
from timezero.engine.cohort.table import Cohort, next_row
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.protocol.sections import Strategy

DEVIATED, LOST, END_OF_DATA, COMPLETED, UNASSIGNED = -2, -3, -4, -5, -6
"""How a clone ends, if not in an event. A time zero that the strategy does not take is UNASSIGNED."""
_REMEMBERED_ROWS = 5_000_000
"""A larger cohort keeps no tables of next rows for later strategies."""

Stretch = tuple[np.ndarray, np.ndarray]
"""For each clone, the first of some consecutive intervals and the one after the last."""
Span = tuple[np.ndarray | int, np.ndarray | int]
"""A stretch that may run past the data. A number is the same for every clone."""


@dataclass(eq=False)
class Clones:
    """One strategy's clones. Every array has a value for each time zero, and counts intervals of follow-up.

    What an array says of the intervals after a clone is censored has no meaning.
    """

    zeros: TimeZeros
    machine: Machine | None
    """None for the people as they were observed, whom nothing censors and every interval constrains."""
    deviation: np.ndarray
    """The interval in which treatment first breaks the strategy; beyond the data if it never does."""
    limit: np.ndarray
    """The interval from which treatment is free for good, or the clone has no rows."""
    spans: dict[str, Span]
    """When each phase begins and ends, were there no `limit`."""
    taken: np.ndarray | None = None
    """Whether the strategy takes the time zero, or None if it takes all. The others have no intervals."""

    @property
    def strategy(self) -> Strategy | None:
        return self.machine.strategy if self.machine else None

    @property
    def name(self) -> str:
        return "all" if self.strategy is None else self.strategy.name

    @property
    def deviates(self) -> np.ndarray:
        """Whether the clone is censored for its treatment."""
        return self.deviation < self.zeros.recorded

    @cached_property
    def faced(self) -> np.ndarray:
        """How many intervals the clone enters, counting the one in which it is censored."""
        faced = np.minimum(self.deviation + 1, self.zeros.recorded)
        return faced if self.taken is None else faced * self.taken

    @cached_property
    def fate(self) -> np.ndarray:
        """The code of its event, or DEVIATED, LOST, END_OF_DATA, COMPLETED or UNASSIGNED."""
        zeros, cohort = self.zeros, self.zeros.cohort
        last = zeros.row + zeros.recorded - 1
        fate = np.where(zeros.recorded < zeros.follow_up, np.int8(END_OF_DATA), np.int8(COMPLETED))
        event = cohort.event[last]
        fate = np.where(event != 0, event, fate)
        fate[cohort.lost[last]] = LOST
        fate[self.deviates] = DEVIATED
        if self.taken is not None:
            fate[~self.taken] = UNASSIGNED
        return fate

    @property
    def followed(self) -> np.ndarray:
        """How many intervals it passes uncensored."""
        return self.faced - ((self.fate == DEVIATED) | (self.fate == LOST))

    @cached_property
    def opens(self) -> np.ndarray | None:
        """The first interval of the window for a change of treatment, if the strategy has one."""
        return self.spans["grace"][0] + np.zeros_like(self.limit) if "grace" in self.spans else None

    @property
    def deadline(self) -> np.ndarray:
        """The last interval of that window."""
        assert self.opens is not None and self.machine is not None
        return self.opens + (self.machine.phases["grace"].length or 0)

    @cached_property
    def start(self) -> np.ndarray | None:
        """The first interval at the level to which the window leads."""
        exit = self.machine.phases["grace"].exit if self.machine and "grace" in self.spans else None
        return _first_at(self.zeros, {exit[0]}, 0) if exit else None

    def stretches(self, keep: Callable[[Machine, Phase], bool]) -> list[Stretch]:
        """Return the intervals before `limit` that lie in the phases kept, with neighbours joined."""
        assert self.machine is not None
        runs = groupby(self.machine.lasting, partial(keep, self.machine))
        spans = [_joined(self.spans, list(run)) for kept, run in runs if kept]
        return [(np.minimum(first, self.limit), np.minimum(stop, self.limit)) for first, stop in spans]

    @cached_property
    def grace(self) -> Stretch | None:
        """The grace period, through the interval of the change and short of the deadline."""
        found = self.stretches(lambda _, phase: phase.name == "grace") if self.machine else []
        return found[0] if found else None

    @property
    def is_uniform(self) -> bool:
        """Whether there is a grace period over which changes are spread evenly."""
        return self.machine is not None and any(phase.is_uniform for phase in self.machine.lasting)

    @property
    def required(self) -> list[Stretch]:
        """The stretches in which some treatment would censor the clone."""
        return self.stretches(Machine.censors) if self.machine else [(np.zeros_like(self.limit), self.limit)]

    @property
    def constrained(self) -> list[Stretch]:
        """The stretches in which treatment is weighted: those `required`, and a uniform grace period."""
        if not self.is_uniform:
            return self.required
        return self.stretches(lambda machine, phase: machine.censors(phase) or phase.is_uniform)

    @cached_property
    def narrowed(self) -> list[Stretch]:
        """The `constrained` stretches in which people choose between two levels, and a third would censor."""
        return self.stretches(Machine.narrows) if self.machine else []

    @property
    def prescribed(self) -> list[Stretch]:
        """The other `constrained` stretches, in which the strategy gives each level its probability."""
        if not self.narrowed:
            return self.constrained
        return self.stretches(lambda machine, phase: machine.censors(phase) and not machine.narrows(phase))

    def allowed(self, cells: Cells) -> np.ndarray:
        """Return whether each level is allowed in each cell. Shape: levels × cells."""
        assert self.machine is not None
        levels = sorted(self.machine.levels)
        allowed = np.ones((len(levels), len(cells.k)), bool)
        for phase in filter(self.machine.censors, self.machine.lasting):
            begin, end = (np.minimum(each, self.limit)[cells.zero] for each in self.spans[phase.name])
            inside = (begin <= cells.k) & (cells.k < end)
            cycle = np.array([[level in each for each in phase.allowed] for level in levels])
            allowed[:, inside] = cycle[:, (cells.k - begin)[inside] % len(phase.allowed)]
        return allowed

    @staticmethod
    def within(stretches: list[Stretch], cells: Cells) -> np.ndarray:
        """Return whether each cell lies in one of the stretches."""
        inside = [(cells.k >= first[cells.zero]) & (cells.k < stop[cells.zero]) for first, stop in stretches]
        return np.logical_or.reduce(inside) if inside else np.zeros(len(cells.k), bool)

    def rows_in(self, stretches: list[Stretch]) -> np.ndarray:
        """Return which rows of the cohort lie in one of the stretches, for some clone that enters them."""
        row, size = self.zeros.row, self.zeros.cohort.rows + 1
        change = np.zeros(size, np.int64)
        for first, stop in stretches:
            change += np.bincount(row + np.minimum(first, self.faced), minlength=size)
            change -= np.bincount(row + np.minimum(stop, self.faced), minlength=size)
        return np.cumsum(change[:-1]) > 0


def clone(zeros: TimeZeros, strategy: Strategy | None, key: str) -> Clones:
    """Clone the time zeros into a strategy. `key` is its place in the protocol, for refusals."""
    if strategy is None:
        return Clones(zeros, None, np.full(len(zeros), NEVER, np.int32), zeros.recorded, {})
    return censor(zeros, machine_of(zeros.cohort, strategy, key), key)


def machine_of(cohort: Cohort, strategy: Strategy, key: str) -> Machine:
    """Return a strategy's machine over the cohort's levels, and refuse a level that the data lack."""
    machine = Machine(strategy, len(cohort.levels), cohort.own_level(strategy, key))
    if cohort.lacks_untreated and any({0} in phase.allowed or phase.is_uniform for phase in machine.lasting):
        raise InputError(
            f"columns.untreated: '{strategy.name}' needs untreated rows, but '{cohort.columns.treatment}' is "
            f"never '{cohort.levels[0]}'. It holds {quoted(cohort.levels[1:], 12)}: name the one that means "
            "none.",
            "columns.untreated",
        )
    return machine


def censor(zeros: TimeZeros, machine: Machine, key: str) -> Clones:
    """Find each clone's deviation: the first k whose treatment is not among the levels allowed at k.

    All clones go through the phases together. A phase costs a few look-ups of the next row of some kind,
    however long it lasts. A look-up may run into the next person's rows, but those lie beyond `limit`.
    """
    values = {name: zeros.cohort.evaluate(text, f"{key}.{name}") for name, text in machine.conditions.items()}
    holds_at = {name: _first(zeros, next_row(v.fill_null(False).to_numpy())) for name, v in values.items()}
    spans = _spans(zeros, machine, holds_at)
    free_from = np.minimum(machine.free_from, spans["free"][0], dtype=np.int32)
    limit = np.minimum(zeros.recorded, np.minimum(free_from, holds_at.get("excused", NEVER)))
    taken = None
    if assigned := machine.strategy.assigned:
        taken = zeros.cohort.holds(assigned, f"{key}.assigned", zeros.row)[zeros.row]
        if not taken.any():
            raise InputError(
                f"{key}.assigned: `{assigned}` holds at no time zero. Loosen it.", f"{key}.assigned"
            )
        limit = limit * taken
    limit = zeros.recorded if np.array_equal(limit, zeros.recorded) else limit  # One array less to keep.
    deviations = []
    for allowed, run in groupby(machine.lasting, lambda phase: phase.allowed):
        if any(forbidden := [machine.levels - each for each in allowed]):
            begin, end = _joined(spans, list(run))
            broken = _first_forbidden(zeros, forbidden, begin)
            deviations.append(broken if end is NEVER else _if_before(broken, end))
    deviation = _if_before(reduce(np.minimum, deviations or [limit]), limit)
    clones = Clones(zeros, machine, deviation, limit, spans, taken)
    for name, text in machine.conditions.items():
        if values[name].has_nulls():  # A null matters only where it could change the phase.
            null = _first(zeros, next_row(values[name].is_null().to_numpy()))
            matters = null < np.minimum(np.minimum(clones.faced, limit), holds_at[name])
            zeros.cohort.holds(text, f"{key}.{name}", (zeros.row + null)[matters])
    return clones


def _spans(zeros: TimeZeros, machine: Machine, holds_at: dict[str, np.ndarray]) -> dict[str, Span]:
    """Return when each phase begins and ends, given the first interval in which each condition holds."""
    spans: dict[str, Span] = {}
    begin: np.ndarray | int = 0
    skipping: dict[str, np.ndarray] = {}  # The clones that have taken an exit, by the phase that it leads to.
    for name, phase in machine.phases.items():
        end = NEVER if phase.length is None else begin + phase.length
        skipping.pop(name, None)
        if phase.awaits:
            end = holds_at[phase.awaits]
        for skips in skipping.values():
            end = end - skips * (end - begin)
        if phase.exit and phase.length != 0:
            taken = _first_at(zeros, {phase.exit[0]}, begin)
            skipping[phase.exit[1]], end = taken < end, np.minimum(taken + 1, end)
        spans[name], begin = (begin, end), end
    return spans


def _joined(spans: dict[str, Span], run: list[Phase]) -> Span:
    """Return the span of some consecutive phases."""
    return spans[run[0].name][0], spans[run[-1].name][1]


def _if_before(k: np.ndarray, stop: np.ndarray | int) -> np.ndarray:
    """Return `k` where it comes before `stop`, and NEVER elsewhere. This is quicker than `np.where`."""
    late = (k >= stop) * np.int32(NEVER)
    return np.maximum(k, late, out=late)


def _first(zeros: TimeZeros, following: np.ndarray, k: np.ndarray | int = 0) -> np.ndarray:
    """Return each clone's first marked interval from `k` on, given `next_row` of the marks."""
    found = following.take(zeros.row + k if np.ndim(k) or k else zeros.row, mode="clip")
    return np.subtract(found, zeros.row, out=found)


def _first_at(zeros: TimeZeros, levels: set[int], k: np.ndarray | int) -> np.ndarray:
    """Return each clone's first interval from `k` on whose treatment is one of `levels`."""
    cohort, name = zeros.cohort, f"next row at levels {sorted(levels)}"
    if (following := cohort.remembered.get(name)) is None:
        following = next_row(np.any([cohort.treated == level for level in levels], axis=0))
        if cohort.rows <= _REMEMBERED_ROWS:
            cohort.remembered[name] = following
    return _first(zeros, following, k)


def _first_forbidden(zeros: TimeZeros, cycle: list[set[int]], k: np.ndarray | int) -> np.ndarray:
    """The same for sets of levels that take turns from `k` on. Clones that are in step share a look-up."""
    if len(cycle) == 1:
        return _first_at(zeros, cycle[0], k)
    cohort, shifts, first = zeros.cohort, (zeros.row + k) % len(cycle), np.empty_like(zeros.row)
    for shift in np.flatnonzero(np.bincount(shifts)):
        forbidden = np.zeros(cohort.rows, bool)
        for level in set().union(*cycle):
            turns = np.tile(np.roll([level in each for each in cycle], shift), cohort.rows // len(cycle) + 1)
            forbidden |= turns[: cohort.rows] & (cohort.treated == level)
        np.copyto(first, _first(zeros, next_row(forbidden), k), where=shifts == shift)
    return first


def plan_of(zeros: TimeZeros, strategy: Strategy) -> np.ndarray:
    """Return `required_treatment` over the follow-up, in the cohort's levels."""
    return required_treatment(strategy, zeros.follow_up, zeros.cohort.own_level(strategy, "strategies"))


def required_treatment(strategy: Strategy, follow_up: int, own: int = 1) -> np.ndarray:
    """Return the level of each interval under a static strategy, as if `until` never freed it.

    `own` is the number of the strategy's own level.
    """
    phases = Machine(strategy, own + 1, own).phases.values()
    plans = [np.resize([*map(max, p.allowed)], follow_up if p.length is None else p.length) for p in phases]
    return np.concatenate(plans)[:follow_up].astype(np.int8)
