"""Jobs with identical qubits, as tables, and what their tests share."""

import functools
import math
import sys

import numpy as np
from conftest import ROOT
from scipy.linalg import null_space

sys.path.append(str(ROOT / "tests" / "states"))

import state_jobs  # noqa: E402
from state_jobs import (  # noqa: E402, F401
    AT_ONCE,
    INF,
    ODE,
    PETSC,
    STATE,
    Page,
    Reference,
    assert_gradient,
    assert_matrix,
    assert_refused,
    assert_same_results,
    assert_states,
    bath,
    decay,
    evaluate,
    fisher,
    qfi_of,
    repeat,
    run,
    search,
    spectrum,
    state_of,
    table_of,
    toml_text,
    turn,
    wait,
)
from state_reference import density, vocabulary  # noqa: E402, F401

ATOMS = {
    "hamiltonian": "b*Jz + A/2*Jx^2 + 0.3*Jy",
    "decay": [decay("Sm[k]"), decay("Z[k]", "B/3")],
    "probe": "coherent_spin(1, 0.2)",
    "symmetry": "permutation",
}
BASIS = {"povm": "basis"}
PULSE = {
    "operators": ["Jx", "g*Jy^2"],
    "bounds": [-1, 1],
    "amplitudes": [[0.3, -0.5, 0.1], [0.6, 0.2, -0.4]],
}


def atoms(count=3, time="T", **keys):
    """Twisted and noisy qubits. `keys` are tables, or keys of [system]; None removes one."""
    return state_jobs.job(time, **(ATOMS | {"sites": [f"{count}*qubit"]} | keys))


def with_system(tables, **keys):
    system = tables["system"] | keys
    return tables | {"system": {key: entry for key, entry in system.items() if entry is not None}}


def with_solver(tables, **keys):
    return tables | {"solver": tables.get("solver", {}) | keys}


def counting(count):
    """The projectors on each number of qubits in level 1, as polynomials of Jz."""
    levels = range(count + 1)
    return [
        "*".join(f"(({count / 2 - m})*I - Jz)/({n - m})" for m in levels if m != n) for n in levels
    ]


def in_full_space(tables):
    """The same job without the key. 'basis' becomes Jz, so it serves jobs of qubits alone."""
    plain = with_system(tables, symmetry=None)
    if tables.get("measurement", {}).get("povm") == "basis":
        count = int(tables["system"]["sites"][0].split("*")[0])
        plain["measurement"] = tables["measurement"] | {"povm": counting(count)}
    return plain


def numbers_of(entry):
    if isinstance(entry, dict):
        return numbers_of(entry["re"]) + 1j * numbers_of(entry["im"])
    return np.array(entry, dtype=float)


def assert_close(found, expected, tolerance=1e-7, name=""):
    """Each entry is judged against the largest finite one."""
    found, expected = numbers_of(found), numbers_of(expected)
    size = abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * size + 1e-12, err_msg=name)


def assert_as_in_full_space(run_job, tables, *fields, tolerance=1e-7, **options):
    """Compares each task's quantities and any of `fields`; gives both runs."""
    done, plain = run(run_job, tables, **options), run(run_job, in_full_space(tables))
    tasks = tables["task"] if isinstance(tables["task"], list) else [tables["task"]]
    names = {name for task in tasks for name in task.get("quantities", [])} - {"state"}
    for name in sorted(names | set(fields)):
        assert any(name in task for task in plain.tasks), name
        for found, expected in zip(done.tasks, plain.tasks, strict=True):
            if name in expected:
                assert_close(found[name], expected[name], tolerance, name)
    return done, plain


def blocks_of(done):
    """For each block of total spin, its density matrix and then its derivatives."""
    names = done.tasks[0]["state"]
    assert names == [f"state_block{b}.npy" for b in range(len(names))]
    slopes = (np.load(done.folder / name.replace("_", "_derivatives_")) for name in names)
    return [np.array([np.load(done.folder / name), *rest]) for name, rest in zip(names, slopes)]


