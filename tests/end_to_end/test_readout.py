"""Readout errors, photon counts and observables, against NumPy and SciPy."""

import numpy as np
import pytest
from conftest import CONTROL
from laboratory import (
    TRUTH,
    TWO,
    TWO_POVM,
    Y,
    Z,
    chances,
    classical_fisher,
    counted,
    evaluate,
    job,
    slopes,
    state,
)
from pytest import approx
from scipy.integrate import simpson
from scipy.optimize import minimize

READOUT = 'readout = [["0.9 - e", "2*e"], ["e", "0.8 - 2*e"], [0.1, 0.2]]\n'
PHOTONS = 'photons = ["3 + omega", "10*e", 0]\n'


def confused(e, **values):
    return np.array([[0.9 - e, 2 * e], [e, 0.8 - 2 * e], [0.1, 0.2]]) @ chances(TWO, **values)


def counts_of(**values):
    return counted(confused(**values), [3 + values["omega"], 10 * values["e"], 0], np.arange(60))


@pytest.mark.parametrize(
    "keys, distribution", [(READOUT, confused), (READOUT + PHOTONS, counts_of)]
)
@pytest.mark.parametrize("decays", [True, False])
def test_the_readout_follows_the_unknowns(run_job, keys, distribution, decays):
    run = run_job(job(["omega", "e"], [], TWO_POVM + keys, decays=decays) + evaluate("cfim"))
    at = TRUTH | {"gamma": 0.1 * decays}
    expected = classical_fisher(distribution, ["omega", "e"], at, step=2e-4)
    assert np.array(run.tasks[0]["cfim"]) == approx(expected, rel=1e-7)
    assert run.result["warnings"] == []


@pytest.mark.parametrize(
    "means", [(0.03, 0.021), (0, 1), (30, 21), (1000, 900), (1e6, 0.999e6), (1e6, 0)]
)
def test_photon_means_from_zero_to_a_million(run_job, means):
    found = run_job(job(["omega"], [], f"{TWO_POVM}photons = {list(means)}") + evaluate("cfim"))
    counts = np.unique([np.arange(-9000, 9000) + max(int(mean), 9000) for mean in means])
    columns = np.array([counted([1], [mean], counts) for mean in means]).T
    expected = classical_fisher(lambda **values: columns @ chances(TWO, **values), ["omega"])
    assert found.tasks[0]["cfim"] == [[approx(expected[0, 0], rel=1e-7)]]
    assert 0 <= found.tasks[0]["photon_tail"] < 1e-30 and found.result["warnings"] == []


@pytest.mark.parametrize("mean", [1e-40, 1e-3, 7, 1e6])
def test_a_mean_that_is_the_unknown_has_poissons_information(run_job, mean):
    text = job(["e"], [], TWO_POVM + 'photons = ["e", "e"]') + evaluate("cfim")
    assert run_job(text, "--set", f"e={mean}").tasks[0]["cfim"] == [[approx(1 / mean, rel=1e-10)]]


def test_no_light_is_no_information_and_an_unknown_at_its_edge_warns(run_job):
    text = job(["omega"], [], TWO_POVM + 'photons = ["e", "e"]') + evaluate("sensitivity")
    assert run_job(text, "--set", "e=0").tasks[0]["sensitivity"] == ["inf"]
    run = run_job(text, "--set", "e=0", "--set", 'system.unknowns=["e"]')
    assert any("outcome 1 is zero" in warning for warning in run.result["warnings"])


@pytest.mark.parametrize("decays", [True, False])
def test_an_observable_gives_error_propagation(run_job, decays):
    op, at = Y + 0.3 * Z, TRUTH | {"gamma": 0.1 * decays}
    slope = slopes(lambda **values: np.trace(op @ state(**values)).real, ["omega", "drive"], at)
    variance = (np.trace(op @ op @ state(**at)) - np.trace(op @ state(**at)) ** 2).real
    for scale in ("Y + 0.3*Z", "1e-20 * (Y + 0.3*Z + 1e7*I)"):
        text = job(["omega", "drive"], [], f'observable = "{scale}"', decays=decays)
        found = run_job(text + evaluate("cfim")).tasks[0]["cfim"]
        assert np.array(found) == approx(np.outer(slope, slope) / variance, rel=1e-7)


def test_an_observable_of_many_spins_and_one_without_variance(run_job):
    text = """
[system]
sites = ["14 * qubit"]
hamiltonian = "omega * Jy"
probe = "ket(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)"
unknowns = ["omega"]
[values]
omega = 0.3
[time]
duration = 2
[measurement]
observable = "Jz"
""" + evaluate("cfim")
    assert run_job(text).tasks[0]["cfim"] == [[approx(14 * 4)]]
    assert "variance of the observable is zero" in run_job(text, "--set", "omega=0").stderr


