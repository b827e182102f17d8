"""Standardised differences between those who pass each censoring step and those whom it censors."""

import numpy as np

from timezero.engine.diagnostics.counts import kish
from timezero.engine.diagnostics.covariates import Covariates
from timezero.engine.diagnostics.steps import step_totals, walk_steps
from timezero.engine.kernels.steps import Comparison
from timezero.engine.weights.product import ArmWeights
from timezero.engine.weights.truncation import Weighted

_WEIGHTED = [3, 5]
"""Among the sums of `kernels.steps.walk`, those that truncation changes."""


def differences(weighted: Weighted, found: Covariates, by_interval: bool) -> dict[str, np.ndarray]:
    """The standardised differences between the groups, and the size that chance would give them.

        difference = (mean of those who pass − mean of the censored) / SD,    noise = √(1/n₁ + 1/n₂)

    The means are over the cells where the covariate is known, `unweighted` and `weighted`. SD is the
    unweighted one of both groups together, and n is a group's effective size by Kish, times its share of
    known values. Pooled, a person's weights are added up before they are squared, so that the noise allows
    for a person's many cells, and time zero is a period of its own where its treatment is left to the
    outcome model. Shape: steps × periods × covariates.
    """
    sums, squares = _group_sums(weighted, found, by_interval)
    values, present = slice(1, 1 + len(found.names)), found.present
    plain, modelled = sums[[2, 4]], sums[_WEIGHTED]
    with np.errstate(divide="ignore", invalid="ignore"):
        number = sums[0][..., present]
        mean, mean_square = sums[:2, ..., values] / number
        variance = mean_square - mean**2
        sd = np.sqrt(np.where(variance > 1e-9, variance * number / (number - 1), np.nan))
        means = (each[..., values] / each[..., present] for each in (plain, modelled))
        before, after = ((second - first) / sd for first, second in means)
        sizes = kish(modelled[..., 0], squares)[..., None]
        noise = np.sqrt((modelled[..., :1] / modelled[..., present] / sizes).sum(axis=0))
    return {"unweighted": before, "weighted": after, "noise": np.where(np.isfinite(noise), noise, np.nan)}


def _group_sums(weighted: Weighted, found: Covariates, by_interval: bool) -> tuple[np.ndarray, np.ndarray]:
    """What `kernels.steps.walk` gives: 6 × steps × periods × covariates, and 2 × steps × periods."""
    raw, shares = weighted.raw, _interval_shares(weighted.raw)
    periods, width = raw.arm.zeros.follow_up if by_interval else 1 + raw.first, found.width
    scale = np.ones(raw.arm.zeros.follow_up) if raw.scale is None else raw.scale
    low, high = scale * (weighted.low or 0.0), scale * (weighted.high or np.inf)
    known: list[np.ndarray] = raw.remember(("sums of covariates", found.chosen, by_interval), list)
    comparison = Comparison(shares, low, high, by_interval, not known)
    sums, squares = walk_steps(raw, comparison, found.between, (len(shares) * periods, 6, width), periods)
    if comparison.with_plain:
        known.append(sums)
    whole = known[0].copy()
    whole[:, _WEIGHTED] = sums[:, _WEIGHTED]
    return np.moveaxis(whole.reshape(-1, periods, 6, width), 2, 0), np.moveaxis(squares, 2, 0)


def _interval_shares(raw: ArmWeights) -> np.ndarray:
    """The multipliers that make an interval count by its clones × p (1 − p) when intervals are pooled.

        plain = the other group's size / the number who faced the step,    modelled = Σ p (1 − p) / Σ W

    The sums run over the interval's cells, p is the fitted probability of what was observed, and W is the
    weight on reaching the step. Without a model, the other group's size takes the place of Σ p (1 − p).
    Shape: steps × intervals × (plain, modelled) for the censored and then for those who pass.
    """
    censored, passed, variance, weight, *_ = step_totals(raw)
    faced, weight = np.maximum(passed + censored, 1), np.where(weight > 0, weight, 1)
    shares = [
        (other / faced, np.where(variance > 0, variance, other) / weight) for other in (passed, censored)
    ]
    return np.stack([*shares[0], *shares[1]], axis=-1)
