"""The API of QuanEstimation, of its paper and of release 0.2.8, on qestim's engine.

An existing script needs one change: `from qestim.quanestimation import *`. An empty list stands for
an argument's default, and QuTiP objects may stand for arrays. docs/quanestimation.md lists the
numbers that differ.
"""

from .AdaptiveScheme.Adapt import Adapt
from .AdaptiveScheme.Adapt_MZI import Adapt_MZI
from .AsymptoticBound.AnalogCramerRao import HCRB, NHB
from .AsymptoticBound.CramerRao import (
    CFIM,
    FIM,
    LLD,
    QFIM,
    RLD,
    SLD,
    FI_Expt,
    QFIM_Bloch,
    QFIM_Gauss,
    QFIM_Kraus,
)
from .BayesianBound.BayesCramerRao import BCFIM, BCRB, BQCRB, BQFIM, OBB, QVTB, VTB
from .BayesianBound.BayesEstimation import BCB, MLE, Bayes, BayesCost
from .BayesianBound.ZivZakai import QZZB
from .Common.Common import (
    SIC,
    BayesInput,
    annihilation,
    basis,
    brgd,
    extract_ele,
    fidelity,
    gramschmidt,
    mat_vec_convert,
    suN_generator,
)
from .ComprehensiveOpt.ComprehensiveStruct import (
    AD_Compopt,
    ComprehensiveOpt,
    ComprehensiveSystem,
    DE_Compopt,
    PSO_Compopt,
)
from .ControlOpt.ControlStruct import (
    ControlOpt,
    ControlSystem,
    DDPG_Copt,
    DE_Copt,
    GRAPE_Copt,
    PSO_Copt,
    csv2npy_controls,
)
from .MeasurementOpt.MeasurementStruct import (
    AD_Mopt,
    DE_Mopt,
    MeasurementOpt,
    MeasurementSystem,
    PSO_Mopt,
    csv2npy_measurements,
)
from .Parameterization.GeneralDynamics import Lindblad
from .Parameterization.NonDynamics import Kraus
from .Resource.Resource import SpinSqueezing, TargetTime
from .StateOpt.StateStruct import (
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
    "AD_Compopt",
    "AD_Mopt",
    "AD_Sopt",
    "Adapt",
    "Adapt_MZI",
    "BCB",
    "BCFIM",
    "BCRB",
    "BQCRB",
    "BQFIM",
    "Bayes",
    "BayesCost",
    "BayesInput",
    "CFIM",
    "ComprehensiveOpt",
    "ComprehensiveSystem",
    "ControlOpt",
    "ControlSystem",
    "DDPG_Copt",
    "DDPG_Sopt",
    "DE_Compopt",
    "DE_Copt",
    "DE_Mopt",
    "DE_Sopt",
    "FIM",
    "FI_Expt",
    "GRAPE_Copt",
    "HCRB",
    "Kraus",
    "LLD",
    "Lindblad",
    "MLE",
    "MeasurementOpt",
    "MeasurementSystem",
    "NHB",
    "NM_Sopt",
    "OBB",
    "PSO_Compopt",
    "PSO_Copt",
    "PSO_Mopt",
    "PSO_Sopt",
    "QFIM",
    "QFIM_Bloch",
    "QFIM_Gauss",
    "QFIM_Kraus",
    "QVTB",
    "QZZB",
    "RI_Sopt",
    "RLD",
    "SIC",
    "SLD",
    "SpinSqueezing",
    "StateOpt",
    "StateSystem",
    "TargetTime",
    "VTB",
    "annihilation",
    "basis",
    "brgd",
    "csv2npy_controls",
    "csv2npy_measurements",
    "csv2npy_states",
    "extract_ele",
    "fidelity",
    "gramschmidt",
    "mat_vec_convert",
    "suN_generator",
]
