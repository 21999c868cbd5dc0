"""States at the end of a sequence and on the way, against the dense reference and closed forms."""

import numpy as np
import pytest
from sequence_jobs import (
    DECAY,
    FLIP,
    STATE,
    assert_states,
    bath,
    cpmg,
    damping,
    gate,
    job,
    qfi_of,
    random_job,
    repeat,
    run,
    spectrum,
    state_of,
    table_of,
    turn,
    wait,
)
from sequence_reference import Reference, qfi

TRACE = {"kind": "evaluate", "quantities": ["qfim"], "times": "all"}
TILTED = "b/2*Z + 0.3*X"


def assert_final_state(run_job, tables, tolerance=2e-8, **options):
    found = state_of(run(run_job, tables))
    assert_states(found, Reference(tables, **options).state(), tolerance)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_sequence(run_job, seed):
    assert_final_state(run_job, random_job(seed))


@pytest.mark.parametrize("seed", [1, 3, 5, 15])
def test_given_steps_take_each_term_at_the_middle_of_each_piece(run_job, seed):
    tables = random_job(seed)
    tables["time"]["steps"] = 15
    assert_final_state(run_job, tables)


@pytest.mark.parametrize(("seed", "ranks"), [(0, 1), (3, 1), (6, 1), (7, 1), (4, 2), (7, 2)])
def test_a_random_sequence_on_a_split_state(run_job, seed, ranks):
    tables = random_job(seed) | {"solver": {"backend": "petsc", "ranks_per_state": ranks}}
    done = run(run_job, tables, ranks=ranks)
    assert (done.result["backend"], done.result["ranks_per_state"]) == ("petsc", ranks)
    assert_states(state_of(done), Reference(tables).state())


SMALL = [wait(0.01), turn("(X + b*Y)/70"), wait(0.02, "b*Y")]
EVERY_THIRD = "b*cos(2*pi*t/0.09)*Z + b/3*Z + 0.3*X"
POWERS = {
    "ket": (job([wait(0.3), repeat(201, *SMALL), FLIP, wait(0.2)]), 1),
    "channel": (job([repeat(255, *SMALL, damping("b/200"))], decay=DECAY), 1),
    "gates alone": (job([repeat(999, turn("b*Z/300"), turn("X/200"))], hamiltonian=None), 1),
    "nested": (job([repeat(3, repeat(70, *SMALL), FLIP, wait(0.1))], hamiltonian=TILTED), 1),
    "each": (job([repeat(3, repeat("60 + k", wait("k/99"), turn("k*X/80")), each="k")]), 1),
    "drive in t after it": (job([repeat(99, *SMALL), wait(1, "cos(3*t)*X")]), 1),
    "spin": (job([repeat(120, *SMALL)], sites=["spin(1/2)"], hamiltonian="b*Jz"), 1),
    "periodic": (job([wait(0.013), repeat(302, *SMALL)], hamiltonian=EVERY_THIRD), 3),
    "periodic twice": (
        job([repeat(2, wait(0.013), repeat(100, *SMALL))], hamiltonian=EVERY_THIRD, decay=DECAY),
        3,
    ),
    "periodic drive": (job([repeat(200, wait(0.02, "b*sin(25*pi*t)*X"), turn("Y/9"))]), 4),
    "periodic rate": (
        job([repeat(150, *SMALL)], decay=[{"operator": "Sm", "rate": "b*cos(pi*t/0.06)^2"}]),
        2,
    ),
    "bath": (job([repeat(400, wait(0.01), turn("X/50"))], noise=[bath(deviation=0.3)]), 1),
}


@pytest.mark.parametrize("name", POWERS)
def test_a_large_repeat(run_job, name):
    tables, period = POWERS[name]
    assert_final_state(run_job, tables, period=period)


@pytest.mark.parametrize("pulses", [2, 64, 10**4, 10**6])
def test_cpmg_rectifies_a_signal_in_step_with_it(run_job, pulses):
    tables = job(cpmg(pulses, 8), hamiltonian=f"b*cos(pi*{pulses}*t/8)/2*Z")
    assert qfi_of(run(run_job, tables)) == pytest.approx((16 / np.pi) ** 2, rel=1e-7)


