"""system.observed, against a partial trace and against the same channel on the sites alone."""

import numpy as np
import pytest
from state_jobs import (
    INF,
    ODE,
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
    repeat,
    run,
    search,
    spectrum,
    state_of,
    table_of,
    turn,
    wait,
)
from state_reference import classical_fisher, value, vocabulary

MIXED = {
    "sites": ["qubit", "spin(1)", "qubit"],
    "hamiltonian": "b*Z[0] + X[0]*Jy[1] + g*Jz[1]*X[2] + 0.6*Y[2] + A*Jx[1]",
    "probe": "coherent_spin(1, g)",
    "observed": [0, 2],
}
DECAY = [decay("Jm[1]"), decay("Z[2]", 0.1)]
PULSE = {"operators": ["Jx[1]", "g*Y[0]"], "amplitudes": [[0.3, -0.8, 0.5], [0.6, 0.1, -0.4]]}
SWAP = "exp(-i*(b*X[0]*Jy[1] + Jx[1]*Z[2]))"


def three(time=1.2, **keys):
    return job(time, **(MIXED | keys))


JOBS = {
    **{f"sites {sites}": three(observed=sites) for sites in ([0], [1], [2], [1, 2], [0, 1, 2])},
    "ket": three(),
    "probe alone": three(None, hamiltonian=None, probe=f"{SWAP}*coherent_spin(1, g)"),
    "thermal": three(None, hamiltonian=None, probe=f"thermal({MIXED['hamiltonian']}, T)"),
    "decay": three(decay=DECAY),
    "kraus": three(None, hamiltonian=None, kraus=[f"cos(g)*{SWAP}", "sin(g)*X[0]"]),
    "unitary": three(None, hamiltonian=None, kraus=[SWAP]),
    "pulse": three(control=PULSE),
    "terms in t": three(hamiltonian=MIXED["hamiltonian"] + " + cos(b*t)*Jz[1]*Y[0]", solver=ODE),
    "sequence": three([wait(0.3), repeat(2, {"gate": SWAP}, wait(0.2, "b*X[2]"))], decay=DECAY),
    "ket on petsc": three(solver=PETSC),
    "decay on petsc": three(solver=PETSC, decay=DECAY),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_state_is_the_partial_trace(run_job, name):
    assert_reference(run_job, JOBS[name])


def test_on_a_group_of_ranks(run_job):
    assert_reference(run_job, three(decay=DECAY, solver={"ranks_per_state": 2}), ranks=2)


WHOLE = {
    "bath": {"noise": [bath("Jz[1]", "B", "T")]},
    "spectrum": {"noise": [spectrum("0.1/w", [0.5, 3], "Jz[1]")]},
    "ensemble": {"ensemble": {"A": {"deviation": "g/4"}}},
}


@pytest.mark.parametrize("name", WHOLE)
def test_noise_acts_before_the_trace(run_job, name):
    keys = {"sites": ["2*qubit"], "hamiltonian": "b*Z[0] + A*X[0]*Y[1] + g*X[1]"} | WHOLE[name]
    whole, tables = three(observed=None, **keys), three(observed=[0], **keys)
    expected = list(map(Reference(tables).reduced, state_of(run(run_job, whole))))
    assert_states(state_of(run(run_job, tables)), expected)


# As the job writes them, and as they are on the two observed qubits.
PAIR_NAMES = vocabulary((("qubit", 2),) * 2)
ELEMENTS = {
    "(I + Z[2])/2": "(I + Z[1])/2",
    "(I + Y[0]*X[2])/2": "(I + Y[0]*X[1])/2",
    "proj(ket(0, 1) + i*ket(1, 1))": "proj(ket(0, 1) + i*ket(1, 1))",
    "kron((I + X)/2, (I + Y)/2)": "(I + X[0])*(I + Y[1])/4",
    "(I + Jy)/2": "(I + Jy)/2",
    "proj(coherent_spin(1, 2))": "proj(coherent_spin(1, 2))",
    "proj(ground(Y[0] + X[2] + Z[0]*Z[2]))": "proj(ground(Y[0] + X[1] + Z[0]*Z[1]))",
    "(I + sum(k, 0, 1, X[2*k])/2)/2": "(I + Jx)/2",
    "M": "(I + X[1])/2",
}


@pytest.mark.parametrize("element", ELEMENTS)
def test_measurements_keep_the_numbers_of_the_sites(run_job, element):
    povm = {"povm": [element, f"I - ({element})"]}
    tables = three(measurement=povm, task=evaluate("cfim"), values={"M": "(I + X[2])/2"})
    own = value(ELEMENTS[element], dict(PAIR_NAMES))
    expected = classical_fisher(Reference(tables).state(), np.array([own, np.eye(4) - own]))
    assert_matrix(run(run_job, tables).tasks[0]["cfim"], expected)


def test_one_name_serves_the_hamiltonian_and_the_observable(run_job):
    keys = {"values": {"M": "X[2] + Z[0]/2"}, "hamiltonian": MIXED["hamiltonian"] + " + M"}
    tables = three(measurement={"observable": "M"}, task=evaluate("cfim"), **keys)
    state, own = Reference(tables).state(), value("X[1] + Z[0]/2", dict(PAIR_NAMES))
    mean, *slopes = np.trace(state @ own, axis1=1, axis2=2).real
    expected = np.outer(slopes, slopes) / (np.trace(state[0] @ own @ own).real - mean**2)
    assert_matrix(run(run_job, tables).tasks[0]["cfim"], expected)


BOUNDS = ["qfim", "cfim", "qcrb", "ccrb", "holevo", "nagaoka_hayashi"]
BOUNDS += ["squeezing_ku", "squeezing_wineland"]


@pytest.mark.parametrize("povm", ["sic", "basis"])
def test_every_bound_is_that_of_the_reduced_state(run_job, tmp_path, povm):
    keys = {"measurement": {"povm": povm}, "task": evaluate(*BOUNDS)}
    for k, matrix in enumerate(Reference(three(decay=DECAY)).state()):
        np.save(tmp_path / f"{k}.npy", (matrix + matrix.conj().T) / 2)
    probe = "load('0.npy') + (b - 0.7)*load('1.npy') + (g - 0.4)*load('2.npy')"
    expected = run(run_job, job(sites=["2*qubit"], probe=probe, **keys)).tasks[0]
    found = run(run_job, three(decay=DECAY, **keys)).tasks[0]
    for name in BOUNDS:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, err_msg=name)


