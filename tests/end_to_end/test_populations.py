"""The methods without gradients find the best design."""

import pytest
from design_jobs import QUBIT, optimize

METHODS = ["de", "pso", "cmaes", "nm"]

# The two outer levels are far more sensitive than the two of the guess.
PROBE = """
[system]
sites = ["spin(2)"]
hamiltonian = "w * Jz / unit"
decay = [{ operator = "Jz", rate = "0.01 / unit" }]
probe = "ket(1) + ket(3)"
unknowns = ["w"]

[values]
w = 1
unit = 1e-9

[time]
duration = "unit"
"""

# F = 4 T^2 where the control cancels the detuning, near the end of its range.
DETUNED = """
[system]
sites = ["qubit"]
hamiltonian = "-0.98 * Z + w * X"
probe = "ket(0)"
unknowns = ["w"]

[values]
w = 0

[time]
duration = 10

[control]
operators = ["Z"]
segments = 2
bounds = [0.7, 1.0]
"""


@pytest.mark.parametrize("method", METHODS)
def test_the_best_probe_is_found_far_from_the_guess(run_job, method):
    best = run_job(PROBE + optimize(["probe"], method="ri")).tasks[0]["objective"]
    job = PROBE + optimize(["probe"], method=method)
    [found] = run_job(job).tasks
    assert found["objective"] == pytest.approx(best, rel=1e-6)
    assert found["objective"] > 3 * found["initial_objective"]


@pytest.mark.parametrize("method", METHODS)
def test_five_members_reach_a_top_near_a_bound_on_any_ranks(run_job, method):
    job = DETUNED + optimize(["control"], method=method, population=5)
    alone = run_job(job).tasks
    assert alone[0]["objective"] == pytest.approx(400, rel=1e-4)
    assert run_job(job, ranks=3).tasks == alone


def test_a_simplex_must_keep_a_vertex(run_job):
    job = DETUNED + optimize(["control"], method="nm", population=5, moves=5)
    assert "less than the population of 5" in run_job(job, expect=2).stderr


def test_reinforcement_learning_finds_the_best_probe(run_job):
    best = run_job(PROBE + optimize(["probe"], method="ri")).tasks[0]["objective"]
    learnt = run_job(PROBE + optimize(["probe"], method="ddpg", episodes=1000)).tasks[0]
    assert learnt["objective"] == pytest.approx(best, rel=1e-3)


def test_reinforcement_learning_nears_the_best_pulse(run_job):
    # The best of 6 segments is 100.42, and no control gives 54.13.
    control = '[control]\noperators = ["X", "Y", "Z"]\nsegments = 6\nbounds = [-2, 2]\n'
    learnt = run_job(QUBIT + control + optimize(["control"], method="ddpg", episodes=1500))
    assert 97 < learnt.tasks[0]["objective"] < 100.43
