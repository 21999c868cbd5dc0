"""A job of Python objects, put into the plain values that a job file can hold."""

import dataclasses
import json
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Entries, dense, entries, factors_of, is_array, is_qobj, is_sparse
from ._core import InputError

ARRAY_FOLDER = "qestim-arrays"

_DEEPEST = 28
_OPERATOR_KEYS = {"hamiltonian", "operator", "probe", "fiducial", "gate", "drive"}
_OPERATOR_LIST_KEYS = {"kraus", "operators", "povm"}
# These can be long. Under any other key an array becomes nested lists, which every key takes.
_DATA_KEYS = {"amplitudes", "density", "outcomes", "reference", "shifted", "spectrum"}


def is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def _scalar(value: Any, name: str) -> bool | int | float | str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biufcU":
        value = np.asarray(value).item()
    if isinstance(value, str):
        if "\0" in value or value != value.encode(errors="replace").decode():
            raise InputError(f"{name} is not valid text")
        return str.__str__(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, int):
        if not -(2**63) <= value < 2**63:
            raise InputError(f"{name} is out of range for a whole number; write it as a float")
        return int(value)
    if not isinstance(value, numbers.Complex):
        hint = "; write a function as an expression, such as 'cos(2*t)'" if callable(value) else ""
        raise TypeError(f"{name} cannot be of type {type(value).__name__}{hint}")
    number = complex(value)
    if number.imag == 0 and not math.isnan(number.real):
        return number.real
    if not (math.isfinite(number.real) and math.isfinite(number.imag)):
        raise InputError(f"{name} must be a finite number, not {value}")
    # The job's own values may hide the names i and j.
    return f"{number.real!r} + ({number.imag!r})*sqrt(-1)"


def _is_operator(value: Any) -> bool:
    """A one-dimensional array within a list is a row, not a term."""
    return is_array(value) and len(np.shape(value)) > 1


def _is_factor(value: Any) -> bool:
    return not is_array(value) and not is_list(value)


def _is_product(value: Any) -> bool:
    """An array and its coefficient, in either order."""
    if not is_list(value) or len(value) != 2:
        return False
    return any(map(is_array, value)) and any(map(_is_factor, value))


def _site_names(levels: Sequence[int]) -> list[str]:
    return ["qubit" if count == 2 else f"levels({count})" for count in levels]


