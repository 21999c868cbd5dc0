"""Logarithmic derivatives and Fisher information.

For one unknown a Fisher matrix is a number, and a list of derivatives is its one matrix.
"""

from typing import Any

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _channels as channels
from .. import _factors as factors
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike

#: The share of an information that `eps` may remove without a warning.
_NEGLIGIBLE = 1e-6
#: What rounding may leave of a probability that is zero.
_ROUNDING = 1e-15


def _derivatives(state: Any, LDtype: str, rep: str) -> Any:
    in_eigenbasis = inputs.choice(rep, ("original", "eigen"), "rep") == "eigen"
    operators = inputs.matrices(core.logarithmic(state, LDtype, in_eigenbasis))
    return operators[0] if len(operators) == 1 else operators


def _quantum_fisher(state: Any, LDtype: str = "SLD", exportLD: bool = False) -> Any:
    is_symmetric = inputs.choice(LDtype, inputs.LD_TYPES, "LDtype") == "SLD"
    fisher = inputs.figure(core.sld_fisher(state) if is_symmetric else core.rld_fisher(state))
    return (fisher, _derivatives(state, LDtype, "original")) if exportLD else fisher


@factors.checked
def SLD(rho: ArrayLike, drho: ArrayLike, rep: str = "original", eps: float = 1e-8) -> Any:
    """L with d rho = (rho L + L rho) / 2. Eigenvalues of `rho` up to `eps` count as zero.

    With rep="eigen" it is written in the eigenbasis of `rho`, the eigenvalues rising.
    """
    return _derivatives(inputs.state(rho, drho, eps), "SLD", rep)


@factors.checked
def RLD(rho: ArrayLike, drho: ArrayLike, rep: str = "original", eps: float = 1e-8) -> Any:
    """R with d rho = rho R; a ValueError if there is none. The arguments are those of `SLD`."""
    return _derivatives(inputs.state(rho, drho, eps), "RLD", rep)


@factors.checked
def LLD(rho: ArrayLike, drho: ArrayLike, rep: str = "original", eps: float = 1e-8) -> Any:
    """L with d rho = L rho; a ValueError if there is none. The arguments are those of `SLD`."""
    return _derivatives(inputs.state(rho, drho, eps), "LLD", rep)


@factors.checked
def QFIM(
    rho: ArrayLike, drho: ArrayLike, LDtype: str = "SLD", exportLD: bool = False, eps: float = 1e-8
) -> Any:
    """The quantum Fisher matrix; with `exportLD`, a pair of it and the logarithmic derivatives."""
    return _quantum_fisher(inputs.state(rho, drho, eps), LDtype, exportLD)


def QFIM_pure(rho: ArrayLike, drho: ArrayLike) -> Any:
    """The same as `QFIM`, so it also holds if `rho` is not quite pure."""
    return QFIM(rho, drho)


@factors.checked
def QFIM_Kraus(
    rho0: ArrayLike,
    K: ArrayLike,
    dK: ArrayLike,
    LDtype: str = "SLD",
    exportLD: bool = False,
    eps: float = 1e-8,
) -> Any:
    """`QFIM` of the state that `Kraus` gives."""
    state = channels.final_state(channels.KrausChannel.read(K, dK), inputs.probe(rho0))
    return _quantum_fisher(inputs.cut(state, eps), LDtype, exportLD)


def QFIM_Bloch(r: ArrayLike, dr: ArrayLike, eps: float = 1e-8) -> Any:
    """`QFIM` from a Bloch vector of d^2 - 1 entries and a list of its derivatives."""
    slopes = inputs.real(inputs.listed(dr, "dr", axes=1), "dr")
    vector = inputs.flat(inputs.real(r, "r"), "r")
    inputs.shaped(slopes, "dr", (len(slopes), len(vector)))
    return _quantum_fisher(inputs.checked_state(core.bloch_state(vector, slopes.T), eps, "r"))


def QFIM_Gauss(R: ArrayLike, dR: ArrayLike, D: ArrayLike, dD: ArrayLike) -> Any:
    """`QFIM` of a Gaussian state with the mean `R` and the raw second moments `D`.

    The order is (q1, p1, q2, ...), the vacuum has variance 1/2, and `dR` is [unknown][component].
    """
    mean = inputs.flat(inputs.real(R, "R"), "R")
    size = len(mean)
    moments = inputs.shaped(inputs.real(D, "D"), "D", (size, size))
    changes = inputs.real(inputs.operators(dD, "dD", size, stacked=True), "dD")
    drifts = inputs.real(dR, "dR")
    if drifts.shape == (size, len(changes)) and size != len(changes):
        drifts = drifts.T
    drifts = inputs.shaped(drifts, "dR", (len(changes), size), (len(changes), size, 1))
    fisher, fault = core.gaussian_fisher(mean, drifts.T, moments, changes)
    inputs.warn_of(fault, "D")
    return inputs.figure(fisher)


def Williamson_form(sigma: ArrayLike) -> tuple[Array, Array]:
    """A symplectic S and the rising eigenvalues c, with sigma = S diag(c, c) S^T.

    The order is (q1, ..., qN, p1, ..., pN), which is not that of `QFIM_Gauss`.
    """
    covariance = inputs.real(sigma, "sigma")
    if covariance.ndim != 2 or len(inputs.square(covariance, "sigma")) % 2:
        raise inputs.misshapen("sigma", covariance, "2N rows and columns for N modes")
    variances, axes = np.linalg.eigh(inputs.hermitian(covariance, "sigma"))
    if variances[0] <= _ROUNDING * variances[-1]:
        raise InputError(
            f"sigma must be positive definite, but its eigenvalues run from {variances[0]:g} "
            f"to {variances[-1]:g}"
        )
    modes = len(covariance) // 2
    root = axes * np.sqrt(variances) @ axes.T
    form = np.kron([[0, 1], [-1, 0]], np.eye(modes))
    # The eigenvalues are +-c. The two parts of each vector span a mode, even where some c agree.
    values, vectors = np.linalg.eigh(1j * root @ form @ root)
    planes = root @ vectors[:, modes:] * np.sqrt(2 / values[modes:])
    return np.hstack([planes.imag, planes.real]), values[modes:]


