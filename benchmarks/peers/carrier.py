"""A pulse in the laboratory frame beside QuTiP's solvers, which propagate (psi, d psi)."""

import json
import subprocess
import tomllib
from collections.abc import Callable
from functools import partial
from math import pi

import numpy as np
import qutip
from timing import BUILD, ROOT, Table, Timed, run_job, timed

JOB = ROOT / "benchmarks" / "jobs" / "carrier.toml"
METHODS = ["vern9", "vern7", "dop853", "tsit5", "adams"]
TOLERANCES = [10 ** (-k / 2) for k in range(8, 31)]


def by_qestim(tolerance: float) -> Timed:
    """The solver alone, as for QuTiP."""
    command = [str(BUILD / "benchmarks" / "peers" / "engine_side"), str(JOB), str(tolerance)]
    return Timed(
        f"qestim, tolerance {tolerance:.0e}", **json.loads(subprocess.check_output(command))
    )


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


def loosest(solve: Callable[[float], float], exact: float, error: float) -> float:
    """The first tolerance that reaches the error, and whose successor does too."""
    passed = None
    for tolerance in TOLERANCES:
        if not abs(solve(tolerance) / exact - 1) <= error:
            passed = None
        elif passed is None:
            passed = tolerance
        else:
            return passed
    raise RuntimeError(f"no tolerance reaches {error:g}")


def compare_carrier(table: Table) -> None:
    exact = by_qestim(1e-12).answer
    hamiltonian = block_hamiltonian()
    for error in (1e-6, 1e-9):
        ours = loosest(lambda tolerance: float(by_qestim(tolerance).answer), exact, error)
        peers = []
        for method in METHODS:
            solve = partial(by_qutip, hamiltonian, method)
            theirs = loosest(solve, exact, error)
            who = f"QuTiP, {method}, tolerance {theirs:.0e}"
            peers.append(timed(who, partial(solve, theirs), budget=1))
        work = f"Gaussian pulse on a carrier, to {error:g}"
        table.compare(work, by_qestim(ours), peers, 2 * error, 10)
        whole = timed("qestim, whole run", partial(run_job, JOB, f"solver.tolerance={ours}"))
        table.row("", whole.who, whole)
