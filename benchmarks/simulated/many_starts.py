#!/usr/bin/env python3
"""Simulates `auto` with many starts on the LMG probe, on a cluster modelled by SimGrid."""

import argparse
import tempfile
from pathlib import Path

from simulate import ROOT, cluster_parser, output_of, simulate

JOB = ROOT / "examples" / "lmg-probe.toml"
BATCH = 16


def parse_arguments() -> argparse.Namespace:
    parser = cluster_parser(__doc__)
    add = parser.add_argument
    add("--ranks", type=int, nargs="+", default=[1024], help="to simulate")
    add("--starts", type=int, default=16384, help="the population")
    add("--spins", type=int, default=12, help="of the model that the starts really climb")
    add("--costed-spins", type=int, default=50, help="of the model whose evaluations are timed")
    add("--batch-ms", type=float, nargs=2, help=f"of 1 and {BATCH} evaluations; else measured")
    return parser.parse_args()


def measure_batch_seconds(args: argparse.Namespace, size: int, folder: Path) -> float:
    """From a short and a long run of gradient steps from so many guesses, so the start cancels."""
    guesses = ", ".join(f'{{probe = "coherent_spin({k / size}, 1)"}}' for k in range(1, size))

    def seconds(episodes: int) -> float:
        command = [str(args.build.resolve() / "qestim"), "run", str(JOB), "--json", "--force"]
        command += ["--set", f"N={args.costed_spins}"]
        for change in "method=ad", "limit=false", f"guesses=[{guesses}]", f"episodes={episodes}":
            command += ["--set", f"task.{change}"]
        return min(float(output_of(command, folder)["seconds"]) for _ in range(2))

    short, long = 1, 1 + 1600 // size
    return (seconds(long) - seconds(short)) / (long - short)


def main() -> None:
    args = parse_arguments()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if args.batch_ms:
            one, many = (milliseconds / 1e3 for milliseconds in args.batch_ms)
        else:
            one, many = (measure_batch_seconds(args, size, folder) for size in (1, BATCH))
        print(
            f"SIMULATED: one evaluation takes {1e3 * one:.2f} ms, and {BATCH} {1e3 * many:.2f} ms."
            "\n\n| Ranks | Starts | Episodes | Evaluations | Simulated time, s | Busy | Best |\n"
            + "|---" * 7
            + "|"
        )
        for ranks in args.ranks:
            search = ["auto", args.starts, args.spins, one, (many - one) / (BATCH - 1)]
            run = simulate(args, folder, ranks, search)
            print(
                f"| {ranks} | {args.starts} | {run['episodes']} | {run['evaluations']} "
                f"| {run['seconds']:.3f} | {run['busy']:.1%} | {-run['loss']:.6g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
