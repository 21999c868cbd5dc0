#!/usr/bin/env python3
"""Measures what checkpoints cost a population search for the NV pulse. The goal is under 2%."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEFAULT_INTERVAL = 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=15, help="of each run")
    parser.add_argument("--repeats", type=int, default=4, help="the quickest runs count")
    parser.add_argument("--method", default="pso", choices=["pso", "de"])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--folder", default=".", help="on the file system to be measured")
    arguments = parser.parse_args()
    episodes = arguments.episodes
    launcher = [str(ROOT / "scripts/mpirun"), "-n", str(arguments.ranks)]

    def run(interval: str) -> tuple[float, int]:
        """The seconds of a whole run, and the bytes of its last checkpoint."""
        settings = [f"method={arguments.method}", "population=64", f"episodes={episodes}"]
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            command = [
                *(launcher if arguments.ranks > 1 else []),
                *(str(ROOT / "build/qestim"), "run", str(ROOT / "benchmarks/jobs/nv.toml")),
                *(f"--set=task.{setting}" for setting in settings),
                *("--out", folder, "--quiet", "--checkpoint-every", interval),
            ]
            start = time.perf_counter()
            subprocess.run(command, check=True)
            seconds = time.perf_counter() - start
            return seconds, (Path(folder) / "qestim-state/task-0/checkpoint.qck").stat().st_size

    # A checkpoint a minute is lost in the noise of a machine, so one is written in every episode.
    runs = [(run("1000d"), run("0")) for _ in range(arguments.repeats)]
    (never, size), (always, _) = map(min, zip(*runs))
    each = (always - never) / (episodes - 1)
    print(f"{episodes} episodes; a checkpoint has {size / 1e6:.1f} MB")
    print(f"only the last checkpoint  {never:8.2f} s")
    print(f"one in every episode      {always:8.2f} s")
    print(f"one checkpoint            {each:8.3f} s  {each / DEFAULT_INTERVAL:.2%} of the interval")


if __name__ == "__main__":
    main()
