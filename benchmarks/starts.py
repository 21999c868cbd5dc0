"""Prints the best value that `auto` finds on a rugged problem, against its number of starts.

The starts run all at once, and as eight rounds. Each cell has the median and the range over the
seeds. The values are the same on any number of ranks.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
JOB = ROOT / "benchmarks" / "jobs" / "rugged.toml"
PROGRAM = os.environ.get("QESTIM", ROOT / "build" / "qestim")
ROUNDS = 8


def best_value(population: int, rounds: int, seed: int) -> float:
    changes = f"population={population}", f"rounds={rounds}", f"seed={seed}"
    flags = [word for change in changes for word in ("--set", f"task.{change}")]
    with tempfile.TemporaryDirectory() as folder:
        command = [PROGRAM, "run", JOB, "--json", "--out", f"{folder}/run", *flags]
        done = subprocess.run(command, capture_output=True, check=True)
    return float(json.loads(done.stdout)["tasks"][0]["objective"])


def cell(starts: int, rounds: int, seeds: int) -> str:
    values = [best_value(starts // rounds, rounds, seed) for seed in range(1, seeds + 1)]
    return f"{statistics.median(values):.1f} ({min(values):.1f}-{max(values):.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, nargs="+", default=[16, 128, 1024, 8192])
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    print(f"| Starts | At once | In {ROUNDS} rounds |\n|---|---|---|")
    for starts in args.starts:
        cells = (cell(starts, rounds, args.seeds) for rounds in (1, ROUNDS))
        print(f"| {starts:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
