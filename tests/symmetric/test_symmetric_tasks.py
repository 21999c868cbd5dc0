"""Identical qubits under priors, searches and sweeps, in the report, and from Python."""

import numpy as np
import pytest
import qestim as package
from symmetric_jobs import (
    AT_ONCE,
    ATOMS,
    BASIS,
    PULSE,
    Page,
    Reference,
    assert_as_in_full_space,
    assert_blocks,
    assert_close,
    assert_same_results,
    atoms,
    beside,
    decay,
    evaluate,
    in_full_space,
    multiplets,
    numbers_of,
    projected,
    qfi_of,
    run,
    search,
    symmetric_ket,
    table_of,
    with_system,
)

ONE = {"unknowns": ["b"]}
GRID = {"b": {"from": 0.4, "to": 1.0, "points": 11}}
PRIOR = {"grid": GRID, "density": "exp(-(b - 0.7)^2/0.02)"}
MIXED = "0.6*proj(coherent_spin(1, 0.2)) + 0.4*thermal(Jz, 9)"
MODELS = {
    "noisy": {},
    "kets": {"decay": None},
    "mixed": {"probe": MIXED, "decay": None},
    "collective": {"decay": [decay("Jm")]},
}
CLASSICAL = ["bcfim", "bcrb1", "bcrb2", "bcrb3", "vtb", "bayes_cost"]
QUANTUM = ["bqfim", "bqcrb1", "bqcrb2", "bqcrb3", "qvtb", "bcb"]


def with_prior(task, **keys):
    return atoms(**(ONE | {"prior": PRIOR, "measurement": BASIS, "task": task} | keys))


def optimize(*vary, **keys):
    return {"kind": "optimize", "vary": list(vary)} | keys


def information_in_full_space(run_job, tables, design):
    plain = in_full_space(tables) | {"task": evaluate("qfim")}
    if "probe" in design:
        plain = with_system(plain, probe=symmetric_ket(numbers_of(design["probe"])))
    if "controls" in design:
        plain["control"] = plain["control"] | {"amplitudes": design["controls"]}
    plain["values"] = plain["values"] | design.get("values", {})
    return qfi_of(run(run_job, plain))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("count", [2, 3])
def test_bounds_over_a_prior(run_job, name, count):
    quantities = [*CLASSICAL, *QUANTUM, "obb", "qzzb"]
    if name in ("noisy", "mixed"):
        quantities += ["bqfim_rld", "qvtb_lld", "obb_rld"]
    task = {"kind": "bayes_bounds", "quantities": quantities}
    assert_as_in_full_space(run_job, with_prior(task, count=count, **MODELS[name]))


@pytest.mark.parametrize("keys", [{}, {"nuisance": ["g"]}], ids=["both", "nuisance"])
def test_a_prior_of_two_unknowns(run_job, keys):
    prior = {"grid": GRID | {"g": {"from": 0.2, "to": 0.6, "points": 5}}}
    task = {"kind": "bayes_bounds", "quantities": CLASSICAL + QUANTUM}
    assert_as_in_full_space(run_job, with_prior(task, unknowns=["b", "g"], prior=prior, **keys))


@pytest.mark.parametrize(
    "keys",
    [
        {"observed": [0, 2], "count": 4},
        {"time": float("inf")},
        {"probe": "thermal(b*Jx + Jz^2, 1)"},
        {"probe": "b/2*proj(ghz()) + (1 - b/2)*I/8"},
        {"probe": "coherent_spin(b, 0)"},
        {"decay": [decay("Sm[k] + (b - 0.7)*I")]},
        {"decay": [decay("Sm[k]", "b - 0.4")]},
    ],
    ids=["observed", "steady", "thermal", "mixture", "ket", "trace", "rate"],
)
def test_the_model_follows_the_grid(run_job, keys):
    task = {"kind": "bayes_bounds", "quantities": ["qzzb", "bcb", "bayes_cost"]}
    povm = {"povm": ["(I + sin(Jx))/2", "(I - sin(Jx))/2"]}
    assert_as_in_full_space(run_job, with_prior(task, measurement=povm, **keys))


