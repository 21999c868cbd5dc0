"""Named waveforms, which may stand for `ctrl`, for one of its sequences, or for a guess.

Each step of `tspan` holds the value at its start.
"""

import numpy as np

from ..._core import InputError
from .. import _inputs as inputs
from .._channels import Waveform
from .._inputs import Array

#: A time this many periods before a jump is meant to be at it, and is off only by rounding.
_AT_JUMP = 1e-10


def _positive(value: float, name: str) -> float:
    number = inputs.number(value, name)
    if number <= 0:
        raise InputError(f"{name} is {number}, but must be positive")
    return number


def _saw(periods: Array) -> Array:
    """Rises through 0 at whole numbers, and jumps from 1 to -1 halfway between them."""
    values: Array = 2 * (periods - np.floor(periods + 0.5 + _AT_JUMP))
    return values


def ZeroCTRL() -> Waveform:
    """c(t) = 0."""
    return Waveform("ZeroCTRL", lambda t, start, end: np.zeros_like(t))


def LinearCTRL(k: float = 1.0, c0: float = 0.0) -> Waveform:
    """c(t) = k t + c0."""
    k, c0 = inputs.number(k, "k"), inputs.number(c0, "c0")
    return Waveform("LinearCTRL", lambda t, start, end: k * t + c0)


def SineCTRL(A: float = 1.0, omega: float = 1.0, phi: float = 0.0) -> Waveform:
    """c(t) = A sin(omega t + phi)."""
    A, omega, phi = inputs.number(A, "A"), inputs.number(omega, "omega"), inputs.number(phi, "phi")
    return Waveform("SineCTRL", lambda t, start, end: A * np.sin(omega * t + phi))


def SawCTRL(k: float = 1.0, n: float = 1.0) -> Waveform:
    """`n` ramps from -k to k within `tspan`, with c(0) = 0."""
    k, n = inputs.number(k, "k"), _positive(n, "n")
    return Waveform("SawCTRL", lambda t, start, end: k * _saw(n * t / (end - start)))


def TriangleCTRL(k: float = 1.0, n: float = 1.0) -> Waveform:
    """`n` periods from -k to k and back within `tspan`, with c(0) = -k."""
    k, n = inputs.number(k, "k"), _positive(n, "n")
    return Waveform(
        "TriangleCTRL", lambda t, start, end: k * (2 * np.abs(_saw(n * t / (end - start))) - 1)
    )


def GaussianCTRL(A: float = 1.0, mu: float = 0.0, sigma: float = 1.0) -> Waveform:
    """c(t) = A exp(-(t - mu)^2 / (2 sigma)), so `sigma` is the variance."""
    A, mu, sigma = inputs.number(A, "A"), inputs.number(mu, "mu"), _positive(sigma, "sigma")
    return Waveform("GaussianCTRL", lambda t, start, end: A * np.exp(-((t - mu) ** 2) / 2 / sigma))


def GaussianEdgeCTRL(A: float = 1.0, sigma: float = 1.0) -> Waveform:
    """A plateau at `A`, less A exp(-(t - edge)^2 / sigma) for each end of `tspan`."""
    A, sigma = inputs.number(A, "A"), _positive(sigma, "sigma")

    def shape(t: Array, start: float, end: float) -> Array:
        rise, fall = (np.exp(-((t - edge) ** 2) / sigma) for edge in (start, end))
        values: Array = A * (1 - rise - fall)
        return values

    return Waveform("GaussianEdgeCTRL", shape)
