"""The warnings of an emulation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from timezero.base import progress
from timezero.base.notices import Notice, Refusal, Remedy, caution, gravest_first, note, serious
from timezero.engine.clones.arms import Arm
from timezero.engine.diagnostics import balance, model_notices, weight_notices
from timezero.engine.diagnostics.counts import effective_sizes
from timezero.engine.diagnostics.covariates import covariates_of, modelled_columns
from timezero.engine.diagnostics.ending_traps import about_endings, about_hindsight
from timezero.engine.diagnostics.group_traps import about_arms, about_stopping
from timezero.engine.diagnostics.outcome_traps import about_hazards
from timezero.engine.diagnostics.record_traps import about_records
from timezero.engine.diagnostics.thresholds import (
    FEW_EFFECTIVE_EVENTS,
    FEW_EVENTS,
    IMBALANCE,
)
from timezero.engine.diagnostics.treatment_traps import about_decisions, about_separable
from timezero.engine.diagnostics.weight_notices import strategy_of
from timezero.engine.estimate.curves import Estimates
from timezero.engine.intervals.expected import effective_events
from timezero.engine.intervals.limits import ZERO_RISK
from timezero.engine.intervals.replicates import Replicates
from timezero.engine.kernels.running import blocks, each_block
from timezero.engine.run.emulation import Emulation
from timezero.engine.run.plan import Plan
from timezero.engine.weights.fitting import ModelFit
from timezero.engine.weights.truncation import Weighted

_OF_EACH_MODEL = ("separation.weights", "near_zero", "near_zero.censored", "positivity.stratum", "aliased")
"""A model that is fitted for each strategy would give these again and again."""
_SMALL = 3_000_000
"""The most rows and cells of a small analysis."""


def all_notices(emulation: Emulation) -> list[Notice]:
    """Every notice once, the gravest first."""
    plan, estimates, replicates = emulation.plan, emulation.estimates, emulation.replicates
    own = [each for each in emulation.weighted if each.arm.borrows is None]
    of_set_up, of_fits = _before_truncation(emulation)
    found = [
        *of_set_up,
        *balance.imbalance(balance.table(plan, emulation.weighted, by_interval=False), plan.protocol),
        *(notice for each in own for notice in weight_notices.about_weights(plan, each)),
        *of_fits,
        *_about_curves(plan, estimates),
        *_about_effective_events(plan, own, estimates),
        *estimates.notices,
        *(_about_replicates(replicates, estimates) if replicates else ()),
        *plan.zeros.notices,
        *_about_the_effect(plan),
        *(emulation.causes.notices if emulation.causes else ()),
    ]
    return gravest_first(_once_each(found))


def _before_truncation(emulation: Emulation) -> tuple[list[Notice], list[Notice]]:
    """What the data say against the set-up, and how the weight models fitted. Truncation changes none of it,
    so the weights remember it."""
    plan, protocol, arms = emulation.plan, emulation.plan.protocol, [each.raw for each in emulation.weighted]

    def find() -> tuple[list[Notice], list[Notice]]:
        fits, suspects = emulation.fits, _unadjusted(emulation)
        covariates_of(protocol, plan.zeros)  # Once, before several threads ask for them.
        checks: list[Callable[[], Iterable[Notice]]] = [  # The longest comes first.
            lambda: about_hazards(plan, arms, suspects),
            lambda: about_decisions(plan, fits),
            lambda: (*about_separable(plan), *about_endings(plan), *about_hindsight(plan)),
            lambda: chain(
                model_notices.omissions(plan),
                about_records(plan),
                about_stopping(plan),
                about_arms(plan, arms),
            ),
            lambda: _about_fits(plan, fits),
        ]
        hazards, decisions, endings, set_up, of_fits = _run(checks, emulation)
        return [*set_up, *decisions, *hazards, *endings], of_fits

    untruncated = protocol.weights.model_copy(update={"truncate": None, "cap": None})
    return arms[0].remember(
        ("notices", protocol.model_copy(update={"weights": untruncated, "title": None})), find
    )


def _run(checks: list[Callable[[], Iterable[Notice]]], emulation: Emulation) -> list[list[Notice]]:
    """Run the checks. In a large analysis each uses all cores in turn. In a small one none could, so they run
    side by side, with the balance table that is wanted next."""
    plan, doing = emulation.plan, "Checking the analysis"
    if plan.zeros.cohort.rows + sum(arm.layout.size for arm in plan.arms) > _SMALL:
        found = []
        for index, check in enumerate(checks):
            progress.report(doing, index / len(checks))
            found.append(list(check()))
        return found
    tasks: list[Callable[[], Any]] = [partial(balance.table, plan, emulation.weighted, False)]
    tasks += [partial(lambda check: list(check()), check) for check in checks]
    return each_block(lambda index, _: tasks[index](), blocks(len(tasks), 1), doing)[1:]


def _about_fits(plan: Plan, fits: list[ModelFit]) -> Iterator[Notice]:
    for fit in fits:
        yield from model_notices.certain_censoring(plan, fit)
    for fit in fits:
        yield from model_notices.about_fit(_in_use(plan, fit))


def _unadjusted(emulation: Emulation) -> list[str]:
    """Without weights: the columns outside every model that differ between those who pass and the
    censored."""
    plan = emulation.plan
    if plan.method.uses_weights:
        return []
    table = balance.table(plan, emulation.weighted, by_interval=False).filter(
        ~pl.col("left_to_outcome_model")
    )
    differing = table.filter(pl.col("unweighted").abs() > pl.max_horizontal(IMBALANCE, 3 * pl.col("noise")))
    modelled = modelled_columns(plan.protocol, plan.zeros.cohort)
    return [
        name for name in dict.fromkeys(map(balance.column_of, differing["covariate"])) if name not in modelled
    ]


def _until(interval: int) -> list[Remedy]:
    """The remedy of ending follow-up before `interval`, if that leaves any."""
    return [{"trial.follow_up": interval}] if interval else []


def _in_use(plan: Plan, fit: ModelFit) -> ModelFit:
    """Without the strata that no weight reads, such as past users where no strategy lets anyone stop."""
    if fit.model.kind != "treatment" or len(fit.strata) == 1:
        return fit
    optima = [stratum.optimum for stratum in fit.strata if stratum.optimum is not None]
    if not any(optimum.aliased.any() or optimum.drift.any() for optimum in optima):
        return fit  # No stratum has anything to report.
    read = np.any([arm.clones.rows_in(arm.clones.constrained) for arm in plan.arms], axis=0)
    return replace(fit, strata=[stratum for stratum in fit.strata if read[stratum.rows].any()])


def _about_curves(plan: Plan, estimates: Estimates) -> Iterator[Notice]:
    arms = {arm.name: arm for arm in plan.arms if arm.clones.strategy is not None}
    for name, risk in zip(estimates.strategies, estimates.curves[0].risk, strict=True):
        arm = arms.get(name, plan.arms[0])
        empty, unknown = np.flatnonzero(arm.layout.at_risk == 0), np.flatnonzero(np.isnan(risk).any(axis=0))
        if len(unknown):
            k = int(unknown[0])
            yield serious(
                "nobody_left" if k in empty else "not_estimable",
                "trial.follow_up",
                *_until(k),
                strategy=name,
                intervals=(k,),
            )
        elif (k := _longest(plan, arm, name)) < plan.zeros.follow_up:
            yield caution("extrapolation", "trial.follow_up", *_until(k), strategy=name, intervals=(k,))
    for population, curves in zip(plan.populations[1:], estimates.curves[1:], strict=True):
        if (np.isnan(curves.risk) & ~np.isnan(estimates.curves[0].risk)).any():
            yield caution(
                "nobody_left.level",
                "estimate.modifier",
                column=plan.protocol.estimate.modifier,
                level=population.level,
            )
    for arm in (arm for arm in plan.arms if arm.borrows is None):
        for event, happened in zip(estimates.events, arm.outcomes, strict=True):
            people = _people_with(arm, happened)
            if people < FEW_EVENTS and arm.layout.size:
                yield caution(
                    "few_events" if people else "no_events",
                    None,
                    strategy=strategy_of(arm),
                    event=event,
                    threshold=FEW_EVENTS,
                )


def _people_with(arm: Arm, happened: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(arm.zeros.person[arm.ends.zero[happened > 0]], prepend=-1)))


def _about_effective_events(plan: Plan, own: Sequence[Weighted], estimates: Estimates) -> Iterator[Notice]:
    """It is serious if risk × the least effective size is below 1: one more event could double the risk."""
    if plan.method.as_observed or not plan.method.uses_weights:
        return
    for weighted in (each for each in own if each.raw.fits):
        arm = weighted.arm
        risk = estimates.curves[0].risk[estimates.strategies.index(arm.name)]
        sizes = effective_sizes(weighted)
        worth, fewest = (
            effective_events(risk[None], sizes[None])[0, :, -1],
            sizes[sizes > 0].min(initial=np.inf),
        )
        found: dict[bool, list[str]] = {}
        for event, happened, number, own in zip(estimates.events, arm.outcomes, worth, risk, strict=True):
            if number < FEW_EFFECTIVE_EVENTS and _people_with(arm, happened) >= FEW_EVENTS:
                found.setdefault(own[-1] * fewest < 1, []).append(event)
        for could_double, events in found.items():
            about = {
                "strategy": strategy_of(arm),
                "events": tuple(events),
                "could_double": bool(could_double),
            }
            warn = serious if could_double else caution
            yield warn("few_effective_events", None, **about, threshold=FEW_EFFECTIVE_EVENTS)


def _longest(plan: Plan, arm: Arm, name: str) -> int:
    """The most intervals for which anyone follows a strategy."""
    if arm.clones.strategy is not None:
        return int(arm.layout.lengths.max())
    return next(int(each.followed.max()) for each in model_notices.followers(plan) if each.name == name)


def _about_replicates(replicates: Replicates, estimates: Estimates) -> Iterator[Notice]:
    done, failed = len(replicates.risks), replicates.failures.total()
    if failed:
        yield caution(
            "bootstrap_failures",
            "estimate.intervals",
            failed=failed,
            replicates=done + failed,
            reason=Refusal(replicates.failures.most_common(1)[0][0]),
        )
    gaps = (np.isnan(replicates.risks[:, 0]) & (estimates.curves[0].risk > -ZERO_RISK)).any(axis=(2, 3))
    if gaps.any():
        names = [name for name, gap in zip(estimates.strategies, gaps.any(axis=0), strict=True) if gap]
        yield caution(
            "bootstrap_gaps",
            "estimate.intervals",
            gaps=int(gaps.any(axis=1).sum()),
            replicates=done,
            strategies=tuple(names),
        )


def _about_the_effect(plan: Plan) -> Iterator[Notice]:
    if plan.estimand.effect == "separable":
        yield note("separable_assumptions", "estimate.effect")


def _once_each(notices: list[Notice]) -> list[Notice]:
    """Keep the first of the notices that one model gives for each of its fits."""
    first = {(notice.kind, notice.key): notice for notice in reversed(notices)}
    return [each for each in notices if each.kind not in _OF_EACH_MODEL or each is first[each.kind, each.key]]
