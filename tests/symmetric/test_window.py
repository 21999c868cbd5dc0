"""Skipping entries without weight changes a state by no more than the reported error."""

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply
from symmetric_jobs import (
    AT_ONCE,
    Reference,
    assert_close,
    assert_matrix,
    assert_same_results,
    assert_states,
    atoms,
    bath,
    blocks_of,
    decay,
    density,
    evaluate,
    fisher,
    repeat,
    run,
    search,
    state_of,
    table_of,
    turn,
    wait,
    with_solver,
    with_system,
)


def single(site, time, hamiltonian, jumps, probe, **keys):
    system = {"sites": [site], "hamiltonian": hamiltonian, "decay": jumps, "probe": probe}
    return atoms(time=time, symmetry=None, **system, **keys)


def spin(time, hamiltonian, jumps, probe="coherent_spin(pi/2, pi/2)", **keys):
    return single("spin(40)", time, hamiltonian, jumps, probe, **keys)


def mode(time, hamiltonian, probe, rate="g/4", **keys):
    return single("boson(80, exact)", time, hamiltonian, [decay("a", rate)], probe, **keys)


LMG = "-(Jx^2 + g*Jy^2)/80 - b*Jz"
DEPHASING = [decay("Jz", "g/20")]
FAINT = [decay("Jz", "g/2000")]
LOCAL = [decay("Z[k]", "g/20"), decay("Sm[k]", 0.02)]
SEGMENTS = np.random.default_rng(0).uniform(-3, 3, (2, 24)).round(3).tolist()
SI = {"b": 1e9, "g": 40.0}

JOBS = {
    "lmg": spin(2, LMG, DEPHASING),
    "ghz of a spin, dephased": spin(1, "b*Jz", FAINT, "ghz()"),
    "ghz of a spin, decaying": spin(1, "b*Jz", [decay("Jm", "g/50")], "ghz()"),
    "ghz of a spin, turned": spin(1, "b*Jz + Jx", FAINT, "ghz()"),
    "a faint corner": spin(1, "b*Jz + Jx/9", FAINT, "ket(0) + 1e-6*ket(80)", unknowns=["b"]),
    "a corner in the derivative": spin(1, "g*Jz", FAINT, "ket(0) + ket(1) + (b - 0.7)*ket(80)"),
    "a coupling in the derivative": spin(
        1, "Jz + (b - 0.7)*Jx^2/80", DEPHASING, "ket(40) + ket(41)"
    ),
    "a cat is born": spin("pi/2", "Jz^2 + b*Jz", FAINT),
    "there and back": spin("2*pi/0.7", "b*Jx", FAINT, "ket(0)"),
    "superradiance": spin(0.3, "b*Jx", [decay("Jm")], "ket(0)"),
    "a pulse": spin(
        1, "b*Jz", DEPHASING, "ket(0)", control={"operators": ["Jx", "Jy"], "amplitudes": SEGMENTS}
    ),
    "a late kick": spin(0.4, "b*Jz + 9*box(t, 0.3, 0.4)*Jx", DEPHASING, "ket(0)", steps=4),
    "terms in t": spin(0.3, "b*Jz + 3*cos(4*t)*Jx", [decay("Jz", "g*t/9")], "ket(0)", steps=4),
    "a sequence": spin([repeat(2, wait(0.3), turn("pi/2*Jx"), wait(0.2, "Jy"))], LMG, DEPHASING),
    "three unknowns": spin(1, LMG + " + A*Jx", DEPHASING, unknowns=["b", "g", "A"]),
    "an ensemble": spin(0.5, LMG + " + A*Jx", DEPHASING, ensemble={"A": [0, 2]}),
    "si units": spin(1e-3, "b*Jz", [decay("Jz", "g"), decay("Jm", "g/9")], values=SI),
    "a cat decays": mode(1, "b*n", "coherent(5) + coherent(-5)"),
    "a driven mode": mode("2*pi/0.7", "b*n + 1.7*(a + dag(a))", "ket(0)", "g/40"),
    "a kerr mode": mode(1, "b*n + n^2/40 + 3*(a + dag(a))", "ket(0)"),
    "a squeezed mode": mode(0.5, "b*(a^2 + dag(a)^2)", "ket(0)"),
    "qubits": atoms(30, 1, hamiltonian="-(Jx^2 + g*Jy^2)/30 - b*Jz", decay=LOCAL),
    "ghz of qubits": atoms(40, 1, hamiltonian="b*Jz", decay=LOCAL, probe="ghz()"),
    "qubits there and back": atoms(
        31, "pi/0.7", hamiltonian="2*b*Jx", decay=LOCAL, probe="dicke(0)"
    ),
    "qubits spread and gather": atoms(
        30, 9, hamiltonian="b*Jz", decay=[decay("Sm[k]", "5*g")], probe="dicke(0) + dicke(1)"
    ),
    "qubits with any jump": atoms(28, 0.3, decay=[decay("Sm[k] + i*b*Z[k] + I/2")]),
    "qubits in si units": atoms(
        30, 1e-3, hamiltonian="b*Jz", decay=[decay("Z[k]"), decay("Sm[k]", 9)], values=SI
    ),
    "qubits in a cavity": atoms(
        time=0.5,
        sites=["12*qubit", "boson(6, exact)"],
        hamiltonian="b*Jz + g*(a[12]*Jp + dag(a[12])*Jm)",
        decay=[*LOCAL, decay("a[12]", 1)],
        probe="kron(dicke(0) + dicke(1), ket(0))",
    ),
}


