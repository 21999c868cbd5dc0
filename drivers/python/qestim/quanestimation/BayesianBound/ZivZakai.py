"""The quantum Ziv-Zakai bound."""

from typing import Any

import numpy as np

from ..._core import InputError
from .. import _factors as factors
from .._inputs import ArrayLike
from ._integrals import Integral


@factors.checked
def QZZB(x: ArrayLike, p: ArrayLike, rho: ArrayLike, eps: float = 1e-8) -> Any:
    """For one unknown, on equally spaced values."""
    integral = Integral(x, p, rho).of_one_unknown("QZZB")
    steps = np.diff(integral.grid.axes[0])
    if len(steps) and np.ptp(steps) > 1e-4 * np.abs(steps).max():
        raise InputError("QZZB needs equally spaced values in x")
    return integral.value("qzzb")
