#!/usr/bin/env python3
"""Simulates the weak scaling of DE and PSO on the NV pulse, on a cluster modelled by SimGrid."""

import argparse
import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
JOB = ROOT / "benchmarks" / "jobs" / "nv.toml"
PLATFORM = """<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <cluster id="cluster" prefix="node" suffix="" radical="0-{last}" core="{cores}" speed="1Gf"
           bw="{gbits}Gbps" lat="{hop}us" sharing_policy="SPLITDUPLEX"
           loopback_bw="5GBps" loopback_lat="0.3us"/>
</platform>
"""
SETTINGS = [
    "smpi/host-speed:1Gf",  # A simulated core is as fast as this one.
    "smpi/privatization:no",
    "smpi/coll-selector:ompi",
    "smpi/allgather:rdb",  # Only to set up communicators, which is not timed.
    "smpi/wtime:0",
    # Events within 10 us are taken together; one by one, 25,000 messages would take hours.
    "surf/precision:1e-5",
    "smpi/cpu-threshold:1e-5",
    # A look into the mailbox. SimGrid would charge 100 us, and more for each one that follows.
    "smpi/test:1e-5",
    "smpi/grow-injected-times:no",
    "contexts/stack-size:256",
]


def cluster_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--build", type=Path, default=ROOT / "build", help="the build folder")
    add("--cores", type=int, default=32, help="ranks on a node")
    add("--gbits", type=float, default=100, help="of a node's link, each way")
    add("--latency-us", type=float, default=2, help="from node to node")
    return parser


def parse_arguments() -> argparse.Namespace:
    parser = cluster_parser(__doc__)
    add = parser.add_argument
    add("--ranks", type=int, nargs="+", default=[16, 64, 256, 1024], help="besides one")
    add("--methods", nargs="+", choices=["de", "pso"], default=["de", "pso"], help="to simulate")
    add("--members", type=int, default=8, help="on each rank")
    add("--episodes", type=int, default=2, help="that are timed")
    add("--member-ms", type=float, help="the cost of an evaluation; measured if left out")
    return parser.parse_args()


def output_of(command: list[str], folder: Path) -> Any:
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if run.returncode != 0:
        sys.exit(f"{command[0]} failed:\n{run.stdout}{run.stderr}")
    return json.loads(run.stdout)


def measure_member_seconds(args: argparse.Namespace, method: str, folder: Path) -> float:
    """From a short and a long run of the real job, so that the start cancels."""

    def seconds(episodes: int) -> float:
        command = [str(args.build.resolve() / "qestim"), "run", str(JOB), "--json", "--force"]
        for change in f"method={method}", f"population={args.members}", f"episodes={episodes}":
            command += ["--set", f"task.{change}"]
        return min(float(output_of(command, folder)["seconds"]) for _ in range(2))

    short, long = 1, 31
    return (seconds(long) - seconds(short)) / (long - short) / int(args.members)


def simulate(args: argparse.Namespace, folder: Path, ranks: int, search: list[object]) -> Any:
    (folder / "platform.xml").write_text(
        PLATFORM.format(
            last=(ranks - 1) // args.cores,
            cores=args.cores,
            gbits=args.gbits,
            hop=args.latency_us / 2,
        )
    )
    (folder / "hosts").write_text("".join(f"node{rank // args.cores}\n" for rank in range(ranks)))
    # smpirun splits paths at spaces.
    module = folder / "search.so"
    module.unlink(missing_ok=True)
    module.symlink_to(args.build.resolve() / "benchmarks/simulated/libsimulated_search.so")
    if not module.exists():
        sys.exit(f"{module.readlink()} is missing; install SimGrid and build the benchmarks.")
    command = ["smpirun", "-np", str(ranks), "-platform", "platform.xml", "-hostfile", "hosts"]
    command += [f"--cfg={setting}" for setting in SETTINGS]
    return output_of([*command, "./search.so", *map(str, search)], folder)


def print_rows(args: argparse.Namespace, method: str, folder: Path) -> None:
    control = tomllib.loads(JOB.read_text())["control"]
    variables = control["segments"] * len(control["operators"])
    cost = args.member_ms / 1e3 if args.member_ms else measure_member_seconds(args, method, folder)
    alone = None
    for ranks in sorted({1, *args.ranks}):
        members = ranks * args.members
        run = simulate(args, folder, ranks, [method, members, args.episodes, variables, cost])
        alone = alone or run["seconds"]
        print(
            f"| {method} | {1e3 * cost:.2f} | {ranks} | {members} | {1e3 * run['seconds']:.1f} "
            f"| {alone / run['seconds']:.1%} | {run['heap'] / 1e6:.1f} "
            f"| {run['sent'] / 1e3:.0f} | {run['received'] / 1e3:.0f} |",
            flush=True,
        )


def main() -> None:
    args = parse_arguments()
    print(
        f"SIMULATED: nodes of {args.cores} ranks, each with one {args.gbits:g} Gbit/s link to a "
        f"non-blocking switch; {args.latency_us:g} us from node to node.\n"
        f"The cost of an evaluation is {'given' if args.member_ms else 'measured'}.\n\n"
        "| Method | Evaluation, ms | Ranks | Members | Simulated episode, ms "
        "| Simulated efficiency | Master's heap, MB | It sends, kB an episode | It receives |\n"
        + "|---" * 9
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for method in args.methods:
            print_rows(args, method, Path(folder))


if __name__ == "__main__":
    main()