@pytest.mark.parametrize("name", MODELS)
def test_inference(run_job, name):
    tables = with_prior({"kind": "infer", "outcomes": [0, 3, 1, 1, 2, 0]}, **MODELS[name])
    assert_as_in_full_space(run_job, tables, "mean", "covariance", "map", "credible_intervals")


@pytest.mark.parametrize("method", ["fop", "mi"])
def test_an_adaptive_experiment(run_job, method):
    task = {"kind": "adapt", "method": method, "episodes": 12, "simulate": {"b": 0.75}}
    assert_as_in_full_space(run_job, with_prior(task), "mean", "covariance")


def test_the_optimal_measurement_of_an_adaptive_experiment(run_job):
    task = {"kind": "adapt", "episodes": 5, "simulate": {"b": 0.7}, "measurement": "optimal"}
    tables = with_prior(task | {"working_point": {"b": 0.7}})
    del tables["measurement"]
    povm = numbers_of(run(run_job, tables).tasks[0]["design"]["measurement"])
    assert_optimal(run_job, tables, povm)


def assert_optimal(run_job, tables, povm):
    np.testing.assert_allclose(povm.sum(0), np.eye(povm.shape[1]), atol=1e-10)
    listed = [[[f"{z.real:.17g} + ({z.imag:.17g})*i" for z in row] for row in m] for m in povm]
    keys = {"measurement": {"povm": listed}, "task": evaluate("cfim", "qfim")}
    found = run(run_job, tables | keys).tasks[0]
    assert_close(found["cfim"], found["qfim"], 1e-6)


def test_the_best_measurement_can_be_read_back(run_job):
    tables = atoms(4, **ONE, task=optimize("measurement"))
    assert_optimal(run_job, tables, np.load(run(run_job, tables).folder / "measurements.npy"))


@pytest.mark.parametrize("kind", ["projective", "general", "rotation"])
def test_a_searched_measurement_can_be_read_back(run_job, tmp_path, kind):
    task = optimize("measurement", measurement_type=kind, method="lbfgs", episodes=4)
    tables = atoms(measurement=BASIS, task=task)
    found = run(run_job, tables, out="found").tasks[0]
    tables |= {"measurement": {"povm": "found/measurements.npy"}, "task": evaluate("ccrb")}
    assert run(run_job, tables).tasks[0]["ccrb"] == pytest.approx(found["objective"], rel=1e-8)


METHODS = {
    "auto": ("probe", "control"),
    "lbfgs": ("probe", "control"),
    "ad": ("probe",),
    "auto-grape": ("control",),
    "grape": ("control",),
    "de": ("probe", "control"),
    "pso": ("probe", "control"),
    "cmaes": ("probe",),
    "nm": ("probe",),
    "ri": ("probe",),
    "ddpg": ("control",),
}


def searched(method, episodes=4, **keys):
    task = optimize(*METHODS[method], method=method, episodes=episodes, **keys)
    if method in ("auto", "de", "pso", "cmaes", "nm"):
        task["population"] = 6
    if method == "ddpg":
        task |= {"layer_num": 1, "layer_dim": 6}
    return atoms(4, control=PULSE, task=task, **ONE)


@pytest.mark.parametrize("method", METHODS)
def test_a_search_reports_the_figure_of_its_design(run_job, method):
    tables = searched(method)
    done = run(run_job, tables)
    found = done.tasks[0]
    expected = information_in_full_space(run_job, tables, found["design"])
    assert found["objective"] == pytest.approx(expected, rel=1e-7)
    assert found["objective"] >= found["initial_objective"]
    assert "nan" not in Page(done.folder).text.split()


