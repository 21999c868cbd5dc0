"""The objective as a function of the pulse, in every form that a user of JAX would try."""

import math
from collections.abc import Callable
from typing import TypeAlias

import dynamiqs as dq
import jax
import jax.numpy as jnp
import numpy as np
from problems import ControlProblem
from timing import Array

dq.set_precision("double")
dq.set_progress_meter(False)

Objective: TypeAlias = Callable[[Array], Array]


def fisher_objective(rho: Array, drho: Array) -> Array:
    """By solving for the SLD, since eigenvectors have no safe gradient."""
    eye = jnp.eye(len(rho))
    slopes = drho.reshape(len(drho), -1).T
    slds = jnp.linalg.solve(jnp.kron(rho, eye) + jnp.kron(eye, rho.T), 2 * slopes)
    fisher = (slopes.conj().T @ slds).real
    return fisher[0, 0] if len(drho) == 1 else jnp.trace(jnp.linalg.inv(fisher))


class RealForm:
    """One step's generators in a Hermitian basis, where all numbers are real."""

    def __init__(self, problem: ControlProblem) -> None:
        d = len(problem.probe)
        units = np.eye(d * d).reshape(-1, d, d)
        self.basis = (0.5 + 0.5j) * units + (0.5 - 0.5j) * units.transpose(0, 2, 1)
        jump, loss = problem.jump, problem.jump.conj().T @ problem.jump / 2
        decay = jump @ self.basis @ jump.conj().T - loss @ self.basis - self.basis @ loss

        def commutator(h: Array) -> Array:
            return problem.step * self.coordinates(-1j * (h @ self.basis - self.basis @ h)).T

        self.drift = commutator(problem.hamiltonian) + problem.step * self.coordinates(decay).T
        self.controls = np.array([commutator(h) for h in problem.controls])
        self.slopes = np.array([commutator(h) for h in problem.slopes])
        self.start = np.zeros((1 + len(self.slopes), d * d))
        self.start[0] = self.coordinates(problem.probe[None])[0]
        strongest = self.drift + problem.bound * self.controls.sum(0)
        norm = np.linalg.norm(strongest, 2)
        # As many terms as leave an error of 1e-14 a step in the state.
        self.terms = next(
            k for k in range(2, 40) if norm ** (k + 1) < 1e-14 * math.factorial(k + 1)
        )

    def coordinates(self, matrices: Array) -> Array:
        return np.einsum("bij,mji->mb", self.basis, matrices).real

    def objective(self, jet: Array) -> Array:
        matrices = jnp.einsum("ob,bij->oij", jet, self.basis)
        return fisher_objective(matrices[0], matrices[1:])


def series_on_the_state(problem: ControlProblem) -> Objective:
    """A scan that applies a Taylor series to the state and its derivatives."""
    form = RealForm(problem)

    def step(jet: Array, amplitudes: Array) -> tuple[Array, None]:
        exponent = form.drift + jnp.tensordot(amplitudes, form.controls, 1)
        partial = jet
        for k in range(form.terms, 0, -1):
            partial = jet + (partial @ exponent.T).at[1:].add(form.slopes @ partial[0]) / k
        return partial, None

    return lambda pulse: form.objective(jax.lax.scan(step, form.start, pulse.T)[0])


def series_by_sums(problem: ControlProblem) -> Objective:
    """The same with sums in place of the tiny matrix products, which the compiler can fuse."""
    form = RealForm(problem)

    def step(jet: Array, exponent: Array) -> tuple[Array, None]:
        partial = jet
        for k in range(form.terms, 0, -1):
            source = jnp.pad((form.slopes * partial[0]).sum(-1), ((1, 0), (0, 0)))
            partial = jet + ((exponent * partial[:, None]).sum(-1) + source) / k
        return partial, None

    def objective(pulse: Array) -> Array:
        exponents = form.drift + jnp.tensordot(pulse.T, form.controls, 1)
        return form.objective(jax.lax.scan(step, form.start, exponents)[0])

    return objective


def matrices_then_scan(problem: ControlProblem) -> Objective:
    """The block exponentials of all steps at once, then a scan that multiplies by them."""
    form = RealForm(problem)
    orders, size = form.start.shape
    drift = np.kron(np.eye(orders), form.drift)
    drift[size:, :size] = form.slopes.reshape(-1, size)
    controls = np.array([np.kron(np.eye(orders), control) for control in form.controls])

    def objective(pulse: Array) -> Array:
        exponents = drift + jnp.tensordot(pulse.T, controls, 1)
        eye = jnp.eye(len(drift))
        steps = eye + exponents / form.terms
        for k in range(form.terms - 1, 0, -1):
            steps = eye + exponents @ steps / k
        end = jax.lax.scan(lambda x, step: (step @ x, None), form.start.ravel(), steps)[0]
        return form.objective(end.reshape(orders, size))

    return objective


def by_dynamiqs(problem: ControlProblem) -> Objective:
    """mesolve, differentiated forward by the unknowns."""
    grid = np.linspace(0, problem.duration, problem.segments + 1)
    # Exponentials are the faster for the qubit; for the NV model their gradient exhausts 23 GB.
    solver: dict[str, object] = {"method": dq.method.Expm()}
    if problem.name != "qubit":
        method = dq.method.Dopri8(rtol=1e-9, atol=1e-11, max_steps=4 * problem.segments)
        solver = {"method": method, "gradient": dq.gradient.HigherOrder()}

    def final_state(shift: Array, pulse: Array) -> tuple[Array, Array]:
        # Or the compiler spends minutes sorting these times itself.
        edges = jax.lax.optimization_barrier(jnp.array(grid))
        hamiltonian = dq.constant(problem.hamiltonian + jnp.tensordot(shift, problem.slopes, 1))
        for amplitudes, operator in zip(pulse, problem.controls, strict=True):
            hamiltonian = hamiltonian + dq.pwc(edges, amplitudes, operator)
        result = dq.mesolve(hamiltonian, [problem.jump], problem.probe, grid[[0, -1]], **solver)
        rho = result.final_state.to_jax()
        return rho, rho

    def objective(pulse: Array) -> Array:
        drho, rho = jax.jacfwd(final_state, has_aux=True)(jnp.zeros(len(problem.slopes)), pulse)
        return fisher_objective(rho, jnp.moveaxis(drho, -1, 0))

    return objective
