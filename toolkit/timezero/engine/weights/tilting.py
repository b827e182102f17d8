"""The factor h that makes the risks describe those who took one treatment, or the overlap population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from timezero.base.errors import InputError
from timezero.engine.cohort.time_zeros import TimeZeros
from timezero.engine.weights.factors import Slopes, WeightFactor
from timezero.engine.weights.fitting import ModelFit, StratumFit
from timezero.engine.weights.strata import split_by
from timezero.protocol.formulas import Variable

_LEAST = 1e-30
"""What stands for an h of 0 in a product that other weights are divided by."""


@dataclass(eq=False)
class Tilt:
    zeros: TimeZeros
    values: np.ndarray
    """h at each time zero."""
    slopes: list[tuple[StratumFit, np.ndarray, np.ndarray]]
    """For each fitted stratum: its time zeros, and ∂ log h / ∂γ as coefficients × those time zeros."""

    @cached_property
    def factor(self) -> WeightFactor:
        """h as a factor of the weights, on the rows of the time zeros."""
        row, values = self.zeros.row, np.ones(self.zeros.cohort.rows)
        values[row] = np.maximum(self.values, _LEAST)
        slopes = [(Slopes.of(fit, row[places], each), 1.0) for fit, places, each in self.slopes]
        return WeightFactor("population", values, slopes)

    def derivative(self, values: np.ndarray, chosen: np.ndarray) -> list[tuple[StratumFit, np.ndarray]]:
        """Σ values × ∂ log h / ∂γ over the `chosen` time zeros, as quantities × each stratum's coefficients.

        `values` is quantities × `chosen`.
        """
        parts = []
        for fit, places, slopes in self.slopes:
            at = np.minimum(np.searchsorted(places, chosen), len(places) - 1)
            inside = places[at] == chosen
            parts.append((fit, values[:, inside] @ slopes[:, at[inside]].T))
        return parts


def tilt(assignment: ModelFit, levels: tuple[int, ...]) -> Tilt:
    """Return h from the probabilities p of `levels` of treatment at time zero.

        h = 1 / Σ_l 1 / p_l,    ∂ log h / ∂ logit_j = [j among the levels] h / p_j − p_j

    One level gives h = p: those who took it. h is 0 in a stratum in which nobody takes one of the levels.
    """
    model, zeros, cohort = assignment.model, assignment.model.zeros, assignment.model.zeros.cohort
    fits = {fit.stratum.levels: fit for fit in assignment.strata}
    by = cohort.frame(map(Variable, model.by), zeros.row, "weights.assignment.by", zeros.supplied)
    values, slopes = np.zeros(len(zeros)), []
    for stratum, places in split_by(by, len(zeros), "weights.assignment.by"):
        fit = fits.get(stratum)
        if fit is None or (wanted := np.isin(fit.categories, levels)).sum() < len(levels):
            continue
        x = model.matrix(zeros.row[places])
        p = fit.predict(x, zeros.person[places])
        values[places] = h = 1 / (1 / p[wanted]).sum(axis=0)
        if fit.optimum is not None:
            by_logit = wanted[1:, None] * h / p[1:] - p[1:]
            slopes.append((fit, places, (by_logit[:, None] * x).reshape(-1, len(places))))
    if not values.any():
        raise InputError(
            "estimate.population: it is empty, because nobody at time zero has a chance of every treatment "
            'that defines it. Use fewer `by` columns in weights.assignment, or population = "all".',
            "estimate.population",
        )
    return Tilt(zeros, values, slopes)
