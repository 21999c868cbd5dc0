"""Searches with a Bayesian objective, as tables, and their costs by NumPy."""

import json
import re
import sys

import numpy as np
from conftest import ROOT
from scipy.integrate import simpson
from scipy.linalg import expm, solve_sylvester

sys.path.append(str(ROOT / "tests" / "sequences"))

import sequence_jobs  # noqa: E402
from sequence_jobs import (  # noqa: E402, F401  # noqa: E402, F401
    AT_ONCE,
    Page,
    assert_same_results,
    bath,
    damping,
    repeat,
    spectrum,
    turn,
    wait,
)

RANGES = {"A": [0.1, 1.5], "B": [0.1, 0.8], "T": [0.5, 2]}
VALUES = {"A": 0.6, "B": 0.3, "T": 1.2, "x": 0.2, "g": 0.3, "d": 0}
GRID = {"x": {"from": -1, "to": 1.5, "points": 21}, "g": {"from": 0.1, "to": 0.5, "points": 5}}
SYSTEM = {
    "sites": ["spin(1)"],
    "hamiltonian": "x*Jz",
    "probe": "coherent_spin(1.2, 0.3)",
    "unknowns": ["x"],
}
TABLES = ("control", "measurement", "ensemble", "solver", "sweep", "values", "prior", "time")
PULSE = {"operators": ["Jx", "Jy"], "segments": 3, "bounds": [-1, 1]}


def job(*parts, objective="bayes_cost", task=None, sequence=None, **keys):
    """Varies `parts`, and each of A, B and T that it mentions. Other keys go to [system]."""
    tables = {name: keys.pop(name) for name in TABLES if name in keys}
    system = {key: value for key, value in (SYSTEM | keys).items() if value}
    time = {"sequence": sequence} if sequence else {"duration": 1.2}
    tables = {
        "system": system,
        "time": time if sequence or "hamiltonian" in system else {},
    } | tables
    names = [name for name in RANGES if re.search(rf"\b{name}\b", json.dumps(tables))]
    ranges = {"ranges": {name: RANGES[name] for name in names}} if names else {}
    search = {"kind": "optimize", "vary": [*parts, *names], "objective": objective} | ranges
    grid = {name: GRID[name] for name in system["unknowns"]}
    return tables | {
        "values": VALUES | tables.get("values", {}),
        "prior": {"grid": grid, "density": "exp(-x^2)"} | tables.get("prior", {}),
        "task": search | (task or {}),
    }


def text_of(tables):
    return sequence_jobs.toml_text(tables).replace("Infinity", "inf")


def then_bounds(tables, **keys):
    """The search with further keys, and then its objective as a quantity."""
    search = tables["task"] | keys
    bounds = {"kind": "bayes_bounds", "quantities": [search["objective"]]}
    bounds |= {key: search[key] for key in ("cost", "weight") if key in search}
    return tables | {"task": [search, bounds]}


def spin_operators(levels):
    m = (levels - 1) / 2 - np.arange(levels)
    up = np.diag(np.sqrt(m[0] * (m[0] + 1) - m[1:] * (m[1:] + 1)), 1)
    return (up + up.T) / 2, (up - up.T) / 2j, np.diag(m)


def circuit_states(atoms, twist, angle, phases):
    """The density matrices of examples/learning/twisting-circuit.toml."""
    jx, jy, jz = spin_operators(atoms + 1)
    probe = expm(-0.5j * np.pi * jy)[:, 0]
    before = expm(-1j * angle[0] * jx) @ expm(-1j * twist[0] * jz @ jz) @ probe
    after = expm(-1j * angle[2] * jx) @ expm(-1j * twist[1] * jz @ jz) @ expm(-1j * angle[1] * jx)
    kets = (np.exp(-1j * np.outer(phases, np.diag(jz))) * before) @ after.T
    return np.einsum("ki,kj->kij", kets, kets.conj())


def mean_over(points, density, values):
    """Over the first axis of `values`."""
    return simpson(density * values.T, x=points).T / simpson(density, x=points)


def estimates_and_cost(points, density, chances, is_periodic):
    """From the definition. `chances` has a row for each point."""
    if is_periodic:
        estimates = np.angle(mean_over(points, density, np.exp(1j * points)[:, None] * chances))
    else:
        estimates = mean_over(points, density, points[:, None] * chances)
        estimates /= mean_over(points, density, chances)
    errors = points[:, None] - estimates
    costs = 4 * np.sin(errors / 2) ** 2 if is_periodic else errors**2
    return estimates, mean_over(points, density, (costs * chances).sum(axis=1))


def least_cost(points, density, states, is_periodic):
    if is_periodic:
        turned = mean_over(points, density, np.exp(1j * points)[:, None, None] * states)
        return 2 - 2 * np.linalg.svd(turned, compute_uv=False).sum()
    mean = mean_over(points, density, states)
    moment = mean_over(points, density, points[:, None, None] * states)
    estimator = solve_sylvester(mean, mean, 2 * moment)
    return mean_over(points, density, points**2) - np.trace(moment @ estimator).real
