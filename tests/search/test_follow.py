"""A search that starts from the design of the point before, by each kind of method."""

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, ROOT

LMG = (ROOT / "examples" / "lmg-probe.toml").read_text().replace("rate = 0.1", 'rate = "gamma"')
LMG = LMG.replace("N = 8", "N = 3\ngamma = 0.1") + "limit = false\n"
SWEEP = "[sweep]\ngamma = [0.1, 0.11]\n"
FOLLOW = 'follow = "gamma"\n'


@pytest.mark.parametrize("method", ["auto", "ri", "de", "cmaes"])
def test_it_finds_the_same_for_less_and_casts_no_doubt(run_job, method):
    job = LMG + f'method = "{method}"\n'
    cold, run = run_job(job + SWEEP).tasks[1], run_job(job + FOLLOW + SWEEP)
    first, warm = run.tasks
    assert warm["objective"] == pytest.approx(cold["objective"], rel=1e-4)
    assert warm["initial_objective"] == cold["initial_objective"]
    assert warm["evaluations"] < cold["evaluations"] / 2
    assert warm["followed"] and "followed" not in first and "starts" not in warm
    assert not [warning for warning in run.result["warnings"] if "0.11" in warning]


@pytest.mark.parametrize("method", ["lbfgs", "ad", "pso", "nm", "ddpg"])
def test_at_a_like_point_it_is_at_least_as_good_as_the_point_before(run_job, method):
    task = f'[task]\nkind = "optimize"\nvary = ["control"]\nmethod = "{method}"\nepisodes = 8\n'
    job = DECAYING_QUBIT + CONTROL + task + FOLLOW + "[sweep]\ngamma = [0.4, 0.4000001]\n"
    first, warm = run_job(job).tasks
    assert warm["objective"] > first["objective"] * (1 - 1e-5)


@pytest.mark.parametrize("kind", ['"optimize"\nvary = ["control"]', '"mintime"\ntarget = 10'])
def test_a_pulse_is_resampled_and_clipped(run_job, kind):
    control = '[control]\noperators = ["X", "Y"]\nsegments = "n"\nbounds = ["-4/n^2", "4/n^2"]\n'
    job = DECAYING_QUBIT.replace("T = 5", "T = 5\nn = 2") + control
    run = run_job(job + f'[task]\nkind = {kind}\nfollow = "n"\n[sweep]\nn = [2, 5]\n')
    warm = run.tasks[1]
    pulse = np.array(warm["design"]["controls"])
    assert warm["followed"] and pulse.shape == (2, 5) and np.abs(pulse).max() <= 4 / 25


@pytest.mark.parametrize("kind", ["projective", "rotation", "general"])
def test_a_measurement_is_followed(run_job, kind):
    task = f'[task]\nkind = "optimize"\nvary = ["measurement"]\nmeasurement_type = "{kind}"\n'
    cold, run = (
        run_job(DECAYING_QUBIT + task + SWEEP),
        run_job(DECAYING_QUBIT + task + FOLLOW + SWEEP),
    )
    assert run.tasks[1]["followed"]
    assert run.tasks[1]["objective"] == pytest.approx(cold.tasks[1]["objective"], rel=1e-6)


def test_further_rounds_look_elsewhere(run_job):
    warm = run_job(LMG + "population = 8\nrounds = 3\n" + FOLLOW + SWEEP).tasks[1]
    assert (warm["followed"], warm["rounds"], warm["starts"]) == (True, 3, 2 * 3)
