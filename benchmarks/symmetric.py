#!/usr/bin/env python3
"""Measures whole runs of identical qubits and of large states: time, memory and the goals."""

import argparse
import math
import sys
from pathlib import Path

from states import ROOT, Run, measure, verdict

JOBS = ROOT / "benchmarks" / "jobs"
LOCAL = JOBS / "lmg-50.toml"
COLLECTIVE = ROOT / "examples" / "lmg-large.toml"
SPEED_UP = 1.6
LOCAL_SECONDS = 1800
LOCAL_GIGABYTES = 16
COLLECTIVE_SECONDS = 30
HUELGA_SECONDS = 300
# As in the jobs.
HUELGA_RATE = 0.05
FULL_RANK_RATE = 0.5
# A share of the 170 d^2 bytes that a rank once needed for the bounds of d levels.
FULL_RANK_BYTES = 0.6 * 170
AGREEMENT = 1e-8


def within(value: float, goal: float, unit: str) -> str:
    return f"{value / goal:.0%} of {goal:.4g} {unit}: {verdict(value <= goal)}"


def described(run: Run) -> str:
    skipping = run.task.get("skipping")
    return f"{run}, error of the state {skipping['error']:.0e}" if skipping else str(run)


def measure_ranks(args: argparse.Namespace) -> None:
    runs = []
    for ranks in (1, args.ranks):
        launch = argparse.Namespace(**vars(args) | {"ranks": ranks})
        runs.append(measure(LOCAL, [f"N={args.ranks_spins}"], launch))
        print(
            f"Local noise, {args.ranks_spins} spins, -n {ranks}: {described(runs[-1])}", flush=True
        )
    one, many = runs
    gain = one.seconds / many.seconds
    print(f"Speed-up {gain:.2f}; {SPEED_UP} on two ranks: {verdict(gain >= SPEED_UP)}", flush=True)
    if not abs(many.fisher / one.fisher - 1) <= AGREEMENT:
        sys.exit("The Fisher information depends on the number of ranks")


def measure_local(args: argparse.Namespace) -> None:
    run = measure(LOCAL, [f"N={args.local_spins}"], args)
    print(
        f"Local noise, {args.local_spins} spins: {described(run)}; "
        f"{within(run.seconds, LOCAL_SECONDS, 's')}; "
        f"{within(sum(run.gigabytes), LOCAL_GIGABYTES, 'GB')}",
        flush=True,
    )


def measure_collective(args: argparse.Namespace) -> None:
    run = measure(COLLECTIVE, [f"N={args.collective_spins}"], args)
    print(
        f"Collective noise, {args.collective_spins} spins: {described(run)}; "
        f"{within(run.seconds, COLLECTIVE_SECONDS, 's')}",
        flush=True,
    )


def measure_largest(args: argparse.Namespace) -> None:
    run = measure(COLLECTIVE, [f"N={args.largest_spins}"], args)
    print(f"Collective noise, {args.largest_spins} spins: {described(run)}; it ended", flush=True)


def measure_huelga(args: argparse.Namespace) -> None:
    changes = [f"N={args.huelga_spins}", f"task.method={args.huelga_method}"]
    run = measure(JOBS / "huelga-10.toml", changes, args)
    best, limit = run.task["objective"], args.huelga_spins / (4 * HUELGA_RATE)
    print(
        f"Huelga's problem, {args.huelga_spins} spins, by {args.huelga_method}: F/T = {best:.7g} "
        f"at T = {run.task['design']['values']['T']:.4g}, between {limit / math.e:.5g} and "
        f"{limit:.5g}; {run.cost}; {within(run.seconds, HUELGA_SECONDS, 's')}",
        flush=True,
    )
    if not limit / math.e < best < limit:
        sys.exit("The best figure is not between the product state's and the limit")


def measure_full_rank(args: argparse.Namespace) -> None:
    qubits = args.full_rank_qubits
    changes = [f"N={qubits}", f"solver.ranks_per_state={args.ranks}"]
    run = measure(JOBS / "full-rank.toml", changes, args)
    error = abs(run.fisher / (qubits * math.exp(-4 * FULL_RANK_RATE)) - 1)
    print(
        f"Full rank, {2**qubits} levels: {run}; off by {error:.0e}; the larger rank has "
        f"{within(run.gigabytes[0], FULL_RANK_BYTES * 4**qubits / 1e9, 'GB')}",
        flush=True,
    )
    if not error <= AGREEMENT:
        sys.exit("The Fisher information is not N exp(-4 gamma T) T^2")


def main() -> None:
    cases = {
        "ranks": measure_ranks,
        "local": measure_local,
        "collective": measure_collective,
        "largest": measure_largest,
        "huelga": measure_huelga,
        "full-rank": measure_full_rank,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=list(cases), default=list(cases))
    add("--ranks-spins", type=int, default=300)
    add("--local-spins", type=int, default=1000)
    add("--collective-spins", type=int, default=1000)
    add("--largest-spins", type=int, default=4000)
    add("--huelga-spins", type=int, default=100)
    add("--huelga-method", default="auto")
    add("--full-rank-qubits", type=int, default=12)
    add("--ranks", type=int, default=2)
    add("--program", type=Path, default=ROOT / "build" / "qestim")
    args = parser.parse_args()
    for name in args.cases:
        cases[name](args)


if __name__ == "__main__":
    main()
