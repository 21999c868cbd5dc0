"""Searches with a Bayesian objective: their optima, ranks, reports and refusals."""

import numpy as np
import pytest
from conftest import ROOT
from prior_jobs import (
    AT_ONCE,
    PULSE,
    Page,
    assert_same_results,
    circuit_states,
    estimates_and_cost,
    job,
    least_cost,
    text_of,
    then_bounds,
    turn,
)
from scipy.stats import poisson

CIRCUIT = (ROOT / "examples" / "learning" / "twisting-circuit.toml").read_text()
DECAY = [{"operator": "Jm", "rate": "g"}]
BOTH = {"unknowns": ["x", "g"], "decay": DECAY}
QUBIT = {"sites": ["qubit"], "hamiltonian": "x/2*Z", "probe": "ket(0) + ket(1)"}
FRINGE = ["proj(ket(0) + i*ket(1))", "proj(ket(0) - i*ket(1))"]
SHARED = job("probe", "control", control=PULSE, sites=["spin(2)"], **BOTH)


def normal(deviation, points):
    ends = {"from": -8 * deviation, "to": 8 * deviation, "points": points}
    return {"grid": {"x": ends}, "density": f"exp(-x^2/(2*{deviation}^2))"}


@pytest.mark.parametrize("cost", ["quadratic", "periodic"])
def test_the_twisting_circuit_has_the_cost_that_numpy_finds(run_job, cost):
    bounds = f'[[task]]\nkind = "bayes_bounds"\nquantities = ["bcb"]\ncost = "{cost}"\n'
    text = CIRCUIT.replace("[task]", f'[[task]]\ncost = "{cost}"\npopulation = 4') + bounds
    search, bound = run_job(text, "--set", "N=6").tasks
    phases = np.linspace(-4, 4, 61)
    density = np.exp(-(phases**2) / (2 * 0.7**2))
    is_periodic = cost == "periodic"

    def by_numpy(twist, turn):
        states = circuit_states(6, twist, turn, phases)
        chances = np.einsum("kii->ki", states).real
        return states, *estimates_and_cost(phases, density, chances, is_periodic)

    states, estimates, found = by_numpy(**search["design"]["values"])
    assert search["objective"] == pytest.approx(found, rel=1e-10)
    assert search["initial_objective"] == pytest.approx(
        by_numpy([0, 0], [0, 0, 1.57])[2], rel=1e-10
    )
    np.testing.assert_allclose(search["estimator"][0], estimates, atol=1e-9)
    assert search["precision"] == pytest.approx([np.sqrt(found)])
    assert search["prior_deviation"] == pytest.approx([0.7], rel=1e-6)
    assert bound["bcb"] == pytest.approx(least_cost(phases, density, states, is_periodic), rel=1e-9)
    assert bound["bcb"] < search["objective"] < 0.8 * search["initial_objective"]


@pytest.mark.parametrize("generator", ["Jz", "Jy"])
def test_a_phase_that_is_not_known_at_all_has_the_cost_of_the_sine_state(run_job, generator):
    prior = {"grid": {"x": {"from": "2 - pi", "to": "2 + pi", "points": 41}}, "density": "1"}
    keys = {"sites": ["spin(3)"], "hamiltonian": f"x*{generator}", "time": {"duration": 1}}
    tables = job("probe", objective="bcb", task={"cost": "periodic"}, prior=prior, **keys)
    found = run_job(text_of(tables)).tasks[0]
    assert found["objective"] == pytest.approx(2 - 2 * np.cos(np.pi / 8), rel=1e-8)


@pytest.mark.parametrize(
    "method", ["auto", "lbfgs", "auto-grape", "ad", "de", "pso", "cmaes", "nm", "ddpg"]
)
def test_each_method_finds_the_best_time_of_a_ramsey_experiment(run_job, method):
    """The cost is s^2 (1 - (s T)^2 exp(-(s T)^2)), which is least at T = 1/s."""
    keys = {"time": {"duration": "T"}, "measurement": {"povm": FRINGE}, "values": {"T": 0.7}}
    task = {"method": method} | ({"episodes": 100} if method in ("ddpg", "de", "pso") else {})
    found = run_job(text_of(job(task=task, prior=normal(0.8, 41), **QUBIT, **keys))).tasks[0]
    time = found["design"]["values"]["T"]
    assert found["objective"] == pytest.approx(
        0.64 * (1 - 0.64 * time**2 * np.exp(-0.64 * time**2)), rel=1e-6
    )
    assert found["objective"] < found["initial_objective"]
    assert method == "ddpg" or time == pytest.approx(1.25, rel=0.01)


