"""Bosons that have too few levels, just enough, or as many as they need."""

import math
import re

import numpy as np
import pytest
from boson_jobs import cutoff_warnings, mode_job

# The state is coherent, with F = T^4.
DRIVEN = {"hamiltonian": "w*n + a + dag(a)", "duration": 5}
QUADRATURES = """
[control]
operators = ["a + dag(a)", "i*(dag(a) - a)"]
segments = 4
bounds = [-1, 1]
"""
STEERED = {"hamiltonian": "w*n", "duration": 2, "tables": QUADRATURES}
SEARCH = 'kind = "optimize"\nvary = ["control"]'
THEN_EVALUATE = '\n[[task]]\nkind = "evaluate"\nquantities = ["qfim"]'
BOUNDS = 'kind = "bayes_bounds"\nquantities = ["bqcrb1"]'


def prior(first, last):
    return f"[prior]\ngrid.w = {{ from = {first}, to = {last}, points = 41 }}"


def fisher(run, task=0):
    return run.tasks[task]["qfim"][0][0]


def suggested_size(run):
    (warning,) = cutoff_warnings(run)
    return re.search(r"try (boson\(\d+\))", warning)[1]


@pytest.mark.parametrize("backend", ["auto", "petsc"])
def test_an_outgrown_mode_warns_with_a_size_that_is_enough(run_job, backend):
    solver = f'[solver]\nbackend = "{backend}"'
    run = run_job(mode_job("boson(10)", **DRIVEN, tables=solver))
    assert run.tasks[0]["cutoff_error"] > 0.1
    enough = run_job(mode_job(suggested_size(run), **DRIVEN, tables=solver))
    assert enough.result["warnings"] == []
    assert fisher(enough) == pytest.approx(625, rel=1e-7)


@pytest.mark.parametrize("levels", [12, 16, 20, 24])
def test_the_stated_error_is_near_the_true_one(run_job, levels):
    run = run_job(mode_job(f"boson({levels})", hamiltonian="w*n", probe="coherent(2)", duration=1))
    error = abs(fisher(run) / 16 - 1)
    assert error < run.tasks[0]["cutoff_error"] < 4 * error


def test_a_state_that_goes_up_and_comes_back_warns(run_job):
    there_and_back = '[control]\noperators = ["a + dag(a)"]\namplitudes = [[3, -3]]'
    job = mode_job("boson(8)", hamiltonian="w*n", duration=2, tables=there_and_back)
    assert cutoff_warnings(run_job(job))


