"""How the unknowns enter the state."""

from .ControlWaveform import (
    GaussianCTRL,
    GaussianEdgeCTRL,
    LinearCTRL,
    SawCTRL,
    SineCTRL,
    TriangleCTRL,
    ZeroCTRL,
)
from .GeneralDynamics import Lindblad, QubitDephasing
from .NonDynamics import Kraus

__all__ = [
    "GaussianCTRL",
    "GaussianEdgeCTRL",
    "Kraus",
    "Lindblad",
    "LinearCTRL",
    "QubitDephasing",
    "SawCTRL",
    "SineCTRL",
    "TriangleCTRL",
    "ZeroCTRL",
]
