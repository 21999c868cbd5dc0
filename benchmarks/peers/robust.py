"""The gradient of a pulse's worst case over nine members, beside JAX."""

import dataclasses
import itertools
import tempfile
import time
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import problems
from control import AGREEMENT
from jax_objectives import Objective, matrices_then_scan, series_by_sums, series_on_the_state
from timing import ROOT, Array, Table, Timed, run_job, timed

JOB = ROOT / "benchmarks" / "jobs" / "robust.toml"
# The drive's relative error and the detuning, as in the job.
MEMBERS = np.array(list(itertools.product([-0.1, 0, 0.1], repeat=2)))
SHORT_RUN, LONG_RUN = 10, 510


def time_program(pulse: Array) -> Timed:
    """An episode of `ad` is one gradient. What a run does only once drops out of the difference."""
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, pulse)

        def run(episodes: int) -> tuple[float, float]:
            start = time.perf_counter()
            task = run_job(JOB, f"control.amplitudes={file.name}", f"task.episodes={episodes}")
            return time.perf_counter() - start, task["initial_objective"]

        pairs = [(run(SHORT_RUN), run(LONG_RUN)) for _ in range(5)]
    seconds = [(long - short) / (LONG_RUN - SHORT_RUN) for (short, _), (long, _) in pairs]
    return Timed("qestim", seconds, pairs[0][0][1])


def time_worst_case(who: str, of_members: Callable[[Array], Array], pulse: Array) -> Timed:
    def worst(pulse: Array) -> Array:
        # A detuning is a constant added to the control along Z.
        detunings = jnp.outer(MEMBERS[:, 1] / 2, jnp.array([0, 0, 1]))[..., None]
        return of_members((1 + MEMBERS[:, 0, None, None]) * pulse + detunings).min()

    compiled = jax.jit(jax.value_and_grad(worst)).lower(pulse).compile()
    return timed(who, lambda: float(jax.block_until_ready(compiled(pulse))[0]), budget=1)


def compare_robust(table: Table) -> None:
    problem = dataclasses.replace(problems.qubit(), segments=1000)
    pulse = problem.random_pulses(1)[0]
    strongest = dataclasses.replace(problem, bound=1.1 * problem.bound)
    forms: dict[str, Objective] = {
        "series on the state": series_on_the_state(strongest),
        "series by sums": series_by_sums(strongest),
        "matrices then scan": matrices_then_scan(strongest),
    }
    peers = [
        time_worst_case(f"JAX, {name}, {how}", of_members, pulse)
        for name, form in forms.items()
        for how, of_members in (("vmap", jax.vmap(form)), ("map", partial(jax.lax.map, form)))
    ]
    table.compare("Robust gradient, 9 members", time_program(pulse), peers, AGREEMENT, 20)
