"""[ensemble] and `robust`, against closed forms."""

import re

import numpy as np
import pytest
from conftest import EVALUATE
from report_pages import Page, points_of
from scipy.integrate import quad

RAMSEY = """
[system]
sites = ["qubit"]
hamiltonian = "(b + delta)/2 * Z"
probe = "ket(0) + ket(1)"
unknowns = ["b"]
[values]
b = 0.7
delta = 0
sigma = 0.2
eps = 0
T = 6
[time]
duration = "T"
"""
FRINGE = '[measurement]\npovm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]\n'
NORMAL = '[ensemble]\ndelta = { deviation = "sigma" }\n'
PULSE = """
[control]
operators = ["(1 + eps)*X/2", "(1 + eps)*Y/2"]
segments = 6
bounds = [-2, 2]
"""


def with_unknowns(job, *names):
    return job.replace('unknowns = ["b"]', f"unknowns = {list(names)}")


def information(task):
    return np.array(task["qfim"], dtype=float)


@pytest.mark.parametrize(("sigma", "time"), [(0.2, 6), (0.5, 2 * np.pi), (7e5, 1e-6), (1e-9, 1e9)])
def test_a_normal_spread_and_its_width_have_their_closed_form(run_job, sigma, time):
    job = with_unknowns(RAMSEY, "b", "sigma") + NORMAL + EVALUATE
    run = run_job(job, "--set", f"sigma={sigma}", "--set", f"T={time}", "--set", f"b={0.7 / time}")
    squared = np.exp(-((sigma * time) ** 2))
    expected = [time**2 * squared, (sigma * time**2) ** 2 * squared / (1 - squared)]
    np.testing.assert_allclose(np.diag(information(run.tasks[0])), expected, rtol=1e-8)
    assert run.tasks[0]["ensemble"]["error"] <= 1e-9 and not run.result["warnings"]


@pytest.mark.parametrize("radians", [4 * np.pi, 100, 1000])
def test_a_wide_spread_has_no_revival(run_job, radians):
    run = run_job(RAMSEY + NORMAL + EVALUATE, "--set", "sigma=1", "--set", f"T={radians}")
    assert information(run.tasks[0]) < 1e-16 * radians**2


def test_too_few_points_are_warned_of(run_job):
    job = RAMSEY + '[ensemble]\ndelta = { deviation = "sigma", points = 2 }\n' + EVALUATE
    run = run_job(job)
    assert information(run.tasks[0]) == pytest.approx(36 * np.cos(1.2) ** 2)
    assert "is not converged with 2 members" in run.stderr


@pytest.mark.parametrize(
    "entry",
    [
        'delta = ["-sigma", "sigma"]',
        'delta = { from = "-sigma", to = "sigma", points = 2 }',
        'delta = { values = ["sigma", 5, "-sigma"], weights = [2, 0, 2] }',
        'b = ["b - sigma", "b + sigma"]',
        'b = { deviation = "sigma", points = 2 }',
    ],
)
def test_two_lines_follow_their_unknown_splitting(run_job, entry):
    run = run_job(with_unknowns(RAMSEY, "b", "sigma") + f"[ensemble]\n{entry}\n" + EVALUATE)
    expected = np.diag([36 * np.cos(1.2) ** 2, 36])
    np.testing.assert_allclose(information(run.tasks[0]), expected, atol=1e-10)


def test_weights_follow_an_unknown(run_job):
    job = with_unknowns(RAMSEY, "sigma")
    job += '[ensemble]\ndelta = { values = [0, "pi/6"], weights = ["2*sigma", "2 - 2*sigma"] }\n'
    assert information(run_job(job + EVALUATE).tasks[0]) == pytest.approx(1 / (0.2 * 0.8))


def test_independent_entries_in_the_probe_and_the_duration(run_job):
    job = RAMSEY.replace('"ket(0) + ket(1)"', '"ket(0) + exp(i*eps)*ket(1)"')
    job += "[ensemble]\neps = { deviation = 0.3 }\nT = { deviation = 0.5 }\n"
    # The coherence is exp(ibT - (0.5 b)^2 / 2 - 0.3^2 / 2).
    squared = np.exp(-(0.35**2) - 0.3**2)
    expected = 36 * squared + (0.7 * 0.25) ** 2 * squared / (1 - squared)
    assert information(run_job(job + EVALUATE).tasks[0]) == pytest.approx(expected, rel=1e-8)


