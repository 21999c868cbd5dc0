"""The one path of all integrals over a prior."""

from typing import Any

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _grids as grids
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike


class Integral:
    """States on a grid under a prior, which is not normalised for the caller."""

    def __init__(self, x: ArrayLike, p: ArrayLike, rho: ArrayLike, dp: ArrayLike = None) -> None:
        self.grid = grids.Grid(x)
        self.prior = self.grid.prior(p, dp)
        self.states = self.grid.states(rho)
        self.povm: Any = core.Measurement([])
        self.weight = np.eye(self.grid.unknowns)
        self.bias = self.bias_slopes = self.estimator = grids.NO_TABLE

    def biased(self, b: ArrayLike, db: ArrayLike) -> "Integral":
        if not (inputs.is_default(b) and inputs.is_default(db)):
            self.bias = self.grid.along_axes(b, "b")
            self.bias_slopes = self.grid.along_axes(db, "db")
        return self

    def weighted(self, W: ArrayLike) -> "Integral":
        """One unknown always has the weight 1."""
        if self.grid.unknowns > 1:
            self.weight = inputs.weight(W, self.grid.unknowns)
        return self

    def measured(self, M: ArrayLike) -> "Integral":
        self.povm = inputs.povm(M, self.states.shape[-1])
        return self

    def of_one_unknown(self, name: str) -> "Integral":
        if self.grid.unknowns != 1:
            raise InputError(f"{name} is for one unknown, and x has {self.grid.unknowns}")
        return self

    def value(self, quantity: str, slopes: ArrayLike = (), eps: float | None = None) -> Any:
        """`quantity` is named as in a job."""
        options = core.BayesOptions([], self.weight, self.bias, self.bias_slopes, self.estimator)
        table = grids.state_table(self.prior, self.states, slopes, eps)
        matrix, messages = table.bound(quantity, self.povm, options)
        for message in messages:
            inputs.warn(message)
        return inputs.figure(matrix if quantity.endswith(("_rld", "_lld")) else matrix.real)

    def classical(self, quantity: str, drho: ArrayLike, M: ArrayLike) -> Any:
        return self.measured(M).value(quantity, self._slopes(drho))

    def quantum(self, quantity: str, drho: ArrayLike, LDtype: str, eps: float) -> Any:
        kind = inputs.choice(LDtype, inputs.LD_TYPES, "LDtype").lower()
        name = quantity if kind == "sld" else f"{quantity}_{kind}"
        return self.value(name, self._slopes(drho), eps)

    def _slopes(self, drho: ArrayLike) -> Array:
        slopes = grids.borrowed(drho, "drho")
        if slopes.ndim < 3:
            raise TypeError("drho must be a list with the derivatives at each point")
        return self.grid.slopes(slopes, "drho", self.states.shape[1:])
