#!/usr/bin/env python3
"""Measures ensembles and robust designs: a gradient's cost, memory, a second rank, whole runs."""

import argparse
import json
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
QUBIT = ROOT / "benchmarks" / "jobs" / "robust.toml"
NV = ROOT / "benchmarks" / "jobs" / "nv-ensemble.toml"
EVALUATE = 'kind = "evaluate"\nquantities = ["qcrb"]'
NOMINAL = 'kind = "optimize"\nvary = ["control"]\nmethod = "ad"\nepsilon = 1e-9\nlimit = false'
SHORT_RUN = 10


def run(job: Path, changes: list[str], task: str = "", ranks: int = 1) -> Any:
    """The result.json of the job with another task. Its seconds leave out the launcher's start."""
    model, heading, own_task = job.read_text().partition("[task]\n")
    launcher = [str(ROOT / "scripts/mpirun"), "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory(dir=".") as folder:
        copy = Path(folder) / job.name
        copy.write_text(model + heading + (task or own_task))
        command = [
            *launcher,
            str(ROOT / "build/qestim"),
            "run",
            str(copy),
            "--out",
            f"{folder}/out",
        ]
        command += ["--json", "--quiet", *(f"--set={change}" for change in changes)]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def random_pulse(bound: float, segments: int) -> str:
    """It fills the bounds, as a weak pulse would take fewer terms of the series."""
    draw = random.Random(1).uniform
    rows = [[round(draw(-bound, bound), 3) for _ in range(segments)] for _ in range(3)]
    return f"control.amplitudes={rows}"


def gradient_seconds(task: str, episodes: int) -> float:
    """An episode of `ad` is one gradient. What a run does only once drops out of the difference."""
    short, long = (
        run(QUBIT, [random_pulse(2, 1000), f"task.episodes={count}"], task)["seconds"]
        for count in (SHORT_RUN, SHORT_RUN + episodes)
    )
    return float(long - short) / episodes


def measure_gradient(args: argparse.Namespace) -> None:
    pairs = [
        (gradient_seconds(NOMINAL, 4 * args.episodes), gradient_seconds("", args.episodes))
        for _ in range(args.repeats)
    ]
    plain, robust = map(statistics.median, zip(*pairs))
    print(
        f"a gradient: {plain * 1e3:.3f} ms, and with 9 members {robust * 1e3:.3f} ms, "
        f"{robust / plain:.1f} times as much; the goal is at most 9"
    )


def measure_memory(args: argparse.Namespace) -> None:
    for place in ("ensemble", "task.robust"):
        for members in args.members:
            entry = f"{place}.delta={{from=-0.1,to=0.1,points={members}}}"
            result = run(QUBIT, [random_pulse(2, 1000), "task.episodes=1", entry], NOMINAL)
            peak = result["usage"]["peak_memory_bytes"]
            print(f"{place} of {members}: {peak / 1e6:.1f} MB")


def measure_ranks(args: argparse.Namespace) -> None:
    pulse = random_pulse(20, args.segments)
    cases = {
        "evaluate": ([pulse, f"control.segments={args.segments}"], EVALUATE),
        "lbfgs": ([f"control.segments={args.segments // 20}"], ""),
    }
    for name, case in cases.items():
        pairs = [(run(NV, *case), run(NV, *case, ranks=2)) for _ in range(args.repeats)]
        if any(one["tasks"] != two["tasks"] for one, two in pairs):
            raise SystemExit("the results differ")
        times = ", ".join(f"{one['seconds']:.2f} s to {two['seconds']:.2f} s" for one, two in pairs)
        gain = statistics.median(one["seconds"] / two["seconds"] for one, two in pairs)
        print(f"{name} on two ranks: {times}; median gain {gain:.2f}; the goal is 1.7")


def measure_runs(_: argparse.Namespace) -> None:
    for name in ("robust-pulse", "playable-pulse"):
        result = run(ROOT / "examples" / f"{name}.toml", [])
        print(f"{name}: {result['seconds']:.2f} s; the goal is 5")


def main() -> None:
    cases: dict[str, Callable[[argparse.Namespace], None]] = {
        "gradient": measure_gradient,
        "memory": measure_memory,
        "ranks": measure_ranks,
        "runs": measure_runs,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=list(cases), default=list(cases))
    add("--episodes", type=int, default=500, help="over which a robust gradient is timed")
    add("--members", type=int, nargs="+", default=[8, 64, 4096], help="for the memory")
    add("--segments", type=int, default=4000, help="of the NV pulse; its search has a twentieth")
    add("--repeats", type=int, default=3, help="of each pair of timings")
    args = parser.parse_args()
    for name in args.cases:
        cases[name](args)


if __name__ == "__main__":
    main()
