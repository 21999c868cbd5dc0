"""Cramer-Rao bounds under a prior.

`x` has an array for each unknown. `p`, `dp`, `rho` and `drho` nest one level for each, and `p` is
used as it is, without normalising. `b` and `db` give each unknown's bias and its slope along that
unknown's array.
"""

from typing import Any

import numpy as np

from .. import _factors as factors
from .._inputs import ArrayLike
from ._integrals import Integral


class _BoundTypeError(NameError, ValueError):
    """Scripts catch it as either."""


def _checked(btype: int) -> int:
    if np.ndim(btype) != 0 or btype not in (1, 2, 3):
        raise _BoundTypeError(f"btype is {btype!r}; choose from 1, 2, 3")
    return int(btype)


@factors.checked
def BCFIM(
    x: ArrayLike,
    p: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    M: ArrayLike = [],
    eps: float = 1e-8,
) -> Any:
    """The integral of the classical Fisher matrix over the prior."""
    return Integral(x, p, rho).classical("bcfim", drho, M)


@factors.checked
def BQFIM(
    x: ArrayLike,
    p: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    LDtype: str = "SLD",
    eps: float = 1e-8,
) -> Any:
    """The integral of the quantum Fisher matrix over the prior."""
    return Integral(x, p, rho).quantum("bqfim", drho, LDtype, eps)


@factors.checked
def BCRB(
    x: ArrayLike,
    p: ArrayLike,
    dp: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    M: ArrayLike = [],
    b: ArrayLike = [],
    db: ArrayLike = [],
    btype: int = 1,
    eps: float = 1e-8,
) -> Any:
    """The Bayesian Cramer-Rao bound of type 1, 2 or 3. Only type 3 reads `dp`."""
    quantity = f"bcrb{_checked(btype)}"
    integral = Integral(x, p, rho, dp if btype == 3 else None)
    return integral.biased(b, db).classical(quantity, drho, M)


@factors.checked
def BQCRB(
    x: ArrayLike,
    p: ArrayLike,
    dp: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    b: ArrayLike = [],
    db: ArrayLike = [],
    btype: int = 1,
    LDtype: str = "SLD",
    eps: float = 1e-8,
) -> Any:
    """`BCRB` with the quantum Fisher matrix."""
    quantity = f"bqcrb{_checked(btype)}"
    integral = Integral(x, p, rho, dp if btype == 3 else None)
    return integral.biased(b, db).quantum(quantity, drho, LDtype, eps)


@factors.checked
def VTB(
    x: ArrayLike,
    p: ArrayLike,
    dp: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    M: ArrayLike = [],
    eps: float = 1e-8,
) -> Any:
    """Van Trees' bound. If `dp` is empty, it comes from differences of `p`."""
    return Integral(x, p, rho, dp).classical("vtb", drho, M)


@factors.checked
def QVTB(
    x: ArrayLike,
    p: ArrayLike,
    dp: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    LDtype: str = "SLD",
    eps: float = 1e-8,
) -> Any:
    """`VTB` with the quantum Fisher matrix."""
    return Integral(x, p, rho, dp).quantum("qvtb", drho, LDtype, eps)


@factors.checked
def OBB(
    x: ArrayLike,
    p: ArrayLike,
    dp: ArrayLike,
    rho: ArrayLike,
    drho: ArrayLike,
    d2rho: ArrayLike,
    LDtype: str = "SLD",
    eps: float = 1e-8,
) -> Any:
    """The least type 1 bound over all biases, for one unknown. It needs no `dp` or `d2rho`."""
    return Integral(x, p, rho).of_one_unknown("OBB").quantum("obb", drho, LDtype, eps)
