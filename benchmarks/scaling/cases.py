"""The jobs of the scaling study, and how each grows with the ranks."""

import math
from dataclasses import dataclass
from pathlib import Path

JOBS = Path(__file__).resolve().parents[1] / "jobs"
NAMES = ["pso", "de", "cmaes", "nm", "grid", "petsc"]


@dataclass(frozen=True)
class Case:
    job: Path
    changes: list[str]
    size: str


def sized_case(name: str, shares: int, ranks: int, length: float, members: int) -> Case:
    """A job for `ranks` that has `shares` shares of work; a search has `members` in each."""
    if name == "grid":
        rows = max(3, round(500 * length))
        changes = [f"prior.grid.omega.points={1000 * shares}", f"prior.grid.gamma.points={rows}"]
        return Case(JOBS / "grid.toml", changes, f"{1000 * shares * rows} points")
    if name == "petsc":
        spins = round(160 * math.sqrt(shares))
        changes = [f"N={spins}", f"T={10 * length}", f"solver.ranks_per_state={ranks}"]
        return Case(JOBS / "large-state.toml", changes, f"{(spins + 1) ** 2} coordinates")
    members *= shares
    changes = [f"task.method={name}", f"task.episodes={max(1, round(30 * length))}"]
    if name == "nm":
        # Its second round of trials is half as large as its first, and must fill the lanes too.
        changes += [f"task.population={8 * members}", f"task.moves={4 * members}"]
    else:
        changes += [f"task.population={members}"]
    return Case(JOBS / "nv.toml", changes, f"{members} members")
