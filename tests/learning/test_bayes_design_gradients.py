"""Each kind of model under the Bayesian objectives: the gradient, and the figure afresh."""

import math

import pytest
from prior_jobs import PULSE, bath, damping, job, repeat, spectrum, text_of, then_bounds, turn, wait

PERIODIC = {"cost": "periodic"}
BOUND = {"objective": "bcb"}
BOTH = {"unknowns": ["x", "g"]}
NUISANCE = BOTH | {"nuisance": ["g"]}
DECAY = {"decay": [{"operator": "Jm", "rate": "g"}]}
GATES = {"hamiltonian": None, "measurement": {"povm": "basis"}}
QUBIT = {"sites": ["qubit"], "hamiltonian": "x*Z + A*X", "probe": "ket(0) + 2*i*ket(1)"}
FRINGE = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]
ATOMS = {"sites": ["3 * qubit"], "symmetry": "permutation", "hamiltonian": "x*Jz + A*Jx^2"}
LOCAL = {"decay": [{"operator": "Sm[k]", "rate": "B", "each": "k"}]}
PETSC = {"solver": {"backend": "petsc"}}


def circuit(*middle):
    return [turn("A*Jz^2"), turn("Jx/3"), *middle, turn("B*Jx"), turn("T*Jz^2"), turn("B*Jx")]


def read_by(**readout):
    return QUBIT | {"measurement": {"povm": FRINGE, **readout}}