@pytest.mark.parametrize("decays", [True, False])
def test_gradients_pass_through_every_detector(qestim, tmp_path, decays):
    search = '[[task]]\nkind = "optimize"\nobjective = "cfim"\nvary = ["probe", "control"{}]\n'
    varied = "".join(
        search.format(', "measurement"') + f"measurement_type = {kind}\n"
        for kind in ('"projective"', '"rotation"', '"general"', '"combination"\noutcomes = 2')
    )
    for unknowns, keys, tasks in (
        (["omega", "e"], TWO_POVM + READOUT + PHOTONS, search.format("") + varied),
        (["omega"], TWO_POVM + 'photons = ["1e5 + 300*omega", 1e5]', varied),
        (["omega"], 'observable = "Y + 0.3*Z + 5*I"', search.format("")),
    ):
        text = job(unknowns, unknowns[1:], keys, decays=decays) + CONTROL + tasks
        (tmp_path / "job.toml").write_text(text)
        done = qestim("check", "job.toml", "--gradient")
        assert done.returncode == 0 and ": agree" in done.stdout, done.stdout + done.stderr


def test_the_best_times_to_wait_and_to_read(run_job):
    def lost(times):
        wait, read = times
        columns = np.array([counted([1], [m], np.arange(40)) for m in (read, read - np.tanh(read))])
        at = TRUTH | {"duration": wait}
        fisher = classical_fisher(lambda **at: chances(TWO, **at) @ columns, ["omega"], at)
        return -fisher[0, 0] / (wait + 2 + read)

    keys = TWO_POVM + 'photons = ["e", "e - tanh(e)"]'
    text = job(["omega"], [], keys, 'duration = "T"\noverhead = "2 + e"')
    text += '[task]\nkind = "optimize"\nvary = ["T", "e"]\nobjective = "cfim"\nper_time = true\n'
    found = run_job(text + "ranges = { T = [2.6, 5], e = [0.01, 5] }").tasks[0]
    best = minimize(lost, [3.5, 1], bounds=[(2.6, 5), (0.01, 5)], tol=1e-12)
    assert found["objective"] == approx(-best.fun, rel=1e-6)
    assert found["sensitivity"] == approx([(-best.fun) ** -0.5], rel=1e-6)


def test_a_varied_measurement_is_the_best_one_before_its_readout(run_job):
    def lost(angles):
        polar, azimuth = angles
        ket = np.array([np.cos(polar / 2), np.exp(1j * azimuth) * np.sin(polar / 2)])
        basis = [np.outer(ket, ket.conj()), np.eye(2) - np.outer(ket, ket.conj())]
        columns = np.array([counted([1], [mean], np.arange(40)) for mean in (2, 0.2)]).T
        return -classical_fisher(lambda **at: columns @ chances(basis, **at), ["omega"])[0, 0]

    best = -min(minimize(lost, start).fun for start in ([1, 1], [2, 4]))
    text = job(["omega"], [], "photons = [2, 0.2]")
    text += '[[task]]\nkind = "optimize"\nvary = ["measurement"]\npopulation = 8\n'
    run = run_job(text + evaluate("cfim"), out="kept")
    assert run.tasks[0]["objective"] == approx(best, rel=1e-6)
    assert run.tasks[1]["cfim"] == [[approx(best, rel=1e-6)]]
    assert run_job(text + evaluate("cfim"), ranks=2).tasks == run.tasks
    # The measurement that a checkpoint holds gets its readout back.
    (run.folder / "result.json").unlink()
    assert run_job(text + evaluate("cfim"), "--resume", out="kept").tasks == run.tasks


@pytest.mark.parametrize("key", ["povm", "observable"])
def test_an_unknown_in_the_povm_warns_even_where_its_slope_is_zero(run_job, key):
    keys = {"povm": 'povm = ["(I + C*X)/2", "(I - C*X)/2"]', "observable": 'observable = "C*X"'}
    text = job(["omega"], [], keys[key]) + evaluate("cfim")
    text = text.replace("T = 3", 'C = "0.5 - (omega - 1)^2"')
    (warning,) = run_job(text).result["warnings"]
    assert f"measurement.{key}" in warning and "'omega'" in warning and "readout" in warning
    assert run_job(text, "--set", "C=0.5").result["warnings"] == []


