"""Sequences and noise with ensembles, priors, bosons, sweeps, ranks, resumes and Python."""

import re

import numpy as np
import pytest
import qestim as package
from sequence_jobs import (
    AT_ONCE,
    DECAY,
    FLIP,
    FRINGE,
    assert_same_results,
    assert_states,
    bath,
    cpmg,
    damping,
    gate,
    job,
    lorentzian,
    qfi_of,
    repeat,
    run,
    spectrum,
    state_of,
    table_of,
    turn,
    wait,
)
from sequence_reference import Reference, qfi

QFIM = {"kind": "evaluate", "quantities": ["qfim"]}
PINK = spectrum("g/(1 + w)", [0.2, 6])
PLAYED = {"operators": ["X"], "amplitudes": [[0.3, -0.8, 0.5]]}
PULSE = {"operators": ["X", "Y"], "segments": 4, "bounds": [-1, 1]}
PLAIN = [wait(0.6), turn("X"), wait(0.8)]
SPREAD = {
    "gate": job([wait(0.6), turn("(1 + delta)*X"), wait(0.8)]),
    "kraus": job([wait(0.6), damping("0.4 + delta"), wait(0.8)]),
    "wait": job([wait("0.6 + delta"), turn("X"), wait(0.8)], hamiltonian="b*cos(t)*Z"),
    "wait under a pulse": job([wait("0.6 + delta"), turn("Y"), wait(0.8)], control=PLAYED),
    "drive": job([repeat(2, wait(0.6, "(k + delta)*X"), turn("Y"), each="k")]),
    "power": job([repeat(99, wait("(1 + delta)/99"), turn("(1 - delta)*X/99"))]),
    "gates alone": job([turn("b*Z"), turn("delta*b*Y")], hamiltonian=None),
    "deviation": job(PLAIN, noise=[bath(deviation="0.5 + delta")]),
    "correlation time": job(PLAIN, noise=[bath(correlation_time="0.5 + delta")]),
    "spectrum": job(PLAIN, noise=[spectrum("exp(-w*(1 + delta))", [0, 5])]),
    "operator": job(PLAIN, noise=[PINK | {"operator": "Z/2 + delta*X"}]),
    "wait under a spectrum": job([wait("0.6 + delta"), turn("X"), wait(0.8)], noise=[PINK]),
}
MEMBERS = [-0.3, 0.2]


def member_states(tables, until=np.inf):
    members = [tables | {"values": tables["values"] | {"delta": delta}} for delta in MEMBERS]
    return [Reference(member, depth=10).state(until) for member in members]


@pytest.mark.parametrize("place", SPREAD)
def test_members_differ_in_each_place(run_job, place):
    tables = SPREAD[place]
    states = member_states(tables)
    ensemble = {"delta": {"values": MEMBERS, "weights": [1, 3]}}
    found = state_of(run(run_job, tables | {"ensemble": ensemble}))
    assert_states(found, (states[0] + 3 * states[1]) / 4)
    robust = run(run_job, tables | {"task": QFIM | {"robust": {"delta": MEMBERS}}})
    _, figures = table_of(robust, "robust.csv").values()
    np.testing.assert_allclose(figures, [qfi(state) for state in states], rtol=1e-7)


@pytest.mark.parametrize("place", ["gate", "kraus", "deviation", "spectrum"])
def test_the_trace_of_an_ensemble(run_job, place):
    tables = SPREAD[place]
    traced = {"time": tables["time"] | {"steps": 3}, "task": QFIM | {"times": "all"}}
    done = run(run_job, tables | traced | {"ensemble": {"delta": MEMBERS}})
    times, found = table_of(done, "trace.csv").values()
    expected = [qfi(sum(member_states(tables, time)) / 2) for time in times]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-20)


def test_a_jitter_of_a_wait_is_converged(run_job):
    tables = job([wait("3 + delta"), FLIP, wait(3)], ensemble={"delta": {"deviation": 0.3}})
    kept = np.exp(-((0.7 * 0.3) ** 2))
    assert qfi_of(run(run_job, tables)) == pytest.approx((0.7 * 0.09) ** 2 * kept / (1 - kept))


