"""The two control problems of benchmarks/jobs, written again in NumPy for the peers."""

from dataclasses import dataclass

import numpy as np
from timing import Array

X = np.array([[0, 1], [1, 0]], complex)
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1]).astype(complex)


@dataclass(frozen=True)
class ControlProblem:
    """H = hamiltonian + sum_a (x_a - true value) slopes[a] + sum_k u_k controls[k]."""

    name: str
    hamiltonian: Array
    slopes: Array
    controls: Array
    jump: Array
    probe: Array
    duration: float
    segments: int
    bound: float
    # The objective that a search must reach: F for one unknown, Tr F^-1 for several.
    goal: float

    @property
    def step(self) -> float:
        return self.duration / self.segments

    def reaches_goal(self, objective: float) -> bool:
        return objective >= self.goal if len(self.slopes) == 1 else objective <= self.goal

    def random_pulses(self, count: int) -> Array:
        """They fill the bounds, as weak pulses would let qestim take fewer terms."""
        shape = (count, len(self.controls), self.segments)
        return np.random.default_rng(1).uniform(-self.bound, self.bound, shape)


def qubit() -> ControlProblem:
    return ControlProblem(
        name="qubit",
        hamiltonian=Z / 2,
        slopes=np.array([Z / 2]),
        controls=np.array([X, Y, Z]),
        jump=np.sqrt(0.1) * np.array([[0, 0], [1, 0]], complex),
        probe=np.full((2, 2), 0.5, complex),
        duration=20,
        segments=5000,
        bound=2,
        goal=103.1,
    )


def nv() -> ControlProblem:
    raising = np.diag([np.sqrt(2), np.sqrt(2)], 1)
    spin = [(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag([1, 0, -1])]
    electron = np.array([np.kron(axis, np.eye(2)) for axis in spin])
    nucleus = np.array([np.kron(np.eye(3), axis) for axis in (X, Y, Z)])
    slopes = 2 * np.pi * (28.03 * electron + 4.32e-3 * nucleus)
    hyperfine = np.einsum("a,aij,ajk->ik", [3.65, 3.65, 3.03], electron, nucleus)
    at_zero_field = 2 * np.pi * (2870 * electron[2] @ electron[2] + hyperfine)
    ket = np.array([1, 0, 0, 0, 1, 0], complex) / np.sqrt(2)
    return ControlProblem(
        name="nv",
        hamiltonian=at_zero_field + 0.5 * slopes.sum(0),
        slopes=slopes,
        controls=electron,
        jump=np.sqrt(2 * np.pi) * electron[2],
        probe=np.outer(ket, ket),
        duration=0.02,
        segments=4000,
        bound=20,
        goal=1470.4,
    )