def test_a_periodic_signal_whose_frequency_is_the_unknown(run_job):
    pulses, w = 200, 4 * np.pi
    tables = job(cpmg(pulses, 50), hamiltonian="0.1*sin(b*t + 0.4)/2*Z", values={"b": w})
    edges = np.array([0, *(np.arange(pulses) + 0.5) / 4, 50])
    slope = edges * np.sin(w * edges + 0.4) / w + np.cos(w * edges + 0.4) / w**2
    expected = (0.1 * np.diff(slope) @ (-1.0) ** np.arange(pulses + 1)) ** 2
    assert qfi_of(run(run_job, tables)) == pytest.approx(expected, rel=1e-8)


def test_a_signal_slightly_out_of_step_drifts(run_job):
    pulses, w = 2000, np.pi * (1 + 1e-4)
    tables = job(cpmg(pulses, pulses), hamiltonian=f"b*cos({w}*t)/2*Z")
    edges = np.array([0, *(np.arange(pulses) + 0.5), pulses])
    expected = (np.diff(np.sin(w * edges) / w) @ (-1.0) ** np.arange(pulses + 1)) ** 2
    assert qfi_of(run(run_job, tables)) == pytest.approx(expected, rel=1e-8)


def test_a_billion_gates_add_their_phases(run_job):
    tables = job([repeat(10**9, turn("b/2e9*Z"))], hamiltonian=None)
    assert qfi_of(run(run_job, tables)) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("hamiltonian", [None, "b*Z", "b*cos(t)*Z"])
def test_gates_alone_take_no_time(run_job, hamiltonian):
    items = [turn("b*Z"), damping("g"), wait(0), repeat(2, turn("b*g*X")), repeat(0, wait(1))]
    items = items if hamiltonian else [item for item in items if "wait" not in str(item)]
    tables = job(items, hamiltonian=hamiltonian, unknowns=["b", "g"])
    done = run(run_job, tables)
    assert_states(state_of(done), Reference(tables).state())
    assert done.tasks[0]["sequence"]["duration"] == 0


def test_a_sequence_that_plays_nothing_leaves_the_probe(run_job):
    tables = job([repeat(0, wait(1), FLIP)], probe="cos(b)*ket(0) + sin(b)*ket(1)")
    assert qfi_of(run(run_job, tables)) == pytest.approx(4)


def test_an_unknown_stands_fixed_in_a_wait_and_in_a_repeat(run_job):
    tables = job([repeat("b", wait("1/b"))], values={"b": 3})
    assert qfi_of(run(run_job, tables)) == pytest.approx(1)


def test_an_edge_that_is_the_unknown_may_lie_in_a_drive(run_job):
    tables = job([wait(0.4), wait(1, "1.5*step(t - b)*Z")], hamiltonian=None)
    assert qfi_of(run(run_job, tables)) == pytest.approx(9)


def test_correction_keeps_the_information_under_flips(run_job):
    """A flip at a random time within a round reverses the rest of that round's phase."""
    correction = {"kraus": ["(I + Z[0]*Z[1])/2", "X[0]*(I - Z[0]*Z[1])/2"]}
    tables = job(
        [repeat(200, wait(0.1), correction)],
        sites=["2*qubit"],
        hamiltonian="b/2*Z[0]",
        decay=[{"operator": "X[0]", "rate": 0.2}],
        probe="ghz()",
    )
    rates, vectors = np.linalg.eig([[-0.7j - 0.2, 0.2], [0.2, 0.7j - 0.2]])
    kept = (vectors * np.exp(0.1 * rates) @ np.linalg.inv(vectors))[:, 0].sum()
    assert state_of(run(run_job, tables))[0, 0, 3] == pytest.approx(kept**200 / 2, abs=1e-11)


