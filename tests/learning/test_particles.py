"""Particles against closed forms, and against dense quadrature."""

import numpy as np
import pytest
from data_jobs import DELAYS, RAMSEY, chance_of_one, fit_fixture, ones_in, table, warnings_with  # noqa: F401
from scipy import special, stats

SAMPLED = RAMSEY.replace("[prior]", "[prior]\nparticles = 4000").replace(", points = 301", "")
COIN = """
[system]
sites = ["qubit"]
probe = "sqrt(1 - p/scale)*ket(0) + sqrt(p/scale)*ket(1)"
unknowns = ["p"]

[values]
scale = 1

[measurement]
povm = "basis"

[prior]
particles = 4000
grid.p = { from = 0, to = "scale" }

[task]
kind = "infer"
data = "scan.csv"
"""
SCAN = table(T=DELAYS, shots=200, counts=ones_in(200))


def particles_of(done):
    return np.loadtxt(done.folder / "particles.csv", delimiter=",").T


def assert_within_errors(task, name, expected, most_error):
    error = np.array(task["monte_carlo_error"][name])
    assert np.all(error < most_error)
    assert np.all(np.abs(np.array(task[name]) - expected) < 5 * error)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e10])
@pytest.mark.parametrize(("ones", "zeros"), [(3, 7), (30_000_000, 70_000_000)])
def test_a_coin_has_the_beta_distribution(fit, ones, zeros, scale):
    done = fit(table(n0=[zeros], n1=[ones]), f"scale={scale}", job=COIN)
    task, exact = done.tasks[0], stats.beta(ones + 1.0, zeros + 1.0, scale=scale)
    assert_within_errors(task, "mean", exact.mean(), 0.05 * exact.std())
    assert_within_errors(task, "deviation", exact.std(), 0.05 * exact.std())
    assert_within_errors(task, "credible_intervals", exact.interval(0.95), 0.2 * exact.std())
    assert_within_errors(task, "log_evidence", -np.log(ones + zeros + 1), 0.15)
    assert task["map"][0] == pytest.approx(scale * ones / (ones + zeros), abs=1e-3 * exact.std())
    assert done.result["warnings"] == []


def test_a_prior_may_be_far_narrower_than_its_range(fit):
    done = fit(
        table(mean=[0.3002], error=[1e-4]), "prior.density=exp(-((p - 0.3)/1e-4)^2/2)", job=COIN
    )
    task, width = done.tasks[0], 1e-4 / np.sqrt(2)
    assert_within_errors(task, "mean", 0.3001, 0.1 * width)
    assert_within_errors(task, "log_evidence", stats.norm(0.3, 2 * width).logpdf(0.3002), 0.15)
    assert task["initial_precision"][0] == pytest.approx(1e-4, rel=0.08)
    assert task["map"][0] == pytest.approx(0.3001, abs=1e-7)
    assert task["mle"][0] == pytest.approx(0.3002, abs=1e-7)


def test_a_table_is_a_prior_too(fit):
    squares = [float(p**2) for p in np.linspace(0, 1, 11)]
    changes = "prior.grid.p.points=11", f"prior.density={squares}"
    task = fit(table(n0=[4], n1=[1]), *changes, job=COIN).tasks[0]
    assert_within_errors(task, "mean", stats.beta(4, 5).mean(), 0.01)


