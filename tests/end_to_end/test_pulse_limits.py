"""Splines, zero ends, radius, energy and the line's response, against NumPy and SciPy."""

import numpy as np
import pytest
from conftest import ROOT
from lab_reference import (
    as_played,
    assert_playable,
    pulse_basis,
    quantum_fisher,
    qubit_states,
    room,
    toml_job,
)
from scipy.integrate import simpson
from scipy.optimize import minimize

T = 4
GROUPS = [{"operators": [0, 1], "limit": 1.2}, {"operators": [1], "limit": 0.5}]
LIMITS = {
    "radius": {"segments": 8, "radius": 1},
    "energy": {"segments": 8, "energy": 2, "response": [0.5, 0.3, 0.2]},
    "corners": {"segments": 8, "bounds": [-0.3, 0.9], "radius": 1, "energy": 2.5},
    "groups": {"segments": 8, "radius": GROUPS, "zero_ends": True, "response": 0.3},
    "no-zero": {"segments": 6, "bounds": [[0.2, 2], [-np.inf, -0.1]], "radius": 1.5, "energy": 2},
    "spline": {"segments": 24, "splines": 6, "bounds": [[0, 1], [-0.4, 0.7]], "zero_ends": True},
    "all": {
        "segments": 24,
        "splines": 7,
        "zero_ends": True,
        "bounds": [-0.8, 0.8],
        "radius": 1,
        "energy": 2.2,
        "response": 0.2,
    },
}
SEARCH = {"kind": "optimize", "vary": ["control"], "objective": "cfim", "limit": False}
EVALUATE = {"kind": "evaluate", "quantities": ["cfim", "qfim"]}
GIVEN = np.random.default_rng(1).uniform(-1, 1, (2, 5))


def job(control, *tasks, unit=1, **tables):
    return toml_job(
        system={
            "sites": ["qubit"],
            "hamiltonian": "b/2 * Z",
            "decay": [{"operator": "Z", "rate": 0.1 / unit}],
            "probe": "ket(0)",
            "unknowns": ["b"],
        },
        values={"b": 0.3 / unit, "r": 1},
        time={"duration": T * unit},
        measurement={"povm": "basis"},
        control={"operators": ["X/2", "Y/2"]} | control,
        task=list(tasks),
        **tables,
    )


def information(pulse, control, duration=T, b=0.3):
    rho, slope = qubit_states(as_played(pulse, control, duration), duration, b)[-1]
    return (slope.diagonal().real ** 2 / rho.diagonal().real).sum()


def check_design(task, control, duration=T):
    pulse = task["design"]["controls"]
    assert_playable(pulse, control, duration)
    assert task["objective"] == pytest.approx(information(pulse, control, duration), rel=1e-9)
    return np.array(pulse)


@pytest.mark.parametrize("name", LIMITS)
def test_slsqp_cannot_improve_the_optimum_on_the_limits(run_job, name):
    control = LIMITS[name]
    task = run_job(job(control, SEARCH | {"population": 8})).tasks[0]
    pulse = check_design(task, control)
    assert np.abs(room(pulse, control, T)).min() < 1e-10
    basis = pulse_basis(control)

    def pulse_of(variables):
        return variables.reshape(2, -1) @ basis.T

    polished = minimize(
        lambda x: -information(pulse_of(x), control) / task["objective"],
        0.98 * np.linalg.lstsq(basis, pulse.T, rcond=None)[0].T.ravel(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: room(pulse_of(x), control, T)},
        options={"ftol": 1e-10, "maxiter": 100},
    )
    assert -polished.fun == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["groups", "all"])
@pytest.mark.parametrize(
    ("method", "episodes", "share"),
    [
        ("lbfgs", 300, 0.9999),
        ("auto-grape", 500, 0.999),
        ("grape", 500, 0.999),
        ("de", 300, 0.99),
        ("pso", 300, 0.95),
        ("cmaes", 300, 0.99),
        ("nm", 1000, 0.95),
        ("ddpg", 10, 0),
    ],
)
def test_every_method_keeps_the_limits_and_comes_near(run_job, name, method, episodes, share):
    control = LIMITS[name]
    best = run_job(job(control, SEARCH | {"population": 8})).tasks[0]
    start = {"amplitudes": 0.5 * np.array(best["design"]["controls"])}
    keys = {"method": method, "episodes": episodes, "save_all": True}
    run = run_job(job(control | start, SEARCH | keys))
    check_design(run.tasks[0], control)
    assert run.tasks[0]["objective"] >= share * best["objective"]
    for pulse in np.load(run.folder / "controls_all.npy")[::7]:
        assert_playable(pulse, control, T)


