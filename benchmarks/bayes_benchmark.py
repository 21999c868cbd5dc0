#!/usr/bin/env python3
"""Times whole runs of the Bayesian tasks, start-up and files included, beside their goals."""

import argparse
import os
import random
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REPEATS = 3


def measure(command: list[str]) -> tuple[float, float]:
    """The least seconds of a few runs, and the megabytes of the largest process."""
    seconds, megabytes = [], []
    for _ in range(REPEATS):
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            raise SystemExit(f"failed: {' '.join(command)}")
        seconds.append(time.perf_counter() - start)
        megabytes.append(usage.ru_maxrss * 1024 / 1e6)
    return min(seconds), max(megabytes)


def compare(what: str, measured: float, goal: float, *, is_floor: bool = False) -> None:
    verdict = "met" if (measured >= goal if is_floor else measured <= goal) else "MISSED"
    print(f"{what:<52}{measured:>10.4g}{goal:>8g}  {verdict} ({measured / goal:.3g} of it)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", nargs="?", default=str(ROOT / "build" / "qestim"))
    program = parser.parse_args().program
    with tempfile.TemporaryDirectory() as folder:

        def run(example: str, *changes: str) -> list[str]:
            flags = [word for change in changes for word in ("--set", change)]
            job = str(ROOT / "examples" / example)
            return [program, "run", job, "--out", f"{folder}/out", "--force", "--quiet", *flags]

        print(f"{'':<52}{'measured':>10}{'goal':>8}")
        sizes = "prior.grid.omega.points=1000", "prior.grid.gamma.points=1000"
        grid = run("bayes-two-unknowns.toml", *sizes)
        seconds, megabytes = measure(grid)
        compare("All quantum bounds on 1000 x 1000 points, s", seconds, 3)
        compare("Their memory, MB", megabytes, 200)
        shared, _ = measure([str(ROOT / "scripts" / "mpirun"), "-n", "2", *grid])
        compare("Their speed-up on two ranks", seconds / shared, 1.7, is_floor=True)

        outcomes = Path(folder) / "outcomes.txt"
        outcomes.write_text("\n".join(random.Random(1).choices("0001", k=10**6)))
        changes = f"task.outcomes={outcomes}", "task.save_all=false", "prior.grid.x.points=10000"
        seconds, _ = measure(run("bayes-estimation.toml", *changes))
        compare("Inference from 10^6 outcomes on 10^4 points, s", seconds, 1)


if __name__ == "__main__":
    main()
