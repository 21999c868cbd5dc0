"""Grids that are too coarse, outcomes that no grid point can have made, and ignored columns."""

import re

import numpy as np
import pytest
from scipy import stats

# The grid has 101 points, each on the top or the bottom of a fringe.
RAMSEY = """
[system]
sites = ["qubit"]
hamiltonian = "w/2 * Z"
decay = [{ operator = "Z", rate = "gamma" }]
probe = "ket(0) + ket(1)"
unknowns = ["w"]
[values]
gamma = 0.001
[time]
duration = "2*pi*50"
[measurement]
povm = ["(I + X)/2", "(I - X)/2"]
[prior]
grid.w = { from = 0, to = 1, points = 101 }
density = "exp(-(w - 0.5)^2/0.005)"
[task]
"""
BOUNDS = RAMSEY + 'kind = "bayes_bounds"\nquantities = ["vtb"]'
INFER = RAMSEY + f'kind = "infer"\noutcomes = {[0] * 97 + [1] * 3}'
ADAPT = RAMSEY + 'kind = "adapt"\nmethod = "mi"\nepisodes = 40\nsimulate = { w = 0.503 }'
# Outcome 0 has the probability x.
COIN = """
[system]
sites = ["qubit"]
probe = "diag(x, 1 - x)"
unknowns = ["x"]
[measurement]
povm = "basis"
[prior]
grid.x = { from = 0.2, to = 0.4, points = 201 }
[task]
kind = "infer"
outcomes = "y.npy"
"""
MZI = """
[system]
unknowns = ["x"]
[prior]
grid.x = { from = -1, to = 1, points = 101 }
density = "exp(-x^2/(2*s^2))"
[values]
s = 0.2
[task]
kind = "mzi"
photons = 4
"""


