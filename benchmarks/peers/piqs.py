"""The Fisher information of spins with local noise, beside QuTiP's PIQS.

PIQS holds all blocks of total spin as one matrix, and its solvers follow the zeros between them
too. So it is timed twice: as it comes, and with its Liouvillian cut down to the blocks.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import qutip
import scipy.sparse as sparse
from qutip import piqs
from scipy.sparse.linalg import expm_multiply
from timing import ROOT, Array, Table, Timed, difference, run_job, timed

JOB = ROOT / "benchmarks" / "jobs" / "lmg-50.toml"
G, H, DURATION = 0.5, 0.1, 10
# PIQS dephases by Z/2.
RATES = {"dephasing": 4 * 0.02, "emission": 0.01}
SIZES = (50, 100)
TRIAL_SPINS = 30
AGREEMENT = 1e-6
GOAL = 30
STEP = 1e-5
# Below this, the eigenvalues of a state that a solver returns are rounding.
LEAST_WEIGHT = 1e-12
# `pisolve` needs a diagonal Hamiltonian; "bdf", "lsoda" and "diag" may form dense matrices.
INTEGRATORS = ("adams", "dop853", "tsit5", "vern7", "vern9", "expm_multiply")
DIGITS = range(4, 14)


@dataclass(frozen=True)
class Method:
    is_cut: bool
    integrator: str
    # Otherwise the derivative rides in one block system.
    by_difference: bool
    digits: int = DIGITS.start

    def __str__(self) -> str:
        tolerance = "" if self.integrator == "expm_multiply" else f" to 1e-{self.digits}"
        derivative = "central difference" if self.by_difference else "block system"
        who = "PIQS cut to its blocks" if self.is_cut else "PIQS"
        return f"{who}, {self.integrator}{tolerance}, {derivative}"


def evolved(generator: Array, start: Array, method: Method) -> Array:
    if method.integrator == "expm_multiply":
        return expm_multiply(DURATION * generator, start)
    # The integrators of mesolve, which itself takes neither a block system nor a cut one.
    options = {
        "method": method.integrator,
        "rtol": 10.0**-method.digits,
        "atol": 10.0 ** -(method.digits + 2),
        "nsteps": 10**7,
        "normalize_output": False,
    }
    operator = qutip.Qobj(1j * generator, copy=False)
    result = qutip.sesolve(operator, qutip.Qobj(start), [0, DURATION], options=options)
    return result.final_state.full().ravel()


def commutator(operator: Array, parts: Sequence[slice]) -> Array:
    """-i [operator, rho] on these diagonal blocks of rho, each laid out column by column."""
    matrices = []
    for part in parts:
        block = -1j * operator[part, part]
        one = sparse.identity(block.shape[0])
        matrices.append(sparse.kron(one, block, "csr") - sparse.kron(block.T, one, "csr"))
    return sparse.block_diag(matrices, format="csr") if len(parts) > 1 else matrices[0]


def fisher_of_block(state: Array, slope: Array) -> float:
    weights, basis = np.linalg.eigh(state)
    turned = basis.conj().T @ slope @ basis
    sums = np.add.outer(weights, weights)
    counts = sums > LEAST_WEIGHT
    return float(2 * np.sum(np.abs(turned[counts]) ** 2 / sums[counts]))


def by_piqs(spins: int, method: Method) -> float:
    """From the model on, with the building of the Liouvillian."""
    edges = np.cumsum([0, *range(spins + 1, 0, -2)])
    levels = int(edges[-1])
    blocks = [slice(*ends) for ends in itertools.pairwise(edges)]
    places = [
        np.add.outer(levels * np.r_[block], np.r_[block]).ravel()  # column by column
        for block in blocks
    ]
    kept = np.concatenate(places)
    jx, jy, jz = (part.to("csr").data_as("csr_matrix") for part in piqs.jspin(spins))
    parts = blocks if method.is_cut else [slice(None)]
    noise = piqs.Dicke(spins, **RATES).lindbladian().to("csr").data_as("csr_matrix", copy=False)
    if method.is_cut:
        noise = noise[kept][:, kept]
    generator = noise + commutator(-(jx @ jx + G * jy @ jy) / spins - H * jz, parts)
    by_g = commutator(-(jy @ jy) / spins, parts)

    # The spins point along y.
    ket = np.array([1j**k * math.sqrt(math.comb(spins, k) / 2**spins) for k in range(spins + 1)])
    held = np.arange(len(kept)) if method.is_cut else kept
    start = np.zeros(generator.shape[0], complex)
    start[held[: len(ket) ** 2]] = np.outer(ket.conj(), ket).ravel()
    if method.by_difference:
        lower, upper = (evolved(generator + step * by_g, start, method) for step in (-STEP, STEP))
        state, slope = (lower + upper) / 2, (upper - lower) / (2 * STEP)
    else:
        system = sparse.bmat([[generator, None], [by_g, generator]], format="csr")
        state, slope = evolved(system, np.r_[start, 0 * start], method).reshape(2, -1)
    pieces = np.split(np.array([state[held], slope[held]]), np.cumsum(np.diff(edges) ** 2)[:-1], 1)
    return sum(
        fisher_of_block(*piece.reshape(2, rows, rows))
        for piece, rows in zip(pieces, np.diff(edges), strict=True)
    )


def loosest(spins: int, method: Method, answer: float, budget: float) -> tuple[Timed, Method]:
    """Tightens the tolerance until the answer is ours, or can get no better."""
    while True:
        run = timed(str(method), partial(by_piqs, spins, method), warm_up=False, budget=budget)
        is_tightest = method.digits == DIGITS[-1] or method.integrator == "expm_multiply"
        if is_tightest or difference(run.answer, answer) <= AGREEMENT:
            return run, method
        method = replace(method, digits=method.digits + 1)


def by_qestim(spins: int) -> float:
    return float(run_job(JOB, f"N={spins}")["qfim"][0][0])


def fastest_method(table: Table, spins: int, is_cut: bool) -> Method:
    answer = by_qestim(spins)
    seconds: dict[Method, float] = {}
    for integrator, by_difference in itertools.product(INTEGRATORS, (False, True)):
        run, method = loosest(spins, Method(is_cut, integrator, by_difference), answer, 0)
        gap = difference(run.answer, answer)
        table.row("" if seconds else f"Trials at {spins} spins", run.who, run, f"{gap:.0e}")
        seconds[method] = run.median if gap <= AGREEMENT else math.inf
    return min(seconds, key=seconds.__getitem__)


def compare_piqs(table: Table, sizes: Sequence[int] = SIZES, trial: int = TRIAL_SPINS) -> None:
    for is_cut in (True, False):
        method = fastest_method(table, trial, is_cut)
        for spins in sizes:
            ours = timed("qestim, whole run", partial(by_qestim, spins))
            peer, method = loosest(spins, method, ours.answer, 3)
            table.compare(f"F of {spins} spins with local noise", ours, [peer], AGREEMENT, GOAL)
