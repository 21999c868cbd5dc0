#!/usr/bin/env python3
"""Measures how qestim scales on this cluster, and writes scaling.csv and scaling.svg."""

import argparse
import csv
import json
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cases import NAMES, Case, sized_case
from plot import PARTS, draw

HERE = Path(__file__).resolve().parent
BUILT = HERE.parents[1] / "build" / "qestim"
Row = dict[str, Any]


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--ranks", type=positive, nargs="+", required=True, help="the counts to compare")
    add("--launcher", default="mpirun", help='or, say, "srun --mpi=pmix"; -n N is added')
    add("--qestim", default=shutil.which("qestim") or str(BUILT), help="the program")
    add("--out", type=Path, default=Path("scaling.out"), help="a folder that all ranks see")
    add("--cases", nargs="+", choices=NAMES, default=NAMES)
    add("--modes", nargs="+", choices=["strong", "weak"], default=["strong", "weak"])
    add("--length", type=float, default=1, help="makes each case so many times longer")
    add("--members", type=positive, default=8, help="of a search, for each rank")
    add("--job", type=Path, help="the strong scaling of your own job, in place of the cases")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="passed to every run")
    add("--repeats", type=positive, default=1, help="the quickest of so many runs counts")
    add("--no-split", action="store_true", help="skip the runs that split the time")
    args = parser.parse_args()
    if not 0 < args.length < float("inf"):
        parser.error("--length must be a positive number")
    if not shutil.which(args.qestim):
        parser.error(f"there is no program {args.qestim}; name it with --qestim")
    args.ranks = sorted(set(args.ranks))
    if args.job:
        args.cases, args.modes = ["job"], ["strong"]
    return args


def output_of(command: list[str]) -> str:
    try:
        run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except OSError as error:
        sys.exit(f"cannot start {command[0]}: {error.strerror}")
    if run.returncode != 0:
        sys.exit(f"{run.stderr}exit code {run.returncode} from: {shlex.join(command)}")
    return run.stdout


class Study:
    def __init__(self, args: argparse.Namespace, scratch: Path) -> None:
        self.args = args
        self.scratch = scratch
        if not args.no_split:
            compiler = shlex.split(os.environ.get("MPICXX", "mpicxx"))
            flags = ["-std=c++17", "-O2", "-shared", "-fPIC", "-DOMPI_SKIP_MPICXX"]
            library = str(scratch / "mpi_profile.so")
            output_of([*compiler, *flags, str(HERE / "mpi_profile.cpp"), "-o", library, "-ldl"])

    def run(self, case: Case, ranks: int, *prefix: str) -> float:
        """The run's own seconds, which leave out the launcher."""
        folder = self.scratch / "run"
        command = [*shlex.split(self.args.launcher), "-n", str(ranks), *prefix, self.args.qestim]
        command += ["run", str(case.job), "--out", str(folder), "--quiet"]
        for change in case.changes + self.args.set:
            command += ["--set", change]
        output_of(command)
        result = json.loads((folder / "result.json").read_text())
        shutil.rmtree(folder)
        if result["ranks"] != ranks:
            sys.exit(f"asked for {ranks} ranks, but qestim saw {result['ranks']}; check --launcher")
        return float(result["seconds"])

    def split(self, case: Case, ranks: int) -> Row:
        """From a run of its own, as the measuring slows it."""
        profile = self.scratch / "profile.csv"
        profile.unlink(missing_ok=True)
        # LD_PRELOAD cannot name a path with spaces, but LD_LIBRARY_PATH can.
        search = os.pathsep.join(filter(None, [str(self.scratch), os.getenv("LD_LIBRARY_PATH")]))
        preload = f"LD_LIBRARY_PATH={search}", "LD_PRELOAD=mpi_profile.so"
        self.run(case, ranks, "env", *preload, f"QESTIM_MPI_PROFILE={profile}")
        if not profile.exists():
            sys.exit("the profile needs a qestim that links MPI dynamically; try --no-split")
        by_rank = list(csv.DictReader(profile.read_text().splitlines()))
        row = {part: statistics.fmean(float(rank[part]) for rank in by_rank) for part in PARTS}
        megabytes = [float(rank["bytes"]) / 1e6 for rank in by_rank]
        return row | {"master_mb": megabytes[0], "largest_mb": max(megabytes)}

    def case(self, name: str, mode: str, ranks: int) -> Case:
        if self.args.job:
            return Case(self.args.job, [], "")
        # Strong scaling solves the largest of the weak problems at every count.
        shares = ranks if mode == "weak" else self.args.ranks[-1]
        return sized_case(name, shares, ranks, self.args.length, self.args.members)

    def series(self, name: str, mode: str) -> Iterator[Row]:
        first_seconds = None
        for ranks in self.args.ranks:
            case = self.case(name, mode, ranks)
            seconds = min(self.run(case, ranks) for _ in range(self.args.repeats))
            first_seconds = first_seconds or seconds
            growth = ranks / self.args.ranks[0]
            speed_up = first_seconds / seconds * (growth if mode == "weak" else 1)
            row: Row = {"case": name, "mode": mode, "ranks": ranks, "size": case.size}
            row |= {"seconds": seconds, "speed_up": speed_up, "efficiency": speed_up / growth}
            yield row if self.args.no_split else row | self.split(case, ranks)


def save(rows: list[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.5g}" if isinstance(v, float) else v for k, v in row.items()})


def in_words(row: Row) -> str:
    split = "".join(f", {part} {row[part]:.3g} s" for part in PARTS if part in row)
    return (
        f"{row['case']:<6}{row['mode']:<7}{row['ranks']:>5} ranks: {row['seconds']:.3g} s, "
        f"speed-up {row['speed_up']:.2f}, efficiency {row['efficiency']:.0%}{split}"
    )


def main() -> None:
    args = parse_arguments()
    args.out.mkdir(parents=True, exist_ok=True)
    table, picture = args.out / "scaling.csv", args.out / "scaling.svg"
    rows: list[Row] = []
    with tempfile.TemporaryDirectory(dir=args.out) as scratch:
        study = Study(args, Path(scratch).resolve())
        for name in dict.fromkeys(args.cases):
            for mode in dict.fromkeys(args.modes):
                for row in study.series(name, mode):
                    rows.append(row)
                    # Saved as it grows, since the queue may end the study early.
                    save(rows, table)
                    picture.unlink(missing_ok=True)
                    print(in_words(row), flush=True)
    try:
        draw(rows, picture)
    except ImportError:
        print(f"Wrote {table}. The plot needs matplotlib.")
    else:
        print(f"Wrote {table} and {picture}.")


if __name__ == "__main__":
    main()
