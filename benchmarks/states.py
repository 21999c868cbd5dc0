#!/usr/bin/env python3
"""Measures whole runs of a large ground state and a large steady state: their time and memory."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RING = ROOT / "examples" / "states" / "ising-ring.toml"
SPINS = ROOT / "benchmarks" / "jobs" / "driven-spins.toml"
RING_SECONDS = 600
RING_GIGABYTES = 6
RING_ERROR = 1e-6
STEADY_SECONDS = 120

# result.json has only the largest memory of a rank, so each starts under this, which notes its own.
METER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "a") as peaks:
    print(1024 * usage.ru_maxrss, file=peaks)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    # The peak of each rank, the largest first.
    gigabytes: list[float]
    task: dict[str, Any]

    @property
    def fisher(self) -> float:
        return float(self.task["qfim"][0][0])

    @property
    def cost(self) -> str:
        memory = " + ".join(f"{peak:.2f}" for peak in self.gigabytes)
        return f"{self.seconds:.4g} s, {memory} GB"

    def __str__(self) -> str:
        return f"F = {self.fisher:.10g}, {self.cost}"


def measure(job: Path, changes: list[str], args: argparse.Namespace) -> Run:
    """From launch to exit, with the files and the report."""
    with tempfile.TemporaryDirectory() as folder:
        peaks = Path(folder) / "peaks"
        launcher = [str(ROOT / "scripts" / "mpirun"), "-n", str(args.ranks)]
        meter = [sys.executable, "-S", "-c", METER, str(peaks)]
        command = [args.program, "run", job, "--out", f"{folder}/out", "--json", "--quiet"]
        flags = [f"--set={change}" for change in changes]
        start = time.perf_counter()
        printed = subprocess.check_output([*launcher, *meter, *command, *flags])
        seconds = time.perf_counter() - start
        gigabytes = sorted((int(peak) / 1e9 for peak in peaks.read_text().split()), reverse=True)
    return Run(seconds, gigabytes, json.loads(printed)["tasks"][0])


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def measure_ring(args: argparse.Namespace) -> None:
    spins = args.ring_spins
    run = measure(RING, [f"N={spins}", "h=1"], args)
    error = abs(run.fisher / (spins * (spins - 1) / 8) - 1)
    print(
        f"Ising ring of {spins} spins: {run}; off by {error:.0e}, "
        f"residual {run.task['ground'][0]['residual']:.0e}; "
        f"within {RING_SECONDS} s: {verdict(run.seconds <= RING_SECONDS)}; "
        f"within {RING_GIGABYTES} GB: {verdict(sum(run.gigabytes) <= RING_GIGABYTES)}",
        flush=True,
    )
    if not error <= RING_ERROR:
        sys.exit("The ring's Fisher information is not N(N - 1)/8")


def measure_steady(args: argparse.Namespace) -> None:
    run = measure(SPINS, [f"N={args.steady_spins}"], args)
    steady = run.task["steady"]
    print(
        f"Steady state of {args.steady_spins} spins: {run}; {steady['method']}, "
        f"residual {steady['residual']:.0e}; "
        f"within {STEADY_SECONDS} s: {verdict(run.seconds <= STEADY_SECONDS)}",
        flush=True,
    )


def main() -> None:
    cases = {"ring": measure_ring, "steady": measure_steady}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=list(cases), default=list(cases))
    add("--ring-spins", type=int, default=24)
    add("--steady-spins", type=int, default=1000)
    add("--ranks", type=int, default=2)
    add("--program", type=Path, default=ROOT / "build" / "qestim")
    args = parser.parse_args()
    for name in args.cases:
        cases[name](args)


if __name__ == "__main__":
    main()
