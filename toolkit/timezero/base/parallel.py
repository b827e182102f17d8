"""Running many independent tasks on one shared input: here, on several cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from math import inf
from typing import Any, TypeVar
from uuid import uuid4

from timezero.base import memory, progress, threads
from timezero.base.errors import InputError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

Workers = Any
"""A number of processes (-1 for one per core), or a `distributed.Client`."""
_ATTEMPTS = 3


def spread(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], workers: Workers, doing: str, each: float = 0
) -> list[R]:
    """`[work(shared, task) for task in tasks]`, reporting progress. `work` is a module's own function.

    `each` is the bytes that a process on this machine would need for its tasks, if that is known.
    """
    results: dict[int, R] = {}
    progress.report(doing, 0.0)
    with closing(as_finished(work, shared, tasks, workers, each)) as finished:  # type: ignore[type-var]
        for index, result in finished:
            results[index] = result
            progress.report(doing, len(results) / len(tasks))
    return [results[index] for index in range(len(tasks))]


def as_finished(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], workers: Workers, each: float = 0
) -> Iterator[tuple[int, R]]:
    """Each task's position and result, as they finish."""
    if workers is None or workers == 1:
        return ((index, work(shared, task)) for index, task in enumerate(tasks))
    if hasattr(workers, "scatter"):
        return _on_dask(work, shared, tasks, workers)
    if not isinstance(workers, int) or workers == 0:
        raise InputError(
            f"workers is {workers!r}. Give a number of processes, -1 for all cores, or a Dask client."
        )
    return _on_joblib(work, shared, tasks, workers, each)


def _numbered(
    work: Callable[[S, T], R], shared: S, index: int, task: T, parent: int, share: float
) -> tuple[int, R]:
    if os.getpid() == parent:
        return index, work(shared, task)
    with memory.held_to(share), threads.alone():
        return index, work(shared, task)


def _on_joblib(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], workers: int, each: float
) -> Iterator[tuple[int, R]]:
    from joblib import Parallel, delayed, effective_n_jobs

    processes = max(min(effective_n_jobs(workers), len(tasks)), 1)
    share = memory.share_among(processes, each) if processes > 1 else inf
    calls = (delayed(_numbered)(work, shared, i, task, os.getpid(), share) for i, task in enumerate(tasks))
    yield from Parallel(processes, return_as="generator_unordered")(calls)


def _on_dask(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], client: Any
) -> Iterator[tuple[int, R]]:
    """Each worker is sent `shared` once. If every copy dies with its worker, it is sent again."""
    from distributed import KilledWorker, as_completed

    waiting, batch = dict(enumerate(tasks)), uuid4().hex
    for attempt in range(_ATTEMPTS):
        futures = {}
        try:
            [sent] = client.scatter([shared], broadcast=True, hash=False)
            for index, task in waiting.items():
                key = f"timezero-{batch}-{attempt}-{index}"
                futures[client.submit(_unwrapped, work, sent, _Opaque(task), key=key)] = index
            for future in as_completed(futures, loop=client.loop):
                result = future.result()
                del waiting[futures[future]]
                yield futures[future], result
            return
        except (CancelledError, KilledWorker, OSError):
            continue
        finally:
            client.cancel(list(futures))
    raise InputError(
        f"The Dask cluster lost its workers {_ATTEMPTS} times. Check that they are up and have enough memory."
    )


@dataclass
class _Opaque:
    """Keeps Dask from reading a tuple or a string in a task as part of its own graph."""

    task: Any


def _unwrapped(work: Callable[[S, T], R], shared: S, wrapped: _Opaque) -> R:
    with threads.alone():
        return work(shared, wrapped.task)
