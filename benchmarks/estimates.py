"""Hold the estimates of memory against measured peaks, on Linux. Name some cases, or none for all.

Each case runs in a fresh process on simulated data, after a small run has loaded the libraries. The estimate
is the most that any check allowed the process to reach. Both figures count from the start of the work.
"""

import ctypes
import gc
import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyreadstat
import rdata
from workload import ALL, sections, simulate

import timezero as tz
from timezero.base import memory
from timezero.engine.kernels.compiling import warm

Work = Callable[[], object]
NEVER, ALWAYS = (dict(name=rule, rule=rule) for rule in ("never", "always"))
STARTS = [dict(name=f"by {k}", rule="start", window=[0, k], stay=False) for k in range(1, 20)]
DRUGS = [NEVER, *(dict(name=f"drug {k}", rule="start", window=[0, 5], treatment=k) for k in (1, 2, 3))]
SMOOTH = {"estimate.outcome_model": f"strategy * followup + {ALL}"}
BACKWARDS = {"strategies": [NEVER, ALWAYS], "estimate.outcome_model": f"A + {ALL}", "trial.follow_up": 24}
BOOTSTRAP = {"estimate.intervals": "bootstrap", "estimate.replicates": 2}
TRUNCATED = {"weights.truncate": [1, 99]}
SEPARABLE = {
    "events": dict(outcome="Y = 1 AND sex = 1", other="Y = 1 AND sex = 0"),
    "strategies": [NEVER, ALWAYS],
    "weights.competing.model": f"A + {ALL}",
    "estimate.effect": "separable",
}


def emulation(design: str, changes: dict, people: int, table: str = "", levels: int = 1) -> Work:
    """An emulation with its warnings, or one `table` of a finished one."""
    data = simulate(people).with_columns(site=pl.col("id") % 100, A=pl.col("A") * (1 + pl.col("id") % levels))
    protocol = tz.Protocol(**sections(design)).change(changes)
    if not table:
        return lambda: tz.emulate(data, protocol).warnings
    result = tz.emulate(data, protocol)
    return result.clones if table == "clones" else partial(getattr, result, table)