def test_a_term_in_t_that_the_nominal_values_switch_off(run_job):
    job = RAMSEY.replace("(b + delta)", "(b + delta*cos(40*t))") + NORMAL + EVALUATE
    expected = 36 * np.exp(-((30 * np.sin(240) / 40) ** 2))
    assert information(run_job(job, "--set", "sigma=30").tasks[0]) == pytest.approx(expected)


def test_a_trace_through_an_echo_and_a_target(run_job):
    echo = [0] * 50 + ["pi/0.06"] + [0] * 49
    job = RAMSEY + NORMAL + EVALUATE + 'times = "all"\ntarget = { quantity = "qfim", value = 1 }\n'
    run = run_job(job)
    t, found = np.loadtxt(run.folder / "trace.csv", delimiter=",").T
    np.testing.assert_allclose(found, t**2 * np.exp(-0.04 * t**2), rtol=1e-8)
    time = run.tasks[0]["target_time"]
    assert time**2 * np.exp(-0.04 * time**2) == pytest.approx(1)

    control = f'[control]\noperators = ["X/2"]\namplitudes = [{echo}]\n'.replace("'", '"')
    job = RAMSEY + control + NORMAL + EVALUATE.replace('"qfim"', '"state"')
    rho = np.load(run_job(job, "--set", "sigma=1").folder / "state.npy").reshape(2, 2)
    assert abs(rho[0, 1]) > 0.49


def test_the_best_time_under_a_spread(run_job):
    task = '[task]\nkind = "optimize"\nvary = ["T"]\nranges = { T = [0.1, 100] }\n'
    [found] = run_job(RAMSEY + NORMAL + task).tasks
    assert found["objective"] == pytest.approx(25 / np.e)
    assert found["design"]["values"]["T"] == pytest.approx(5, rel=1e-4)


def test_a_posterior_sees_the_lost_contrast(run_job):
    prior = "[prior]\ngrid.b = { from = 0, to = 0.5, points = 201 }\n"
    task = '[task]\nkind = "bayes_bounds"\nquantities = ["bcfim", "bqfim"]\n'
    [found] = run_job(RAMSEY + FRINGE + NORMAL + prior + task, "--set", "b=0.2").tasks
    squared = np.exp(-1.44)
    classical = quad(
        lambda b: 36 * squared * np.sin(6 * b) ** 2 / (1 - squared * np.cos(6 * b) ** 2), 0, 0.5
    )[0]
    assert np.ravel(found["bqfim"]) == pytest.approx(36 * squared)
    assert np.ravel(found["bcfim"]) == pytest.approx(2 * classical, rel=1e-4)
    assert found["ensemble"]["error"] <= 1e-9


@pytest.mark.parametrize("members", ["delta = [0]", 'b = ["b"]'])
@pytest.mark.parametrize("time", ['duration = "{}"', 'sequence = [{{ wait = "{}" }}]'])
@pytest.mark.parametrize("task", ["infer", "bayes_bounds"])
def test_a_time_does_not_follow_the_points_of_a_prior(run_job, members, time, task):
    """The unknown b stands at 0.7 in the time, also beside a value that has members."""
    job = RAMSEY.replace('duration = "T"', time.format("(b + delta)/0.7"))
    job += f"\n{FRINGE}[ensemble]\n{members}\n"
    job += f'[prior]\ngrid.b = {{ from = 1, to = 2, points = 41 }}\n[task]\nkind = "{task}"\n'
    if task == "infer":
        [found] = run_job(job + "outcomes = [0]").tasks
        chance = (1 + np.sin(2) - np.sin(1)) / 2
        assert found["log_evidence"] == pytest.approx(np.log(chance), rel=1e-8)
    else:
        [found] = run_job(job + 'quantities = ["bayes_cost"]').tasks
        fringes = [lambda b, sign=sign: (1 + sign * np.cos(b)) / 2 for sign in (1, -1)]
        known = sum(quad(lambda b: b * p(b), 1, 2)[0] ** 2 / quad(p, 1, 2)[0] for p in fringes)
        assert found["bayes_cost"] == pytest.approx(7 / 3 - known, rel=1e-6)


def classical_bound(b, sigma=0.2, time=6):
    squared = np.exp(-((sigma * time) ** 2))
    return (1 - squared * np.cos(b * time) ** 2) / (time**2 * squared * np.sin(b * time) ** 2)