def test_a_robust_unknown_leaves_the_waits_alone(run_job):
    tables = job([wait("1/b")], task=QFIM | {"robust": {"b": [0.5, 2]}})
    plain = tables | {"time": {"duration": "1/b"}}
    found, expected = (table_of(run(run_job, one), "robust.csv") for one in (tables, plain))
    np.testing.assert_allclose(list(found.values()), list(expected.values()))


GRID = np.linspace(0.3, 1.2, 19)
PRIOR = {"grid": {"b": {"from": 0.3, "to": 1.2, "points": 19}}}
# The chance of outcome 0 is (1 + fringe)/2; b is 0.7 where it stands fixed.
FRINGES = {
    "wait": (job([wait("1/b")]), np.cos(GRID / 0.7)),
    "repeat": (job([repeat("b/0.7*3", wait(0.5))]), np.cos(1.5 * GRID)),
    "gate": (job([wait(1), repeat(3, turn("b^2/2*Z"))]), np.cos(GRID + 3 * GRID**2)),
    "gates alone": (job([repeat(200, turn("b/200*Z"))], hamiltonian=None), np.cos(2 * GRID)),
    "drive": (job([wait("b", "b*t*Z")]), np.cos((0.7 + 0.49) * GRID)),
    "kraus": (job([wait(1), damping("b/2")]), np.cos(GRID) * np.sqrt(1 - GRID / 2)),
    "deviation": (
        job(2, noise=[bath(deviation="b")]),
        np.cos(2 * GRID) * np.exp(-4 * GRID**2 / np.e),
    ),
    "correlation time": (
        job([wait(2)], noise=[bath(correlation_time="b")]),
        np.cos(2 * GRID) * np.exp(-(GRID**2) / 4 * (np.expm1(-2 / GRID) + 2 / GRID)),
    ),
    "spectrum": (
        job([wait(2)], noise=[lorentzian(deviation="b", top=2e3)]),
        np.cos(2 * GRID) * np.exp(-4 * GRID**2 / np.e),
    ),
    "ensemble": (
        job([wait("1/b + delta")], ensemble={"delta": [-0.3, 0.3]}),
        np.cos(GRID / 0.7) * np.cos(0.3 * GRID),
    ),
}


@pytest.mark.parametrize("place", FRINGES)
def test_the_posterior_follows_the_unknown_except_in_waits_and_repeats(run_job, place):
    tables, fringe = FRINGES[place]
    task = {"kind": "infer", "outcomes": [0, 1, 0]}
    done = run(run_job, tables | {"prior": PRIOR, "measurement": FRINGE, "task": task})
    found = np.loadtxt(done.folder / "pout.csv", delimiter=",")
    expected = (1 + fringe) ** 2 * (1 - fringe)
    np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), atol=1e-9)


@pytest.mark.parametrize("field", [bath, lorentzian])
def test_a_bayesian_bound_under_noise(run_job, field):
    task = {"kind": "bayes_bounds", "quantities": ["bqfim"]}
    done = run(run_job, job([wait("1.4/b")], noise=[field()], prior=PRIOR, task=task))
    assert done.tasks[0]["bqfim"][0][0] == pytest.approx(4 * np.exp(-2 / np.e), rel=1e-8)
    assert "noise" in done.tasks[0]


def test_an_adaptive_experiment_is_that_of_the_same_decay(run_job):
    task = {"kind": "adapt", "episodes": 10, "simulate": {"b": 0.8}, "estimator": "mean"}
    keys = {"prior": PRIOR, "measurement": FRINGE, "task": task}
    coloured = job([wait("0.7/b"), gate("Z"), wait(1), gate("Z")], noise=[bath()], **keys)
    white = job(2, decay=[{"operator": "Z", "rate": 1 / (4 * np.e)}], **keys)
    found, expected = (np.loadtxt(run(run_job, j).folder / "xout.csv") for j in (coloured, white))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