def states_of(done):
    return blocks_of(done) if isinstance(done.tasks[0]["state"], list) else [state_of(done)]


def assert_within_errors(done, other):
    """The reported errors bound the entries of the state; its derivatives are judged by size."""
    error = sum(one.tasks[0].get("skipping", {}).get("error", 0) for one in (done, other))
    found, expected = (
        np.hstack([block.reshape(len(block), -1) for block in states_of(one)])
        for one in (done, other)
    )
    assert abs(found[0] - expected[0]).max() <= error
    return error, abs(found - expected).max(1)[1:] / abs(expected).max(1)[1:]


def assert_same_state(done, other, phase=0):
    """A level that turns by `phase` carries the rounding of that angle."""
    error, slopes = assert_within_errors(done, other)
    assert error < 1e-9 + 2 * np.finfo(float).eps * phase and slopes.max() < 1e-9
    assert_matrix(np.array(done.tasks[0]["qfim"]), np.array(other.tasks[0]["qfim"]))


@pytest.mark.parametrize("name", JOBS)
def test_against_all_entries(run_job, name):
    whole = run(run_job, with_solver(JOBS[name], negligible=0))
    done = run(run_job, JOBS[name])
    assert done.tasks[0]["skipping"]["negligible"] == 1e-14
    assert "skipping" not in whole.tasks[0] and "negligible" not in done.stderr
    assert_same_state(done, whole, phase=80e6 if "si units" in name else 0)
    coarse = run(run_job, with_solver(JOBS[name], negligible=1e-7))
    error, _ = assert_within_errors(coarse, whole)
    assert error < 1e-2
    assert ("lower solver.negligible" in coarse.stderr) == (error > 1e-10)


@pytest.mark.parametrize(
    "name",
    ["a faint corner", "superradiance", "a coupling in the derivative", "lmg", "a kerr mode"],
)
def test_against_scipy(run_job, name):
    reference = Reference(JOBS[name], shift=2e-5)
    duration = JOBS[name]["time"]["duration"]
    states = [
        expm_multiply(duration * reference.generator(names, names), density(probe).ravel())
        for names, probe in zip(reference.points, reference.probes())
    ]
    found = state_of(run(run_job, JOBS[name]))
    assert_states(found.reshape(len(found), -1), [states[0], *reference.slopes(states)])


def test_a_coherent_state_in_closed_form(run_job):
    done = run(run_job, mode(1.5, "b*n", "coherent(4)"))
    photons = 16 * np.exp(-0.1 * 1.5)
    expected = np.diag([4 * photons * 1.5**2, photons * (1.5 / 4) ** 2])
    assert_matrix(np.array(done.tasks[0]["qfim"]), expected)


def test_a_clock_in_si_units_in_closed_form(run_job):
    keys = {"hamiltonian": "b*Jz", "decay": [decay("Z[k]")], "probe": "coherent_spin(pi/2, 0)"}
    done = run(run_job, atoms(40, 1e-3, values=SI, task=evaluate("qfim"), **keys))
    contrast = np.exp(-4 * 40 * 1e-3)
    expected = 40e-6 * contrast * np.diag([1, 4 / (1 - contrast)])
    assert_matrix(np.array(done.tasks[0]["qfim"]), expected)


