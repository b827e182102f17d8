"""Strategies that do not suit their time zeros: unlike arms, and stopping what was never started."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np

from timezero.base.notices import Notice, serious
from timezero.engine.clones.cells import Cells
from timezero.engine.diagnostics.counts import kish
from timezero.engine.diagnostics.covariates import Covariates, covariates_of
from timezero.engine.diagnostics.thresholds import IMBALANCE, NOT_ON_SHARE, TRAP_LEVEL
from timezero.engine.run.plan import Plan
from timezero.engine.weights.product import ArmWeights
from timezero.protocol.conditions import parse_condition
from timezero.protocol.formulas import parse_formula


def about_stopping(plan: Plan) -> Iterator[Notice]:
    """Warn if a strategy may stop at time zero, where many were not on its treatment the interval before."""
    zeros, cohort, eligible = plan.zeros, plan.zeros.cohort, plan.protocol.trial.eligible
    for strategy in plan.protocol.strategies:
        if strategy.rule != "stop" or strategy.when or strategy.window[0] or strategy.assigned:
            continue
        level = cohort.own_level(strategy, plan.key_of(strategy.name))
        share = np.mean((cohort.position[zeros.row] > 0) & (cohort.treated[zeros.row - 1] != level))
        if share > NOT_ON_SHARE:
            label = cohort.levels[level]
            on = "previous = " + (
                "'{}'".format(label.replace("'", "''")) if isinstance(label, str) else str(label)
            )
            remedy = {"trial.eligible": f"({eligible}) AND {on}" if eligible else on, "trial.washout": 0}
            yield serious("nothing_to_stop", "trial.eligible", remedy, strategy=strategy.name, share=share)
            return


def about_arms(plan: Plan, arms: Sequence[ArmWeights]) -> Iterator[Notice]:
    """Warn if strategies take unlike time zeros, and neither weights nor standardisation make them alike.

    Balance looks within a strategy, so it cannot see this.
    """
    protocol, own = plan.protocol, [raw for raw in arms if raw.arm.borrows is None]
    conditions = [each.assigned for each in protocol.strategies if each.assigned]
    if not conditions:
        return
    found = covariates_of(protocol, plan.zeros)
    passed = {name for text in conditions for name in parse_condition(text).columns}
    if plan.outcome_model is not None:
        passed |= set(held := parse_formula(protocol.estimate.outcome_model or "1").columns)
        passed |= {protocol.columns.time} if "trial" in held else set()
    chance = NormalDist().inv_cdf(1 - TRAP_LEVEL / 2 / max(len(found.names) * (len(own) - 1), 1))
    sizes = np.zeros(len(found.names))
    for raw in own[1:]:
        gaps = [
            _gaps(plan, found, [_shares(plan, each, weighted) for each in (own[0], raw)], chance)
            for weighted in {False, plan.method.weights_clones}
        ]
        sizes = np.maximum(sizes, np.min(gaps, axis=0))
    sizes[np.isin(found.columns, list(passed))] = 0
    if sizes.any():
        columns = dict.fromkeys(found.columns[index] for index in np.argsort(-sizes) if sizes[index])
        yield serious("arms_differ", "strategies", columns=tuple(columns), size=sizes.max())


def _shares(plan: Plan, raw: ArmWeights, weighted: bool) -> np.ndarray:
    """What each time zero counts for in a strategy, with or without its weight in the first interval."""
    layout, taken = raw.arm.layout, raw.arm.clones.taken
    shares = np.ones(len(plan.zeros)) if taken is None else taken.astype(float)
    if weighted:
        shares[:], kept = 0, np.flatnonzero(layout.lengths)
        shares[kept] = raw.at(Cells(kept, np.zeros_like(kept)))
    sampling = plan.zeros.cohort.case_weights
    return shares if sampling is None else shares * sampling[plan.zeros.person]


def _gaps(plan: Plan, found: Covariates, groups: list[np.ndarray], chance: float) -> np.ndarray:
    """Each covariate's standardised difference between two groups, or 0 where it is within its threshold.

        |mean₁ − mean₂| / SD  >  max(0.1, chance × √(1/n₁ + 1/n₂))

    SD is that within the groups, and n is Kish's effective number of people with a known value. A covariate
    that varies in neither group only names them, and gets 0.
    """
    table = found.at(plan.zeros.row).T
    x, known = table[:, 1 : 1 + len(found.names)], table[:, found.present]
    means, variances, errors = [], [], []
    with np.errstate(divide="ignore", invalid="ignore"):
        for weights in groups:
            totals, by_person = weights @ known, np.bincount(plan.zeros.person, weights)
            means.append(weights @ x / totals)
            variances.append(weights @ np.square(x) / totals - means[-1] ** 2)
            errors.append(weights.sum() / totals / kish(by_person.sum(), by_person @ by_person))
        spread = np.mean(variances, axis=0)
        sizes = np.abs(means[0] - means[1]) / np.sqrt(spread)
        return np.where(
            (spread > 1e-5) & (sizes > np.maximum(IMBALANCE, chance * np.sqrt(sum(errors)))), sizes, 0
        )
