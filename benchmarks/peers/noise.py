"""Noise with a memory: a spectrum beside filter_functions, and a bath beside QuTiP."""

import json
import subprocess
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

import filter_functions as ff
import numpy as np
import qutip
from carrier import METHODS, loosest
from qutip.solver.heom import BosonicBath, HEOMSolver
from timing import BUILD, ROOT, Array, Table, Timed, difference, run_job, timed

SENSING, INFIDELITY, SPIN_LOCK = (
    ROOT / "benchmarks" / "jobs" / f"{name}.toml"
    for name in ("spectrum", "infidelity", "spin-lock")
)
X, Y, Z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
LEAST_FREQUENCIES = 500
# What the peer's trapezoid rule leaves on so many.
SPECTRUM_AGREEMENT = 1e-3
BATH_ERROR, SAMPLING_ERROR = 1e-6, 1e-3
TRAJECTORIES, NOISE_POINTS = 40_000, 41


def engine_side(who: str, *arguments: object) -> Timed:
    command = [str(BUILD / "benchmarks" / "peers" / "engine_side"), *map(str, arguments)]
    return Timed(who, **json.loads(subprocess.check_output(command)))


def symmetric_derivative(state: Array, slope: Array) -> Array:
    weights, basis = np.linalg.eigh(state)
    turned = 2 * basis.conj().T @ slope @ basis / np.add.outer(weights, weights)
    return basis @ turned @ basis.conj().T


def fisher(state: Array, slope: Array) -> float:
    return float(np.trace(symmetric_derivative(state, slope) @ slope).real)


class Filtered:
    """A job's qubit for filter_functions, on so many frequencies."""

    def __init__(self, path: Path, count: int) -> None:
        job = tomllib.loads(path.read_text())
        self.values, self.duration = job["values"], job["time"]["duration"]
        lower, upper = job["system"]["noise"][0]["band"]
        # Logarithmic steps for the spectrum at first, and then equal ones for the filter.
        knee = 40 / self.duration
        ends = np.log(np.expm1(np.array([lower, upper]) / knee))
        self.omega = knee * np.log1p(np.exp(np.linspace(ends[0], ends[1], count)))
        # It integrates over w / 2 pi on both sides of zero, so one side counts twice.
        self.spectrum = 2 * self.values["A"] / self.omega

    def sequence(self, pulse: Array, shift: float = 0) -> Any:
        ones = np.ones(pulse.shape[1])
        terms = [
            [X.full() / 2, pulse[0], "X"],
            [Y.full() / 2, pulse[1], "Y"],
            [Z.full() / 2, (self.values["b"] + shift) * ones, "Z"],
        ]
        return ff.PulseSequence(terms, [[Z.full() / 2, ones]], ones * self.duration / len(ones))

    def infidelity_and_gradient(self, pulse: Array, shares_work: bool) -> Array:
        sequence = self.sequence(pulse)
        sequence.cache_filter_function(self.omega, cache_intermediates=shares_work)
        value = ff.infidelity(sequence, self.spectrum, self.omega)
        slopes = ff.infidelity_derivative(sequence, self.spectrum, self.omega, ["X", "Y"])
        return np.append(value, slopes[0].T)

    def state(self, pulse: Array, shift: float) -> Array:
        """From |+>, with the second cumulant's shifts of the levels too."""
        sequence = self.sequence(pulse, shift)
        error = ff.error_transfer_matrix(sequence, self.spectrum, self.omega, second_order=True)
        basis = np.asarray(sequence.basis)
        start = np.einsum("kij,ji->k", basis, np.full((2, 2), 0.5))
        return np.tensordot(sequence.total_propagator_liouville @ error @ start, basis, 1)

    def fisher(self, pulse: Array) -> float:
        step = 1e-4
        above, below = self.state(pulse, step), self.state(pulse, -step)
        return fisher((above + below) / 2, (above - below) / (2 * step))


