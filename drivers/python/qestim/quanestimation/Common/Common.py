"""Operators, states and tables."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _factors as factors
from .. import _grids as grids
from .. import _inputs as inputs
from .._error_budget import error_control as error_control
from .._error_budget import error_evaluation as error_evaluation
from .._inputs import Array, ArrayLike

SigmaX, SigmaY, SigmaZ = inputs.matrices(core.su_generators(2))
sx, sy, sz = SigmaX, SigmaY, SigmaZ
_ROOT_HALF = math.sqrt(0.5)


def PlusState() -> Array:
    """The ket (|0> + |1>) / sqrt 2."""
    return np.array([_ROOT_HALF, _ROOT_HALF], complex)


def MinusState() -> Array:
    """The ket (|0> - |1>) / sqrt 2."""
    return np.array([_ROOT_HALF, -_ROOT_HALF], complex)


def BellState(n: int = 1) -> Array:
    """For n = 1 to 4, the normalised kets 00 + 11, 00 - 11, 01 + 10 and 01 - 10."""
    flipped, minus = divmod(inputs.whole(n, "n", 1, 4) - 1, 2)
    ket = np.zeros(4, complex)
    ket[[flipped, 3 - flipped]] = MinusState() if minus else PlusState()
    return ket


def basis(dim: int, index: int) -> Array:
    """A basis ket, as a column."""
    column = np.zeros((inputs.whole(dim, "dim", 1), 1))
    column[index] = 1
    return column


def annihilation(n: int) -> Array:
    """The lowering operator on `n` levels. It is a numpy.matrix, for which * multiplies."""
    roots = np.sqrt(np.arange(1, inputs.whole(n, "n", 1)))
    return np.diag(roots.astype(complex), 1).view(np.matrix)


def suN_generator(n: int) -> list[Array]:
    """The generators of su(n) in Gell-Mann's order, with Tr(L_a L_b) = 2 delta_ab."""
    return inputs.matrices(core.su_generators(inputs.whole(n, "n", 1, 1000)))


def SIC(dim: int) -> list[Array]:
    """The SIC-POVM. Element a * dim + b is made of shift^a clock^b times a fiducial ket."""
    # As in QuanEstimation. Its matrices then take 8 GB.
    largest = 151
    return inputs.matrices(inputs.sic(inputs.whole(dim, "SIC's dim", 1, largest)).elements())


def sic_povm(fiducial: ArrayLike) -> list[Array]:
    """`SIC` from a fiducial ket of your own."""
    return inputs.matrices(core.sic_of(inputs.flat(inputs.array(fiducial, "fiducial"), "fiducial")))


@factors.checked
def gramschmidt(A: ArrayLike) -> list[Array]:
    """Orthonormal vectors, of which the first k span the first k of `A`."""
    vectors = inputs.listed(A, "A", axes=1, stacked=True)
    if len(vectors) > vectors.shape[1]:
        raise InputError(f"A has {len(vectors)} vectors in {vectors.shape[1]} dimensions")
    shape = (len(vectors), *np.shape(A[0]))
    return inputs.matrices(core.orthonormal(vectors.T).T.reshape(shape))


def mat_vec_convert(A: ArrayLike) -> Array:
    """A square matrix as a column, row by row; or such a column as its matrix."""
    values = np.asarray(A) if isinstance(A, np.ndarray | list) else inputs.array(A, "A")
    side = math.isqrt(values.size)
    inputs.shaped(values, "A", (side, side), (side * side, 1), (side * side,))
    return values.reshape((-1, 1) if values.shape == (side, side) else (side, side))


@factors.checked
def fidelity(
    input1: ArrayLike = None,
    input2: ArrayLike = None,
    *,
    rho1: ArrayLike = None,
    rho2: ArrayLike = None,
) -> float:
    """|<a|b>|^2 for two kets, and (Tr sqrt(sqrt(a) b sqrt(a)))^2 for two density matrices.

    `rho1` and `rho2` are other names for the two arguments.
    """
    input1 = inputs.either("fidelity", input1=input1, rho1=rho1)
    input2 = inputs.either("fidelity", input2=input2, rho2=rho2)
    if isinstance(input1, list) or isinstance(input2, list):
        raise TypeError("fidelity takes arrays, not lists")
    first, second = inputs.array(input1, "input1"), inputs.array(input2, "input2")
    if first.shape != second.shape:
        raise inputs.misshapen("input2", second, first.shape)
    if first.ndim == 1 or first.shape[1:] == (1,):
        return np.float64(abs(np.vdot(first, second)) ** 2)
    return np.float64(core.fidelity(inputs.probe(first, "input1"), inputs.probe(second, "input2")))


def brgd(n: int) -> list[str]:
    """The reflected Gray code of `n` bits."""
    bits = inputs.whole(n, "n", 1, 30)
    return [format(k ^ (k >> 1), f"0{bits}b") for k in range(2**bits)]


def extract_ele(element: Any, n: int) -> Iterator[Any]:
    """The entries that lie `n` levels deep in nested lists."""
    entries: Iterator[Any] = iter([element])
    for _ in range(n):
        entries = itertools.chain.from_iterable(entries)
    return entries


def _takes_one(func: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(func).parameters.values()
    except (TypeError, ValueError):
        return False
    required = [p for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    return len(required) == 1 and required[0].kind != required[0].VAR_POSITIONAL


def _at_point(func: Callable[..., Any], point: tuple[Any, ...], name: str) -> Array:
    if len(point) > 1:
        value = func(list(point)) if _takes_one(func) else func(*point)
    else:
        # Both kinds take one argument here, and only the paper's needs it to be a list.
        try:
            value = func(point[0])
        except (TypeError, IndexError):
            value = func(list(point))
    return inputs.array(value, f"the result of {name}")


def _nested(values: list[Array], shape: tuple[int, ...]) -> Any:
    def lists(array: Array) -> Any:
        return array if array.ndim <= 2 else [lists(entry) for entry in array]

    return lists(np.reshape(values, shape + values[0].shape))


def BayesInput(
    x: ArrayLike, func: Callable[..., Any], dfunc: Callable[..., Any], channel: str = "dynamics"
) -> tuple[Any, Any]:
    """H and dH, or with channel="Kraus" K and dK, at each point of the grid `x`.

    If `func` takes one list of all the unknowns, the results nest one level for each, as in the
    paper. If it takes an argument for each, they are flat lists, as in release 0.2.8.
    """
    inputs.choice(channel, ("dynamics", "Kraus"), "channel")
    grid = grids.Grid(x)
    points = list(itertools.product(*grid.axes))
    values = [_at_point(func, point, "func") for point in points]
    slopes = [_at_point(dfunc, point, "dfunc") for point in points]
    shape = grid.shape if _takes_one(func) else (grid.size,)
    return _nested(values, shape), _nested(slopes, shape)
