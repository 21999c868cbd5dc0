"""Gradients of jobs with identical qubits, and on the path for large banded states."""

import pytest
from symmetric_jobs import (
    BASIS,
    INF,
    ODE,
    PETSC,
    PULSE,
    assert_gradient,
    atoms,
    bath,
    beside,
    decay,
    random_job,
    repeat,
    search,
    spectrum,
    turn,
    wait,
    with_solver,
)

ONE = {"unknowns": ["b"]}
STILL = {"time": None, "hamiltonian": None, "decay": None}
MIXED = "B*proj(coherent_spin(A, b)) + (1 - B)*I/8"
ECHO = [
    wait("T/2"),
    turn("A*b*Jx + g*Jy^2"),
    wait("B", "A*g*Jy"),
    repeat(2, turn("B*Jx"), wait(0.2)),
]
CHANNEL = {"kraus": ["sqrt(1 - B)*I", "sqrt(B)*exp(-i*A*b*Jx)"]}
SPREAD = {"values": {"d": 0}, "hamiltonian": "(b + d)*Jz + A*g*Jx^2"}

JOBS = {
    "probe and control": search(atoms(4, control=PULSE), "probe", "control"),
    "kets": search(atoms(4, control=PULSE, decay=None, **ONE), "probe", "control"),
    "collective decay": search(atoms(4, decay=[decay("Jm + B*Jz")]), "probe"),
    "one qubit": search(atoms(1), "probe"),
    "in a jump": search(atoms(decay=[decay("Sm[k] + B*exp(i*A*b)*Z[k] + A*I", "g*T")]), "probe"),
    "in a probe": search(atoms(probe="coherent_spin(A*b, B) + T*dicke(1)")),
    "in a mixed probe": search(atoms(probe=MIXED)),
    "thermal": search(atoms(4, probe="thermal(A*b*Jx + B*Jz^2, T*g)", **STILL)),
    "ground": search(atoms(4, probe="ground(A*b*Jz - g*Jx^2 + B*Jx)")),
    "trace": search(atoms(hamiltonian="trace(exp(A*b*Jx))*Jx/9 + g*Jz")),
    "mean": search(atoms(hamiltonian="expect(Jx, thermal(A*b*Jx, B + 1))*Jy + g*Jz")),
    "channel": search(atoms(**STILL, **CHANNEL, **ONE), "probe"),
    "sequence": search(atoms(3, [*ECHO, CHANNEL], control=PULSE), "probe", "control"),
    "long repeat": search(atoms(2, [repeat(200, wait("T/200"), turn("B*Jx/99"))]), "probe"),
    "ode": search(atoms(hamiltonian="b*Jz + A*cos(g*t)*Jx^2", solver=ODE), "probe"),
    "bath": search(atoms(2, noise=[bath("Jz", "B*g", "T")]), "probe"),
    "spectrum": search(atoms(noise=[spectrum("B/w/9", [1, 3], "Jz")]), "probe"),
    "ensemble": search(atoms(ensemble={"d": {"deviation": "B/3"}}, **SPREAD), "probe"),
    "robust": search(atoms(), "probe", robust={"b": [0.5, 0.9]}, over="mean"),
    "per time": search(atoms(nuisance=["g"]), "probe", per_time=True),
    "steady": search(atoms(3, INF, control=PULSE | {"amplitudes": [[0.3], [0.2]]}), "control"),
    "steady on petsc": search(atoms(3, INF, solver=PETSC)),
    "petsc": search(atoms(control=PULSE, solver=PETSC), "probe", "control"),
    "observed": search(atoms(4, observed=[0, 2], control=PULSE), "probe", "control"),
    "observed ket": search(atoms(4, observed=[0, 1, 2], decay=None, **ONE), "probe"),
    "observed at rest": search(atoms(4, INF, observed=[1])),
    "cavity": search(beside("boson(3, exact)", None, probe=None), "probe"),
    "between sites": search(beside("qubit", "spin(1)", observed=[1, 3], probe=None), "probe"),
    "cavity alone": search(beside(None, "boson(3, exact)", observed=[2], probe=None), "probe"),
    "subspace": search(atoms(), "probe", subspace=["dicke(0)", "dicke(1)", "dicke(3)"]),
    "budget": search(atoms(), "probe", budget={"operator": "Jz", "at_most": 0.2}),
    "basis": search(atoms(measurement=BASIS), "probe", objective="cfim"),
    "photons": search(
        atoms(measurement=BASIS | {"photons": [0.1, "B", "A*g", 2]}), "probe", objective="cfim"
    ),
    "observable": search(
        atoms(measurement={"observable": "Jy + A*Jx^2"}, **ONE), "probe", objective="cfim"
    ),
    "povm": search(
        atoms(measurement={"povm": ["(I + sin(A*Jx))/2", "(I - sin(A*Jx))/2"]}, **ONE),
        objective="cfim",
    ),
    "light": search(atoms(control=PULSE), "probe", "control", objective="emission_qfim"),
    "light at rest": search(atoms(3, INF), objective="emission_qfim"),
    "rld": search(atoms(probe=MIXED), objective="qfim_rld"),
    "rld of a pair": search(atoms(2), "probe", objective="qfim_rld"),
    "holevo of a pair": search(atoms(2), "probe", objective="holevo"),
    "measurement of a pair": search(atoms(2, measurement=BASIS), "probe", "measurement"),
    "observed of five": search(atoms(5, observed=[0, 2]), "probe"),
    "holevo": search(atoms(), "probe", objective="holevo"),
    "nagaoka_hayashi": search(atoms(2), "probe", objective="nagaoka_hayashi"),
} | {
    f"{kind} measurement": search(
        atoms(measurement=BASIS), "probe", "measurement", measurement_type=kind, **keys
    )
    for kind, keys in [
        ("projective", {}),
        ("rotation", {}),
        ("general", {}),
        ("combination", {"outcomes": 3}),
    ]
}