class Job:
    """`tables` has only dicts, lists, bools, ints, floats and strs, and loads `arrays` by name."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.arrays: dict[str, Entries] = {}
        #: Of each QuTiP object, for the engine to compare with the sites.
        self.factors: list[tuple[str, tuple[int, ...]]] = []
        self._operator_sizes: list[int] = []
        self._value_sizes: set[int] = set()
        self._factors: dict[int, tuple[list[int], str]] = {}
        self.tables: dict[str, Any] = self._plain(tables, "", "", 0)
        self._infer_sites()

    def _plain(self, value: Any, name: str, key: str, depth: int) -> Any:
        if depth > _DEEPEST:
            raise InputError(f"{name} is nested too deeply")
        if isinstance(value, Mapping):
            return self._table(value, name, depth)
        if is_array(value):
            return self._array(value, name, key, depth)
        if is_list(value):
            return [
                self._plain(item, f"{name}[{k}]", "", depth + 1) for k, item in enumerate(value)
            ]
        return _scalar(value, name)

    def _table(self, table: Mapping[Any, Any], name: str, depth: int) -> dict[str, Any]:
        plain: dict[str, Any] = {}
        has_own_names = name in ("values", "sweep") or name.endswith(".settings")
        for key, value in table.items():
            if not isinstance(key, str):
                raise TypeError(f"the keys of {name or 'the job'} must be strings, not {key!r}")
            key = str(_scalar(key, f"a key of {name or 'the job'}"))
            inner = f"{name}.{key}" if name else key
            if has_own_names:
                plain[key] = self._plain(value, inner, name, depth + 1)
            elif value is None:
                continue
            elif key in _OPERATOR_KEYS:
                plain[key] = self._operator(value, inner, depth + 1)
            elif key in _OPERATOR_LIST_KEYS and ".radius" not in name:
                plain[key] = self._operators(value, inner, depth + 1)
            else:
                plain[key] = self._plain(value, inner, key, depth + 1)
        return plain

    def _array(self, value: Any, name: str, key: str, depth: int) -> Any:
        if not is_qobj(value) and not is_sparse(value):
            array = np.asanyarray(value)
            is_held = key in _DATA_KEYS or key == "values"
            if array.dtype.kind in "UO" or (array.dtype.kind in "iufc" and not is_held):
                return self._plain(array.tolist(), name, "", depth + 1)
            if not is_held:
                return dense(array, name).real.tolist()
            if key == "density" and array.ndim > 2:
                flat = array.reshape(math.prod(array.shape[:-1]), array.shape[-1])
                return self._hold(flat, name, array.shape)
        file = self._hold(value, name)
        rows, columns = self.arrays[file].shape
        if key == "values" and columns in (1, rows):
            self._value_sizes.add(rows)
        return file

    def _hold(self, value: Any, name: str, axes: tuple[int, ...] = ()) -> str:
        held = dataclasses.replace(entries(value, name), axes=axes)
        if is_qobj(value):
            self.factors += [(name, levels) for levels in factors_of(value)]
        if is_qobj(value) and len(value.dims[0]) > 1:
            levels = [count for count in value.dims[0] if count > 1]
            earlier, source = self._factors.setdefault(held.shape[0], (levels, name))
            if levels != earlier and not (name.startswith("values.") or "values." in source):
                raise InputError(f"{name} has the dims {levels}, but {source} has {earlier}")
        file = f"{ARRAY_FOLDER}/{held.file_name}"
        self.arrays[file] = held
        return file

    def _loaded(self, value: Any, name: str) -> str:
        file = self._hold(value, name)
        self._operator_sizes.append(self.arrays[file].shape[0])
        return f'load("{file}")'

    def _term(self, term: Any, name: str) -> str:
        if is_array(term):
            return self._loaded(term, name)
        if not is_list(term) or len(term) != 2 or not (_is_product(term) or _is_written(term)):
            if is_list(term) and len(term) == 2 and all(map(is_array, term)):
                raise InputError(f"{name} needs a number or an expression as its coefficient")
            raise InputError(f"{name} must be an array, or a pair (coefficient, operator)")
        return " * ".join(
            self._loaded(part, name) if is_array(part) else f"({_coefficient(part, name)})"
            for part in term
        )

    def _operator(self, value: Any, name: str, depth: int) -> Any:
        """An array, an expression, nested lists, a pair, or a list of arrays and pairs to add."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
            value = value.tolist()
        if is_array(value) or (isinstance(value, tuple) and _is_product(value)):
            return self._term(value, name)
        if not is_list(value):
            return self._plain(value, name, "", depth)
        if any(_is_operator(term) or _is_product(term) for term in value):
            return " + ".join(self._term(term, f"{name}[{k}]") for k, term in enumerate(value))
        self._operator_sizes.append(len(value))
        return self._plain(value, name, "", depth)

    def _operators(self, value: Any, name: str, depth: int) -> Any:
        if is_array(value):
            value = operators_in(value)
        if not is_list(value):
            return self._plain(value, name, "", depth)
        return [self._operator(item, f"{name}[{k}]", depth + 1) for k, item in enumerate(value)]

    def _infer_sites(self) -> None:
        system = self.tables.get("system")
        if not isinstance(system, dict) or "sites" in system or set(system) <= {"unknowns"}:
            return
        sizes = [size for size in self._operator_sizes if size > 1]
        if not sizes and len(self._value_sizes) == 1:
            sizes = list(self._value_sizes)
        if sizes:
            levels, _ = self._factors.get(sizes[0], ([sizes[0]], ""))
            self.tables["system"] = {"sites": _site_names(levels), **system}


def operators_in(array: Any) -> list[Any]:
    """Those of a stack, or of a vector of objects; or the one operator that the array is."""
    has_objects = isinstance(array, np.ndarray) and array.dtype.kind in "UO"
    return list(array) if len(np.shape(array)) == (1 if has_objects else 3) else [array]


def _is_written(term: Any) -> bool:
    """A pair whose operator is an expression."""
    return isinstance(term, tuple) and isinstance(term[1], str) and _is_factor(term[0])


def _coefficient(value: Any, name: str) -> str:
    plain = _scalar(value, f"the coefficient of {name}")
    if isinstance(plain, float) and math.isinf(plain):
        raise InputError(f"the coefficient of {name} must be a finite number, not {plain}")
    return str(plain + 0 if isinstance(plain, bool) else plain)


def _as_toml(value: Any, name: str) -> str:
    if isinstance(value, Mapping):
        items = (f"{_as_toml(key, name)} = {_as_toml(item, name)}" for key, item in value.items())
        return "{" + ", ".join(items) + "}"
    if is_qobj(value) or is_sparse(value):
        value = dense(value, name)
    if is_array(value):
        value = np.asanyarray(value).tolist()
    if is_list(value):
        return "[" + ", ".join(_as_toml(item, name) for item in value) + "]"
    plain = _scalar(value, name)
    return repr(plain) if isinstance(plain, float) else json.dumps(plain, ensure_ascii=False)


def changes_as_text(changes: Mapping[str, Any]) -> list[str]:
    """As the command line's --set takes them."""
    if not isinstance(changes, Mapping):
        raise TypeError("set must be a dict, such as {'gamma': 0.2, 'task.method': 'de'}")
    return [f"{key}={_as_toml(value, f'set[{key!r}]')}" for key, value in changes.items()]
