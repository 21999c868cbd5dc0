"""The shortest time to a target, against closed forms."""

import numpy as np
import pytest
from design_jobs import QUBIT, task_table
from scipy.optimize import brentq

CONTROL = '[control]\noperators = ["X", "Y", "Z"]\nsegments = {}\nbounds = [-2, 2]\n'
# This control commutes with everything that matters, so F = T^2 exp(-gamma T) whatever it does.
IDLE_CONTROL = '[control]\noperators = ["Z"]\nsegments = 2\nbounds = [-1, 1]\n'
EVALUATE = task_table(kind="evaluate", quantities=["qfim"])


def mintime(target, **keys):
    return task_table(kind="mintime", target=target, **keys)


def assert_just_after(time, exact):
    assert exact * (1 - 1e-9) <= time <= exact * (1 + 2e-4)


@pytest.mark.parametrize("search", ["binary", "forward"])
@pytest.mark.parametrize("segments", [1, 7, 131])
def test_without_noise_the_time_is_the_root_of_the_target(run_job, search, segments):
    system = QUBIT.replace("omega/2 * Z", "X * cos(omega) + Z * sin(omega)")
    system = system.replace('decay = [{ operator = "Sm", rate = "gamma" }]', "")
    system = system.replace("ket(0) + ket(1)", "[1, i]")
    run = run_job(system + CONTROL.format(segments) + mintime(36, search=search) + EVALUATE)
    found, after = run.tasks
    assert_just_after(found["time"], 3)
    assert found["objective"] >= 36
    assert after["qfim"][0][0] == pytest.approx(found["objective"], rel=1e-9)
    edges = np.loadtxt(run.folder / "task-0" / "mtspan.csv", delimiter=",")
    np.testing.assert_allclose(edges, np.linspace(0, found["time"], segments + 1))
    assert np.load(run.folder / "controls.npy").shape == (3, segments)


@pytest.mark.parametrize("search", ["binary", "forward"])
@pytest.mark.parametrize("target", [1e-6, 50, 54.13])
def test_a_figure_that_falls_again_is_met_on_its_way_up(run_job, search, target):
    run = run_job(QUBIT + IDLE_CONTROL + mintime(target, search=search), "--set", "T=300")
    exact = brentq(lambda t: t * t * np.exp(-0.1 * t) - target, 0, 20)
    assert_just_after(run.tasks[0]["time"], exact)


def test_an_unreachable_target_is_said_to_be_so(run_job):
    run = run_job(QUBIT + IDLE_CONTROL + mintime(55), "--set", "T=50")
    task = run.tasks[0]
    assert (task["reached"], task["time"]) == (False, "inf")
    assert task["nearest"]["objective"] == pytest.approx(400 * np.exp(-2), rel=1e-5)
    assert "not reachable" in " ".join(run.result["warnings"])
    assert "design" not in task
    assert not (run.folder / "controls.csv").exists()


def test_a_bound_is_reached_from_above(run_job):
    system = QUBIT.replace('["omega"]', '["omega", "gamma"]')
    run = run_job(system + IDLE_CONTROL + mintime(0.04, weight=[[1, 0], [0, 0]]))
    exact = brentq(lambda t: np.exp(0.1 * t) / t**2 - 0.04, 1, 20)
    assert_just_after(run.tasks[0]["time"], exact)
    assert run.tasks[0]["objective"] <= 0.04


@pytest.mark.parametrize(
    "keys",
    [{}, {"method": "de", "episodes": 30, "population": 8}, {"method": "auto-grape"}],
    ids=str,
)
def test_the_saved_pulse_reaches_the_target_at_any_number_of_ranks(run_job, keys):
    control = CONTROL.format(4)
    run = run_job(QUBIT + control + mintime(50, **keys), out="found")
    task = run.tasks[0]
    assert task["time"] < 14
    shared = run_job(QUBIT + control + mintime(50, **keys), ranks=3).tasks[0]
    assert (shared["time"], shared["design"]) == (task["time"], task["design"])

    saved = QUBIT + control + 'amplitudes = "found/controls.csv"\n' + EVALUATE
    information = run_job(saved, "--set", f"T={task['time']!r}").tasks[0]["qfim"][0][0]
    assert information == pytest.approx(task["objective"], rel=1e-9)
    assert task["objective"] >= 50


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (mintime(50), "[control]"),
        (IDLE_CONTROL + mintime(0), "greater than 0"),
        (IDLE_CONTROL + mintime(50, vary=["probe"]), "must hold 'control'"),
        (IDLE_CONTROL + task_table(kind="mintime"), "target"),
    ],
    ids=["control", "zero", "vary", "missing"],
)
def test_what_has_no_meaning_is_refused(run_job, tables, reason):
    assert reason in run_job(QUBIT + tables, expect=2).stderr