def compare_spectrum(table: Table) -> None:
    control = tomllib.loads(SENSING.read_text())["control"]
    lower, upper = control["bounds"]
    pulses = np.random.default_rng(1).uniform(lower, upper, (3, 2, control["segments"]))
    with tempfile.TemporaryDirectory() as folder:
        pulses.tofile(f"{folder}/pulses")
        np.save(f"{folder}/first.npy", pulses[0])
        task = run_job(SENSING, f"control.amplitudes={folder}/first.npy")
        sensing = engine_side("qestim", "--fisher", SENSING, f"{folder}/pulses")
        paired = engine_side("qestim, on a Bell pair", "--fisher", INFIDELITY, f"{folder}/pulses")
    count = task["noise"]["frequencies"]
    if count < LEAST_FREQUENCIES:
        raise RuntimeError(f"{SENSING.name} takes only {count} frequencies; widen its band")

    peer = Filtered(INFIDELITY, count)
    theirs = [
        timed(f"filter_functions, {how}", partial(peer.infidelity_and_gradient, pulses[0], shares))
        for how, shares in (("intermediates kept", True), ("none kept", False))
    ]
    ours = Timed(paired.who, paired.seconds, np.array(paired.answer) * peer.values["A"] ** 2)
    work = f"Infidelity and gradient, {count} frequencies"
    table.compare(work, ours, theirs, SPECTRUM_AGREEMENT, 0)
    gradient_gap = difference(theirs[0].answer[1:], ours.answer[1:])
    table.row("", "its gradient alone", "", f"{gradient_gap:.0e}")

    # It has no gradient of a Fisher information, so its own, which is less work, stands in.
    table.compare("Fisher information and gradient, beside those", sensing, theirs, None, 20)
    value_gap = difference(Filtered(SENSING, count).fisher(pulses[0]), sensing.answer[0])
    table.row("", "F from its error transfer matrix", "", f"{value_gap:.0e}")
    if not (gradient_gap <= SPECTRUM_AGREEMENT and value_gap <= SPECTRUM_AGREEMENT):
        table.disagreements.append("A spectrum: filter_functions")


class SpinLock:
    """The job for QuTiP."""

    def __init__(self) -> None:
        job = tomllib.loads(SPIN_LOCK.read_text())
        self.rabi, self.sigma, self.tau = (job["values"][key] for key in ("rabi", "sigma", "tau"))
        self.duration = job["time"]["duration"]
        self.jump = np.sqrt(job["system"]["decay"][0]["rate"]) * qutip.sigmam()
        self.probe = qutip.fock_dm(2, 0)

    def hierarchy(
        self, generator: Any, coupling: Any, start: Any, depth: int, method: str, tolerance: float
    ) -> Array:
        bath = BosonicBath(coupling, [self.sigma**2], [1 / self.tau], [], [])
        options = {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**6}
        solver = HEOMSolver(generator, bath, depth, options=options | {"progress_bar": False})
        return solver.run(start, [0, self.duration]).states[-1].full()

    def by_differences(self, depth: int, method: str, tolerance: float) -> float:
        step = 5e-5
        above, below = (
            self.hierarchy(generator, Z / 2, self.probe, depth, method, tolerance)
            for rabi in (self.rabi + step, self.rabi - step)
            for generator in [qutip.liouvillian(rabi / 2 * X, [self.jump])]
        )
        return fisher((above + below) / 2, (above - below) / (2 * step))

    def by_blocks(self, depth: int, method: str, tolerance: float) -> float:
        """One solution, in which the second level of another qubit carries the derivative."""
        one = qutip.qeye(2)
        generator = qutip.liouvillian(one & self.rabi / 2 * X, [one & self.jump])
        generator += qutip.to_super(qutip.create(2) & one) * qutip.liouvillian(one & X / 2)
        start = qutip.fock_dm(2, 0) & self.probe
        end = self.hierarchy(generator, one & Z / 2, start, depth, method, tolerance)
        return fisher(end[:2, :2], end[2:, 2:])

    def fields(self, count: int) -> Array:
        """Exact samples at equal steps, a row each."""
        kept = np.exp(-self.duration / (NOISE_POINTS - 1) / self.tau)
        rows = self.sigma * np.random.default_rng(1).normal(size=(count, NOISE_POINTS))
        for k in range(1, NOISE_POINTS):
            rows[:, k] = kept * rows[:, k - 1] + np.sqrt(1 - kept**2) * rows[:, k]
        return rows

    def trajectories(self, fields: Array, method: str) -> Array:
        """The state and its derivative under each field, which runs straight between its points."""
        free = qutip.liouvillian(self.rabi / 2 * X, [self.jump]).full()
        slope, noise = qutip.liouvillian(X / 2).full(), qutip.liouvillian(Z / 2).full()
        drift = qutip.Qobj(1j * np.block([[free, 0 * free], [slope, free]]))
        coupling = qutip.Qobj(1j * np.kron(np.eye(2), noise))
        times, start = np.linspace(0, self.duration, NOISE_POINTS), qutip.basis(8, 0)
        options = {"method": method, "atol": 1e-4, "rtol": 1e-4, "normalize_output": False}
        ends = []
        for field in fields:
            generator = qutip.QobjEvo([drift, [coupling, field]], tlist=times, order=1)
            solver = qutip.SESolver(generator, options=options)
            solver.start(start, 0)
            ends.append(solver.step(self.duration).full())
        return np.reshape(ends, (-1, 2, 2, 2)).swapaxes(2, 3)