@pytest.mark.parametrize("method", ["de", "lbfgs", "ri"])
def test_a_search_resumes_to_the_same_result(run_job, method):
    tables = searched(method, 6, save_all=True)
    run(run_job, tables, *AT_ONCE, out="parts", expect=75)
    assert_same_results(run(run_job, tables, "--resume", out="parts"), run(run_job, tables))


@pytest.mark.parametrize("method", ["auto", "ri"])
def test_the_best_probe_is_the_best_symmetric_one(run_job, method):
    keys = {"hamiltonian": "b*Jz", "decay": [decay("Z[k]", 0.05)], "probe": None} | ONE
    tables = atoms(task=optimize("probe", method=method), **keys)
    span = optimize("probe", subspace=[f"dicke({n})" for n in range(4)])
    expected = run(run_job, in_full_space(tables) | {"task": span}).tasks[0]["objective"]
    assert run(run_job, tables).tasks[0]["objective"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("tables", "entries"),
    [(atoms(4, **ONE), 5), (beside("boson(3, exact)", "qubit", probe=None, **ONE), 18)],
    ids=["alone", "between sites"],
)
def test_a_varied_probe_can_be_read_back(run_job, tables, entries):
    task = optimize("probe", method="lbfgs", episodes=3, save_all=True)
    done = run(run_job, tables | {"task": [task, evaluate("qfim")]}, out="found")
    found, probe = done.tasks[0], done.folder / "task-0" / "states.npy"
    assert np.load(probe).shape == (entries,)
    assert np.load(probe.with_name("states_all.npy")).shape[1:] == (entries,)
    assert_close(found["design"]["probe"], {"re": np.load(probe).real, "im": np.load(probe).imag})
    assert done.tasks[1]["qfim"][0][0] == pytest.approx(found["objective"], rel=1e-9)
    given = run(run_job, with_system(tables, probe=str(probe)))
    assert qfi_of(given) == pytest.approx(found["objective"], rel=1e-9)
    guesses = [{"probe": str(probe.with_suffix(".csv"))}]
    task = optimize("probe", method="de", episodes=1, population=4, guesses=guesses)
    again = run(run_job, tables | {"task": task}).tasks[0]
    assert again["objective"] >= found["objective"] * (1 - 1e-9)


def test_a_mixed_first_guess_gives_way_to_a_symmetric_ket(run_job):
    tables = atoms(probe=MIXED, task=optimize("probe", method="lbfgs", episodes=9), **ONE)
    found = run(run_job, tables).tasks[0]
    expected = information_in_full_space(run_job, tables, found["design"])
    assert found["objective"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "subspace", [["dicke(0)", "dicke(2)"], "proj(dicke(0)) + proj(dicke(2))"], ids=["kets", "range"]
)
def test_a_subspace(run_job, subspace):
    tables = atoms(probe=None, task=optimize("probe", subspace=subspace, population=2), **ONE)
    done, _ = assert_as_in_full_space(run_job, tables, "objective", tolerance=1e-6)
    assert abs(np.load(done.folder / "states.npy")[[1, 3]]).max() < 1e-12


def test_a_budget(run_job):
    task = optimize("probe", budget={"operator": "Jz", "at_most": -1}, population=2)
    tables = atoms(probe=None, task=task, **ONE)
    done = run(run_job, tables)
    mean = abs(np.load(done.folder / "states.npy")) ** 2 @ (1.5 - np.arange(4))
    assert mean == pytest.approx(-1, abs=1e-6)
    expected = information_in_full_space(run_job, tables, done.tasks[0]["design"])
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-7)


