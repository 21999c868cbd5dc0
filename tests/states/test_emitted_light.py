"""emission_qfim, against the two-sided master equation and closed forms."""

import numpy as np
import pytest
from state_jobs import (
    ATOM,
    INF,
    ODE,
    PAIR,
    PETSC,
    Reference,
    assert_matrix,
    assert_refused,
    bath,
    decay,
    evaluate,
    job,
    repeat,
    run,
    table_of,
    turn,
    wait,
)

BOTH = evaluate("emission_qfim", "qfim")
LIGHT = evaluate("emission_qfim")
TILTED = "ket(0) + (0.5 + i*b*g)*ket(1)"
PULSE = {"operators": ["b*X", "Y"], "amplitudes": [[0.3, -0.8, 0.5], [0.6, 0.1, -0.4]]}
TIMED = "b*cos(g*t)/2*Z + 0.4*X + sin(t)*g*Y"
DAMPING = {"kraus": ["diag(1, sqrt(1 - g*b))", "sqrt(g*b)*Sp"]}
ECHO = [wait(0.6), turn("b*X + g*Y"), wait(0.5, "g*b*Y"), turn("X"), wait(0.3)]


def atom(time=2.0, **keys):
    return job(time, **(ATOM | {"probe": TILTED, "task": BOTH} | keys))


def emission_of(done):
    return np.array(done.tasks[0]["emission_qfim"])


