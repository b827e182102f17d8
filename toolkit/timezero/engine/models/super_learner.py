"""The super learner: the convex combination of learners with the least cross-validated log loss.

It is cross-fitted. A person's predictions come from the learners trained without that person's fold, so
a flexible learner cannot flatter the weights or the residuals by remembering its rows.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from timezero.base import progress
from timezero.base.notices import Notice, note
from timezero.engine.models.learners import Predict, train
from timezero.engine.models.logistic import Linear, Solver, logit

_FEWEST = 10
"""With fewer events or non-events than this, cross-validation cannot tell learners apart."""
_FLOOR = 1e-3
"""No prediction is below this share of the mean response; likewise towards 1."""


class Choice(NamedTuple):
    """What a protocol says of a stack."""

    learners: tuple[str, ...]
    folds: int
    seed: int


@dataclass(eq=False)
class Tally:
    """Over all the fits of one model."""

    stacked: int = 0
    plain: int = 0
    totals: Counter[str] = field(default_factory=Counter)

    @property
    def shares(self) -> dict[str, float]:
        """Each learner's mean weight in the stacks."""
        return {learner: total / self.stacked for learner, total in self.totals.items()}

    def notices(self, key: str) -> Iterator[Notice]:
        if self.plain:
            yield note(
                "learners_skipped", key, plain=self.plain, fits=self.plain + self.stacked, fewest=_FEWEST
            )


@dataclass(eq=False)
class _Blend:
    """One response's stack."""

    by_fold: dict[int, list[tuple[float, Predict]]]
    low: float
    high: float

    def chances(self, x: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """The stack's prediction for each row of `x` (columns × rows), by the learners trained without its
        fold.

        p = Σ_l α_l clip(p_l, low, high)
        """
        values = np.zeros(len(folds))
        for fold, learners in self.by_fold.items():
            if len(rows := np.flatnonzero(folds == fold)):
                for share, predict in learners:
                    progress.again()
                    values[rows] += share * np.clip(predict(x[:, rows]), self.low, self.high)
        return values


@dataclass(eq=False)
class Stacked:
    """The fits of several responses."""

    fold: np.ndarray
    fits: list[_Blend | Linear]

    def logits(self, x: np.ndarray, people: np.ndarray) -> np.ndarray:
        """Fits × rows. `people` is whose each row is."""
        return np.vstack(
            [
                fit.logits(x, people) if isinstance(fit, Linear) else logit(fit.chances(x, self.fold[people]))
                for fit in self.fits
            ]
        )


@dataclass(eq=False)
class Stack:
    choice: Choice
    fold: np.ndarray
    """By person, in order of id: so neither the order of the rows nor a bootstrap draw changes it."""

    @classmethod
    def of(cls, learners: tuple[str, ...], folds: int, seed: int, people: int) -> "Stack | None":
        if not learners:
            return None
        return cls(Choice(learners, folds, seed), np.random.default_rng(seed).permutation(people) % folds)

    def fit(self, rows: Solver, responses: np.ndarray, people: np.ndarray, tally: Tally) -> Stacked:
        """`responses` is fits × rows, and `people` whose each row is."""
        folds = self.fold[people]
        fits = [
            self._blend(rows, y, folds, tally) if self.suits(y, people, tally) else rows.fit(y[None])
            for y in responses
        ]
        return Stacked(self.fold, fits)

    def suits(self, y: np.ndarray, people: np.ndarray, tally: Tally) -> bool:
        """Whether there is enough to cross-validate. If not, the tally counts a logistic fit."""
        rarer = min(np.minimum(np.bincount(people, each), 1).sum() for each in (y, 1 - y))
        enough = bool(rarer >= _FEWEST and np.ptp(self.fold[people]))
        tally.plain += bool(not enough and rarer > 1e-6)
        return enough

    def _blend(self, rows: Solver, y: np.ndarray, folds: np.ndarray, tally: Tally) -> _Blend:
        (learners, number, seed), x, weights = self.choice, rows.x, rows.weights
        mean = float(y @ weights) / rows.total
        low, high = _FLOOR * mean, 1 - _FLOOR * (1 - mean)
        held_out, trained = np.empty((len(learners), len(y))), dict[int, list[Predict]]()
        for fold in range(number):
            out, trained[fold] = folds == fold, []
            sample = x[:, ~out], y[~out], weights[~out]
            for place, learner in enumerate(learners, fold * len(learners)):
                progress.report(f"Cross-validating {rows.key}", place / (number * len(learners)))
                with progress.quietly():
                    trained[fold].append(train(learner, *sample, seed, rows.key))
            if out.any():
                held_out[:, out] = [predict(x[:, out]) for predict in trained[fold]]
        shares = convex_weights(np.clip(held_out, low, high), y, weights).tolist()
        tally.stacked += 1
        tally.totals.update(dict(zip(learners, shares, strict=True)))
        kept = {fold: [p for p in zip(shares, each, strict=True) if p[0]] for fold, each in trained.items()}
        return _Blend(kept, low, high)


def convex_weights(chances: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shares α of the learners, not negative and summing to one, that minimise the log loss.

        −Σ_i w_i [y_i log p_i + (1 − y_i) log(1 − p_i)],    p_i = Σ_l α_l chances[l, i]

    `chances` is learners × rows, each predicted without its own fold; the result has one share per learner.
    """
    from scipy.optimize import minimize

    number = len(chances)
    if number == 1:
        return np.ones(1)
    weights = weights / min(y @ weights, (1 - y) @ weights)  # The loss is near 1, however rare the events.
    events, others = y * weights, (1 - y) * weights

    def loss(shares: np.ndarray) -> tuple[float, np.ndarray]:
        p = np.clip(shares @ chances, 1e-15, 1 - 1e-15)
        return -(events @ np.log(p) + others @ np.log1p(-p)), chances @ (others / (1 - p) - events / p)

    found = minimize(
        loss,
        np.full(number, 1 / number),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * number,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-12, "maxiter": 200},
    ).x
    found = np.where(found > 1e-6, found, 0)
    candidates = [*([found / found.sum()] if found.any() else []), *np.eye(number)]
    return min(candidates, key=lambda shares: loss(shares)[0])  # Never worse than the best learner alone.
