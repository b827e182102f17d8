"""One timed analysis in a process of its own: python sides.py SIDE DESIGN FILE REPLICATES. Linux only.

Each side is first warmed on 500 people. Ours counts the standard errors, the balance and the warnings.
"""

import json
import sys
import time
from pathlib import Path
from statistics import median

import polars as pl
from workload import ALL, BASELINE, MONTHS, SOME, VARYING, sections, shown


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ours(design, data, replicates):
    import timezero as tz

    protocol = tz.Protocol(**sections(design))
    if replicates:
        protocol = protocol.change({"estimate.intervals": "bootstrap", "estimate.replicates": replicates})
    shown(tz.emulate(data.filter(pl.col("id") < 500), protocol))  # As in a running kernel, all is loaded.
    emulator = tz.Emulator(data)
    found = {"seconds": timed(lambda: shown(emulator.emulate(protocol))), "peak_gb": peak()}
    if not replicates:
        moves = [protocol.change({"weights.truncate": [1, 99 - step / 2]}) for step in range(5)]
        found["move"] = median(timed(lambda move=move: shown(emulator.emulate(move))) for move in moves)
    return found


def sequential_peer(data, replicates):
    from pySEQTarget import SEQopts, SEQuential

    at_entry = " + ".join(f"{name}_bas" for name in VARYING)
    settings = {
        "covariates": f"A_bas * followup + followup_sq + trial + trial_sq + {SOME} + {at_entry}",
        "denominator": ALL,
        "numerator": SOME,
        "cense_denominator": ALL,
        "cense_numerator": SOME,
    }
    options = SEQopts(
        **{name: text.replace(" ", "") for name, text in settings.items()},
        **dict.fromkeys(("weighted", "weight_preexpansion", "km_curves"), True),
        cense_colname="lost",
        glm_package="glum",
    )

    def work():
        study = SEQuential(data, "id", "month", "eligible", "A", "Y", VARYING, BASELINE, "censoring", options)
        for step in (study.expand, study.fit, study.survival):
            step()

    return work


def clone_peer(data, replicates):
    import ccw

    # It takes the start of treatment alone, and an event on the row after the interval in which it falls.
    starts = data.with_columns(A=pl.col("A") & pl.col("eligible"))
    closing = starts.filter(pl.col("id").is_last_distinct()).with_columns(month=pl.col("month") + 1, A=0)
    table = pl.concat([starts.with_columns(Y=0, lost=0), closing], how="vertical_relaxed")
    frame = table.sort("id", "month").to_pandas()
    roles = dict(id="id", time="month", treatment="A", outcome="Y", censoring=("lost",))
    analysis = ccw.CCW(
        spec=ccw.DataSpec(**roles, baseline=tuple(BASELINE), time_varying=tuple(VARYING)),
        strategies=dict(control=ccw.NoInitiationThrough(MONTHS - 1), intervention=ccw.InitiateBy(5)),
        followup_end=MONTHS,
        weight_models=ALL.replace(" ", ""),
        censoring_model="separate",
        n_bootstrap=replicates,
    )
    return lambda: analysis.fit(frame)


def peak():
    [line] = (line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 2**20


if __name__ == "__main__":
    side, design, path, replicates = sys.argv[1:]
    data = pl.read_parquet(path)
    if side == "ours":
        found = ours(design, data, int(replicates))
    else:
        prepare = {"clone": clone_peer, "sequential": sequential_peer}[design]
        prepare(data.filter(pl.col("id") < 500), min(int(replicates), 2))()
        work = prepare(data, int(replicates))
        found = {"seconds": timed(work), "peak_gb": peak()}
    print(json.dumps(found))
