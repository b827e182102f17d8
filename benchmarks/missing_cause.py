"""The cost of the missing-cause analysis: processor time against lifelines, and memory with bands.

Exits with 1 if a target is missed. The cohort is simulated, with untied times, which is the costliest case.
"""

import resource
import sys
from argparse import ArgumentParser
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from time import process_time

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

import timezero as tz
from timezero.missing_cause import analyse

PAPER_PEOPLE = 6_657
MOST_RATIO, MOST_MEGABYTES = 3, 2_000
COVARIATES = ["z1", "z2", "x1", "x2", "x3"]
PROTOCOL = tz.Protocol(
    missing_cause=dict(
        time="time",
        failed="status",
        cause="cause",
        hazard_model=" + ".join(COVARIATES),
        cause_model=" + ".join(["time", *COVARIATES]),
    )
)


def cohort(people: int) -> pl.DataFrame:
    """The paper's simulation, with three covariates of no effect added."""
    noise = np.random.default_rng(0).normal(size=(3, people))
    return tz.simulate.Bakoyannis().sample(people).with_columns(x1=noise[0], x2=noise[1], x3=noise[2])


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = process_time()
        work()
        times.append(process_time() - started)
    return median(times)


def against_lifelines(people: int) -> tuple[float, float]:
    """Seconds for all coefficients with their errors, and for one plain Cox fit per cause."""
    from lifelines import CoxPHFitter

    data = cohort(people)
    frames = [
        data.select("time", *COVARIATES, event=pl.col("cause").eq_missing(cause)).to_pandas()
        for cause in (1, 2)
    ]
    with threadpool_limits(1):
        ours = seconds(lambda: analyse(data, PROTOCOL).coefficients, 5)
        theirs = seconds(lambda: [CoxPHFitter().fit(frame, "time", "event") for frame in frames], 3)
    return ours, theirs


def with_bands(people: int) -> tuple[float, float, float, float]:
    """Seconds for the fit, the bands and the residual test, and this process's peak megabytes."""
    data = cohort(people)
    with threadpool_limits(1):
        result = analyse(data, PROTOCOL)
        fit = seconds(lambda: analyse(data, PROTOCOL))
        bands, test = seconds(lambda: result.bands), seconds(lambda: result.residual_test)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return fit, bands, test, peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, nargs="+", default=[PAPER_PEOPLE, 25_000, 100_000])
    print("| People | Fit, s | Bands, s | Residual test, s | Peak memory, MB |\n|---|---|---|---|---|")
    largest = 0.0
    for people in parser.parse_args().people:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # A peak never falls within a process.
            fit, bands, test, peak = fresh.submit(with_bands, people).result()
        largest = max(largest, peak if people <= 100_000 else 0)
        print(f"| {people:,} | {fit:.2f} | {bands:.1f} | {test:.1f} | {peak:,.0f} |", flush=True)
    ours, theirs = against_lifelines(PAPER_PEOPLE)
    print(
        f"\n{PAPER_PEOPLE:,} people: {ours:.3f} s, against {theirs:.2f} s for lifelines' two plain fits. "
        f"Ratio {ours / theirs:.2f}; the target is at most {MOST_RATIO}."
    )
    return int(ours / theirs > MOST_RATIO or largest > MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
