#!/usr/bin/env python3
"""Simulates a sweep of LMG probe searches of very unlike cost, on a cluster modelled by SimGrid."""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path

from simulate import ROOT, cluster_parser, output_of, simulate

JOB = ROOT / "examples" / "lmg-probe.toml"
SPINS = [2, 4, 8, 12, 16, 20, 24, 28, 32, 36, 40, 44, 48]
SECONDS_IN = {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}


def parse_arguments() -> argparse.Namespace:
    parser = cluster_parser(__doc__)
    add = parser.add_argument
    add("--ranks", type=int, nargs="+", default=[1024], help="to simulate")
    add("--points", type=int, default=5000, help="which take the measured ones in turn")
    add("--spins", type=int, nargs="+", default=SPINS, help="of the measured points")
    add("--master-us", type=float, default=200, help="for taking in the results of a point")
    return parser.parse_args()


def measure(args: argparse.Namespace, spins: int, folder: Path) -> tuple[float, float, int]:
    """The seconds that `check` expects, the CPU time of the run, and the size of its results."""
    job = [str(JOB), "--set", f"N={spins}"]
    program = str(args.build.resolve() / "qestim")
    plan = subprocess.run([program, "check", *job], check=True, capture_output=True, text=True)
    [time] = re.findall(r"^time +roughly (.*) on", plan.stdout, re.M)
    estimate = sum(float(n) * SECONDS_IN[unit] for n, unit in re.findall(r"([\d.]+) (\w+)", time))
    result = output_of([program, "run", *job, "--json", "--force"], folder)
    return max(estimate, 1e-3), result["usage"]["cpu_seconds"], len(json.dumps(result["tasks"]))


def main() -> None:
    args = parse_arguments()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measured = [measure(args, spins, folder) for spins in args.spins]
        points = [measured[k % len(measured)] for k in range(args.points)]
        (folder / "points").write_text("".join(f"{a} {b} {c}\n" for a, b, c in points))
        costs = [seconds for _, seconds, _ in points]
        print(
            f"SIMULATED: a point takes from {min(costs):.3g} to {max(costs):.3g} s.\n\n"
            "| Ranks | Points | Simulated time, s | Busy |\n" + "|---" * 4 + "|"
        )
        for ranks in args.ranks:
            run = simulate(args, folder, ranks, ["sweep", "points", args.master_us / 1e6])
            busy = sum(costs) / ranks / run["seconds"]
            print(f"| {ranks} | {args.points} | {run['seconds']:.3f} | {busy:.1%} |", flush=True)


if __name__ == "__main__":
    main()