@pytest.mark.parametrize("over", ["worst", "mean"])
def test_robust_unknowns_and_widths_with_the_settings_left_alone(run_job, over):
    job = RAMSEY.replace('duration = "T"', 'duration = "4.2/b"') + FRINGE + NORMAL
    job += f"""[task]
    kind = "evaluate"
    quantities = ["ccrb", "cfim", "sensitivity"]
    robust = {{ b = [0.65, 0.8], sigma = {{ values = [0.1, 0.2], weights = [1, 3] }} }}
    over = "{over}"
    """
    run = run_job(job)
    bounds = np.array([classical_bound(b, sigma) for b in (0.65, 0.8) for sigma in (0.1, 0.2)])
    whole = np.max if over == "worst" else lambda x: np.average(x, weights=[1, 3, 1, 3])
    [task] = run.tasks
    assert task["ccrb"] == pytest.approx(whole(bounds))
    assert task["sensitivity"] == pytest.approx([whole(np.sqrt(6 * bounds))])
    assert task["precision"] == pytest.approx([whole(np.sqrt(bounds))])
    assert np.ravel(task["cfim"]) == pytest.approx(1 / classical_bound(0.7))
    table = np.genfromtxt(run.folder / "robust.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["ccrb"], bounds)
    assert task["robust"]["worst"] == {"b": 0.65, "sigma": 0.2}
    curve = Page(run.folder).plot("Robustness: ccrb against b")["series"][0]
    np.testing.assert_allclose(points_of(curve)[1], bounds[::2], rtol=1e-3)


def test_a_robust_mean_over_a_normal_distribution_is_converged_also_in_a_trace(run_job):
    job = RAMSEY.replace("(b + delta)", "b*exp(eps)") + EVALUATE.replace("qfim", "qcrb")
    run = run_job(job + 'robust = { eps = { deviation = 0.3 } }\nover = "mean"\ntimes = "all"\n')
    t, bound = np.loadtxt(run.folder / "trace.csv", delimiter=",")[1:].T
    np.testing.assert_allclose(bound, np.exp(2 * 0.3**2) / t**2, rtol=1e-9)
    assert run.tasks[0]["qcrb"] == pytest.approx(bound[-1], rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "nm"])
def test_the_best_worst_case_lies_where_two_members_cross(run_job, method):
    # F = T^2 (1 + 50 sigma)^2 exp(-(sigma T)^2) rises for one width where it falls for the other.
    job = RAMSEY.replace("(b + delta)", "(b*(1 + 50*sigma) + delta)") + NORMAL
    job += f"""[task]
    kind = "optimize"
    vary = ["T"]
    ranges = {{ T = [0.1, 20] }}
    robust = {{ sigma = [0.1, 0.2] }}
    method = "{method}"
    """
    [task] = run_job(job).tasks

    def worst(t):
        return min((t * (1 + 50 * s)) ** 2 * np.exp(-((s * t) ** 2)) for s in (0.1, 0.2))

    assert task["objective"] == pytest.approx(worst(task["design"]["values"]["T"]), rel=1e-8)
    assert task["objective"] == pytest.approx(worst(np.sqrt(np.log(121 / 36) / 0.03)), rel=1e-3)


LARGE = RAMSEY.replace('"qubit"', '"spin(3)"').replace("* Z", "* Jz + 0.1*Jx^2")
LARGE = LARGE.replace("unknowns", 'decay = [{ operator = "Jz", rate = 0.01 }]\nunknowns')
LARGE += PULSE.replace("*X", "*Jx").replace("*Y", "*Jy")
SEARCH = '[[task]]\nkind = "optimize"\nvary = ["control", "probe"]\nepisodes = 6\n'
ROBUST = "robust = { eps = [-0.1, 0, 0.1] }\n"


