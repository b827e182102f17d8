"""Time and memory of sequential trials as the cohort grows: python scale.py [PEOPLE ...]. Linux only.

Each size runs in a fresh process on simulated data, after 500 people have warmed it. The times count the
standard errors, the balance and the warnings. The peak is the whole process's, the data included, and is
read before the truncation moves. A plain pass is NumPy's Σ w expit(η) over as many numbers as there are trial
rows, on one core: the least that one look at every row costs without kernels.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from sides import peak, timed
from workload import sections, shown, simulate

SIZES = (20_000, 200_000)
PART = 50_000


def write(people, folder):
    """In parts, so that making the cohort never takes more memory than analysing it."""
    for part, first in enumerate(range(0, people, PART)):
        rows = simulate(min(PART, people - first), seed=1 + part)
        rows.with_columns(pl.col("id") + first).write_parquet(Path(folder) / f"{part:04}.parquet")


def plain_pass(rows):
    size = min(rows, 10_000_000)
    weights, logits = np.random.default_rng(1).random((2, size))
    return min(timed(lambda: weights @ (1 / (1 + np.exp(-logits)))) for _ in range(3)) * rows / size


def measure(folder):
    import timezero as tz

    protocol = tz.Protocol(**sections("sequential"))
    moved = protocol.change({"weights.truncate": [1, 99]})
    shown(tz.emulate(simulate(500), moved))
    data = pl.read_parquet(Path(folder) / "*.parquet")
    emulator, cpu = tz.Emulator(data), time.process_time()
    found = {"first": timed(lambda: shown(emulator.emulate(protocol))), "cpu": time.process_time() - cpu}
    found |= {"peak": peak(), "data": data.estimated_size() / 2**30}
    found |= {"move": timed(lambda: shown(emulator.emulate(moved))), "later_peak": peak()}
    rows = emulator.emulate(protocol).weights["rows"].sum()
    return found | {"rows": rows, "plain": plain_pass(rows)}


def main(sizes):
    print(
        "| People | Trial rows | First answer | Per row (CPU) | Peak (data) | Truncation move | Peak then |"
    )
    print("|---" * 7 + "|")
    for people in sizes:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, __file__, "--write", folder, str(people)], check=True)
            found = json.loads(subprocess.check_output([sys.executable, __file__, "--measure", folder]))
        cells = [
            f"{people:,}",
            f"{found['rows']:,}",
            f"{found['first']:.1f} s",
            f"{1e9 * found['first'] / found['rows']:.0f} ns ({1e9 * found['cpu'] / found['rows']:.0f})",
            f"{found['peak']:.2f} GB ({found['data']:.2f})",
            f"{found['move']:.2f} s, {found['move'] / found['plain']:.0f} plain passes",
            f"{found['later_peak']:.2f} GB",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(int(sys.argv[3]), sys.argv[2])
    elif sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main([int(each) for each in sys.argv[1:]] or SIZES)
