"""The contents of a result folder, as NumPy arrays."""

import json
import os
from collections.abc import Iterable, KeysView
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core import InputError

_FORMAT = 1
_ONE_NUMBER_A_LINE = {"f", "y", "total_reward", "mtspan", "deltaphi"}
_COMPLEX_TABLES = {"states", "measurements"}
# The last four repeat the design.
_NOT_SHOWN = {"kind", "seed", "controls", "waveform", "states", "measurements"}
_MOST_ENTRIES_SHOWN = 12
_MOST_TASKS_SHOWN = 4


class TaskResult:
    """What one task found: its entry in result.json, and its files by name without the suffix.

    Each is an attribute or an item: `task.qfim`, `task["f"]`, `task.design["controls"]`. Lists of
    numbers are NumPy arrays, and a table with a header has named columns: `task.trace["t"]`.
    """

    def __init__(self, found: dict[str, Any]) -> None:
        self._found = found

    def keys(self) -> KeysView[str]:
        """The names of all that the task found."""
        return self._found.keys()

    def __contains__(self, name: object) -> bool:
        return name in self._found

    def __getitem__(self, name: str) -> Any:
        if name not in self._found:
            raise KeyError(f"the task has no {name!r}, but {', '.join(self._found)}")
        return self._found[name]

    def __getattr__(self, name: str) -> Any:
        return _item_as_attribute(self, name)

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *self._found]

    def __repr__(self) -> str:
        found = {key: value for key, value in self._found.items() if key not in _NOT_SHOWN}
        rows = list(_flattened(found))
        width = max((len(name) for name, _ in rows), default=0)
        indent = "\n" + " " * (width + 4)
        lines = [
            f"  {name:{width}}  " + _shown(value).replace("\n", indent) for name, value in rows
        ]
        return "\n".join([str(self._found.get("kind")), *lines])


class Result:
    """The results of a run. Those of its last task are its own: `result.objective`.

    Attributes:
        status: "finished"; "stopped", with the best so far; "failed"; or "unfinished", if killed.
        tasks: A `TaskResult` for each task, and in a sweep for each task of each point.
        sweep: The table of a sweep, with named columns; otherwise None.
        warnings: The run's warnings.
        record: result.json as it stands, with the job, version, ranks and seconds.
        folder: Where the files are, or None if the run kept none.
    """

    def __init__(
        self,
        record: dict[str, Any],
        tasks: list[TaskResult],
        sweep: NDArray[Any] | None,
        folder: Path | None,
    ) -> None:
        self.status: str = record["status"]
        self.tasks = tasks
        self.sweep = sweep
        self.warnings: list[str] = list(record["warnings"])
        self.record = record
        self.folder = folder

    def __contains__(self, name: object) -> bool:
        return self._has_last_task() and name in self.tasks[-1]

    def __getitem__(self, name: str) -> Any:
        if not self.tasks:
            raise KeyError(f"there is no {name!r}, as no task has a result")
        if not self._has_last_task():
            raise KeyError(f"a sweep has no single {name!r}; see its .sweep and .tasks")
        return self.tasks[-1][name]

    def __getattr__(self, name: str) -> Any:
        return _item_as_attribute(self, name)

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *(self.tasks[-1].keys() if self._has_last_task() else ())]

    def __repr__(self) -> str:
        place = f", in {self.folder}" if self.folder else ""
        lines = [f"qestim.Result: {self.status} after {self.record['seconds']:.3g} s{place}"]
        if self.sweep is not None:
            lines.append(f"sweep: {_shown(self.sweep)}")
        lines += map(repr, self.tasks[:_MOST_TASKS_SHOWN])
        if len(self.tasks) > _MOST_TASKS_SHOWN:
            lines.append(f"... and {len(self.tasks) - _MOST_TASKS_SHOWN} more in .tasks")
        lines += [f"warning: {text}" for text in self.warnings[:_MOST_ENTRIES_SHOWN]]
        if "error" in self.record:
            lines.append(f"error: {self.record['error']}")
        return "\n".join(lines)

    def _has_last_task(self) -> bool:
        return bool(self.tasks) and "point" not in self.tasks[-1]


def _item_as_attribute(owner: TaskResult | Result, name: str) -> Any:
    # Unpickling asks for special names before the object has any state.
    if name.startswith("_"):
        raise AttributeError(name)
    try:
        return owner[name]
    except KeyError as error:
        raise AttributeError(error.args[0]) from None


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in table.items():
        name = f"{prefix}[{key!r}]" if prefix else key
        yield from _flattened(value, name) if isinstance(value, dict) else [(name, value)]