@pytest.mark.parametrize(
    "tail",
    [
        NORMAL + SEARCH + 'method = "lbfgs"\n' + EVALUATE,
        SEARCH + "population = 2\n" + ROBUST + EVALUATE.replace("qfim", "qcrb") + ROBUST,
        "[ensemble]\ndelta = [0, 0.1]\n" + SEARCH + 'method = "ad"\n' + ROBUST + 'over = "mean"\n',
    ],
    ids=["ensemble", "robust", "both"],
)
def test_members_have_gradients_and_the_same_bits_on_any_ranks_and_resumed(run_job, qestim, tail):
    one = run_job(LARGE + tail)
    assert qestim("check", "job.toml", "--gradient").returncode == 0
    for count in 2, 3:
        assert run_job(LARGE + tail, ranks=count).tasks == one.tasks
    for _ in range(3):
        run_job(LARGE + tail, "--resume", "--time-limit", "1e-9", out="steps", expect=75)
    assert run_job(LARGE + tail, "--resume", out="steps", ranks=2).tasks == one.tasks


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_member_that_fails_ends_all_ranks(run_job, ranks):
    job = RAMSEY.replace('duration = "T"', 'duration = "(delta - 1)^2 - 1e-6"')
    job += "[ensemble]\ndelta = { from = 0, to = 3, points = 301 }\n" + EVALUATE
    assert "time.duration is not positive" in run_job(job, ranks=ranks, expect=1).stderr


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        ("[ensemble]\ndleta = [1]\n" + EVALUATE, "did you mean 'delta'"),
        ("[ensemble]\ndelta = []\n" + EVALUATE, "is empty"),
        ("[ensemble]\ndelta = { deviation = -1 }\n" + EVALUATE, "must not be negative"),
        ("[ensemble]\ndelta = { from = 1, to = 1, points = 3 }\n" + EVALUATE, "an empty range"),
        ("[ensemble]\ndelta = { values = [1, 2], weights = [1, -1] }\n" + EVALUATE, "negative"),
        ("[ensemble]\ndelta = { values = [1, 2], weights = [1] }\n" + EVALUATE, "2 values"),
        ("[ensemble]\ndelta = { values = [1, 2], points = 2 }\n" + EVALUATE, "has no effect"),
        ("[ensemble]\nb = [1, 2]\n" + EVALUATE, "would replace 'b', which is an unknown"),
        (NORMAL + EVALUATE.replace("qfim", "control_limit"), "holds for one model"),
        (NORMAL + FRINGE + 'photons = ["1 + delta", 1]\n' + EVALUATE, "measurement.photons"),
        (EVALUATE + "robust = { delta = { deviation = 1 } }\n", "has no worst member"),
        ("[ensemble]\nT = [1, -1, 3]\n" + EVALUATE, "at T = -1, that makes the job invalid"),
        (
            FRINGE
            + 'photons = ["1 + eps + delta", 1]\n'
            + EVALUATE
            + "robust = { eps = [-0.6, 0], delta = [-0.6, 0] }\n",
            "at eps = -0.6, delta = -0.6, that makes the job invalid",
        ),
        (NORMAL + "sigma = [0.1, 0.5]\n" + EVALUATE, "entries are independent"),
        (
            '[ensemble]\ndelta = { values = [0, 1], weights = ["b", "1 - b"] }\n'
            + EVALUATE
            + "robust = { b = [0.1, 0.2] }\n",
            "weights cannot be varied or robust",
        ),
        (EVALUATE + 'over = "mean"\n', "without 'robust'"),
        ('[task]\nkind = "optimize"\nvary = ["probe"]\nmethod = "ri"\n' + ROBUST, "one channel"),
    ],
)
def test_members_without_a_meaning_are_refused(run_job, tail, cause):
    refused = run_job(RAMSEY + tail, expect=2)
    assert re.match(r"job.toml:\d+:\d+: ", refused.stderr) and cause in refused.stderr


def test_a_rate_that_a_member_makes_negative_is_refused(run_job):
    job = RAMSEY.replace("unknowns", 'decay = [{ operator = "Z", rate = "sigma" }]\nunknowns')
    refused = run_job(job + "[ensemble]\nsigma = { deviation = 0.1 }\n" + EVALUATE, expect=2)
    assert "makes the job invalid" in refused.stderr and "rate" in refused.stderr


def test_members_keep_what_defines_their_value(run_job):
    job = RAMSEY.replace("delta = 0", 'delta = "2*b"') + EVALUATE.replace("qfim", "qcrb")
    [task] = run_job(job + 'robust = { delta = ["0.9*delta", "1.1*delta"] }\n').tasks
    assert task["qcrb"] == pytest.approx(1 / (6 * 2.8) ** 2)
    refused = run_job(job + "robust = { delta = [1.3, 1.5] }\n", expect=2)
    assert "is defined from an unknown" in refused.stderr


