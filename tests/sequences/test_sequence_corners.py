"""Where a shortcut of the engine could pass over a gate, a drive or the noise."""

import numpy as np
import pytest
from sequence_jobs import (
    AT_ONCE,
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
NOISES = {"quiet": None, "bath": [bath()], "spectrum": [PINK]}
PLAYED = {"operators": ["X"], "amplitudes": [[0.3, -0.8, 0.5]]}
each_noise = pytest.mark.parametrize("noise", NOISES)


def around(*items):
    return [wait(1), *items, wait(0.7)]


def through(*items, **keys):
    return job(around(*items), **keys)


KICK = turn("b*X")
# Two ways to write the same experiment.
TWINS = {
    "short wait": (through(wait(1e-13, "1e13*b*X")), through(KICK)),
    "wait below rounding": (through(wait(1e-20, "1e20*b*X")), through(KICK)),
    "short wait under a pulse": (
        through(wait(1e-15, "1e15*b*X"), control=PLAYED),
        through(KICK, control=PLAYED),
    ),
    "short wait beside t": (
        through(wait(1e-15, "1e15*b*X"), hamiltonian="b*cos(t)*Z"),
        through(KICK, hamiltonian="b*cos(t)*Z"),
    ),
    "short wait with steps": (
        through(wait(1e-14, "1e14*b*X"), hamiltonian="b*cos(t)*Z", time={"steps": 17}),
        through(KICK, hamiltonian="b*cos(t)*Z", time={"steps": 17}),
    ),
    "short waits repeated": (through(repeat(50, wait(1e-18, "2e16*b*X"))), through(KICK)),
    "counter beside a sum": (
        through(repeat(3, turn("sum(k, 1, 2, k)*X + k*Y"), wait(0.2), each="k")),
        through(repeat(3, turn("3*X + k*Y"), wait(0.2), each="k")),
    ),
    "unknown in a named wait": (
        through(KICK, wait("gap", "gap*X"), values={"gap": "b/2"}),
        through(KICK, wait(0.35, "b/2*X")),
    ),
    "unknown edge before its drive": (through(wait(1, "step(t - b)*X")), through(wait(1, "X"))),
    "unknown edge after its drive": (
        through(wait(1, "step(3*b - t)*X")),
        through(wait(1, "X")),
    ),
    "unknown edge in a drive": (
        through(wait(1, "step(t - 2*b)*X")),
        job(2.7, hamiltonian="b/2*Z + box(t, 2*b, 2)*X", solver={"method": "ode"}),
    ),
    "drive with a pole outside its wait": (
        through(wait(1, "X/(t - 0.5)")),
        through(wait(1, "X/(0.5 + abs(t - 1))")),
    ),
    "drive that is huge outside its wait": (
        through(wait(1, "exp(60*(1 - t))*30*X")),
        through(wait(1, "exp(-60*abs(1 - t))*30*X")),
    ),
    "narrow drive": (
        through(wait(1, "1e5*b/sqrt(pi)*exp(-((t - 1.4)*1e5)^2)*Z")),
        through(wait(0.4), turn("b*Z"), wait(0.6)),
    ),
    "edge in a power": (
        job([repeat(100, wait(0.02), turn("Y/50"))], hamiltonian="b*Z + step(t - 1.2)*X"),
        job(
            [repeat(n, wait(0.02, d), turn("Y/50")) for n, d in [(60, None), (40, "X")]],
            hamiltonian="b*Z",
        ),
    ),
    "period at the nominal value alone": (
        job(cpmg(60, 6), hamiltonian="b*cos((10*pi + delta)*t)*Z", ensemble={"delta": [0.3]}),
        job(cpmg(60, 6), hamiltonian="b*cos((10*pi + 0.3)*t)*Z"),
    ),
    "t at other values alone": (
        job(cpmg(20, 2), hamiltonian="b*cos(delta*t)*X", ensemble={"delta": [0.3]}),
        job(cpmg(20, 2), hamiltonian="b*cos(0.3*t)*X"),
    ),
    "channel at other values alone": (
        through(damping("delta^2"), ensemble={"delta": [0.5]}),
        through(damping(0.25)),
    ),
    "decay that only an unknown switches on": (
        through(KICK, decay=[{"operator": "Sm", "rate": "(b - 0.7)^2"}]),
        through(KICK),
    ),
}


@each_noise
@pytest.mark.parametrize("name", TWINS)
def test_two_ways_to_write_an_experiment_agree(run_job, name, noise):
    fields = {"noise": NOISES[noise]} if NOISES[noise] else {}
    found, expected = (
        state_of(run(run_job, tables | {"system": tables["system"] | fields}))
        for tables in TWINS[name]
    )
    assert_states(found, expected)


NOISY_TWINS = {
    "deviation at other values alone": (
        {"noise": [bath(deviation="delta")], "ensemble": {"delta": [3]}},
        {"noise": [bath(deviation=3)]},
    ),
    "line at other values alone": (
        {
            "noise": [spectrum("9*delta*exp(-((w - delta)*99)^2)", [0, 9])],
            "ensemble": {"delta": [3]},
        },
        {"noise": [spectrum("27*exp(-((w - 3)*99)^2)", [0, 9])]},
    ),
    "two halves of a bath": ({"noise": [bath(deviation="sigma/sqrt(2)")] * 2}, {"noise": [bath()]}),
    "operator with a trace": ({"noise": [PINK | {"operator": "proj(ket(0))"}]}, {"noise": [PINK]}),
}


@pytest.mark.parametrize("name", NOISY_TWINS)
def test_two_ways_to_write_the_noise_agree(run_job, name):
    found, expected = (state_of(run(run_job, through(KICK, **keys))) for keys in NOISY_TWINS[name])
    assert_states(found, expected)


@pytest.mark.parametrize("field", [bath, lorentzian])
def test_many_short_waits_add_up_to_a_long_one(run_job, field):
    tables = job([repeat(300, wait(0.01), gate("Z"))], noise=[field("Z/2", 1.3, 1e9)])
    assert qfi_of(run(run_job, tables)) == pytest.approx(9 * np.exp(-(3.9**2)), rel=1e-6)


def test_a_spectrum_that_is_zero_still_follows_its_unknown(run_job):
    tables = job(
        2, noise=[spectrum("4*b/(1 + 4*w^2)", [0, 1e4])], values={"b": 0}, hamiltonian=None
    )
    assert state_of(run(run_job, tables))[1, 0, 1] == pytest.approx(-2 / np.e)


@each_noise
def test_a_trace_shows_a_short_wait_and_repeated_gates_once(run_job, noise):
    def trace(*kicks):
        items = [*kicks, wait(0.3), *kicks, wait(0.6), *kicks]
        tables = job(items, noise=NOISES[noise], time={"steps": 3}, task=QFIM | {"times": "all"})
        return table_of(run(run_job, tables), "trace.csv")["qfim"]

    expected = trace(turn("b*Y"))
    np.testing.assert_allclose(trace(wait(1e-18, "1e18*b*Y")), expected, rtol=1e-8)
    np.testing.assert_allclose(trace(repeat(99, turn("b*Y/99"))), expected, rtol=1e-8)
    np.testing.assert_allclose(trace(repeat(2, wait(0), turn("b*Y/2"))), expected, rtol=1e-8)


PULSE = {"operators": ["X", "Y"], "segments": 60, "bounds": [-1, 1]}
SEARCHES = {
    "de": (["control"], {"population": 9}),
    "cmaes": (["control", "probe"], {"population": 6}),
    "auto": (["control"], {"population": 2}),
    "grape": (["control"], {}),
    "ddpg": (["control"], {"layer_num": 1, "layer_dim": 4}),
    "ri": (["probe"], {}),
    "pso": (["probe"], {"population": 30}),
    "lbfgs": (["probe"], {}),
}


@each_noise
@pytest.mark.parametrize("method", SEARCHES)
def test_each_method_scores_its_design_as_the_reference_does(run_job, method, noise):
    vary, keys = SEARCHES[method]
    task = {"kind": "optimize", "vary": vary, "method": method, "episodes": 3} | keys
    pulse = (
        {"control": PULSE | {"segments": 60 if method == "de" else 4}} if "control" in vary else {}
    )
    tables = job([turn("Y"), *around(KICK), turn("b*Y")], noise=NOISES[noise], task=task, **pulse)
    done = run(run_job, tables)
    design = done.tasks[0]["design"]
    if "probe" in vary:
        first, second = np.array(design["probe"]["re"]) + 1j * np.array(design["probe"]["im"])
        tables["system"]["probe"] = f"{first}*ket(0) + {second}*ket(1)"
    if pulse:
        tables["control"]["amplitudes"] = design["controls"]
    expected = qfi(Reference(tables, depth=9).state())
    assert done.tasks[0]["objective"] == pytest.approx(expected, rel=1e-7)
    assert np.loadtxt(done.folder / "f.csv").max() <= expected * (1 + 1e-5)


@pytest.mark.parametrize("field", [bath("Z/2", 0.5, 1e9), lorentzian("Z/2", 0.5, 1e9, top=1)])
def test_the_shortest_time_under_noise(run_job, field):
    task = {"kind": "mintime", "target": 1.44 * np.exp(-0.36), "population": 2, "episodes": 2}
    control = {"operators": ["Z"], "segments": 2, "bounds": [-1, 1]}
    tables = job(2, noise=[field], control=control, task=task)
    assert run(run_job, tables).tasks[0]["time"] == pytest.approx(1.2, rel=2e-3)


def chain(qubits, **keys):
    """A GHZ state is made by gates, senses, has its ends flipped and senses again."""
    nots = "(I + Z[k] + X[k + 1] - Z[k]*X[k + 1])/2"
    items = [gate("(X[0] + Z[0])/sqrt(2)"), repeat(qubits - 1, gate(nots), each="k"), wait(1)]
    items += [wait("pi/2", "X[0] - b/2*Z[0]"), turn("b*Z[1]"), wait(0.5)]
    keys = {"hamiltonian": "b*Jz", "probe": "coherent_spin(0, 0)", "task": QFIM} | keys
    phase = qubits + (qubits - 1) * np.pi / 2 + 2 + (qubits - 2) / 2
    return job(items, sites=[f"{qubits}*qubit"], **keys), phase


@pytest.mark.parametrize(("backend", "ranks"), [("local", 1), ("petsc", 3)])
def test_gates_on_operators_that_are_kept_as_formulas(run_job, backend, ranks):
    tables, phase = chain(12, solver={"backend": backend, "ranks_per_state": ranks})
    assert qfi_of(run(run_job, tables, ranks=ranks)) == pytest.approx(phase**2, rel=1e-9)


@pytest.mark.parametrize("noise", [[bath("Jz/3"), bath("X[1]/9")], [PINK | {"operator": "Jz/3"}]])
def test_a_split_state_under_noise_is_the_local_one(run_job, noise):
    decay = [{"operator": "Sm[2]", "rate": 0.1}]
    tables, _ = chain(3, noise=noise, decay=decay, task=QFIM | {"quantities": ["state"]})
    split = run(run_job, tables | {"solver": {"ranks_per_state": 2}}, ranks=2)
    assert_states(state_of(split), state_of(run(run_job, tables)))


def test_a_slow_propagation_is_taken_up_between_gates(qestim, run_job):
    items = [
        turn("b*Jz"),
        repeat(12, wait(4), turn("b*Jz"), wait(0), wait(2, "b*Jz")),
        turn("b*Jz"),
    ]
    tables = job(
        items,
        sites=["spin(100)"],
        hamiltonian="b*Jx^2/200 + Jz/10",
        decay=[{"operator": "Jz", "rate": 1e-4}],
        probe="coherent_spin(1, 1)",
        task=QFIM,
    )
    whole = run(run_job, tables)
    resume = ("run", "job.toml", "--out", "steps", "--resume", *AT_ONCE)
    assert next(count for count in range(99) if qestim(*resume).returncode != 75) >= 2
    assert_same_results(run(run_job, tables, "--resume", out="steps"), whole)
