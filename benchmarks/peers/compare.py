"""Times qestim and its peers on one core, and fails if their answers differ. Start it by `run`."""

import argparse
import importlib
import importlib.metadata
import os
import subprocess
import sys

from timing import BUILD, ROOT, Table, run_job, timed

PARTS = {
    "qubit": "control",
    "nv": "control",
    "robust": "robust",
    "lmg": "large_state",
    "carrier": "carrier",
    "spectrum": "noise",
    "bath": "noise",
    "steady": "steady",
    "piqs": "piqs",
    "holevo": "bounds",
    "channel": "bounds",
    "bayes": "bounds",
    "search": "search",
    "rounds": "rounds",
}
PEERS = "jax dynamiqs qutip filter_functions scipy cvxpy scs clarabel qmetro quanestimation".split()


def time_start(table: Table) -> None:
    """The Fisher information of a qubit at 2,000 times, with its files and report."""
    job = ROOT / "examples" / "qubit-fisher.toml"
    run = timed("qestim", lambda: run_job(job, 'task.quantities=["qfim", "cfim"]'))
    verdict = "met" if run.median < 0.15 else "MISSED"
    table.row("A small job, start to exit", run.who, run, "", "", f"0.15 s: {verdict}")


def main() -> None:
    names = ["port", "start", *PARTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; by default all")
    chosen = parser.parse_args().parts or names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no part called {unknown.pop()}")

    # Before XLA starts its threads, which inherit it, as do the programs that are timed.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    if "port" in chosen:
        subprocess.run([BUILD / "benchmarks" / "control_benchmark"], check=True)
    print("\n" + ", ".join(f"{name} {importlib.metadata.version(name)}" for name in PEERS) + "\n")
    table = Table()
    if "start" in chosen:
        time_start(table)
    for part, module in PARTS.items():
        if part in chosen:
            getattr(importlib.import_module(module), f"compare_{part}")(table)
    print("\nNot run: QuanEstimation's optimisers and its ODE solver, which need Julia.")
    if table.disagreements:
        sys.exit("The answers differ: " + "; ".join(table.disagreements))


if __name__ == "__main__":
    main()