def _warn_if_lost(lost: Array, fisher: Array) -> None:
    if (lost > _NEGLIGIBLE * np.diag(fisher)).any():
        inputs.warn_of_eps("probabilities")


def _lost_with(element: Array, chance: float, slopes: Array) -> Array:
    """The information about each unknown that an outcome has, or has close by."""
    images = element @ slopes
    lost = np.trace(images, axis1=1, axis2=2).real ** 2 / max(chance, _ROUNDING)
    if chance <= _ROUNDING:
        # Where p = 0 but M d rho is not, p grows as x^2, and dp^2 / p has a limit of this order.
        lost += 4 * (slopes.conj() * images).real.sum(axis=(1, 2))
    rounding = 100 * _ROUNDING * (np.abs(slopes) ** 2).sum(axis=(1, 2))
    return np.where(lost > rounding, lost, 0)


@factors.checked
def CFIM(rho: ArrayLike, drho: ArrayLike, M: ArrayLike = [], eps: float = 1e-8) -> Any:
    """The classical Fisher matrix of the outcomes of `M` whose probability exceeds `eps`.

    The default measurement is the SIC-POVM.
    """
    state = inputs.state(rho, drho, None)
    povm = inputs.povm(M, len(state.rho))
    rho, least = state.rho, inputs.cutoff(eps)
    fisher = core.measured_information(state, povm, least)
    chances = povm.chances(rho)
    if dropped := np.flatnonzero(chances <= least).tolist():
        slopes = np.array(state.drho)
        lost = [_lost_with(povm.element(y), float(chances[y]), slopes) for y in dropped]
        _warn_if_lost(np.sum(lost, axis=0), fisher)
    return inputs.figure(fisher)


def _by_outcome(slopes: Array, outcomes: int) -> Array:
    """Outcomes x unknowns, from either order."""
    if slopes.ndim == 1:
        slopes = slopes[None]
    if slopes.ndim != 2 or outcomes not in slopes.shape or slopes.size == 0:
        raise inputs.misshapen("dp", slopes, f"an axis of {outcomes} outcomes")
    if slopes.shape != (outcomes, outcomes):
        return slopes if len(slopes) == outcomes else slopes.T
    down, across = (np.abs(slopes.sum(axis)).max() for axis in (0, 1))
    rounding = inputs.TOLERANCE * np.abs(slopes).max()
    return slopes if down + rounding < across else slopes.T


def FIM(p: ArrayLike, dp: ArrayLike, eps: float = 1e-8) -> Any:
    """The Fisher matrix of a distribution, from the outcomes whose probability exceeds `eps`.

    `dp` is [outcome][unknown] or [unknown][outcome]. If it is square, the outcomes are the axis
    along which it sums to zero; if that is both, the second.
    """
    chances = inputs.flat(inputs.real(p, "p"), "p")
    slopes = _by_outcome(inputs.real(dp, "dp"), len(chances))
    if chances.min() < -inputs.TOLERANCE or abs(chances.sum() - 1) > inputs.TOLERANCE:
        inputs.warn_of("the probabilities must not be negative, and must sum to 1", "p")
    least = inputs.cutoff(eps)
    fisher = core.counted_information(chances, slopes, least)
    if (dropped := chances <= least).any():
        divisors = np.where(chances > 0, chances, max(least, _ROUNDING))[dropped, None]
        with np.errstate(over="ignore"):
            _warn_if_lost((slopes[dropped] ** 2 / divisors).sum(axis=0), fisher)
    return inputs.figure(fisher)


def _fitted_fisher(
    samples: tuple[Array, Array], shift: float, fit: int, origin: float | None
) -> float:
    fisher, warning = core.fitted_fisher(*samples, shift, fit, origin)
    if warning:
        inputs.warn(warning)
    return np.float64(fisher)


def FI_Expt(
    y1: ArrayLike = None,
    y2: ArrayLike = None,
    dx: float | None = None,
    ftype: str = "norm",
    *,
    data_true: ArrayLike = None,
    data_shifted: ArrayLike = None,
    delta_x: float | None = None,
) -> float:
    """The Fisher information from outcomes measured at x (`y1`) and at x + `dx` (`y2`).

    `ftype` is the fit: "norm", "gamma", "rayleigh" or "poisson". The last three keywords are other
    names for the first three arguments.
    """
    fits = ("norm", "gamma", "rayleigh", "poisson")
    fit = fits.index(inputs.choice(ftype, fits, "ftype"))
    first = inputs.real(inputs.either("FI_Expt", y1=y1, data_true=data_true), "y1")
    second = inputs.real(inputs.either("FI_Expt", y2=y2, data_shifted=data_shifted), "y2")
    shift = inputs.number(inputs.either("FI_Expt", dx=dx, delta_x=delta_x), "dx")
    samples = inputs.flat(first, "y1"), inputs.flat(second, "y2")
    try:
        return _fitted_fisher(samples, shift, fit, None)
    except InputError:
        # As for exponential data, whose likelihood has no maximum over the origin.
        if ftype != "gamma" or min(first.min(), second.min()) <= 0:
            raise
    fisher = _fitted_fisher(samples, shift, fit, 0.0)
    inputs.warn("the data do not fix where the gamma density begins, so it is taken to begin at 0")
    return fisher
