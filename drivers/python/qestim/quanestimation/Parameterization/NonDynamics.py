"""Channels in Kraus form."""

import numpy as np

from .. import _channels as channels
from .. import _factors as factors
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike


@factors.checked
def Kraus(rho0: ArrayLike, K: ArrayLike, dK: ArrayLike) -> tuple[Array, list[Array]]:
    """rho and drho[unknown] after the operators `K`, with derivatives dK[operator][unknown]."""
    state = channels.final_state(channels.KrausChannel.read(K, dK), inputs.probe(rho0))
    return np.ascontiguousarray(state.rho), inputs.matrices(state.drho)
