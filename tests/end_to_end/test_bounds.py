"""The evaluate task, the limits and `qestim sic`, against closed forms."""

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, OPTIMIZE, ROOT


def task(*quantities, keys=""):
    return f'\n[[task]]\nkind = "evaluate"\nquantities = {list(quantities)}\n{keys}\n'


def qubit(system, unknowns=("x",), values="x = 0.3", time=None):
    text = f'[system]\nsites = ["qubit"]\n{system}\nunknowns = {list(unknowns)}\n'
    return text + f"[values]\n{values}\n" + (f"[time]\n{time}\n" if time else "")


def bare(values):
    names = [line.split()[0] for line in values.splitlines()]
    return f"[system]\nunknowns = {names}\n[values]\n{values}\n"


def warned(run, words):
    return any(words in warning for warning in run.result["warnings"])


def trace_of(run):
    path = run.folder / "trace.csv"
    names = path.read_text().splitlines()[0].lstrip("# ").split(",")
    return dict(zip(names, np.loadtxt(path, delimiter=",").T, strict=True))


def test_the_qubit_example_follows_its_closed_forms(run_job):
    run = run_job((ROOT / "examples" / "qubit-fisher.toml").read_text())
    trace = trace_of(run)
    t = trace["t"]
    assert len(t) == 2001
    quantum = t**2 * np.exp(-0.1 * t)
    assert trace["qfim"] == pytest.approx(quantum, rel=1e-9)
    classical = quantum[1:] * np.sin(t[1:]) ** 2 / (1 - np.exp(-0.1 * t[1:]) * np.cos(t[1:]) ** 2)
    assert trace["cfim"][1:] == pytest.approx(classical, rel=1e-8, abs=1e-9)
    limit = (80 * (1 - np.exp(-t / 80))) ** 2
    assert trace["control_limit"] == pytest.approx(limit, rel=1e-3)
    assert run.tasks[0]["target_time"] == pytest.approx(8.290689891484258, rel=1e-9)
    assert run.result["warnings"] == []


def test_the_coupling_example_keeps_the_bounds_in_order(run_job):
    run = run_job((ROOT / "examples" / "xx-bounds.toml").read_text())
    names = ["qcrb", "holevo", "nagaoka_hayashi", "ccrb"]
    found = run.tasks[0]
    expected = [5.86294838, 6.34171285, 7.17100337, 8.27818480]
    assert [found[name] for name in names] == pytest.approx(expected, rel=1e-7)
    assert 0 <= found["holevo_gap"] < 1e-8 and 0 <= found["nagaoka_hayashi_gap"] < 1e-6
    bounds = np.array([trace_of(run)[name] for name in names])
    assert np.isinf(bounds[:, 0]).all()
    assert (bounds[:-1, 1:] <= bounds[1:, 1:] * (1 + 1e-6)).all()


def test_a_trace_names_each_entry_of_a_matrix(run_job):
    job = qubit(
        'hamiltonian = "x*X + y*Y"\nprobe = "(I + Z/2)/2"', "xy", "x = 0\ny = 0", "duration = 2"
    )
    trace = trace_of(run_job(job + task("qfim", "qfim_rld", keys='times = "all"')))
    assert trace["qfim[y][y]"] == pytest.approx(trace["t"] ** 2)
    assert trace["qfim_rld.im[x][y]"] == pytest.approx(-2 / 3 * trace["t"] ** 2)


@pytest.mark.parametrize("basis", ["original", "eigen"])
def test_the_stored_operators_solve_their_equations(run_job, basis):
    run = run_job(DECAYING_QUBIT + task("state", "sld", "rld", "lld", keys=f'basis = "{basis}"'))
    rho, slope, sld, rld, lld = (
        np.load(run.folder / f"{name}.npy")
        for name in ("state", "state_derivatives", "sld", "rld", "lld")
    )
    assert rho[0, 1] == pytest.approx(np.exp(-0.25 - 5j) / 2)
    if basis == "eigen":
        vectors = np.load(run.folder / "eigenvectors.npy")
        rho = np.diag(np.load(run.folder / "eigenvalues.npy"))
        slope = vectors.conj().T @ slope @ vectors
    assert sld.shape == (1, 2, 2)
    for found in ((rho @ sld + sld @ rho) / 2, rho @ rld, lld @ rho):
        assert found == pytest.approx(slope, abs=1e-12)


