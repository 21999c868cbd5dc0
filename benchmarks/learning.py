#!/usr/bin/env python3
"""The coverage of credible intervals, the worth of chosen delays, and the time of particles."""

import argparse
import json
import math
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_benchmark import ROOT, compare, measure

SCAN = ROOT / "benchmarks" / "jobs" / "ramsey-scan.toml"
DELAYS = ROOT / "benchmarks" / "jobs" / "ramsey-delays.toml"


class Bench:
    def __init__(self, program: str, folder: Path, runs: int | None) -> None:
        self.program, self.folder = program, folder
        self.data_sets, self.seeds = runs or 200, runs or 50

    def command(self, job: Path, *changes: str) -> list[str]:
        flags = [f"--set={change}" for change in changes]
        return [
            self.program,
            "run",
            str(job),
            f"--out={self.folder}/out",
            "--force",
            "--quiet",
            *flags,
        ]

    def run(self, job: Path, *changes: str) -> Any:
        command = [*self.command(job, *changes), "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            raise SystemExit(done.stderr)
        return json.loads(done.stdout)["tasks"][0]

    def simulate(self, seed: int, omega: float, gamma: float, delays: int, shots: int) -> str:
        """Writes a scan in steps of 1/4, and returns the change that reads it."""
        noise = random.Random(f"shots {seed}")
        lines = ["T,shots,counts"]
        for step in range(1, delays + 1):
            ideal = (1 - math.exp(-gamma * step / 2) * math.cos(omega * step / 4)) / 2
            chance = 0.08 * (1 - ideal) + 0.85 * ideal
            lines.append(f"{step / 4},{shots},{sum(noise.random() < chance for _ in range(shots))}")
        (self.folder / "scan.csv").write_text("\n".join(lines))
        return f"task.data={self.folder}/scan.csv"


def calibration(bench: Bench) -> None:
    """The truth is drawn from the prior. Where its sign is open, the posterior has two modes."""
    on_grid = bench.folder / "grid.toml"
    on_grid.write_text(SCAN.read_text().replace("particles = 20000\n", ""))
    for modes, least in [("one mode", 0.5), ("two modes", -2.0)]:
        for held, job, points in [
            ("grid", on_grid, (", points=401", ", points=41")),
            ("particles", SCAN, ("", "")),
        ]:
            changes = [
                'system.unknowns=["omega", "gamma"]',
                f"prior.grid={{omega={{from={least}, to=2{points[0]}}}, "
                f"gamma={{from=0, to=0.2{points[1]}}}}}",
                *(["prior.particles=4000"] if job is SCAN else []),
            ]
            inside = {"omega": 0, "gamma": 0}
            for seed in range(bench.data_sets):
                noise = random.Random(seed)
                truth = noise.uniform(least, 2), noise.uniform(0, 0.2)
                data = bench.simulate(seed, *truth, delays=16, shots=50)
                task = bench.run(job, *changes, data, f"task.seed={seed}")
                for name, value, (low, high) in zip(
                    inside, truth, task["credible_intervals"], strict=True
                ):
                    inside[name] += low <= value <= high
            for name, count in inside.items():
                share = 100 * count / bench.data_sets
                verdict = "met" if 91 <= share <= 99 else "MISSED"
                label = f"95% intervals that hold {name}: {held}, {modes}"
                print(f"{label:<52}{share:>10.4g}   91-99  {verdict}")


def settings(bench: Bench) -> None:
    deviations = [
        bench.run(DELAYS, f"task.seed={seed}")["deviation"][0] for seed in range(bench.seeds)
    ]
    compare("Median deviation after 300 chosen delays", statistics.median(deviations), 0.0019)


def speed(bench: Bench) -> None:
    seconds, _ = measure(bench.command(SCAN, bench.simulate(0, 1.3, 0.04, delays=60, shots=200)))
    compare("Four unknowns, 60 delays, 20,000 particles, s", seconds, 3)
    seconds, _ = measure(
        bench.command(DELAYS, "prior.particles=20000", "task.settings.T.points=200")
    )
    compare("A round with 20,000 particles, 200 settings, ms", 1000 * seconds / 300, 10)


PARTS: dict[str, Callable[[Bench], None]] = {
    "speed": speed,
    "settings": settings,
    "calibration": calibration,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default=str(ROOT / "build" / "qestim"))
    parser.add_argument("--part", choices=PARTS, action="append", help="by default all")
    parser.add_argument("--runs", type=int, help="in place of 200 data sets and 50 seeds")
    arguments = parser.parse_args()
    print(f"{'':<52}{'measured':>10}{'goal':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for part in arguments.part or PARTS:
            PARTS[part](Bench(arguments.program, Path(folder), arguments.runs))


if __name__ == "__main__":
    main()
