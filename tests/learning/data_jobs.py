"""A Ramsey scan as a job, and its posterior by NumPy."""

import numpy as np
import pytest
from scipy.integrate import simpson

RAMSEY = """
[system]
sites = ["qubit"]
hamiltonian = "(omega - shift)/2 * Z"
decay = [{ operator = "Z", rate = "gamma" }]
probe = "ket(0) + exp(i*phase)*ket(1)"
unknowns = ["omega"]

[values]
gamma = 0.03
shift = 0
phase = 0
e0 = 0.05
T = 1

[time]
duration = "T"

[measurement]
povm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]
readout = [["1 - e0", 0.1], ["e0", 0.9]]

[prior]
grid.omega = { from = 1, to = 1.6, points = 301 }

[task]
kind = "infer"
data = "scan.csv"
"""
OMEGA = np.linspace(1, 1.6, 301)
TRUTH = 1.3
DELAYS = np.array([2.0, 0.5, 4.0, 3.0, 1.25, 5.0, 4.0])


def chance_of_one(omega, T, shift=0, phase=0, gamma=0.03, e0=0.05):
    """Rows by columns of omega."""
    T, shift, phase, gamma, e0 = (np.reshape(x, (-1, 1)) for x in (T, shift, phase, gamma, e0))
    ideal = (1 - np.exp(-2 * gamma * T) * np.cos((omega - shift) * T + phase)) / 2
    return e0 * (1 - ideal) + 0.9 * ideal


def ones_in(shots, T=DELAYS, seed=1, **settings):
    return np.random.default_rng(seed).binomial(shots, chance_of_one(TRUTH, T, **settings)[:, 0])


def table(**columns):
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture(name="fit")
def fit_fixture(run_job, tmp_path):
    """fit(text, *changes) runs the job on a file with that text."""

    def run(text, *changes, job=RAMSEY, **options):
        (tmp_path / "scan.csv").write_bytes(text.encode())
        return run_job(job, *(f"--set={change}" for change in changes), **options)

    return run


def assert_posterior(task, log_likelihoods, omega=OMEGA, tolerance=1e-8):
    """From the logarithm for each row and point, under a flat prior."""
    total = np.sum(log_likelihoods, axis=0)
    weights = np.exp(total - total.max())
    mass = simpson(weights, x=omega)
    mean = simpson(weights * omega, x=omega) / mass
    deviation = np.sqrt(simpson(weights * (omega - mean) ** 2, x=omega) / mass)
    evidence = total.max() + np.log(mass / (omega[-1] - omega[0]))
    assert task["mean"][0] == pytest.approx(mean, rel=tolerance)
    assert task["deviation"][0] == pytest.approx(deviation, rel=100 * tolerance)
    assert task["log_evidence"] == pytest.approx(evidence, rel=tolerance, abs=100 * tolerance)


def warnings_with(done, words):
    return [text for text in done.result["warnings"] if words in text]