def compare_hierarchies(table: Table, model: SpinLock, ours: Timed, exact: float) -> None:
    def reaches(depth: int) -> bool:
        return abs(model.by_blocks(depth, "vern9", 1e-12) / exact - 1) <= BATH_ERROR

    depth = next(depth for depth in range(1, 40) if reaches(depth) and reaches(depth + 1))
    peers = []
    for how, form in (("differences", model.by_differences), ("blocks", model.by_blocks)):
        tried = []
        for method in METHODS:
            solve = partial(form, depth, method)
            tolerance = loosest(solve, exact, BATH_ERROR)
            who = f"QuTiP's HEOM by {how}, depth {depth}, {method}, tolerance {tolerance:.0e}"
            tried.append(timed(who, partial(solve, tolerance), budget=0.5))
        peers.append(min(tried, key=lambda peer: peer.median))
    table.compare(f"Spin lock in a bath, F to {BATH_ERROR:g}", ours, peers, 2 * BATH_ERROR, 10)


def compare_trajectories(table: Table, model: SpinLock, ours: Timed, exact: float) -> None:
    """A field and its negative give the same state here, so such pairs would gain nothing."""
    fields = model.fields(TRAJECTORIES)
    trials = [timed(m, partial(model.trajectories, fields[:20], m), budget=0.3) for m in METHODS]
    method = min(trials, key=lambda trial: trial.median).who
    start = time.perf_counter()
    ends = model.trajectories(fields, method)
    each = (time.perf_counter() - start) / len(ends)

    state, slope = ends.mean(axis=0)
    found, sld = fisher(state, slope), symmetric_derivative(state, slope)
    # What each trajectory adds to F, to first order.
    shares = np.einsum("kij,nkji->n", np.array([-sld @ sld, 2 * sld]), ends).real / exact
    spread = shares.std(ddof=1)
    needed = (spread / SAMPLING_ERROR) ** 2
    who = (
        f"QuTiP, {method}, {needed:,.0f} trajectories for a standard error of {SAMPLING_ERROR:g}, "
        f"EXTRAPOLATED from {len(ends):,} of {each * 1e3:.2g} ms"
    )
    peer = Timed(who, [needed * each], found)
    table.compare("The same beside sampling", ours, [peer], 4 * spread / len(ends) ** 0.5, 100)


def compare_bath(table: Table) -> None:
    def by_qestim(tolerance: float) -> Timed:
        return engine_side(f"qestim, tolerance {tolerance:.0e}", SPIN_LOCK, tolerance)

    model = SpinLock()
    exact = model.by_blocks(40, "vern9", 1e-13)
    ours = by_qestim(loosest(lambda tolerance: by_qestim(tolerance).answer, exact, BATH_ERROR))
    compare_hierarchies(table, model, ours, exact)
    compare_trajectories(table, model, ours, exact)
    whole = timed("qestim, whole run at the default tolerance", partial(run_job, SPIN_LOCK))
    table.row("", whole.who, whole)