@pytest.mark.parametrize(
    "more", [{"splines": 9, "response": [0.1] * 10}, {"energy": 2, "response": 0.2}], ids=str
)
def test_coarse_stages_and_rounds_keep_the_limits(run_job, more):
    control = {"segments": 333, "zero_ends": True, "radius": 1, "bounds": [-0.5, 0.9]} | more
    keys = {"population": 4, "rounds": 2, "episodes": 40, "save_all": True}
    run = run_job(job(control, SEARCH | keys))
    check_design(run.tasks[0], control)
    for pulse in np.load(run.folder / "controls_all.npy")[::3]:
        assert_playable(pulse, control, T)


def test_a_followed_pulse_is_brought_within_narrower_limits(run_job):
    control = LIMITS["all"]
    search = SEARCH | {"follow": "r", "population": 4}
    run = run_job(job(control | {"radius": "r"}, search, sweep={"r": [1, 0.6]}))
    assert run.tasks[1]["followed"]
    check_design(run.tasks[1], control | {"radius": 0.6})


def test_the_shortest_time_sets_the_energy_and_the_response(run_job):
    control = {"segments": 6, "energy": 5, "response": 0.2}
    shortest = SEARCH | {"kind": "mintime", "target": 1.5, "population": 3}
    run = run_job(job(control, shortest, SEARCH | {"method": "lbfgs"}, EVALUATE))
    first, second, third = run.tasks
    time = first["time"]
    assert time < 0.9 * T
    assert room(check_design(first, control, time), control, time).min() < 1e-2
    assert second["initial_objective"] == pytest.approx(first["objective"], rel=1e-12)
    pulse = check_design(second, control, time)
    assert third["cfim"][0][0] == pytest.approx(second["objective"], rel=1e-10)
    waveform = np.loadtxt(run.folder / "waveform.csv", delimiter=",").T
    np.testing.assert_allclose(waveform[0], np.arange(6) * time / 6)
    np.testing.assert_allclose(waveform[3:], as_played(pulse, control, time), atol=1e-14)


def test_si_units_change_nothing(run_job):
    control, unit = LIMITS["all"], 1e-7
    scaled = {key: np.array(control[key]) / unit for key in ("bounds", "radius", "energy")}
    scaled = control | scaled | {"response": 0.2 * unit}
    search = SEARCH | {"population": 8}
    plain, si = run_job(job(control, search)), run_job(job(scaled, search, unit=unit))
    assert si.tasks[0]["objective"] == pytest.approx(plain.tasks[0]["objective"] * unit**2, 1e-6, 0)
    assert_playable(si.tasks[0]["design"]["controls"], scaled, T * unit)


@pytest.mark.parametrize("method", ["auto", "cmaes"])
def test_ranks_give_the_same_bits(run_job, method):
    text = job(LIMITS["all"], SEARCH | {"method": method, "population": 7, "episodes": 30})
    one, two, three = (run_job(text, ranks=ranks).tasks for ranks in (1, 2, 3))
    assert one == two == three


@pytest.mark.parametrize("name", LIMITS)
def test_differences_confirm_the_gradient(qestim, tmp_path, name):
    (tmp_path / "job.toml").write_text(job(LIMITS[name], SEARCH | {"vary": ["probe", "control"]}))
    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0 and done.stdout.count(": agree") == 2, done.stdout


@pytest.mark.parametrize("response", [0.7, [0.5], [0, 0.8, -0.3, 0.1, 0.1, 0.2, 5]], ids=str)
@pytest.mark.parametrize("solver", [{}, {"method": "ode"}, {"backend": "petsc"}], ids=str)
def test_a_trace_follows_the_pulse_as_played(run_job, response, solver):
    control = {"amplitudes": GIVEN, "response": response}
    text = job(control, EVALUATE | {"times": "all"}, solver=solver)
    run = run_job(text, "--set", "time.steps=5")
    played = as_played(GIVEN, control, T)
    wanted = [quantum_fisher(rho, [slope])[0, 0] for rho, slope in qubit_states(played, T)]
    trace = np.genfromtxt(run.folder / "trace.csv", delimiter=",", names=True)
    [column] = (name for name in trace.dtype.names if name.startswith("qfim"))
    np.testing.assert_allclose(trace[column][1:], wanted, rtol=1e-8, atol=1e-12)
    assert run.tasks[0]["cfim"][0][0] == pytest.approx(information(GIVEN, control), rel=1e-8)
    waveform = np.genfromtxt(run.folder / "waveform.csv", delimiter=",", names=True)
    assert waveform.dtype.names == ("time", "u0", "u1", "v0", "v1")
    np.testing.assert_allclose(waveform.tolist(), np.c_[np.arange(5) * T / 5, GIVEN.T, played.T])
    page = (run.folder / "report.html").read_text()
    assert "as sent" in page and "as played" in page


