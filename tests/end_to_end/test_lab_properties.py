"""Jobs that combine the keys of a laboratory at random, against a dense reference.

The reference knows only the state at given values. It takes derivatives by differences, and sums
over members and photon counts one by one. QESTIM_LAB_SEEDS=FIRST:END tries other jobs.
"""

import itertools
import os

import numpy as np
import pytest
from design_jobs import complex_array
from lab_reference import (
    as_played,
    assert_playable,
    commutator,
    dissipator,
    quantum_fisher,
    toml_job,
)
from scipy.linalg import expm
from scipy.stats import poisson

SEEDS = range(*map(int, os.environ.get("QESTIM_LAB_SEEDS", "0:24").split(":")))
VALUES = {"b": 0.6, "gamma": 0.15, "delta": 0.3, "eps": 0.0, "theta": 0.7, "T": 2.0, "c": 0.8}
RANGES = {"T": [0.5, 4], "theta": [0.1, 1.4], "delta": [-1, 1], "c": [0.5, 0.9]}
JZ = np.diag([1.0, 0, -1])
JM = np.sqrt(2) * np.eye(3, k=-1)
JX, JY = (JM + JM.T) / 2, (JM.T - JM) / 2j
SPAN = np.array([[1, 0], [0, 1], [0, 1j]]) / [1, np.sqrt(2)]
MEMBERS = {
    "delta": [[0.1, 0.45], {"values": [0, 0.3, 0.5], "weights": [1, 4, 2]}],
    "eps": [{"from": -0.1, "to": 0.05, "points": 3}, {"deviation": 0.05, "points": 3}],
    "theta": [[0.6, 0.9]],
    "T": [[1.8, 2.3]],
    "b": [[0.5, 0.8]],
    "c": [[0.7, 0.85]],
}


class Dice:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def chance(self, share):
        return self.random.random() < share

    def one(self, *choices):
        return choices[self.random.integers(len(choices))]

    def some(self, share, **choices):
        """Each key by chance, with one of its choices."""
        return {key: self.one(*its) for key, its in choices.items() if self.chance(share)}


def draw_control(dice):
    control = {"operators": ["(1 + eps) * Jx", "Jy"], "segments": 6} | dice.some(
        0.4,
        splines=[4, 5],
        zero_ends=[True],
        bounds=[[-0.5, 0.8], [[0, 1], [-np.inf, 0.3]]],
        radius=[0.7, [{"operators": [1], "limit": 0.4}, {"operators": [0, 1], "limit": 0.9}]],
        energy=[0.5],
        response=[0.4, [0.6, 0.3, -0.1]],
    )
    shape = np.linspace(0, 1, 13)[1::2]
    return control | {"amplitudes": np.outer([1.1, -0.5], shape * (1 - shape)) * inner(control)}


def inner(control):
    """A parabola is a spline with zero ends, but its end segments are not zero."""
    return [0, 1, 1, 1, 1, 0] if control.get("zero_ends") and "splines" not in control else 1


def draw_measurement(dice, unknowns):
    if len(unknowns) == 1 and dice.chance(0.2):
        return {"observable": "Jy + c * Jz"}
    readout = [["c", 0.1, 0], ["1 - c", "0.9 - gamma", 0.2], [0, "gamma", 0.8]]
    return {"povm": "basis"} | dice.some(0.4, readout=[readout], photons=[["3 * c", "b", 0.1]])


def draw_members(dice, names):
    chosen = dice.random.permutation(names)[: dice.one(1, 1, 2)]
    return {str(name): dice.one(*MEMBERS[name]) for name in chosen}


