"""NumPy, SciPy and QuTiP objects as finite arrays of doubles. It imports only the first."""

import hashlib
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import InputError

# A sparse matrix takes memory for each row, however few its entries.
_LONGEST_SIDE = 2**26


def is_qobj(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("qutip"), "Qobj", ()))


def is_sparse(value: Any) -> bool:
    scipy_sparse = sys.modules.get("scipy.sparse")
    return scipy_sparse is not None and bool(scipy_sparse.issparse(value))


def is_array(value: Any) -> bool:
    """Whether it is an array object of any library, as opposed to a number, a text or a list."""
    if is_qobj(value) or is_sparse(value):
        return True
    return hasattr(value, "__array__") and np.asarray(value).ndim > 0


def factors_of(qobj: Any) -> list[tuple[int, ...]]:
    """The levels of the tensor factors of its rows, and of its columns, where there are several."""
    if qobj.issuper or qobj.isoperket or qobj.isoperbra:
        return []
    sides = (tuple(int(count) for count in side if count > 1) for side in qobj.dims)
    return [levels for levels in dict.fromkeys(sides) if len(levels) > 1]


def without_qobj(value: Any, name: str) -> Any:
    """A Qobj's own dense or sparse matrix; anything else as it is."""
    if not is_qobj(value):
        return value
    if value.issuper or value.isoperket or value.isoperbra:
        raise InputError(f"{name} must be a ket or an operator, not a Qobj of type '{value.type}'")
    # In QuTiP 4, `data` is a SciPy matrix already.
    return value.data if is_sparse(value.data) else value.data_as()


def _as_complex(value: Any, name: str) -> NDArray[np.complex128]:
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    try:
        if array.dtype.kind in "biufcO":
            with np.errstate(over="ignore", invalid="ignore"):
                return np.array(array, dtype=np.complex128, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"{name} must hold numbers, not entries of type {array.dtype}")


def _not_finite(name: str, place: Any) -> InputError:
    return InputError(f"{name} is not finite at entry {[int(index) for index in place]}")


def dense(value: Any, name: str) -> NDArray[np.complex128]:
    """A C-ordered copy of any array, whatever its type, strides and byte order."""
    value = without_qobj(value, name)
    array = _as_complex(value.toarray() if is_sparse(value) else value, name)
    if not np.isfinite(array).all():
        raise _not_finite(name, np.argwhere(~np.isfinite(array))[0])
    return array


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries of a matrix that are not zero, row by row. A vector is a column."""

    shape: tuple[int, int]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[np.complex128]
    was_sparse: bool
    #: The shape of an array of more than two axes, whose last alone gives the columns.
    axes: tuple[int, ...] = ()

    @cached_property
    def file_name(self) -> str:
        """It follows from the content, so a job's text changes when one of its arrays does."""
        digest = hashlib.sha256(repr(self.axes or self.shape).encode())
        for part in (self.rows, self.columns, self.values):
            digest.update(part.tobytes())
        return digest.hexdigest()[:16] + (".mtx" if self.was_sparse else ".npy")

    def save(self, path: Path) -> None:
        if not self.was_sparse:
            values = self.values if self.values.imag.any() else self.values.real
            array = np.zeros(self.shape, values.dtype)
            array[self.rows, self.columns] = values
            np.save(path, array.reshape(self.axes or self.shape))
            return
        table = np.column_stack(
            [self.rows + 1, self.columns + 1, self.values.real, self.values.imag]
        )
        header = "%%MatrixMarket matrix coordinate complex general\n"
        header += f"{self.shape[0]} {self.shape[1]} {len(table)}"
        np.savetxt(path, table, fmt="%d %d %.17g %.17g", header=header, comments="")


def _matrix_shape(shape: tuple[int, ...], name: str) -> tuple[int, int]:
    if len(shape) not in (1, 2):
        raise InputError(f"{name} must be a vector or a matrix, but has the shape {shape}")
    if min(shape) == 0:
        raise InputError(f"{name} is empty")
    if max(shape) > _LONGEST_SIDE:
        raise InputError(f"{name} is too large, with the shape {shape}")
    return int(shape[0]), int(shape[1]) if len(shape) == 2 else 1


def _sparse_entries(matrix: Any, name: str) -> Entries:
    shape = _matrix_shape(matrix.shape, name)
    listed = matrix.reshape(shape).tocoo(copy=True)
    listed.sum_duplicates()
    values = _as_complex(listed.data, name)
    order = np.lexsort((listed.col, listed.row))
    order = order[values[order] != 0]
    rows, columns = (np.asarray(part, np.int64)[order] for part in (listed.row, listed.col))
    values = values[order]
    if (faults := np.flatnonzero(~np.isfinite(values))).size:
        raise _not_finite(name, (rows[faults[0]], columns[faults[0]]))
    return Entries(shape, rows, columns, values, was_sparse=True)


def entries(value: Any, name: str) -> Entries:
    """Of a vector or a matrix. A sparse one is never made dense."""
    value = without_qobj(value, name)
    if is_sparse(value):
        return _sparse_entries(value, name)
    shape = _matrix_shape(np.shape(value), name)
    array = dense(value, name).reshape(shape)
    rows, columns = (np.array(part, np.int64) for part in np.nonzero(array))
    return Entries(shape, rows, columns, array[rows, columns], was_sparse=False)
