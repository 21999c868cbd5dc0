"""Gradients through ground, thermal, steady and reduced states, and of the light's information."""

import pytest
from state_jobs import (
    ATOM,
    INF,
    PAIR,
    PETSC,
    assert_gradient,
    bath,
    decay,
    job,
    repeat,
    ring,
    search,
    spectrum,
    turn,
    wait,
)

SPIN = {"sites": ["spin(3/2)"]}
FIELD = "b*A*Jz + B*Jx^2 + sin(g*A)*Jy + 0.3*Jx"
PHASE = "b*Jz^2 + g*(exp(i*A*b)*Jp + exp(-i*A*b)*Jm) + B*Jx + Jz"
PULSE = {"operators": ["X", "g*Y"], "segments": 3, "bounds": [-1, 1]}
FIXED = PULSE | {"segments": 1}
PAIR_PULSE = PULSE | {"operators": ["X[0]", "g*Y[1]"]}
JUMP = [decay("Sm + B*exp(i*b*A)*Z", "g*T")]
BATH = [bath("Z/2 + A*X/4", "B*g", "T")]
POINTER = {"observable": "proj(ground(B*X + T*Y + Z))"}
ECHO = [wait("T/2"), turn("A*b*X + g*Y"), wait("B", "A*g*Y"), repeat(2, turn("B*X"), wait(0.2))]
DAMPING = {"kraus": ["diag(1, sqrt(1 - B*b))", "sqrt(B*b)*Sp"]}


def probe_for(varied):
    return "coherent_spin(1, 0.2)" if "probe" in varied else "coherent_spin(b, g)"


def steady(*also, task=None, **keys):
    return search(job(INF, **(ATOM | keys)), *also, **(task or {}))


def half(time, *also, task=None, **keys):
    keys = PAIR | {"probe": probe_for(also), "observed": [1]} | keys
    return search(job(time, **keys), *also, **(task or {}))


def light(time, *also, task=None, **keys):
    keys = ATOM | {"probe": probe_for(also)} | keys
    return search(job(time, **keys), *also, objective="emission_qfim", **(task or {}))


def spin_light(levels, *also, **keys):
    hamiltonian = f"b*Jz + g*A*Jx^2/{levels}"
    keys = {"hamiltonian": hamiltonian, "probe": "coherent_spin(1, 0.2)", "decay": None} | keys
    return light("T/4", *also, sites=[f"spin({levels - 1}/2)"], **keys)