def test_a_singular_matrix_names_what_is_lost(run_job):
    job = qubit(
        'hamiltonian = "(x + 2*y)*Z"\nprobe = "[1, 1]"', "xy", "x = 1\ny = 1", "duration = 1"
    )
    run = run_job(job + task("qcrb", "holevo", "nagaoka_hayashi", "ccrb"))
    assert {run.tasks[0][name] for name in ("qcrb", "holevo", "nagaoka_hayashi", "ccrb")} == {"inf"}
    assert warned(run, "'x - 0.5*y' cannot be estimated")
    run = run_job(job + task("qcrb", keys="weight = [[1, 2], [2, 4]]"))
    assert run.tasks[0]["qcrb"] == pytest.approx(0.25)
    assert run.result["warnings"] == []


def test_information_that_is_only_rounding_counts_as_lost(run_job):
    axis = "(0.6*X + 0.8*Z)"
    system = f'hamiltonian = "x*{axis}"\nprobe = "(I + 0.7*{axis})/2"'
    run = run_job(qubit(system, time="duration = 7") + task("qcrb", "holevo"))
    assert run.tasks[0]["qcrb"] == run.tasks[0]["holevo"] == "inf"


def test_points_where_the_information_jumps_are_warned_of(run_job):
    measurement = '[measurement]\npovm = "basis"\n'
    run = run_job(qubit('probe = "[cos(x), sin(x)]"', values="x = 0") + measurement + task("cfim"))
    assert warned(run, "outcome 1")
    run = run_job(qubit('probe = "diag(1 - x, x)"', values="x = 0") + task("qfim"))
    assert warned(run, "rank of the state changes")


def test_a_missing_rld_is_an_error(run_job):
    run = run_job(qubit('probe = "[cos(x), sin(x)]"') + task("qfim_rld"), expect=1)
    assert "do not exist" in run.stderr


def test_targets_of_bounds_and_on_coarse_grids(run_job):
    def target(quantity, value):
        keys = f'target = {{ quantity = "{quantity}", value = {value} }}'
        return run_job(DECAYING_QUBIT + "steps = 1\n" + task("qfim", keys=keys), "--set", "T=60")

    assert target("holevo", 1 / 30).tasks[0]["target_time"] == pytest.approx(8.290689891484258)
    near_peak = 19.99**2 * np.exp(-1.999)
    assert target("qfim", near_peak).tasks[0]["target_time"] == pytest.approx(19.99)
    assert target("control_limit", 313.1461988).tasks[0]["target_time"] == pytest.approx(20, 1e-5)
    run = target("qfim", 55)
    assert run.tasks[0]["target_time"] == "inf" and warned(run, "does not reach 55")


def test_states_and_data_given_in_the_task(run_job, tmp_path):
    run = run_job(bare("x = 0\ny = 0") + task("qcrb", "holevo", keys='bloch = ["x", "y", 0.5]'))
    assert [run.tasks[0]["qcrb"], run.tasks[0]["holevo"]] == pytest.approx([2, 3])
    thermal = 'gaussian = { second_moments = [["x + 0.5", 0], [0, "x + 0.5"]] }'
    run = run_job(bare("x = 1") + task("qfim", keys=thermal))
    assert run.tasks[0]["qfim"][0] == pytest.approx([0.5])
    run = run_job(bare("x = 0.25") + task("ccrb", keys='probabilities = ["x", "1 - x"]'))
    assert run.tasks[0]["ccrb"] == pytest.approx(3 / 16)
    np.savetxt(tmp_path / "counts.txt", [0, 1, 2, 1])
    data = 'reference = "counts.txt", shifted = [0, 1, 2, 2], shift = 0.25, fit = "poisson"'
    run = run_job(task("cfim", keys=f"data = {{ {data} }}"))
    assert run.tasks[0]["cfim"][0] == pytest.approx([0.88855], rel=1e-5)