def _shown(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return f"{value:.10g}" if isinstance(value, float) else str(value)
    if value.dtype.names:
        return f"{len(value)} rows of {', '.join(value.dtype.names)}"
    if value.size > _MOST_ENTRIES_SHOWN:
        return f"{'complex ' if np.iscomplexobj(value) else ''}array of shape {value.shape}"
    return np.array2string(value, precision=8)


def decoded(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() != {"re", "im"} or not isinstance(value["re"], list):
            return {key: decoded(item) for key, item in value.items()}
        # Multiplying by 1j would turn an infinite part into NaN.
        array = np.array(value["re"], float).astype(complex)
        array.imag = np.array(value["im"], float)
        return array
    if isinstance(value, list):
        try:
            return np.array(value, float)
        except (TypeError, ValueError):
            return [decoded(item) for item in value]
    return float(value) if value in ("inf", "-inf") else value


def _as_table(rows: NDArray[Any], stem: str, names: list[str]) -> NDArray[Any]:
    if names:
        table = np.ascontiguousarray(rows).reshape(-1, len(names))
        return table.view([(name, float) for name in names])[:, 0]
    table = rows[:, None] if rows.ndim == 1 else rows
    return table[:, 0] if stem in _ONE_NUMBER_A_LINE else table


def _read_table(path: Path) -> NDArray[Any]:
    with path.open(encoding="utf-8") as file:
        first = file.readline()
        lines = [first, *file] if first and not first.startswith("#") else list(file)
    kind = complex if path.stem in _COMPLEX_TABLES else float
    table = np.loadtxt(lines, kind, delimiter=",", ndmin=2) if lines else np.empty((0, 1))
    return _as_table(table, path.stem, first[1:].strip().split(",") if first[:1] == "#" else [])


def _read_arrays(folder: Path, names: list[str]) -> dict[str, dict[str, NDArray[Any]]]:
    """By subfolder and name. A table that is also there as .npy is read from that."""
    arrays: dict[str, dict[str, NDArray[Any]]] = {}
    listed = set(names)
    for name in map(PurePosixPath, names):
        if name.is_absolute() or ".." in name.parts:
            raise ValueError(f"it lists '{name}', which is outside the folder")
        try:
            if name.suffix == ".npy":
                array = np.load(folder / name, allow_pickle=False)
            elif name.suffix == ".csv" and str(name.with_suffix(".npy")) not in listed:
                array = _read_table(folder / name)
            else:
                continue
        except (ValueError, EOFError) as error:
            raise ValueError(f"{name} is damaged ({error})") from None
        arrays.setdefault(str(name.parent), {})[name.stem] = array
    return arrays


def _without_padding(array: NDArray[Any]) -> NDArray[Any]:
    if not np.isnan(array.flat[-1]):
        return array
    return array[tuple(slice(index.max(initial=-1) + 1) for index in np.nonzero(~np.isnan(array)))]


def _gathered_files(
    record: dict[str, Any], arrays: dict[str, dict[str, NDArray[Any]]], point: int, folder: str
) -> dict[str, NDArray[Any]]:
    """A point's slices of a sweep's arrays, each as its own file would have been read."""
    files = {}
    for stem, whole in arrays.get(folder, {}).items():
        array = _without_padding(whole[point]) if whole.size else whole
        columns = record["gathered"][str(PurePosixPath(folder, f"{stem}.npy"))].get("columns")
        if array.size:
            files[stem] = array if columns is None else _as_table(array, stem, columns)
    return files


def _task_result(
    record: dict[str, Any], index: int, arrays: dict[str, dict[str, NDArray[Any]]]
) -> TaskResult:
    entry = record["tasks"][index]
    asked = record["job"]["task"]
    asked = asked if isinstance(asked, list) else [asked]
    task = entry.get("task", index)
    folder = PurePosixPath(f"task-{task}" if task + 1 < len(asked) else "")
    if "gathered" in record:
        files = _gathered_files(record, arrays, entry["point"], str(folder))
    else:
        folder = (f"point-{entry['point']}" if "point" in entry else "") / folder
        files = dict(arrays.get(str(folder), {}))
    if "pout" in files:
        # The files have an axis for the rounds, or lack it, by the number of unknowns and rounds.
        unknowns = len(entry["mean"]) if "mean" in entry else 1
        rounds = files["pout"].reshape(-1, *files["pout"].shape[-unknowns:])
        files["pout"] = rounds if asked[task].get("save_all") else rounds[-1]
    if entry["kind"] == "mzi" and "xout" in files:
        files["xout"] = files["xout"].ravel()
    found = {key: decoded(value) for key, value in entry.items()}
    if isinstance(entry.get("state"), list):
        for name in ("state", "state_derivatives"):
            blocks = (files.pop(f"{name}_block{k}", None) for k in range(len(entry["state"])))
            if held := [block for block in blocks if block is not None]:
                found[name] = held
    # An entry that only names its file gives way to the array.
    files = {key: array for key, array in files.items() if isinstance(found.get(key, ""), str)}
    return TaskResult(found | files)


def read_result(text: bytes, folder: Path) -> Result:
    """From the text of a result.json, and the folder that has its files."""
    record = json.loads(text)
    if not isinstance(record, dict) or record.get("program") != "qestim":
        raise ValueError("its result.json is not one of qestim")
    if record["format"] > _FORMAT:
        raise ValueError(f"they have format {record['format']}, which needs a later qestim")
    names = record.get("files")
    if names is None:
        names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))
    arrays = _read_arrays(folder, names)
    sweep = arrays.get(".", {}).pop("sweep", None)
    tasks = [_task_result(record, index, arrays) for index in range(len(record["tasks"]))]
    return Result(record, tasks, sweep, folder)


def load(folder: str | os.PathLike[str]) -> Result:
    """Reads the results that `qestim run` or `qestim.run` left in a folder, with all their arrays.

    Of a run that was killed it reads the tasks that had finished, unless the folder holds earlier
    results. Raises InputError if there are none, or if they are damaged.
    """
    path = Path(folder)
    if path.name == "result.json" and path.is_file():
        path = path.parent
    killed = path / "qestim-unfinished"
    if not (path / "result.json").exists() and (killed / "result.json").exists():
        path = killed
    try:
        return read_result((path / "result.json").read_bytes(), path)
    except (OSError, ValueError) as error:
        cause = str(error)
    except (LookupError, TypeError, AttributeError) as error:
        cause = f"its result.json is damaged ({error!r})"
    raise InputError(f"cannot load the results in '{folder}': {cause}")
