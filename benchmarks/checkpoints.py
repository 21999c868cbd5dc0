#!/usr/bin/env python3
"""Measures what checkpoints cost a population search for the NV pulse. The goal is under 2%."""

import argparse
import math
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEFAULT_INTERVAL = 60
SHORT_INTERVAL = 1
NEVER = ("--checkpoint-every", "1000d")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=70, help="of each of three runs")
    parser.add_argument("--method", default="pso", choices=["pso", "de"])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--folder", default=".", help="on the file system to be measured")
    arguments = parser.parse_args()
    launcher = [str(ROOT / "scripts/mpirun"), "-n", str(arguments.ranks)]

    def run(episodes: int, *flags: str) -> tuple[float, int]:
        """The seconds of a whole run, and the bytes of its last checkpoint."""
        settings = [f"method={arguments.method}", "population=64", f"episodes={episodes}"]
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            command = [
                *(launcher if arguments.ranks > 1 else []),
                *(str(ROOT / "build/qestim"), "run", str(ROOT / "benchmarks/jobs/nv.toml")),
                *(f"--set=task.{setting}" for setting in settings),
                *("--out", folder, "--quiet", *flags),
            ]
            start = time.perf_counter()
            subprocess.run(command, check=True)
            seconds = time.perf_counter() - start
            return seconds, (Path(folder) / "qestim-state/task-0/checkpoint.qck").stat().st_size

    per_episode = (run(12, *NEVER)[0] - run(2, *NEVER)[0]) / 10
    episodes = math.ceil(arguments.seconds / per_episode)
    never, size = run(episodes, *NEVER)
    default, _ = run(episodes)
    often, _ = run(episodes, "--checkpoint-every", str(SHORT_INTERVAL))
    # Each interval is rounded up to whole episodes.
    extra = never / (SHORT_INTERVAL + never / episodes / 2)
    each = (often - never) / extra
    print(f"{episodes} episodes; a checkpoint has {size / 1e6:.1f} MB")
    print(f"only the last checkpoint  {never:8.2f} s")
    print(f"default                   {default:8.2f} s  {default / never - 1:+.2%}")
    print(f"every {SHORT_INTERVAL} s                 {often:8.2f} s  {often / never - 1:+.2%}")
    print(f"one checkpoint            {each:8.3f} s  {each / DEFAULT_INTERVAL:.2%} of the interval")


if __name__ == "__main__":
    main()
