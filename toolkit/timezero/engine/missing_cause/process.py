"""Everyone's influence on a whole curve, without a people × times matrix.

At any time a person's influence has one of two forms, according to whether they have left follow-up, and
each is a short sum of (a number of the person) × (a function of time). People are in order of time, so
variances and multiplier draws at every time are running sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from timezero.base import progress
from timezero.base.parallel import Workers, spread
from timezero.engine.missing_cause.cox import accumulated

_DRAWS_IN_TASK = 100
_CHUNK_CELLS = 60_000
"""Multipliers at a time, so that the work stays in the processor's cache."""


class Product(NamedTuple):
    """A people × times matrix, held as the factors of `people.T @ times`."""

    people: np.ndarray
    """Shape: terms × people."""
    times: np.ndarray
    """Shape: terms × times."""


@dataclass(frozen=True, eq=False)
class Process:
    """Each person's influence on a curve at each time.

    IF_i(t) = fitted_i(t) + (left_i(t) if person i has left follow-up by t, else staying_i(t))
    """

    gone: np.ndarray
    """The number of people who have left by each time."""
    left: Product
    """The direct influence of the people who have left."""
    staying: Product
    """The direct influence of the people who are still followed."""
    fitted: Product
    """Everyone's influence through the coefficients."""

    def at(self, positions: np.ndarray | slice) -> "Process":
        """Return the process at some of its times."""
        parts = (Product(p.people, p.times[:, positions]) for p in (self.left, self.staying, self.fitted))
        return Process(self.gone[positions], *parts)

    def standard_errors(self) -> np.ndarray:
        """The standard error at each time.

            se(t)² = Σ_i IF_i(t)²

        The square is expanded into running sums over people. Shape: times.
        """
        influence, slopes = self.fitted
        variance = np.einsum("pt,pt->t", slopes, (influence @ influence.T) @ slopes)
        for (people, times), total in ((self.left, self._sum_left), (self.staying, self._sum_staying)):
            for values, factor in zip(people, times, strict=True):
                progress.again()
                variance += factor * np.einsum("pt,pt->t", times, total(values * people))
                variance += 2 * factor * np.einsum("pt,pt->t", slopes, total(values * influence))
        return np.sqrt(np.maximum(variance, 0))

    def draw(self, multipliers: np.ndarray) -> np.ndarray:
        """Draw paths of the curve's error, given multipliers ξ as draws × people.

            G(t) = Σ_i ξ_i IF_i(t)

        Shape: draws × times. Source: Bakoyannis, Zhang and Yiannoutsos, section 3.2.
        """
        paths = (multipliers @ self.fitted.people.T) @ self.fitted.times
        for (people, times), total in ((self.left, self._sum_left), (self.staying, self._sum_staying)):
            for values, factor in zip(people, times, strict=True):
                if factor.any():
                    paths += factor * total(multipliers * values)
        return paths

    def _sum_left(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis over the people who have left by each time."""
        return accumulated(values).take(self.gone, axis=-1)

    def _sum_staying(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis over the people who are still followed after each time."""
        return accumulated(values[:, ::-1]).take(values.shape[-1] - self.gone, axis=-1)


WeightedProcess = tuple[Process, np.ndarray]
"""A process, and one or more weight functions q(t) with the shape weights × times."""


def suprema(
    processes: Sequence[WeightedProcess], draws: int, seed: int, workers: Workers, doing: str
) -> np.ndarray:
    """Draw the largest weighted size of each process under standard normal multipliers ξ.

        max_t q(t) |Σ_i ξ_i IF_i(t)|

    All processes get the same multipliers, which do not depend on the number of workers.
    Shape: processes × weights × draws.
    """
    tasks = [(seed, first, min(_DRAWS_IN_TASK, draws - first)) for first in range(0, draws, _DRAWS_IN_TASK)]
    parts = (part for process, _ in processes for part in (process.left, process.staying, process.fitted))
    sent = sum({id(array): array.nbytes for part in parts for array in part}.values())
    return np.concatenate(spread(_suprema_of_task, processes, tasks, workers, doing, sent), axis=-1)


def _suprema_of_task(processes: Sequence[WeightedProcess], task: tuple[int, int, int]) -> np.ndarray:
    """Compute `suprema` for one task, which is the seed, the first draw and the number of draws."""
    seed, first, draws = task
    rng, people = np.random.default_rng([seed, first]), processes[0][0].left.people.shape[1]
    found = np.empty((len(processes), len(processes[0][1]), draws))
    step = max(_CHUNK_CELLS // people, 1)
    for start in range(0, draws, step):
        multipliers = rng.standard_normal((min(step, draws - start), people))
        for target, (process, weights) in zip(found, processes, strict=True):
            progress.again()
            sizes = np.abs(process.draw(multipliers))
            target[:, start : start + step] = (sizes * weights[:, None]).max(axis=-1)
    return found
