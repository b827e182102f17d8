"""The estimate stage of the g-formula and of targeted maximum likelihood."""

from typing import Any

import numpy as np

from timezero.base import progress
from timezero.engine.clones.arms import Estimand
from timezero.engine.clones.cells import reaching
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.estimate.curves import Curves, Estimates
from timezero.engine.estimate.populations import Population
from timezero.engine.models.super_learner import Stack
from timezero.engine.regression.fits import Record, Regression
from timezero.engine.regression.horizons import SETTING_UP, asked_horizons, fitted_horizons
from timezero.engine.regression.notices import unseen_events, unweighted_steps
from timezero.engine.regression.rules import Turn, turns
from timezero.engine.regression.steps import Steps
from timezero.engine.regression.sweep import Shared, Sweep, back
from timezero.engine.weights.correction import Derivative
from timezero.engine.weights.draws import Draw
from timezero.engine.weights.tilting import Tilt
from timezero.engine.weights.truncation import Weighted
from timezero.protocol.sections import Estimate


def estimate_by_regression(
    arms: tuple[Weighted, ...],
    estimand: Estimand,
    spec: Estimate,
    populations: tuple[Population, ...],
    is_targeted: bool,
    draw: Draw | None = None,
) -> Estimates:
    """Every strategy, event and horizon in one pass backwards, so that each interval is prepared once.

        Q_k = E[event in k, or else Q_{k+1} | covariates at k, the strategy's treatment],    risk = mean of
        Q_0

    If `is_targeted`, each Q_k is shifted on the logit scale until the weighted residuals of the uncensored
    clones sum to zero (TMLE). A strategy that takes only some time zeros is fitted and averaged on
    those. Shape of the risks: strategies × events × horizons. If `spec` asks for some horizons alone, the
    others repeat an earlier risk, and must not be shown.
    """
    zeros = arms[0].arm.zeros
    steps, rules = _prepared(arms, estimand, spec, draw)
    raw = arms[0].raw
    everyone = np.ones(len(zeros)) if raw.counts is None else raw.counts
    counts = [everyone if (taken := each.arm.clones.taken) is None else everyone * taken for each in arms]
    shares = [[c if each.inside is None else c * each.inside for c in counts] for each in populations]
    normalises = spec.sum_to_one and len(estimand.events) > 1  # One event and its absence sum to one anyway.
    horizons, last = fitted_horizons(zeros, asked_horizons(spec)), len(rules[0])
    shape = (len(horizons), len(estimand.events) + normalises, len(zeros))
    has_influence = is_targeted and spec.intervals != "none"
    # Targeting is for one population, where the g-formula's predictions serve them all.
    sweeps = [
        [
            Sweep(rule, arm if is_targeted else None, share, np.zeros(shape) if has_influence else None, last)
            for arm, rule, share in zip(arms, rules, by_arm, strict=True)
        ]
        for by_arm in (shares if is_targeted else shares[:1])
    ]
    stack, record = Stack.of(spec.learners, spec.folds, spec.seed, zeros.cohort.people), Record()
    firsts = np.searchsorted(horizons, np.arange(last), side="right")
    work = reaching(zeros.recorded, zeros.follow_up)[:last] * (len(horizons) + SETTING_UP - firsts)
    for k in reversed(range(last)):
        progress.report("Regressing backwards through follow-up", float(work[k + 1 :].sum() / work.sum()))
        step = steps.at(k)
        for own in {id(each): each for each in counts}.values():
            outcome, onward = (
                Regression(step, used, own[step.zero], stack, record)
                for used in (step.observed, step.continues)
            )
            shared = Shared(step, step.events[: shape[1]], outcome, onward, firsts[k], k + 1 in horizons)
            with progress.quietly():
                back(
                    [group[index] for index, each in enumerate(counts) if each is own for group in sweeps],
                    shared,
                )
    if raw.tilt is not None:  # The weights of the targeting hold it already.
        shares = [[share * raw.tilt.values for share in by_arm] for by_arm in shares]
    curves = [
        _curves(sweeps[index * is_targeted], by_arm, zeros, horizons, shape, normalises, raw.tilt)
        for index, by_arm in enumerate(shares)
    ]
    names, notices = [each.arm.name for each in arms], list(record.notices())
    if has_influence:
        notices += unweighted_steps(arms, estimand)
        for i, share in enumerate(shares[0]):
            notices += unseen_events(
                sweeps[0][i : i + 1], _only(curves[0], i), share.sum(), names[i : i + 1], estimand.events
            )
    return Estimates(names, estimand.events, curves, notices=notices, learners=record.tally.shares)


