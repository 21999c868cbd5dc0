"""Operators, states and tables."""

from .Common import (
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

__all__ = [
    "BayesInput",
    "SIC",
    "annihilation",
    "basis",
    "brgd",
    "extract_ele",
    "fidelity",
    "gramschmidt",
    "mat_vec_convert",
    "suN_generator",
]
