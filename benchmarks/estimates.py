"""Holds the memory and time that `qestim check` gives against those of `qestim run`.

Usage: python3 benchmarks/estimates.py [WORD...]    only the jobs whose name has one of the words

It marks each job whose memory is off by more than a factor of 1.3, or its time by more than 2.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from estimate_jobs import HELD_OUT, LARGER

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = Path(os.environ.get("QESTIM", ROOT / "build" / "qestim")).resolve()
MEMORY_FACTOR = 1.3
TIME_FACTOR = 2
UNITS = {"kB": 1e3, "MB": 1e6, "GB": 1e9, "s": 1, "min": 60, "h": 3600}
# One example waits for a laboratory's outcomes, and two would take minutes.
SETTINGS = {
    "adaptive-laboratory": ["task.simulate.omega=1"],
    "lmg-large-probe": ["task.episodes=2"],
    "lmg-probe-sweep": ["sweep.N=[10, 20, 30]"],
}
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(1024 * usage.ru_maxrss, time.perf_counter() - start)
sys.exit(status != 0)
"""


def jobs(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Each job's name, and the arguments that give it to `check` or `run`."""
    for path in sorted((ROOT / "examples").rglob("*.toml")):
        yield path.stem, [str(path), *(f"--set={text}" for text in SETTINGS.get(path.stem, []))]
    for name, text in (LARGER | HELD_OUT).items():
        (folder / f"{name}.toml").write_text(text)
        yield name, [str(folder / f"{name}.toml")]


def estimated(arguments: list[str]) -> tuple[float, float]:
    """Bytes and seconds."""
    lines = subprocess.check_output([PROGRAM, "check", *arguments], text=True)

    def figure(pattern: str) -> float:
        words = re.findall(pattern, lines, re.MULTILINE)[0].split()
        return sum(float(number) * UNITS[unit] for number, unit in zip(words[::2], words[1::2]))

    return figure(r"^memory +about (\S+ \w+)"), figure(r"^time +roughly ((?:[\d.]+ \w+ ?)+)")


def measured(arguments: list[str], folder: Path) -> tuple[float, float]:
    """The peak of resident memory, and the time from launch to exit."""
    command = [PROGRAM, "run", *arguments, "--quiet", "--force", "--out", folder / "out"]
    # A child's peak counts what its parent held, so a bare interpreter starts it.
    launch = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    words = subprocess.check_output(launch, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak, seconds = map(float, words.split())
    return peak, seconds


def is_within(ratio: float, factor: float) -> bool:
    return 1 / factor <= ratio <= factor


def summary(ratios: list[float], factor: float) -> str:
    return (
        f"{sum(is_within(ratio, factor) for ratio in ratios)} of {len(ratios)} within {factor}; "
        f"from {min(ratios):.2f} to {max(ratios):.2f}, median {median(ratios):.2f}"
    )


def main() -> None:
    memory_ratios, time_ratios = [], []
    print(f"{'':24}{'MB: check':>10}{'run':>8}{'ratio':>7}{'s: check':>12}{'run':>8}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in jobs(Path(folder)):
            if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
                continue
            memory, seconds = estimated(arguments)
            peak, taken = measured(arguments, Path(folder))
            memory_ratios.append(memory / peak)
            time_ratios.append(seconds / taken)
            holds = is_within(memory / peak, MEMORY_FACTOR) and is_within(
                seconds / taken, TIME_FACTOR
            )
            print(
                f"{name:24}{memory / 1e6:10.0f}{peak / 1e6:8.0f}{memory / peak:7.2f}"
                f"{seconds:12.2f}{taken:8.2f}{seconds / taken:7.2f}{'' if holds else '  missed'}",
                flush=True,
            )
    print("memory:", summary(memory_ratios, MEMORY_FACTOR))
    print("time:  ", summary(time_ratios, TIME_FACTOR))


if __name__ == "__main__":
    main()
