"""Turns arguments into finite arrays of known shapes, which the engine relies on."""

import math
import numbers
import sys
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._arrays import dense, is_qobj, is_sparse
from .._core import InputError
from .._core import compat as core

Array: TypeAlias = np.ndarray[Any, Any]
#: A NumPy array, nested lists, a SciPy sparse matrix or a QuTiP object; or a list of those.
ArrayLike: TypeAlias = Any

LD_TYPES = ("SLD", "RLD", "LLD")
#: What a symmetry or a normalisation may miss by without a warning.
TOLERANCE = 1e-8
_DEEPEST = 32
_PACKAGE = __name__.rpartition(".")[0]


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line of the caller's script."""
    frame: Any = sys._getframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_of(fault: str, name: str) -> None:
    """`fault` is empty if there is none."""
    if fault:
        warn(f"{name} is not physical: {fault}")


def is_default(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, list | tuple) and not value)


def choice(value: Any, options: Sequence[str], name: str) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}; choose from {', '.join(map(repr, options))}")
    return value


def either(function: str, **aliases: Any) -> Any:
    """The argument that was given under one of its names; the others are None."""
    given = [value for value in aliases.values() if value is not None]
    if len(given) != 1:
        raise TypeError(f"{function} needs exactly one of {' and '.join(aliases)}")
    return given[0]


def _unwrapped(value: ArrayLike, name: str, depth: int) -> Any:
    """With NumPy arrays for the QuTiP objects and sparse matrices within nested lists."""
    if isinstance(value, np.ndarray):
        if value.dtype != object:
            return value
        value = value.tolist()
    if isinstance(value, list | tuple):
        if depth == _DEEPEST:
            raise InputError(f"{name} nests too deeply")
        return [_unwrapped(entry, name, depth + 1) for entry in value]
    is_foreign = not isinstance(value, float | int) and (is_qobj(value) or is_sparse(value))
    return dense(value, name) if is_foreign else value


def array(value: ArrayLike, name: str) -> Array:
    """A finite, complex copy."""
    if value is None:
        raise TypeError(f"{name} must hold numbers, not None")
    return dense(_unwrapped(value, name, 0), name)


def real(value: ArrayLike, name: str) -> Array:
    """Imaginary parts of the size of rounding, as a trace leaves them, are dropped."""
    values = array(value, name)
    if values.size and np.abs(values.imag).max() > TOLERANCE * np.abs(values.real).max():
        raise InputError(f"{name} must be real")
    return values.real.copy()


