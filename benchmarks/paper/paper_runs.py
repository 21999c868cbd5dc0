"""Runs the jobs of examples/, with other values or tasks, for the comparison with the paper."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

Task = dict[str, Any]


@dataclass
class Row:
    example: str
    published: str
    ours: str
    # None where the paper says nothing that a number could confirm.
    agrees: bool | None


@dataclass
class Result:
    tasks: list[Task]
    folder: Path

    @property
    def objective(self) -> float:
        return float(self.tasks[-1]["objective"])

    def table(self, name: str) -> list[list[float]]:
        lines = (self.folder / name).read_text().splitlines()
        return [[float(cell) for cell in line.split(",")] for line in lines if line[0] != "#"]


def optimize(*vary: str, **keys: Any) -> Task:
    return {"kind": "optimize", "vary": vary, **keys}


def evaluate(*quantities: str) -> Task:
    return {"kind": "evaluate", "quantities": quantities}


@dataclass
class Runner:
    program: Path
    scratch: Path
    # Cuts every search to two episodes, on ten segments or four spins.
    quick: bool
    runs: int = 0

    def __call__(self, example: str, *steps: Task | str) -> Result:
        """Each step is a KEY=VALUE for --set, or one of the tasks that replace the example's."""
        text = (EXAMPLES / f"{example}.toml").read_text()
        changes = [step for step in steps if isinstance(step, str)]
        if tasks := [step for step in steps if isinstance(step, dict)]:
            text = text[: text.rindex("\n", 0, text.index("[task]"))]
            text += "".join(map(self.task_text, tasks))
        if self.quick and "[control]" in text:
            changes.append("control.segments=10")
        if self.quick and example.startswith("lmg"):
            changes.append("N=4")
        self.runs += 1
        job = self.scratch / f"{self.runs}.toml"
        job.write_text(text)
        folder = job.with_suffix(".out")
        command = [str(self.program), "run", str(job), "--out", str(folder), "--json", "--quiet"]
        command += [word for change in changes for word in ("--set", change)]
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if done.returncode != 0:
            raise SystemExit(f"{example}: {done.stderr.strip()}")
        return Result(json.loads(done.stdout)["tasks"], folder)

    def task_text(self, task: Task) -> str:
        if self.quick and task["kind"] == "optimize":
            task = task | {"episodes": 2}
        lines = [f"{key} = {json.dumps(value)}\n" for key, value in task.items()]
        return "\n[[task]]\n" + "".join(lines)
