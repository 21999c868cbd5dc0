"""Prints how long each method takes to reach 99% of the best known value, on one core.

Usage: python3 benchmarks/methods.py

A method's episodes are doubled until a run gets there; that run's time counts. The table has the
median over three seeds, and a dash where a run of more than two seconds still falls short.
"""

import json
import math
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
METHODS = ("auto", "lbfgs", "ad", "ri", "de", "pso", "cmaes", "nm", "ddpg")
MOST_SECONDS = 2


@dataclass(frozen=True)
class Case:
    name: str
    job: str
    changes: tuple[str, ...]
    best: float
    is_bound: bool = False


CASES = (
    Case("Qubit pulse, 6 segments", "qubit", ("control.segments=6",), 100.42),
    Case("Qubit pulse, 1,000 segments", "qubit", ("control.segments=1000",), 103.3),
    Case("NV pulse, 10 segments", "nv", ("control.segments=10",), 1932.618, is_bound=True),
    Case("LMG probe, 8 spins", "lmg", (), 22.3004),
    Case(
        "NV measurement",
        "nv",
        (
            "control.segments=1",
            "time.duration=0.04",
            'task.vary=["measurement"]',
            "task.objective=cfim",
        ),
        2887.7,
        is_bound=True,
    ),
)


def seconds_to_reach(case: Case, method: str, seed: int) -> float | None:
    """Infinite if the method does not get there; None if it does not apply."""
    episodes = 4
    while True:
        changes = (f"task.method={method}", f"task.seed={seed}", f"task.episodes={episodes}")
        flags = [word for change in (*case.changes, *changes) for word in ("--set", change)]
        job = ROOT / "benchmarks" / "jobs" / f"{case.job}.toml"
        with tempfile.TemporaryDirectory() as folder:
            command = [str(ROOT / "build" / "qestim"), "run", str(job), "--json", *flags]
            done = subprocess.run([*command, "--out", f"{folder}/run"], capture_output=True)
        if done.returncode == 2 and method == "ri":
            return None
        done.check_returncode()
        result = json.loads(done.stdout)
        task = result["tasks"][0]
        value = float(task["objective"])
        if (case.best / value if case.is_bound else value / case.best) >= 0.99:
            return float(result["seconds"])
        stopped_by_itself = task["episodes"] < episodes
        if result["seconds"] > MOST_SECONDS or stopped_by_itself:
            return math.inf
        episodes *= 2


def table_cell(case: Case, method: str) -> str:
    times: list[float] = []
    for seed in (1, 2, 3):
        seconds = seconds_to_reach(case, method, seed)
        if seconds is None:
            return ""
        times.append(seconds)
        if times.count(math.inf) == 2:
            return "-"
    return f"{statistics.median(times):.2g}"


def main() -> None:
    print("| Seconds | " + " | ".join(f"`{method}`" for method in METHODS) + " |")
    print("|---" * (1 + len(METHODS)) + "|")
    for case in CASES:
        cells = " | ".join(table_cell(case, method) for method in METHODS)
        print(f"| {case.name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
