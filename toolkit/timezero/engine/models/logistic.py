"""Many fractional logistic regressions on one design matrix, solved together.

Matrices are columns × rows, and responses fits × rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from timezero.base.errors import InputError
from timezero.engine.models.multinomial import dense_objective
from timezero.engine.models.newton import Evaluation, newton

BOUND = 30.0
"""The largest logit of a prediction: beyond it a probability is 0 or 1 for every purpose."""


def expit(logits: np.ndarray) -> np.ndarray:
    """1 / (1 + exp(−logits)), with the logits held within ±`BOUND`."""
    odds = np.exp(np.clip(logits, -BOUND, BOUND))
    return np.divide(odds, 1 + odds, out=odds)


def logit(chances: np.ndarray) -> np.ndarray:
    """log(p / (1 − p)), held within ±`BOUND`."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(chances) - np.log1p(-np.minimum(chances, 1)), -BOUND, BOUND)


@dataclass(eq=False)
class Linear:
    """A batch of fitted logistic regressions."""

    coefficients: np.ndarray
    """Fits × columns."""
    constants: np.ndarray
    """The logit of a response that is always 0 or always 1, whose coefficients are zeros."""
    separated: np.ndarray
    """For each fit, whether it predicts some rows perfectly, so that its maximum is at infinity."""

    def logits(self, x: np.ndarray, people: np.ndarray) -> np.ndarray:
        """Xβ as fits × rows. `people` is whose each row is, which matters only to cross-fitted learners."""
        values = self.coefficients @ x
        values += self.constants[:, None]
        return np.clip(values, -BOUND, BOUND, out=values)


class Solver:
    """Fits regressions on the rows `x`. They share a basis B of the columns, with B (X'WX / Σw) B' = 1.

    Directions that the rows do not span are left out of the basis, so aliased columns need no more care.
    """

    def __init__(self, x: np.ndarray, weights: np.ndarray, key: str) -> None:
        self.x, self.weights, self.key = x, weights, key
        self.total = float(weights.sum())
        gram = (x * weights) @ x.T / self.total
        if not np.isfinite(gram).all():
            raise InputError(f"{key}: the numbers overflow. Rescale its covariates.", key)
        spread = np.sqrt(np.diag(gram))
        scale = 1 / np.where(spread > 0, spread, 1)
        sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
        seen, axes = sizes > 1e-12 * sizes[-1], (axes * scale[:, None]).T
        self._basis, self._blind = axes[seen] / np.sqrt(sizes[seen, None]), axes[~seen]

    def cannot_predict(self, x: np.ndarray) -> np.ndarray:
        """Which rows of `x` lie where the fitted rows say nothing, as at a level that none of them has."""
        return (np.abs(self._blind @ x) > 1e-3).any(axis=0)

    @cached_property
    def _orthonormal(self) -> np.ndarray:
        return self._basis @ self.x

    def fit(self, y: np.ndarray) -> Linear:
        """Solve Σ_i w_i (y_i − expit(x_i'β)) x_i = 0 for each row of `y`, from the fit of a constant."""
        means = y @ self.weights / self.total
        varies = _varies(means)
        found, separated = np.zeros((len(y), len(self._basis))), np.zeros(len(y), bool)
        if varies.any() and len(self._basis):
            observed = y @ (self._orthonormal * self.weights).T
            found[varies], separated[varies] = self._maximise(observed[varies], means[varies])
        return Linear(found @ self._basis, np.where(varies, 0, logit(means)), separated)

    def _maximise(self, observed: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients in the basis, and which fits are separated. `observed` is Σ w y z for each fit.

        If the columns z span the constant, as c'z = 1, a fit starts with p equal to its mean in every row.
        There U = Σ w y z − n p c and I = n p (1 − p) times the identity, with n = Σ w: no pass is needed.
        """
        z, at_start = self._orthonormal, None
        constant = z @ self.weights / self.total
        start = np.outer(logit(means), constant)
        if np.abs(constant @ z - 1).max() < 1e-12:
            at_start = (
                np.vecdot(start, observed) + self.total * np.log1p(-means),
                observed - self.total * np.outer(means, constant),
                np.multiply.outer(self.total * means * (1 - means), np.eye(len(z))),
            )
        objective = dense_objective(observed[:, None], z, self.weights)
        # No standard error rests on these fits' information, so they may stop a little sooner.
        coefficients, drift, _ = newton(objective, start, self.key, at_start=at_start, tolerance=1e-7)
        return coefficients, np.count_nonzero(drift, axis=1) > 0


def _varies(means: np.ndarray) -> np.ndarray:
    """Whether responses with these means are neither all 0 nor all 1."""
    return (means > 1e-11) & (means < 1 - 1e-11)


def fluctuation(logits: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """TMLE's targeting step: for each fit, the ε that solves Σ_i w_i (y_i − expit(logits_i + ε)) = 0.

    It is the intercept of a weighted logistic regression with `logits` (fits × rows) as its offset. Where
    the responses are all 0 or all 1, it is large enough to take every prediction there.

    The score U falls as ε rises, so −|U| has the likelihood's peak, and judges a step without any logarithm.
    """
    weights = weights / weights.mean()
    observed = y @ weights
    means = observed / len(weights)
    shift, varies = np.where(means < 0.5, -2 * BOUND, 2 * BOUND), _varies(means)
    if varies.any():
        odds, observed = np.exp(logits[varies]), observed[varies]

        def objective(shifts: np.ndarray, fits: np.ndarray) -> Evaluation:
            p = (odds if len(fits) == len(odds) else odds[fits]) * np.exp(shifts)
            denominator = 1 + p
            p /= denominator
            score = observed[fits] - p @ weights
            p /= denominator
            return -np.abs(score), score[:, None], (p @ weights)[:, None, None]

        shift[varies] = newton(objective, np.zeros((len(odds), 1)), "estimate.outcome_model")[0][:, 0]
    return shift