def _only(curves: Curves, index: int) -> Curves:
    """One strategy's curves."""
    influence, own = curves.influence, slice(index, index + 1)
    return Curves(curves.risk[own], influence and (lambda people: influence(people)[own]))


def _prepared(
    arms: tuple[Weighted, ...], estimand: Estimand, spec: Estimate, draw: Draw | None
) -> tuple[Steps, list[list[Turn]]]:
    """What no draw changes."""
    memory: Any = {} if draw is None else draw.memory
    if Steps not in memory:
        zeros, strategies = arms[0].arm.zeros, [each.arm.clones.strategy for each in arms]
        rules = [turns(zeros, each, f"strategies.{i}") for i, each in enumerate(strategies) if each]
        memory[Steps] = Steps(zeros, estimand, spec.outcome_model or "1", keep=draw is not None), rules
    return memory[Steps]


def _curves(
    sweeps: list[Sweep],
    shares: list[np.ndarray],
    zeros: TimeZeros,
    horizons: np.ndarray,
    shape: tuple[int, ...],
    normalises: bool,
    tilt: Tilt | None,
) -> Curves:
    """The mean prediction at time zero, and each person's influence on it.

        influence = Σ_{their time zeros} [Q_0 − risk + Σ_k w_k (response_k − Q_k)] / number of time zeros

    `shape` is fitted `horizons` × events × time zeros. `shares` weigh the time zeros of each sweep.
    A `tilt` in the shares adds the influence of its model on the mean. The sweeps' residuals become the
    influence values in place. Every horizon takes the values of the last fitted one up to it.
    """
    risk = np.full((len(sweeps), *shape[:2]), np.nan)
    firsts, by_person = np.flatnonzero(np.diff(zeros.person, prepend=-1)), []
    for means, sweep, share in zip(risk, sweeps, shares, strict=True):
        total = share.sum()
        values = next(iter(sweep.values.values())) if sweep.values and total else np.empty((0, *shape[1:]))
        known = len(values)
        means[:known] = values @ share / total
        if sweep.residuals is not None:
            deviations = (values - means[:known, :, None]) * share
            sweep.residuals[:known] += deviations
            sweep.residuals[known:] = 0
            by_person.append(np.zeros((*shape[:2], zeros.cohort.people)))
            by_person[-1][..., zeros.person[firsts]] = np.add.reduceat(sweep.residuals, firsts, axis=-1)
            if tilt is not None and tilt.slopes and known:
                parts = tilt.derivative(deviations.reshape(-1, len(zeros)), np.arange(len(zeros)))
                moved = Derivative(known * shape[1], parts).influence(slice(None))
                by_person[-1][:known] += np.reshape(moved, (known, shape[1], -1))
            by_person[-1] /= total or 1
            sweep.residuals = None
    influence = np.stack(by_person) if by_person else None
    if normalises:
        risk, influence = _normalised(risk, influence)
    every = np.arange(1, zeros.follow_up + 1)
    source = np.searchsorted(horizons, every, side="right") - 1
    is_known = every <= np.array([[sweep.known] for sweep in sweeps])
    risk = np.where(is_known[:, None], risk.swapaxes(1, 2)[..., source], np.nan)
    if influence is None:
        return Curves(risk)
    ordered = influence.swapaxes(1, 2)
    return Curves(risk, lambda people: ordered[..., people].take(source, axis=2) * is_known[:, None, :, None])


def _normalised(risk: np.ndarray, influence: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Divide each cause's risk ψ_j by the sum S of the causes and of no event.

        influence = (IC_j − (ψ_j / S) Σ IC) / S

    `risk` is strategies × horizons × events, the last being any event; `influence` has people too.
    """
    total = risk[..., :-1].sum(axis=-1, keepdims=True) + 1 - risk[..., -1:]
    risk = risk[..., :-1] / total
    if influence is None:
        return risk, None
    on_total = influence[:, :, :-1].sum(axis=2, keepdims=True) - influence[:, :, -1:]
    return risk, np.nan_to_num((influence[:, :, :-1] - risk[..., None] * on_total) / total[..., None])
