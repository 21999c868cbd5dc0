"""The search for a measurement."""

from .MeasurementStruct import (
    AD_Mopt,
    DE_Mopt,
    MeasurementOpt,
    MeasurementSystem,
    PSO_Mopt,
    csv2npy_measurements,
)

__all__ = [
    "AD_Mopt",
    "DE_Mopt",
    "MeasurementOpt",
    "MeasurementSystem",
    "PSO_Mopt",
    "csv2npy_measurements",
]