def test_a_trace_in_time_and_a_target(run_job):
    target = {"quantity": "qfim", "value": 0.5}
    tables = three(unknowns=["b"], task=evaluate("qfim", times="all", target=target))
    done, reference = run(run_job, tables), Reference(tables)
    trace = table_of(done, "trace.csv")
    found = list(trace.values())[1]
    for row in (0, 40, -1):
        expected = fisher(reference.state(trace["t"][row]))[0, 0]
        assert found[row] == pytest.approx(expected, rel=1e-7)
    assert fisher(reference.state(done.tasks[0]["target_time"])) == pytest.approx(0.5, rel=1e-6)


def test_a_large_ket_needs_no_density_matrix(run_job):
    """Each neighbour shortens the Bloch vector by cos(2 g t)."""
    keys = {"hamiltonian": "b/2*Z[5] + g*sum(k, 6, 15, Z[5]*Z[k])", "observed": [5]}
    tables = job(0.5, sites=["16*qubit"], probe="coherent_spin(pi/2, 0)", unknowns=["b"], **keys)
    done = run(run_job, tables)
    assert qfi_of(done) == pytest.approx(0.25 * np.cos(0.4) ** 20, rel=1e-9)
    assert done.result["usage"]["peak_memory_bytes"] < 1e9


@pytest.mark.parametrize("site", ["boson(30)", "boson(auto)"])
@pytest.mark.parametrize("observed", [0, 1])
def test_a_qubit_and_its_cavity(run_job, site, observed):
    keys = {"hamiltonian": "b*Z[0]/2 + b*n[1]", "probe": "kron([1, 1], coherent(1.5))"}
    tables = job(2, sites=["qubit", site], unknowns=["b"], observed=[observed], **keys)
    assert qfi_of(run(run_job, tables)) == pytest.approx([4, 36][observed], rel=1e-6)


@pytest.mark.parametrize("time", [5, INF])
def test_an_unobserved_boson_gets_the_levels_that_it_needs(run_job, time):
    keys = {
        "hamiltonian": "b*Z[0]/2 + X[0]/2 + 0.2*Z[0]*n[1] + 0.6*(a[1] + dag(a[1]))",
        "decay": [decay("a[1]", 1), decay("Sm[0]")],
        "probe": None if time == INF else "ket(0, 0)",
        "observed": [0],
    }
    auto, deep = (job(time, sites=["qubit", f"boson({n})"], **keys) for n in ("auto", 24))
    assert_states(state_of(run(run_job, auto)), state_of(run(run_job, deep)), 1e-6)


# The second qubit senses more, but cannot be read.
IDLE = {
    "sites": ["2*qubit"],
    "hamiltonian": "b/2*Z[0] + 3*b*Z[1]",
    "probe": "coherent_spin(1, 0)",
    "unknowns": ["b"],
    "observed": [0],
}


