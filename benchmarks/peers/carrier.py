"""A pulse in the laboratory frame beside QuTiP's solvers, which propagate (psi, d psi)."""

import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from math import pi

import numpy as np
import qutip
from timing import ROOT, Table, Timed, run_job, timed

JOB = ROOT / "benchmarks" / "jobs" / "carrier.toml"
METHODS = ["vern9", "vern7", "dop853", "tsit5", "adams"]
TOLERANCES = [10 ** (-k / 2) for k in range(8, 31)]


def by_qestim(tolerance: float) -> float:
    return float(run_job(JOB, f"solver.tolerance={tolerance}")["qfim"][0][0])


def block_hamiltonian() -> qutip.QobjEvo:
    """In units of the duration. Cython compiles the coefficient."""
    values = tomllib.loads(JOB.read_text())["values"]
    turns, width, rabi = 2 * pi * values["f"] * values["T"], values["s"] / values["T"], 2 * pi * 5
    drift = np.kron(np.eye(2), np.diag([turns / 2, -turns / 2]))
    drive = np.kron([[rabi, 0], [1, rabi]], [[0, 1], [1, 0]])
    shape = f"exp(-(t - 0.5)**2 * {0.5 / width**2!r}) * cos({turns!r} * t)"
    return qutip.QobjEvo([qutip.Qobj(drift), [qutip.Qobj(drive), shape]])


def by_qutip(hamiltonian: qutip.QobjEvo, method: str, tolerance: float) -> float:
    options = {
        "method": method,
        "atol": tolerance,
        "rtol": tolerance,
        "nsteps": 10**8,
        "normalize_output": False,
    }
    end = qutip.sesolve(hamiltonian, qutip.basis(4, 0), [0, 1], options=options).final_state
    ket, slope = end.full().reshape(2, 2)
    # Its solvers let the norm drift, and this removes most of their error.
    norm = np.vdot(ket, ket).real
    fisher = 4 * (np.vdot(slope, slope).real / norm - abs(np.vdot(ket, slope) / norm) ** 2)
    return float(fisher * tomllib.loads(JOB.read_text())["values"]["T"] ** 2)


def at_error(
    who: str, solve: Callable[[float], float], exact: float, error: float
) -> Iterator[Timed]:
    """Times the loosest tolerance that reaches the error, and whose successor does too."""
    passed = None
    for tolerance in TOLERANCES:
        if not abs(solve(tolerance) / exact - 1) <= error:
            passed = None
        elif passed is None:
            passed = tolerance
        else:
            yield timed(f"{who}, tolerance {passed:.0e}", partial(solve, passed), budget=1)
            return


def compare_carrier(table: Table) -> None:
    exact = by_qestim(1e-12)
    hamiltonian = block_hamiltonian()
    for error in (1e-6, 1e-9):
        (ours,) = at_error("qestim, whole run", by_qestim, exact, error)
        solvers = {f"QuTiP, {name}": partial(by_qutip, hamiltonian, name) for name in METHODS}
        peers = [found for who in solvers for found in at_error(who, solvers[who], exact, error)]
        table.compare(f"Gaussian pulse on a carrier, to {error:g}", ours, peers, 2 * error, 10)
