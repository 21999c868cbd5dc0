"""duration = inf, against the null space of the Liouvillian and closed forms."""

import numpy as np
import pytest
from state_jobs import (
    ATOM,
    INF,
    PAIR,
    PETSC,
    Reference,
    assert_matrix,
    assert_reference,
    assert_refused,
    assert_states,
    bath,
    decay,
    evaluate,
    fisher,
    job,
    qfi_of,
    run,
    search,
    spectrum,
    state_of,
)


def atom(time=INF, **keys):
    return job(time, **(ATOM | keys))


def spin(levels, **keys):
    keys = {
        "hamiltonian": f"b*Jx + 0.2*Jz^2/{levels} + 0.1*Jy",
        "decay": [decay("Jm", f"g/{levels}"), decay("Jz", f"0.3/{levels}")],
    } | keys
    return job(INF, sites=[f"spin({levels - 1}/2)"], **keys)


CHAIN = {
    "sites": ["4*qubit"],
    "hamiltonian": "b*Jz + A*sum(k, 0, 2, X[k]*Y[k + 1]) + 0.5*Jx",
    "decay": [decay("Sm[k]")],
}
JOBS = {
    "atom": atom(),
    "with a probe": atom(probe="ket(0) + b*ket(1)"),
    "with a mixed probe": atom(probe="thermal(b*X, g)"),
    "jump": atom(decay=[decay("Sm + b*exp(i*g)*Z", "g^2"), decay("Z + i*b*I", 0.2)]),
    "decay alone": atom(hamiltonian=None, decay=[decay(), decay("Sp + X", "b")]),
    "control": atom(control={"operators": ["b*X", "Y"], "amplitudes": [[0.3], [-0.6]]}),
    "bath": atom(noise=[bath("Z/2", "B", "T")]),
    "bath with unknowns": atom(noise=[bath("Z/2 + b*X/4", "g", "b")]),
    "two baths": atom(noise=[bath("Z/2", "B", "T"), bath("Y/2", "g/2", 0.5)], unknowns=["g"]),
    "pair": job(INF, **PAIR),
    "half a pair": job(INF, **PAIR, observed=[1]),
    "half a pair in a bath": job(INF, **PAIR, observed=[1], noise=[bath("Z[0]/2", "B", "T")]),
    "chain": job(INF, **CHAIN, observed=[0, 2]),
    "32 levels": spin(32),
    "33 levels": spin(33),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_state_is_in_the_null_space(run_job, name):
    steady = assert_reference(run_job, JOBS[name]).tasks[0]["steady"]
    assert steady["residual"] < 1e-13 and steady["error"] < 1e-10


@pytest.mark.parametrize(
    ("name", "ranks"),
    [("control", 1), ("bath with unknowns", 1), ("33 levels", 3)],
)
def test_on_petsc(run_job, name, ranks):
    solver = PETSC | {"ranks_per_state": ranks}
    done = assert_reference(run_job, JOBS[name] | {"solver": solver}, ranks=ranks)
    assert "dense" not in done.tasks[0]["steady"]["method"]


def test_by_iteration(run_job):
    tables = JOBS["chain"] | {"solver": {"ranks_per_state": 2}}
    done = assert_reference(run_job, tables, "-pc_type", "none", ranks=2)
    assert "factor" not in done.tasks[0]["steady"]["method"]


@pytest.mark.parametrize("options", ["-ksp_max_it 3", "-ksp_rtol 0.9", "-ksp_type preonly"])
def test_a_solver_that_has_not_converged_gives_no_number(run_job, options):
    done = run(run_job, spin(33), "-pc_type", "none", *options.split(), expect=1)
    assert "not converged" in done.stderr and not done.tasks


@pytest.mark.parametrize("name", ["jump", "control", "bath", "half a pair"])
def test_it_is_where_a_long_evolution_ends(run_job, name):
    tables = JOBS[name]
    long = tables | {"time": {"duration": 400}}
    long["system"] = tables["system"] | {"probe": "coherent_spin(1, 2)"}
    assert_states(state_of(run(run_job, tables)), state_of(run(run_job, long)))


@pytest.mark.parametrize("seed", range(6))
def test_random_models(run_job, seed):
    random = np.random.default_rng(seed)

    def operator():
        terms = random.choice(["Jx", "Jy", "Jz", "Jz[0]*Jx[1]", "Jy[0]*Jy[1]", "Jx[1]"], 3, False)
        factors = random.choice(["1", "b", "g", "b*g", "sinh(b)"], 3)
        return " + ".join(f"{random.normal():.3f}*{f}*{t}" for f, t in zip(factors, terms))

    tables = job(
        INF,
        sites=[f"spin({size}/2)" for size in random.integers(1, 4, 2)],
        hamiltonian=operator(),
        decay=[decay(f"{operator()} + i*({operator()})", "b/4"), decay("Jm[k]")],
        observed=[None, [0], [1]][seed % 3],
        solver=PETSC if seed % 4 == 3 else None,
    )
    assert_reference(run_job, tables)


@pytest.mark.parametrize("solver", [None, PETSC], ids=["dense", "petsc"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(run_job, unit, solver):
    values = {"b": 0.7 * unit, "g": 0.4 * unit, "A": 0.8 * unit, "B": 0.3 * unit, "T": 1.1 / unit}
    done = run(run_job, atom(noise=[bath("Z/2", "B", "T")], values=values, solver=solver))
    assert_matrix(
        np.array(done.tasks[0]["qfim"]) * unit**2, fisher(Reference(JOBS["bath"]).state())
    )


@pytest.mark.parametrize("solver", [None, PETSC], ids=["dense", "petsc"])
@pytest.mark.parametrize("temperature", [2, 0.04])
@pytest.mark.parametrize("splitting", [1, 1e9])
def test_a_qubit_in_equilibrium_is_a_thermometer(run_job, splitting, temperature, solver):
    tables = atom(
        hamiltonian=f"{splitting}*Z",
        decay=[decay("Sm", 1), decay("Sp", "exp(-1/T)")],
        unknowns=["T"],
        values={"T": temperature},
        solver=solver,
    )
    expected = 1 / (2 * temperature**2 * np.cosh(0.5 / temperature)) ** 2
    assert qfi_of(run(run_job, tables)) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("site", ["boson(25)", "boson(45)", "boson(auto)"])
def test_a_driven_cavity_is_coherent(run_job, site):
    keys = {"hamiltonian": "b*n + A*(a + dag(a))", "decay": [decay("a")], "unknowns": ["b", "A"]}
    done = run(run_job, job(INF, sites=[site], task=evaluate("qfim", "emission_qfim"), **keys))
    pole = 0.7 - 0.2j
    slopes = np.array([0.8 / pole**2, -1 / pole])
    expected = 4 * np.outer(slopes, slopes.conj()).real
    assert_matrix(done.tasks[0]["qfim"], expected, 1e-6)
    assert_matrix(done.tasks[0]["emission_qfim"], 0.4 * expected, 1e-6)


def test_a_probe_does_not_change_the_error_of_the_cut_off(run_job):
    keys = {"hamiltonian": "b*n + A*(a + dag(a))", "decay": [decay("a")], "probe": "ket(0)"}
    done = run(run_job, job(INF, sites=["boson(24)"], **keys))
    assert done.tasks[0]["cutoff_error"] < 1e-8 and not done.result["warnings"]


def test_a_cavity_that_is_cut_too_low_is_warned_of(run_job):
    keys = {"hamiltonian": "b*n + A*(a + dag(a))", "decay": [decay("a")]}
    done = run(run_job, job(INF, sites=["boson(4)"], **keys))
    assert done.tasks[0]["cutoff_error"] > 1e-2 and done.result["warnings"]


def test_an_ensemble_is_the_mean_of_steady_states(run_job):
    tables = atom(ensemble={"A": {"values": [0.2, 0.9], "weights": [1, 3]}})
    expected = (Reference(tables, A=0.2).state() + 3 * Reference(tables, A=0.9).state()) / 4
    assert_states(state_of(run(run_job, tables)), expected)


def test_a_normal_ensemble_whose_width_is_unknown(run_job):
    tables = atom(hamiltonian="b/2*Z + (A + B*g)/2*X", values={"B": 0})
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    members = [Reference(tables, B=0.2 * node).state() for node in nodes]
    spread = atom(
        hamiltonian="b/2*Z + (A + B)/2*X", values={"B": 0}, ensemble={"B": {"deviation": "0.2*g"}}
    )
    assert_states(state_of(run(run_job, spread)), np.average(members, 0, weights))


def test_robust_takes_the_worst(run_job):
    tables = atom(unknowns=["b"], task=evaluate("qcrb", robust={"A": [0.2, 0.9, 3]}))
    expected = min(fisher(Reference(tables, A=drive).state())[0, 0] for drive in (0.2, 0.9, 3))
    assert run(run_job, tables).tasks[0]["qcrb"] == pytest.approx(1 / expected, rel=1e-8)


DARK = [decay("Jm")]
REFUSED = {
    "t": (atom(hamiltonian="b*Z + cos(t)*X"), "time t"),
    "t in a value": (atom(hamiltonian="b*Z + f*X", values={"f": "cos(t)"}), "time t"),
    "t in a rate": (atom(decay=[decay("Sm", "g*exp(-t)")]), "time t"),
    "t in a bath": (atom(noise=[bath("cos(t)*Z", 0.1, 1)]), "time t"),
    "t in a control": (atom(control={"operators": ["t*X"], "amplitudes": [[1]]}), "time t"),
    "spectrum": (atom(noise=[spectrum("1/w", [1, 2])]), "spectrum"),
    "steps": (atom(steps=10), "steps"),
    "overhead": (atom({"duration": INF, "overhead": 1}), "overhead"),
    "segments": (atom(control={"operators": ["X"], "segments": 2}), "segments"),
    "energy": (atom(control={"operators": ["X"], "segments": 1, "energy": 2}), "control.energy"),
    "per_time": (atom(task=evaluate("qfim", per_time=True)), "per_time"),
    "per_time in a search": (search(atom(), per_time=True), "per_time"),
    "sensitivity": (atom(task=evaluate("quantum_sensitivity")), "sensitivity"),
    "times": (atom(task=evaluate("qfim", times="all")), "times"),
    "target": (atom(task=evaluate("qcrb", target={"quantity": "qcrb", "value": 1})), "target"),
    "control_limit": (atom(unknowns=["b"], task=evaluate("control_limit")), "control_limit"),
    "mintime": (
        atom(control={"operators": ["X"], "segments": 1}, task={"kind": "mintime", "target": 1}),
        "mintime",
    ),
    "varied probe": (search(atom(), "probe"), "probe"),
    "negative": (atom(-INF), "duration"),
    "endless wait": (atom([{"wait": INF}], probe="ket(0)"), "wait"),
    "no decay": (atom(decay=None), "not unique"),
    "rate of zero": (atom(values={"g": 0}), "not unique"),
    "dephasing": (atom(hamiltonian="b*X", decay=[decay("X")]), "not unique"),
    "singlet": (atom(sites=["2*qubit"], hamiltonian="b*Jx", decay=DARK), "not unique"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(run_job, name):
    assert_refused(run_job, *REFUSED[name])


@pytest.mark.parametrize(
    ("spins", "flags", "ranks"),
    [(5, [], 1), (5, [], 2), (5, ["-pc_type", "none", "-ksp_max_it", "500"], 1)],
)
def test_a_large_state_that_is_not_unique_gives_no_number(run_job, spins, flags, ranks):
    solver = {"ranks_per_state": ranks}
    tables = atom(sites=[f"{spins}*qubit"], hamiltonian="b*Jx", decay=DARK, solver=solver)
    done = run(run_job, tables, *flags, ranks=ranks, expect=1)
    assert "unique" in done.stderr and not done.tasks