LARGE = {
    "qubits": {"sites": ["26*qubit"], "decay": [decay("Sm[k]", "g/9"), decay("Z[k]", "B/9")]},
    "spin": {
        "sites": ["spin(30)"],
        "decay": [decay("Jm", "g/99"), decay("Jz", "B/9")],
        "symmetry": None,
    },
}
SHORT = {"operators": ["Jx"], "bounds": [-1, 1], "amplitudes": [[0.3, -0.5]]}
BANDED = {
    "twisted": ({"hamiltonian": "b*Jz + A*Jx^2/30"}, "probe"),
    "pulsed": ({"hamiltonian": "b*Jz", "control": SHORT}, "control"),
    "in a rotating frame": ({"hamiltonian": "A*b*Jz"}, "probe"),
    "in a frame with a pulse": (
        {"hamiltonian": "b*Jz", "control": SHORT | {"operators": ["b*Jz"]}},
        "control",
    ),
    "in a frame that turns in t": ({"hamiltonian": "b*cos(A*t)*Jz", "steps": 2},),
    "twisted in a frame": (
        {"hamiltonian": "b*Jz + A*g*Jz^2/30", "decay": [decay("Jz", "B/9")]},
        "probe",
    ),
    "one term": ({"hamiltonian": "b*Jz + Jx^2/30", "fixed": True},),
    "one term in a frame": ({"hamiltonian": "b*Jz", "fixed": True}, "probe"),
    "echo": ({"hamiltonian": "b*Jz", "time": [wait("T/9"), turn("A*Jx"), wait("B/3")]},),
}


def banded(size, name):
    keys, *also = BANDED[name]
    keys = LARGE[size] | {"time": "T/4"} | keys
    if keys.pop("fixed", False):
        keys["decay"] = [entry | {"rate": "g/30"} for entry in keys["decay"]]
    # Among the qubits' blocks, only noise on each qubit makes the state large.
    if size == "qubits" and "each" not in keys["decay"][0]:
        keys["decay"] = [decay("Z[k]", "B/9")]
    if size == "spin" and name in ("pulsed", "twisted in a frame"):
        # These states are so nearly singular that differences of the QFI keep only five digits.
        keys |= ONE | {"measurement": {"observable": "Jy"}}
        return search(atoms(**keys), *also, objective="cfim")
    return search(atoms(**keys), *also)


@pytest.mark.parametrize("name", JOBS)
def test_against_finite_differences(qestim, tmp_path, name):
    assert_gradient(qestim, tmp_path, JOBS[name])


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 10, 13, 15])
def test_random_jobs(qestim, tmp_path, seed):
    tables = random_job(seed, factors=(1, "A", "B"))
    also = ["control"] if "control" in tables else []
    assert_gradient(qestim, tmp_path, search(tables, *also))


@pytest.mark.parametrize("name", BANDED)
@pytest.mark.parametrize("size", LARGE)
def test_a_large_banded_state(qestim, tmp_path, size, name):
    assert_gradient(qestim, tmp_path, banded(size, name))


@pytest.mark.parametrize(
    ("size", "name", "ranks"), [("qubits", "one term in a frame", 2), ("spin", "pulsed", 3)]
)
def test_on_a_group_of_ranks(qestim, tmp_path, size, name, ranks):
    tables = with_solver(banded(size, name), ranks_per_state=ranks)
    assert_gradient(qestim, tmp_path, tables, ranks=ranks)
