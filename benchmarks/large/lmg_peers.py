"""Times the dephased LMG model in qestim, SciPy and QuTiP, on one core and at one accuracy.

Usage: python3 benchmarks/large/lmg_peers.py [N]     (needs numpy, scipy and qutip)

Each peer propagates the block system (rho, d rho). qestim's time is that of its whole run.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import qutip
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import expm_multiply

ROOT = Path(__file__).resolve().parents[2]
ACCURACY = 1e-8
DURATION = 10
Numbers: TypeAlias = NDArray[np.complex128]


def block_system(spins: int) -> tuple[scipy.sparse.csr_matrix, Numbers]:
    jx, jy, jz = qutip.jmat(spins / 2)
    hamiltonian = -(jx * jx + 0.5 * jy * jy) / spins - 0.1 * jz
    generator = qutip.liouvillian(hamiltonian, [np.sqrt(0.1) * jz]).to("csr").data.as_scipy()
    slope = qutip.liouvillian(-jy * jy / spins).to("csr").data.as_scipy()
    probe = qutip.spin_coherent(spins / 2, np.pi / 2, np.pi / 2).proj().full().ravel("F")
    block = scipy.sparse.bmat([[generator, None], [slope, generator]], format="csr")
    return block, np.concatenate([probe, np.zeros_like(probe)])


def run_qestim(spins: int) -> Numbers:
    with tempfile.TemporaryDirectory() as folder:
        command = [str(ROOT / "build/qestim"), "run", str(ROOT / "examples/lmg-large.toml")]
        changes = [f"N={spins}", "solver.backend=petsc", 'task.quantities=["qfim", "state"]']
        flags = [word for change in changes for word in ("--set", change)]
        subprocess.run([*command, *flags, "--quiet", "--out", f"{folder}/run"], check=True)
        return np.asarray(np.load(f"{folder}/run/state.npy")).ravel("F")


def run_qutip(block: scipy.sparse.csr_matrix, start: Numbers, method: str, error: float) -> Numbers:
    """The integrators of mesolve, which itself takes no block system, through sesolve."""
    options = {
        "method": method,
        "atol": error / 100,
        "rtol": error,
        "nsteps": 10**8,
        "normalize_output": False,
    }
    result = qutip.sesolve(
        qutip.Qobj(1j * block), qutip.Qobj(start), [0, DURATION], options=options
    )
    return np.asarray(result.final_state.full()).ravel()


def timed(work: Callable[..., Numbers], *arguments: object) -> tuple[float, Numbers]:
    begin = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - begin, result


def main() -> None:
    spins = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    block, start = block_system(spins)
    ours, state = timed(run_qestim, spins)
    print(f"qestim               {ours:8.2f} s", flush=True)

    def report(name: str, seconds: float, result: Numbers) -> bool:
        error = float(np.linalg.norm(result[: state.size] - state))
        print(f"{name:20} {seconds:8.2f} s  {seconds / ours:6.1f} times  differs by {error:.1e}")
        sys.stdout.flush()
        return error <= ACCURACY

    agreed = report("SciPy expm_multiply", *timed(expm_multiply, DURATION * block, start))
    # The steps are set by stability, so a looser tolerance saves no time, and misses the accuracy.
    for method in ("vern7", "adams"):
        agreed &= report(f"QuTiP {method}", *timed(run_qutip, block, start, method, ACCURACY))
    if not agreed:
        sys.exit("The states disagree.")


if __name__ == "__main__":
    main()
