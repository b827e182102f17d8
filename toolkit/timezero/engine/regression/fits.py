"""The regressions of one interval, and what is worth telling about them afterwards."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from timezero.base.notices import Notice, caution
from timezero.engine.models.logistic import Linear
from timezero.engine.models.super_learner import Stack, Stacked, Tally
from timezero.engine.regression.joint import CERTAIN, JointSolver
from timezero.engine.regression.steps import KEY, StepRows

Fit = Linear | Stacked
_STRAY = 2
"""So many more rows may be given the event for certain before the answer counts as harmed."""


@dataclass(eq=False)
class _Separated(Linear):
    """Fits of which some predict rows perfectly, and which report when that reaches the answer.

    A level with no events in an interval is ordinary: its hazard of 0 is the level's own rate, and the mean
    over people is still right. Harm comes when a fit that has learned its few events by heart is asked about
    another treatment, and gives the event for certain to more people than twice those who had it.
    """

    allowed: np.ndarray
    """For each separated fit, the most rows to which it may give the event for certain."""
    harmed: Callable[[], None]

    def logits(self, x: np.ndarray, people: np.ndarray) -> np.ndarray:
        values = super().logits(x, people)
        if (np.count_nonzero(values[self.separated] > CERTAIN, axis=1) > self.allowed).any():
            self.harmed()
        return values


@dataclass(eq=False)
class Record:
    """Intervals of follow-up in which something happened to a fit."""

    separated: set[int] = field(default_factory=set)
    unseen: set[int] = field(default_factory=set)
    tally: Tally = field(default_factory=Tally)

    def notices(self) -> Iterator[Notice]:
        if self.separated:
            yield caution("separation.intervals", KEY, intervals=tuple(sorted(self.separated)))
        if self.unseen:
            yield caution("unseen_covariates", KEY, intervals=tuple(sorted(self.unseen)))
        yield from self.tally.notices(KEY)


class Responses(NamedTuple):
    """Some regressions that are to be fitted."""

    y: np.ndarray
    """Fits × the step's rows."""
    earlier: Sequence[Fit] = ()
    """The same regressions in the interval after, in one or more batches, if there were any."""


class Regression:
    """Fits responses given for all of a step's rows, on those of them that are `used`."""

    def __init__(
        self, step: StepRows, used: np.ndarray, counts: np.ndarray, stack: Stack | None, record: Record
    ) -> None:
        self.step, self.stack, self.record, self.counts = step, stack, record, counts
        self.places = np.flatnonzero(used & (counts > 0))

    @cached_property
    def solver(self) -> JointSolver:
        return JointSolver(self.step.matrix().take(self.places, axis=1), self.counts[self.places], KEY)

    @cached_property
    def unseen(self) -> np.ndarray:
        """The rows that it cannot predict even under the treatment that they had."""
        return self.solver.cannot_predict(self.step.matrix()) & (self.counts > 0)

    def fit(self, asked: Sequence[Responses]) -> list[Fit]:
        """Fit logit E[y | x] = x'β, or the stack, to every response. They share x, and are solved at once."""
        if not asked:
            return []
        if self.stack is not None:
            people, tally = self.step.person[self.places], self.record.tally
            return [self.stack.fit(self.solver, y.take(self.places, axis=1), people, tally) for y, _ in asked]
        summing = np.zeros((len(self.counts), self.solver.summing.shape[1]))
        summing[self.places] = self.solver.summing
        starts = [
            fit
            for y, earlier in asked
            for fit in earlier
            or [Linear(np.zeros((len(y), len(self.solver.x))), *np.zeros((2, len(y)), bool))]
            if isinstance(fit, Linear)
        ]
        joint = self.solver.fit_sums(np.vstack([y @ summing for y, _ in asked]), starts)
        edges = pairwise(accumulate((len(y) for y, _ in asked), initial=0))
        return [self._part(joint, slice(*own), y) for own, (y, _) in zip(edges, asked, strict=True)]

    def _part(self, joint: Linear, own: slice, y: np.ndarray) -> Linear:
        """The fits of the responses `y`, out of a larger batch."""
        parts = joint.coefficients[own], joint.constants[own], joint.separated[own]
        if not joint.separated[own].any():
            return Linear(*parts)
        events = y[joint.separated[own]].take(self.places, axis=1).sum(axis=1)
        return _Separated(*parts, 2 * events + _STRAY, partial(self.record.separated.add, self.step.k))
