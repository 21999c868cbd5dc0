"""Dead time, figures per unit of time, nuisances, and how the summary and report show them."""

import re
import tomllib

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT
from laboratory import (
    SIX,
    SIX_POVM,
    TRUTH,
    TWO_POVM,
    chances,
    classical_fisher,
    evaluate,
    job,
    quantum_fisher,
    slopes,
    state,
)
from pytest import approx
from report_pages import MARKUP, Page
from scipy.optimize import brentq, minimize

THREE = ["omega", "drive", "gamma"]
TIMED = "duration = 3\noverhead = 2"
SEARCH = '[[task]]\nkind = "optimize"\nvary = ["control"]\npopulation = 2\nepisodes = 5\n'


def test_sensitivities_and_bounds_cover_the_wanted_unknowns(run_job):
    everything = ("qfim", "cfim", "qcrb", "ccrb", "sensitivity", "quantum_sensitivity")
    weight = "weight = [[2, 1], [1, 3]]\n"
    tasks = evaluate(*everything, keys=weight)
    tasks += evaluate(*everything, keys=weight + "per_time = true")
    run = run_job(job(THREE, ["drive"], SIX_POVM, TIMED) + tasks)
    assert run.result["warnings"] == []
    once, per_time = run.tasks
    classical = classical_fisher(lambda **values: chances(SIX, **values), THREE)
    for fisher, matrix, bound, sensitivity in (
        (quantum_fisher(THREE), "qfim", "qcrb", "quantum_sensitivity"),
        (classical, "cfim", "ccrb", "sensitivity"),
    ):
        block = np.linalg.inv(fisher)[np.ix_([0, 2], [0, 2])]
        assert np.array(once[matrix]) == approx(fisher, rel=1e-7)
        assert np.array(per_time[matrix]) == approx(fisher / 5, rel=1e-7)
        assert once[bound] == approx(np.trace([[2, 1], [1, 3]] @ block), rel=1e-7)
        assert per_time[bound] == approx(5 * once[bound], rel=1e-14)
        assert once[sensitivity] == approx(np.sqrt(5 * np.diag(block)), rel=1e-7)
        assert per_time[sensitivity] == once[sensitivity]


def test_a_direction_lost_among_the_nuisances_does_no_harm(run_job):
    bounds = ("qfim", "cfim", "qcrb", "ccrb", "holevo", "nagaoka_hayashi", "sensitivity")
    plain = run_job(job(THREE, ["gamma"], SIX_POVM) + evaluate(*bounds)).tasks[0]
    # Only the sum of the two rates matters.
    text = job(["e", *THREE], ["gamma", "e"], SIX_POVM) + evaluate(*bounds)
    text = text.replace('rate = "gamma"', 'rate = "gamma + e - 0.05"')
    run = run_job(text)
    assert run.result["warnings"] == []
    for name in bounds[2:]:
        assert run.tasks[0][name] == approx(plain[name], rel=1e-6)
    lost = run_job(text, "--set", 'system.nuisance=["e"]')
    assert lost.tasks[0]["qcrb"] == lost.tasks[0]["sensitivity"][2] == "inf"
    assert any("singular" in warning for warning in lost.result["warnings"])


def test_the_holevo_bound_with_a_nuisance_is_its_definition(run_job):
    # Three unknowns fix a qubit's observables but for a multiple of the identity.
    rho, derivatives = state(**TRUTH), slopes(state, THREE)
    dual = np.linalg.inv(np.einsum("aij,bji->ab", derivatives, derivatives).real)
    observables = np.einsum("ab,bij->aij", dual, derivatives)[:2]

    def cost(offsets):
        x = observables + offsets[:, None, None] * np.eye(2)
        z = np.einsum("ij,ajk,bki->ab", rho, x, x)
        return np.trace(z.real) + 2 * abs(z[0, 1].imag)

    found = run_job(job(THREE, ["gamma"]) + evaluate("holevo", "nagaoka_hayashi", "qcrb")).tasks[0]
    assert found["holevo"] == approx(minimize(cost, np.zeros(2)).fun, rel=1e-6)
    # Nagaoka's bound for two observables of a qubit.
    x = observables - np.einsum("ij,aji->a", rho, observables)[:, None, None] * np.eye(2)
    commutator = np.abs(np.linalg.eigvals(rho @ (x[0] @ x[1] - x[1] @ x[0]))).sum()
    assert found["nagaoka_hayashi"] == approx(found["qcrb"] + commutator, rel=1e-6)


