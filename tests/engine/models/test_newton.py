"""Fits of one batch keep to themselves, however differently they converge."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from timezero import InputError
from timezero.engine.models.logistic import Solver, expit
from timezero.engine.models.multinomial import dense_objective, fit_multinomial
from timezero.engine.models.newton import newton

rng = np.random.default_rng(3)
X, WEIGHTS = np.vstack([np.ones(300), rng.normal(size=(2, 300))]), rng.exponential(size=300)


@pytest.mark.parametrize("causes", [1, 2])
def test_a_batch_with_offsets_gives_what_each_fit_gives_alone(causes):
    rng = np.random.default_rng(causes)
    y = rng.dirichlet(np.ones(causes + 1), (5, 300)).swapaxes(1, 2)[:, 1:]
    offset = rng.normal(size=y.shape) + np.array([0, 8, -8, 1, 20])[:, None, None]  # Some steps overshoot.
    objective = dense_objective(y * WEIGHTS @ X.T, X, WEIGHTS, offset)
    coefficients, drift, _ = newton(objective, np.zeros((5, causes * 3)), "m")
    alone = [fit_multinomial(X, y[i], "m", WEIGHTS, offset[i]).coefficients.ravel() for i in range(5)]
    assert_allclose(coefficients, alone, atol=1e-7)
    assert not drift.any()


@pytest.mark.parametrize("x", [X, X[1:]], ids=["intercept", "none"])
def test_the_solver_matches_statsmodels_with_and_without_an_intercept(x):
    y = expit(X[1] + X[2] ** 2 - 2)
    reference = sm.GLM(y, x.T, sm.families.Binomial(), var_weights=WEIGHTS).fit(tol=1e-12)
    assert_allclose(Solver(x, WEIGHTS, "m").fit(y[None]).coefficients[0], reference.params, atol=1e-8)


def test_a_likelihood_without_a_bound_is_refused():
    def rising(coefficients, fits):
        return coefficients[:, 0], np.ones((1, 1)), np.ones((1, 1, 1))

    with pytest.raises(InputError, match="m: the fit does not converge"):
        newton(rising, np.zeros((1, 1)), "m")