def number(value: Any, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    values = value if type(value) is float and math.isfinite(value) else real(value, name)
    if isinstance(values, np.ndarray) and values.size != 1:
        raise TypeError(f"{name} must be one number")
    result = float(values.item() if isinstance(values, np.ndarray) else values)
    if not least <= result <= most:
        raise InputError(f"{name} is {result}, but must lie between {least} and {most}")
    return result


def whole(value: Any, name: str, least: int, most: int = 10**9) -> int:
    result = int(value) if isinstance(value, numbers.Integral) else number(value, name)
    if result != int(result) or not least <= result <= most:
        raise InputError(f"{name} is {value}, but must be a whole number from {least} to {most}")
    return int(result)


def cutoff(eps: float) -> float:
    return number(eps, "eps", 0, 1)


def misshapen(name: str, values: Array, wanted: object) -> InputError:
    return InputError(f"{name} has the shape {values.shape}, but needs {wanted}")


def shaped(values: Array, name: str, *shapes: tuple[int, ...]) -> Array:
    """`values` in the first of the shapes, if it has any of them."""
    if values.shape not in shapes:
        raise misshapen(name, values, shapes[0])
    return values.reshape(shapes[0])


def flat(values: Array, name: str) -> Array:
    """From a row or a column too."""
    if values.size == 0 or values.size != max(values.shape, default=1):
        raise misshapen(name, values, "one axis with at least one entry")
    return values.ravel()


def square(values: Array, name: str) -> Array:
    """Checks the last two axes."""
    if values.ndim < 2 or values.shape[-1] != values.shape[-2] or values.shape[-1] < 2:
        raise misshapen(name, values, "square matrices of two or more levels")
    return values


def listed(value: ArrayLike, name: str, axes: int = 2, stacked: bool = False) -> Array:
    """A list of arrays of so many axes, as one array. With `stacked` it may be one already."""
    kinds = (list, tuple, np.ndarray) if stacked else (list,)
    values = array(value, name) if isinstance(value, kinds) else None
    if values is not None and axes == 1 and values.ndim == 3 and 1 in values.shape[1:]:
        values = values.reshape(len(values), -1)
    if values is None or values.ndim != axes + 1 or len(values) == 0:
        raise TypeError(f"{name} must be a list of {'matrices' if axes == 2 else 'vectors'}")
    return values


def operators(value: ArrayLike, name: str, levels: int, stacked: bool = False) -> Array:
    values = listed(value, name, stacked=stacked)
    return shaped(values, name, (len(values), levels, levels))


def hermitian(values: Array, name: str) -> Array:
    """The Hermitian part of each matrix."""
    adjoint = values.swapaxes(-1, -2).conj()
    if np.abs(values - adjoint).max() > TOLERANCE * np.abs(values).max():
        warn(f"{name} is not Hermitian; only its Hermitian part is used")
    part: Array = values / 2 + adjoint / 2
    return part


def density(value: ArrayLike, name: str) -> Array:
    """From a ket too."""
    values = array(value, name)
    if values.ndim == 1 or (values.ndim == 2 and values.shape[1] == 1):
        values = np.outer(values, values.conj())
    if values.ndim != 2:
        raise misshapen(name, values, "a square matrix")
    return square(values, name)


def probe(value: ArrayLike, name: str = "rho0") -> Array:
    rho = density(value, name)
    state = core.State(rho, [])
    warn_of(core.state_fault(state), name)
    return np.ascontiguousarray(core.cleaned(state, None)[0].rho)


def warn_of_eps(removed: str, where: str = "") -> None:
    warn(
        f"information is lost{where}, as {removed} up to eps count as zero; "
        "lower eps, or move away from a point where they vanish"
    )


def cut(state: Any, eps: float | None) -> Any:
    """With the eigenvalues up to `eps` set to zero."""
    state, loses = core.cleaned(state, None if eps is None else cutoff(eps))
    if loses:
        warn_of_eps("eigenvalues")
    return state


def checked_state(state: Any, eps: float | None, name: str = "rho") -> Any:
    warn_of(core.state_fault(state), name)
    return cut(state, eps)


def state(rho: ArrayLike, drho: ArrayLike, eps: float | None) -> Any:
    slopes = listed(drho, "drho")
    matrix = density(rho, "rho")
    shaped(slopes, "drho", (len(slopes), *matrix.shape))
    return checked_state(core.State(matrix, slopes), eps)


def sic(levels: int) -> Any:
    """The engine's default measurement, which warns if it is only near a SIC-POVM."""
    measurement = core.sic(levels)
    if caveat := measurement.caveat():
        warn(caveat)
    return measurement


def povm(value: ArrayLike, levels: int, name: str = "M", stacked: bool = False) -> Any:
    """The engine's measurement; the SIC-POVM by default."""
    if is_default(value):
        return sic(levels)
    elements = operators(value, name, levels, stacked)
    warn_of(core.povm_fault(elements), name)
    return core.Measurement(list(elements / 2 + elements.swapaxes(1, 2).conj() / 2))


def weight(value: ArrayLike, unknowns: int) -> Array:
    """The identity by default."""
    if is_default(value):
        return np.eye(unknowns)
    shapes = [(1, 1), (1,), ()] if unknowns == 1 else [(unknowns, unknowns)]
    matrix = shaped(real(value, "W"), "W", *shapes)
    # A covariance is symmetric, so it meets only this part.
    matrix = matrix / 2 + matrix.T / 2
    core.check_weight(matrix, unknowns)
    return matrix


def figure(matrix: Array) -> Any:
    """A matrix over the unknowns; for one unknown, its real entry."""
    return matrix[0, 0].real if matrix.shape == (1, 1) else np.ascontiguousarray(matrix)


def matrices(values: Sequence[Array] | Array) -> list[Array]:
    """Each in memory of its own, so that keeping one does not keep them all."""
    return [matrix.copy() for matrix in values]