def long_bands(people: int) -> Work:
    days = people // 10
    person, day = np.divmod(np.arange(300 * days), days)
    rows = pl.DataFrame({"id": person, "day": day, "A": person % 2, "Y": day == person * days // 300})
    protocol = tz.Protocol(
        columns=dict(id="id", time="day", treatment="A"),
        events=dict(death="Y"),
        trial=dict(follow_up=days),
        strategies=[NEVER, ALWAYS],
    )
    return partial(getattr, tz.emulate(rows.filter(day <= person * days // 300), protocol), "bands")


def causes(people: int, table: str = "") -> Work:
    data = tz.simulate.Bakoyannis().sample(people, seed=1).with_columns(site=pl.int_range(people) % 20)
    section = dict(time="time", failed="status = 1", cause="cause", draws=100)
    protocol = tz.Protocol(
        missing_cause=dict(hazard_model="z1 + C(site)", cause_model="time + C(site)", **section)
    )
    return (
        partial(getattr, tz.emulate(data, protocol), table) if table else partial(tz.emulate, data, protocol)
    )


def building(people: int, more: str = "") -> Work:
    persons = pl.DataFrame({"id": range(people), "days": 100, "died": 1, "age": 50.0, "sex": "f"})
    build = partial(tz.prepare.from_persons, persons, id="id", end="days", events="died", interval=1)
    records = persons.select("id", at=3, value=1.0)
    if more == "measurements":
        return partial(tz.prepare.add_measurements, build(), records, id="id", at="at")
    if more == "prescriptions":
        return partial(tz.prepare.add_prescriptions, build(), records, id="id", start="at", supply=30)
    return build


def imputation(people: int) -> Work:
    data = simulate(people).with_columns(L1=pl.when(pl.int_range(pl.len()) % 7 > 0).then("L1"))
    return partial(tz.prepare.impute, data, tz.Protocol(**sections("clone")), copies=2, iterations=1)


def reading(suffix: str, people: int) -> Work:
    data, path = simulate(people).with_columns(pl.col(pl.Float64).round(3)), Path(f"{people}.{suffix}")
    writers = {
        "csv": data.write_csv,
        "parquet": data.write_parquet,
        "xlsx": data.write_excel,
        "dta": lambda path: pyreadstat.write_dta(data.to_pandas(), path),
        "rds": lambda path: rdata.write_rds(path, data.cast(pl.Float64).to_pandas(), compression=None),
    }
    if not path.exists():
        writers[suffix](path)
    return partial(tz.read, path)


CASES: dict[str, tuple[Callable[[int], Work], int]] = {
    "clones": (partial(emulation, "clone", {}), 20_000),
    "sequential": (partial(emulation, "sequential", {}), 15_000),
    "truncated": (partial(emulation, "sequential", TRUNCATED | {"estimate.intervals": "robust"}), 15_000),
    "strategies": (partial(emulation, "clone", {"strategies": STARTS} | SMOOTH), 15_000),
    "levels": (partial(emulation, "clone", {"strategies": DRUGS}, levels=3), 20_000),
    "wide": (partial(emulation, "clone", {"weights.lost.model": "C(site)"}), 15_000),
    "products": (
        partial(emulation, "sequential", {"estimate.outcome_model": f"strategy + followup * ({ALL})"}),
        5_000,
    ),
    "separable": (partial(emulation, "clone", SEPARABLE), 20_000),
    "msm": (partial(emulation, "clone", BACKWARDS | {"estimate.method": "msm"}), 20_000),
    "gformula": (
        partial(emulation, "clone", BACKWARDS | BOOTSTRAP | {"estimate.method": "gformula"}),
        20_000,
    ),
    "tmle": (partial(emulation, "clone", BACKWARDS | {"estimate.method": "tmle"}), 20_000),
    "bootstrap": (partial(emulation, "sequential", BOOTSTRAP | TRUNCATED), 15_000),
    "clone-table": (partial(emulation, "sequential", {}, table="clones"), 8_000),
    "cox": (partial(emulation, "sequential", {}, table="cox"), 3_000),
    "bands": (long_bands, 20_000),
    "causes": (causes, 200_000),
    "cause-bands": (partial(causes, table="bands"), 100_000),
    "rows": (building, 60_000),
    "measurements": (partial(building, more="measurements"), 20_000),
    "prescriptions": (partial(building, more="prescriptions"), 20_000),
    "imputation": (imputation, 8_000),
    "csv": (partial(reading, "csv"), 20_000),
    "parquet": (partial(reading, "parquet"), 60_000),
    "dta": (partial(reading, "dta"), 10_000),
    "rds": (partial(reading, "rds"), 20_000),
    "xlsx": (partial(reading, "xlsx"), 2_000),
}


def status(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def measure(name: str) -> None:
    make, size = CASES[name]
    warnings.simplefilter("ignore")
    warm().join()
    make(1_000)()
    work, allowed = make(size), [0.0]

    def record(need: float, *_: object) -> bool:
        allowed.append(status("VmRSS") + need)
        return True

    memory.require = memory.fits = record
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # The peak counts from here.
    start = status("VmRSS")
    work()
    estimate, peak = max(allowed) - start, status("VmHWM") - start
    print(f"{name:<14}estimate {estimate / 1e6:>5.0f} MB, peak {peak / 1e6:>5.0f} MB: {estimate / peak:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2])
    else:
        # Memory that was freed in making the data must not be there for the work to use unseen.
        prompt = {"_RJEM_MALLOC_CONF": "dirty_decay_ms:0,muzzy_decay_ms:0"}
        with tempfile.TemporaryDirectory() as folder:
            for case in sys.argv[1:] or CASES:
                command = [sys.executable, Path(__file__).resolve(), "--one", case]
                subprocess.run(command, cwd=folder, env=os.environ | prompt, check=False)
