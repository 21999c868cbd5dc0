"""The search for controls."""

from .ControlStruct import (
    ControlOpt,
    ControlSystem,
    DDPG_Copt,
    DE_Copt,
    GRAPE_Copt,
    PSO_Copt,
    csv2npy_controls,
)

__all__ = [
    "ControlOpt",
    "ControlSystem",
    "DDPG_Copt",
    "DE_Copt",
    "GRAPE_Copt",
    "PSO_Copt",
    "csv2npy_controls",
]
