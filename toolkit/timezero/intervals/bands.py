"""Limits that hold a whole curve with probability 95%.

Normal multipliers on the influence values give a normal vector whose covariance is their cross-product, so
that vector is drawn directly: the cost does not grow with the people, and their order does not matter.
"""

from functools import lru_cache

import numpy as np

from timezero.errors import InputError
from timezero.intervals.limits import ZERO_RISK, Interval, Uncertainty, Z, around_risk, symmetric

_DRAWS = 4000
_MOST_HORIZONS = 4000


def bands(uncertainty: Uncertainty, seed: int) -> tuple[Interval, Interval]:
    """Of the risks, and of their differences from the first strategy's."""
    risk = uncertainty.curves.risk
    strategies, events, horizons = risk.shape
    if horizons > _MOST_HORIZONS:
        raise InputError(f"Bands are drawn for up to {_MOST_HORIZONS:,} intervals. Use longer intervals.")
    products = np.zeros((2 * strategies - 1, events, horizons, horizons))
    for values in uncertainty.deviations():
        values = np.concatenate([values, values[1:] - values[0]])
        products += values @ values.swapaxes(-1, -2)
    se = np.sqrt(np.diagonal(products, axis1=-2, axis2=-1))
    estimate = np.concatenate([risk, risk[1:] - risk[0]])
    varies = (se > ZERO_RISK) & ~np.isnan(estimate)
    critical = np.full((*estimate.shape[:2], 1), Z)
    for curve in np.ndindex(estimate.shape[:2]):
        if (kept := varies[curve]).any():
            correlation = products[curve][np.ix_(kept, kept)] / np.outer(se[curve][kept], se[curve][kept])
            critical[curve] = max(Z, _critical(correlation, _normals(horizons, seed)[kept]))
    own, apart = slice(strategies), slice(strategies, None)
    return around_risk(risk, se[own], critical[own]), symmetric(estimate[apart], se[apart], critical[apart])


@lru_cache(maxsize=1)
def _normals(horizons: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((horizons, _DRAWS))


def _critical(correlation: np.ndarray, normals: np.ndarray) -> float:
    sizes, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    return float(np.quantile(np.abs(root @ normals).max(axis=0), 0.95))
