"""Traps in how follow-up ends: rows that just stop, and columns that already know the end."""

from collections.abc import Iterator

import numpy as np

from timezero.base.notices import Notice, caution, serious
from timezero.engine.cohort.names import HISTORY, uses
from timezero.engine.diagnostics.covariates import Taken, covariates_of, levels_taken, modelled_columns
from timezero.engine.diagnostics.hindsight import Hindsight
from timezero.engine.diagnostics.score import ModelledRows, score_tests, thin
from timezero.engine.diagnostics.thresholds import EARLY_END_SHARE, FEW_EVENTS, TRAP_LEVEL
from timezero.engine.run.plan import Plan


def about_endings(plan: Plan) -> Iterator[Notice]:
    """Warn of a model of loss with nobody lost, and of early ends that treatment or covariates predict."""
    zeros, cohort, protocol = plan.zeros, plan.zeros.cohort, plan.protocol
    could_go_on = (zeros.followup < zeros.follow_up - 1) & (cohort.event == 0) & ~cohort.lost
    could_go_on &= cohort.time < cohort.time.max()
    stops = np.zeros(cohort.rows, bool)
    stops[cohort.bounds[1:] - 1] = could_go_on[cohort.bounds[1:] - 1]
    share = np.count_nonzero(stops) / np.count_nonzero(np.diff(zeros.person, prepend=-1))
    if protocol.weights.lost and plan.method.uses_weights and not (cohort.lost & zeros.followed).any():
        if share:
            yield serious("unused_model.stops", "columns.lost", share=share)
        elif protocol.columns.lost is None:
            yield caution("unused_model", "columns.lost", {"weights.lost": None})
    if share > EARLY_END_SHARE and (columns := _predictors(plan, np.flatnonzero(could_go_on), stops)):
        yield serious("informative_end", "columns.lost", share=share, columns=columns)


def _predictors(plan: Plan, rows: np.ndarray, stops: np.ndarray) -> tuple[str, ...]:
    """Treatment and the covariates that predict stopping, among rows at one time and one time since entry."""
    cohort = plan.zeros.cohort
    places, stands_for = thin(len(rows), np.flatnonzero(stops[rows]))
    rows = rows[places]
    found, modelled = covariates_of(plan.protocol, plan.zeros), modelled_columns(plan.protocol, cohort)
    terms = {cohort.columns.treatment: levels_taken(cohort, rows)}
    taken = Taken(found, cohort, rows)
    terms |= {name: taken.of(name) for name in modelled if name in found.columns}
    strata = np.unique(
        cohort.time[rows] * (cohort.position.max() + 1) + cohort.position[rows], return_inverse=True
    )[1]
    evidence = score_tests([ModelledRows(stops[None, rows], strata, terms, cohort.person[rows], stands_for)])
    return tuple(name for name in terms if evidence[name].holds(TRAP_LEVEL / len(terms)))


def about_hindsight(plan: Plan) -> Iterator[Notice]:
    """Warn of a column that the protocol reads and that foretells follow-up, or of treatment that an event
    stops."""
    cohort, protocol = plan.zeros.cohort, plan.protocol
    roles = {name for name, key in uses(protocol) if key.startswith(("columns", "events", "unknown_cause"))}
    read = {name: key for name, key in reversed(list(uses(protocol))) if key != "estimate.balance"}
    verdicts = cohort.remembered.setdefault("foretells", {})
    names = [name for name in cohort.source.columns if name in read and name not in {*roles, *HISTORY}]
    if unjudged := [name for name in names if name not in verdicts]:
        verdicts.update(zip(unjudged, map(Hindsight(cohort).foretells, unjudged), strict=True))
    yield from (serious("known_later", read[name], column=name) for name in names if verdicts[name])
    if any(strategy.last_constrained(plan.zeros.follow_up) for strategy in protocol.strategies):
        yield from _stopped_by_events(plan)


def _stopped_by_events(plan: Plan) -> Iterator[Notice]:
    """Warn if most of the treated who have an event stop in that very interval, ten times as often as
    others."""
    cohort = plan.zeros.cohort
    was_on = (np.roll(cohort.treated, 1) > 0) & (cohort.position > 0) & plan.zeros.followed & ~cohort.lost
    stops, quiet = cohort.treated == 0, was_on & (cohort.event == 0)
    for code, name in enumerate(cohort.events, 1):
        if (own := stops[was_on & (cohort.event == code)]).sum() >= FEW_EVENTS and quiet.any():
            share, usual = own.mean(), np.count_nonzero(stops & quiet) / np.count_nonzero(quiet)
            if share > 0.5 and share * (1 - usual) > 10 * usual * (1 - share):
                yield serious("stopped_by_event", "columns.treatment", event=name, share=share)