def draw_search(dice, job):
    measurement = job["measurement"]
    objective = dice.one("cfim", "cfim", "qfim")
    parts = ["control", "control", "probe", "T", "delta", "theta"]
    parts += ["c"] * (objective == "cfim" and measurement.keys() != {"povm"})
    parts += ["measurement"] * (objective == "cfim" and "povm" in measurement)
    vary = sorted({dice.one(*parts) for _ in range(3)})
    vary = [name for name in vary if name != "theta" or "probe" not in vary]
    task = {"kind": "optimize", "vary": vary, "objective": objective, "limit": False}
    task |= dice.one(
        {"method": "auto", "population": 3, "episodes": 12},
        {"method": "lbfgs", "episodes": 12},
        {"method": "ad", "episodes": 8},
        {"method": dice.one("de", "pso", "cmaes", "nm"), "population": 6, "episodes": 5},
    )
    task |= dice.some(0.4, per_time=[True])
    if ranges := {name: RANGES[name] for name in vary if name in RANGES}:
        task["ranges"] = ranges
    if "probe" in vary:
        budget = {"operator": "Jz + Jx/2", "at_most": 0.1}
        task |= dice.some(0.5, subspace=[["ket(0)", "ket(1) + i*ket(2)"]], budget=[budget])
    return task


def draw_job(seed):
    dice = Dice(seed)
    unknowns = dice.one(["b"], ["b", "gamma"])
    job = {
        "system": {
            "sites": ["spin(1)"],
            "hamiltonian": "b * Jz + delta * Jx^2 + 0.4 * Jy",
            "decay": [{"operator": "Jm", "rate": "gamma"}, {"operator": "Jx", "rate": 0.05}],
            "probe": "cos(theta) * ket(0) + i * sin(theta) * ket(1)",
            "unknowns": unknowns,
        }
        | dice.some(0.5 * (len(unknowns) - 1), nuisance=[["gamma"]]),
        "values": VALUES,
        "time": {"duration": "T"} | dice.some(0.5, overhead=[0.7]),
        "solver": dice.some(0.15, method=["ode"]),
        "control": draw_control(dice),
        "measurement": draw_measurement(dice, unknowns),
    }
    search = draw_search(dice, job)
    free = [name for name in MEMBERS if name not in search["vary"]]
    free = [name for name in free if name != "theta" or "probe" not in search["vary"]]
    free = [name for name in free if name != "T" or "response" not in job["control"]]
    if dice.chance(0.4):
        job["ensemble"] = draw_members(dice, [name for name in free if name not in ("b", "c")])
    if dice.chance(0.4):
        free = [name for name in free if name not in job.get("ensemble", {})]
        free = [name for name in free if name != "c" or "readout" in job["measurement"]]
        search |= {"robust": draw_members(dice, free), "over": dice.one("worst", "mean")}
    quantities = ["qfim", "cfim", "quantum_sensitivity", "sensitivity"]
    return job | {"task": [search, {"kind": "evaluate", "quantities": quantities}]}


def axis(entry, centre):
    """Pairs of a value and its weight."""
    entry = entry if isinstance(entry, dict) else {"values": entry}
    if "deviation" in entry:
        nodes, weights = np.polynomial.hermite_e.hermegauss(entry["points"])
        values = centre + entry["deviation"] * nodes
    else:
        values = entry.get("values") or np.linspace(entry["from"], entry["to"], entry["points"])
        weights = np.array(entry.get("weights", np.ones(len(values))))
    return zip(values, weights / weights.sum(), strict=True)


def members(table, values):
    """Pairs of all the values and their weight."""
    for choice in itertools.product(*(axis(table[name], values[name]) for name in table)):
        moved = {name: value for name, (value, _) in zip(table, choice, strict=True)}
        yield values | moved, np.prod([weight for _, weight in choice])


