"""The dephased LMG model beside SciPy and QuTiP, which propagate the block system (rho, d rho)."""

from functools import partial

import numpy as np
import qutip
import scipy.sparse
from scipy.sparse.linalg import expm_multiply
from timing import ROOT, Array, Table, run_job, timed

SPINS = 200
DURATION = 10
ACCURACY = 1e-8


def block_system() -> tuple[Array, Array]:
    jx, jy, jz = qutip.jmat(SPINS / 2)
    hamiltonian = -(jx * jx + 0.5 * jy * jy) / SPINS - 0.1 * jz
    generator = qutip.liouvillian(hamiltonian, [np.sqrt(0.1) * jz]).to("csr").data.as_scipy()
    slope = qutip.liouvillian(-jy * jy / SPINS).to("csr").data.as_scipy()
    probe = qutip.spin_coherent(SPINS / 2, np.pi / 2, np.pi / 2).proj().full().ravel("F")
    block = scipy.sparse.bmat([[generator, None], [slope, generator]], format="csr")
    return block, np.concatenate([probe, np.zeros_like(probe)])


def state_of(jet: Array) -> Array:
    return np.ravel(jet)[: (SPINS + 1) ** 2].reshape(SPINS + 1, SPINS + 1).T


def by_scipy(block: Array, start: Array) -> Array:
    return state_of(expm_multiply(DURATION * block, start))


def by_qutip(block: Array, start: Array) -> Array:
    """An integrator of mesolve, which itself takes no block system, through sesolve.

    Verner's method is faster here than the default, Adams. The steps are set by stability, so a
    looser tolerance saves no time.
    """
    options = {
        "method": "vern7",
        "atol": ACCURACY / 100,
        "rtol": ACCURACY,
        "nsteps": 10**8,
        "normalize_output": False,
    }
    result = qutip.sesolve(
        qutip.Qobj(1j * block), qutip.Qobj(start), [0, DURATION], options=options
    )
    return state_of(result.final_state.full())


def compare_lmg(table: Table) -> None:
    changes = [f"N={SPINS}", "solver.backend=petsc", 'task.quantities=["qfim", "state"]']
    job = partial(run_job, ROOT / "examples" / "lmg-large.toml", *changes, array="state")
    ours = timed("qestim, whole run", job, warm_up=False, budget=5)
    system = block_system()
    peers = [
        timed("SciPy expm_multiply", partial(by_scipy, *system), warm_up=False),
        timed("QuTiP, Verner's method", partial(by_qutip, *system), warm_up=False),
    ]
    table.compare(f"LMG, {SPINS} dephased spins", ours, peers, 10 * ACCURACY, 30)
