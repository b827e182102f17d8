"""The variance that weighted curves should have, judged by all the weights and not by who had an event.

Influence values see a heavy weight only once its clone has an event. Until then the risk and its standard
error are both too small, which is the main way in which limits miss.
"""

import numpy as np

from timezero.engine.estimate.nonparametric import interval_moments
from timezero.engine.intervals.limits import ZERO_RISK, spans
from timezero.engine.weights.truncation import Weighted


def kish_sizes(weighted: Weighted, inside: np.ndarray | None) -> np.ndarray:
    """Kish's effective size in each interval, of the clones whose time zero is `inside` (None means all).

        n = (Σ w)² / Σ w²

    w is a cell's weight times any sampling weight. All limits take their sizes from here. Shape: intervals.
    """
    sums = interval_moments(weighted, inside)
    return sums[0] ** 2 / np.where(sums[1] > 0, sums[1], 1)


def expected_variance(risk: np.ndarray, effective_sizes: np.ndarray) -> np.ndarray:
    """The variance of each risk r if the weights were unrelated to the events.

        V(H) = (1 − r(H)) Σ_{k<H} Δr(k) S(k) / n(k)

    Δr(k) is the rise of the risk in interval k, S the chance of entering it free of all events, and n Kish's
    effective size (strategies × intervals). With equal weights, one event and no censoring, V is
    r (1 − r) / n(0). Shape: strategies × events × horizons.
    """
    return _accumulated(risk, effective_sizes) * (1 - risk)


def expected_variance_of_mean(risk: np.ndarray, effective_sizes: np.ndarray) -> np.ndarray:
    """The same for the risk's `mean_so_far`, with the trapezoid rule's weights a.

        Σ_{g,h≤H} a(g) a(h) C(g, h) / (H − ½)²,    C(g, h) = (1 − r(h)) Σ_{k<g} Δr(k) S(k) / n(k) for g ≤ h

    a is 1, but for a(H) = ½. Shape: strategies × events × horizons.
    """
    own = _accumulated(risk, effective_sizes)
    variance, with_earlier = own * (1 - risk), (np.cumsum(own, axis=-1) - own) * (1 - risk)
    whole = np.cumsum(variance + 2 * with_earlier, axis=-1)
    return (whole - 0.75 * variance - with_earlier) / spans(risk.shape[-1]) ** 2


def _accumulated(risk: np.ndarray, effective_sizes: np.ndarray) -> np.ndarray:
    """Σ_{k<H} Δr(k) S(k) / n(k). Where a curve of TMLE dips, the interval adds nothing."""
    increments = np.diff(risk, axis=-1, prepend=0)
    event_free = 1 - (risk - increments).sum(axis=1, keepdims=True)
    sizes = np.where(effective_sizes > 0, effective_sizes, np.nan)[:, None]
    return np.cumsum(np.maximum(increments * event_free, 0) / sizes, axis=-1)


def harmonic_sizes(effective_sizes: np.ndarray) -> np.ndarray:
    """The harmonic mean of the effective sizes up to each horizon. Shape: strategies × 1 × horizons."""
    inverse = 1 / np.where(effective_sizes > 0, effective_sizes, np.nan)
    return (np.arange(1, inverse.shape[-1] + 1) / np.cumsum(inverse, axis=-1))[:, None]


def effective_events(risk: np.ndarray, effective_sizes: np.ndarray) -> np.ndarray:
    """The number of events that would give each risk r the same precision without weights or censoring.

        r² (1 − r) / V

    V is `expected_variance`. Shape: strategies × events × horizons, with NaN where the risk is 0 or 1.
    """
    variance = expected_variance(risk, effective_sizes)
    return risk**2 * (1 - risk) / np.where((risk > ZERO_RISK) & (variance > 0), variance, np.nan)
