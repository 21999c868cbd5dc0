"""Bounds and estimates under a prior."""

from .BayesCramerRao import BCFIM, BCRB, BQCRB, BQFIM, OBB, QVTB, VTB
from .BayesEstimation import BCB, MLE, Bayes, BayesCost
from .ZivZakai import QZZB

__all__ = [
    "BCB",
    "BCFIM",
    "BCRB",
    "BQCRB",
    "BQFIM",
    "Bayes",
    "BayesCost",
    "MLE",
    "OBB",
    "QVTB",
    "QZZB",
    "VTB",
]