@pytest.mark.parametrize("keys", [{}, {"decay": [decay("Z[0]", 0.1)]}], ids=["ket", "decay"])
def test_the_limit_is_that_of_the_reduced_channel(run_job, keys):
    found = run(run_job, job(2, task=evaluate("channel_limit"), **IDLE, **keys)).tasks[0]
    assert found["channel_limit"] == pytest.approx(4 * np.exp(-0.8 if keys else 0), rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "ad", "ri", "de", "pso", "cmaes", "nm"])
@pytest.mark.parametrize("keys", [{}, {"decay": [decay("Z[0]", 0.1)]}], ids=["ket", "decay"])
def test_the_best_probe_serves_the_observed_site(run_job, method, keys):
    done = run(run_job, search(job(2, **IDLE, **keys), "probe", method=method, episodes=150))
    best = 4 * np.exp(-0.8 if keys else 0)
    assert best * 0.99 < done.tasks[0]["objective"] < best * (1 + 1e-9)
    assert np.load(done.folder / "states.npy").shape == (4,)
    assert done.tasks[0]["limit"]["value"] >= best * (1 - 1e-6)


@pytest.mark.parametrize("method", ["lbfgs", "grape", "auto-grape", "de", "ddpg"])
@pytest.mark.parametrize("keys", [{}, {"decay": DECAY}], ids=["ket", "decay"])
def test_a_pulse_is_judged_on_the_observed_sites(run_job, method, keys):
    tables = three(control=PULSE | {"bounds": [-1, 1]}, unknowns=["b"], **keys)
    task = {"kind": "optimize", "vary": ["control"], "method": method, "episodes": 4}
    done = run(run_job, tables | {"task": task})
    found = PULSE | {"amplitudes": np.load(done.folder / "controls.npy").tolist()}
    expected = fisher(Reference(tables | {"control": found}).state())[0, 0]
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("kind", ["projective", "rotation", "general"])
def test_the_best_measurement_reaches_the_reduced_qfi(run_job, kind):
    tables = three(unknowns=["b"], observed=[2], measurement={"povm": "basis"})
    task = {"kind": "optimize", "vary": ["measurement"], "measurement_type": kind}
    done = run(run_job, tables | {"task": task})
    expected = fisher(Reference(tables).state())[0, 0]
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-6)
    assert np.load(done.folder / "measurements.npy").shape[1:] == (2, 2)


@pytest.mark.parametrize("method", ["lbfgs", "ri", "de"])
@pytest.mark.parametrize("name", ["ket", "decay", "kraus", "unitary", "sequence", "ket on petsc"])
def test_a_probe_is_judged_on_the_observed_sites(run_job, name, method):
    system = JOBS[name]["system"] | {"probe": "coherent_spin(1, 0)", "unknowns": ["b"]}
    task = {"kind": "optimize", "vary": ["probe"], "method": method, "episodes": 3}
    done = run(run_job, JOBS[name] | {"system": system, "task": task})
    tables = JOBS[name] | {"system": system | {"probe": "load('found')"}}
    found = {"found": np.load(done.folder / "states.npy")[:, None]}
    expected = fisher(Reference(tables, arrays=found).state())[0, 0]
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-7)
    assert expected <= done.tasks[0].get("limit", {}).get("value", INF) * (1 + 1e-7)


def test_the_shortest_time(run_job):
    control = {"operators": ["X[1]"], "segments": 2, "bounds": [-1, 1]}
    tables = job(4, **IDLE, control=control, task={"kind": "mintime", "target": 2})
    assert run(run_job, tables).tasks[0]["time"] == pytest.approx(np.sqrt(2) / np.sin(1), rel=1e-2)


def test_a_long_repeat_is_traced_at_its_end(run_job):
    sequence = [repeat(300, wait(0.004), turn("b*X[0]*Jy[1]/300"))]
    whole = state_of(run(run_job, three(sequence, observed=None)))
    expected = [Reference(three()).reduced(matrix) for matrix in whole]
    assert_states(state_of(run(run_job, three(sequence))), expected)


CFIM = evaluate("cfim")
REFUSED = {
    "falling": (three(observed=[2, 0]), "rising"),
    "twice": (three(observed=[0, 0]), "second time"),
    "empty": (three(observed=[]), "observed"),
    "beyond": (three(observed=[3]), "observed"),
    "negative": (three(observed=[-1]), "observed"),
    "fraction": (three(observed=[0.5]), "observed"),
    "hidden site": (three(measurement={"observable": "Jz[1]"}, task=CFIM), "observed"),
    "whole ket": (three(measurement={"observable": "proj(ket(0, 0, 0))"}, task=CFIM), "ket"),
    "whole matrix": (three(measurement={"observable": np.eye(12).tolist()}, task=CFIM), "12"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(run_job, name):
    assert_refused(run_job, *REFUSED[name])