CHAIN = {"sites": ["10*qubit"], "probe": f"ground({ring(10, '6*b')} + 3*A*g*Jy + 4*Jx)"}
JOBS = {
    "ground": search(job(probe=f"ground({FIELD})", **SPIN)),
    "ground with a phase": search(job(probe=f"ground({PHASE})", **SPIN)),
    "ground without unknowns": search(
        job(1, probe="ground(A*Jx^2 + B*Jy + Jz)", hamiltonian="b*Jz + g*Jx", **SPIN)
    ),
    "ground measured": search(job(probe=f"ground({FIELD})", **SPIN), "measurement"),
    "ground quenched": search(job("T", probe="ground(A*b*Z + B*Y)", **ATOM)),
    "ground in a povm": search(
        job(1, probe="ket(0)", unknowns=["b"], measurement=POINTER, **ATOM),
        objective="cfim",
    ),
    "ground in the hamiltonian": search(
        job(1, probe="ket(0)", hamiltonian="proj(ground(A*b*X + B*g*Y + Z))")
    ),
    "large ground": search(job(**CHAIN, observed=[0, 4])),
    "thermal": search(job(probe=f"thermal({FIELD}, T*g)", **SPIN)),
    "thermal with a phase": search(job(probe=f"thermal({PHASE}, T)", **SPIN)),
    "thermal degenerate": search(job(sites=["3*qubit"], probe="thermal(A*b*Jx + B*Jz^2, T*g)")),
    "thermal holevo": search(job(probe=f"thermal({FIELD}, T*g)", **SPIN), objective="holevo"),
    "thermal rld": search(job(probe=f"thermal({FIELD}, T)", **SPIN), objective="qfim_rld"),
    "thermal evolved": search(job("B", probe="thermal(A*b*Z + Y, T*g)", **ATOM)),
    "mean field": search(job(probe="thermal(b*Z + expect(X, ground(A*g*X + Z))*Y, T)")),
    "trace": search(job(1, probe="ket(0)", hamiltonian="trace(exp(A*b*X))*X/3 + g*B*Z")),
    "real and imag": search(
        job(1, probe="ket(0)", hamiltonian="real(exp(i*A*b)*Z) + imag(exp(i*B*g)*X) + Z")
    ),
    "squeezed": search(job(sites=["boson(40)"], probe="squeezed(B*b, A*g)")),
    "steady": steady(decay=JUMP),
    "steady control": steady("control", control=FIXED),
    "steady measurement": steady("measurement", unknowns=["b"]),
    "steady bath": steady("control", noise=BATH, control=FIXED),
    "steady ensemble": steady(
        hamiltonian="(b + d)/2*Z + A*X", values={"d": 0}, ensemble={"d": {"deviation": "B/3"}}
    ),
    "steady robust": steady(task={"robust": {"b": [0.5, 0.9]}, "over": "mean"}),
    "steady on petsc": steady("control", decay=JUMP, control=FIXED, solver=PETSC),
    "steady bath on petsc": steady(noise=BATH, solver=PETSC),
    "steady with a matrix function": steady(hamiltonian="b*exp(-i*A*Y)*Z*exp(i*A*Y) + X"),
    "half of a ket": half("T", "probe", "control", decay=None, control=PAIR_PULSE),
    "half with decay": half("T", "probe", "control", control=PAIR_PULSE),
    "half measured": half(1, "probe", "measurement", unknowns=["b"]),
    "half with an observable": half(
        1, task={"objective": "cfim"}, measurement={"observable": "X[1] + T*Z[1]"}, unknowns=["b"]
    ),
    "half in a bath": half(1, "probe", noise=[bath("Z[0]", "B", "T")]),
    "half in a spectrum": half(1, "probe", noise=[spectrum("B/w", [1, 3], "Z[0]")], decay=None),
    "half an ensemble": half(1, "probe", decay=None, ensemble={"b": ["b - 0.1", "b + 0.1"]}),
    "half a channel": half(
        None, "probe", hamiltonian=None, decay=None, kraus=["exp(-i*(A*b*X[0]*Y[1] + g*Z[1]))"]
    ),
    "half a probe": half(
        None, hamiltonian=None, decay=None, probe=f"ground({PAIR['hamiltonian']})"
    ),
    "half a thermal state": half(1, probe=f"thermal({PAIR['hamiltonian']}, T)"),
    "half in t": half("T", "probe", hamiltonian="b*Z[0] + A*cos(g*t)*X[0]*Y[1] + B*X[1]"),
    "half of a varied ket": half("T", decay=None, probe="coherent_spin(A*b, B)"),
    "half of a long repeat": half([repeat(200, wait("T/200"), turn("B*X[0]*Y[1]/99"))], "probe"),
    "half robust": half("T", "probe", decay=None, task={"robust": {"b": [0.5, 1]}, "over": "mean"}),
    "half holevo": half("T", "probe", task={"objective": "holevo"}),
    "half a sequence": half([wait("T"), turn("A*X[0]*Y[1]"), wait(0.3)], "probe", decay=None),
    "half at rest": half(INF, "control", control=PAIR_PULSE | {"segments": 1}),
    "half on petsc": half("T", "probe", solver=PETSC),
    "light": light("T", "probe", "control", decay=JUMP, control=PULSE),
    "light of one unknown": light("T", unknowns=["g"], decay=JUMP, task={"per_time": True}),
    "light of a probe": light(1, probe="ground(B*b*X + T*g*Y + Z)"),
    "light of a ket": light("T", "probe", "control", decay=None, control=PULSE),
    "light in t": light("T", hamiltonian="A*cos(b*B*t)*Z + X", decay=[decay("Sm", "g*(B + t)")]),
    "light in steps": light("T", "probe", decay=[decay("Sm + B*sin(b*t)*Z", "g*A*t")], steps=9),
    "light of a sequence": light(ECHO, "probe"),
    "light of a channel": light([wait("T"), DAMPING, wait(0.4, "g*Y")], "probe", decay=None),
    "light of a long repeat": light([repeat(200, wait("T/200"), turn("B*b*Y/99"))], "probe"),
    "light with a nuisance": light("T", nuisance=["g"]),
    "light robust": light("T", task={"robust": {"b": [0.5, 0.9]}, "over": "mean"}),
    "light on petsc": light("T", "probe", "control", decay=JUMP, control=PULSE, solver=PETSC),
    "light of 100 levels": spin_light(100, "probe"),
    "light of 12 levels": spin_light(12, "probe", decay=[decay("Jm", "g*B/12")]),
    "rate": light(INF, "control", decay=JUMP, control=FIXED),
    "rate of a pair": light(INF, **PAIR, probe=None),
    "rate on petsc": light(INF, decay=JUMP, solver=PETSC),
}


@pytest.mark.parametrize("name", JOBS)
def test_against_finite_differences(qestim, tmp_path, name):
    assert_gradient(qestim, tmp_path, JOBS[name])


def test_on_a_group_of_ranks(qestim, tmp_path):
    assert_gradient(
        qestim, tmp_path, JOBS["rate on petsc"] | {"solver": {"ranks_per_state": 2}}, ranks=2
    )


@pytest.mark.parametrize("name", ["half at rest", "rate of a pair"])
def test_by_iteration(qestim, tmp_path, name):
    assert_gradient(qestim, tmp_path, JOBS[name], "-pc_type", "none")
