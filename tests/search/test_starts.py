"""Searches that nobody tuned: they find the best design, or say that they may not have."""

import numpy as np
import pytest
from pytest import approx
from search_problems import KINDS, draw_problem

DOUBT = "a better design may exist"


def detuned(drift, segments, bound, task='kind = "optimize"', operators='["Z"]', duration=10):
    """Cancelling the drift gives 4 T^2, which is the limit."""
    return f"""
[system]
sites = ["qubit"]
hamiltonian = "{drift}*Z + w*X"
probe = "ket(0)"
unknowns = ["w"]
[values]
w = 0.0
[time]
duration = {duration}
[control]
operators = {operators}
segments = {segments}
{f"bounds = [-{bound}, {bound}]" if bound else ""}
[task]
vary = ["control"]
{task}
"""


NOISY = """
[system]
sites = ["qubit"]
hamiltonian = "omega/2 * Z"
decay = [{ operator = "Sm", rate = 0.1 }]
probe = "ket(0) + ket(1)"
unknowns = ["omega"]
[values]
omega = 1.0
[time]
duration = 20
[control]
operators = ["X", "Y"]
segments = 40
bounds = [-2, 2]
[task]
kind = "optimize"
vary = ["control"]
"""


def doubts(run):
    return [warning for warning in run.result["warnings"] if DOUBT in warning]


@pytest.mark.parametrize(
    ("drift", "segments", "bound", "duration"),
    [(1, 1, 2, 10), (50, 100, 100, 10), (7, 3, None, 10), (7, 2, 1e9, 10), (1.8e10, 1, 4e10, 1e-5)],
)
@pytest.mark.parametrize("method", ["auto", "de"])
def test_the_drift_is_cancelled(run_job, drift, segments, bound, duration, method):
    task = f'kind = "optimize"\nmethod = "{method}"\nepisodes = 30'
    run = run_job(detuned(drift, segments, bound, task, duration=duration))
    assert run.tasks[0]["objective"] == approx(4 * duration**2, rel=1e-6)
    assert run.tasks[0]["limit"]["share"] == approx(1, rel=1e-3)
    assert not doubts(run)


@pytest.mark.parametrize("number", range(len(KINDS)))
def test_a_drawn_problem_is_solved(run_job, number):
    problem = draw_problem(2, number)
    run = run_job(problem.job(), "--set", "task.episodes=80")
    assert 0.99 < problem.share(run.tasks[0]["objective"]) < 1.001


def test_a_weak_drive_finds_the_transition(run_job):
    # The probe is blind until a resonant pulse has turned it, which takes a twentieth of the time.
    job = detuned(1, 600, 0.5, 'kind = "optimize"\npopulation = 8', '["X"]', 25)
    run = run_job(job.replace("1*Z + w*X", "(20 + w)*Z"), "--set", "task.episodes=40")
    assert run.tasks[0]["objective"] > 0.8 * 4 * 25**2


def test_the_strongest_of_many_tones_is_found(run_job):
    tones = " + ".join(f"{size}*cos({3 + 5 * size**2}*t)" for size in (1, 1.2, 1.4, 1.6, 1.8, 2, 4))
    job = detuned(1, 4, 50).replace("w*X", f"w*({tones})*X")
    run = run_job(job, "--set", "time.steps=4000")
    assert run.tasks[0]["objective"] > 0.99 * 4**2 * 10**2


@pytest.mark.parametrize("segments", [1, 3])
def test_a_varied_probe_finds_the_strongest_crossing(run_job, segments):
    # Levels 3 and 4 cross at an amplitude of -140, and a + a' couples them by 2.
    job = detuned(1, segments, 200, operators='["n"]').replace('"qubit"', '"boson(5, exact)"')
    job = job.replace("1*Z + w*X", "20*n^2 + w*(a + dag(a))")
    run = run_job(job, "--set", 'task.vary=["probe", "control"]')
    assert run.tasks[0]["objective"] > 0.99 * 4 * 2**2 * 10**2


@pytest.mark.parametrize(("method", "members"), [("de", 4), ("pso", 2)])
def test_a_tiny_population_gets_an_informed_start(run_job, method, members):
    task = f'kind = "optimize"\nmethod = "{method}"\npopulation = {members}\nepisodes = 5'
    assert run_job(detuned(30, 6, 70, task)).tasks[0]["objective"] == approx(400)