@pytest.mark.parametrize("name", ["lmg", "qubits"])
def test_a_time_trace(run_job, name):
    tables = JOBS[name] | {"task": evaluate("qfim", "squeezing_ku", times="all")}
    tables["time"] = tables["time"] | {"steps": 4}
    found, expected = (
        table_of(run(run_job, with_solver(tables, negligible=cut)), "trace.csv")
        for cut in (1e-14, 0)
    )
    for column in expected:
        assert_close(found[column], expected[column], name=column)


def test_noise_with_a_memory(run_job):
    tables = spin(0.3, "b*Jz", FAINT, noise=[bath("Jz", "g/20", 1)], task=evaluate("qfim"))
    found, expected = (run(run_job, with_solver(tables, negligible=cut)) for cut in (1e-14, 0))
    assert_close(found.tasks[0]["qfim"], expected.tasks[0]["qfim"])


def test_a_search_reports_what_its_design_skips(run_job):
    tables = spin("T", "b*Jz", DEPHASING, unknowns=["b"])
    task = search(tables, method="lbfgs", episodes=3, limit=False)
    done = run(run_job, task)
    found = done.tasks[0]
    assert 0 < found["skipping"]["error"] < 1e-9
    tables["values"] |= found["design"]["values"]
    expected = run(run_job, with_solver(tables, negligible=0)).tasks[0]["qfim"][0][0]
    assert found["objective"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", ["lmg", "qubits"])
def test_a_trace_resumes_to_the_same_result(run_job, name):
    tables = JOBS[name] | {"task": evaluate("qfim", "state", times="all")}
    tables["time"] = tables["time"] | {"steps": 3}
    for _ in range(2):
        run(run_job, tables, "--resume", *AT_ONCE, out="parts", expect=75)
    assert_same_results(run(run_job, tables, "--resume", out="parts"), run(run_job, tables))


SPLIT = JOBS | {"two rows": spin(1, "b*Jz", DEPHASING, "ket(0) + ket(1)")}


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("lmg", 1),
        ("qubits", 2),
        ("there and back", 3),
        ("two rows", 3),
        ("ghz of a spin, decaying", 2),
        ("ghz of qubits", 3),
        ("a sequence", 2),
        ("qubits in a cavity", 3),
    ],
)
def test_split_over_ranks(run_job, name, ranks):
    tables = with_solver(SPLIT[name], backend="petsc", ranks_per_state=ranks)
    done = run(run_job, tables, ranks=ranks)
    assert (done.result["backend"], done.result["ranks_per_state"]) == ("petsc", ranks)
    assert_same_state(done, run(run_job, with_solver(SPLIT[name], negligible=0)))


@pytest.mark.parametrize(("name", "ranks"), [("ghz of a spin, decaying", 1), ("qubits", 2)])
def test_by_mfn(run_job, name, ranks):
    tables = with_solver(JOBS[name], exponential="mfn", ranks_per_state=ranks)
    found, expected = run(run_job, tables, ranks=ranks), run(run_job, JOBS[name])
    assert_matrix(np.array(found.tasks[0]["qfim"]), np.array(expected.tasks[0]["qfim"]))


def test_more_ranks_than_blocks(run_job):
    tables = atoms(2)
    found = run(run_job, with_solver(tables, ranks_per_state=3), ranks=3)
    assert_close(found.tasks[0]["qfim"], run(run_job, tables).tasks[0]["qfim"], 1e-10)


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_dense_state_is_diagonalised_by_the_group(run_job, ranks):
    # The information of independent qubits adds up. Only the first one decays.
    ket = "coherent_spin(1, 0.2)"
    keys = {"hamiltonian": "b*Jz", "decay": [decay("Sm[0]", 9)], "symmetry": None}
    one = atoms(1, 0.01, probe=f"g*proj({ket}) + (1 - g)*I/2", task=evaluate("qfim"), **keys)
    first, other = (fisher(Reference(job).state()) for job in (one, with_system(one, decay=None)))
    factors = ", ".join([one["system"]["probe"]] * 10)
    ten = with_system(one, sites=["10*qubit"], probe=f"kron({factors})")
    done = run(run_job, with_solver(ten, ranks_per_state=ranks), ranks=ranks)
    assert_matrix(np.array(done.tasks[0]["qfim"]), first + 9 * other)