JOBS = {
    "atom": atom(),
    "three unknowns": atom(unknowns=["g", "A", "b"]),
    "jump": atom(decay=[decay("Sm + b*exp(i*g)*Z", "g^2"), decay("Z + i*b*I", 0.2)]),
    "phase of a jump": atom(decay=[decay("exp(i*b)*Sm")]),
    "decay alone": atom(hamiltonian=None, decay=[decay(), decay("X", "b")]),
    "ground state": atom(probe="ground(b*Z + g*Y + X)"),
    "terms in t": atom(hamiltonian=TIMED),
    "steps": atom(hamiltonian=TIMED, steps=7),
    "rate in t": atom(decay=[decay("Sm", "g*(1 + sin(b*t)/2)")]),
    "rate from zero in t": atom(decay=[decay("Sm", "g*t^2")]),
    "jump in t": atom(decay=[decay("Sm*exp(i*b*t) + g*t*Z", "g")], solver=ODE),
    "rate and jump in t": atom(decay=[decay("Sm + cos(b*t)*Z", "g*exp(-b*t)")]),
    "rate and jump in steps": atom(decay=[decay("Sm + cos(b*t)*Z", "g*exp(-b*t)")], steps=5),
    "pulse": atom(control=PULSE),
    "pulse in t": atom(control=PULSE | {"operators": ["cos(b*t)*X", "g*Y"]}),
    "sequence": atom(ECHO),
    "sequence under a pulse": atom(ECHO, control=PULSE),
    "drive in t": atom([wait(0.5), wait(1, "cos(b*t)*g*Y")]),
    "channel": atom([wait(0.6), DAMPING, wait(0.4)]),
    "channel without decay": atom([wait(0.6), DAMPING, wait(0.4)], decay=None),
    "gate first": atom([turn("b*Y"), wait(0), turn("g*X"), wait(1), turn("b*X")]),
    "long repeat": atom([repeat(70, wait(0.02), turn("b*Y/40"))]),
    "pair": atom(**PAIR, probe="coherent_spin(b, g)"),
    "cavity": atom(
        1.0,
        sites=["qubit", "boson(4, exact)"],
        hamiltonian="b*n[1] + A*(Sp[0]*a[1] + Sm[0]*dag(a[1])) + X[0]",
        decay=[decay("a[1]")],
        probe="ket(0, 1)",
    ),
    "rate": atom(INF),
    "rate of three unknowns": atom(INF, unknowns=["g", "A", "b"], probe=None),
    "rate of a jump": atom(INF, decay=[decay("Sm + b*exp(i*g)*Z", "g^2"), decay("Z + i*b*I", 0.2)]),
    "rate with a phase": atom(INF, decay=[decay("exp(i*b)*Sm")]),
    "rate under a control": atom(INF, control=PULSE | {"amplitudes": [[0.3], [0.6]]}),
    "rate of a pair": atom(INF, **PAIR, probe=None),
    "rate from a mixed probe": atom(INF, probe="I/2"),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_light_follows_the_two_sided_equation(run_job, name):
    expected = Reference(JOBS[name], shift=3e-3).emission()
    done = run(run_job, JOBS[name])
    assert_matrix(emission_of(done), expected, 2e-7)
    if JOBS[name]["time"].get("duration") != INF:
        assert np.linalg.eigvalsh(emission_of(done) - done.tasks[0]["qfim"])[0] > -1e-9


ON_PETSC = [("pair", 2), ("rate of a pair", 1)]
ON_PETSC += [("rate and jump in t", 1), ("channel", 1), ("sequence under a pulse", 1)]


@pytest.mark.parametrize(("name", "ranks"), ON_PETSC)
def test_the_back_ends_agree(run_job, name, ranks):
    solver = PETSC | {"ranks_per_state": ranks}
    done = run(run_job, JOBS[name] | {"solver": solver}, ranks=ranks)
    assert_matrix(emission_of(done), emission_of(run(run_job, JOBS[name])), 1e-8)


def spin(levels, time=0.5, **keys):
    keys = {"hamiltonian": f"b*Jz + g*Jx^2/{levels} + 0.3*Jy"} | keys
    return job(
        time, sites=[f"spin({levels - 1}/2)"], probe="coherent_spin(b, g)", task=BOTH, **keys
    )


CLOSED = {
    "qubit": atom(decay=None),
    "rate of zero": atom(decay=[decay("Sm", 0)]),
    "terms in t": atom(decay=None, hamiltonian=TIMED),
    "steps": atom(decay=None, hamiltonian=TIMED, steps=9),
    "sequence": atom(ECHO, decay=None, control=PULSE),
    "long repeat": atom([repeat(5000, wait(0.002), turn("b*Y/400"))], decay=None),
    "long time": atom(1e5, decay=None),
    "diagonal": spin(40, hamiltonian="b*Jz + g*Jz^2"),
    "12 levels": spin(12),
    "100 levels": spin(100),
    "100 levels for long": spin(100, 30),
    "100 levels in t": spin(100, hamiltonian="b*Jz + cos(g*t)*Jx"),
    "100 levels in a sequence": spin(100, [wait(0.2), turn("b*Jx"), wait(0.3, "g*Jy")]),
    "100 levels on petsc": spin(100, solver=PETSC),
    "100 levels by mfn": spin(100, solver={"exponential": "mfn"}),
    "100 levels by ode": spin(100, solver={"method": "ode"}),
    "3000 levels": spin(3000, 0.1),
    "12 qubits": job(
        0.5,
        sites=["12*qubit"],
        hamiltonian="b*Jz + g*sum(k, 0, 10, X[k]*X[k + 1])",
        probe="coherent_spin(b, g)",
        task=BOTH,
    ),
}


@pytest.mark.parametrize("name", CLOSED)
def test_without_decay_it_is_the_qfim(run_job, name):
    done = run(run_job, CLOSED[name])
    assert_matrix(emission_of(done), np.array(done.tasks[0]["qfim"]))


def test_a_large_spin_that_decays(run_job):
    tables = spin(24, decay=[decay("Jm", "g/24")], unknowns=["g"])
    assert_matrix(emission_of(run(run_job, tables)), Reference(tables).emission(), 2e-7)


@pytest.mark.parametrize("name", ["atom", "pulse", "sequence", "gate first", "terms in t"])
def test_a_trace_in_time(run_job, name):
    tables = JOBS[name] | {"task": BOTH | {"times": "all"}}
    done = run(run_job, tables)
    trace = table_of(done, "trace.csv")
    found = np.array([[trace[f"emission_qfim[{x}][{y}]"] for y in "bg"] for x in "bg"]).T
    reference = Reference(tables, shift=3e-3)
    for row in (1, 37, -1):
        assert_matrix(found[row], reference.emission(trace["t"][row] + 1e-13), 1e-6)
    assert found[0, 0, 0] == pytest.approx(trace["qfim[b][b]"][0], rel=1e-9)
    assert all(found[:, 0, 0] >= trace["qfim[b][b]"] - 1e-9)
    assert_matrix(found[-1], emission_of(done))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("time", [1e-7, 2, 200])
def test_one_photon_tells_its_rate(run_job, unit, time):
    tables = atom(time / unit, hamiltonian="b*Z", probe="ket(0)", values={"g": unit, "b": unit})
    found = emission_of(run(run_job, tables))
    assert found[1, 1] * unit**2 == pytest.approx(-np.expm1(-time), rel=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("drive", [1e-3, 1, 1e4])
def test_resonant_light_tells_the_rabi_frequency_at_a_fixed_rate(run_job, unit, drive):
    values = {"A": drive * unit, "b": 0, "g": 0.4 * unit}
    found = emission_of(run(run_job, atom(INF, unknowns=["A", "g"], values=values)))
    excited = drive**2 / (0.4**2 + 2 * drive**2)
    assert np.diag(found) * unit == pytest.approx([4 / 0.4, excited / 0.4], rel=1e-7)


def test_the_rate_is_the_growth_at_long_times(run_job):
    early, late, rate = (emission_of(run(run_job, atom(time))) for time in (200, 300, INF))
    assert_matrix((late - early) / 100, rate, 1e-8)


@pytest.mark.parametrize("time", [1e3, 1e5, 1e7])
def test_at_very_long_times_it_is_right_or_warns(run_job, time):
    done = run(run_job, atom(time, hamiltonian="b/2*Z", probe="ket(0) + ket(1)", task=LIGHT))
    if time == 1e3 or not done.result["warnings"]:
        assert_matrix(emission_of(done), np.diag([3, 0.5]) / 0.4**2, 1e-6)


def test_a_square_pulse_is_a_drive(run_job):
    found = emission_of(run(run_job, atom(hamiltonian="b*Z/2 + g*box(t, 0.5, 1.2)*X")))
    tables = atom([wait(0.5), wait(0.7, "g*X"), wait(0.8)], hamiltonian="b*Z/2")
    assert_matrix(found, Reference(tables, shift=3e-3).emission())


@pytest.mark.parametrize("method", ["auto", "grape", "de"])
def test_a_pulse_is_judged_by_its_light(run_job, method):
    task = {"kind": "optimize", "vary": ["control"], "objective": "emission_qfim", "episodes": 3}
    tables = atom(control=PULSE | {"bounds": [-1, 1]}, unknowns=["b"])
    done = run(run_job, tables | {"task": task | {"method": method}})
    found = PULSE | {"amplitudes": np.load(done.folder / "controls.npy").tolist()}
    expected = Reference(tables | {"control": found}, shift=3e-3).emission()[0, 0]
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("time", [2.0, INF])
def test_an_offset_of_the_energy_tells_nothing(run_job, time):
    plain = emission_of(run(run_job, atom(time)))
    offset = atom(time, hamiltonian=ATOM["hamiltonian"] + " + 1e6*b*I")
    assert_matrix(emission_of(run(run_job, offset)), plain, 1e-7)


@pytest.mark.parametrize("time", [2.0, INF])
def test_unknowns_of_very_different_sizes(run_job, time):
    plain = emission_of(run(run_job, atom(time, probe="ket(0)")))
    scaled = {"hamiltonian": "1e12*b/2*Z + A/2*X", "decay": [decay("Sm", "g/1e9")]}
    tables = atom(time, probe="ket(0)", values={"b": 0.7e-12, "g": 0.4e9}, **scaled)
    assert_matrix(emission_of(run(run_job, tables)), plain * np.outer([1e12, 1e-9], [1e12, 1e-9]))


@pytest.mark.parametrize("time", [2.0, INF])
def test_a_weak_unknown_beside_a_strong_one(run_job, time):
    """Far from resonance the atom scatters little, and the light says little of the rate."""
    keys = {"probe": "ket(1)", "values": {"b": 300, "A": 0.01}}
    alone, both = (atom(time, unknowns=names, **keys) for names in (["g"], ["A", "b", "g"]))
    expected = emission_of(run(run_job, alone))[0, 0]
    assert emission_of(run(run_job, both))[2, 2] == pytest.approx(expected, rel=1e-6, abs=0)


def test_faint_light_keeps_its_digits(run_job):
    """Far from resonance F = (g A^2 + A^4 / 2 g) / b^4, up to terms of the order of 1 / b^6."""
    values = {"b": 300, "A": 0.01, "g": 0.4}
    done = run(run_job, atom(INF, probe=None, unknowns=["b"], values=values, task=LIGHT))
    expected = (0.4 * 0.01**2 + 0.01**4 / 0.8) / 300**4
    assert emission_of(done)[0, 0] == pytest.approx(expected, rel=1e-5, abs=0)
    assert expected > 0


def test_per_time_divides_by_the_cycle(run_job):
    tables = atom({"duration": 2, "overhead": 3}, task=evaluate("emission_qfim", per_time=True))
    assert_matrix(emission_of(run(run_job, tables)), emission_of(run(run_job, atom())) / 5)


def test_a_target_is_met_where_the_photon_has_left(run_job):
    task = evaluate("emission_qfim", target={"quantity": "emission_qfim", "value": 3})
    tables = atom(5, hamiltonian="Z", probe="ket(0)", unknowns=["g"], task=task)
    expected = -np.log(1 - 3 * 0.4**2) / 0.4
    assert run(run_job, tables).tasks[0]["target_time"] == pytest.approx(expected, rel=1e-6)


REFUSED = {
    "observed": (atom(**PAIR, probe="ket(0, 0)", observed=[0]), "observed"),
    "ensemble": (atom(ensemble={"A": [0.5, 0.6]}), "ensemble"),
    "noise": (atom(noise=[bath("Z", 0.1, 1)]), "noise"),
    "mixed probe": (atom(probe="I/2 + Z/4"), "ket"),
    "thermal probe": (atom(probe="thermal(Z, T)"), "ket"),
    "no dynamics": (job(probe=TILTED, task=BOTH), "hamiltonian"),
    "rate from zero": (atom(values={"g": 0}), "zero"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(run_job, name):
    assert_refused(run_job, *REFUSED[name])
