"""Running many independent tasks on one shared input: here, on several cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

from timezero import progress
from timezero.errors import InputError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

Workers = Any
"""A number of processes (-1 for one per core), or a `distributed.Client`."""


def spread(work: Callable[[S, T], R], shared: S, tasks: Sequence[T], workers: Workers, doing: str) -> list[R]:
    """`[work(shared, task) for task in tasks]`, reporting progress. `work` must be a module-level function."""
    results: dict[int, R] = {}
    progress.report(doing, 0.0)
    with closing(as_finished(work, shared, tasks, workers)) as finished:  # type: ignore[type-var]
        for index, result in finished:
            results[index] = result
            progress.report(doing, len(results) / len(tasks))
    return [results[index] for index in range(len(tasks))]


def as_finished(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], workers: Workers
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
    return _on_joblib(work, shared, tasks, workers)


def _numbered(work: Callable[[S, T], R], shared: S, index: int, task: T) -> tuple[int, R]:
    return index, work(shared, task)


def _on_joblib(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], workers: int
) -> Iterator[tuple[int, R]]:
    from joblib import Parallel, delayed

    calls = (delayed(_numbered)(work, shared, index, task) for index, task in enumerate(tasks))
    yield from Parallel(workers, return_as="generator_unordered")(calls)


def _on_dask(
    work: Callable[[S, T], R], shared: S, tasks: Sequence[T], client: Any
) -> Iterator[tuple[int, R]]:
    raise InputError("Dask clusters are not supported yet.")
