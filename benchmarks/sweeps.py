#!/usr/bin/env python3
"""Measures sweeps of the LMG probe: the gain of a second rank, of `follow`, and of `gather`."""

import argparse
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
JOB = ROOT / "examples" / "lmg-probe.toml"
SWEPT_RATE = ["values.gamma=0.1", "system.decay.0.rate=gamma"]


def run(changes: list[str], ranks: int = 1) -> Any:
    """The run's result.json. Its seconds leave out the launcher's start."""
    launcher = [str(ROOT / "scripts/mpirun"), "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory(dir=".") as folder:
        command = [*launcher, str(ROOT / "build/qestim"), "run", str(JOB), "--out", folder]
        command += ["--json", "--quiet", *(f"--set={change}" for change in changes)]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def measure_ranks(args: argparse.Namespace) -> None:
    sweep = [f"sweep.N={args.spins}"]
    pairs = [(run(sweep), run(sweep, 2)) for _ in range(args.repeats)]
    for one, two in pairs:
        print(
            f"N = {args.spins}: {one['seconds']:.2f} s on one rank, {two['seconds']:.2f} s on two, "
            f"which were {two['usage']['busy_share']:.0%} busy"
        )
        if one["tasks"] != two["tasks"]:
            raise SystemExit("the results differ")
    gain = statistics.median(one["seconds"] / two["seconds"] for one, two in pairs)
    print(f"median gain {gain:.2f}; the goal is 1.8")


def measure_follow(args: argparse.Namespace) -> None:
    sweep = [
        *SWEPT_RATE,
        "N=12",
        f"sweep.gamma={{from={args.rates[0]},to={args.rates[1]},points=20}}",
    ]
    cold, warm = run(sweep)["tasks"], run([*sweep, "task.follow=gamma"])["tasks"]
    before, after = (sum(task["evaluations"] for task in tasks) for tasks in (cold, warm))
    ratios = [ours["objective"] / theirs["objective"] - 1 for ours, theirs in zip(warm, cold)]
    print(f"follow: {after} evaluations for {before}, {before / after:.1f} times fewer (goal 10)")
    print(f"its optima differ from the cold ones by {min(ratios):+.1e} to {max(ratios):+.1e}")


def measure_gather(args: argparse.Namespace) -> None:
    sweep = [*SWEPT_RATE, "N=2", f"sweep.gamma={{from=0.01,to=1,points={args.points}}}"]
    result = run([*sweep, "task.limit=false", "sweep.gather=true"])
    print(
        f"gather: {args.points} searches in {result['seconds']:.1f} s and "
        f"{result['usage']['peak_memory_bytes'] / 1e6:.0f} MB, into {len(result['files'])} files"
    )


def main() -> None:
    cases: dict[str, Callable[[argparse.Namespace], None]] = {
        "ranks": measure_ranks,
        "follow": measure_follow,
        "gather": measure_gather,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=list(cases), default=list(cases))
    add("--spins", type=int, nargs="+", default=[4, 6, 24, 8, 10, 22], help="for the two ranks")
    add("--repeats", type=int, default=5, help="of that pair of runs")
    add("--rates", type=float, nargs=2, default=[0.05, 0.2], help="the range that is followed")
    add("--points", type=int, default=10_000, help="that are gathered")
    args = parser.parse_args()
    for name in args.cases:
        cases[name](args)


if __name__ == "__main__":
    main()
