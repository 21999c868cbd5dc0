"""The Fisher information of a steady state beside QuTiP's, by a central difference."""

import multiprocessing
import time
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import qutip
from timing import ROOT, Table, difference, run_job, timed

JOB = ROOT / "benchmarks" / "jobs" / "driven-spins.toml"
SPINS = 200
STEP = 1e-5
AGREEMENT = 1e-5
# Below this, the eigenvalues of a state that a solver returns are rounding.
LEAST_WEIGHT = 1e-12
# A method is given up after so many times the best time so far, and a second.
PATIENCE = 2
MOST_SECONDS = 600
# "svd", "propagator" and the dense solvers are left out: their matrix would take 26 GB.
METHODS: dict[str, dict[str, Any]] = {
    "direct": {"solver": "spsolve"},
    "direct, RCM": {"solver": "spsolve", "use_rcm": True},
    "direct, minimum degree": {"solver": "spsolve", "permc_spec": "MMD_AT_PLUS_A"},
    "power": {"method": "power", "solver": "spsolve"},
    "power, RCM": {"method": "power", "solver": "spsolve", "use_rcm": True},
    "power, minimum degree": {
        "method": "power",
        "solver": "spsolve",
        "permc_spec": "MMD_AT_PLUS_A",
    },
    "eigen": {"method": "eigen"},
    **{name: {"solver": name, "rtol": 1e-12} for name in ("gmres", "lgmres", "bicgstab")},
}


def by_qutip(spins: int, options: dict[str, Any]) -> float:
    """From two steady states, whose mean stands for the one between them."""
    drive = qutip.jmat(spins / 2, "x").to("csr")
    jump = np.sqrt(2 / spins) * qutip.jmat(spins / 2, "-").to("csr")
    lower, upper = (
        qutip.steadystate((1 + shift) * drive, [jump], **options).full() for shift in (-STEP, STEP)
    )
    weights, basis = np.linalg.eigh((lower + upper) / 2)
    slope = basis.conj().T @ (upper - lower) @ basis / (2 * STEP)
    sums = np.add.outer(weights, weights)
    counts = sums > LEAST_WEIGHT
    return float(2 * np.sum(np.abs(slope[counts]) ** 2 / sums[counts]))


def send_trial(spins: int, options: dict[str, Any], pipe: Connection) -> None:
    start = time.perf_counter()
    try:
        answer = by_qutip(spins, options)
    except Exception as error:  # QuTiP's solvers raise the base class when they do not converge.
        pipe.send(f"failed: {error}")
    else:
        pipe.send((time.perf_counter() - start, answer))


def trial(spins: int, options: dict[str, Any], limit: float) -> tuple[float, float] | str:
    """The time and the answer, or why there is none. Only a process of its own can be cut short."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=send_trial, args=(spins, options, theirs))
    process.start()
    outcome = ours.recv() if ours.poll(limit) else f"given up after {limit:.3g} s"
    process.kill()
    process.join()
    return outcome


def compare_steady(table: Table, spins: int = SPINS) -> None:
    ours = timed("qestim, whole run", lambda: run_job(JOB, f"N={spins}")["qfim"][0][0])
    seconds: dict[str, float] = {}
    notes: dict[str, str] = {}
    for name, options in METHODS.items():
        limit = PATIENCE * min(seconds.values()) + 1 if seconds else MOST_SECONDS
        outcome = trial(spins, options, limit)
        if isinstance(outcome, str):
            notes[name] = outcome
        elif (gap := difference(outcome[1], ours.answer)) <= AGREEMENT:
            seconds[name] = outcome[0]
            notes[name] = f"{outcome[0]:.3g} s (one run)"
        else:
            notes[name] = f"{outcome[0]:.3g} s, but off by {gap:.0e}"
    fastest = min(seconds, key=seconds.__getitem__, default="direct")
    work = partial(by_qutip, spins, METHODS[fastest])
    peer = timed(f"QuTiP, {fastest}", work, warm_up=False, budget=20)
    table.compare(f"F of the steady state of {spins} spins", ours, [peer], AGREEMENT, 5)
    for name, note in notes.items():
        if name != fastest:
            table.row("", f"QuTiP, {name}", note)
