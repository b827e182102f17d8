"""Memory over a thousand control moves on the default cohort, and the time to start. Linux only."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from sides import timed

import timezero as tz


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 2**20


def moves(example):
    emulator, protocol, rng = tz.Emulator(example.data), example.protocol, np.random.default_rng(1)
    for move in range(1, 1001):
        choices = {
            "weights.truncate": [0, float(rng.uniform(90, 100))],
            "strategies.1.window": [0, int(rng.integers(7))],
            "estimate.effect": str(rng.choice(["total", "controlled_direct", "composite"])),
            "trial.eligible": f"age > {rng.uniform(30, 60):.2f}",
        }
        key = str(rng.choice(list(choices), p=[0.6, 0.15, 0.15, 0.1]))
        protocol = protocol.change({key: choices[key]})
        result = emulator.emulate(protocol)
        _ = result.balance, result.warnings, result.weights_over_time
        if move in (100, 250, 500, 750, 1000):
            print(f"after {move} moves: {resident_mb():.0f} MB", flush=True)


def start(example):
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/study.toml", f"{folder}/data.parquet"]
        example.protocol.save(files[0])
        example.data.write_parquet(files[1])
        for name, code in {"import timezero": "import timezero", "timezero run": RUN}.items():
            command = [sys.executable, "-c", code, "run", *files]
            seconds = median(
                timed(lambda c=command: subprocess.run(c, check=True, capture_output=True)) for _ in range(5)
            )
            print(f"{name}: {seconds:.2f} s", flush=True)


RUN = "from timezero.cli import main; raise SystemExit(main())"

if __name__ == "__main__":
    start(tz.datasets.kidney())
    moves(tz.datasets.kidney())
