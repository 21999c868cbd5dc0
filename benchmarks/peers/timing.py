"""Clocks, the programs to time, and the rows of the table."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("QESTIM_BUILD", ROOT / "build"))


@dataclass(frozen=True)
class Timed:
    who: str
    seconds: Sequence[float]
    answer: Any

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        if len(self.seconds) == 1:
            return f"{self.median:.3g} s (one run)"
        return f"{self.median:.3g} s ({min(self.seconds):.3g} to {max(self.seconds):.3g})"


def timed(who: str, work: Callable[[], Any], warm_up: bool = True, budget: float = 3) -> Timed:
    """Repeats the work up to 99 times, until the budget of seconds is spent."""
    if warm_up:
        work()
    seconds: list[float] = []
    while not seconds or (len(seconds) < 99 and sum(seconds) < budget):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    return Timed(who, seconds, answer)


def run_job(job: Path, *changes: str, array: str | None = None) -> Any:
    """A whole run of the program. Returns its task's results, or else the named array."""
    with tempfile.TemporaryDirectory() as folder:
        flags = [word for change in changes for word in ("--set", change)]
        command = [str(BUILD / "qestim"), "run", str(job), "--quiet", "--json", *flags]
        text = subprocess.check_output([*command, "--out", f"{folder}/run"])
        return np.load(f"{folder}/run/{array}.npy") if array else json.loads(text)["tasks"][0]


def difference(answer: Array, ours: Array) -> float:
    return float(np.linalg.norm(np.ravel(answer) - np.ravel(ours)) / np.linalg.norm(ours))


class Table:
    """Prints Markdown as the figures come, and remembers whose answers were not ours."""

    def __init__(self) -> None:
        self.disagreements: list[str] = []
        print("| Work | Who | Time: median (range) | Differs by | Ratio | Goal |")
        print("|---|---|---|---|---|---|", flush=True)

    @staticmethod
    def row(*cells: object) -> None:
        print("| " + " | ".join(map(str, [*cells, *[""] * (6 - len(cells))])) + " |", flush=True)

    def compare(
        self, work: str, ours: Timed, peers: Sequence[Timed], tolerance: float | None, goal: float
    ) -> None:
        """The goal is set against the fastest peer. No tolerance means answers already checked."""
        self.row(work, ours.who, ours)
        fastest = min(peers, key=lambda peer: peer.median)
        for peer in peers:
            error = ""
            if tolerance is not None:
                gap = difference(peer.answer, ours.answer)
                error = f"{gap:.0e}"
                if not gap <= tolerance:
                    self.disagreements.append(f"{work}: {peer.who}")
            ratio = peer.median / ours.median
            verdict = f"{goal:g}: {'met' if ratio >= goal else 'MISSED'}"
            shown = verdict if goal and peer is fastest else ""
            self.row("", peer.who, peer, error, f"{ratio:,.{1 if ratio >= 1 else 2}f}", shown)