def test_a_varied_measurement_reaches_the_bound(run_job):
    tables = then_bounds(job("measurement", decay=DECAY))
    tables["task"][1]["quantities"] = ["bcb"]
    search, bound = run_job(text_of(tables)).tasks
    assert search["objective"] == pytest.approx(bound["bcb"], rel=1e-8)


def test_photons_of_unknown_brightness_have_the_cost_that_numpy_finds(run_job):
    measurement = {"povm": FRINGE, "photons": ["20*g", 1]}
    keys = {"unknowns": ["x", "g"], "nuisance": ["g"], "time": {"duration": "T"}}
    found = run_job(text_of(job(measurement=measurement, **QUBIT, **keys))).tasks[0]
    x, counts = np.linspace(-1, 1.5, 21), np.arange(60)
    bright = (1 + np.sin(x * found["design"]["values"]["T"]))[:, None] / 2
    light = np.array([1, 4, 2, 4, 1]) / 12 @ poisson.pmf(counts, np.linspace(2, 10, 5)[:, None])
    chances = bright * light + (1 - bright) * poisson.pmf(counts, 1)
    _, cost = estimates_and_cost(x, np.exp(-(x**2)), chances, False)
    assert found["objective"] == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("estimator", ["map", [[3.0, -3.0]]], ids=["map", "table"])
def test_given_estimates_have_their_periodic_cost(run_job, estimator):
    task = {"kind": "bayes_bounds", "quantities": ["bayes_cost"], "cost": "periodic"}
    tables = job(measurement={"povm": FRINGE}, **QUBIT) | {"task": task | {"estimator": estimator}}
    found = run_job(text_of(tables)).tasks[0]
    x = np.linspace(-1, 1.5, 21)
    masses = np.exp(-(x**2)) * np.array([1, *[4, 2] * 9, 4, 1])
    chances = (1 + np.outer(np.sin(1.2 * x), [1, -1])) / 2
    costs = 4 * np.sin((x[:, None] - found["estimator"][0]) / 2) ** 2
    expected = masses @ (costs * chances).sum(axis=1) / masses.sum()
    assert found["bayes_cost"] == pytest.approx(expected, rel=1e-10)


def test_a_search_that_gains_from_a_coarse_grid_is_warned_of(run_job):
    """On steps of 0.5, a time that is longer by 4 pi looks the same."""
    keys = {"time": {"duration": "T"}, "measurement": {"povm": FRINGE}, "values": {"T": 13}}
    tables = job(task={"ranges": {"T": [10, 15]}}, prior=normal(1, 33), **QUBIT, **keys)
    run = run_job(text_of(tables))
    assert run.tasks[0]["objective"] == pytest.approx(1 - 1 / np.e, rel=1e-3)
    assert run.tasks[0]["grid_error"] > 0.3
    assert "grid" in run.stderr
    fine = run_job(text_of(job(prior=normal(1, 161), **QUBIT, **keys | {"values": {}})))
    assert fine.tasks[0]["grid_error"] < 1e-3
    assert "warning" not in fine.stderr


@pytest.mark.parametrize("method", ["lbfgs", "de"])
def test_ranks_change_no_bit(run_job, method):
    text = text_of(then_bounds(SHARED, method=method, episodes=3))
    alone, *shared = (run_job(text, ranks=ranks) for ranks in (1, 2, 3))
    for other in shared:
        assert other.tasks == alone.tasks


def test_a_state_that_is_split_over_ranks_gives_the_same_figure(run_job):
    tables = job("control", control=PULSE, decay=DECAY, task={"method": "lbfgs", "episodes": 2})
    split = tables | {"solver": {"backend": "petsc", "ranks_per_state": 2}}
    found = run_job(text_of(split), ranks=2).tasks[0]["objective"]
    assert found == pytest.approx(run_job(text_of(tables)).tasks[0]["objective"], rel=1e-8)


def test_a_search_resumes_to_the_same_result(run_job):
    sequence = [turn("A*Jz^2"), turn("x*Jz"), turn("B*Jx")]
    tables = job("probe", sequence=sequence, hamiltonian=None)
    text = text_of(then_bounds(tables, method="de", episodes=5, population=6))
    run_job(text, *AT_ONCE, out="parts", expect=75)
    assert_same_results(run_job(text, "--resume", out="parts"), run_job(text))