def test_a_prior_is_played_through_the_line(run_job):
    control = {"amplitudes": GIVEN, "response": 0.7}
    prior = {"grid.b": {"from": 0.1, "to": 0.5, "points": 41}}
    run = run_job(job(control, {"kind": "bayes_bounds", "quantities": ["bcfim"]}, prior=prior))
    grid = np.linspace(0.1, 0.5, 41)
    mean = simpson([information(GIVEN, control, b=b) for b in grid], x=grid) / 0.4
    assert np.ravel(run.tasks[0]["bcfim"])[0] == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("task", "figure"),
    [
        ({"kind": "adapt", "episodes": 20, "simulate": {"b": 0.3}}, "mean"),
        ({"kind": "infer", "outcomes": [0, 1, 1, 0]}, "mean"),
        ({"kind": "evaluate", "quantities": ["channel_limit"]}, "channel_limit"),
        ({"kind": "optimize", "vary": ["probe"]}, "objective"),
        ({"kind": "optimize", "vary": ["probe"], "method": "ri"}, "objective"),
        ({"kind": "optimize", "vary": ["measurement"]}, "objective"),
    ],
    ids=str,
)
def test_other_tasks_see_what_the_line_plays(run_job, task, figure):
    control = {"amplitudes": GIVEN, "response": 0.7}
    prior = {"grid.b": {"from": 0.1, "to": 0.5, "points": 41}}
    through, direct = (
        run_job(job(keys, task, prior=prior)).tasks[0][figure]
        for keys in (control, {"amplitudes": as_played(GIVEN, control, T)})
    )
    assert through == pytest.approx(direct, rel=1e-6)


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        ({"bounds": [1, 2], "zero_ends": True}, "control.zero_ends cannot be met"),
        ({"bounds": [1, 2], "radius": 1.4}, "control.radius is 1.4, which no pulse can meet"),
        ({"bounds": [-2, -1], "energy": 7.9}, "control.energy is 7.9, which no pulse can meet"),
        ({"segments": 2, "zero_ends": True}, "control.zero_ends leaves no segment free"),
        ({"splines": 3}, "control.splines must be"),
        ({"splines": 6}, "control.splines is 6, which is more than the 5 segments"),
        ({"radius": -1}, "control.radius must be"),
        ({"radius": [1, 2]}, "control.radius[0] must be a table"),
        ({"radius": [{"operators": [0, 2], "limit": 1}]}, "control.radius[0].operators[1] must be"),
        ({"radius": [{"operators": [0, 0], "limit": 1}]}, "repeats operator 0"),
        ({"response": -1}, "control.response must be"),
        ({"response": [0, 0]}, "control.response is zero"),
        ({"response": "b"}, "control.response cannot depend on an unknown"),
        ({"amplitudes": GIVEN, "radius": 1}, "above control.radius 1"),
        ({"amplitudes": GIVEN, "energy": 1}, "above control.energy 1"),
        ({"amplitudes": GIVEN, "zero_ends": True}, "but control.zero_ends is set"),
        ({"amplitudes": GIVEN, "splines": 4}, "control.amplitudes is no spline with 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_limits_are_refused_with_place_and_cause(run_job, control, cause):
    refused = run_job(job({"segments": 5} | control, SEARCH), expect=2)
    assert "job.toml:" in refused.stderr and cause in refused.stderr


def test_a_guess_that_breaks_a_limit_is_refused(run_job):
    search = SEARCH | {"guesses": [{"amplitudes": GIVEN}]}
    refused = run_job(job({"segments": 5, "energy": 1}, search), expect=2)
    assert "guesses[0].amplitudes has the energy" in refused.stderr


def test_a_written_pulse_is_accepted_again(run_job):
    example = (ROOT / "examples" / "playable-pulse.toml").read_text()
    first = run_job(example, "--set", "task.population=2", out="first")
    again = run_job(
        example, "--set", "control.amplitudes=first/controls.csv", "--set", "task.episodes=1"
    )
    assert again.tasks[0]["initial_objective"] == pytest.approx(
        first.tasks[0]["objective"], 1e-10, 0
    )
