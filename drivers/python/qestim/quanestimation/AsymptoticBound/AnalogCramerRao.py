"""The bounds for several unknowns that are convex programmes."""

import numpy as np

from ..._core import compat as core
from .. import _factors as factors
from .. import _inputs as inputs
from .._inputs import ArrayLike


@factors.checked
def HCRB(rho: ArrayLike, drho: ArrayLike, W: ArrayLike, eps: float = 1e-8) -> float:
    """The Holevo bound. For one unknown it prints a notice and returns the QFI F, not W / F."""
    state = inputs.state(rho, drho, eps)
    if len(drho) == 1:
        print("For a single parameter the HCRB is set by the QFI, so the QFI is returned.")
        return np.float64(core.sld_fisher(state)[0, 0])
    return np.float64(core.programme(state, inputs.weight(W, len(drho)), True))


@factors.checked
def NHB(rho: ArrayLike, drho: ArrayLike, W: ArrayLike) -> float:
    """The Nagaoka-Hayashi bound."""
    state = inputs.state(rho, drho, 1e-8)
    return np.float64(core.programme(state, inputs.weight(W, len(drho)), False))