@pytest.mark.parametrize(
    ("members", "robust"), [(NORMAL, ""), ("", "robust = { sigma = [0.1, 0.2] }\n")]
)
def test_the_shortest_time_with_members(run_job, members, robust):
    job = RAMSEY + PULSE.replace("[-2, 2]", "[-1e-6, 1e-6]") + (members or NORMAL)
    [task] = run_job(job + '[task]\nkind = "mintime"\ntarget = 5\n' + robust).tasks
    assert task["time"] ** 2 * np.exp(-0.04 * task["time"] ** 2) == pytest.approx(5, rel=1e-3)


def test_each_robust_member_has_its_own_cycle_and_label(run_job):
    job = RAMSEY + "overhead = 10\n"
    robust = 'robust = { T = ["0.5*T", "T"] }\n'
    search = '[task]\nkind = "optimize"\nvary = ["T"]\nranges = { T = [1, 8] }\nper_time = true\n'
    run = run_job(job + search + robust)
    [task] = run.tasks
    assert task["quantum_sensitivity"] == pytest.approx([np.sqrt(14) / 4])
    assert task["robust"]["worst"] == pytest.approx({"T": 4})
    assert task["cycle"] == pytest.approx(18)
    run = run_job(job + EVALUATE + robust)
    assert "1.2019" in run.stdout and "1.202" in (run.folder / "report.html").read_text()


def test_a_cycle_follows_a_varied_duration_with_jitter(run_job):
    job = RAMSEY + 'overhead = 10\n[ensemble]\nT = ["0.99*T", "1.01*T"]\n'
    run = run_job(job + '[task]\nkind = "optimize"\nvary = ["T"]\nranges = { T = [1, 7] }\n')
    assert run.tasks[0]["cycle"] == pytest.approx(17)
    run = run_job(RAMSEY + "overhead = 10\n[ensemble]\nT = [1, 2]\n" + EVALUATE)
    assert "last 1.5 in the mean" in run.stderr


MODE = """
[system]
sites = ["boson(LEVELS)"]
hamiltonian = "b*n + f*(a + dag(a))"
probe = "coherent(alpha)"
unknowns = ["b"]
[values]
b = 0.1
f = 0
alpha = 0
[time]
duration = 2
"""


@pytest.mark.parametrize(
    ("ensemble", "robust"),
    [
        ("[ensemble]\nf = [-1, 1]\n", ""),
        ("[ensemble]\nf = { deviation = 0.3 }\n", ""),
        ("[ensemble]\nalpha = [0, 2]\n", ""),
        ("", 'robust = { f = [0.5, 1.5] }\nover = "mean"\n'),
        ("", "robust = { alpha = [2, 3] }\n"),
    ],
)
def test_levels_suffice_for_members_that_go_further_than_the_nominal_one(run_job, ensemble, robust):
    job = MODE + ensemble + EVALUATE.replace("qfim", "qcrb") + robust
    [ample] = run_job(job.replace("LEVELS", "70")).tasks
    [found] = run_job(job.replace("LEVELS", "auto")).tasks
    assert found["qcrb"] == pytest.approx(ample["qcrb"], rel=1e-6)
    assert "the cut-off error is" in run_job(job.replace("LEVELS", "6")).stderr


@pytest.mark.parametrize("levels", ["16", "auto"])
def test_the_check_of_the_levels_sends_a_pulse_through_the_line_once(run_job, levels):
    """The system sees 0.3 (a + a'), so the state is coherent, with F = 0.09 T^4 at b = 0."""
    control = '[control]\noperators = ["a + dag(a)"]\namplitudes = [[0.6]]\nresponse = [0.5]\n'
    job = MODE.replace("LEVELS", levels) + control + "[ensemble]\nf = [0]\n" + EVALUATE
    [found] = run_job(job, "--set", "b=0").tasks
    assert information(found) == pytest.approx(0.09 * 2**4, rel=1e-7)
    assert found["cutoff_error"] < 1e-8


def test_the_cycle_of_a_robust_channel_is_its_overhead(run_job):
    job = RAMSEY.replace('duration = "T"', "overhead = 4").replace(
        'hamiltonian = "(b + delta)/2 * Z"', 'kraus = ["exp(-i*(1 + eps)*b/2 * Z)"]'
    )
    task = EVALUATE.replace('"qfim"', '"quantum_sensitivity"') + "robust = { eps = [-0.2, 0.1] }"
    [found] = run_job(job + task).tasks
    assert found["quantum_sensitivity"] == pytest.approx([np.sqrt(4) / 0.8])