TWO = {"probe": "ket(3, 0)", "duration": 1}
HOPPING = "w*n[0] + dag(a[0])*a[1] + dag(a[1])*a[0]"
EXACT = {
    "loss": mode_job(
        "boson(4)", hamiltonian="w*n", probe="ket(0) + ket(3)", decay=[("a", 0.1)], duration=1
    ),
    "hopping": mode_job("2 * boson(4)", hamiltonian=HOPPING, **TWO),
    "exchange": mode_job(
        ["qubit", "boson(2)"],
        hamiltonian="w*n[1] + Sp[0]*a[1] + Sm[0]*dag(a[1])",
        probe="ket(0, 0)",
        duration=3,
    ),
    "many modes": mode_job(
        "10 * boson(2)",
        hamiltonian="w*n[0] + sum(k, 0, 8, dag(a[k])*a[k+1] + dag(a[k+1])*a[k])",
        probe="ket(1, 0, 0, 0, 0, 0, 0, 0, 0, 0)",
        duration=1,
    ),
    "matrices": mode_job(
        "boson(3)", hamiltonian="w*diag(0, 1, 2)", probe=[1, 0, 1], decay=[("a", 0.1)], duration=1
    ),
    "kraus": mode_job(
        "boson(2)", kraus=["diag(1, 0.6*exp(i*w))", "[[0, 0.8], [0, 0]]"], probe="ket(0) + ket(1)"
    ),
    "best probe": mode_job(
        "boson(5)",
        'kind = "optimize"\nvary = ["probe"]',
        hamiltonian="w*n",
        decay=[("a", 0.1)],
        duration=1,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_weight_in_the_top_level_is_no_fault_where_nothing_leads_beyond(run_job, name):
    run = run_job(EXACT[name])
    assert cutoff_warnings(run) == []
    assert run.tasks[0]["cutoff_error"] < 1e-12


LADDER = np.diag(np.sqrt(np.arange(1, 6)), 1)
POISSON = [2**k / math.sqrt(math.factorial(k)) for k in range(8)]
TRUNCATED = {
    "too many to hop": mode_job("2 * boson(4)", hamiltonian=HOPPING, probe="ket(3, 1)", duration=1),
    "shared loss": mode_job(
        "2 * boson(2)",
        hamiltonian="w*n[0]",
        probe="ket(1, 1) + ket(0, 0)",
        decay=[("a[0] + a[1]", 1)],
        duration=1,
    ),
    "commutator": mode_job(
        "boson(3)", hamiltonian="w*a*dag(a)", probe="ket(0) + ket(2)", duration=1
    ),
    "vanished term": mode_job("boson(2)", hamiltonian="w*n + a^2 + dag(a)^2", duration=0.3),
    "derivative alone": mode_job(
        "boson(3)", hamiltonian="w*(a + dag(a))", probe="ket(2)", duration=1
    ),
    "matrices": mode_job(
        "boson(6)", hamiltonian=f"w*n + {(LADDER + LADDER.T).tolist()}", duration=2
    ),
    "kraus": mode_job("boson(6)", kraus=["exp(-i*w*n)*exp(2*(dag(a) - a))"]),
    "thermal": mode_job(
        "boson(8)", probe="exp(-w*n)*(1 - exp(-w))/(1 - exp(-8*w))", values={"w": 0.5}
    ),
    "thermal sum": mode_job(
        "boson(8)",
        probe="sum(k, 0, 7, exp(-w*k)*proj(ket(k))) / sum(k, 0, 7, exp(-w*k))",
        values={"w": 0.5},
    ),
    "listed probe": mode_job("boson(8)", hamiltonian="w*n", probe=POISSON, duration=1),
    "measurement": mode_job(
        "boson(12)",
        'kind = "evaluate"\nquantities = ["cfim"]',
        probe="coherent(w)",
        values={"w": 0.2, "E": "proj(exp(3*(dag(a) - a))*ket(0))"},
        tables='[measurement]\npovm = ["E", "I - E"]',
    ),
    "search": mode_job("boson(8)", SEARCH, **STEERED),
    "shortest time": mode_job("boson(6)", 'kind = "mintime"\ntarget = 4', **STEERED),
    "missed target": mode_job("boson(3)", 'kind = "mintime"\ntarget = 25', **STEERED),
    "end of the prior": mode_job(
        "boson(12)", BOUNDS, hamiltonian="w*(a + dag(a))", duration=1, tables=prior(0, 3)
    ),
    "resonance within the prior": mode_job("boson(14)", BOUNDS, **DRIVEN, tables=prior(-30, 30)),
}


@pytest.mark.parametrize("name", TRUNCATED)
def test_what_more_levels_would_change_warns(run_job, name):
    run = run_job(TRUNCATED[name])
    (warning,) = cutoff_warnings(run)
    assert re.search(r"try (at least )?boson\(\d+\)", warning)
    assert run.tasks[0]["cutoff_error"] > 1e-4


def test_each_task_of_a_chain_is_checked_with_its_own_design(run_job):
    tasks = 'kind = "evaluate"\nquantities = ["qfim"]\n[[task]]\n' + SEARCH + THEN_EVALUATE
    run = run_job(mode_job("boson(8)", tasks, **STEERED))
    assert [text[:6] for text in cutoff_warnings(run)] == ["task 1", "task 2"]


def test_the_warning_names_the_mode_that_is_too_small(run_job):
    keys = {"hamiltonian": "w*n[1] + a[1] + dag(a[1])", "probe": "ket(2, 0)", "duration": 2}
    (warning,) = cutoff_warnings(run_job(mode_job(["boson(3)", "boson(5)"], **keys)))
    assert "for site 1" in warning
    assert "site 0" not in warning


def test_a_mode_of_few_levels_is_left_in_peace(run_job):
    keys = DRIVEN | {"probe": "coherent(1)"}
    run = run_job(mode_job("boson(3, exact)", **keys))
    assert run.result["warnings"] == []
    assert "cutoff_error" not in run.tasks[0]
    assert fisher(run) == fisher(run_job(mode_job("boson(3)", **keys)))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (DRIVEN, 625),
        ({"hamiltonian": "w*n", "probe": "ket(0) + ket(20)", "duration": 1}, 400),
        ({"probe": "(1 - exp(-w))*exp(-w*n)", "values": {"w": 0.5}}, 0.25 / math.sinh(0.25) ** 2),
    ],
)
def test_automatic_levels_give_the_converged_figure(run_job, keys, expected):
    run = run_job(mode_job("boson(auto)", **keys))
    assert run.result["warnings"] == []
    assert fisher(run) == pytest.approx(expected, rel=1e-7)
    same = run_job(mode_job(f"boson({run.tasks[0]['boson_levels'][0]})", **keys))
    assert fisher(same) == fisher(run)


def test_automatic_levels_follow_each_mode_and_each_point(run_job):
    keys = {"hamiltonian": "w*n[1] + a[1] + dag(a[1])", "probe": "ket(1, 0)", "duration": "T"}
    job = mode_job("2 * boson(auto)", **keys, values={"T": 1}, tables="[sweep]\nT = [1, 3]")
    run = run_job(job)
    assert [fisher(run, k) for k in range(2)] == pytest.approx([1, 81], rel=1e-7)
    short, long = (entry["boson_levels"] for entry in run.tasks)
    assert short[0] == long[0] < short[1] < long[1]
    assert (run.folder / "sweep.csv").read_text().splitlines()[0].count(",") == 1


def test_automatic_levels_hold_the_whole_prior(run_job):
    keys = {"hamiltonian": "w*(a + dag(a))", "duration": 1, "tables": prior(0, 3)}
    run = run_job(mode_job("boson(auto)", BOUNDS, **keys))
    assert cutoff_warnings(run) == []
    assert np.ravel(run.tasks[0]["bqcrb1"])[0] == pytest.approx(1 / 4, rel=1e-7)