class Reference:
    def __init__(self, job, design):
        self.job = job
        self.values = VALUES | design.get("values", {})
        self.pulse = design.get("controls", job["control"]["amplitudes"])
        self.ket = complex_array(design["probe"]) if "probe" in design else None
        basis = np.array([np.diag(row) for row in np.eye(3)])
        self.povm = complex_array(design["measurement"]) if "measurement" in design else basis

    def lone_state(self, v):
        own = np.array([np.cos(v["theta"]), 1j * np.sin(v["theta"]), 0])
        ket = own if self.ket is None else self.ket
        drift = commutator(v["b"] * JZ + v["delta"] * JX @ JX + 0.4 * JY)
        drift = drift + v["gamma"] * dissipator(JM) + 0.05 * dissipator(JX)
        played = as_played(self.pulse, self.job["control"], v["T"])
        drives = [(1 + v["eps"]) * commutator(JX), commutator(JY)]
        state = np.outer(ket, ket.conj()).ravel()
        for step in expm((drift + np.einsum("ks,kij->sij", played, drives)) * v["T"] / 6):
            state = step @ state
        return state.reshape(3, 3)

    def state(self, v):
        return sum(w * self.lone_state(one) for one, w in members(self.job.get("ensemble", {}), v))

    def chances(self, rho, v):
        measurement = self.job["measurement"]
        chances = np.einsum("yij,ji->y", self.povm, rho).real
        if "readout" in measurement:
            c, gamma = v["c"], v["gamma"]
            chances = [[c, 0.1, 0], [1 - c, 0.9 - gamma, 0.2], [0, gamma, 0.8]] @ chances
        if "photons" in measurement:
            chances = poisson.pmf(np.arange(30)[:, None], [3 * v["c"], v["b"], 0.1]) @ chances
        return chances

    def fisher(self, v):
        """The quantum and the classical matrix."""
        step, rule = 2e-3, {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
        rho, by_state, by_chances = self.state(v), [], []
        for name in self.job["system"]["unknowns"]:
            near = [(w / step, v | {name: v[name] + k * step}) for k, w in rule.items()]
            near = [(w, moved, self.state(moved)) for w, moved in near]
            by_state.append(sum(w * state for w, _, state in near))
            by_chances.append(sum(w * self.chances(state, moved) for w, moved, state in near))
        classical = np.array(by_chances) / self.chances(rho, v) @ np.transpose(by_chances)
        if "observable" in self.job["measurement"]:
            op = JY + v["c"] * JZ
            variance = np.trace(rho @ op @ op) - np.trace(rho @ op) ** 2
            classical = np.array([[np.trace(by_state[0] @ op) ** 2 / variance]]).real
        return {"qfim": quantum_fisher(rho, by_state), "cfim": classical}

    @property
    def wanted(self):
        system = self.job["system"]
        return len(system["unknowns"]) - len(system.get("nuisance", []))

    def cycle(self, v):
        return v["T"] + self.job["time"].get("overhead", 0)

    def variances(self, fisher):
        return np.linalg.inv(fisher).diagonal()[: self.wanted]

    def objective(self, task):
        figures, weights = [], []
        for v, weight in members(task.get("robust", {}), self.values):
            bound = self.variances(self.fisher(v)[task["objective"]]).sum()
            bound *= self.cycle(v) if task.get("per_time") else 1
            figures.append(1 / bound if self.wanted == 1 else bound)
            weights.append(weight)
        if task.get("over") == "mean":
            return np.dot(figures, weights)
        return min(figures) if self.wanted == 1 else max(figures)


def assert_within_limits(reference, task):
    assert_playable(reference.pulse, reference.job["control"], reference.values["T"])
    for name, (lower, upper) in task.get("ranges", {}).items():
        assert lower <= reference.values[name] <= upper
    ket = reference.ket
    if "subspace" in task:
        assert np.linalg.norm(ket - SPAN @ SPAN.conj().T @ ket) < 1e-14
    if "budget" in task:
        assert np.vdot(ket, (JZ + JX / 2) @ ket).real <= 0.1 + 1e-14


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_job_agrees_with_the_reference(run_job, qestim, seed):
    job = draw_job(seed)
    search = job["task"][0]
    found, evaluated = run_job(toml_job(**job)).tasks
    reference = Reference(job, found["design"])
    assert_within_limits(reference, search)
    assert found["objective"] == pytest.approx(reference.objective(search), rel=1e-6)
    assert (found["objective"] - found["initial_objective"]) * (1.5 - reference.wanted) >= 0

    fisher, cycle = reference.fisher(reference.values), reference.cycle(reference.values)
    for name, figure in {"qfim": "quantum_sensitivity", "cfim": "sensitivity"}.items():
        np.testing.assert_allclose(evaluated[name], fisher[name], atol=1e-7 * fisher[name].max())
        sensitivity = np.sqrt(cycle * reference.variances(fisher[name]))
        np.testing.assert_allclose(evaluated[figure], sensitivity, rtol=1e-5)

    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0 and ": agree" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_a_random_job_has_the_same_bits_on_more_ranks(run_job, seed):
    text = toml_job(**draw_job(seed))
    assert run_job(text, ranks=2 + seed % 2).tasks == run_job(text).tasks