OMEGAS, ERRORS = np.linspace(0.5, 1.5, 21), np.linspace(0.02, 0.2, 11)
PRIOR = """
[prior]
grid.omega = { from = 0.5, to = 1.5, points = 21 }
grid.e = { from = 0.02, to = 0.2, points = 11 }
"""


def on_the_grid(function):
    return np.array([[function(**TRUTH | {"omega": w, "e": e}) for e in ERRORS] for w in OMEGAS])


def integral(table):
    return simpson(simpson(table, x=ERRORS, axis=1), x=OMEGAS, axis=0)


def fixed_counts(**values):
    return counted(chances(TWO, **values), [4, 1], np.arange(60))


@pytest.mark.parametrize(
    "keys, distribution",
    [(READOUT, confused), (READOUT + PHOTONS, counts_of), ("photons = [4, 1]", fixed_counts)],
)
def test_posteriors_costs_and_information_over_a_prior(run_job, keys, distribution):
    outcomes = [0, 2, 1, 0, 0, 2] if distribution is confused else [0, 5, 1, 3, 0, 14]
    text = job(["omega", "e"], ["e"], TWO_POVM + keys) + PRIOR
    text += f'[[task]]\nkind = "infer"\noutcomes = {outcomes}\nsave_all = true\n'
    text += '[[task]]\nkind = "bayes_bounds"\nquantities = ["bayes_cost", "bcfim"]\n'
    run = run_job(text)
    inferred, bounds = run.tasks
    p, omega = on_the_grid(distribution), OMEGAS[:, None, None]
    likelihood = p[:, :, outcomes].prod(axis=2, keepdims=True)
    assert inferred["mean"][0] == approx(integral(omega * likelihood) / integral(likelihood))
    volume = 0.18
    estimates = integral(omega * p) / integral(p)
    cost = integral((omega - estimates) ** 2 * p).sum() / volume
    assert bounds["bayes_cost"] == approx(cost, rel=1e-9)
    assert bounds["estimator"][0][:3] == approx(estimates[:3])
    fisher = on_the_grid(lambda **at: classical_fisher(distribution, ["omega", "e"], at, 2e-4))
    assert np.array(bounds["bcfim"]) == approx(integral(fisher) / volume, rel=1e-6, abs=1e-9)
    if distribution is counts_of:
        assert run_job(text, ranks=3).tasks == run.tasks


BRIGHT = """
[system]
sites = ["qubit"]
probe = "cos(x/2)*ket(0) + sin(x/2)*ket(1)"
unknowns = ["x"]
[measurement]
povm = "basis"
photons = {}
[prior]
grid.x = {{ from = 0.5, to = 1.5, points = 101 }}
"""


@pytest.mark.parametrize("method", ["fop", "mi"])
@pytest.mark.parametrize(
    "photons, means",
    [
        ("[0.5, 0]", lambda x: (0.5, 0)),
        ("[1e6, 0.998e6]", lambda x: (1e6, 0.998e6)),
        ('["1e6 + 2000*x", 0.99e6]', lambda x: (1e6 + 2000 * x, 0.99e6)),
    ],
)
def test_an_adaptive_posterior_is_that_of_its_counts(run_job, method, photons, means):
    task = f'[task]\nkind = "adapt"\nmethod = "{method}"\nepisodes = 25\nsimulate = {{ x = 1 }}\n'
    run = run_job(BRIGHT.format(photons) + task)
    x = np.linspace(0.5, 1.5, 101)
    posterior = np.ones_like(x)
    for count, shift in zip(*(np.loadtxt(run.folder / name) for name in ("y.csv", "shifts.csv"))):
        bright = np.cos((x + shift) / 2) ** 2
        posterior *= counted([bright, 1 - bright], means(x + shift), count)
        posterior /= simpson(posterior, x=x)
    assert np.loadtxt(run.folder / "pout.csv", delimiter=",") == approx(posterior, rel=1e-6)
    assert not any("do not fit" in warning for warning in run.result["warnings"])


@pytest.mark.parametrize("slope", [0, 50])
def test_the_cost_of_bright_counts(run_job, slope):
    text = BRIGHT.format(f'["3000 + {slope}*x", 2900]' if slope else "[3000, 2900]")
    text += '[task]\nkind = "bayes_bounds"\nquantities = ["bayes_cost"]\n'
    x = np.linspace(0.5, 1.5, 101)[:, None]
    bright = np.cos(x / 2) ** 2
    p = counted([bright, 1 - bright], [3000 + slope * x, 2900], np.arange(2400, 3600))
    means = simpson(x * p, x=x[:, 0], axis=0) / simpson(p, x=x[:, 0], axis=0)
    for estimator, estimates in (("mean", means), ("map", x[p.argmax(axis=0), 0])):
        run = run_job(text + f'estimator = "{estimator}"')
        cost = simpson(((x - estimates) ** 2 * p).sum(axis=1), x=x[:, 0])
        assert run.tasks[0]["bayes_cost"] == approx(cost, rel=1e-8)
        assert np.load(run.folder / run.tasks[0]["estimator"])[2400:3600, 0] == approx(estimates)


