"""Traps in how the data were recorded: missing events, a close marked as loss, and values filled in."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from timezero.base.notices import Notice, caution, serious
from timezero.engine.clones.cells import reaching
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.diagnostics.covariates import Taken, covariates_of, modelled_columns
from timezero.engine.diagnostics.score import distinct
from timezero.engine.diagnostics.thresholds import MISSING_SHARE, NEARLY_ALL, STEP_EVENTS
from timezero.engine.run.plan import Plan

_MOST_LEVELS = 12


class _Clock(NamedTuple):
    """The followed rows, numbered by follow-up or by the time column."""

    of: Callable[[np.ndarray], np.ndarray]
    """From rows of the cohort to their numbers."""
    rows: np.ndarray
    """How many followed rows have each number."""

    def tally(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.of(rows), minlength=len(self.rows))


def _clocks(zeros: TimeZeros) -> list[_Clock]:
    """Each person's followed rows are runs of consecutive times, so the runs' ends give the counts."""
    clocks, time = [], zeros.cohort.time
    if zeros.trial.design == "single":
        counts = reaching(zeros.recorded, int(zeros.recorded.max()))
        clocks.append(_Clock(zeros.followup.take, counts))
    if not (clocks and zeros.share_one_time):
        lengths = np.minimum(zeros.recorded, np.diff(zeros.row, append=len(time)))
        starts = time[zeros.row]
        if np.ptp(starts) > len(time):  # Too far apart for a count of every time between them.
            times, counts = np.unique(time[zeros.followed], return_counts=True)
        else:
            lowest, size = starts.min(), np.ptp(starts) + zeros.follow_up + 1
            begin, end = (np.bincount(each - lowest, minlength=size) for each in (starts, starts + lengths))
            counts = np.cumsum(begin - end)
            times, counts = np.flatnonzero(counts) + lowest, counts[counts > 0]
        clocks.append(_Clock(lambda rows: np.searchsorted(times, time[rows]), counts))
    return clocks


def about_records(plan: Plan) -> Iterator[Notice]:
    cohort, clocks = plan.zeros.cohort, _clocks(plan.zeros)
    last = cohort.bounds[1:] - 1  # Events and losses end a person's rows.
    last = last[plan.zeros.followup[last] < plan.zeros.follow_up]
    ended, lost = last[cohort.event[last] != 0], last[cohort.lost[last]]
    yield from list(_absent_events(plan, ended, lost, clocks)) or _immortal_groups(plan, ended, clocks[0])
    yield from _lost_at_close(ended, lost, clocks)
    yield from _filled_in(plan, ended)
    weights = cohort.sampling  # Those that add up to 1 have only been scaled.
    if weights is not None and weights.min() < weights.max() <= 1 and weights.sum() > 2:
        yield caution("weights_below_one", "columns.weight", column=cohort.columns.weight)


def _empty_start(events: np.ndarray, at_risk: np.ndarray) -> int:
    """How many intervals pass without an event, if the hazard then jumps to its usual level; else 0.

    The window is the fewest intervals after the empty ones that hold `STEP_EVENTS` events. Its hazard must be
    over a third of that of all later ones, under twice that of its own first half, and enough for as many
    empty intervals to expect three quarters of that number. So a hazard that rises slowly from 0 passes. So
    do events that are only looked for at visits.
    """
    seen = np.flatnonzero(events)
    if len(seen) < 3 or not (empty := int(seen[0])) or events.sum() < 2 * STEP_EVENTS:
        return 0
    stop = int(np.searchsorted(np.cumsum(events), STEP_EVENTS)) + 1
    ends = (max((empty + stop) // 2, empty + 1), stop, None)
    early, hazard, usual = (events[empty:end].sum() / at_risk[empty:end].sum() for end in ends)
    expected = hazard * at_risk[max(2 * empty - stop, 0) : empty].sum()
    is_regular = 2 * (np.median(np.diff(seen)) - 1) >= empty
    return empty * bool(usual / 3 < hazard < 2 * early and expected > 0.75 * STEP_EVENTS and not is_regular)


def _absent_events(plan: Plan, ended: np.ndarray, lost: np.ndarray, clocks: list[_Clock]) -> Iterator[Notice]:
    """Warn of an event that abruptly begins or ceases, in follow-up or in the time column."""
    cohort = plan.zeros.cohort
    for code, name in enumerate(cohort.events, 1):
        own = ended[cohort.event[ended] == code]
        counts = [(clock.tally(own), clock.rows - clock.tally(lost)) for clock in clocks]
        for end, step in (("start", 1), ("end", -1)):
            if length := max(_empty_start(events[::step], number[::step]) for events, number in counts):
                yield serious(f"events_absent.{end}", f"events.{name}", event=name, length=length)


def _immortal_groups(plan: Plan, ended: np.ndarray, clock: _Clock) -> Iterator[Notice]:
    """Warn of a group, fixed for each person, that has no event at first: one had to survive to join it."""
    protocol, cohort = plan.protocol, plan.zeros.cohort
    groups = {cohort.columns.treatment: "columns.treatment"}
    groups |= {protocol.estimate.modifier: "estimate.modifier"} if protocol.estimate.modifier else {}
    for name, key in groups.items():
        if cohort.changes(name):
            continue
        firsts = cohort.column(name).gather(cohort.bounds[:-1])
        group, size = (
            firsts.to_physical().rank("dense").fill_null(0).to_numpy().astype(np.intp),
            len(clock.rows),
        )
        events, at_risk = (
            np.bincount(
                group[cohort.person[rows]] * size + clock.of(rows), minlength=(group.max() + 1) * size
            ).reshape(-1, size)
            for rows in (ended, np.flatnonzero(plan.zeros.followed))
        )
        if length := max(map(_empty_start, events, at_risk)):
            yield serious("events_absent.group", key, column=name, length=length)


def _lost_at_close(ended: np.ndarray, lost: np.ndarray, clocks: list[_Clock]) -> Iterator[Notice]:
    """Warn of an interval with events in which nearly everyone else is lost, so that its hazard is near 1."""
    for clock in clocks:
        gone, events, everyone = clock.tally(lost), clock.tally(ended), clock.rows
        if ((gone >= STEP_EVENTS) & (events > 0) & (gone > NEARLY_ALL * (everyone - events))).any():
            yield serious("lost_at_close", "columns.lost")
            return


def _filled_in(plan: Plan, ended: np.ndarray) -> Iterator[Notice]:
    """Warn of a model's covariate that is filled in on the rows of events, or for many rows throughout."""
    cohort, found = plan.zeros.cohort, covariates_of(plan.protocol, plan.zeros)
    names = [name for name in modelled_columns(plan.protocol, cohort) if name in found.names]
    followed = plan.zeros.followed
    later = (
        ended[cohort.position[ended] > 0],
        np.flatnonzero(followed & (cohort.position > 0) & (cohort.event == 0)),
    )
    at_end, quiet = (Taken(found, cohort, each[:: len(each) // 5000 + 1]) for each in later)
    for name in names:
        if f"{name}_missing" in names:
            share = cohort.column(f"{name}_missing").filter(followed).cast(bool).mean()
            if isinstance(share, float) and share > MISSING_SHARE:
                yield caution("missing_indicator", None, column=name, share=share)
        if min(len(at_end.rows), len(quiet.rows)) < STEP_EVENTS:
            continue
        last, usual = at_end.of(name)[0], quiet.of(name)[0]
        copied, middle = (
            [last == at_end.earlier.of(name)[0], usual == quiet.earlier.of(name)[0]],
            np.median(last),
        )
        fills = (
            [copied, [last == middle, usual == middle]] if len(distinct(usual)) > _MOST_LEVELS else [copied]
        )
        if any(at_events.mean() > NEARLY_ALL and otherwise.mean() < 0.5 for at_events, otherwise in fills):
            yield serious("filled_at_event", None, column=name)