# The best pulse holds both quadratures at their bounds, for F = 2 T^4.
AUTOMATIC_SEARCH = mode_job("boson(auto)", SEARCH + THEN_EVALUATE, **STEERED)


def test_a_search_grows_its_levels_alike_on_any_number_of_ranks(run_job):
    run = run_job(AUTOMATIC_SEARCH)
    assert run.result["warnings"] == []
    assert run.tasks[0]["objective"] == pytest.approx(32, rel=1e-6)
    assert fisher(run, 1) == pytest.approx(32, rel=1e-6)
    assert run_job(AUTOMATIC_SEARCH, ranks=3).tasks == run.tasks


def test_a_search_with_automatic_levels_resumes_to_the_same_result(run_job, qestim):
    whole = run_job(AUTOMATIC_SEARCH)
    for _ in range(400):
        done = qestim("run", "job.toml", "--out", "parts", "--resume", "--time-limit", "0.05")
        if done.returncode == 0:
            break
    resumed = run_job(AUTOMATIC_SEARCH, "--resume", out="parts")
    assert resumed.tasks == whole.tasks


def test_a_target_beyond_the_first_levels_is_reached(run_job):
    run = run_job(mode_job("boson(auto)", 'kind = "mintime"\ntarget = 25', **STEERED))
    assert cutoff_warnings(run) == []
    assert run.tasks[0]["time"] == pytest.approx(12.5**0.25, rel=5e-3)


def test_a_drive_without_bounds_outgrows_any_levels(run_job):
    job = mode_job("boson(auto)", SEARCH + "\nepisodes = 30\npopulation = 2", **STEERED)
    run = run_job(job.replace("bounds = [-1, 1]", ""), expect=1)
    assert "narrow control.bounds" in run.stderr


def test_split_states_are_checked_too(run_job):
    solver = '[solver]\nbackend = "petsc"\nranks_per_state = 3'
    job = mode_job("boson(10)", **DRIVEN, decay=[("a", 0.1)], tables=solver)
    split, local = run_job(job, ranks=3), run_job(job.replace(solver, ""))
    assert cutoff_warnings(split) == cutoff_warnings(local) != []


@pytest.mark.parametrize(("site", "warnings"), [("boson(6)", 1), ("boson(auto)", 0)])
@pytest.mark.parametrize(
    "task",
    [
        'kind = "infer"\noutcomes = [0, 1, 1, 0]',
        'kind = "adapt"\nepisodes = 5\nsimulate = { w = 1 }',
    ],
)
def test_estimates_are_checked_over_the_prior(run_job, task, site, warnings):
    clicks = '\n[measurement]\npovm = ["proj(ket(0))", "I - proj(ket(0))"]'
    job = mode_job(site, task, probe="exp(w*(dag(a) - a))*ket(0)", tables=prior(0, 2) + clicks)
    assert len(cutoff_warnings(run_job(job))) == warnings


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (mode_job("boson(auto)", hamiltonian="w*diag(0, 1, 2)", duration=1), "fixed size"),
        (mode_job("boson(auto)", hamiltonian="w*n", probe="coherent(99)", duration=1), "converged"),
        (mode_job("boson(auto)", 'kind = "optimize"\nvary = ["probe"]', **DRIVEN), "which probes"),
        (mode_job("boson(auto)", 'kind = "evaluate"\nquantities = ["cfim"]', **DRIVEN), "SIC"),
        (mode_job("boson(auto)", hamiltonian="w*m", duration=1), "unknown name 'm'"),
        (mode_job("boson(3, hard)", **DRIVEN), "'boson(levels, exact)'"),
    ],
    ids=range(6),
)
def test_levels_that_cannot_be_found_are_refused(run_job, job, cause):
    assert cause in run_job(job, expect=2).stderr


def test_the_levels_are_checked_for_the_measurement_behind_a_channel(run_job):
    """The state needs few levels, but sin(a + a') is poorly cut off at eight."""
    job = """
[system]
sites = ["boson(8)"]
kraus = ["exp(-i*w*n)"]
probe = "exp(0.2*(dag(a) - a))*ket(0)"
unknowns = ["w"]
[values]
w = 1
[measurement]
povm = ["(I + sin(2*(a + dag(a))))/2", "(I - sin(2*(a + dag(a))))/2"]
[task]
kind = "evaluate"
quantities = ["cfim"]
"""
    phase, contrast = 0.8 * math.cos(1), math.exp(-2)
    slope = contrast * math.cos(phase) * 0.8 * math.sin(1)
    exact = slope**2 / (1 - (contrast * math.sin(phase)) ** 2)
    [cut] = run_job(job).tasks
    assert 1e-4 < abs(cut["cfim"][0][0] / exact - 1) <= cut["cutoff_error"]
    [grown] = run_job(job.replace("boson(8)", "boson(auto)")).tasks
    assert grown["cfim"][0][0] == pytest.approx(exact, rel=1e-7)