def test_an_optimal_measurement_stands_before_the_readout(run_job):
    # The rarer outcome should be the bright one, which the eigenbasis of the SLD does not know.
    task = '[task]\nkind = "adapt"\nepisodes = 1\nsimulate = { x = 1 }\nmeasurement = "optimal"\n'
    run = run_job(BRIGHT.format("[0.1, 0]") + task + "working_point = { x = 1 }")
    ket = np.array([np.cos(0.5), np.sin(0.5)])
    assert ket @ np.array(run.tasks[0]["design"]["measurement"]["re"][0]) @ ket < 0.01


def test_the_most_informative_shift_is_that_of_the_counts(run_job):
    task = '[task]\nkind = "adapt"\nmethod = "mi"\nepisodes = 1\nsimulate = { x = 1 }\n'
    run = run_job(BRIGHT.format("[3, 0.5]") + task + "shifts = { x = [0, 2] }")
    x, shifts = np.linspace(0.5, 1.5, 101), np.linspace(0, 2, 201)

    def information(shift):
        bright = np.cos((x[:, None] + shift) / 2) ** 2
        p = counted([bright, 1 - bright], [3, 0.5], np.arange(30))
        return simpson((p * np.log(p / simpson(p, x=x, axis=0))).sum(axis=1), x=x)

    best = max(shifts, key=information)
    assert np.loadtxt(run.folder / "shifts.csv") == approx(best, abs=0.011)


@pytest.mark.parametrize(
    "keys, complaint",
    [
        ("readout = [[0.9, 0.1], [0.2, 0.8]]", "column 0 sums to 1.1"),
        ("readout = [[0.9, 0.1], [0.2, 0.8]]", "may be transposed"),
        ("readout = [[1.1, 0], [-0.1, 1]]", "readout[1][0] has the negative chance -0.1"),
        ('readout = [["e", 0], [0.95, 1]]', "does not sum to 1 when 'e' changes"),
        ("readout = [[1, 0, 0], [0, 1, 1]]", "has 3 columns, but needs one for each of the 2"),
        ('readout = [["1 + i", 0], ["-i", 1]]', "measurement.readout must be real"),
        ("photons = [1, -2]", "measurement.photons[1] cannot be negative"),
        ("photons = [1, 1e12]", "can be at most 1e+07"),
        ("photons = [1, 2, 3]", "has 3 means, but needs one for each of the 2 outcomes"),
        ("photons = [[1, 2], [3, 4]]", "not a 2 x 2 matrix"),
        ('photons = ["t", 1]', "cannot depend on the time"),
        (READOUT + "photons = [1, 2]", "each of the 3 rows of measurement.readout"),
        ('observable = "Z"', "measurement.povm cannot go with measurement.observable"),
    ],
)
def test_a_bad_readout_is_refused_with_its_place(run_job, keys, complaint):
    stderr = run_job(job(["e"], [], TWO_POVM + keys) + evaluate("qfim"), expect=2).stderr
    assert complaint in stderr and "job.toml:" in stderr


VARY = '[[task]]\nkind = "optimize"\nvary = ["measurement"]\n'
INFER = PRIOR + '[task]\nkind = "infer"\noutcomes = [0]\n'


@pytest.mark.parametrize(
    "keys, tasks, complaint",
    [
        ('observable = "Sm"', evaluate("cfim"), "observable is not Hermitian"),
        ('observable = "Z"', VARY, "cannot hold 'measurement' with measurement.observable"),
        ('observable = "Z"', INFER, "which measurement.observable does not give"),
        ("photons = [1, 2, 3]", VARY, "each of the 2 outcomes of a projective measurement"),
        ("photons = [1, 2]", evaluate("cfim") + VARY, "4 outcomes of the default povm"),
        (TWO_POVM + 'photons = ["0.1 - e", 1]', INFER, "cannot be negative"),
    ],
)
def test_a_combination_without_a_meaning_is_refused(qestim, tmp_path, keys, tasks, complaint):
    (tmp_path / "job.toml").write_text(job(["omega", "e"], [], keys) + tasks)
    done = qestim("check", "job.toml")
    assert done.returncode == 2 and complaint in done.stderr
