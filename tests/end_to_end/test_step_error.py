"""A run whose terms depend on t measures what its steps cost."""

import numpy as np
import pytest
from conftest import DECAYING_QUBIT, EVALUATE
from pytest import approx
from report_pages import Page

# The qubit turns by b sin(3 T) / 3, so F = (sin(3 T) / 3)^2.
DRIVEN = """
[system]
sites = ["qubit"]
hamiltonian = "b * cos(3*t) * Z/2"
probe = "ket(0) + ket(1)"
unknowns = ["b"]

[values]
b = 1.0

[time]
duration = 2.5
steps = 400
"""
TURN = np.sin(7.5) / 3
CONTROL = '[control]\noperators = ["X"]\nsegments = 5\nbounds = [-3, 3]\n'
PRIOR = "[prior]\ngrid.b = { from = 0.5, to = 2, points = 21 }\n"


def warns(run):
    return any("step error" in warning for warning in run.result["warnings"])


def midpoint_turn(steps):
    return np.cos(3 * (np.arange(steps) + 0.5) * 2.5 / steps).sum() * 2.5 / steps


@pytest.mark.parametrize("steps", [20, 51, 400, 401])
def test_it_is_the_distance_from_the_closed_form(run_job, steps):
    run = run_job(DRIVEN + EVALUATE, "--set", f"time.steps={steps}")
    error = abs(run.tasks[0]["qfim"][0][0] / TURN**2 - 1)
    assert run.tasks[0]["step_error"] == approx(error, rel=0.02)
    assert warns(run) == (error > 1e-3)
    assert "step error: about" in run.stdout and "step error is about" in Page(run.folder).text


def test_adaptive_steps_are_measured_too(run_job):
    flags = ["--set", "solver.method=ode", "--set", "solver.tolerance=1e-2"]
    task = run_job(DRIVEN.replace("3*t", "90*t") + EVALUATE, *flags).tasks[0]
    error = abs(task["qfim"][0][0] / (np.sin(225) / 90) ** 2 - 1)
    # Adaptive steps are not halved one by one, so the extrapolation is rough.
    assert error > 1e-8 and error / 2 < task["step_error"] < 2 * error


def test_other_units_change_nothing(run_job):
    scaled = DRIVEN.replace("3*t", "3e9*t").replace("2.5", "2.5e-9").replace("1.0", "1e9")
    errors = [run_job(job + EVALUATE).tasks[0]["step_error"] for job in (DRIVEN, scaled)]
    assert errors[0] == approx(errors[1], rel=1e-6)


def test_a_figure_that_is_zero_but_for_rounding_has_none(run_job):
    blind = '[measurement]\npovm = "basis"\n' + EVALUATE.replace('"qfim"', '"cfim", "ccrb"')
    run = run_job(DRIVEN + blind)
    assert run.tasks[0]["step_error"] < 1e-10 and not warns(run)


def test_without_t_there_is_none(run_job):
    run = run_job(DECAYING_QUBIT + EVALUATE)
    assert "step_error" not in run.tasks[0] and "step error" not in run.stdout


@pytest.mark.parametrize(
    "task", ['kind = "optimize"\nvary = ["control"]', 'kind = "mintime"\ntarget = 0.4']
)
def test_of_a_search_it_is_that_of_the_design_found(run_job, task):
    job = DRIVEN.replace("400", "40") + CONTROL
    run = run_job(f"{job}[task]\n{task}\npopulation = 2\n")
    found = run.tasks[0]
    converged = run_job(
        job + EVALUATE,
        *("--set", "solver.method=ode", "--set", f"time.duration={found.get('time', 2.5)!r}"),
        *("--set", f"control.amplitudes={run.folder}/controls.csv"),
    ).tasks[0]["qfim"][0][0]
    assert found["step_error"] == approx(abs(found["objective"] / converged - 1), rel=0.05)


@pytest.mark.parametrize("ranks", [1, 3])
def test_on_a_grid_it_is_that_of_the_worst_state(run_job, ranks):
    tasks = """
    [[task]]
    kind = "infer"
    outcomes = [0, 1]
    [[task]]
    kind = "adapt"
    episodes = 2
    simulate = { b = 1 }
    [[task]]
    kind = "bayes_bounds"
    quantities = ["bqfim"]
    """
    run = run_job(DRIVEN + PRIOR + tasks, ranks=ranks)
    # At b = 2 the ket is off by an angle of b/2 times this, and its derivative also in length.
    slip = abs(midpoint_turn(400) - TURN)
    errors = [task["step_error"] for task in run.tasks]
    assert errors == approx([slip, slip, slip * np.hypot(1, 1 / TURN)], rel=0.01)
    assert not warns(run)


def test_many_outcomes_make_a_small_one_matter(run_job, tmp_path):
    job = DRIVEN.replace("400", "40") + PRIOR + '[task]\nkind = "infer"\noutcomes = "y.txt"\n'
    for rounds, matters in ((100, False), (100_000, True)):
        (tmp_path / "y.txt").write_text("0 1 2 3\n" * (rounds // 4))
        run = run_job(job)
        assert run.tasks[0]["step_error"] < 1e-3 and warns(run) == matters
