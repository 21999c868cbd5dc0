"""Design problems whose best value is known, drawn from a seed.

Each is linear in its unknowns, which are zero: H = drift + sum_a x_a signal_a + sum_k u_k C_k.
The best values follow from the limit (2 T |signal|)^2 where a pulse attains it, from Yuan's bound
for a vector field (PRL 117, 160801), or from a dense scan of a closed form in one amplitude.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from problems import X, Y, Z
from timing import Array

Random: TypeAlias = np.random.Generator

RAISING = np.diag([np.sqrt(2), np.sqrt(2)], 1).astype(complex)
JZ = np.diag([1, 0, -1]).astype(complex)
MATRICES = {"X": X, "Y": Y, "Z": Z, "Jx": (RAISING + RAISING.T) / 2, "Jz": JZ, "Jz^2": JZ @ JZ}
MATRICES |= {f"{name}[0]": np.kron(MATRICES[name], np.eye(2)) for name in "XYZ"}
PROBES = {
    "ket(0)": np.array([1, 0]),
    "ket(0) + ket(1)": np.array([1, 1]) / np.sqrt(2),
    "ket(1)": np.array([0, 1, 0]),
    "ghz()": np.array([1, 0, 0, 1]) / np.sqrt(2),
}
SITES = {2: "qubit", 3: "spin(1)", 4: "2 * qubit"}


@dataclass(frozen=True)
class Term:
    """size * cos(frequency * t + phase) * operator."""

    size: float
    operator: str
    frequency: float = 0
    phase: float = 0

    def text(self) -> str:
        wave = f"cos({self.frequency!r}*t + {self.phase!r})*" if self.frequency else ""
        return f"({float(self.size)!r})*{wave}{self.operator}"

    def at(self, times: Array) -> Array:
        factors = self.size * np.cos(self.frequency * times + self.phase)
        return factors[:, None, None] * MATRICES[self.operator]


@dataclass(frozen=True)
class Problem:
    name: str
    drift: list[Term]
    signals: list[list[Term]]
    controls: list[str]
    probe: str
    duration: float
    segments: int
    bound: float
    # F for one unknown, Tr F^-1 for several.
    best: float
    # Of a qubit's X, Y and Z alike, which shrinks its Bloch vector whatever the pulse.
    depolarising: float = 0

    def share(self, objective: float) -> float:
        """Of the best value: 1 is all of it."""
        return objective / self.best if len(self.signals) == 1 else self.best / objective

    def job(self) -> str:
        unknowns = [f"x{a}" for a in range(len(self.signals))]
        parts = [term.text() for term in self.drift]
        for name, terms in zip(unknowns, self.signals, strict=True):
            parts += [f"{name}*{term.text()}" for term in terms]
        decay = [f'{{ operator = "{name}", rate = {self.depolarising!r} }}' for name in "XYZ"]
        values = "\n".join(f"{name} = 0.0" for name in unknowns)
        return f"""
[system]
sites = ["{SITES[len(PROBES[self.probe])]}"]
hamiltonian = "{" + ".join(parts)}"
{f"decay = [{', '.join(decay)}]" if self.depolarising else ""}
probe = "{self.probe}"
unknowns = {json.dumps(unknowns)}
[values]
{values}
[time]
duration = {self.duration!r}
[control]
operators = {json.dumps(self.controls)}
segments = {self.segments}
bounds = [{-self.bound!r}, {self.bound!r}]
[task]
kind = "optimize"
vary = ["control"]
"""


def between(random: Random, least: float, most: float) -> float:
    """Evenly over the decades."""
    return float(least * (most / least) ** random.random())


def any_segments(random: Random) -> int:
    return int(random.choice([1, 1, 2, 3, 5, 10, 20, 50, 100, 200]))


def rotating(size: float, frequency: float, first: str, second: str) -> list[Term]:
    return [Term(size, first, frequency), Term(size, second, frequency, -np.pi / 2)]


def detuned(random: Random, time: float) -> Problem:
    """The drift must be cancelled, and the probe may have to be turned first."""
    drift = between(random, 5, 2000) / time * float(random.choice([-1, 1]))
    controls = [["Z"], ["X", "Z"], ["X", "Y", "Z"]][random.integers(3)]
    terms = [Term(drift, "Z")] + [Term(drift * random.normal() / 3, "Y")] * ("Y" in controls)
    bound = max(abs(float(term.size)) for term in terms) * between(random, 1.1, 5)
    signals = [[Term(1, "X")]]
    segments = any_segments(random)
    return Problem(
        "Detuned", terms, signals, controls, "ket(0)", time, segments, bound, 4 * time**2
    )


def rotating_signal(random: Random, time: float) -> Problem:
    """The splitting must match the signal's frequency."""
    drift, frequency = between(random, 3, 100) / time, between(random, 10, 300) / time
    bound = max(abs(frequency / 2 - drift), drift) * between(random, 1.1, 4)
    signals = [rotating(1, frequency, "X", "Y")]
    return Problem(
        "Rotating signal",
        *([Term(drift, "Z")], signals, ["Z"], "ket(0)", time, any_segments(random), bound),
        4 * time**2,
    )