def test_a_wild_design_of_the_job_is_named(run_job):
    run = run_job(detuned(1, 1, None), "--set", "control.amplitudes=[[1e12]]", expect=1)
    assert "the job's own design" in run.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_starts_do_not_depend_on_the_ranks(run_job, ranks):
    alone, shared = (run_job(NOISY + "episodes = 60", ranks=count) for count in (1, ranks))
    assert shared.tasks == alone.tasks
    assert (shared.folder / "f.csv").read_text() == (alone.folder / "f.csv").read_text()


def test_starts_that_agree_are_counted(run_job):
    run = run_job(NOISY + "population = 12")
    assert run.tasks[0]["starts"] == 12 and 2 <= run.tasks[0]["starts_at_best"] <= 12
    assert f"{run.tasks[0]['starts_at_best']} of 12 independent starts" in run.stdout
    assert "its best start converged" in run.stdout
    assert not doubts(run)


def test_the_starts_of_a_first_stage_are_counted(run_job):
    run = run_job(NOISY + "population = 12\nepisodes = 200", "--set", "control.segments=1000")
    assert run.tasks[0]["starts"] == 12 and run.tasks[0]["starts_at_best"] >= 2


def test_a_lone_start_is_warned_of_unless_it_is_at_the_limit(run_job):
    lone = 'kind = "optimize"\nmethod = "lbfgs"'
    stuck = run_job(detuned(1, 1, 2, lone))
    assert stuck.tasks[0]["objective"] < 100 and stuck.tasks[0]["starts_at_best"] == 1
    assert "found only once" in doubts(stuck)[0]
    near = detuned(0.05, 1, 2, lone)
    assert not doubts(run_job(near))
    unknown_limit = run_job(near + "limit = false")
    assert "limit" not in unknown_limit.tasks[0] and doubts(unknown_limit)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "ad", "de", "pso", "nm"])
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_design_that_cannot_be_evaluated_scores_worst(run_job, method, ranks):
    guesses = "guesses = [{ amplitudes = [[-0.99]] }, { amplitudes = [[9e9]] }]"
    task = f'kind = "optimize"\nmethod = "{method}"\nepisodes = 12\n{guesses}'
    run = run_job(detuned(1, 1, 1e10, task), ranks=ranks)
    assert run.tasks[0]["objective"] > 398
    [warning] = (text for text in run.result["warnings"] if "could not be evaluated" in text)
    assert warning.startswith(f"{run.tasks[0]['failed_evaluations']} design")
    assert "guesses[1]: the fastest rate" in warning


@pytest.mark.parametrize("keys", ["", 'method = "lbfgs"\nguesses = [{ amplitudes = [[-4.8]] }]'])
def test_the_shortest_time_is_not_held_up_by_a_failed_search(run_job, keys):
    run = run_job(detuned(5, 1, 10, f'kind = "mintime"\ntarget = 100\n{keys}'))
    assert 5 <= run.tasks[0]["time"] < 5.001


@pytest.mark.parametrize("method", ["auto", "de", "pso"])
def test_single_precision_is_never_reported(run_job, method):
    job = NOISY + f'method = "{method}"\nepisodes = 40\n'
    run, saved = run_job(job), run_job(job + "save_all = true")
    assert run.tasks[0]["single_precision_evaluations"] > run.tasks[0]["evaluations"] / 3
    assert run.tasks[0]["design"] == saved.tasks[0]["design"]
    figures = np.loadtxt(run.folder / "f.csv")
    np.testing.assert_array_equal(figures, np.loadtxt(saved.folder / "f.csv"))
    for episode in (0, 7, 22, 39):
        pulse = np.load(saved.folder / "controls_all.npy")[episode].tolist()
        task = f'amplitudes = {pulse}\n[task]\nkind = "evaluate"\nquantities = ["qfim"]'
        exact = run_job(NOISY.partition("[task]")[0] + task).tasks[0]["qfim"]
        assert figures[episode] == approx(np.ravel(exact)[0], rel=1e-12)


def test_single_precision_finds_the_same_optimum(run_job):
    rough, exact = run_job(NOISY), run_job(NOISY + "single_precision = false")
    assert "single_precision_evaluations" not in exact.tasks[0]
    assert rough.tasks[0]["objective"] == approx(exact.tasks[0]["objective"], rel=1e-6)
