"""Gradients, batches and whole searches of a pulse, beside JAX, dynamiqs and SciPy."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import problems
import scipy.optimize
from jax_objectives import Objective, by_dynamiqs, matrices_then_scan, series_on_the_state
from problems import ControlProblem
from timing import BUILD, ROOT, Array, Table, Timed, run_job, timed

BATCH = 32
AGREEMENT = 1e-7
SEARCH_SECONDS = 120


def job_of(problem: ControlProblem) -> Path:
    return ROOT / "benchmarks" / "jobs" / f"{problem.name}.toml"


def jax_forms(problem: ControlProblem) -> dict[str, Objective]:
    forms = {"JAX, series on the state": series_on_the_state(problem)}
    # For the NV model these matrices would take gigabytes.
    if problem.name == "qubit":
        forms["JAX, matrices then scan"] = matrices_then_scan(problem)
    return forms


def time_engine(problem: ControlProblem, pulses: Array) -> dict[str, Timed]:
    with tempfile.NamedTemporaryFile() as file:
        pulses.tofile(file.name)
        program = BUILD / "benchmarks" / "peers" / "engine_side"
        arguments = [str(job_of(problem)), file.name, str(problem.goal)]
        figures = json.loads(subprocess.check_output([str(program), *arguments]))
    return {work: Timed("qestim", **figure) for work, figure in figures.items()}


def time_compiled(who: str, function: Callable[[Array], Array], argument: Array) -> Timed:
    compiled = jax.jit(function).lower(argument).compile()
    return timed(who, lambda: np.asarray(compiled(argument)), warm_up="dynamiqs" not in who)


def with_gradient(objective: Objective) -> Objective:
    """The value, then the gradient in units of the value, so that both count in a comparison."""

    def both(pulse: Array) -> Array:
        value, gradient = jax.value_and_grad(objective)(pulse)
        return jnp.append(value, gradient * value / jnp.linalg.norm(gradient))

    return both


def compare_evaluations(
    table: Table, problem: ControlProblem, pulses: Array, ours: dict[str, Timed]
) -> Objective:
    """Returns the form with the fastest gradient."""
    value, *gradient = ours["gradient"].answer
    scaled = np.append(value, np.array(gradient) * value / np.linalg.norm(gradient))
    forms = jax_forms(problem)
    dynamiqs = by_dynamiqs(problem)
    gradients = [
        time_compiled(who, with_gradient(form), pulses[0])
        for who, form in (forms | {"dynamiqs": dynamiqs}).items()
    ]
    mine = Timed("qestim", ours["gradient"].seconds, scaled)
    table.compare(f"Value and gradient, {problem.name}", mine, gradients, AGREEMENT, 20)

    batches = []
    for who, form in forms.items():
        batches.append(time_compiled(f"{who}, vmap", jax.vmap(form), pulses))
        batches.append(time_compiled(f"{who}, map", partial(jax.lax.map, form), pulses))
    table.compare(f"{BATCH} values, {problem.name}", ours["batch"], batches, AGREEMENT, 20)
    table.row("", "dynamiqs, one value alone", time_compiled("dynamiqs", dynamiqs, pulses[0]))
    return forms[min(gradients[:-1], key=lambda peer: peer.median).who]


def search_with_scipy(problem: ControlProblem, objective: Objective) -> Timed:
    """In amplitudes of order one, on the logarithm, which falls evenly over the decades."""
    shape = (len(problem.controls), problem.segments)
    sign = -1 if len(problem.slopes) == 1 else 1
    loss = jax.jit(
        jax.value_and_grad(lambda x: sign * jnp.log(objective(problem.bound * x.reshape(shape))))
    )
    # No pulse at all is a stationary point, or nearly singular.
    start = np.repeat(np.random.default_rng(1).uniform(-0.1, 0.1, 30), problem.segments // 10)
    jax.block_until_ready(loss(start))
    began = time.perf_counter()

    def stop_at_goal(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        reached = problem.reaches_goal(np.exp(sign * intermediate_result.fun))
        if reached or time.perf_counter() - began > SEARCH_SECONDS:
            raise StopIteration

    result = scipy.optimize.minimize(
        lambda x: tuple(np.asarray(part) for part in loss(x)),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(-1, 1),
        callback=stop_at_goal,
        options={"ftol": 0, "gtol": 0},
    )
    best = float(np.exp(sign * result.fun))
    outcome = "" if problem.reaches_goal(best) else f", still at {best:.5g}"
    who = f"L-BFGS-B on JAX, {result.nfev} gradients{outcome}"
    return Timed(who, [time.perf_counter() - began], best)


def compare_search(
    table: Table, problem: ControlProblem, ours: dict[str, Timed], objective: Objective
) -> None:
    """SciPy has one start. Ours are from another seed each time."""
    peer = search_with_scipy(problem, objective)
    for starts in ("one start", "default starts"):
        if not all(map(problem.reaches_goal, ours[starts].answer)):
            table.disagreements.append(f"qestim ends at {ours[starts].answer} on {problem.name}")
        work = f"Search to {problem.goal}, {problem.name}, {starts}"
        table.compare(work, ours[starts], [peer], None, 20)
    whole = timed("qestim", lambda: run_job(job_of(problem))["objective"], warm_up=False)
    table.row("", f"qestim, a whole run, on to {whole.answer:.5g}", whole)


def compare_control(table: Table, problem: ControlProblem) -> None:
    pulses = problem.random_pulses(BATCH)
    ours = time_engine(problem, pulses)
    fastest = compare_evaluations(table, problem, pulses, ours)
    compare_search(table, problem, ours, fastest)


def compare_qubit(table: Table) -> None:
    compare_control(table, problems.qubit())


def compare_nv(table: Table) -> None:
    compare_control(table, problems.nv())