def test_the_shortest_time(run_job):
    task = {"kind": "mintime", "target": 0.3, "method": "lbfgs", "episodes": 3}
    tables = atoms(2, control=PULSE, task=task, **ONE)
    done, _ = assert_as_in_full_space(run_job, tables, "time", tolerance=1e-5)
    assert done.tasks[0]["reached"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_sweep_over_the_number_of_qubits(run_job, ranks):
    keys = {"values": {"N": 2}, "sweep": {"N": [1, 2, 5], "B": [0, 0.3]}, "task": evaluate("qfim")}
    tables = atoms("N", **keys)
    done, plain = run(run_job, tables, ranks=ranks), run(run_job, in_full_space(tables))
    for column, expected in table_of(plain, "sweep.csv").items():
        assert_close(table_of(done, "sweep.csv")[column], expected, name=column)
    assert Page(done.folder).plots


def test_a_search_follows_its_optimum(run_job):
    task = optimize("probe", follow="g", method="lbfgs", episodes=5)
    tables = atoms(task=task, **ONE)
    found = run(run_job, tables | {"sweep": {"g": [0.3, 0.4]}}).tasks[1]
    assert found["followed"]
    expected = information_in_full_space(run_job, tables, found["design"])
    assert found["objective"] == pytest.approx(expected, rel=1e-7)


def test_a_limit_holds_for_the_best_design(run_job):
    keys = {"hamiltonian": "b*Jz", "decay": [decay("Z[k]", 0.1)]} | ONE
    found = run(run_job, search(atoms(4, **keys), "probe", population=2)).tasks[0]
    assert 0 < found["objective"] <= found.get("limit", {}).get("value", np.inf) * (1 + 1e-9)


@pytest.mark.parametrize("name", ["sld", "rld", "lld"])
def test_logarithmic_derivatives_are_one_matrix(run_job, name):
    tables = atoms(4, probe="thermal(b*Jx, 2)", task=evaluate(name))
    found, plain = (
        np.load(run(run_job, job).folder / f"{name}.npy") for job in (tables, in_full_space(tables))
    )
    one_copy = np.hstack([copies[0] for copies in multiplets(4)])
    np.testing.assert_allclose(found, one_copy.T @ plain @ one_copy, rtol=0, atol=1e-8)


def test_the_report(run_job):
    tasks = [
        evaluate("qfim", "cfim", "state", "squeezing_wineland", times="all"),
        optimize("probe", method="lbfgs", episodes=3),
    ]
    done = run(run_job, atoms(6, measurement=BASIS, task=tasks, steps=5, **ONE))
    page = Page(done.folder)
    assert page.plots and "permutation" in page.text
    assert not {"nan", "inf"} & {word.lower() for word in page.texts["value"]}


def model_of(tables):
    return package.Model(**tables["system"], values=tables["values"], duration=1.1)


def test_from_python():
    tables = atoms(4)
    found = model_of(tables).evaluate(["state", "qfim"])
    assert isinstance(found.state, list)
    blocks = [np.array([rho, *rest]) for rho, rest in zip(found.state, found.state_derivatives)]
    assert len(blocks) == 3
    assert_blocks(blocks, projected(Reference(tables).state(), 4))


@pytest.mark.filterwarnings("ignore:the best value was found only once")
def test_arrays_and_designs_from_python():
    keys = ATOMS | {"probe": np.array([1, 0, 0, 1j]), "sites": "3*qubit"} | ONE
    model = package.Model(**keys, values={"b": 0.7, "g": 0.4, "A": 0.8, "B": 0.3}, duration=1)
    best = model.optimize("probe", method="lbfgs", episodes=3)
    assert best.design["probe"].shape == (4,)
    assert best.initial_objective == pytest.approx(model.evaluate("qfim").qfim[0, 0], rel=1e-9)
    again = model.with_design(best).evaluate("qfim")
    assert again.qfim[0, 0] == pytest.approx(best.objective, rel=1e-9)


def test_a_measurement_from_python():
    model = model_of(atoms(measurement=BASIS, **ONE))
    best = model.optimize("measurement")
    again = model.with_design(best).evaluate("cfim")
    assert again.cfim[0, 0] == pytest.approx(best.objective, rel=1e-7)
