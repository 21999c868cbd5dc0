"""Gradients through sequences and under coloured noise, against finite differences."""

import json
import re

import numpy as np
import pytest
from sequence_jobs import (
    DECAY,
    FLIP,
    FRINGE,
    bath,
    damping,
    job,
    lorentzian,
    qfi_of,
    random_job,
    repeat,
    run,
    spectrum,
    toml_text,
    turn,
    wait,
)

STARTS = {"A": 0.7, "B": 0.4, "T": 1.1, "c": [0.5, 0.2, 0.3]}
RANGES = {"A": [0.3, 1.1], "B": [0.1, 0.6], "T": [0.8, 1.5], "c": [0.1, 0.9]}
STATIC = "b/2*Z + 0.3*X"
TIMED = "b*cos(1.3*t)/2*Z + 0.3*X"
PULSE = {"operators": ["X", "Y"], "segments": 3, "bounds": [-1, 1]}
PLAYED = {"operators": ["X", "Y"], "amplitudes": [[0.3, -0.8, 0.5], [0.6, 0.1, -0.4]]}
ECHO = [wait(0.8), turn("1.2*X + 0.2*b*Y"), wait(0.5, "0.4*b*Y"), damping(0.1), wait(0.6)]
PINK = spectrum("0.1/(0.3 + w)", [0.1, 6])
NOISES = {"quiet": None, "bath": [bath()], "spectrum": [PINK], "both": [bath("X/4"), PINK]}


def search(sequence, *also, task=None, values=None, **keys):
    """A job that varies each of A, B, T and the list c that it mentions."""
    keys = {"hamiltonian": STATIC, "probe": "ket(0) + 0.8*ket(1)"} | keys
    names = [n for n in RANGES if re.search(rf"\b{n}\b", json.dumps([sequence, keys, values]))]
    ranges = {"ranges": {name: RANGES[name] for name in names}} if names else {}
    task = {"kind": "optimize", "vary": [*also, *names]} | ranges | (task or {})
    return job(sequence, values=STARTS | (values or {}), task=task, **keys)


