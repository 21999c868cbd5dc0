"""Bounds for many repetitions."""

from .AnalogCramerRao import HCRB, NHB
from .CramerRao import CFIM, FIM, LLD, QFIM, RLD, SLD, FI_Expt, QFIM_Bloch, QFIM_Gauss, QFIM_Kraus

__all__ = [
    "CFIM",
    "FIM",
    "FI_Expt",
    "HCRB",
    "LLD",
    "NHB",
    "QFIM",
    "QFIM_Bloch",
    "QFIM_Gauss",
    "QFIM_Kraus",
    "RLD",
    "SLD",
]