# Each channel falls on a row of the trace, and changes the information there.
TRACED = [damping(0.3), wait(0.3), damping(0.2), wait(0.3, "b*Y"), turn("b*X"), wait(0.3)]
TRACED += [damping(0.1)]
UNITARY = [turn("b*Y"), wait(0.3), turn("b*X"), wait(0.45, "Y"), FLIP, wait(0.15), turn("b*Y")]
PLAYED = {"operators": ["Y"], "amplitudes": [[0.5, -1, 2]]}
ODE = {"method": "ode"}
PINK = spectrum("0.5/(1 + w)", [0.2, 6])
TRACES = {
    "channels": job(TRACED, hamiltonian=TILTED),
    "ket": job(UNITARY, hamiltonian=TILTED),
    "pulse": job(TRACED, control=PLAYED),
    "terms in t": job(TRACED, hamiltonian="b*cos(3*t)*Z + t*X", solver=ODE),
    "repeat": job([repeat(3, turn("b*X"), wait(0.1), damping(0.1), wait(0.2), turn("b*Y"))]),
    "power": job([repeat(600, damping(0.001), wait(0.001), turn("b*X/300"))]),
    "power between rows": job([wait(0.0123), repeat(601, wait(0.001), turn("b*X/300"))]),
    "bath": job(TRACED, hamiltonian=TILTED, noise=[bath()]),
    "bath and power": job([repeat(600, wait(0.001), turn("b*X/300"))], noise=[bath()]),
    "bath, no sequence": job(0.9, hamiltonian=TILTED, noise=[bath()], control=PLAYED),
    "spectrum": job(UNITARY, hamiltonian=TILTED, noise=[PINK]),
    "spectrum, no sequence": job(0.9, noise=[PINK], control=PLAYED),
    "both": job(UNITARY, noise=[PINK, bath("X/2")]),
    "petsc": job(TRACED, noise=[bath()], solver={"backend": "petsc"}),
}


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_counts_the_gates_at_each_of_its_times(run_job, name):
    tables = TRACES[name]
    traced = tables | {"time": tables["time"] | {"steps": 6}, "task": TRACE}
    times, found = table_of(run(run_job, traced), "trace.csv").values()
    reference = Reference(tables, depth=8)
    np.testing.assert_allclose(times, np.linspace(0, reference.duration, 7))
    expected = [qfi(reference.state(time + 1e-13 * (time > 0))) for time in times]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


def test_a_trace_through_a_periodic_repeat(run_job):
    tables = job(cpmg(3000, 3000), hamiltonian="b*cos(pi*t)/2*Z", solver=ODE, time={"steps": 7})
    times, found = table_of(run(run_job, tables | {"task": TRACE}), "trace.csv").values()
    whole = np.round(times)
    expected = ((2 * whole + np.sin(np.pi * (times - whole))) / np.pi) ** 2
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("noise", [None, [bath()], [PINK]], ids=["quiet", "bath", "spectrum"])
def test_a_target_is_met_within_a_wait(run_job, noise):
    tables = job([wait(0.3), turn("X/2"), wait(0.4), gate("Z"), wait(0.5, "Y/3")], noise=noise)
    target = {"quantity": "qfim", "value": qfi(Reference(tables, depth=8).state(0.8123))}
    done = run(run_job, tables | {"task": {"kind": "evaluate", "target": target}})
    assert done.tasks[0]["target_time"] == pytest.approx(0.8123, rel=1e-6)


@pytest.mark.parametrize("noise", [None, [bath()], [PINK]], ids=["quiet", "bath", "spectrum"])
@pytest.mark.parametrize("time", [0.4321, 1])
def test_a_target_that_a_gate_leaps_over_is_met_at_that_gate(run_job, noise, time):
    tables = job([wait(time), turn("5*b*Z"), wait(1 - time)], noise=noise)
    task = STATE | {"target": {"quantity": "qfim", "value": 20}}
    found = run(run_job, tables | {"task": task}).tasks[0]["target_time"]
    assert found == pytest.approx(time, rel=1e-6)