@functools.cache
def multiplets(count):
    """For each total spin, its kets in the full space, of shape (copies, 2^N, 2j + 1)."""
    lower = vocabulary((("qubit", 2),) * count)["Jm"].matrix
    ones = np.array([level.bit_count() for level in range(2**count)])
    found = []
    for block in range(count // 2 + 1):
        sector = np.eye(2**count)[:, ones == block]
        rungs = [sector @ null_space(lower.T @ sector)]
        for _ in range(count - 2 * block):
            rungs.append(lower @ rungs[-1] / np.linalg.norm(lower @ rungs[-1], axis=0))
        found.append(np.transpose(rungs))
    return found


def projected(state, count, before=1, after=1):
    """The blocks of a state in the full space, each summed over its copies."""
    blocks = []
    for copies in multiplets(count):
        bases = [np.kron(np.kron(np.eye(before), kets), np.eye(after)) for kets in copies]
        blocks.append(sum(basis.T @ state @ basis for basis in bases))
    return blocks


def assert_blocks(found, expected, tolerance=2e-8):
    """Blocks that were left out must be empty."""
    assert 1 <= len(found) <= len(expected)
    for block, other in enumerate(expected):
        assert_states(found[block] if block < len(found) else 0 * other, other, tolerance)


def symmetric_ket(entries):
    """A ket of N + 1 entries in the full space, as a list for a job."""
    ket = multiplets(len(entries) - 1)[0][0] @ entries
    return [f"{entry.real:.17g} + ({entry.imag:.17g})*i" for entry in ket]


def random_job(seed, factors=(1,)):
    """The seed's lowest bits choose terms in t, a pulse and a sequence.

    Each number in the job is multiplied by one of the `factors`.
    """
    random = np.random.default_rng(seed)
    is_timed, has_pulse, has_sequence = seed & 1, seed & 2, seed & 4
    count = [2, 3, 4, 1, 3, 5, 2, 4, 3, 6, 4][seed % 11]

    def pick(*options):
        return options[random.integers(len(options))]

    def number():
        return f"{random.uniform(0.1, 0.9):.3f}*{pick(*factors)}*{pick(1, 'b', 'g', 'b*g')}"

    def shape():
        return pick(1, "cos(t)", "(1 + b*t)", "exp(-g*t^2)") if is_timed else 1

    def hermitian():
        square = pick("Jx^2", "Jz^2", "Jp*Jm", "(Jx*Jy + Jy*Jx)")
        return f"{number()}*{square}/{count} - {number()}*{shape()}*{pick('Jx', 'Jy')}"

    def local():
        names = random.choice(["X", "Y", "Z", "Sp", "Sm", "I"], pick(1, 2, 3), replace=False)
        terms = (f"{number()}*{pick(1, 'i', 'exp(i*b)')}*{shape()}*{name}[k]" for name in names)
        return decay(" + ".join(terms), f"{number()}*{shape()}^2")

    ket = f"coherent_spin({number()} + 0.5, {number()}) + {number()}*i*ghz()"
    keys = {
        "hamiltonian": f"b*Jz + g*Jx + {hermitian()}",
        "decay": [decay("Sm[k]", 0.2), local(), *pick([], [local()], [decay("Jm", number())])],
        "probe": pick(
            ket,
            ket,
            f"g*proj({ket}) + (1 - g)*I/2^{count}",
            f"thermal(b*Jy + Jz^2, {number()} + 1)",
        ),
    }
    if has_pulse:
        amplitudes = random.uniform(-0.9, 0.9, (2, pick(1, 3))).round(3).tolist()
        keys["control"] = PULSE | {"amplitudes": amplitudes}
    if is_timed and not has_sequence:
        keys |= pick({"steps": 6}, {"solver": ODE})
    gate = turn(f"{number()}*Jy + {number()}*Jz^2")
    channel = {"kraus": ["sqrt(1 - g)*I", f"sqrt(g)*exp(-i*{number()}*Jx)"]}
    items = [wait(0.3), repeat(2, gate, wait(0.2, hermitian())), pick(channel, gate), wait("T/4")]
    return atoms(count, items if has_sequence else "T", **keys)


def count_of(tables):
    return next(int(site.split("*")[0]) for site in tables["system"]["sites"] if "*" in site)


def beside(before, after, count=2, time="T", **keys):
    """Qubits that are coupled to a site before them, behind them, or both."""
    sites = [site for site in (before, f"{count}*qubit", after) if site]
    hamiltonian, jumps = ATOMS["hamiltonian"], [*ATOMS["decay"]]
    for site, place in ((before, 0), (after, count + bool(before))):
        if site:
            lower = f"{'a' if 'boson' in site else 'Jm'}[{place}]"
            hamiltonian += f" + g*({lower}*Jp + Jm*dag({lower})) + 0.4*({lower} + dag({lower}))"
            jumps.append(decay(lower, 0.3))
    levels = ", ".join(["1"] * bool(before) + ["{0}"] * count + ["0"] * bool(after))
    probe = f"ket({levels.format(0)}) + i*b*ket({levels.format(1)})"
    system = {"sites": sites, "hamiltonian": hamiltonian, "decay": jumps, "probe": probe}
    return atoms(count, time, **(system | keys))


def binomial(count, chance):
    return np.array(
        [math.comb(count, n) * chance**n * (1 - chance) ** (count - n) for n in range(count + 1)]
    )