def assert_gradient(qestim, tmp_path, tables, ranks=1):
    (tmp_path / "job.toml").write_text(toml_text(tables))
    done = qestim("check", "job.toml", "--gradient", ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    slopes = re.findall(r"variables?: slope (\S+) by .*; off by (\S+): agree", done.stdout)
    parts = {name if name not in RANGES else "values" for name in tables["task"]["vary"]}
    assert len(slopes) == len(parts), done.stdout
    for slope, error in slopes:
        assert abs(float(slope)) > 1e-9 and float(error) < 2e-6, done.stdout


TURNS = [wait("T/3"), turn("A*X + B*b*Y"), wait("B/2", "A*b*Y")]
LISTED = [wait("c[k]", "A*k*Y"), turn("c[2 - k]*X")]
# Each is tried under each noise, with and without terms in t.
PLACES = {
    "probe": (ECHO, ["probe"], {}),
    "pulse": (ECHO, ["control"], {"control": PULSE}),
    "waits": ([wait("T"), turn("1.2*X"), wait("A^2", "0.5*Y"), FLIP, wait("T*B")], [], {}),
    "gates": ([turn("B*Y"), wait(1), turn("A*X + B*b*Y"), wait(0.7), turn("A*b*X")], [], {}),
    "kraus": ([wait(1), damping("B*b"), wait(0.7), damping("A/3")], [], {}),
    "drives": ([wait(0.6, "A*b*X + B^2*Y"), FLIP, wait(0.8, "A*sin(B*t)*Y")], [], {}),
    "waits under a pulse": ([wait("T"), turn("X"), wait("A", "B*Y")], [], {"control": PLAYED}),
    "repeat": ([wait("B"), repeat(3, *TURNS), wait("A")], [], {"decay": DECAY}),
    "each": ([repeat(3, *LISTED, each="k")], [], {}),
}
STEPS = {
    "constant": {},
    "ode": {"hamiltonian": TIMED},
    "steps": {"hamiltonian": TIMED, "time": {"steps": 21}},
}


@pytest.mark.parametrize("noise", ["quiet", "bath", "spectrum"])
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("place", PLACES)
def test_each_place_in_a_sequence(qestim, tmp_path, place, steps, noise):
    sequence, also, keys = PLACES[place]
    tables = search(sequence, *also, noise=NOISES[noise], **keys, **STEPS[steps])
    assert_gradient(qestim, tmp_path, tables)


FIELDS = {
    "deviation": [bath(deviation="A*B")],
    "correlation time": [bath(correlation_time="T^2")],
    "bath's operator": [bath("A/2*Z + B*b/2*X")],
    "bath's operator in t": [bath("cos(A*t)/2*Z + B/2*X")],
    "bath with unknowns": [bath(deviation="A*b", correlation_time="T/b")],
    "two baths": [bath(deviation="B"), bath("X/2", "A/4", "T")],
    "spectrum": [spectrum("B/(A + w^T)", [0.1, 6])],
    "line": [spectrum("B*exp(-((w - T)/(A/9))^2)", [0, 9])],
    "spectrum's operator": [PINK | {"operator": "A*Z + B*b*X"}],
    "spectrum's operator in t": [PINK | {"operator": "cos(A*t)*Z + B*X"}],
    "spectrum with unknowns": [lorentzian(deviation="A*b", correlation_time="T/b", top=50)],
    "two spectra": [spectrum("B/w", [0.5, 3]), spectrum("A/9", [0, 2], "T*X")],
    "both": [bath("X/2", "B", "T"), spectrum("A/4/w", [0.5, 3])],
}


@pytest.mark.parametrize("time", [ECHO, 1.7], ids=["sequence", "duration"])
@pytest.mark.parametrize("field", FIELDS)
def test_each_place_in_the_noise(qestim, tmp_path, field, time):
    assert_gradient(qestim, tmp_path, search(time, "probe", noise=FIELDS[field]))


SMALL = [wait("T/90"), turn("(A*X + B*b*Y)/40"), wait("B/70", "A*b*Y")]
PERIODIC = "b*cos(pi*t/0.03)*Z + b/3*Z + A*X"
SPIN = {
    "sites": ["spin(5/2)"],
    "hamiltonian": "b*Jz + 0.1*B*Jx^2",
    "probe": "coherent_spin(1, 0.2)",
}
SPUN = [wait("T"), turn("A*Jx + B*b*Jz^2/4"), repeat(2, wait("B", "A*Jy"), turn("B*Jy"))]
CHAIN = {
    "sites": ["3*qubit"],
    "hamiltonian": "b*Jz + A*X[0]*X[1]",
    "probe": "coherent_spin(1, 0.2)",
}
CHAINED = [wait("T"), turn("A*X[1] + B*b*Y[0]*Z[2]"), repeat(2, wait("B", "A*Jy"), turn("Jx"))]
EVERYTHING = ("probe", "control", "measurement")
SPREAD = {"delta": ["-B", 0.1]}
JOBS = {
    "power of a ket": search([repeat(150, *SMALL)], "probe"),
    "power of a density": search([wait("B"), repeat(150, *SMALL, damping("B/99"))], "probe"),
    "power, probe alone": search([repeat(150, wait(0.01), turn("b*Y/99"))], "probe", decay=DECAY),
    "power under a bath": search([repeat(300, *SMALL)], "probe", noise=[bath(deviation="B/3")]),
    "power under a spectrum": search([repeat(40, *SMALL)], "probe", noise=[PINK]),
    "power of a power": search([repeat(20, repeat(30, *SMALL), FLIP, wait("A/9"))], decay=DECAY),
    "power in a small repeat": search([repeat(2, repeat(90, *SMALL), wait("A", "cos(t)*Y"))]),
    "power before a drive in t": search([repeat(150, *SMALL), wait("A", "cos(2*t)*b*Y")]),
    "power of gates": search([repeat(500, turn("(A*X + b*Z)/300"), turn("B*Y/200"))], "probe"),
    "a million turns": search([repeat(10**6, wait("T/1e6"), turn("A*Y/1e6"))], decay=DECAY),
    "periodic": search([repeat(99, wait(0.02), turn("B*Y/50"))], "probe", hamiltonian=PERIODIC),
    "periodic with its waits": search(
        [repeat(48, wait("T/40"), FLIP, wait("T/40"))], hamiltonian="b*cos(20*pi*t/T)*Z + A*X"
    ),
    "long repeat under a pulse": search([repeat(40, *SMALL)], "control", control=PULSE),
    "zero waits": search([wait(0), turn("A*X"), wait(0, "B*Y"), wait("T"), repeat(0, wait("B"))]),
    "gates alone": search([turn("A*b*Z"), damping("B"), turn("T*b*X")], "probe", hamiltonian=None),
    "drives alone": search([wait("T", "A*b*Z"), wait("B", "X")], "probe", hamiltonian=None),
    "hamiltonian and rates": search(
        ECHO, hamiltonian="A*b*Z + T*X", decay=[{"operator": "Sm + A*Z", "rate": "B/4"}]
    ),
    "probe and povm": search(
        [wait("T"), turn("X")],
        probe="cos(A)*ket(0) + exp(i*B*b)*ket(1)",
        measurement=FRINGE,
        noise=NOISES["both"],
        task={"objective": "cfim"},
    ),
    "mixed probe": search(TURNS, probe="(I + 0.8*A*X + B*b/2*Y)/2", noise=[PINK]),
    "everything": search(TURNS, *EVERYTHING, control=PULSE, decay=DECAY, noise=NOISES["both"]),
    "per time": search([repeat(3, *TURNS)], time={"overhead": "A"}, task={"per_time": True}),
    "spectroscopy": search(
        TURNS, "probe", unknowns=["b", "sigma", "tau"], noise=[bath(), lorentzian("X/3", top=20)]
    ),
    "edges": search(TURNS, hamiltonian="b*Z + A*box(t, 0.1, 0.45)*X"),
    "edge in a drive": search([wait("T", "A*step(t - B)*Y"), FLIP, wait("B")], noise=[PINK]),
    "unknown edge under a bath": search([wait("T", "A*step(t - B*b)*Y"), FLIP], noise=[bath()]),
    "short strong pulses": search([repeat(4, wait("T"), wait("A*1e-9", "1e9*X"))], noise=[PINK]),
    "all zero at first": search(
        [wait(1, "A*Y"), turn("A*b*X"), {"kraus": ["cos(A)*I", "sin(A)*Z"]}, wait("A")],
        noise=[bath(deviation="A/2"), spectrum("A/9", [0, 3])],
        values={"A": 0},
        task={"ranges": {"A": [0, 1]}},
    ),
    "edge at a gate": search(
        [wait("T"), turn("Y"), wait("B")], hamiltonian="b*Z + A*step(t - T)*X"
    ),
    "gate between segments": search(
        [wait("T"), turn("Y"), wait("2*T")], "control", control=PULSE, noise=[PINK]
    ),
    "gate between steps": search(
        [wait("T"), turn("Y"), wait("T")], hamiltonian=TIMED, time={"steps": 10}
    ),
    "rate in t": search(TURNS, decay=[{"operator": "Sm", "rate": "A*t"}], noise=[bath()]),
    "response": search(TURNS, "control", control=PULSE | {"response": 0.4}, noise=[PINK]),
    "varied duration under a bath": search("T", "control", control=PULSE, noise=[bath()]),
    "varied duration under a spectrum": search("T", "control", control=PULSE, noise=[PINK]),
    "varied duration and t": search("T", hamiltonian=TIMED, noise=NOISES["both"]),
    "controls with values": search(
        ECHO, "control", control=PULSE | {"operators": ["A*X", "b*B*Y"]}, noise=[PINK]
    ),
    "ode without t": search(TURNS, "probe", solver={"method": "ode"}, noise=NOISES["both"]),
    "spin": search(SPUN, "probe", **SPIN),
    "spin under a bath": search(SPUN, "probe", noise=[bath("B*Jz/3")], **SPIN),
    "spin under a spectrum": search(SPUN, "probe", noise=[PINK | {"operator": "B*Jz"}], **SPIN),
    "large ket": search(SPUN, "probe", **SPIN | {"sites": ["spin(12)"]}),
    "ensemble in gates and waits": search(
        [wait("T + delta/4"), turn("(A + delta)*X"), wait("B")], "probe", ensemble=SPREAD
    ),
    "ensemble in the noise": search(
        TURNS,
        noise=[bath(deviation="B + delta/3"), spectrum("(1 + delta)/9", [0, 3])],
        ensemble=SPREAD,
    ),
    "ensemble under a pulse": search(
        [wait("1 + delta"), turn("X"), wait("T")], "control", control=PULSE, ensemble=SPREAD
    ),
    "robust": search(
        [wait("T + delta"), turn("(A + delta)*X"), wait("B")],
        noise=[bath(deviation="B + delta/3")],
        task={"robust": {"delta": [-0.2, 0.1]}, "over": "mean"},
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_parts_combine(qestim, tmp_path, name):
    assert_gradient(qestim, tmp_path, JOBS[name])


def random_search(seed):
    tables = random_job(seed, (1, "A", "B", "T"))
    system = tables["system"] | {"unknowns": ["b"], "probe": "ket(0) + 0.8*ket(1)"}
    fields = [None, [bath("Jz/2 + B*Jx/2", "b/3", "T")], [spectrum("B/(1 + b*w)", [0.2, 5], "Jz")]]
    pulse = {"control": tables["control"] | {"bounds": [-1, 1]}} if "control" in tables else {}
    sequence = [*tables["time"]["sequence"], turn("A*b*Jx")]
    return search(sequence, "probe", *pulse, noise=fields[seed // 9 % 3], **system, **pulse)


@pytest.mark.parametrize("seed", [0, 1, 2, 7, 9, 10, 11, 14, 18, 20, 23, 26])
def test_a_random_sequence(qestim, tmp_path, seed):
    assert_gradient(qestim, tmp_path, random_search(seed))


SPLIT = {
    "ket": search(CHAINED, "probe", **CHAIN),
    "channel": search(
        [*CHAINED, {"kraus": ["sqrt(1 - B*b)*I", "sqrt(B*b)*Z[0]"]}],
        "control",
        control={"operators": ["Jx"], "segments": 2, "bounds": [-1, 1]},
        **CHAIN,
    ),
    "bath": search(TURNS, "probe", noise=[bath(deviation="B/3", correlation_time="T")]),
    "spectrum": search(TURNS, "probe", noise=[spectrum("B/w", [0.5, 3])]),
    "ode": search(TURNS, hamiltonian=TIMED, decay=DECAY),
    "power": search([repeat(30, *SMALL)], "probe"),
}


@pytest.mark.parametrize(
    ("name", "ranks"), [*((name, 1) for name in SPLIT), ("ket", 2), ("channel", 2), ("bath", 2)]
)
def test_the_gradient_of_a_split_state(qestim, tmp_path, name, ranks):
    solver = {"backend": "petsc", "ranks_per_state": ranks}
    assert_gradient(qestim, tmp_path, SPLIT[name] | {"solver": solver}, ranks)


@pytest.mark.parametrize("name", ["power of a density", "periodic with its waits", "everything"])
def test_the_figure_is_that_of_the_job_with_the_values_written_in(run_job, name):
    tables = JOBS[name]
    vary = [part for part in tables["task"]["vary"] if part in RANGES]
    task = tables["task"] | {"vary": vary, "method": "lbfgs", "episodes": 2}
    [found] = run(run_job, tables | {"task": task}).tasks
    plain = {
        "values": tables["values"] | found["design"]["values"],
        "task": {"kind": "evaluate", "quantities": ["qfim"]},
    }
    assert found["objective"] > 1.001 * found["initial_objective"]
    assert found["objective"] == pytest.approx(qfi_of(run(run_job, tables | plain)), rel=1e-8)


AT_ZERO = {
    "first": ([wait("A", "Y"), turn("X"), wait(1)], {}),
    "inner": ([wait(0.7), turn("X"), wait("A", "b*Y"), turn("Y"), wait(1)], {}),
    "last": ([wait(0.7), turn("X"), wait("A")], {}),
    "repeated": ([repeat(3, wait(0.4), turn("X"), wait("A"))], {}),
    "power": ([wait(1), repeat(40, turn("X/29"), wait("A/40"))], {}),
    "pulse": ([wait(0.7), turn("X"), wait("A", "Y"), wait(1)], {"control": PLAYED}),
    "pulse, last": ([wait(0.7), turn("X"), wait("A", "Y")], {"control": PLAYED}),
}


@pytest.mark.parametrize(
    ("steps", "noise"),
    [("constant", "quiet"), ("ode", "bath"), ("ode", "spectrum"), ("steps", "quiet")],
)
@pytest.mark.parametrize("name", AT_ZERO)
def test_a_wait_of_no_length_has_its_one_sided_slope(run_job, name, steps, noise):
    """A plain gradient step shows the slope, which the overhead tilts away from the bound."""
    sequence, keys = AT_ZERO[name]
    tables = search(sequence, noise=NOISES[noise], values={"A": 0}, **keys, **STEPS[steps])
    tables["time"]["overhead"] = "30 - 300*A"
    task = {"per_time": True, "method": "grape", "Adam": False, "epsilon": 1e-4, "episodes": 1}
    task = tables["task"] | task | {"ranges": {"A": [0, 0.05]}}
    [stepped] = run(run_job, tables | {"task": task}).tasks
    task = {"kind": "evaluate", "quantities": ["qfim"], "per_time": True}
    near = run(run_job, tables | {"task": task, "sweep": {"A": [0, 1e-5, 2e-5]}}).tasks
    slope = np.array([point["qfim"][0][0] for point in near]) @ [-1.5, 2, -0.5] / 1e-5
    assert stepped["design"]["values"]["A"] / 1e-4 == pytest.approx(slope, rel=1e-5)
