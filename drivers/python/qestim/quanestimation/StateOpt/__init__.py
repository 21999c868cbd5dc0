"""The search for a probe."""

from .StateStruct import (
    AD_Sopt,
    DDPG_Sopt,
    DE_Sopt,
    NM_Sopt,
    PSO_Sopt,
    RI_Sopt,
    StateOpt,
    StateSystem,
    csv2npy_states,
)

__all__ = [
    "AD_Sopt",
    "DDPG_Sopt",
    "DE_Sopt",
    "NM_Sopt",
    "PSO_Sopt",
    "RI_Sopt",
    "StateOpt",
    "StateSystem",
    "csv2npy_states",
]