MODE = {"sites": ["boson(auto)"], "hamiltonian": "b*n", "probe": "ket(0)", "task": QFIM}
KICK = gate("exp(2*(dag(a) - a))")
UNDO = gate("exp(2*(a - dag(a)))")
PUSHED = {"hamiltonian": "b*(a + dag(a))", "values": {"b": 0}}
# Of a Gaussian state of purity p, whose one variance v changes: see Pinel et al., PRA 88, 040102.
WIDENED = (0.8 / 7 / 1.04) ** 2 * (1 / (2 + 2 / 1.04) + 1 / (2 * 1.04) / (1 - 1 / 1.04**2))
BOSONS = {
    "gate": ([KICK, wait(1)], {}, 16),
    "gate and its undoing": ([KICK, wait(1), UNDO], {"values": {"b": 0}}, 16),
    "drive": ([wait(1, "2*i*(dag(a) - a) - b*n"), wait(1)], {}, 16),
    "repeat": ([repeat(100, gate("exp(0.02*(dag(a) - a))")), wait(1)], {}, 16),
    "gates alone": ([KICK, turn("b*n")], {"hamiltonian": None}, 16),
    "undone at once": ([KICK, turn("b*n"), UNDO], {"hamiltonian": None, "values": {"b": 0}}, 16),
    "kraus": ([{"kraus": [KICK["gate"]]}, wait(1)], {}, 16),
    # Static noise displaces along the signal, which leaves 4/(1 + 4 sigma^2).
    "bath": (1, PUSHED | {"noise": [bath("a + dag(a)", 0.1, 1e12)]}, 4 / 1.04),
    "spectrum": (1, PUSHED | {"noise": [lorentzian("a + dag(a)", 0.1, 1e12, 1)]}, 4 / 1.04),
    # Only the noise leaves the vacuum. The quadratures have the variances 1 and 1 + 4 sigma^2.
    "bath alone": (1, {"hamiltonian": None, "noise": [bath("a + dag(a)", "b/7", 1e12)]}, WIDENED),
    "spectrum alone": (
        1,
        {"hamiltonian": None, "noise": [lorentzian("a + dag(a)", "b/7", 1e12, 1)]},
        WIDENED,
    ),
}


@pytest.mark.parametrize("name", BOSONS)
def test_a_boson_gets_the_levels_that_it_needs_on_the_way(run_job, name):
    time, keys, expected = BOSONS[name]
    assert qfi_of(run(run_job, job(time, **MODE | keys))) == pytest.approx(expected, rel=2e-6)


def test_too_few_levels_on_the_way_are_warned_of(run_job):
    time, keys, _ = BOSONS["gate and its undoing"]
    done = run(run_job, job(time, **MODE | keys | {"sites": ["boson(6)"]}))
    assert done.tasks[0]["cutoff_error"] > 0.01 and done.result["warnings"]


def test_a_sweep_changes_counts_waits_and_noise(run_job):
    sweep = {"M": [1, 4, 100], "T": [2, 3], "sigma": [0, 0.5]}
    tables = job(
        [repeat("M", wait("T/M"), gate("Z"))],
        noise=[bath()],
        values={"M": 1, "T": 1},
        sweep=sweep,
        task=QFIM,
    )
    points = run(run_job, tables).tasks
    assert len(points) == 12
    for point in points:
        count, time, sigma = (point["values"][name] for name in sweep)
        expected = time**2 * np.exp(-8 * sigma**2 * (np.expm1(-time / 2) + time / 2))
        assert point["qfim"][0][0] == pytest.approx(expected, rel=1e-8)
        assert point["sequence"] == {"duration": pytest.approx(time), "items": 2 * count}


