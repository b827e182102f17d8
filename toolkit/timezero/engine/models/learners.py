"""The learners of a stack, behind one interface: rows and weights in, a function for probabilities out."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from timezero.base import progress
from timezero.base.errors import InputError
from timezero.engine.models.logistic import Solver, expit
from timezero.protocol.learners import PYTHON, PythonLearner

Predict = Callable[[np.ndarray], np.ndarray]
"""Takes covariates, as columns × rows, to a probability for each row."""
_TREES = 60


def train(learner: str, x: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int, key: str) -> Predict:
    """Fit one learner of E[y | x] by weighted loss. "mean" gives Σ w y / Σ w, as does a constant x or y.

    `x` is columns × rows, and `y` may hold fractions. `key` names the model in refusals.
    """
    mean = float(y @ weights / weights.sum())
    varying = np.ptp(x, axis=1) > 0
    if learner == "mean" or np.ptp(y) == 0 or not varying.any():
        return lambda new: np.full(new.shape[1], mean)
    if learner == "logistic":
        fit = Solver(x, weights, key).fit(y[None])
        return lambda new: expit(fit.logits(new, np.empty(0))[0])
    estimator = _seeded(_estimator(learner, key), seed)
    with _guarded(learner, key):
        # A forest that grows in steps has the same trees, and can be cancelled between the steps.
        for trees in range(10, _TREES, 10) if learner == "forest" else ():
            _fitted(estimator.set_params(n_estimators=trees), x[varying].T, y, weights)
            estimator.set_params(n_estimators=_TREES)
            progress.again()
        predict = _fitted(estimator, x[varying].T, y, weights)

    def probabilities(new: np.ndarray) -> np.ndarray:
        with _guarded(learner, key):
            values = np.asarray(predict(new[varying].T), float).reshape(new.shape[1])
            if not np.isfinite(values).all():
                raise ValueError("it predicts values that are not finite")
        return np.clip(values, 0, 1)

    return probabilities


def _estimator(learner: str, key: str) -> Any:
    if learner.startswith(PYTHON) and not isinstance(learner, PythonLearner):
        raise InputError(
            f"{key}: `{learner.removeprefix(PYTHON)}` was given in Python, and a file keeps only its "
            "description. Put the estimator in `learners` again with protocol.change, or name a learner.",
            _learners_key(key),
        )
    try:
        from sklearn.base import clone
        from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestRegressor
        from sklearn.linear_model import LogisticRegression
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler
    except ImportError:
        raise InputError(
            f"The learner '{learner}' needs scikit-learn: pip install scikit-learn.",
            _learners_key(key),
        ) from None
    if isinstance(learner, PythonLearner):
        return clone(learner.estimator)
    ridge = LogisticRegression(solver="newton-cholesky")
    return {
        "ridge": make_pipeline(StandardScaler(), ridge),
        "interactions": make_pipeline(StandardScaler(), PolynomialFeatures(2, include_bias=False), ridge),
        "splines": make_pipeline(SplineTransformer(n_knots=5, knots="uniform"), ridge),
        "forest": RandomForestRegressor(_TREES, min_samples_leaf=25, max_features=0.5, warm_start=True),
        "boosting": HistGradientBoostingClassifier(
            max_iter=60, max_depth=3, min_samples_leaf=40, l2_regularization=1.0, early_stopping=False
        ),
    }[learner]


def _learners_key(key: str) -> str:
    return f"{key.rpartition('.')[0]}.learners"


def _seeded(estimator: Any, seed: int) -> Any:
    settings = estimator.get_params().items()
    unset = [name for name, value in settings if name.split("__")[-1] == "random_state" and value is None]
    return estimator.set_params(**dict.fromkeys(unset, seed))


def _fitted(estimator: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Predict:
    """Fit a scikit-learn estimator to `x`, which is rows × columns here.

    A classifier sees a fraction y of weight w as two rows: an event of weight wy and a non-event of w − wy.
    """
    from sklearn.base import is_classifier

    classifies = is_classifier(estimator)
    if classifies:
        shares = np.column_stack([1 - y, y]) * weights[:, None]
        rows, y = np.nonzero(shares)
        x, weights = x[rows], shares[rows, y]
    if (weights == 1).all():
        estimator.fit(x, y)
    elif name := _weight_argument(estimator):
        estimator.fit(x, y, **{name: weights})
    elif (weights == np.round(weights)).all():
        rows = np.repeat(np.arange(len(y)), weights.astype(int))
        estimator.fit(x[rows], y[rows])
    else:
        raise ValueError("a classifier needs `sample_weight` to fit fractions, where a regressor does not")
    return (lambda new: estimator.predict_proba(new)[:, 1]) if classifies else estimator.predict


def _weight_argument(estimator: Any) -> str | None:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        inner = _weight_argument(last)
        return inner and f"{name}__{inner}"
    if hasattr(estimator, "cv") and hasattr(estimator, "estimator"):  # A search passes the weights on.
        return _weight_argument(estimator.estimator)
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


@cache
def _threads() -> ThreadpoolController:
    """Made once scikit-learn has loaded its OpenMP library."""
    return ThreadpoolController()


@contextmanager
def _guarded(learner: str, key: str) -> Iterator[None]:
    """Run a learner on one thread, and turn its failure into a refusal. One that stops early may pass."""
    from sklearn.exceptions import ConvergenceWarning

    try:
        with _threads().limit(limits=1, user_api="openmp"), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            yield
    except (ValueError, TypeError, AttributeError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"{key}: the learner `{learner.removeprefix(PYTHON)}` failed: {str(error).strip().rstrip('.')}. "
            "Change it, or remove it from `learners`.",
            _learners_key(key),
        ) from error
