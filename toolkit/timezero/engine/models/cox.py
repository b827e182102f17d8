"""Cox's partial likelihood for weighted rows and fractional events, with Breslow's or Efron's ties.

Covariates are columns × rows. Time is a grid of whole numbers from 0, on which `RiskSets` places the rows.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from timezero.engine.models.newton import Evaluation, Optimum, maximise

_TINY = 1e-140
"""The least sum over a risk set. Its square is still a number."""


class RiskSets(NamedTuple):
    """When each row is at risk. The three sums work along the last axis."""

    exit: np.ndarray
    """The last time at which each row is at risk, which is the time of its event if it has one."""
    sum_at_exit: Callable[[np.ndarray], np.ndarray]
    """From rows to times: the sum over the rows that leave then."""
    sum_at_risk: Callable[[np.ndarray], np.ndarray]
    """From rows to times: the sum over the rows at risk then."""
    sum_while_at_risk: Callable[[np.ndarray], np.ndarray]
    """From times to rows: the sum over the times at which the row is at risk."""


def interval_risk_sets(interval: np.ndarray) -> RiskSets:
    """The risk sets of person-period rows, each of which is at risk in its own `interval` alone."""
    size = int(interval.max()) + 1

    def by_interval(values: np.ndarray) -> np.ndarray:
        return _sum_by(interval, values, size)

    return RiskSets(interval, by_interval, by_interval, lambda values: values.take(interval, axis=-1))


def _sum_by(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    sums = [np.bincount(places, row, size) for row in np.atleast_2d(values)]
    return np.reshape(sums, (*values.shape[:-1], size))


class RiskSums(NamedTuple):
    """The sums over the risk sets at some coefficients β, for each term t of the likelihood."""

    shift: float
    """The largest x'β. It is taken off every linear predictor, so that none overflows."""
    relative: np.ndarray
    """Each row's relative hazard, r_i = exp(x_i'β − shift)."""
    at_risk: np.ndarray
    """S_t = Σ_i c_it w_i r_i."""
    means: np.ndarray
    """Columns × terms: m_t = Σ_i c_it w_i r_i x_i / S_t."""
    jumps: np.ndarray
    """The jumps of the baseline cumulative hazard, e_t / S_t."""


class PartialLikelihood:
    """The log partial likelihood of rows with covariates x, events d and weights w.

        l(β) = Σ_i w_i d_i x_i'β − Σ_t e_t log Σ_i c_it w_i exp(x_i'β)

    With Breslow's ties there is a term t for each time: e_t is Σ w d at that time, c_it is 1 for the rows at
    risk, and d may be a fraction. With Efron's, d is 0 or 1 and the n events of one time give n terms: e_t is
    their mean weight, and in the j-th term (from 0) the rows with those events have c_it = 1 − j / n.
    """

    def __init__(
        self,
        x: np.ndarray,
        events: np.ndarray,
        sets: RiskSets,
        ties: Literal["breslow", "efron"],
        weights: np.ndarray | None = None,
    ) -> None:
        self.x, self.events, self.sets, self.weights, self.efron = x, events, sets, weights, ties == "efron"
        self.observed = x @ self._weighted(events)
        self.term_events = sets.sum_at_exit(self._weighted(events))
        if self.efron:
            self._time = time = np.sort(sets.exit[events > 0])
            self._times, self._tied = len(self.term_events), np.bincount(time)[time]
            self._removed = (np.arange(len(time)) - np.searchsorted(time, time)) / self._tied
            self.term_events = self.term_events[time] / self._tied

    def _weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self.weights is None else values * self.weights

    def _over_rows(self, values: np.ndarray) -> np.ndarray:
        """Σ_i c_it v_i: from rows to terms, along the last axis."""
        sums = self.sets.sum_at_risk(values)
        if not self.efron:
            return sums
        tied = self.sets.sum_at_exit(values * self.events)
        return sums[..., self._time] - self._removed * tied[..., self._time]

    def _over_terms(self, values: np.ndarray) -> np.ndarray:
        """Σ_t c_it v_t: from terms to rows, along the last axis."""
        if not self.efron:
            return self.sets.sum_while_at_risk(values)
        whole, removed = (_sum_by(self._time, v, self._times) for v in (values, values * self._removed))
        return self.sets.sum_while_at_risk(whole) - self.events * removed[..., self.sets.exit]

    def sums(self, coefficients: np.ndarray) -> RiskSums:
        predictor = coefficients @ self.x
        shift = float(predictor.max())
        relative = np.exp(predictor - shift)
        weighted = self._weighted(relative)
        at_risk = np.maximum(self._over_rows(weighted), _TINY)
        means = self._over_rows(self.x * weighted) / at_risk
        return RiskSums(shift, relative, at_risk, means, self.term_events / at_risk)

    def information(self, sums: RiskSums) -> np.ndarray:
        """Columns × columns: I = Σ_i w_i r_i (Σ_t c_it e_t / S_t) x_i x_i' − Σ_t e_t m_t m_t'."""
        expected = self._weighted(sums.relative) * self._over_terms(sums.jumps)
        return (self.x * expected) @ self.x.T - (sums.means * self.term_events) @ sums.means.T

    def objective(self, coefficients: np.ndarray, fits: np.ndarray) -> Evaluation:
        """l(β), its score U = Σ_i w_i d_i x_i − Σ_t e_t m_t, and its information, for a batch of one fit."""
        sums = self.sums(coefficients[0])
        value = coefficients @ self.observed - self.term_events @ (np.log(sums.at_risk) + sums.shift)
        return value, (self.observed - sums.means @ self.term_events)[None], self.information(sums)[None]

    def fit(self, key: str) -> Optimum:
        """Maximise the likelihood from β = 0. `key` names the model in refusals."""
        unit = 1.0 if self.weights is None else float(self.weights.mean())
        return maximise(self.objective, np.zeros((1, len(self.x))), key, unit)

    def event_residuals(self, sums: RiskSums) -> np.ndarray:
        """Columns × rows: x_i less the mean of m_t over the terms at its exit.

        For a row with an event this is its Schoenfeld residual. Under Breslow's ties it is ∂U / ∂(w_i d_i).
        """
        means = _sum_by(self._time, sums.means / self._tied, self._times) if self.efron else sums.means
        return self.x - means.take(self.sets.exit, axis=1)

    def exposure(self, sums: RiskSums) -> tuple[np.ndarray, np.ndarray]:
        """Each row's baseline hazard while at risk, Σ_t c_it e_t / S_t, and the same with m_t in it."""
        return self._over_terms(sums.jumps), self._over_terms(sums.means * sums.jumps)

    def score_residuals(self, sums: RiskSums) -> np.ndarray:
        """Columns × rows: the derivative of the score in each row's weight.

            ∂U / ∂w_i = d_i × (its event residual) − r_i Σ_t c_it (x_i − m_t) e_t / S_t

        Weighted, summed by person and multiplied by I⁻¹, they give each person's influence on β.
        """
        hazard, of_means = self.exposure(sums)
        return self.events * self.event_residuals(sums) - sums.relative * (self.x * hazard - of_means)
