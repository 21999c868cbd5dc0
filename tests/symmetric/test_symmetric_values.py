"""For a given probe, a job has the same figures with and without the symmetry."""

import numpy as np
import pytest
from symmetric_jobs import (
    BASIS,
    INF,
    ODE,
    PETSC,
    PULSE,
    assert_as_in_full_space,
    assert_blocks,
    assert_close,
    atoms,
    bath,
    beside,
    blocks_of,
    count_of,
    decay,
    evaluate,
    projected,
    random_job,
    repeat,
    run,
    spectrum,
    state_of,
    table_of,
    turn,
    wait,
    with_system,
)

MEAN = {"observable": "Jy + Jx^2/3"}
FRINGE = {"povm": ["(I + sin(Jx + Jz^2))/2", "(I - sin(Jx + Jz^2))/2"]}
COLLECTIVE = [decay("Jm")]
MIXED = "g*proj(coherent_spin(1, b)) + (1 - g)*thermal(Jz, 9)"
SPREAD = {"values": {"d": 0}, "hamiltonian": "(b + d)*Jz + g*Jx^2"}
STILL = {"time": None, "hamiltonian": None, "decay": None}
ECHO = [wait(0.4), turn("pi*Jx"), wait("T/2", "g*Jy")]

JOBS = {
    "kets": atoms(4, decay=None, hamiltonian="b*Jz + g*Jx^2"),
    "collective decay": atoms(4, decay=COLLECTIVE),
    "a jump with a trace": atoms(decay=[decay("Sm[k] + (b + 0.3*i)*I")]),
    "a projector as a jump": atoms(decay=[decay("Sp[k]*Sm[k]")]),
    "a function as a jump": atoms(decay=[decay("exp(i*b*X[k])*Sm[k]")]),
    "a jump that turns": atoms(decay=[decay("exp(-i*t*Z[k])*X[k]")], steps=5),
    "a jump of spin operators": atoms(decay=[decay("Jm[k] + b*Jz[k]")]),
    "a rate of zero": atoms(decay=[decay("Sm[k]", 0), decay("Jz")]),
    "plain qubit entries": atoms(sites=["qubit", "qubit", "qubit"]),
    "mixed": atoms(probe=MIXED),
    "mixed without decay": atoms(probe=MIXED, decay=None),
    "a projector as a probe": atoms(probe="proj(coherent_spin(1, b))"),
    "a projector without decay": atoms(probe="proj(coherent_spin(g, b))", decay=None),
    "a mixture of projectors": atoms(probe="g*proj(ghz()) + (1 - g)*proj(dicke(1))", decay=None),
    "an outer product": atoms(probe="ghz()*dag(ghz())"),
    "thermal": atoms(4, probe="thermal(b*Jz + Jx^2, g + 1)", **STILL),
    "thermal by hand": atoms(probe="exp(-b*Jx)/trace(exp(-b*Jx))"),
    "ground": atoms(4, probe="ground(b*Jz - g*Jx^2 + 0.2*Jx)"),
    "a trace": atoms(4, hamiltonian="trace(exp(b*Jz))/16*Jx + g*Jz", decay=None),
    "a mean": atoms(4, hamiltonian="expect(Jx^2, thermal(b*Jx, 1))*Jx + g*Jz"),
    "a mean in a ket": atoms(hamiltonian="expect(Jx, coherent_spin(b, g))*Jy + Jz"),
    "a mean in the identity": atoms(hamiltonian="b*expect(Jx^2, I)*Jy + g*Jz", decay=COLLECTIVE),
    "a mean in a function": atoms(hamiltonian="expect(Jz, exp(b*Jz))*Jy + g*Jz", decay=None),
    "a projector in the hamiltonian": atoms(hamiltonian="b*proj(ghz()) + g*Jx"),
    "dicke": atoms(4, probe="dicke(1) + i*b*dicke(2)"),
    "a channel": atoms(kraus=["sqrt(g)*exp(-i*b*Jx^2)", "sqrt(1 - g)*exp(i*Jy)"], **STILL),
    "a channel of a mixture": atoms(kraus=["exp(-i*b*Jy)"], probe=MIXED, **STILL),
    "ode": atoms(solver=ODE),
    "petsc": atoms(solver=PETSC),
    "mfn": atoms(solver={"exponential": "mfn"}),
    "a shaped pulse": atoms(control=PULSE | {"response": 0.2}),
    "a long repeat": atoms(2, [repeat(300, wait("T/300"), turn("b*Jx/99"))]),
    "a bath": atoms(2, ECHO, noise=[bath("Jz", "g", 2)]),
    "a bath on kets": atoms(noise=[bath("Jx", "g/2", 2)], decay=None),
    "a spectrum": atoms(3, ECHO, noise=[spectrum("g/w/9", [1, 3], "Jz")]),
    "a spectrum on kets": atoms(noise=[spectrum("g/w/9", [1, 3], "Jz")], decay=None),
    "a spectrum on a mixture": atoms(
        noise=[spectrum("g/w/9", [1, 3], "Jz")], decay=None, probe=MIXED
    ),
    "an ensemble": atoms(ensemble={"d": {"deviation": "g/3"}}, **SPREAD),
    "an ensemble of kets": atoms(ensemble={"d": [-0.2, 0.3]}, decay=None, **SPREAD),
    "an ensemble of rates": atoms(ensemble={"B": [0, 0.5]}),
    "steady": atoms(4, INF, probe=None),
    "steady with a probe": atoms(3, INF, control=PULSE | {"amplitudes": [[0.3], [0.2]]}),
    "steady on petsc": atoms(3, INF, solver=PETSC),
    "steady in a bath": atoms(2, INF, noise=[bath("Jz", "g/2", 1)]),
}