@pytest.mark.parametrize("modes", [2, 40])
def test_every_mode_gets_its_share(fit, modes):
    """One delay cannot tell the fringes apart, and the prior favours the later ones."""
    changes = "prior.particles=10000", "prior.grid.omega.from=0", f"prior.grid.omega.to={modes}*pi"
    rows = table(T=[1], shots=100_000, counts=ones_in(100_000, T=[1]))
    done = fit(rows, *changes, f"prior.density=1 + omega*3/({modes}*pi)", job=SAMPLED)
    omega = np.linspace(0, modes * np.pi, 20_000 * modes, endpoint=False)
    logs = stats.binom.logpmf(ones_in(100_000, T=[1]), 100_000, chance_of_one(omega, 1)[0])
    exact = (
        (np.exp(logs - logs.max()) * (1 + omega * 3 / (modes * np.pi))).reshape(modes, -1).sum(1)
    )
    exact /= exact.sum()
    values, masses = particles_of(done)
    found = np.bincount((values // np.pi).astype(int), masses, modes)
    assert np.all(np.abs(found - exact) < 5 * np.sqrt(exact / 2000))
    assert found.min() > exact.min() / 3


def test_a_ridge_of_two_unknowns_is_followed(fit):
    """Only the product of the two is measured."""
    job = COIN.replace("p/scale", "p*q").replace('["p"]', '["p", "q"]')
    done = fit(table(n0=[70_000], n1=[30_000]), "prior.grid.q={from=0,to=1}", job=job)
    mean = -0.7 / np.log(0.3)
    assert_within_errors(done.tasks[0], "mean", [mean, mean], 0.02)
    assert "Joint posterior" in (done.folder / "report.html").read_text()
    assert len(warnings_with(done, "presses on the edge")) == 2


def test_the_stated_errors_are_those_between_seeds(fit):
    omega = np.linspace(1, 1.6, 6001)
    logs = stats.binom.logpmf(ones_in(200)[:, None], 200, chance_of_one(omega, DELAYS)).sum(0)
    weights = special.softmax(logs)
    exact = {"mean": weights @ omega, "log_evidence": special.logsumexp(logs) - np.log(omega.size)}
    changes = (
        "prior.particles=1000",
        "values.k=0",
        "task.seed=k",
        "sweep.k={from=1,to=40,points=40}",
    )
    tasks = fit(SCAN, *changes, job=SAMPLED).tasks
    for name, value in exact.items():
        misses = np.ravel([task[name] for task in tasks]) - value
        errors = np.ravel([task["monte_carlo_error"][name] for task in tasks])
        assert 0.6 < np.sqrt(np.mean(misses**2) / np.mean(errors**2)) < 1.6


def test_too_few_particles_are_warned_of(fit):
    delays = [0.37, 11.3, 307.1, 9001.7]
    rows = table(T=delays, shots=1000, counts=ones_in(1000, T=delays, gamma=0))
    done = fit(rows, "gamma=0", "prior.particles=200", "prior.grid.omega.to=30", job=SAMPLED)
    assert warnings_with(done, "prior.particles = 2000")


def test_data_that_no_point_explains_are_warned_of(fit):
    done = fit(SCAN, "prior.grid.omega={from=2,to=3}", job=SAMPLED)
    assert warnings_with(done, "do not fit the model at any point that the particles have found")


@pytest.mark.parametrize("ranks", [2, 3])
def test_any_ranks_give_the_same_bits(fit, ranks):
    alone, shared = (fit(SCAN, "prior.particles=1001", job=SAMPLED, ranks=n) for n in (1, ranks))
    assert shared.tasks == alone.tasks
    assert np.array_equal(particles_of(shared), particles_of(alone))


def test_a_stopped_run_goes_on_to_the_same_bits_on_other_ranks(fit, qestim, tmp_path):
    whole = fit(SCAN, "prior.particles=200", "prior.grid.omega.to=9", job=SAMPLED)
    command = ["run", "job.toml", "--out", "parts", "--set=prior.particles=200"]
    command += ["--set=prior.grid.omega.to=9", "--resume"]
    # So short a limit ends a launch at its first checkpoint.
    for launch in range(12):
        done = qestim(*command, "--time-limit", "0.001", ranks=2 if launch in (3, 8) else 1)
        assert done.returncode == 75, done.stderr
    assert qestim(*command).returncode == 0
    for name in ("particles.csv", "fit.csv"):
        assert (tmp_path / "parts" / name).read_text() == (whole.folder / name).read_text()


def test_an_outcome_that_no_particle_allows_is_refused_with_its_line(fit):
    rows = table(T=[1, 0, 2], n0=[5, 9, 5], n1=[5, 1, 5])
    done = fit(rows, "measurement.readout=[[1, 0], [0, 1]]", job=SAMPLED, expect=2)
    assert "scan.csv:3" in done.stderr and "at every particle" in done.stderr


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("prior.particles=10", "prior.particles"),
        ("task.save_all=true", "cannot go with prior.particles"),
        ("prior.density=[1, 2, 3]", "needs its 'points'"),
        ("prior.density=1.3 - omega", "is negative at omega = "),
        ("prior.density=exp(-1e9*omega)", "is zero at every particle"),
    ],
)
def test_what_particles_cannot_do_is_refused(fit, change, words):
    assert words in fit(SCAN, change, job=SAMPLED, expect=2).stderr


@pytest.mark.parametrize(
    ("task", "words"),
    [
        ('"bayes_bounds"\nquantities = ["bcb"]', "needs 'points' on each axis"),
        ('"optimize"\nvary = ["probe"]\nobjective = "bcb"', "needs 'points' on each axis"),
        ('"adapt"', "needs 'settings'"),
        ('"mzi"\nmode = "online"\nphotons = 1', "takes no particles"),
    ],
)
def test_tasks_that_need_a_grid_say_so(run_job, task, words):
    assert words in run_job(SAMPLED.replace('"infer"\ndata = "scan.csv"', task), expect=2).stderr


@pytest.mark.parametrize(
    ("ends", "density", "measure"),
    [
        ((1e-9, 1), "1/p", lambda p: 1 / p),
        (
            (0, 1),
            "1 + exp(-((p - 0.001)/3e-5)^2/2)*3e2",
            lambda p: 1 + np.exp(-(((p - 0.001) / 3e-5) ** 2) / 2) * 3e2,
        ),
    ],
)
def test_a_density_with_fine_parts_is_sampled_whole(fit, ends, density, measure):
    changes = f"prior.density={density}", f"prior.grid.p={{from={ends[0]}, to={ends[1]}}}"
    task = fit(table(n0=[50], n1=[0]), *changes, job=COIN).tasks[0]
    p = np.geomspace(1e-9, 1, 400_001)
    posterior = measure(p) * (1 - p) ** 50
    mass = np.trapezoid(posterior, p)
    mean = np.trapezoid(posterior * p, p) / mass
    assert_within_errors(task, "mean", mean, 0.15 * mean)
    assert_within_errors(task, "log_evidence", np.log(mass / np.trapezoid(measure(p), p)), 0.1)


def test_a_peak_that_no_particle_reaches_is_warned_of(fit):
    """A Lorentzian line, whose wings lead the climb to it but do not move the particles."""
    line = "(0.4 + 0.3/(1 + (p/1e-3)^2))"
    job = COIN.replace("p/scale", line).replace("from = 0", "from = -30")
    done = fit(table(n0=[60], n1=[140]), "scale=30", "prior.particles=200", job=job)
    assert warnings_with(done, "no particle is near the posterior's peak")


def test_a_faint_mode_that_rules_the_deviation_counts(fit):
    """The alias at 1 - p has e^-12.5 of the mass, and lies 3,000 of the peak's widths away."""
    job = COIN.replace("p/scale", "(p + a*(4*p*(1 - p) - p))")
    job = job.replace("[values]", "[values]\na = 1")
    task = fit(table(a=[1, 0], mean=[0.64, 0.2], error=[5e-4, 0.12]), job=job).tasks[0]
    assert_within_errors(task, "deviation", np.hypot(5e-4 / 2.4, 0.6 * np.exp(-6.25)), 2e-4)
