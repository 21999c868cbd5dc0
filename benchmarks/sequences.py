#!/usr/bin/env python3
"""Measures whole runs of long pulse sequences: their time, its growth, and their memory."""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CPMG = ROOT / "benchmarks" / "jobs" / "cpmg-256.toml"
MOST_SECONDS = 0.2
MOST_MEGABYTES = 100
# Of the time for a pulse, from one length to the next.
MOST_GROWTH = 1.5

# The pulses are a unit of time apart, and 10^5 of them in the bath leave a coherence of about 1/e.
TRAIN = """
[system]
sites = ["qubit"]
hamiltonian = "{hamiltonian}"
noise = [{noise}]
probe = "ket(0) + ket(1)"
unknowns = ["b"]
[values]
b = 0.1
[time]
sequence = [{{ repeat = {pulses}, each = "k", sequence = [
  {{ wait = "{wait}" }}, {{ gate = "X" }}, {{ wait = "{wait}" }},
] }}]
[task]
kind = "evaluate"
quantities = ["qfim"]
"""
BATH = '{ operator = "Z/2", deviation = 0.1, correlation_time = 100 }'
# The Hamiltonian, and the wait on either side of pulse k.
TRAINS = {
    "constant": ("b/2 * Z + 0.01*X", "0.5"),
    "signal": ("b*cos(3.1416*t)/2 * Z", "0.5"),
    "unequal": ("b/2 * Z + 0.01*X", "0.5 + 0.1*sin(k)"),
}


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float


def measure(job: Path, args: argparse.Namespace) -> Run:
    """From launch to exit, with the files and the report: the median time and the peak memory."""
    runs: list[Run] = []
    while len(runs) < args.repeats and sum(run.seconds for run in runs) < args.budget:
        with tempfile.TemporaryDirectory() as folder:
            command = [args.program, "run", job, "--out", f"{folder}/out", "--json", "--quiet"]
            start = time.perf_counter()
            printed = subprocess.check_output(command)
            seconds = time.perf_counter() - start
        runs.append(Run(seconds, json.loads(printed)["usage"]["peak_memory_bytes"] / 1e6))
    return Run(statistics.median(run.seconds for run in runs), max(run.megabytes for run in runs))


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def measure_cpmg(args: argparse.Namespace) -> None:
    run = measure(CPMG, args)
    print(
        f"256 pulses in a bath: {run.seconds:.3f} s, {run.megabytes:.0f} MB; "
        f"within {MOST_SECONDS} s: {verdict(run.seconds <= MOST_SECONDS)}",
        flush=True,
    )


def measure_train(name: str, noise: str, args: argparse.Namespace) -> None:
    hamiltonian, wait = TRAINS[name]
    runs = []
    with tempfile.NamedTemporaryFile(suffix=".toml") as file:
        job = Path(file.name)
        for pulses in args.pulses:
            text = TRAIN.format(hamiltonian=hamiltonian, noise=noise, pulses=pulses, wait=wait)
            job.write_text(text)
            runs.append(measure(job, args))
    each = [run.seconds / pulses for run, pulses in zip(runs, args.pulses)]
    is_linear = all(longer <= MOST_GROWTH * shorter for shorter, longer in zip(each, each[1:]))
    is_small = all(run.megabytes < MOST_MEGABYTES for run in runs)
    figures = "; ".join(
        f"{pulses}: {run.seconds:.3g} s, {run.megabytes:.0f} MB"
        for run, pulses in zip(runs, args.pulses)
    )
    print(
        f"{name}{', in a bath' if noise else ''}: {figures}; linear: {verdict(is_linear)}; "
        f"under {MOST_MEGABYTES} MB: {verdict(is_small)}",
        flush=True,
    )


def main() -> None:
    cases = ["cpmg", *TRAINS]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=cases, default=cases)
    add("--pulses", type=int, nargs="+", default=[1000, 10_000, 100_000], help="in rising order")
    add("--repeats", type=int, default=5, help="of each run")
    add("--budget", type=float, default=3, help="seconds after which a run is not repeated")
    add("--program", type=Path, default=ROOT / "build" / "qestim")
    args = parser.parse_args()
    for name in args.cases:
        if name == "cpmg":
            measure_cpmg(args)
            continue
        for noise in ("", BATH):
            measure_train(name, noise, args)


if __name__ == "__main__":
    main()