@pytest.mark.parametrize("objective", ["qfim", "cfim", "holevo", "nagaoka_hayashi"])
def test_one_wanted_unknown_has_its_net_information_as_objective(run_job, objective):
    text = job(THREE, ["omega", "gamma"], SIX_POVM, TIMED) + CONTROL + SEARCH
    text += f'objective = "{objective}"\nper_time = true\n' + evaluate("qfim", "cfim")
    found, after = run_job(text).tasks
    fisher = after["cfim" if objective == "cfim" else "qfim"]
    assert found["objective"] == approx(1 / np.linalg.inv(fisher)[1, 1] / 5, rel=1e-9)
    assert found["objective"] > found["initial_objective"]
    assert found["sensitivity"] == approx([np.sqrt(5 * np.linalg.inv(after["cfim"])[1, 1])])
    assert found["limit"]["share"] == approx(found["objective"] / found["limit"]["value"])
    assert found["limit"]["value"] == approx(found["limit"]["precision"][0] ** -2 / 5)


@pytest.mark.parametrize("nuisance", [["e"], ["e", "gamma"], ["e", "gamma", "drive"]])
def test_gradients_with_nuisances_per_unit_of_time(qestim, tmp_path, nuisance):
    # The quantum Fisher matrices are singular in e.
    text = job([*THREE, "e"], nuisance, SIX_POVM + 'photons = [1, "9*e", 2, 0, 1, 3]', TIMED)
    objectives = ["qfim", "qfim_rld", "cfim", "holevo", "nagaoka_hayashi"]
    for objective in objectives:
        text += SEARCH.replace('"control"', '"probe", "control"')
        text += f'objective = "{objective}"\nper_time = true\n'
    (tmp_path / "job.toml").write_text(text + CONTROL)
    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(": agree") == 2 * len(objectives)


def test_traces_targets_and_shortest_times_count_each_time_with_its_overhead(run_job):
    def rate(t):
        return t**2 * np.exp(-0.1 * t) / (t + 2)

    text = DECAYING_QUBIT + "overhead = 2\nsteps = 5\n"
    keys = 'times = "all"\nper_time = true\n'
    keys += 'target = { quantity = "quantum_sensitivity", value = 1 }'
    run = run_job(text + evaluate("qfim", "quantum_sensitivity", "channel_limit", keys=keys))
    t, qfim, sensitivity, limit = np.loadtxt(run.folder / "trace.csv", delimiter=",").T
    assert qfim == approx(rate(t))
    assert sensitivity[1:] == approx(rate(t[1:]) ** -0.5) and sensitivity[0] == np.inf
    assert limit[1:] == approx(4 * qfim[1:] / (1 + np.exp(-0.05 * t[1:])) ** 2, rel=1e-5)
    crossing = brentq(lambda t: rate(t) - 1, 1, 5)
    assert run.tasks[0]["target_time"] == approx(crossing, rel=1e-6)
    text += '[control]\noperators = ["Z"]\nsegments = 1\n'
    text += '[task]\nkind = "mintime"\ntarget = 1\nper_time = true\npopulation = 2\n'
    assert run_job(text).tasks[0]["time"] == approx(crossing, rel=2e-4)


def test_limits_take_the_nuisances_as_known(run_job):
    limits = evaluate("channel_limit", "control_limit")
    alone = run_job(job(["omega"]) + limits).tasks[0]
    assert run_job(job(["gamma", "omega"], ["gamma"]) + limits).tasks[0] == alone