def assert_same_state(done, plain, count, before=1, after=1):
    assert_blocks(blocks_of(done), projected(state_of(plain), count, before, after))


@pytest.mark.parametrize("seed", range(24))
def test_random_jobs(run_job, seed):
    tables = random_job(seed)
    quantities = ["state", "qfim", "cfim", "squeezing_ku", "squeezing_wineland"]
    tables |= {"measurement": [BASIS, MEAN, FRINGE][seed % 3], "task": evaluate(*quantities)}
    assert_same_state(*assert_as_in_full_space(run_job, tables), count_of(tables))


@pytest.mark.parametrize("name", JOBS)
def test_each_kind_of_model(run_job, name):
    tables = JOBS[name] | {"measurement": FRINGE, "task": evaluate("state", "qfim", "cfim")}
    count = 3 if name == "plain qubit entries" else count_of(tables)
    assert_same_state(*assert_as_in_full_space(run_job, tables), count)


@pytest.mark.parametrize("name", ["mixed", "thermal", "steady", "a jump with a trace", "kets"])
@pytest.mark.parametrize("count", [2, 3])
def test_bounds_of_several_unknowns(run_job, name, count):
    quantities = ["qcrb", "holevo", "nagaoka_hayashi", "qfim_rld", "qfim_lld"]
    quantities = quantities[:3] if name == "kets" else quantities
    tables = with_system(JOBS[name], sites=[f"{count}*qubit"])
    task = evaluate(*quantities, weight=[[2, 0.3], [0.3, 1]])
    assert_as_in_full_space(run_job, tables | {"task": task}, tolerance=1e-6)


def test_a_nuisance_and_the_cycle(run_job):
    task = evaluate("qcrb", "holevo", "sensitivity", "quantum_sensitivity", per_time=True)
    tables = atoms(3, {"duration": 1, "overhead": 2}, nuisance=["g"], measurement=BASIS, task=task)
    assert_as_in_full_space(run_job, tables, tolerance=1e-6)


@pytest.mark.parametrize(
    "detector",
    [
        {"readout": [[0.9, 0.3, "g/2", 0], [0.1, 0.7, "1 - g/2", 1]]},
        {"photons": [0.3, "g", 1.2, 2]},
        {"povm": ["proj(ghz())", "I - proj(ghz())"]},
        {"povm": ["(Jx^2 + Jy^2 + Jz^2)/4", "I - (Jx^2 + Jy^2 + Jz^2)/4"]},
    ],
    ids=["readout", "photons", "projector", "total spin"],
)
@pytest.mark.parametrize("jumps", [None, COLLECTIVE, [decay("Sm[k]")]], ids=["ket", "all", "each"])
def test_detectors(run_job, detector, jumps):
    keys = {"hamiltonian": "b*Jy + g*Jx^2", "decay": jumps, "measurement": BASIS | detector}
    assert_as_in_full_space(run_job, atoms(task=evaluate("cfim"), **keys))


@pytest.mark.parametrize("over", ["worst", "mean"])
def test_robust_figures(run_job, over):
    task = evaluate("qcrb", "ccrb", robust={"B": [0, 0.3], "b": [0.5, 0.9]}, over=over)
    assert_as_in_full_space(run_job, atoms(measurement=BASIS, task=task))


@pytest.mark.parametrize(
    "tables",
    [
        atoms(),
        atoms(4, decay=[decay("Sm[k] + exp(i*b)*Z[k] + g*I")]),
        atoms(2, decay=[decay("Sm[k] + b*t*X[k]", "g*(1 + t)")], steps=5),
        atoms(3, ECHO, control=PULSE),
        atoms(3, INF, probe=None),
        atoms(decay=COLLECTIVE),
        beside("boson(3, exact)", None),
    ],
    ids=["plain", "trace", "in t", "sequence", "steady", "collective", "cavity"],
)
def test_emitted_light(run_job, tables):
    assert_as_in_full_space(run_job, tables | {"task": evaluate("emission_qfim")})


@pytest.mark.parametrize(
    "name", ["kets", "mixed", "ode", "a shaped pulse", "a bath", "an ensemble"]
)
def test_time_traces(run_job, name):
    task = evaluate("qfim", "cfim", "squeezing_ku", times="all")
    tables = JOBS[name] | {"measurement": BASIS, "task": task}
    tables["time"] = tables["time"] | {"steps": 6}
    runs = assert_as_in_full_space(run_job, tables)
    found, expected = (table_of(done, "trace.csv") for done in runs)
    assert found.keys() == expected.keys()
    for column in expected:
        assert_close(found[column], expected[column], name=column)


