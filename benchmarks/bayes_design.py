#!/usr/bin/env python3
"""Times the search for a twisting circuit on one core, beside the optimal interferometer."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CIRCUIT = ROOT / "examples" / "learning" / "twisting-circuit.toml"
CIRCUIT_SECONDS = 60
INTERFEROMETER = ROOT / "benchmarks" / "jobs" / "optimal-interferometer.toml"


def measure(name: str, job: Path, args: argparse.Namespace) -> tuple[float, float]:
    """The cost, and the seconds from launch to exit."""
    with tempfile.TemporaryDirectory() as folder:
        command = [args.program, "run", job, "--out", f"{folder}/out", "--json", "--quiet"]
        used = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        start = time.perf_counter()
        printed = subprocess.check_output([*command, f"--set=N={args.atoms}"])
        seconds = time.perf_counter() - start
        used = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - used
    task = json.loads(printed)["tasks"][0]
    print(
        f"{name}: posterior over prior width "
        f"{task['precision'][0] / task['prior_deviation'][0]:.4f}, "
        f"grid error {task['grid_error']:.0e}; {task['evaluations']} evaluations, "
        f"{seconds:.3g} s ({used:.3g} s of processor time)",
        flush=True,
    )
    return task["objective"], seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--atoms", type=int, default=64)
    parser.add_argument("--program", type=Path, default=ROOT / "build" / "qestim")
    args = parser.parse_args()
    print(f"{args.atoms} atoms, {10 * args.atoms + 1} points of the prior")
    cost, seconds = measure("Twisting circuit", CIRCUIT, args)
    least, _ = measure("Optimal interferometer", INTERFEROMETER, args)
    verdict = "met" if seconds <= CIRCUIT_SECONDS else "MISSED"
    print(f"The circuit within {CIRCUIT_SECONDS} s: {verdict}")
    if cost < least * (1 - 1e-6):
        sys.exit("The circuit beats the bound for all probes and measurements")


if __name__ == "__main__":
    main()