def test_a_shot_without_dynamics_takes_its_overhead(run_job):
    text = '[system]\nunknowns = ["x", "r"]\nnuisance = "r"\n[values]\nx = 0.3\nr = 0.8\n'
    text += "[time]\noverhead = 4\n"
    run = run_job(
        text + evaluate("quantum_sensitivity", keys='bloch = ["r*cos(x)", "r*sin(x)", 0]')
    )
    assert run.tasks[0]["quantum_sensitivity"] == approx([2 / 0.8])
    assert run.result["warnings"] == []


def test_bayesian_bounds_and_costs_leave_the_nuisances_out(run_job):
    prior = """
[prior]
grid.gamma = { from = 0.05, to = 0.15, points = 11 }
grid.omega = { from = 0.8, to = 1.2, points = 11 }
[task]
kind = "bayes_bounds"
quantities = ["bcfim", "bcrb1", "qvtb", "bayes_cost", "bcb"]
"""
    unknowns = ["gamma", "omega"]
    whole = run_job(job(unknowns, [], SIX_POVM) + prior + "weight = [[0, 0], [0, 1]]").tasks[0]
    found = run_job(job(unknowns, ["gamma"], SIX_POVM) + prior).tasks[0]
    for name in ("bcfim", "bayes_cost", "bcb"):
        assert found[name] == whole[name]
    for name in ("bcrb1", "qvtb"):
        assert found[name] == [[whole[name][1][1]]]


def test_an_adaptive_scheme_does_not_chase_or_shift_a_nuisance(run_job):
    # Most information is on the wide contrast, at the top of the fringe; on x it is on the slope.
    text = """
[system]
sites = ["qubit"]
probe = "(I + c*cos(x)*Z)/2"
unknowns = ["x", "c"]
[measurement]
povm = "basis"
[prior]
grid.x = { from = -0.1, to = 0.1, points = 11 }
grid.c = { from = 0.2, to = 1, points = 11 }
[task]
kind = "adapt"
method = "mi"
episodes = 1
simulate = { x = 0, c = 0.5 }
"""

    def first_shift(*flags):
        return np.loadtxt(run_job(text, *flags).folder / "shifts.csv", delimiter=",")

    assert first_shift("--set", "task.shifts={ x = [0, 2], c = [0, 0] }")[0] < 0.2
    shift = first_shift("--set", "task.shifts={ x = [0, 2] }", "--set", 'system.nuisance=["c"]')
    assert shift == approx([np.pi / 2, 0], abs=0.03)


@pytest.mark.parametrize(
    "change, complaint",
    [
        ("time.overhead=-1", "time.overhead must be at least 0, not -1"),
        ('system.nuisance=["gama"]', "'gama', which is not in system.unknowns; did you mean"),
        ('system.nuisance=["gamma", "gamma"]', "names 'gamma' a second time"),
        ('system.nuisance=["gamma", "omega"]', "nothing is left to estimate"),
        ("task.0.weight=[[1, 0], [0, 1]]", "1 x 1: a row and a column per unknown that is no"),
        ("task.0.per_time=1", "per_time must be true or false"),
        ('units.drive="Hz"', "unknown key 'drive' in units"),
        ("units.time=1", "units.time must be text"),
    ],
)
def test_bad_input_is_refused(run_job, change, complaint):
    text = job(["omega", "gamma"], ["gamma"]) + evaluate("qcrb")
    assert complaint in run_job(text, "--set", change, expect=2).stderr


def test_time_cannot_count_where_there_is_none(run_job):
    still = '[system]\nsites = ["qubit"]\nprobe = "ket(0) + x*ket(1)"\nunknowns = ["x"]\n'
    still += "[values]\nx = 1\n"
    for task in (evaluate("sensitivity"), evaluate("qfim", keys="per_time = true")):
        assert "needs a [time]" in run_job(still + task, expect=2).stderr
    stderr = run_job(job(["omega"]) + evaluate("state", keys="per_time = true"), expect=2).stderr
    assert "per_time has no effect" in stderr
    stderr = run_job(job(["omega"], time="overhead = 1") + evaluate("qfim"), expect=2).stderr
    assert "time.duration is missing" in stderr


