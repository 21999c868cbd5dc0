"""Bad sequences and noise are refused before anything runs, and the message names the item."""

import pytest
from sequence_jobs import FLIP, bath, gate, job, repeat, run, spectrum, turn, wait


def nested(depth, count=2):
    return wait(0.001) if depth == 0 else repeat(count, nested(depth - 1, count))


def second(item, **keys):
    return job([wait(1), item], **keys)


def noisy(field, **keys):
    return job(1, noise=[bath(), field], **keys)


def table(rows, **keys):
    return noisy({"operator": "Z", "spectrum": rows} | keys)


def varying(name, limits=(0.1, 0.9)):
    return {"kind": "optimize", "vary": [name], "ranges": {name: list(limits)}, "episodes": 1}


ITEM, FIELD = "time.sequence[1]", "system.noise[1]"
PULSE = {"operators": ["X"], "segments": 2}
PRIOR = {"grid": {"b": {"from": -1, "to": 1, "points": 5}}}
INFER = {"prior": PRIOR, "task": {"kind": "infer", "outcomes": [0]}}
# The job, the name of what is wrong, and words of the reason.
REFUSED = {
    "duration too": (job([wait(1)], time={"duration": 1}), "time.duration", "time.sequence"),
    "empty": (job([]), "time.sequence", "empty"),
    "no list": (job(1) | {"time": {"sequence": "X"}}, "time.sequence", "list"),
    "no table": (second("X"), ITEM, "like"),
    "no kind": (second({"drive": "X"}), ITEM, "needs one of"),
    "two kinds": (second({"gate": "X", "wait": 1}), ITEM, "both"),
    "misspelt": (second({"wait": 1, "driv": "X"}), ITEM, "driv"),
    "drive of a gate": (second(FLIP | {"drive": "X"}), ITEM + ".drive", "gate"),
    "each of a wait": (second(wait(1) | {"each": "k"}), ITEM + ".each", "wait"),
    "gate not unitary": (second(gate("X + Z")), ITEM + ".gate", "unitary"),
    "gate nearly unitary": (second(gate("1.0001*X")), ITEM + ".gate", "unitary"),
    "gate whose error adds up": (second(repeat(10**9, gate("(1 + 1e-10)*X"))), ITEM, "unitary"),
    "gate unitary at one value": (second(gate("b/0.7*X")), ITEM + ".gate", "'b'"),
    "gate of another size": (second(gate("diag(1, 1, 1)")), ITEM + ".gate", "3"),
    "gate that is a ket": (second(gate("ket(0)")), ITEM + ".gate", "vector"),
    "gate in t": (second(turn("t*X")), ITEM + ".gate", "time"),
    "gate with a stray name": (second(turn("q*X")), ITEM + ".gate", "'q'"),
    "gate at one count": (second(repeat(3, gate("X*(1 + k)"), each="k")), ITEM, "k = 1"),
    "kraus losing trace": (second({"kraus": ["proj(ket(0))"]}), ITEM + ".kraus", "trace"),
    "kraus empty": (second({"kraus": []}), ITEM + ".kraus", "empty"),
    "kraus in t": (second({"kraus": ["cos(t)*I", "sin(t)*X"]}), ITEM + ".kraus", "time"),
    "kraus to another space": (second({"kraus": [[[1, 0], [0, 1], [0, 0]]]}), ITEM, "space"),
    "wait negative": (second(wait(-0.1)), ITEM + ".wait", "negative"),
    "wait negative at one count": (second(repeat(4, wait("2 - k"), each="k")), ITEM, "k = 3"),
    "wait complex": (second(wait("i")), ITEM + ".wait", "real"),
    "wait infinite": (second(wait("1/0")), ITEM + ".wait", "zero"),
    "wait in t": (second(wait("t")), ITEM + ".wait", "time"),
    "wait an operator": (second(wait("X")), ITEM + ".wait", "number"),
    "waits beyond a number": (second(repeat(1000, wait(1e308))), "time.sequence", "too long"),
    "wait negative in a member": (
        second(wait("delta"), ensemble={"delta": [-1, 1]}),
        ITEM + ".wait",
        "negative",
    ),
    "wait negative in a sweep": (second(wait("g"), sweep={"g": [1, -1]}), ITEM, "negative"),
    "drive not hermitian": (second(wait(1, "Sp")), ITEM + ".drive", "Hermitian"),
    "drive not hermitian later": (second(wait(1, "X + i*step(t - 1.5)*Z")), ITEM, "Hermitian"),
    "drive of another size": (second(wait(1, "diag(1, 2, 3)")), ITEM + ".drive", "3"),
    "repeat negative": (second(repeat(-1, FLIP)), ITEM + ".repeat", "-1"),
    "repeat broken": (second(repeat(2.5, FLIP)), ITEM + ".repeat", "2.5"),
    "repeat too large": (second(repeat(10**9 + 1, FLIP)), ITEM + ".repeat", "1000000000"),
    "repeat of nothing": (second({"repeat": 2}), ITEM, "sequence"),
    "repeat of an empty list": (second(repeat(2)), ITEM + ".sequence", "empty"),
    "repeat varied": (
        second(repeat("tau", FLIP), task=varying("tau", (1, 3))),
        "'tau'",
        "repeat",
    ),
    "repeat in an ensemble": (
        second(repeat("delta", FLIP), ensemble={"delta": [1, 2]}),
        "'delta'",
        "repeat",
    ),
    "nested too deeply": (second(nested(9)), ITEM, "at most 8"),
    "too many played": (second(nested(2, 10**6)), ITEM + ".repeat", "1e+10"),
    "too many written": (second(repeat(10**7, wait("k"), each="k")), ITEM, "1000000"),
    "each a value": (second(repeat(2, FLIP, each="g")), ITEM + ".each", "[values]"),
    "each the time": (second(repeat(2, FLIP, each="t")), ITEM + ".each", "meaning"),
    "each an operator": (second(repeat(2, FLIP, each="X")), ITEM + ".each", "meaning"),
    "each no name": (second(repeat(2, FLIP, each="2k")), ITEM + ".each", "name"),
    "each twice": (second(repeat(2, repeat(2, FLIP, each="k"), each="k")), ITEM, "outer"),
    "each outside": (job([repeat(2, wait("k"), each="k"), wait("k")]), ITEM + ".wait", "'k'"),
    "each in a named value": (
        second(repeat(2, wait("gap"), each="k"), values={"gap": "k/4"}),
        "values.gap",
        "'k'",
    ),
    "each beyond a list": (
        second(repeat(3, wait("c[k]"), each="k"), values={"c": [1, 2]}),
        ITEM,
        "k = 2",
    ),
    "pulse without a wait": (job([FLIP], control=PULSE), "control", "does not wait"),
    "system's kraus too": (
        job([FLIP], hamiltonian=None, kraus=["exp(i*b*Z)"]),
        "kraus",
        "sequence",
    ),
    "mintime": (
        second(FLIP, control=PULSE, task={"kind": "mintime", "target": 1}),
        "mintime",
        "time.sequence",
    ),
    "per time without time": (
        job([turn("b*Z")], task={"kind": "evaluate", "quantities": ["qfim"], "per_time": True}),
        "per_time",
        "overhead",
    ),
    "trace without time": (
        job([turn("b*Z")], task={"kind": "evaluate", "quantities": ["qfim"], "times": "all"}),
        "times",
        "evolves",
    ),
    "field no table": (noisy("Z"), FIELD, "like"),
    "field without a kind": (noisy({"operator": "Z"}), FIELD, "needs"),
    "field without an operator": (
        noisy({"deviation": 1, "correlation_time": 1}),
        FIELD,
        "operator",
    ),
    "field of both kinds": (noisy(bath() | spectrum(1, [0, 1])), FIELD, "beside 'spectrum'"),
    "field not hermitian": (noisy(bath("Sp")), FIELD + ".operator", "Hermitian"),
    "field of another size": (noisy(bath("diag(1, 2, 3)")), FIELD + ".operator", "3"),
    "noise with kraus": (
        job(1, hamiltonian=None, kraus=["exp(i*b*Z)"], noise=[bath()]),
        "noise",
        "kraus",
    ),
    "noise without time": (
        job(1, hamiltonian=None, noise=[bath()]) | {"time": {}},
        "time",
        "duration",
    ),
    "bath without memory": (noisy({"operator": "Z", "deviation": 1}), FIELD, "correlation_time"),
    "bath with a band": (noisy(bath() | {"band": [0, 1]}), FIELD + ".band", "spectrum"),
    "deviation negative": (noisy(bath(deviation=-1)), FIELD + ".deviation", "negative"),
    "deviation complex": (noisy(bath(deviation="i")), FIELD + ".deviation", "real"),
    "deviation in t": (noisy(bath(deviation="t")), FIELD + ".deviation", "time"),
    "deviation an operator": (noisy(bath(deviation="Z")), FIELD + ".deviation", "number"),
    "deviation beyond any depth": (noisy(bath("Z", 1e9, 1e3)), "noise", "hierarchy"),
    "memory zero": (noisy(bath(correlation_time=0)), FIELD + ".correlation_time", "positive"),
    "memory negative in a member": (
        noisy(bath(correlation_time="1 + delta"), ensemble={"delta": [-2, 1]}),
        FIELD + ".correlation_time",
        "positive",
    ),
    "memory negative on the grid": (
        noisy(bath(correlation_time="b"), **INFER),
        FIELD + ".correlation_time",
        "positive",
    ),
    "drive that is real in its wait alone": (
        second(wait(1, "sqrt(t - 0.5)*X")),
        "time.sequence[1].drive",
        "outside its wait too",
    ),
    "no time at the values": (
        job([wait("delta")], ensemble={"delta": [0.9]}),
        "time.sequence",
        "no time",
    ),
    "no time for a member": (job([wait("g")], ensemble={"g": [0]}), "time.sequence", "no time"),
    "too many baths": (job(1, noise=[bath()] * 33), "system.noise[32]", "at most 32"),
    "no band": (noisy({"operator": "Z", "spectrum": "1/w"}), FIELD, "band"),
    "band below zero": (noisy(spectrum(1, [-1, 1])), FIELD + ".band", "below 0"),
    "band reversed": (noisy(spectrum(1, [2, 1])), FIELD + ".band", "nothing"),
    "band without width": (noisy(spectrum(1, [1, 1])), FIELD + ".band", "width"),
    "band without end": (noisy(spectrum(1, [0, "inf"])), FIELD + ".band", "finite"),
    "band with an unknown": (noisy(spectrum(1, [0, "b"])), FIELD + ".band", "'b'"),
    "band varied": (noisy(spectrum(1, [0, "g"]), task=varying("g")), "'g'", "band"),
    "spectrum negative": (noisy(spectrum("1 - w", [0, 2])), FIELD + ".spectrum", "negative"),
    "spectrum with a narrow dip": (
        noisy(spectrum("1 - 2*exp(-((w - 1.234)/1e-5)^2)", [0, 20])),
        FIELD + ".spectrum",
        "negative",
    ),
    "spectrum negative in a member": (
        noisy(spectrum("1 + delta", [0, 2]), ensemble={"delta": [-2, 1]}),
        FIELD + ".spectrum",
        "negative",
    ),
    "spectrum negative on the grid": (
        noisy(spectrum("b", [0, 2]), **INFER),
        FIELD + ".spectrum",
        "negative",
    ),
    "spectrum complex": (noisy(spectrum("i*w", [0, 2])), FIELD + ".spectrum", "real"),
    "spectrum without a sum": (noisy(spectrum("1/w", [0, 2])), FIELD + ".spectrum", "w = 0"),
    "spectrum with a pole": (noisy(spectrum("1/(w - 1)^2", [0, 3])), FIELD + ".spectrum", "w = 1"),
    "spectrum in t": (noisy(spectrum("t", [0, 2])), FIELD + ".spectrum", "time"),
    "spectrum an operator": (noisy(spectrum("w*Z", [0, 2])), FIELD + ".spectrum", "operator"),
    "spectrum's edge unknown": (noisy(spectrum("step(b - w)", [0, 2])), FIELD, "edge"),
    "spectrum's edge varied": (
        noisy(spectrum("step(g - w)", [0, 2]), task=varying("g")),
        FIELD + ".spectrum",
        "edge",
    ),
    "a value named w": (noisy(spectrum(1, [0, 2]), values={"w": 1}), FIELD + ".spectrum", "'w'"),
    "table missing": (table("absent.csv"), FIELD + ".spectrum", "absent.csv"),
    "table negative": (table([[0, 1], [1, -1], [2, 1]]), FIELD + ".spectrum", "row 2"),
    "table out of order": (table([[0, 1], [2, 1], [1, 1]]), FIELD + ".spectrum", "row 3"),
    "table of three columns": (table([[0, 1, 1], [2, 1, 1]]), FIELD + ".spectrum", "two columns"),
    "table with an unknown": (table([[0, "b"], [2, 1]]), FIELD + ".spectrum", "fixed"),
    "table too short": (table([[1, 1], [2, 1]], band=[1, 3]), FIELD + ".band", "beyond the table"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_bad_input_is_refused_by_name(run_job, fault):
    tables, name, reason = REFUSED[fault]
    done = run(run_job, tables, expect=2)
    assert name in done.stderr and reason in done.stderr
    assert not done.folder.exists()


def test_the_deepest_nesting_and_a_wait_that_rounds_below_zero_are_taken(run_job):
    done = run(run_job, job([nested(8), wait(0.3), wait("0.3 - 0.1 - 0.2")]))
    assert done.tasks[0]["qfim"][0][0] == pytest.approx(0.556**2)


def test_noise_that_has_no_time_to_act_is_warned_of(run_job):
    done = run(run_job, job([turn("b*Z")], hamiltonian=None, noise=[bath()]))
    assert "time.sequence has no wait" in done.stderr


def test_a_spectrum_does_not_follow_an_edge_that_an_unknown_and_a_varied_value_move(run_job):
    items = [wait(1, "step(t - g*b)*Y"), FLIP, wait(1)]
    done = run(run_job, job(items, noise=[spectrum(0.1, [0, 3])], task=varying("g")), expect=1)
    assert "make that edge smooth" in done.stdout + done.stderr
