"""The result files of both generations, in the current folder."""

from pathlib import Path

import numpy as np

from .._core import InputError
from . import _inputs as inputs
from ._inputs import Array, ArrayLike


def _text(value: complex) -> str:
    """With every digit, as numpy.loadtxt and numpy.genfromtxt read it."""
    return f"{value.real!r}{value.imag:+}j" if isinstance(value, complex) else repr(value)


def csv_lines(rows: ArrayLike) -> str:
    """A line for each row, or for each entry of a vector."""
    table = np.asarray(rows)
    lines = table.reshape(-1, table.shape[-1] if table.ndim > 1 else 1).tolist()
    return "".join("\t".join(map(_text, line)) + "\n" for line in lines)


def write_csv(name: str, rows: ArrayLike) -> None:
    Path(name).write_text(csv_lines(rows))


def append_csv(name: str, rows: ArrayLike) -> None:
    with open(name, "a") as file:
        file.write(csv_lines(rows))


def write_design(stem: str, episodes: ArrayLike, keeps_all: bool) -> None:
    """`stem` is controls, states or measurements. `episodes` has the episode as its first axis."""
    values = np.ascontiguousarray(episodes)
    if stem == "states":
        values = values.reshape(len(values), -1)
    np.save(f"{stem}.npy", values if keeps_all else values[-1])
    if stem == "measurements":
        # Column by column, which csv2npy_measurements undoes.
        values = values.swapaxes(-1, -2).reshape(-1, values.shape[-1] ** 2)
    write_csv(f"{stem}.csv", values)


def elements_of_rows(rows: Array) -> Array:
    """Matrices from the rows of measurements.csv."""
    levels = round(rows.shape[-1] ** 0.5)
    if levels**2 != rows.shape[-1]:
        raise inputs.misshapen("M", rows, "rows of d^2 entries")
    return rows.reshape(*rows.shape[:-1], levels, levels).swapaxes(-1, -2)


def read_design(stem: str, axes: int, count: int) -> Array | None:
    """The last design, of so many axes and entries along the first, from the newer of an earlier
    run's two files; None if there is neither."""
    paths = [path for path in (Path(f"{stem}.npy"), Path(f"{stem}.csv")) if path.exists()]
    if not paths:
        return None
    path = max(paths, key=lambda path: path.stat().st_mtime_ns)
    if path.suffix == ".npy":
        values = np.load(path)
        values = values.reshape(-1, *values.shape[-axes:])[-1]
    else:
        lines = path.read_text().replace(",", " ").splitlines()
        values = np.loadtxt(lines, dtype=complex, ndmin=2)
        if stem == "states":
            values = values[-count:, 0] if values.shape[1] == 1 else values[-1]
        else:
            values = values[-count:] if axes == 2 else elements_of_rows(values[-count:])
    if values.ndim != axes or len(values) != count:
        raise InputError(f"{path} holds a design of the shape {values.shape}, which does not fit")
    return inputs.array(values, str(path))


def in_episodes(rows: ArrayLike, count: int, name: str) -> Array:
    """The rows of a file, `count` to an episode."""
    inputs.array(rows, name)
    values = np.atleast_1d(rows)
    count = inputs.whole(count, "num", 1)
    if len(values) % count:
        raise InputError(f"{name} has {len(values)} rows, which is not a multiple of {count}")
    return values.reshape(-1, count, *values.shape[1:])
