"""Arguments that hold a value for each point of a grid."""

import math
from typing import Any

import numpy as np

from .._core import InputError
from .._core import compat as core
from . import _inputs as inputs
from ._inputs import Array, ArrayLike

NO_TABLE = np.zeros((0, 0))


def rows(value: ArrayLike, name: str) -> list[Array]:
    """An array for each unknown; a lone one need not be in a list."""
    if not isinstance(value, list | tuple | np.ndarray | range) or len(value) == 0:
        raise TypeError(f"{name} must be a list with an array for each unknown")
    listed = [value] if np.ndim(value[0]) == 0 else value
    return [inputs.flat(inputs.real(row, name), name) for row in listed]


def borrowed(value: ArrayLike, name: str) -> Array:
    """`inputs.array` for values that are only read, so that a large grid need not be copied."""
    is_ready = type(value) is np.ndarray and value.dtype == complex and value.flags.c_contiguous
    if is_ready and value.ndim > 0 and np.isfinite(value.view(float)).all():
        return np.asarray(value)
    return inputs.array(value, name)


class Grid:
    def __init__(self, x: ArrayLike) -> None:
        self.axes = rows(x, "x")
        self.unknowns = len(self.axes)
        self.shape = tuple(len(axis) for axis in self.axes)
        self.size = math.prod(self.shape)

    def points(self, values: Array, name: str) -> Array:
        """With one axis for the points, from one for each unknown or from one already."""
        if values.shape[: self.unknowns] == self.shape:
            return values.reshape(self.size, *values.shape[self.unknowns :])
        if values.shape[:1] != (self.size,):
            raise inputs.misshapen(name, values, f"an entry for each point of {self.shape}")
        return values

    def entries(self, values: Array, name: str, *shapes: tuple[int, ...]) -> Array:
        values = self.points(values, name)
        return inputs.shaped(values, name, *[(self.size, *shape) for shape in shapes])

    def slopes(self, values: Array, name: str, shape: tuple[int, ...]) -> Array:
        """A derivative by each unknown at each point; a lone one need not be in a list."""
        shapes = [(1, *shape), shape] if self.unknowns == 1 else [(self.unknowns, *shape)]
        return self.entries(values, name, *shapes)

    def prior(self, p: ArrayLike, dp: ArrayLike = None) -> Any:
        density = self.entries(inputs.real(p, "p"), "p", ())
        if inputs.is_default(dp):
            return core.Prior(self.axes, density, NO_TABLE)
        slopes = inputs.real(dp, "dp")
        if slopes.shape == (1, *self.shape) and self.unknowns == 1:
            slopes = slopes[0]
        return core.Prior(self.axes, density, self.slopes(slopes, "dp", ()).T)

    def states(self, rho: ArrayLike) -> Array:
        states = self.points(borrowed(rho, "rho"), "rho")
        if states.ndim == 2 or states.shape[2:] == (1,):
            kets = states.reshape(self.size, -1)
            states = kets[:, :, None] * kets[:, None, :].conj()
        return self.entries(inputs.square(states, "rho"), "rho", states.shape[-2:])

    def along_axes(self, value: ArrayLike, name: str) -> Array:
        """Unknowns x points, from a function of each unknown alone; zero by default."""
        if inputs.is_default(value):
            return np.zeros((self.unknowns, self.size))
        given = rows(value, name)
        if tuple(len(row) for row in given) != self.shape:
            raise InputError(f"{name} needs an array for each array of x, of the same length")
        return np.reshape(np.meshgrid(*given, indexing="ij"), (self.unknowns, self.size))

    def estimate(self, values: Array) -> Any:
        return values[0] if self.unknowns == 1 else list(values)


def state_table(
    prior: Any, states: ArrayLike, slopes: ArrayLike = (), eps: float | None = None
) -> Any:
    slopes = np.zeros((0, 0, 0, 0), complex) if inputs.is_default(slopes) else slopes
    arrays = [np.ascontiguousarray(values, complex) for values in (states, slopes)]
    table = core.StateTable(prior, *arrays, None if eps is None else inputs.cutoff(eps))
    inputs.warn_of(table.fault(), "rho")
    if table.first_loss():
        inputs.warn_of_eps("eigenvalues", f" at {table.first_loss()}")
    return table