def test_a_later_task_plays_the_waits_that_were_found(run_job):
    """F/T = 2 T exp(-4 T^2 sigma^2) peaks at T = 1/(sigma sqrt(8))."""
    search = {"kind": "optimize", "vary": ["T"], "ranges": {"T": [0.1, 3]}, "per_time": True}
    tasks = [search, QFIM | {"times": "all"}]
    tables = job([repeat(2, wait("T"))], noise=[bath(correlation_time=1e12)], values={"T": 0.3})
    found, later = run(run_job, tables | {"task": tasks}).tasks
    assert found["design"]["values"]["T"] == pytest.approx(np.sqrt(0.5), rel=1e-4)
    assert later["qfim"][0][0] == pytest.approx(2 * np.exp(-0.5), rel=1e-4)
    assert found["sequence"]["duration"] == pytest.approx(later["sequence"]["duration"])


def search(method, *vary, **keys):
    task = {"kind": "optimize", "vary": list(vary), "method": method, "episodes": 3} | keys
    return task | ({"ranges": {"g": [0.2, 1]}} if "g" in vary else {})


VARIED = [wait("g"), turn("g*X"), repeat(40, wait(0.02), turn("Y/40"))]
RUNS = {
    "bath": job(VARIED, noise=[bath()], task=search("auto", "g", "probe", population=3)),
    "spectrum": job(
        PLAIN, noise=[PINK], control=PULSE, task=search("de", "g", "control", population=5)
    ),
    "ensemble": job(
        [*VARIED, wait(0.3, "delta*cos(t)*X")],
        ensemble={"delta": [-0.2, 0, 0.1, 0.3]},
        task=search("lbfgs", "g"),
    ),
    "trace": job(PLAIN, noise=[bath("X/4"), PINK], time={"steps": 4}, task=QFIM | {"times": "all"}),
    "trace through gates": job(
        [turn("b*Y"), repeat(3, wait(0.5), turn("b*X"))],
        time={"steps": 3},
        task=QFIM | {"times": "all"},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_ranks_change_no_bit(run_job, name):
    alone = run(run_job, RUNS[name])
    for count in (2, 3):
        assert_same_results(run(run_job, RUNS[name], ranks=count), alone)


@pytest.mark.parametrize("name", RUNS)
def test_a_stop_at_every_pause_changes_no_bit(qestim, run_job, name):
    whole = run(run_job, RUNS[name])
    resume = ("run", "job.toml", "--out", "steps", "--resume", *AT_ONCE)
    stops = next(count for count in range(200) if qestim(*resume).returncode != 75)
    resumed = run(run_job, RUNS[name], "--resume", out="steps")
    assert stops >= 2
    assert_same_results(resumed, whole)
    assert resumed.result["warnings"] == whole.result["warnings"]


X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
TABLE = np.array([[0.5, 0.2], [2, 0.1], [3, 0.3]])


def test_python_takes_arrays_in_a_sequence_and_in_the_noise(run_job):
    kraus = [np.diag([1, np.sqrt(0.7)]), np.sqrt(0.3) * np.array([[0, 1], [0, 0]])]
    model = package.Model(
        hamiltonian=[("b/2", Z)],
        probe=[1, 1],
        unknowns="b",
        values={"b": 0.7},
        sequence=[
            {"wait": np.float64(0.5), "drive": [("b", X), (0.2, Y)]},
            repeat(np.int64(2), gate(Y), {"wait": "0.1*(k + 1)", "drive": X}, each="k"),
            {"kraus": kraus},
            {"kraus": np.array(kraus)},
            wait(0.3),
        ],
        noise=[bath(Z / 2, 0.5, 2), {"operator": ("b", X), "spectrum": TABLE}],
    )
    items = [wait(0.5, "b*X + 0.2*Y"), repeat(2, gate("Y"), wait("0.1*(k + 1)", "X"), each="k")]
    items += [damping(0.3), damping(0.3), wait(0.3)]
    fields = [bath(), {"operator": "b*X", "spectrum": TABLE.tolist()}]
    expected = qfi_of(run(run_job, job(items, noise=fields)))
    assert model.evaluate("qfim").qfim[0, 0] == pytest.approx(expected, rel=1e-10)


def test_python_finds_the_size_from_a_gate_and_takes_one_field():
    keys = {"probe": "ket(0)", "unknowns": "b", "values": {"b": 0.3}}
    sequence = [gate((X + Z) / np.sqrt(2)), wait(2, "b/2*Z")]
    model = package.Model(sequence=sequence, noise=bath("Z/2", 0.5, 2), **keys)
    assert model.evaluate().qfim[0, 0] == pytest.approx(4 * np.exp(-2 / np.e))
    with pytest.raises(package.InputError, match=r"sequence\[0\].gate"):
        package.Model(sequence=[gate(2 * X), *sequence], **keys).evaluate()


LIMIT = {"kind": "evaluate", "quantities": ["control_limit"]}
SHARE = re.compile(r"this is .* of .*limit")
WITHOUT_LIMIT = {
    "bath": (job(PLAIN, noise=[bath()], decay=DECAY), "white noise"),
    "spectrum": (job(2, noise=[PINK], decay=DECAY), "white noise"),
    "gate": (job([wait(1), turn("b*X")], decay=DECAY), "gate"),
    "kraus": (job([wait(1), damping("b/2")], decay=DECAY), "gate"),
    "drive": (job([wait(1, "b*Z")], decay=DECAY), "drive"),
    "drive in t": (job([wait(1), wait(1, "cos(b*t)*Z")], decay=DECAY), "drive"),
}


@pytest.mark.parametrize("name", WITHOUT_LIMIT)
def test_the_control_limit_is_not_given_where_it_is_none(run_job, name):
    tables, reason = WITHOUT_LIMIT[name]
    refused = run(run_job, tables | {"task": LIMIT}, expect=2)
    assert "control_limit" in refused.stderr and reason in refused.stderr
    done = run(run_job, tables | {"control": PULSE, "task": search("lbfgs", "control")})
    assert "limit" not in done.tasks[0] and not SHARE.search(done.stdout)


def test_white_noise_and_plain_gates_keep_the_control_limit(run_job):
    tables = job([wait(0.5, "X"), repeat(3, FLIP, wait(0.5), damping(0.01))], decay=DECAY)
    found, expected = (
        run(run_job, one | {"task": LIMIT}).tasks[0]["control_limit"]
        for one in (tables, job(2, decay=DECAY))
    )
    np.testing.assert_allclose(found, expected)
    done = run(run_job, tables | {"control": PULSE, "task": search("lbfgs", "control")})
    np.testing.assert_allclose(done.tasks[0]["limit"]["value"], expected, rtol=1e-2)
    assert SHARE.search(done.stdout)


CHANNELS = {
    "gates alone": (job([turn("b*Z"), FLIP, turn("b*Z/4")], hamiltonian=None), 2.25),
    "echo": (job([turn("b*Z"), wait(2), FLIP, wait(0.5)]), 12.25),
    "bath": (job([wait(2)], noise=[bath()]), 4 * np.exp(-2 / np.e)),
    "spectrum": (job([wait(2)], noise=[lorentzian()]), 4 * np.exp(-2 / np.e)),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_the_channel_limit_is_that_of_the_whole_sequence(run_job, name):
    tables, expected = CHANNELS[name]
    done = run(run_job, tables | {"task": {"kind": "evaluate", "quantities": ["channel_limit"]}})
    assert done.tasks[0]["channel_limit"] == pytest.approx(expected, rel=1e-5)


def test_a_sensitivity_counts_the_waits_and_the_overhead(run_job):
    task = {"kind": "evaluate", "quantities": ["quantum_sensitivity"]}
    tables = job(cpmg(4, 4), hamiltonian="b*cos(pi*t)/2*Z", time={"overhead": 5}, task=task)
    assert run(run_job, tables).tasks[0]["quantum_sensitivity"] == pytest.approx([3 * np.pi / 8])
