"""Searches over entries of [values], against closed forms."""

import math
import re

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE
from value_jobs import PLACES, channel, job, toml_text

BEST = 400 * math.exp(-2)  # T^2 exp(-gamma T) at T = 2 / gamma
TIME = '[[task]]\nkind = "optimize"\nvary = ["T"]\n'
RANGE = "ranges = { T = [1, 60] }\n"
# The readout sees the full information only at the steep points of its fringes.
FRINGES = '[measurement]\npovm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]\n'


def best_of_fringes(omega):
    time = np.linspace(15, 25, 2_000_001)
    contrast = np.exp(-0.1 * time)
    wave = np.cos(omega * time) ** 2
    return (time**2 * contrast * (1 - wave) / (1 - contrast * wave)).max()


@pytest.mark.parametrize("method", ["auto", "lbfgs", "ad", "de", "pso", "cmaes", "nm", "ddpg"])
def test_each_method_finds_the_best_time(run_job, method):
    episodes = "episodes = 150\n" if method == "ddpg" else ""
    (task,) = run_job(DECAYING_QUBIT + TIME + RANGE + f'method = "{method}"\n' + episodes).tasks
    assert task["initial_objective"] == pytest.approx(25 * math.exp(-0.5), rel=1e-12)
    assert task["objective"] == pytest.approx(BEST, rel=1e-3 if method in ("ad", "ddpg") else 1e-7)
    assert task["design"] == {"values": {"T": pytest.approx(20, rel=0.05)}}