def test_the_gaussian_example_without_loss(run_job):
    run = run_job((ROOT / "examples" / "gaussian-phase.toml").read_text(), "--set", "eta=1")
    assert run.tasks[0]["qfim"][0][0] == pytest.approx(2 * np.sinh(2) ** 2)
    assert warned(run, "'eta' is unreliable") and not warned(run, "'phi'")


def test_the_limits_of_master_equations(run_job):
    eta = np.exp(-0.5)
    run = run_job(DECAYING_QUBIT + task("channel_limit"))
    assert run.tasks[0]["channel_limit"] == pytest.approx(100 * eta / (1 + np.sqrt(eta)) ** 2)
    turning = qubit('hamiltonian = "X*cos(x) + Z*sin(x)"\nprobe = "[1, 0]"', time="duration = 3")
    found = run_job(turning + task("channel_limit", "control_limit")).tasks[0]
    assert found["channel_limit"] == pytest.approx(4 * np.sin(3) ** 2)
    assert found["control_limit"] == pytest.approx(36)
    wave = qubit(
        'hamiltonian = "x*sin(t)*Z"\nprobe = "[1, 0]"', time='duration = "2*pi"\nsteps = 2000'
    )
    assert run_job(wave + task("control_limit")).tasks[0]["control_limit"] == pytest.approx(
        64, 1e-5
    )


def test_an_optimisation_is_held_against_its_limit(run_job):
    run = run_job(DECAYING_QUBIT + CONTROL + OPTIMIZE + task("qfim", "control_limit"))
    assert "% of 23.5" in run.stdout and "any probe, control and ancilla" in run.stdout
    assert 1 <= run.tasks[0]["limit"]["value"] / run.tasks[1]["control_limit"] < 1.002
    assert run.tasks[1]["qfim"][0][0] == pytest.approx(run.tasks[0]["objective"], rel=1e-10)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (DECAYING_QUBIT + task("qfmi"), "qfim"),
        (DECAYING_QUBIT + task("qfim", keys="uses = 2"), "uses has no effect"),
        (DECAYING_QUBIT + task("qfim", keys="bloch = [0, 0, 1]"), "place of the system"),
        (qubit('probe = "[cos(x), sin(x)]"') + task("qfim", keys='times = "all"'), "evolves"),
        (qubit('probe = "[cos(x), sin(x)]"') + task("control_limit"), "needs a hamiltonian"),
        (bare("x = 2") + task("qfim", keys='bloch = ["x", 0, 0]'), "negative eigenvalue"),
        (bare("x = 0.5") + task("cfim", keys='probabilities = ["x", 0.5]'), "when 'x' changes"),
        (bare("x = 1") + task("holevo", keys="gaussian.covariance = [[1, 0], [0, 1]]"), "Gaussian"),
        (task("qfim"), "needs a [system]"),
    ],
)
def test_what_has_no_meaning_is_refused(run_job, job, words):
    assert words in run_job(job, expect=2).stderr


def test_a_searched_fiducial_is_the_same_at_any_rank_count_and_serves_a_job(
    qestim, run_job, tmp_path
):
    found = {qestim("sic", 22, ranks=ranks).stdout for ranks in (1, 2, 3)}
    assert len(found) == 1
    (tmp_path / "sic.txt").write_text(found.pop())
    # On the maximally mixed state, a SIC-POVM keeps 1 / (d + 1) of the information.
    job = '[system]\nsites = ["spin(10.5)"]\nprobe = "I/22 + x*Jx"\nunknowns = ["x"]\n'
    job += '[values]\nx = 0\n[measurement]\nfiducial = "sic.txt"\n'
    entry = run_job(job + task("qfim", "cfim")).tasks[0]
    assert entry["cfim"][0][0] == pytest.approx(entry["qfim"][0][0] / 23)
    assert qestim("sic", 1).returncode == 2
    assert qestim("sic", 50, "--trials", 1).returncode == 1