def test_the_time_of_a_target(run_job):
    task = evaluate("qfim", target={"quantity": "qfim", "value": 0.5})
    done, _ = assert_as_in_full_space(run_job, atoms(unknowns=["b"], task=task), "target_time")
    assert 0 < done.tasks[0]["target_time"] < 1.1


NEIGHBOURS = [
    ("boson(3, exact)", None, 3, 1),
    (None, "boson(3, exact)", 1, 3),
    ("spin(1)", None, 3, 1),
    (None, "qubit", 1, 2),
    ("qubit", "boson(2, exact)", 2, 2),
    ("boson(2, exact)", "spin(1)", 2, 3),
]


@pytest.mark.parametrize(("before", "after", "front", "back"), NEIGHBOURS)
@pytest.mark.parametrize("count", [2, 3])
def test_other_sites(run_job, before, after, front, back, count):
    tables = beside(before, after, count, measurement=MEAN, task=evaluate("state", "qfim", "cfim"))
    assert_same_state(*assert_as_in_full_space(run_job, tables), count, front, back)


@pytest.mark.parametrize(("before", "after", "front", "back"), NEIGHBOURS)
def test_basis_counts_the_qubits_in_site_order(run_job, before, after, front, back):
    photons = np.random.default_rng(1).uniform(0.1, 3, (front, 4, back))
    tables = beside(before, after, 3, task=evaluate("cfim"))
    done = run(run_job, tables | {"measurement": BASIS | {"photons": photons.ravel().tolist()}})
    by_level = photons[:, [level.bit_count() for level in range(8)]].ravel().tolist()
    plain = with_system(tables, symmetry=None) | {"measurement": BASIS | {"photons": by_level}}
    assert_close(done.tasks[0]["cfim"], run(run_job, plain).tasks[0]["cfim"])


@pytest.mark.parametrize(
    "jump", ["a[3]*Sp[k]", "a[3] + b*Sm[k]", "n[3]*Z[k] + i*dag(a[3])*Sm[k] + g*a[3]"]
)
def test_a_jump_that_also_acts_on_a_cavity(run_job, jump):
    tables = beside(None, "boson(3, exact)", 3, decay=[decay(jump)])
    assert_same_state(*assert_as_in_full_space(run_job, tables), 3, 1, 3)


@pytest.mark.parametrize("boson", ["boson(5)", "boson(auto)"])
@pytest.mark.parametrize("is_first", [True, False])
def test_the_cut_off_of_a_cavity(run_job, boson, is_first):
    sites = (boson, None) if is_first else (None, boson)
    tables = beside(*sites, time=0.5, task=evaluate("qfim"))
    done, plain = assert_as_in_full_space(run_job, tables, "boson_levels")
    assert done.tasks[0]["cutoff_error"] == pytest.approx(
        plain.tasks[0]["cutoff_error"], rel=1e-3, abs=1e-11
    )
    assert len(done.result["warnings"]) == len(plain.result["warnings"])


@pytest.mark.parametrize("kept", [[0], [1, 3], [0, 2, 3], [0, 1, 2, 3]])
@pytest.mark.parametrize("count", [4, 5])
@pytest.mark.parametrize("jumps", [None, COLLECTIVE, [decay("Sm[k]")]], ids=["ket", "all", "each"])
def test_some_of_the_qubits(run_job, kept, count, jumps):
    keys = {"hamiltonian": "b*Jz + g*Jx^2", "decay": jumps, "observed": kept, "measurement": MEAN}
    tables = atoms(count, task=evaluate("state", "qfim", "cfim"), **keys)
    assert_same_state(*assert_as_in_full_space(run_job, tables), len(kept))


@pytest.mark.parametrize(
    ("kept", "count", "front", "back"),
    [([0, 2], 1, 3, 1), ([1, 3, 4], 2, 1, 2), ([0, 1, 2, 4], 2, 3, 2), ([1, 2, 3], 3, 1, 1)],
)
@pytest.mark.parametrize("time", ["T", INF])
def test_some_qubits_and_some_other_sites(run_job, kept, count, front, back, time):
    tables = beside("boson(3, exact)", "qubit", 3, time, observed=kept)
    assert_same_state(*assert_as_in_full_space(run_job, tables), count, front, back)


@pytest.mark.parametrize("kept", [[0], [4], [0, 4]])
@pytest.mark.parametrize("keys", [{}, {"decay": None}], ids=["noisy", "ket"])
def test_none_of_the_qubits(run_job, kept, keys):
    # Without the identical qubits the default measurement has a meaning again.
    task = evaluate("qfim", "cfim")
    tables = beside("boson(3, exact)", "qubit", 3, observed=kept, task=task, **keys)
    assert_as_in_full_space(run_job, tables)