FRINGES = DECAYING_QUBIT + "[measurement]\n" + TWO_POVM + "[sweep]\nT = [5, 11, 17, 22, 27]\n"


@pytest.mark.parametrize("quantities", [["qfim"], ["qfim", "cfim"]])
def test_a_sweep_leads_with_the_best_point_of_the_given_measurement(run_job, quantities):
    run = run_job(FRINGES + evaluate(*quantities))
    assert "The most precise of 5 points: T = 17" in Page(run.folder).text
    damping = np.exp(-1.7)
    information = 17**2 * damping * np.sin(17) ** 2 / (1 - damping * np.cos(17) ** 2)
    assert run.tasks[2]["measured_precision"] == approx([information**-0.5])
    assert run.tasks[2]["precision"] == approx([(17**2 * damping) ** -0.5])


def test_with_an_overhead_the_lead_is_per_unit_of_time_and_has_its_units(run_job):
    units = '[units]\ntime = "s"\nomega = "rad/s"\n'
    run = run_job(FRINGES + units + evaluate("cfim"), "--set", "time.overhead=1")
    page = Page(run.folder)
    assert "The most sensitive of 5 points: T = 11" in page.text
    best = np.sqrt(12 / run.tasks[1]["cfim"][0][0])
    assert page.card("Sensitivity of omega") == f"{best:.4g} rad/s/√Hz"
    line = (
        f"sensitivity of omega with this measurement: {best:.5g} rad/s/sqrt(Hz), in cycles of 12 s"
    )
    assert f"Point 1 (T = 11)\n  {line}\n" in run.stdout
    bare = run_job(FRINGES + evaluate("cfim"), "--set", "time.overhead=1")
    assert bare.tasks == run.tasks


def test_a_label_stays_text_and_the_job_reads_as_it_was_written(run_job):
    text = DECAYING_QUBIT.replace('"omega/2 * Z"', '"""\nomega/2 * Z\n\t+ 0.1 * X\n"""')
    text += f"overhead = 1\n[units]\ntime = '''{MARKUP}'''\nomega = '''{MARKUP}'''\n"
    page = Page(run_job(text + evaluate("quantum_sensitivity", keys='times = "all"')).folder)
    assert "src" not in page.attributes and MARKUP in page.card("Sensitivity of omega")
    assert MARKUP in page.plot("Sensitivity of omega against time")["x"]["label"]
    shown = page.texts["job"][0]
    assert '"""\nomega/2 * Z\n' in shown and "\\u00" not in shown
    assert tomllib.loads(shown)["system"] == tomllib.loads(text)["system"]


def test_an_estimate_has_the_digits_of_its_error(run_job):
    text = """
[system]
sites = ["qubit"]
probe = "(I + sin(500*(f - 6834682610.904))*Z)/2"
unknowns = ["f"]
[units]
f = "Hz"
[measurement]
povm = "basis"
[prior]
grid.f = { from = 6834682610.902, to = 6834682610.906, points = 201 }
[task]
kind = "infer"
"""
    run = run_job(text + f"outcomes = {[0, 0, 1] * 10}")
    mean, error = run.tasks[0]["mean"][0], run.tasks[0]["precision"][0]
    assert 1e-4 < error < 1e-3
    assert f"f = {mean:.5f} +- {error:.2g} Hz; MAP 6834682610.90" in run.stdout
    assert re.search(r"between 6834682610\.\d{5} and 6834682610\.\d{5}\n", run.stdout)
    page = Page(run.folder)
    assert page.card("Estimate of f") == f"{mean:.5f} ± {error:.5f} Hz"
    assert f"{run.tasks[0]['map'][0]:.5f}" in page.texts["results"][0]