def rotating_field(random: Random, time: float) -> Problem:
    """The size of a field that turns in the XZ plane (Pang and Jordan, Nat. Commun. 8, 14695)."""
    field, frequency = between(random, 2, 50) / time, between(random, 3, 60) / time
    drift, signals = rotating(field, frequency, "X", "Z"), [rotating(1, frequency, "X", "Z")]
    bound = max(field, frequency / 2) * between(random, 1.1, 4)
    controls = [["Y"], ["X", "Y", "Z"]][random.integers(2)]
    return Problem(
        "Rotating field",
        *(drift, signals, controls, "ket(0)", time, any_segments(random), bound),
        4 * time**2,
    )


def vector_field(random: Random, time: float) -> Problem:
    """Two or three components, with an ancilla."""
    controls = ["X[0]", "Y[0]", "Z[0]"]
    field = between(random, 5, 300) / time * random.normal(size=3)
    drift = [Term(size, name) for size, name in zip(field, controls, strict=True)]
    signals = [[Term(1, name)] for name in controls[: random.integers(2, 4)]]
    bound = float(max(abs(field))) * between(random, 1.1, 10)
    return Problem(
        "Vector field",
        *(drift, signals, controls, "ghz()", time, any_segments(random), bound),
        len(signals) / (4 * time**2),
    )


def area(frequency: Array, time: float) -> Array:
    """The integral of exp(i frequency t)."""
    return time * np.exp(0.5j * frequency * time) * np.sinc(frequency * time / (2 * np.pi))


def oscillating_signal(random: Random, time: float) -> Problem:
    drift, frequency = between(random, 3, 100) / time, between(random, 20, 300) / time
    bound = max(abs(frequency / 2 - drift), drift) * between(random, 1.1, 4)
    gaps = 2 * (drift + np.linspace(-bound, bound, 400_001))
    best = float(max(abs(area(gaps + frequency, time) + area(gaps - frequency, time)) ** 2))
    signals = [[Term(1, "X", frequency)]]
    drifts = [Term(drift, "Z")]
    return Problem("Oscillating signal", drifts, signals, ["Z"], "ket(0)", time, 1, bound, best)


def level_crossing(random: Random, time: float) -> Problem:
    """A spin 1, whose zero-field splitting no control can cancel."""
    splitting = between(random, 20, 5000) / time
    bound = splitting * between(random, 1.1, 4)
    shifts = np.linspace(-8 / time, 8 / time, 4001)
    fisher = 2 * (abs(area(shifts, time)) ** 2 + abs(area(2 * splitting + shifts, time)) ** 2)
    return Problem(
        "Level crossing",
        *([Term(splitting, "Jz^2")], [[Term(1, "Jx")]], ["Jz"], "ket(1)", time, 1, bound),
        float(max(fisher)),
    )


def decoupling(random: Random, time: float) -> Problem:
    """Only a drive far stronger than the drift, and along the signal, gets near the limit."""
    drift = between(random, 2, 20) / time
    return Problem(
        "Decoupling",
        *([Term(drift, "Z")], [[Term(1, "X")]], ["X"], "ket(0)", time, any_segments(random)),
        *(drift * between(random, 50, 1000), 4 * time**2),
    )


def echo_train(random: Random, time: float) -> Problem:
    """A pi pulse at each node of the signal. Their finite length costs less than 0.3%."""
    nodes, segments = int(random.integers(2, 7)), int(random.choice([120, 200]))
    signals = [[Term(1, "Z", nodes * np.pi / time)]]
    drift = [Term(random.normal() / time, "Z")]
    bound = segments / time * between(random, 2, 5)
    return Problem(
        "Echo train",
        *(drift, signals, ["X", "Y"], "ket(0) + ket(1)", time, segments, bound),
        (4 * time / np.pi) ** 2,
    )


KINDS: list[Callable[[Random, float], Problem]] = [
    *(detuned, rotating_signal, vector_field, oscillating_signal, rotating_field),
    *(detuned, level_crossing, vector_field, decoupling, echo_train),
]


def draw_problem(seed: int, number: int) -> Problem:
    """Every third is in seconds and rad/s, and a qubit may have noise."""
    random = np.random.default_rng([seed, number])
    time = between(random, 1e-7, 1e-3) if number % 3 == 0 else between(random, 1, 30)
    problem = KINDS[number % len(KINDS)](random, time)
    if len(PROBES[problem.probe]) > 2 or random.random() < 0.6:
        return problem
    rate = between(random, 0.01, 0.3) / time
    return replace(problem, depolarising=rate, best=problem.best * np.exp(-8 * rate * time))
