"""Jobs with sequences and coloured noise, as tables, and what their tests share."""

import sys

import numpy as np
from conftest import ROOT

sys.path += [str(ROOT / "tests" / folder) for folder in ("search", "end_to_end", "checkpoints")]

from checkpoint_jobs import AT_ONCE, assert_same_results  # noqa: E402, F401
from report_pages import Page, points_of  # noqa: E402, F401
from value_jobs import toml_text  # noqa: E402

STATE = {"kind": "evaluate", "quantities": ["state", "qfim"]}
VALUES = {"b": 0.7, "g": 0.4, "sigma": 0.5, "tau": 2.0, "delta": 0}
QUBIT = {
    "sites": ["qubit"],
    "hamiltonian": "b/2*Z",
    "probe": "ket(0) + ket(1)",
    "unknowns": ["b"],
}
DECAY = [{"operator": "Sm", "rate": 0.1}]
FLIP = {"gate": "X"}
FRINGE = {"povm": ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]}
TABLES = ("control", "measurement", "ensemble", "prior", "solver", "sweep", "task")


def wait(length, drive=None):
    return {"wait": length} | ({"drive": drive} if drive else {})


def gate(operator):
    return {"gate": operator}


def turn(generator):
    return gate(f"exp(-i*({generator}))")


def damping(chance):
    return {"kraus": [f"diag(1, sqrt(1 - ({chance})))", f"sqrt({chance})*Sp"]}


def repeat(count, *items, each=None):
    return {"repeat": count, "sequence": list(items)} | ({"each": each} if each else {})


def cpmg(pulses, duration):
    half = wait(f"({duration})/(2*{pulses})")
    return [repeat(pulses, half, FLIP, half)]


def bath(operator="Z/2", deviation="sigma", correlation_time="tau"):
    return {"operator": operator, "deviation": deviation, "correlation_time": correlation_time}


def spectrum(density, band, operator="Z/2"):
    return {"operator": operator, "spectrum": density, "band": band}


def lorentzian(operator="Z/2", deviation="sigma", correlation_time="tau", top=1e7):
    """The spectrum of `bath`."""
    density = f"2*({deviation})^2*({correlation_time})/(1 + (w*({correlation_time}))^2)"
    return spectrum(density, [0, top], operator)


def job(sequence, *, values=None, time=None, **keys):
    """A qubit's job. `sequence` may be a duration; `keys` are tables, or keys of [system]."""
    tables = {name: keys.pop(name) for name in TABLES if name in keys}
    return {
        "system": {key: value for key, value in (QUBIT | keys).items() if value is not None},
        "values": VALUES | (values or {}),
        "time": {"sequence" if isinstance(sequence, list) else "duration": sequence} | (time or {}),
        "task": STATE,
    } | tables


def random_job(seed, factors=(1,)):
    """The seed's lowest bits choose terms in t, mixed states and a pulse.

    Each number in the job is multiplied by one of the `factors`.
    """
    random = np.random.default_rng(seed)
    is_timed, is_mixed, has_pulse = seed & 1, seed & 2, seed & 4
    levels = [2, 3, 2, 5, 12, 2, 4, 8, 2][seed % 9]

    def pick(*options):
        return options[random.integers(len(options))]

    def number(counters=()):
        return (
            f"{random.uniform(0.1, 0.9):.3f}*{pick(*factors)}*{pick(1, 'b', 'g', 'b*g', *counters)}"
        )

    def hermitian(counters=(), has_time=False):
        shape = pick("cos(2*t)", "sin(b*t)", "t", "exp(-g*t^2)") if has_time else "1"
        first, second = pick("Jx", "Jy", f"Jz^2/{levels}"), pick("Jx", "Jy", "Jz")
        return f"{number(counters)}*{first} - {number(counters)}*{shape}*{second}"

    def item(counters):
        kind = pick("wait", "drive", "gate", "gate", "zero", "kraus", "repeat", "repeat")
        if kind == "repeat" and len(counters) < 2:
            name = "km"[len(counters)]
            body = [item((*counters, name)) for _ in range(2)]
            return repeat(pick(0, 1, 2, 2, 3, *(f"{k} + 1" for k in counters)), *body, each=name)
        if kind == "kraus" and is_mixed:
            angle = number(counters)
            return {"kraus": [f"cos({angle})*I", f"sin({angle})*exp(-i*({hermitian()}))"]}
        if kind in ("gate", "kraus"):
            return turn(hermitian(counters))
        drive = None if kind == "wait" else hermitian(counters, is_timed and pick(0, 1))
        return wait(0 if kind == "zero" else f"{number(counters)}/2", drive)

    keys = {
        "sites": [f"spin({levels - 1}/2)"],
        "hamiltonian": hermitian(has_time=is_timed),
        "probe": f"ket(0) + (0.5 + i*{number()})*ket(1)",
        "unknowns": ["b", "g"],
    }
    if is_mixed and pick(0, 1):
        keys["decay"] = [{"operator": pick("Jm", "Jz"), "rate": f"{number()}/{levels}"}]
    if is_mixed and pick(0, 1):
        keys["probe"] = f"g*proj({keys['probe']}) + (1 - g)*I/{levels}"
    if has_pulse:
        amplitudes = random.uniform(-1, 1, (2, pick(1, 3, 5))).round(3).tolist()
        keys["control"] = {"operators": ["Jx", "g*Jy"], "amplitudes": amplitudes}
    items = [item(()) for _ in range(5)]
    items.insert(random.integers(6), wait(0.6))
    return job(items, **keys)


def run(run_job, tables, *flags, **options):
    return run_job(toml_text(tables), *flags, **options)


def state_of(done):
    """The density matrix, and then its derivative by each unknown."""
    derivatives = np.load(done.folder / "state_derivatives.npy")
    return np.array([np.load(done.folder / "state.npy"), *derivatives])


def qfi_of(done):
    return done.tasks[0]["qfim"][0][0]


def table_of(done, name):
    lines = (done.folder / name).read_text().splitlines()
    columns = np.loadtxt(lines[1:], delimiter=",", ndmin=2).T
    return dict(zip(lines[0].lstrip("# ").split(","), columns, strict=True))


def assert_states(found, expected, tolerance=2e-8):
    """Each derivative is judged against its own size, or against 1 if that is larger."""
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * max(1, abs(other).max()))