def test_a_sweep_may_change_the_prior(run_job):
    prior = normal(1, 81) | {"density": "exp(-x^2/(2*s^2))"}
    keys = {"time": {"duration": "T"}, "values": {"s": 1}, "sweep": {"s": [0.7, 1]}}
    run = run_job(text_of(job(objective="bcb", task={"follow": "s"}, prior=prior, **QUBIT, **keys)))
    found = [task["objective"] for task in run.tasks]
    assert found == pytest.approx(np.array([0.49, 1]) * (1 - 1 / np.e), rel=1e-8)
    assert "prior_deviation" not in (run.folder / "sweep.csv").read_text()


def test_an_earlier_probe_is_kept(run_job):
    first = job("probe", objective="bcb", probe="coherent_spin(1, x^2)", values={"x": 0})
    second = first["task"] | {"vary": ["measurement"], "objective": "bayes_cost"}
    bound, measured = run_job(text_of(first | {"task": [first["task"], second]})).tasks
    assert measured["objective"] == pytest.approx(bound["objective"], rel=1e-7)


def test_an_earlier_shortest_time_is_kept(run_job):
    tables = then_bounds(job("probe", control=PULSE, decay=DECAY), method="lbfgs", episodes=3)
    shortest = {"kind": "mintime", "target": 0.5, "method": "lbfgs", "episodes": 2}
    first, search, bounds = run_job(text_of(tables | {"task": [shortest, *tables["task"]]})).tasks
    assert first["time"] < 1
    assert search["objective"] == pytest.approx(bounds["bayes_cost"], rel=1e-10)


def test_a_search_that_starts_on_fewer_segments_ends_on_all(run_job):
    tables = job("control", control=PULSE | {"segments": 128}, objective="bcb")
    search, bounds = run_job(text_of(then_bounds(tables, episodes=6, population=2))).tasks
    assert search["objective"] < search["initial_objective"]
    assert search["objective"] == pytest.approx(bounds["bcb"], rel=1e-10)


def test_the_report_names_the_cost_and_the_prior(run_job):
    run = run_job(text_of(job("probe", task={"cost": "periodic", "population": 2})))
    page = Page(run.folder)
    estimates = page.plot("Estimate of x after each outcome")["series"][0]["y"]
    assert estimates == pytest.approx(run.tasks[0]["estimator"][0], abs=1e-4)
    text = page.text
    assert "root of the periodic Bayesian cost" in text
    assert "width of the prior" in text
    assert "Cramér" not in text


def test_check_counts_the_points_of_the_prior(qestim, tmp_path):
    (tmp_path / "job.toml").write_text(text_of(SHARED))
    assert "at each of 105 points of the prior" in qestim("check", "job.toml").stdout


REFUSED = {
    "needs a [prior]": job("probe") | {"prior": None},
    "task.cost has no effect": job("probe", objective="qfim", task={"cost": "periodic"}),
    "'quadratic', 'periodic'": job("probe", task={"cost": "circular"}),
    "2 unknowns are wanted": job("probe", task={"cost": "periodic"}, **BOTH),
    "must be 'bayes_cost' when the measurement varies": job("measurement", objective="bcb"),
    "task.robust cannot go": job("probe", task={"robust": {"g": [0.1, 0.2]}}, decay=DECAY),
    "task.per_time cannot go": job("probe", task={"per_time": True}),
    "in a 'mintime' task": job("control", control=PULSE, task={"kind": "mintime", "target": 0.1}),
    "'grape' follows": job("control", control=PULSE, task={"method": "grape"}),
    "'ri' rests": job("probe", task={"method": "ri"}),
    "measurement.observable": job("probe", measurement={"observable": "Jx"}),
    "stands in [prior]": job(time={"duration": "T"}, prior={"density": "exp(-T*x^2)"}),
    "the readout holds an unknown": job(
        measurement={"povm": FRINGE, "photons": ["A", "2 + x"]}, **QUBIT
    ),
    "weights holds the unknown 'x'": job(
        "probe", hamiltonian="d*Jz", ensemble={"d": {"values": [0, 1], "weights": [1, "2 + x"]}}
    ),
    "at x = -1": job("probe", decay=[{"operator": "Jm", "rate": "x"}]),
    "at most 1000000 points": job("probe", prior=normal(1, 1_000_001)),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_combine_is_refused(run_job, words):
    run = run_job(text_of(REFUSED[words]), expect=2)
    assert words in run.stderr
    assert "job.toml:" in run.stderr
