"""Print the table of docs/performance.md. Each figure is a median over fresh processes."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from workload import simulate

# The design, people, bootstrap replicates, and whether the peer fits in memory.
ROWS = [
    ("sequential", 2_000, 0, True),
    ("clone", 20_000, 0, True),
    ("clone", 2_000, 30, True),
    ("sequential", 20_000, 0, False),
]


def measure(python, arguments, repeats):
    command = [python, str(Path(__file__).with_name("sides.py")), *map(str, arguments)]
    outputs = (subprocess.run(command, capture_output=True, text=True) for _ in range(repeats))
    runs = [
        json.loads(o.stdout.splitlines()[-1]) if o.returncode == 0 else sys.exit(o.stderr) for o in outputs
    ]
    return {name: median(run[name] for run in runs) for name in runs[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", metavar="PYTHON", help="with pyseqtarget, glum and clone-censor-weight")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| Work | timezero | Peer | Times as fast |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for design, people, replicates, has_peer in ROWS:
            if not (path := Path(folder) / f"{people}.parquet").exists():
                simulate(people).write_parquet(path)
            ours = measure(sys.executable, ["ours", design, path, replicates], arguments.repeats)
            cells = [f"{ours['seconds']:.2f} s, {ours['peak_gb']:.2f} GB", "", ""]
            if has_peer and arguments.peers:
                peer = measure(arguments.peers, ["peer", design, path, replicates], arguments.repeats)
                cells[1] = f"{peer['seconds']:.1f} s, {peer['peak_gb']:.1f} GB"
                cells[2] = f"{peer['seconds'] / ours['seconds']:.0f}"
            work = f"{design}, {people:,} people" + (f", {replicates} replicates" if replicates else "")
            print(f"| {work} | {' | '.join(cells)} |", flush=True)
            if "move" in ours:
                print(f"| a truncation move on the same | {ours['move']:.3f} s | | |", flush=True)


if __name__ == "__main__":
    main()