def changes(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def warnings_with(run, words):
    return [text for text in run.result["warnings"] if words in text]


def advised_points(run):
    return max(map(int, re.findall(r"try (\d+) points", " ".join(warnings_with(run, "grid")))))


@pytest.fixture
def record(tmp_path):
    return lambda *counts: np.save(tmp_path / "y.npy", np.repeat(range(len(counts)), counts))


@pytest.mark.parametrize("duration", [100 * np.pi, 200 * np.pi, 1600 * np.pi])
def test_the_advised_grid_gives_van_trees_bound_of_an_aliased_fringe(run_job, duration):
    job = BOUNDS, *changes(f"time.duration={duration}", f"gamma={0.1 * np.pi / duration}")
    fisher = duration**2 * (1 - np.sqrt(1 - np.exp(-0.4 * np.pi)))
    coarse = run_job(*job)
    assert coarse.tasks[0]["grid_error"] > 1
    fine = run_job(*job, "--set", f"prior.grid.w.points={advised_points(coarse)}")
    assert fine.result["warnings"] == []
    assert fine.tasks[0]["vtb"][0][0] == pytest.approx(1 / (400 + fisher), rel=1e-6)


@pytest.mark.parametrize("as_table", [False, True])
def test_a_prior_as_narrow_as_a_step_is_reported(run_job, tmp_path, as_table):
    def run(points):
        np.save(tmp_path / "p.npy", stats.norm.pdf(np.linspace(0, 1, points), 0.5, 0.01))
        density = "p.npy" if as_table else "exp(-(w - 0.5)^2/2e-4)"
        settings = f"prior.density={density}", f"prior.grid.w.points={points}", "gamma=0"
        return run_job(BOUNDS, *changes(*settings, "time.duration=1", 'task.quantities=["qvtb"]'))

    fine = run(advised_points(run(101)))
    assert fine.result["warnings"] == []
    assert fine.tasks[0]["qvtb"][0][0] == pytest.approx(1 / 10_001, rel=1e-4)


def test_the_advised_grid_gives_the_posterior_of_an_aliased_fringe(run_job):
    job = INFER, *changes("time.duration=630", "gamma=0", "prior.density=1")
    fine = run_job(*job, "--set", f"prior.grid.w.points={advised_points(run_job(*job))}")
    w = np.linspace(0, 1, 1_000_001)
    density = np.cos(315 * w) ** 194 * np.sin(315 * w) ** 6
    mean = np.average(w, weights=density)
    assert warnings_with(fine, "try") == []
    assert fine.tasks[0]["mean"] == pytest.approx([mean], rel=1e-4)
    variance = np.average((w - mean) ** 2, weights=density)
    assert fine.tasks[0]["covariance"][0] == pytest.approx([variance], rel=1e-4)


def test_a_mode_that_falls_between_the_points_is_reported(run_job, record):
    record(1, 1)
    # Half of the mass, of which the grid sees only tails below 1e-21 of its peak.
    density = "exp(-(x - 0.25)^2/(2*0.003^2)) + 60*exp(-(x - 0.3505)^2/(2*5e-5^2))"
    run = run_job(COIN, "--set", f"prior.density={density}")
    assert advised_points(run) > 2000


def test_a_model_that_fails_between_the_points_has_an_unknown_error(run_job):
    run = run_job(BOUNDS, "--set", "prior.density=cos(200*pi*w)")
    assert run.tasks[0]["grid_error"] == "inf"
    assert warnings_with(run, "is not known") == warnings_with(run, "density is negative") != []


@pytest.mark.parametrize("job", [BOUNDS.replace('"vtb"', '"vtb", "qzzb", "obb"'), INFER, ADAPT])
def test_grid_errors_have_the_same_bits_on_any_ranks(run_job, job):
    alone, shared = run_job(job), run_job(job, ranks=3)
    assert advised_points(alone) > 101
    assert (shared.tasks, shared.result["warnings"]) == (alone.tasks, alone.result["warnings"])


@pytest.mark.parametrize("mode", ["online", "offline"])
def test_an_interferometer_on_a_grid_has_a_grid_error(run_job, mode):
    job = (
        MZI
        + f'mode = "{mode}"\n'
        + ("simulate = { x = 0 }" if mode == "online" else "episodes = 2")
    )
    smooth = run_job(job)
    assert smooth.result["warnings"] == [] and smooth.tasks[0]["grid_error"] < 0.01
    coarse = run_job(job, "--set", "s=0.015")
    fine = run_job(job, *changes("s=0.015", f"prior.grid.x.points={advised_points(coarse)}"))
    assert fine.result["warnings"] == []
    # Four photons add little to so narrow a prior.
    assert fine.tasks[0]["variance"] == pytest.approx(0.015**2, rel=0.01)
    error = abs(fine.tasks[0]["variance"] / coarse.tasks[0]["variance"] - 1)
    assert 0.01 < error < coarse.tasks[0]["variance_grid_error"]


def test_the_alarm_of_misfit_starts_where_the_truth_would_hardly_ever_go(run_job, record):
    def warns(zeros, rounds):
        record(zeros, rounds - zeros)
        return bool(warnings_with(run_job(COIN), "fit"))

    for rounds in 20, 60, 1000, 100_000:
        truth = stats.binom(rounds, 0.4)
        assert not warns(int(truth.isf(1e-5)), rounds)
        assert warns(min(rounds, int(truth.isf(1e-10))), rounds)


def test_a_truth_between_the_points_fits_however_many_the_outcomes(run_job, record):
    record(305_000, 695_000)
    run = run_job(COIN, "--set", "prior.grid.x.points=21")
    assert warnings_with(run, "fit") == [] != warnings_with(run, "narrower than")


def test_outcomes_must_fit_where_the_prior_is_not_zero(run_job, record):
    record(4000, 6000)
    assert warnings_with(run_job(COIN), "fit") == []
    assert warnings_with(run_job(COIN, "--set", "prior.density=abs(x - 0.3) - (x - 0.3)"), "fit")


def test_many_rare_outcomes_fit_unless_they_come_from_elsewhere(run_job, tmp_path):
    settings = 'system.sites=["boson(60)"]', "system.probe=coherent(sqrt(60*x))"

    def warns(outcomes):
        np.save(tmp_path / "y.npy", outcomes)
        return bool(warnings_with(run_job(COIN, *changes(*settings)), "fit"))

    random = np.random.default_rng(1)
    assert not any(warns(random.poisson(18, size)) for size in (1, 3, 10, 30, 100, 1000, 10_000))
    assert warns(random.poisson(36, 10))
    # The mean is right, but the spread is not.
    assert warns(random.binomial(24, 0.75, 200))
    assert warns(random.poisson(random.choice([10, 26], 50)))


@pytest.mark.parametrize("method", ["fop", "mi"])
def test_adaptive_rounds_fit_unless_the_truth_is_off_the_grid(run_job, method):
    job = ADAPT, *changes(f"task.method={method}", "time.duration=1", "task.episodes=400")
    for seed in range(4):
        assert warnings_with(run_job(*job, "--set", f"task.seed={seed}"), "fit") == []
    assert warnings_with(run_job(*job, "--set", "task.simulate.w=2"), "fit")


def test_an_interval_that_excludes_the_mean_says_why(run_job, record):
    record(1, 1)
    peaks = "exp(-(x - 0.22)^2/2e-7) + 0.01*exp(-(x - 0.38)^2/2e-7)"
    settings = f"prior.density={peaks}", "prior.grid.x.points=2001"
    assert warnings_with(run_job(COIN, *changes(*settings)), "several modes")
    pinned = run_job(COIN, "--set", "prior.density=exp(-1e9*(x - 0.2)^2)")
    (found,) = warnings_with(pinned, "excludes its mean")
    assert "within a grid step" in found and "several" not in found


@pytest.mark.parametrize(
    ("header", "ignored"),
    [
        ("tau,outcome", "column 'tau' is"),
        ("# phase,outcome", "column 'phase' is"),
        ("shot,outcome", ""),
    ],
)
def test_a_column_beside_the_outcomes_is_reported(run_job, tmp_path, header, ignored):
    (tmp_path / "y.csv").write_text(header + "\n1,0\n2,1\n3,1\n")
    found = warnings_with(run_job(COIN, "--set", "task.outcomes=y.csv"), "ignored")
    assert [ignored in text for text in found] == ([True] if ignored else [])
