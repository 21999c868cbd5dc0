"""Joint searches."""

from .ComprehensiveStruct import (
    AD_Compopt,
    ComprehensiveOpt,
    ComprehensiveSystem,
    DE_Compopt,
    PSO_Compopt,
)

__all__ = ["AD_Compopt", "ComprehensiveOpt", "ComprehensiveSystem", "DE_Compopt", "PSO_Compopt"]
