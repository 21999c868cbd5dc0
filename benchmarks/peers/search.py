"""The default search on problems whose best value is known, beside L-BFGS-B on JAX.

JAX gets the time of our whole run, from the start of the process to its files, and its own
compiling is free. It starts again from a random pulse whenever it has converged.
"""

import json
import math
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from search_problems import MATRICES, PROBES, Problem, Term, draw_problem
from timing import BUILD, Array, Table

jax.config.update("jax_enable_x64", True)

SEED = 1
PROBLEMS = 60
NEAR = 0.99
STEPS_PER_RADIAN = 5


@dataclass(frozen=True)
class Outcome:
    share: float
    peers_share: float
    warned: bool
    seconds: float


def jax_share(problem: Problem) -> Callable[[Array], Array]:
    """Of a pulse in units of its bound. Depolarising only scales F, so kets will do."""
    terms = problem.drift + [term for signal in problem.signals for term in signal]
    fastest = max(term.frequency for term in terms)
    each = max(1, math.ceil(STEPS_PER_RADIAN * fastest * problem.duration / problem.segments))
    steps = each * problem.segments
    times = (np.arange(steps) + 0.5) * problem.duration / steps

    def summed(parts: list[Term]) -> Array:
        return sum(term.at(times) for term in parts)

    size, orders = len(PROBES[problem.probe]), 1 + len(problem.signals)
    fixed = np.kron(np.eye(orders), summed(problem.drift) * problem.duration / steps)
    for a, signal in enumerate(problem.signals, 1):
        fixed[:, a * size : (a + 1) * size, :size] = summed(signal) / steps
    controls = np.array([np.kron(np.eye(orders), MATRICES[name]) for name in problem.controls])
    controls = controls * problem.bound * problem.duration / steps
    start = np.append(PROBES[problem.probe], np.zeros(size * (orders - 1), complex))
    scale = problem.duration**2 * np.exp(-8 * problem.depolarising * problem.duration)

    def share(pulse: Array) -> Array:
        amplitudes = jnp.repeat(pulse.reshape(len(controls), -1), each, axis=1)
        maps = jax.scipy.linalg.expm(-1j * (fixed + jnp.tensordot(amplitudes.T, controls, 1)))
        end = jax.lax.scan(lambda jet, step: (step @ jet, None), start, maps)[0]
        ket, slopes = end[:size], end[size:].reshape(-1, size)
        along = slopes.conj() @ ket
        fisher = 4 * scale * (slopes.conj() @ slopes.T - jnp.outer(along, along.conj())).real
        return problem.share(fisher[0, 0] if orders == 2 else jnp.trace(jnp.linalg.inv(fisher)))

    return share


def search_with_scipy(problem: Problem, share: Callable[[Array], Array], seconds: float) -> float:
    loss = jax.jit(jax.value_and_grad(lambda pulse: -jnp.log(share(pulse))))
    shape = (len(problem.controls), problem.segments)
    jax.block_until_ready(loss(np.full(math.prod(shape), 0.1)))
    random = np.random.default_rng(SEED)
    best, end = 0.0, time.perf_counter() + seconds

    def timed_loss(pulse: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = loss(pulse)
        best = max(best, math.exp(-value))
        if time.perf_counter() > end:
            raise TimeoutError
        return float(value), np.asarray(gradient)

    with suppress(TimeoutError):
        while True:
            # Rough pulses average out, so half of the starts are constant.
            start = np.broadcast_to(
                random.uniform(-1, 1, (shape[0], random.choice([1, shape[1]]))), shape
            )
            bounds = scipy.optimize.Bounds(-1, 1)
            scipy.optimize.minimize(
                timed_loss, start.ravel(), jac=True, method="L-BFGS-B", bounds=bounds
            )
    return best


def solve(problem: Problem, table: Table) -> Outcome:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.toml").write_text(problem.job())
        command = [str(BUILD / "qestim"), "run", "job.toml", "--quiet", "--json", "--out", "run"]
        began = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        seconds = time.perf_counter() - began
        pulse = np.loadtxt(folder / "run" / "controls.csv", delimiter=",", ndmin=2)
    result = json.loads(done.stdout)
    ours, share = problem.share(result["tasks"][0]["objective"]), jax_share(problem)
    # The peer's steps are of second order.
    if not abs(share(pulse.ravel() / problem.bound) - ours) < 0.01 or ours > 1.001:
        table.disagreements.append(f"{problem.name}, at {ours:.4f} of the best")
    peers = search_with_scipy(problem, share, seconds)
    warned = any("a better design may exist" in warning for warning in result["warnings"])
    return Outcome(ours, peers, warned, seconds)


def compare_search(table: Table) -> None:
    outcomes: dict[str, list[Outcome]] = defaultdict(list)
    for number in range(PROBLEMS):
        problem = draw_problem(SEED, number)
        outcomes[problem.name].append(solve(problem, table))
        jax.clear_caches()
    outcomes["All"] = [outcome for group in outcomes.values() for outcome in group]
    print("\n| Problem | Count | qestim within 1% | Misses without a warning | Warnings | ", end="")
    print("JAX within 1% | Median seconds |\n|---|---|---|---|---|---|---|")
    for name, group in outcomes.items():
        table.row(
            *(name, len(group), sum(each.share >= NEAR for each in group)),
            sum(each.share < NEAR and not each.warned for each in group),
            sum(each.warned for each in group),
            sum(each.peers_share >= NEAR for each in group),
            f"{np.median([each.seconds for each in group]):.2g}",
        )
