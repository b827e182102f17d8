"""Wald limits, and the deviations from which the standard errors of curves come."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from timezero.engine.estimate.curves import Curves, people_blocks, running_sum
from timezero.engine.kernels.people import add_covariances
from timezero.engine.kernels.running import in_order

Z = 1.959963984540054
"""The 97.5th percentile of the standard normal distribution."""
ZERO_RISK = 1e-9
"""A risk below this is a fit's way of saying that there was no event."""
_DOING = "Working out the standard errors"


class Interval(NamedTuple):
    """Estimates with their standard errors and limits. The arrays share a shape, and NaN means no value."""

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def symmetric(estimate: np.ndarray, se: np.ndarray, z: np.ndarray | float = Z) -> Interval:
    """Return the Wald limits, estimate ± z × se."""
    se = np.where(np.isnan(estimate), np.nan, se)
    return Interval(estimate, se, estimate - z * se, estimate + z * se)


def risk_interval(risk: np.ndarray, se: np.ndarray, z: np.ndarray | float = Z) -> Interval:
    """Return the limits of risk ± z × se on the log(−log(1 − risk)) scale. A risk of 0 or 1 has none."""
    inside = np.where((risk > ZERO_RISK) & (risk < 1 - ZERO_RISK), risk, np.nan)
    limits = log_log_limits(inside, z * se, largest_log=300)
    return Interval(risk, np.where(np.isnan(risk), np.nan, se), *limits)


def log_log_limits(
    risk: np.ndarray, margin: np.ndarray, largest_log: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Carry r ± margin to the log(−log(1 − r)) scale by the delta method, and back.

        lower = 1 − exp(−Λ / f),    upper = 1 − exp(−Λ f),    log f = margin / (Λ (1 − r))

    Λ is −log(1 − r). Holding log f to `largest_log` keeps f from overflowing.
    """
    hazard = -np.log1p(-risk)
    factor = np.exp(np.minimum(margin / (hazard * (1 - risk)), largest_log))
    return -np.expm1(-hazard / factor), -np.expm1(-hazard * factor)


@dataclass(eq=False)
class Uncertainty:
    """One population's curves, with their influence values or their bootstrap replicates.

    Risks have the shape strategies × events × horizons, with horizons from 1.
    """

    curves: Curves
    people: int
    replicates: np.ndarray | None
    """The bootstrap's risks, if there are any. Shape: replicates × strategies × events × horizons."""

    @property
    def is_known(self) -> bool:
        """Whether there are influence values or replicates to give standard errors."""
        return self.curves.influence is not None or self.replicates is not None

    def deviations(self, of: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Iterator[np.ndarray]:
        """Yield, in pieces, deviations d whose squares sum to the variance of each risk r.

            d_i = IF_i(r) for person i,    or    d_b = (r_b − mean r_b) / √(B − 1) for replicate b

        B counts the replicates that have a value. A piece is strategies × events × horizons × some people or
        all replicates. What is yielded is `of(piece)`, which any thread may work out.
        """
        if self.replicates is not None:
            present = ~np.isnan(self.replicates)
            values, number = np.where(present, self.replicates, 0), np.maximum(present.sum(axis=0), 2)
            deviations = (values - values.sum(axis=0) / number) * present / np.sqrt(number - 1)
            yield of(np.moveaxis(deviations, 0, -1))
        elif (influence := self.curves.influence) is not None:
            blocks = people_blocks(self.people, self.curves.risk.size)
            yield from in_order(lambda first, last: of(influence(slice(first, last))), blocks, _DOING)

    def covariances(self) -> np.ndarray:
        """Return the covariances between strategies of the risks, and of their `mean_so_far`.

            C(s, t) = Σ d_s d_t

        They are NaN without deviations d. Shape: 2 × strategies × strategies × events × horizons.
        """
        strategies, *others = self.curves.risk.shape
        if not self.is_known:
            return np.full((2, strategies, strategies, *others), np.nan)

        def products(deviations: np.ndarray) -> np.ndarray:
            sums = np.zeros((2, strategies, strategies, *others))
            add_covariances(
                deviations.reshape(strategies * others[0], others[1], -1),
                strategies,
                sums.reshape(2, strategies**2, -1),
            )
            return sums

        return reduce(np.add, self.deviations(products))

    def of_any_event(self) -> "Uncertainty":
        """Return the same for the sum of the events' risks, as a single event."""
        influence, add = self.curves.influence, partial(np.sum, axis=1, keepdims=True)
        curves = Curves(add(self.curves.risk), (lambda people: add(influence(people))) if influence else None)
        replicates = None if self.replicates is None else add(self.replicates, axis=2)
        return Uncertainty(curves, self.people, replicates)


def spans(horizons: int) -> np.ndarray:
    """The most time that an event can take away by each horizon H from 1, which is H − ½."""
    return np.arange(horizons) + 0.5


def mean_so_far(risk: np.ndarray) -> np.ndarray:
    """The area under a risk curve by the trapezoid rule, as a share of the largest that it could be.

        m(H) = [Σ_{h<H} r(h) + r(H) / 2] / (H − ½)

    The rule dates an event at the middle of its interval. As a share, the area is a proportion, and takes
    the same limits as a risk. The horizons, from 1, are the last axis but one.
    """
    area = running_sum(risk.copy())
    area -= risk / 2
    area /= spans(risk.shape[-2])[:, None]
    return area