@pytest.mark.parametrize("ranges", ["", "[0, inf]", "[0, 1e3]", "[1e-6, 1e6]"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_neither_units_nor_the_width_of_the_range_matter(run_job, ranges, unit):
    limits = ranges and "ranges = { T = [%r, %r] }\n" % tuple(
        unit * float(end) for end in ranges.strip("[]").split(",")
    )
    changes = [f"T={5 * unit}", f"omega={1 / unit}", f"gamma={0.1 / unit}"]
    run = run_job(DECAYING_QUBIT + TIME + limits, *(f"--set={change}" for change in changes))
    assert run.tasks[0]["objective"] == pytest.approx(BEST * unit**2, rel=1e-8, abs=0)
    assert run.result["warnings"] == []


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_value_that_starts_at_zero_needs_no_range(run_job, unit):
    # Only a drive that cancels the stray field lets the phase grow freely.
    tables = job(hamiltonian=f"omega/2*Z + (A - {3 / unit})*X", decay=None, duration=2 * unit)
    tables["system"]["probe"] = "ket(0) + ket(1)"
    tables["values"] |= {"A": 0, "omega": 0.5 / unit}
    del tables["task"]["ranges"]
    (task,) = run_job(toml_text(tables)).tasks
    assert task["objective"] >= 4 * unit**2 * (1 - 1e-8)
    assert task["design"]["values"]["A"] == pytest.approx(3 / unit, rel=1e-3)


@pytest.mark.parametrize(("method", "omega"), [("auto", 1), ("auto", 20), ("de", 2)])
def test_the_highest_fringe_is_found(run_job, method, omega):
    task = TIME + RANGE + f'objective = "cfim"\nmethod = "{method}"\n'
    run = run_job(DECAYING_QUBIT + FRINGES + task, f"--set=omega={omega}")
    assert run.tasks[0]["objective"] == pytest.approx(best_of_fringes(omega), rel=1e-6)


def test_an_optimum_on_a_limit_is_reported(run_job):
    run = run_job(DECAYING_QUBIT + TIME + "ranges = { T = [1, 8] }\n")
    assert run.tasks[0]["design"]["values"] == {"T": 8}
    assert run.tasks[0]["on_limit"] == {"T": "upper"}
    assert "upper limit of T" in run.result["warnings"][0]


def test_a_list_varies_entry_by_entry(run_job):
    tables = job(hamiltonian="omega/2*Z*(1 - sum(k, 0, 2, (c[k] - k/3)^2)/9)", decay=None)
    tables["task"]["ranges"]["c"] = [[-1, 1], [-1, 1], [0, 0.5]]
    (task,) = run_job(toml_text(tables)).tasks
    assert task["design"]["values"]["c"] == pytest.approx([0, 1 / 3, 0.5], abs=1e-4)
    assert task["on_limit"] == {"c[2]": "upper"}


def test_a_search_stays_where_the_model_has_a_meaning(run_job):
    tables = job(decay=[{"operator": "Z", "rate": "B"}])
    del tables["task"]["ranges"]
    assert 0 <= run_job(toml_text(tables)).tasks[0]["design"]["values"]["B"] < 1e-4


def test_a_rate_may_start_at_zero(run_job):
    tables = job(decay=[{"operator": "Z", "rate": "B"}], values={"B": 0}, also=["probe"])
    tables["task"]["ranges"] = {"B": [0, 1]}
    tables["system"]["hamiltonian"] = "omega/2*Z"
    (task,) = run_job(toml_text(tables)).tasks
    assert task["objective"] == pytest.approx(2.1**2) and task["on_limit"] == {"B": "lower"}


def test_a_search_leaves_a_start_of_infinite_slope(run_job):
    tables = channel(["exp(-i*omega*Z/2)"], probe="[sqrt(B), sqrt(1 - B)]", values={"B": 0})
    tables["task"] |= {"ranges": {"B": [0, 1]}, "method": "lbfgs"}
    tables["system"]["probe"] = "[sqrt(B) + 0.1, sqrt(1 - B)]"
    assert run_job(toml_text(tables)).tasks[0]["objective"] == pytest.approx(1, rel=1e-8)


def test_later_tasks_start_from_the_values(run_job):
    second = TIME + "ranges = { T = [30, 40] }\n"
    run = run_job(DECAYING_QUBIT + TIME + RANGE + EVALUATE + second + EVALUATE)
    assert run.tasks[1]["qfim"] == [[pytest.approx(BEST, rel=1e-9)]]
    assert run.tasks[3]["qfim"] == [[pytest.approx(900 * math.exp(-3), rel=1e-12)]]
    assert any("outside its range" in warning for warning in run.result["warnings"])


def test_a_later_task_may_leave_an_earlier_range(run_job):
    run = run_job(DECAYING_QUBIT + TIME + "ranges = { T = [1, 8] }\n" + TIME + EVALUATE)
    assert run.tasks[2]["qfim"] == [[pytest.approx(BEST, rel=1e-9)]]


def test_the_shortest_time_may_vary_values(run_job):
    text = DECAYING_QUBIT.replace("ket(0) + ket(1)", "[cos(A), sin(A)]").replace(
        "T =", "A = 0.2\nT ="
    )
    control = '[control]\noperators = ["Z"]\nsegments = 1\nbounds = [-1, 1]\n'
    task = '[task]\nkind = "mintime"\nvary = ["control", "A"]\ntarget = 4\n'
    (found,) = run_job(text + control + task, "--set=gamma=0").tasks
    assert found["time"] == pytest.approx(2, rel=3e-4)


def test_the_best_time_with_dead_time(run_job):
    # T^2 exp(-gamma T) / (T + 2) is greatest where gamma T^2 + (2 gamma - 1) T = 4.
    (task,) = run_job(DECAYING_QUBIT + "overhead = 2\n" + TIME + "per_time = true\n").tasks
    best = (0.8 + math.sqrt(0.64 + 1.6)) / 0.2
    assert task["design"]["values"]["T"] == pytest.approx(best, rel=1e-4)
    assert task["cycle"] == pytest.approx(best + 2, rel=1e-4)
    assert task["quantum_sensitivity"] == [pytest.approx(task["objective"] ** -0.5, rel=1e-12)]


@pytest.mark.parametrize("method", ["auto", "de"])
def test_the_energy_is_that_of_the_varied_duration(run_job, method):
    text = DECAYING_QUBIT.replace("ket(0) + ket(1)", "ket(0)") + CONTROL + "energy = 0.02\n"
    task = TIME.replace('"T"', '"T", "control"') + RANGE + f'method = "{method}"\nepisodes = 40\n'
    run = run_job(text + task, "--set=omega=0.01")
    design = run.tasks[0]["design"]
    time = design["values"]["T"]
    assert time > 10 and 0.01 < np.square(design["controls"]).sum() * time / 4 <= 0.02
    waveform = np.loadtxt(run.folder / "waveform.csv", delimiter=",", skiprows=1)
    assert waveform[:, 0] == pytest.approx(np.arange(4) * time / 4)


def test_the_energy_of_a_fixed_pulse_limits_the_duration(run_job):
    control = '[control]\noperators = ["Z"]\namplitudes = [0.5]\nenergy = 2\n'
    (task,) = run_job(DECAYING_QUBIT + control + TIME).tasks
    assert task["design"]["values"]["T"] == pytest.approx(8, rel=1e-12)


def test_a_sweep_follows_the_values(run_job):
    task = TIME + 'follow = "gamma"\n[sweep]\ngamma = [0.1, 0.2]\n'
    run = run_job(DECAYING_QUBIT + task)
    assert run.tasks[1]["followed"]
    table = np.genfromtxt(run.folder / "sweep.csv", delimiter=",", names=True)
    assert table["design_T"] == pytest.approx([20, 10], rel=1e-4)


def test_guesses_and_the_history_hold_values(run_job):
    task = TIME + 'method = "lbfgs"\nepisodes = 1\nsave_all = true\n'
    run = run_job(DECAYING_QUBIT + task + "guesses = [{ values = { T = 20 } }]\n")
    assert run.tasks[0]["objective"] == pytest.approx(BEST, rel=1e-12)
    assert np.load(run.folder / "values_all.npy").tolist() == [[20]]


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("place", ["everything", "edges"])
def test_ranks_change_no_bit(run_job, place, ranks):
    tables = PLACES[place]
    text = toml_text(tables | {"task": tables["task"] | {"population": 11, "episodes": 6}})
    one, many = run_job(text).tasks[0], run_job(text, ranks=ranks).tasks[0]
    assert (many["objective"], many["design"]) == (one["objective"], one["design"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (["task.vary=[omega]"], "'omega': that is an unknown"),
        (["task.vary=[gama]"], "did you mean 'gamma'"),
        (["task.vary=[T,T]"], "repeats 'T'"),
        (["task.vary=[N]", "system.sites=['spin(N/2)']"], "system.sites uses 'N'.*a size"),
        (["task.vary=[N]", "control.segments=N"], "control.segments uses 'N'.*a size"),
        (["task.vary=[N]", "system.hamiltonian=omega*Z^N"], "a size.*system.hamiltonian"),
        (["task.vary=[N]", "control.bounds=[0,N]"], "control.bounds uses 'N'.*fixed numbers"),
        (["task.vary=[N]"], "'N', which appears nowhere"),
        (["task.vary=[N]", "N=X"], "'N', which is a 2 x 2 matrix"),
        (["task.vary=[N]", "N=2*omega"], "'N', which is defined by an unknown"),
        (["task.vary=[N]", "system.hamiltonian=omega*Z+N*Sp+Sm"], "is not Hermitian"),
        (["task.ranges={T=[9,2]}"], "ranges.T is an empty range"),
        (["task.ranges={T=[5,5]}"], "ranges.T is an empty range"),
        (["task.ranges={T=[6,9]}"], "'T' starts at 5, outside its range"),
        (["task.ranges={gamma=[0,1]}"], "ranges.gamma has no effect"),
        (["task.vary=[control]", "task.ranges={T=[1,9]}"], "ranges has no effect"),
        (["task.vary=[probe,T]", "task.method=ri"], "'ri' finds the best probe"),
        (["task.vary=[control,T]", "task.kind=mintime", "task.target=1"], "'mintime' task sets"),
        (["system.hamiltonian=omega*Z*N[2]", "N=[1,2]"], "'N' has no entry 2"),
    ],
)
def test_what_cannot_vary_is_refused(run_job, changes, cause):
    text = DECAYING_QUBIT.replace("T = 5", "T = 5\nN = 1") + CONTROL + TIME
    run = run_job(text, *(f"--set={change}" for change in changes), expect=2)
    assert re.search(cause, run.stderr), run.stderr


ODMR = """
[system]
sites = ["qubit"]
hamiltonian = "(w + 2*pi*(2.87e9 - f))*Z/2 + R*X/2"
decay = [{ operator = "Z", rate = 1e5 }]
probe = "ket(0)"
unknowns = ["w"]
[values]
w = 0
f = 2.87e9
R = 1e6
[time]
duration = 1e-5
[measurement]
povm = "basis"
[task]
kind = "optimize"
objective = "cfim"
vary = ["f", "R"]
"""


def test_vast_ranges_do_not_hide_the_resonance_that_the_job_starts_on(run_job):
    narrow = run_job(ODMR + "ranges = { f = [2.8698e9, 2.8702e9], R = [0, 2e6] }\n")
    vast = run_job(ODMR + "ranges = { f = [2e9, 4e9], R = [0, 1e9] }\n")
    assert vast.tasks[0]["objective"] == pytest.approx(narrow.tasks[0]["objective"], rel=1e-6)
    assert "narrow resonance" in vast.stderr and "narrow resonance" not in narrow.stderr


WAITING = """
[system]
sites = ["qubit"]
hamiltonian = "w*Z/2"
decay = [{ operator = "Z", rate = 0.5 }]
probe = "ket(0) + ket(1)"
unknowns = ["w"]
[values]
w = 1
T = 1e-6
[time]
duration = "T"
[measurement]
povm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]
[task]
kind = "optimize"
vary = ["T"]
"""


def test_a_value_without_a_range_climbs_a_million_times_its_start(run_job):
    assert run_job(WAITING).tasks[0]["objective"] == pytest.approx(np.exp(-2))


def test_fringes_that_hold_a_value_without_a_range_back_are_warned_of(run_job):
    run = run_job(WAITING + 'objective = "cfim"\n', "--set", "w=2e6*pi", "--set", "T=1e-3")
    assert "give a range" in run.stderr


def test_a_duration_that_the_energy_holds_back_is_on_its_limit(run_job):
    pulse = '[control]\noperators = ["Z"]\namplitudes = [[1, 0]]\nenergy = 0.25\n'
    run = run_job(WAITING + pulse)
    assert run.tasks[0]["design"]["values"]["T"] == pytest.approx(0.5)
    assert run.tasks[0]["on_limit"] == {"T": "upper"} and "control.energy allows" in run.stderr


def test_a_value_in_a_probe_that_has_been_replaced_is_warned_of(run_job):
    model = WAITING.partition("[task]")[0].replace('"ket(0) + ket(1)"', '"ket(0) + a*ket(1)"')
    tasks = "".join(f'[[task]]\nkind = "optimize"\nvary = ["{name}"]\n' for name in ("probe", "a"))
    run = run_job(model.replace("[values]", "[values]\na = 0.1") + tasks)
    assert "'a' does not change the objective" in run.stderr
