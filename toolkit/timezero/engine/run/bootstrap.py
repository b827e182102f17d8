"""Refitting a plan on people drawn with replacement."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import numpy as np
import polars as pl

from timezero.base import progress
from timezero.base.errors import InputError
from timezero.base.memory import TooLarge, require
from timezero.base.parallel import Workers, spread
from timezero.base.threads import one_thread
from timezero.engine.cohort.names import names_read
from timezero.engine.intervals.replicates import Replicates
from timezero.engine.kernels.running import blocks, each_block
from timezero.engine.run.cache import Cache, uncached
from timezero.engine.run.fit import fit_estimates, fit_weights
from timezero.engine.run.needs import abreast, replicate_bytes, worker_bytes
from timezero.engine.run.plan import Plan
from timezero.engine.run.planning import GivenData, make_plan
from timezero.engine.weights.draws import Draw
from timezero.protocol import Protocol

_DOING = "Bootstrap"
_BATCHES = 40
"""For other processes, each of which is sent the data with every batch."""
_LAST: dict[str, "_Job"] = {}
"""In a worker, the job of the last batch, so that its plan is made once."""

Replicate = tuple[np.ndarray, np.ndarray | None] | str
"""The risks and any coefficients, or why there are none."""


@dataclass(eq=False)
class _Job:
    data: pl.DataFrame
    protocol: Protocol
    plan: Plan | None
    token: str = field(default_factory=lambda: uuid4().hex)
    memory: dict[object, np.ndarray] = field(default_factory=dict)
    is_warm: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "plan": None, "memory": {}, "is_warm": False}


def bootstrap(plan: Plan, workers: Workers) -> Replicates:
    """Refit the whole plan with each person counted as often as they are drawn with replacement.

    Each replicate has its own seed and the same starting values, so `workers` changes no number. Without
    workers, small replicates run abreast on threads, and a large one uses all cores by itself. The shapes are
    those of `Replicates`.
    """
    protocol, cohort = plan.protocol, plan.zeros.cohort
    data = cohort.source.select(pl.selectors.by_name(names_read(protocol), require_all=False))
    total = protocol.estimate.replicates
    job = _Job(data, protocol, plan)
    with progress.bar():
        if workers in (None, 1) and abreast(plan) > 1:
            progress.report(_DOING, 0.0)
            parts = [_replicates(job, np.arange(1))]  # It fills the memory that the others share.
            parts += each_block(
                lambda *span: _replicates(job, 1 + np.arange(*span)), blocks(total - 1, 1), _DOING
            )
            progress.report(_DOING, 1.0)
        else:
            batches = np.array_split(
                np.arange(total), total if workers in (None, 1) else min(total, _BATCHES)
            )
            parts = spread(_replicates, job, batches, workers, _DOING, worker_bytes(plan, data.width))
    found = [each for part in parts for each in part if not isinstance(each, str)]
    failures = Counter(each for part in parts for each in part if isinstance(each, str))
    if len(found) < max(2, total / 2):
        raise InputError(
            f"{failures.total():,} of {total:,} bootstrap replicates failed, most often because of this. "
            f"{failures.most_common(1)[0][0]}",
            "estimate.intervals",
        )
    coefficients = None if found[0][1] is None else np.stack([np.asarray(each) for _, each in found])
    return Replicates(np.stack([risks for risks, _ in found]), coefficients, failures)


def _replicates(job: _Job, numbers: np.ndarray) -> list[Replicate]:
    with one_thread(), progress.quietly():
        if job.plan is None:
            if (known := _LAST.get(job.token)) is None:
                _LAST.clear()
                plan = make_plan(GivenData(job.data), job.protocol, Cache())
                require(replicate_bytes(plan, Cache()), "A replicate", "Give the worker more memory.")
                known = _LAST[job.token] = _Job(job.data, job.protocol, plan, job.token)
            job = known
        assert job.plan is not None
        people = job.plan.zeros.cohort.people
        if not job.is_warm:
            _refit(job.plan, Draw(np.ones(people), job.memory))
            job.is_warm = True
        seed = job.protocol.estimate.seed
        return [_refit(job.plan, Draw(draw_counts(people, seed, n), job.memory)) for n in numbers.tolist()]


def draw_counts(people: int, seed: int, number: int) -> np.ndarray:
    """How often each person, in order of id, is drawn for one replicate: Multinomial(people, 1 / people)."""
    drawn = np.random.default_rng([seed, number]).integers(people, size=people)
    return np.bincount(drawn, minlength=people).astype(float)


def _refit(plan: Plan, draw: Draw) -> Replicate:
    try:
        estimates = fit_estimates(plan, fit_weights(plan, uncached, draw), "none", uncached, draw)
    except TooLarge:
        raise
    except (InputError, np.linalg.LinAlgError) as error:
        return str(error)
    coefficients = estimates.coefficients.values if estimates.coefficients else None
    return np.stack([curves.risk for curves in estimates.curves]), coefficients
