"""How the unknowns enter the state."""

from .GeneralDynamics import Lindblad
from .NonDynamics import Kraus

__all__ = ["Kraus", "Lindblad"]