def test_the_channel_limit_is_reached_by_the_best_probe_with_an_ancilla(run_job):
    dynamics = """
hamiltonian = "x*X[0] + 0.7*Z[0]"
decay = [{ operator = "Sm[0] + x*Z[0]", rate = "0.3 + x^2" }, { operator = "Y[0]", rate = 0.1 }]
unknowns = ["x"]
[values]
x = 0.4
[time]
duration = 1.5
"""
    alone = '[system]\nsites = ["qubit"]\nprobe = "[1, 0]"' + dynamics
    limits = run_job(alone + task("channel_limit", "control_limit")).tasks[0]
    search = '[[task]]\nkind = "optimize"\nvary = ["probe"]\nobjective = "qfim"\n'
    paired = run_job('[system]\nsites = ["2 * qubit"]' + dynamics + search + task("qfim"))
    assert paired.tasks[1]["qfim"][0][0] == pytest.approx(limits["channel_limit"], rel=1e-6)
    assert limits["channel_limit"] < limits["control_limit"]


def test_the_adaptive_examples_optimum_is_a_removable_singularity(run_job):
    system = 'hamiltonian = "pi/4 * (X*cos(x) + Z*sin(x))"\nprobe = "[1, 1]"'
    job = qubit(system, values="x = 0", time="duration = 1")
    job += '[measurement]\npovm = ["proj([1, 1])", "proj([1, -1])"]\n' + task("qfim", "cfim")
    on_it = run_job(job)
    assert on_it.tasks[0]["qfim"][0] == pytest.approx([2]) and warned(on_it, "0/0")
    beside = run_job(job, "--set", "x=1e-3")
    assert beside.tasks[0]["cfim"][0] == pytest.approx([2], rel=1e-5)
    assert beside.result["warnings"] == []


@pytest.mark.parametrize("duration", [60, 9000, 1e7])
def test_a_generous_duration_does_not_hide_an_early_target(run_job, duration):
    job = DECAYING_QUBIT + task("qfim", keys='target = { quantity = "qfim", value = 30 }')
    run = run_job(job, "--set", f"T={duration}")
    assert run.tasks[0]["target_time"] == pytest.approx(8.290689891484258)
    assert not warned(run, "sought")


def test_a_target_is_found_on_the_first_fringe_that_reaches_it(run_job):
    def information(t):
        return (0.6 * t * np.sin(10 * t)) ** 2 / (1 - (0.6 * np.cos(10 * t)) ** 2)

    system = 'hamiltonian = "x*Z/2"\nprobe = "(I + 0.6*X)/2"'
    job = qubit(system, values="x = 10", time="duration = 3000")
    job += '[measurement]\npovm = ["(I + X)/2", "(I - X)/2"]\n'
    times = np.arange(0, 60, 1e-4)
    run = run_job(job + task("cfim", keys='target = { quantity = "cfim", value = 900 }'))
    first = times[np.argmax(information(times) >= 900)]
    assert run.tasks[0]["target_time"] == pytest.approx(first, abs=1e-4)
    run = run_job(job + task("cfim", keys='target = { quantity = "cfim", value = 1e6 }'))
    assert warned(run, "raise time.steps")


def test_a_rate_of_zero_has_a_channel_limit_only_beside_other_noise(run_job):
    def job(*rates):
        decay = ", ".join(f'{{ operator = "Z", rate = "{rate}" }}' for rate in rates)
        return qubit(f"decay = [{decay}]", values="x = 0", time="duration = 1")

    assert "without bound" in run_job(job("x") + task("channel_limit"), expect=1).stderr
    run = run_job(job("x", 0.25) + task("channel_limit"))
    assert run.tasks[0]["channel_limit"] == pytest.approx(4 / np.expm1(1))


def test_a_large_mean_does_not_spoil_a_gaussian_state_unnoticed(run_job):
    def job(key, first):
        keys = f'gaussian = {{ mean = ["x", 0], {key} = [["{first}", 0], [0, 0.5]] }}'
        return bare("x = 1") + task("qfim", keys=keys)

    raw = job("second_moments", "x^2 + 0.6")
    assert warned(run_job(raw, "--set", "x=1e6"), "unreliable")
    assert "give the covariance" in run_job(raw, "--set", "x=3e7", expect=2).stderr
    run = run_job(job("covariance", 0.6), "--set", "x=3e7")
    assert run.tasks[0]["qfim"][0] == pytest.approx([1 / 0.6]) and run.result["warnings"] == []
