"""Each kind of state under sweeps, priors and searches, in the report, and from Python."""

import math

import numpy as np
import pytest
import qestim as package
from scipy.optimize import brentq
from state_jobs import (
    AT_ONCE,
    ATOM,
    INF,
    PAIR,
    PETSC,
    Page,
    Reference,
    assert_matrix,
    assert_same_results,
    decay,
    evaluate,
    fisher,
    job,
    ring,
    run,
    search,
    table_of,
)

SIMPSON = [1, 4, 2, 4, 1]
ONE = {"unknowns": ["b"], "task": evaluate("qfim")}
JOBS = {
    "ground": job(probe="ground(b*Z + A*X + asin(b/2)*Y)", **ONE),
    "large ground": job(
        sites=["10*qubit"], probe=f"ground({ring(10, '2*b')} + A*Jx)", observed=[3], **ONE
    ),
    "thermal": job(probe="thermal(erf(b)*Z + A*X, b)", **ONE),
    "steady": job(INF, **ATOM, **ONE),
    "steady on petsc": job(INF, **PAIR, observed=[0], solver=PETSC, **ONE),
    "observed": job(2, **PAIR, probe="ket(0, 1)", observed=[1], **ONE),
    "observed channel": job(
        sites=["2*qubit"],
        kraus=["exp(-i*(A*b*X[0]*Y[1] + Z[1]))"],
        probe="coherent_spin(1, 0.2)",
        observed=[1],
        **ONE,
    ),
    "observed ket": job(2, **(PAIR | {"decay": None}), probe="ket(0, 1)", observed=[1], **ONE),
}
LIGHT = ONE | {"task": evaluate("emission_qfim")}
ALL = JOBS | {
    "light": job(2, **ATOM, probe="ket(1)", **LIGHT),
    "rate": job(INF, **ATOM, **LIGHT),
}
SMALL = [name for name in ALL if name not in ("large ground", "steady on petsc")]
ON_RANKS = [("large ground", 2, 2), ("steady on petsc", 3, 1)]
PLACED = pytest.mark.parametrize(("name", "ranks", "group"), [(n, 1, 1) for n in SMALL] + ON_RANKS)


def placed(tables, group):
    return tables | {"solver": tables.get("solver", {}) | {"ranks_per_state": group}}


def information(tables, **changes):
    reference = Reference(tables, shift=2e-3, **changes)
    is_light = "emission_qfim" in tables["task"]["quantities"]
    return (reference.emission() if is_light else fisher(reference.state()))[0, 0]


@PLACED
def test_a_sweep(run_job, name, ranks, group):
    drives = [0.4, 0.9, 0.6]
    done = run(run_job, placed(ALL[name], group) | {"sweep": {"A": drives}}, ranks=ranks)
    column = table_of(done, "sweep.csv")[ALL[name]["task"]["quantities"][0] + "_0_0"]
    assert column == pytest.approx([information(ALL[name], A=A) for A in drives], rel=1e-7)
    assert Page(done.folder).plots


@PLACED
def test_a_search_reports_the_figure_of_its_design(run_job, name, ranks, group):
    tables = ALL[name]
    keys = {"objective": tables["task"]["quantities"][0], "method": "lbfgs", "episodes": 4}
    done = run(run_job, search(placed(tables, group), **keys), ranks=ranks)
    found = done.tasks[0]
    expected = information(tables, **found["design"]["values"])
    assert found["objective"] == pytest.approx(expected, rel=1e-7)
    assert found["objective"] > found["initial_objective"]
    assert found["objective"] <= found.get("limit", {}).get("value", INF) * (1 + 1e-9)
    assert "nan" not in Page(done.folder).text.split()


@pytest.mark.parametrize("name", JOBS)
def test_a_prior(run_job, name):
    grid = np.linspace(0.5, 0.9, 5)
    tables = JOBS[name] | {
        "prior": {"grid": {"b": {"from": 0.5, "to": 0.9, "points": 5}}},
        "measurement": {"povm": "basis"},
        "task": [
            {"kind": "bayes_bounds", "quantities": ["bqfim"]},
            {"kind": "infer", "outcomes": [0, 1, 1]},
        ],
    }
    done = run(run_job, tables)
    states = np.array([Reference(tables, b=b).state() for b in grid])
    mean = np.average([fisher(state)[0, 0] for state in states], weights=SIMPSON)
    assert done.tasks[0]["bqfim"][0][0] == pytest.approx(mean, rel=1e-7)
    likelihood = (states[:, 0, 0, 0] * states[:, 0, 1, 1] ** 2).real * SIMPSON
    assert done.tasks[1]["mean"][0] == pytest.approx(np.average(grid, weights=likelihood), rel=1e-9)


@pytest.mark.parametrize("name", ["ground", "steady", "observed", "light"])
def test_a_search_resumes_to_the_same_result(run_job, name):
    keys = {"objective": ALL[name]["task"]["quantities"][0], "method": "de", "population": 6}
    tables = search(ALL[name], episodes=5, **keys)
    run(run_job, tables, *AT_ONCE, out="parts", expect=75)
    assert_same_results(run(run_job, tables, "--resume", out="parts"), run(run_job, tables))


def test_the_best_gap_of_a_thermometer(run_job):
    tables = search(job(probe="thermal(A*X/2, g)", unknowns=["g"]))
    expected = 0.4 * brentq(lambda x: x * np.tanh(x / 2) - 2, 1, 4)
    found = run(run_job, tables).tasks[0]["design"]["values"]["A"]
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_very_cold_thermometer_is_searched_without_gradients(run_job):
    tables = job(probe="thermal(A*X/2, g)", unknowns=["g"], values={"g": 0.004})
    assert "so cold" in run(run_job, search(tables, method="lbfgs")).stderr
    done = run(run_job, search(tables, method="de", episodes=30))
    expected = (0.3 / (2 * 0.004**2 * np.cosh(0.3 / 0.008))) ** 2
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert "so cold" not in done.stderr


def test_a_search_reports_the_ground_state_of_its_design(run_job):
    found = run(run_job, search(job(probe="ground(b*Z + A*X)", **ONE))).tasks[0]
    expected = 2 * np.hypot(0.7, found["design"]["values"]["A"])
    assert found["ground"][0]["gap"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["ground", "steady"])
def test_a_sweep_names_the_point_that_has_no_single_state(run_job, name):
    keys = {"probe": "ground(A*(b*Z + X))"} if name == "ground" else {"decay": [decay("Sm", "A")]}
    tables = JOBS[name] | {"system": JOBS[name]["system"] | keys, "sweep": {"A": [1, 0, 2]}}
    assert "A = 0" in run(run_job, tables, expect=2).stderr


@pytest.mark.parametrize("name", ALL)
def test_the_report_is_written(run_job, name):
    done = run(run_job, ALL[name])
    assert not done.result["warnings"]
    assert not {"nan", "inf"} & {word.lower() for word in Page(done.folder).texts["value"]}


def test_from_python():
    tables = JOBS["steady on petsc"]
    model = package.Model(**tables["system"], values=tables["values"], duration=math.inf)
    assert_matrix(model.evaluate("qfim").qfim, np.array([[information(tables)]]))
    tables = ALL["rate"]
    model = package.Model(**tables["system"], values=tables["values"], duration=np.inf)
    assert_matrix(model.evaluate("emission_qfim").emission_qfim, np.array([[information(tables)]]))
