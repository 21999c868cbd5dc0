"""Posteriors from tables of data, against closed forms and SciPy's distributions."""

import numpy as np
import pytest
from data_jobs import (
    DELAYS,
    OMEGA,
    RAMSEY,
    TRUTH,
    assert_posterior,
    chance_of_one,
    fit_fixture,  # noqa: F401
    ones_in,
    table,
    warnings_with,
)
from scipy.special import logsumexp
from scipy.stats import binom, norm, poisson

ONES = ones_in(100)
COUNTS = table(T=DELAYS, n0=100 - ONES, n1=ONES)
CHANCES = chance_of_one(OMEGA, DELAYS)
BINOMIAL = binom.logpmf(ONES[:, None], 100, CHANCES)


@pytest.mark.parametrize("text", [COUNTS, table(T=DELAYS, shots=100, counts=ONES)])
def test_counts_by_row(fit, text):
    done = fit(text)
    assert_posterior(done.tasks[0], BINOMIAL)
    assert (done.result["warnings"], done.tasks[0]["rounds"]) == ([], 700)
    p = chance_of_one(done.tasks[0]["map"][0], DELAYS)[:, 0]
    error = np.sqrt(p * (1 - p) / 100)
    expected = np.c_[DELAYS, ONES / 100, error, p, (ONES / 100 - p) / error]
    np.testing.assert_allclose(np.loadtxt(done.folder / "fit.csv", delimiter=","), expected, 1e-9)
    assert done.tasks[0]["chi_square"] == pytest.approx(np.sum(expected[:, -1] ** 2))
    assert done.tasks[0]["degrees_of_freedom"] == 6
    page = (done.folder / "report.html").read_text()
    assert "Data and fit" in page and "Residuals" in page


def test_shots_one_by_one_and_grouped(fit):
    ordered = ONES[:, None] * np.log(CHANCES) + (100 - ONES[:, None]) * np.log1p(-CHANCES)
    delays, outcomes, counts = np.tile(DELAYS, 2), np.repeat([0, 1], 7), np.r_[100 - ONES, ONES]
    single = table(T=np.repeat(delays, counts), outcome=np.repeat(outcomes, counts))
    for done in (
        fit(table(T=delays, outcome=outcomes, count=counts)),
        fit(table(T=delays, outcome=outcomes, shots=counts)),
        fit(single),
        fit(single, job=RAMSEY.replace("data =", "outcomes =")),
    ):
        assert_posterior(done.tasks[0], ordered)
        assert done.result["warnings"] == []
        assert len(np.loadtxt(done.folder / "fit.csv", delimiter=",")) == 6


def test_means_with_errors(fit):
    errors = np.linspace(0.03, 0.06, 7)
    done = fit(table(T=DELAYS, mean=ONES / 100, error=errors))
    assert_posterior(done.tasks[0], norm.logpdf(ONES[:, None] / 100, CHANCES, errors[:, None]))


@pytest.mark.parametrize(
    ("shots", "dark", "bright"),
    [(1, 0.2, 20), (2, 1, 200), (5, 0, 30), (40, 0.02, 0.5), (3000, 0.02, 0.03)],
)
def test_sums_of_photons(fit, shots, dark, bright):
    ones = ones_in(shots)
    photons = np.random.default_rng(2).poisson(dark * (shots - ones) + bright * ones)
    if bright == 200:
        photons[0] = 60  # As from an ion that goes dark while it is read.
    changes = f"measurement.photons=[{dark}, {bright}]", "prior.grid.omega.points=41"
    done = fit(table(T=DELAYS, shots=shots, counts=photons), *changes)
    omega = np.linspace(1, 1.6, 41)
    k = np.arange(shots + 1)[:, None, None]
    joint = binom.logpmf(k, shots, chance_of_one(omega, DELAYS)) + poisson.logpmf(
        photons[:, None], dark * (shots - k) + bright * k
    )
    assert_posterior(done.tasks[0], logsumexp(joint, axis=0), omega)
    assert bright == 200 or not warnings_with(done, "do not fit")


def test_sums_of_many_levels(fit):
    # The levels of a turned spin count the ones among its four qubits.
    job = RAMSEY.replace('readout = [["1 - e0", 0.1], ["e0", 0.9]]', "")
    spin = "system.sites=['spin(2)']", "system.hamiltonian=omega*Jx", "system.probe=ket(0)"
    delays = np.array([0.2, 1, 2, 2.3, 0.01])
    chances = np.sin(np.outer(delays, OMEGA) / 2) ** 2
    ones = np.random.default_rng(3).binomial(4 * 30, np.sin(delays * TRUTH / 2) ** 2)
    text = table(T=delays, shots=30, counts=ones)
    done = fit(text, *spin, "system.decay=[]", "measurement.povm=basis", job=job)
    assert_posterior(done.tasks[0], binom.logpmf(ones[:, None], 4 * 30, chances))


def test_settings_in_the_model_the_probe_and_the_readout(fit):
    random = np.random.default_rng(4)
    settings = {
        "T": np.r_[0, random.choice([1.5, 3, 4], 18), 0],
        "shift": np.r_[random.choice([0, 0.4], 19), 0.7],
        "phase": random.choice([0, 1], 20),
        "gamma": random.choice([0, 0.1], 20),
        "e0": random.choice([0.02, 0.2], 20),
    }
    ones = ones_in(50, **settings)
    done = fit(table(**settings, shots=50, counts=ones))
    chances = chance_of_one(OMEGA, **settings)
    assert_posterior(done.tasks[0], binom.logpmf(ones[:, None], 50, chances))


