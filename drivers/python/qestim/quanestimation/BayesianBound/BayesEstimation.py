"""Estimates from outcomes, and their cost. The grids are as in `BayesCramerRao`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _factors as factors
from .. import _grids as grids
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike
from ._integrals import Integral


def _outcomes(y: ArrayLike, count: int) -> list[int]:
    values = inputs.flat(inputs.real(y, "y"), "y")
    wrong = np.flatnonzero((values != np.floor(values)) | (values < 0) | (values >= count))
    if len(wrong):
        raise InputError(
            f"y[{wrong[0]}] is {values[wrong[0]]:g}, but the outcomes are 0 to {count - 1}"
        )
    return [int(value) for value in values]


def _infer(
    integral: Integral, y: ArrayLike, estimator: str, savefile: bool, shown: Callable[[Any], Array]
) -> tuple[Array, list[Any]]:
    """The grids that `shown` takes from each round, or from the last; and every estimate."""
    grid = integral.grid
    outcomes = _outcomes(y, len(integral.povm))
    table = grids.state_table(integral.prior, integral.states)
    inference = core.TableInference(table, integral.povm)
    no_shift = np.zeros(grid.unknowns)
    history, estimates = [], []
    for count, outcome in enumerate(outcomes, 1):
        inference.observe(outcome, no_shift)
        estimates.append(grid.estimate(inference.estimate(estimator)))
        if savefile or count == len(outcomes):
            history.append(shown(inference))
    return np.reshape(history, (-1, *grid.shape)), estimates


def _conclude(name: str, history: Array, estimates: list[Any], savefile: bool) -> tuple[Array, Any]:
    np.save(name, history if savefile else history[-1])
    np.save("xout.npy", estimates)
    return history[-1].copy(), estimates[-1]


@factors.checked
def Bayes(
    x: ArrayLike,
    p: ArrayLike,
    rho: ArrayLike,
    y: ArrayLike,
    M: ArrayLike = [],
    estimator: str = "mean",
    savefile: bool = False,
) -> tuple[Array, Any]:
    """The posterior after the outcomes `y`, and its "mean" or "MAP".

    Writes the estimate of every round to xout.npy, and to pout.npy the last posterior or, with
    `savefile`, all of them.
    """
    inputs.choice(estimator, ("mean", "MAP"), "estimator")
    integral = Integral(x, p, rho).measured(M)
    history, estimates = _infer(integral, y, estimator, savefile, core.TableInference.density)
    return _conclude("pout.npy", history, estimates, savefile)


@factors.checked
def MLE(
    x: ArrayLike, rho: ArrayLike, y: ArrayLike, M: ArrayLike = [], savefile: bool = False
) -> tuple[Array, Any]:
    """The likelihood of the outcomes `y`, and where it peaks. Writes as `Bayes`, to Lout.npy.

    A likelihood that is too small for floating point is divided by its peak.
    """
    integral = Integral(x, np.ones(grids.Grid(x).shape), rho).measured(M)
    logs, estimates = _infer(integral, y, "MLE", savefile, core.TableInference.log_likelihood)
    peaks = logs.max(axis=tuple(range(1, logs.ndim)), keepdims=True)
    underflows = peaks < np.log(np.finfo(float).tiny)
    if underflows.any():
        inputs.warn("the likelihood is too small for floating point, so it is divided by its peak")
    return _conclude("Lout.npy", np.exp(logs - underflows * peaks), estimates, savefile)


@factors.checked
def BayesCost(
    x: ArrayLike,
    p: ArrayLike,
    xest: ArrayLike,
    rho: ArrayLike,
    M: ArrayLike,
    W: ArrayLike = [],
    eps: float = 1e-8,
) -> Any:
    """The mean quadratic cost of the estimates xest[outcome][unknown].

    For one unknown, `xest` may be a number: the estimate whatever the outcome.
    """
    integral = Integral(x, p, rho).measured(M).weighted(W)
    outcomes, unknowns = len(integral.povm), integral.grid.unknowns
    estimates = inputs.real(xest, "xest")
    if estimates.ndim == 0 and unknowns == 1:
        estimates = np.full(outcomes, estimates)
    if estimates.ndim == 1:
        estimates = estimates[:, None]
    if estimates.shape == (unknowns, outcomes) and unknowns != outcomes:
        estimates = estimates.T
    if estimates.shape[1:] == (unknowns,) and len(estimates) > outcomes:
        inputs.warn(f"xest has {len(estimates)} estimates, and M only {outcomes} outcomes")
        estimates = estimates[:outcomes]
    integral.estimator = inputs.shaped(estimates, "xest", (outcomes, unknowns)).T
    return integral.value("bayes_cost")


@factors.checked
def BCB(x: ArrayLike, p: ArrayLike, rho: ArrayLike, W: ArrayLike = [], eps: float = 1e-8) -> Any:
    """The bound on `BayesCost` for any measurement and any estimates."""
    return Integral(x, p, rho).weighted(W).value("bcb")
