"""Holevo, channel and Bayesian bounds beside CVXPY, QMetro++ and QuanEstimation."""

import importlib
import importlib.util
import sys
import types
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import qestim
import qestim.quanestimation as ours
import qmetro
import qmetro.bounds
import scipy.linalg
from problems import X, Y, Z
from timing import Array, Table, Timed, timed

UNKNOWNS = 3


def quanestimation_module(name: str) -> Any:
    """A module of QuanEstimation, without the package's own start, which installs Julia."""
    if "quanestimation" not in sys.modules:
        found = importlib.util.find_spec("quanestimation")
        assert found is not None and found.submodule_search_locations is not None
        package = types.ModuleType("quanestimation")
        package.__path__ = list(found.submodule_search_locations)
        sys.modules |= {"quanestimation": package, "juliacall": types.ModuleType("juliacall")}
    return importlib.import_module(f"quanestimation.{name}")


def random_state(d: int) -> tuple[Array, list[Array]]:
    random = np.random.default_rng(d)

    def traceless() -> Array:
        half = random.normal(size=(d, d)) + 1j * random.normal(size=(d, d))
        return half + half.conj().T - 2 * np.eye(d) * half.trace().real / d

    root = traceless() + np.eye(d)
    return root @ root / np.linalg.norm(root) ** 2, [traceless() / d for _ in range(UNKNOWNS)]


def holevo_by_cvxpy(rho: Array, drho: list[Array], solver: str, options: dict[str, Any]) -> float:
    """The programme of Albarelli, Friel and Datta, in the eigenbasis, where it is sparse."""
    levels, vectors = np.linalg.eigh(rho)
    d = len(rho)
    units = np.eye(d * d).reshape(-1, d, d)
    basis = (0.5 + 0.5j) * units + (0.5 - 0.5j) * units.transpose(0, 2, 1)
    slopes = np.einsum("bij,aji->ab", basis, vectors.conj().T @ np.array(drho) @ vectors).real
    root = (basis * np.sqrt(levels)).reshape(d * d, -1).T
    # In units of the Cramer-Rao bound, since the tolerances are partly absolute.
    fisher = 2 * slopes / (levels[:, None] + levels).ravel() @ slopes.T
    unit = np.trace(np.linalg.inv(fisher))
    estimators = cp.Variable((d * d, UNKNOWNS))
    covariance = cp.Variable((UNKNOWNS, UNKNOWNS), symmetric=True)
    weighted = root @ estimators
    constraints = [
        cp.bmat([[covariance, weighted.H], [weighted, np.eye(d * d)]]) >> 0,
        np.sqrt(unit) * slopes @ estimators == np.eye(UNKNOWNS),
    ]
    problem = cp.Problem(cp.Minimize(cp.trace(covariance)), constraints)
    return float(unit * problem.solve(solver=solver, **options))


def compare_holevo(table: Table) -> None:
    solvers = {
        "SCS": {"eps": 1e-7},
        "CLARABEL": {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7},
    }
    for d in (6, 16):
        rho, drho = random_state(d)
        mine = timed("qestim", partial(ours.HCRB, rho, drho, np.eye(UNKNOWNS)))
        peers = [
            timed(f"CVXPY, {name}", partial(holevo_by_cvxpy, rho, drho, name, options), d < 10)
            for name, options in solvers.items()
        ]
        table.compare(f"Holevo bound, d = {d}", mine, peers, 1e-5, 10)


def compare_channel(table: Table) -> None:
    uses, survival, phase = 100, 0.8, 0.4
    turn = scipy.linalg.expm(-0.5j * phase * Z)
    losses = [np.diag([np.sqrt(survival), 1]), np.sqrt(1 - survival) * (X - 1j * Y) / 2]
    kraus = [loss @ turn for loss in losses]
    channel = qmetro.ParamChannel(krauses=kraus, dkrauses=[-0.5j * k @ Z for k in kraus])
    job = {
        "system": {
            "sites": ["qubit"],
            "kraus": [
                "diag(sqrt(eta), 1) * exp(-i*phi*Z/2)",
                "sqrt(1 - eta) * Sm * exp(-i*phi*Z/2)",
            ],
            "probe": "ket(0) + ket(1)",
            "unknowns": ["phi"],
        },
        "values": {"phi": phase, "eta": survival},
        "task": {"kind": "evaluate", "quantities": ["channel_limit"], "uses": uses},
    }
    mine = timed("qestim, whole job", lambda: qestim.run(job, progress=False).channel_limit)
    peer = timed("QMetro++", partial(qmetro.bounds.par_bound_single_n, channel, uses))
    table.compare(f"Limit of {uses} uses of a lossy qubit", mine, [peer], 1e-3, 0)


def qubit_grid(points: int) -> list[Any]:
    """x, p, dp, rho and drho for the two angles of a Bloch vector of length 0.8."""
    axes = [np.linspace(0.5, 2.5, points), np.linspace(-1, 1, points)]
    theta, phi = np.meshgrid(*axes, indexing="ij")
    density = np.exp(-((theta - 1.5) ** 2 + phi**2) / 0.08)
    density /= np.trapezoid(np.trapezoid(density, axes[1]), axes[0])
    slopes = np.stack([theta - 1.5, phi], -1) * (-density / 0.04)[..., None]

    def spin(x: Array, y: Array, z: Array) -> Array:
        return 0.4 * np.tensordot(np.stack([x, y, z], -1), [X, Y, Z], 1)

    sine, cosine = np.sin(theta), np.cos(theta)
    rho = np.eye(2) / 2 + spin(sine * np.cos(phi), sine * np.sin(phi), cosine)
    by_theta = spin(cosine * np.cos(phi), cosine * np.sin(phi), -sine)
    by_phi = spin(-sine * np.sin(phi), sine * np.cos(phi), 0 * sine)
    return [axes, density, slopes, rho, np.stack([by_theta, by_phi], 2)]


def compare_bayes(table: Table) -> None:
    """Each side has the states in the form that it prefers: one array, or nested lists."""
    points = 200
    arrays = qubit_grid(points)
    x, p, dp, rho, drho = arrays
    nested = [[[list(cell) for cell in row] for row in grid] for grid in (dp, drho)]
    lists = [x, p, nested[0], [list(row) for row in rho], nested[1]]
    theirs = quanestimation_module("BayesianBound.BayesCramerRao")

    def bounds(module: Any, arguments: list[Any]) -> Array:
        return np.array([module.BQCRB(*arguments), module.QVTB(*arguments)])

    mine: Timed = timed("qestim", partial(bounds, ours, arrays))
    peer = timed("QuanEstimation", partial(bounds, theirs, lists), warm_up=False)
    table.compare(f"BQCRB and QVTB, {points} x {points} states", mine, [peer], 1e-5, 300)