@pytest.mark.parametrize(
    "changes",
    [
        ["solver.backend=petsc"],
        ["control.operators=['X']", "control.segments=2"],
        ["time.sequence=[{ wait = 'T/3' }, { gate = 'I' }, { wait = '2*T/3' }]"],
        ["system.hamiltonian=omega*t/T * Z"],
        ["ensemble.shift=[0, 0]"],
        ["system.sites=['2*qubit']", "system.hamiltonian=omega/2*Z[0] + X[1]"]
        + ["system.decay[0].operator=Z[0]", "system.probe=ket(0, 0) + ket(1, 0)"]
        + ["system.observed=[0]"],
    ],
    ids=["petsc", "control", "sequence", "ramp", "ensemble", "observed"],
)
def test_every_kind_of_model_takes_the_delays(fit, changes):
    job = RAMSEY.replace('duration = "T"', "") if "sequence" in changes[0] else RAMSEY
    done = fit(COUNTS, *changes, "prior.grid.omega.points=61", job=job)
    assert_posterior(done.tasks[0], BINOMIAL[:, ::5], OMEGA[::5])


def test_si_units(fit):
    grid = "prior.grid.omega={ from = 1e6, to = 1.6e6, points = 301 }"
    done = fit(table(T=DELAYS * 1e-6, n0=100 - ONES, n1=ONES), grid, "gamma=3e4", "T=1e-6")
    assert_posterior(done.tasks[0], BINOMIAL, 1e6 * OMEGA)


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_same_bits_on_any_ranks(fit, ranks):
    one, many = fit(COUNTS), fit(COUNTS, ranks=ranks)
    for name in ("mean", "covariance", "log_evidence", "chi_square"):
        assert many.tasks[0][name] == one.tasks[0][name]


def test_the_history_has_a_row_for_each_of_the_data(fit):
    densities = np.loadtxt(fit(COUNTS, "task.save_all=true").folder / "pout.csv", delimiter=",")
    expected = np.cumsum(BINOMIAL, axis=0)
    np.testing.assert_allclose(
        densities / densities.max(axis=1, keepdims=True),
        np.exp(expected - expected.max(axis=1, keepdims=True)),
        rtol=1e-8,
    )


@pytest.mark.parametrize("form", ["counts", "sums", "means"])
def test_a_wrong_model_is_noticed(fit, form):
    delays = np.linspace(0.5, 20, 40)
    ones = ones_in(200, delays)
    text = {
        "counts": table(T=delays, n0=200 - ones, n1=ones),
        "sums": table(T=delays, shots=200, counts=ones),
        "means": table(T=delays, mean=ones / 200, error=0.035),
    }[form]
    right, wrong = fit(text), fit(text, "gamma=0.003")
    assert right.tasks[0]["goodness_of_fit"] > 0.05 and not warnings_with(right, "do not fit")
    assert wrong.tasks[0]["goodness_of_fit"] < 1e-4 and warnings_with(wrong, "do not fit")
    assert right.tasks[0]["log_evidence"] > wrong.tasks[0]["log_evidence"] + 20


def test_the_step_error_is_that_of_the_rows(fit):
    drive = "system.hamiltonian=omega/2*Z + shift*cos(3*t)*Y", "time.steps=20"
    done = fit(table(T=[1, 6], shift=[0, 1], n0=5, n1=5), *drive)
    assert warnings_with(done, "the step error is about")


def test_a_drive_that_only_the_rows_turn_on_gets_its_own_steps(fit):
    drive = "system.hamiltonian=omega/2*Z + shift*cos(3*t)*Y", "time.steps=200"
    text = table(T=[0.5, 1, 1.5, 400], shift=1, n0=[8, 5, 3, 5], n1=[2, 5, 7, 5])
    off, on = (fit(text, *drive, f"shift={x}", "prior.grid.omega.points=21") for x in (0, 1))
    assert off.tasks[0]["mean"] == on.tasks[0]["mean"]


def test_the_levels_of_a_boson_suit_the_longest_row(fit):
    # Level n has the chance of a Poisson distribution with the mean (omega T)^2.
    job = RAMSEY.replace('readout = [["1 - e0", 0.1], ["e0", 0.9]]', "").replace("T = 1", "T = 0.1")
    mode = "system.hamiltonian=omega*(a + dag(a))", "system.probe=ket(0)", "system.decay=[]"
    mode += "measurement.povm=basis", "prior.grid.omega.points=41"
    text = table(T=[0.1, 2], shots=4, counts=[0, 19])
    assert warnings_with(fit(text, *mode, "system.sites=['boson(12)']", job=job), "cut-off error")
    omega = np.linspace(1, 1.6, 41)
    exact = poisson.logpmf([[0], [19]], 4 * np.outer([0.1, 2], omega) ** 2)
    done = fit(text, *mode, "system.sites=['boson(auto)']", job=job)
    assert_posterior(done.tasks[0], exact, omega, 1e-6)


def test_after_a_search_the_rows_set_the_rest(fit):
    search = """[[task]]
kind = "optimize"
vary = ["phase"]
objective = "cfim"
[[task]]"""
    done = fit(COUNTS, job=RAMSEY.replace("[task]", search).replace("T = 1", "T = 1\nomega = 1.3"))
    chances = chance_of_one(OMEGA, DELAYS, phase=done.tasks[0]["design"]["values"]["phase"])
    assert_posterior(done.tasks[1], binom.logpmf(ONES[:, None], 100, chances))