JOBS = {
    "probe": job("probe"),
    "probe, bound": job("probe", **BOUND),
    "probe, periodic bound": job("probe", task=PERIODIC, **BOUND),
    "phase about x": job("probe", hamiltonian="x*Jx"),
    "phase and dephasing": job("probe", decay=[{"operator": "Jz", "rate": "g"}], **NUISANCE),
    "nearly a phase": job("probe", hamiltonian="x*Jz + 1e-6*x^2*Jx"),
    "a phase on most of the grid": job("probe", hamiltonian="x*Jz + step(x - 1.1)*Jx/2"),
    "measurement": job("measurement", **DECAY),
    "all parts": job("probe", "control", "measurement", control=PULSE, task=PERIODIC, **DECAY),
    "general": job("probe", "measurement", task={"measurement_type": "general", "outcomes": 4}),
    "rotation": job("measurement", task={"measurement_type": "rotation"}),
    "combination": job("measurement", task={"measurement_type": "combination", "outcomes": 3}),
    "kets under a pulse": job("control", control=PULSE | {"response": 0.2}, **BOUND),
    "values in a pulse": job(control=PULSE | {"amplitudes": [["A", 0, "B"], [0, "B", 0.2]]}),
    "unknown in a wait": job(sequence=[wait("T + x"), turn("A*Jx")]),
    "weight": job("probe", task={"weight": [[1, 0.5], [0.5, 3]]}, **DECAY, **BOTH),
    "weight, bound": job("probe", task={"weight": [[1, 0.5], [0.5, 3]]}, **DECAY, **BOTH, **BOUND),
    "periodic, nuisance": job("probe", task=PERIODIC | {"weight": [[2]]}, **DECAY, **NUISANCE),
    "periodic bound, nuisance": job("probe", task=PERIODIC, **DECAY, **NUISANCE, **BOUND),
    "values": job(hamiltonian="x*Jz + A*Jx", time={"duration": "T"}, **DECAY),
    "unknown in the duration": job("probe", time={"duration": "T + x"}),
    "unknown by name": job(hamiltonian="w*Jz", values={"w": "x^2 + x"}, time={"duration": "T"}),
    "values in the probe": job(probe="coherent_spin(A, B)"),
    "unknown in the probe": job(probe="coherent_spin(A + x, B)", hamiltonian=None),
    "thermal": job(probe="thermal(A*Jx + x*Jz, T)", hamiltonian=None, **BOUND),
    "ground": job(probe="ground(A*Jx + x*Jz)", hamiltonian=None),
    "terms in t": job("probe", hamiltonian="x*cos(A*t)*Jz + Jx", time={"duration": 1, "steps": 20}),
    "ode": job(hamiltonian="x*cos(A*t)*Jz + Jx", solver={"method": "ode", "tolerance": 1e-11}),
    "channel": job("probe", hamiltonian=None, kraus=["sqrt(B)*I", "sqrt(1 - B)*exp(-i*x*Jz)"]),
    "steady": job(hamiltonian="x*Jz + A*Jx", time={"duration": math.inf}, **DECAY),
    "circuit": job("probe", sequence=circuit(turn("x*Jz")), **GATES),
    "circuit about y": job(sequence=circuit(turn("x*Jy")), task=PERIODIC, **GATES),
    "circuit, mixed": job(sequence=circuit(turn("x*Jz")), probe="thermal(Jx, T)", **GATES),
    "large circuit": job(sequence=circuit(turn("x*Jz")), sites=["spin(9)"], **GATES),
    "value beside the unknown": job(sequence=circuit(turn("x*Jz + B*Jy")), **GATES),
    "last gates alone": job(sequence=[wait(1), turn("A*Jx"), turn("B*Jy^2")], **DECAY),
    "gates after the probe": job(sequence=circuit(), probe="coherent_spin(1, x)", **GATES),
    "waits": job("probe", sequence=circuit(repeat(2, wait("T/2", "A*Jy"), turn("B*Jx"))), **DECAY),
    "channel in a sequence": job(sequence=[turn("A*Y"), wait(1), damping("B")], **QUBIT),
    "bath": job("probe", noise=[bath("Jz", "B", "T")], solver={"tolerance": 1e-9}),
    "spectrum": job(sequence=[wait(1), turn("A*Jx")], noise=[spectrum("B/w/9", [1, 3], "Jz")]),
    "ensemble": job("probe", hamiltonian="(x + d)*Jz", ensemble={"d": {"deviation": "B"}}),
    "ensemble of the unknown": job(
        sequence=circuit(wait(1)), ensemble={"x": {"deviation": "g", "points": 4}}, **NUISANCE
    ),
    "ensemble in a gate": job(
        sequence=[turn("(A + d)*Jx"), wait(1), turn("(B + d)*Jy")], ensemble={"d": [-0.1, 0.2]}
    ),
    "observed": job(
        "probe",
        sequence=[turn("A*X[0]*Y[1]"), wait(1), turn("B*X[0]*X[1]")],
        **QUBIT | {"sites": ["qubit", "qubit"], "hamiltonian": "x*Z[1] + Y[0]", "probe": None},
        observed=[0],
    ),
    "identical qubits": job("probe", **ATOMS, **LOCAL, measurement={"povm": "basis"}),
    "identical qubits, bound": job("probe", **ATOMS, **LOCAL, **BOUND),
    "identical kets, periodic bound": job("probe", **ATOMS, task=PERIODIC, **BOUND),
    "blocks, periodic bound": job(
        sequence=circuit(wait(1)), **ATOMS, **LOCAL, task=PERIODIC, **BOUND
    ),
    "value in the povm": job(
        **QUBIT, measurement={"povm": ["(I + sin(B)*X)/2", "(I - sin(B)*X)/2"]}
    ),
    "readout": job("measurement", **read_by(readout=[["1 - B", 0.1], ["B", 0.9]])),
    "photons": job("probe", task=PERIODIC, **read_by(photons=["3*T", 0.5])),
    "unknown readout": job("measurement", **read_by(readout=[["1 - g", 0], ["g", 1]]), **NUISANCE),
    "unknown photons": job("probe", **read_by(photons=["300*g", "80 + x"]), **BOTH),
    "boson": job(sites=["boson(12)"], hamiltonian="x*n", probe="coherent(B)", **BOUND),
    "petsc": job("probe", "control", control=PULSE, **DECAY, **PETSC),
}
each_job = pytest.mark.parametrize("name", JOBS)


@each_job
def test_the_gradient_is_that_of_finite_differences(qestim, tmp_path, name):
    (tmp_path / "job.toml").write_text(text_of(JOBS[name]))
    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(": agree") == done.stdout.count(": slope ") > 0
    assert "slope 0 by" not in done.stdout


@each_job
def test_a_later_task_finds_the_same_figure(run_job, name):
    run = run_job(text_of(then_bounds(JOBS[name], method="lbfgs", episodes=3)))
    search, bounds = run.tasks
    assert search["objective"] < search["initial_objective"]
    figure = JOBS[name]["task"]["objective"]
    assert search["objective"] == pytest.approx(bounds[figure], rel=1e-8)
    if "weight" not in JOBS[name]["task"] and "nuisance" not in JOBS[name]["system"]:
        assert sum(root**2 for root in search["precision"]) == pytest.approx(search["objective"])
    assert search["grid_error"] == bounds["grid_error"]
    assert search.get("estimator") == bounds.get("estimator")
    assert "read anew" not in run.stderr
