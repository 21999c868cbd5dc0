"""A job without its tasks, and the common tasks as methods."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ._arrays import is_array
from ._core import InputError
from ._experiment import Experiment
from ._job import is_list, operators_in
from ._results import Result
from ._run import Options, execute

_OPTIONS = [field.name for field in dataclasses.fields(Options)]
_EXPERIMENT_OPTIONS = ["out", "set", "force", "resume", "launcher"]
_SYSTEM_KEYS = [
    "sites",
    "hamiltonian",
    "decay",
    "noise",
    "kraus",
    "probe",
    "unknowns",
    "nuisance",
    "observed",
    "symmetry",
]
_TIME_KEYS = ["duration", "sequence", "steps", "overhead"]
_TABLES = ["values", "control", "prior", "solver", "sweep", "ensemble", "units"]
# Of system.probe, but not of the file system.npy.
_TABLE_OF_KEY = re.compile(r"(?<![\w'/.])(system|task|time)\.\b(?!(np[yz]|mtx|[ct]sv|txt|dat)\b)")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model:
    """A system and its experiment, in the words of a job file. It is validated when a task runs.

    An operator or a ket is an expression, a NumPy array, a SciPy sparse matrix, a QuTiP Qobj, a
    pair (coefficient, array), or a list of arrays and pairs to be added. Coefficients are numbers,
    or expressions of `values` and the time t. Derivatives by the unknowns are exact.

        model = qestim.Model(
            hamiltonian=[("omega/2", sigma_z)], decay=[(sigma_minus, 0.1)], probe=[1, 1],
            values={"omega": 1.0}, unknowns=["omega"], duration=5,
        )
        model.evaluate("qfim").qfim

    Attributes:
        sites: Such as ["qubit", "boson(10)"]; by default from the arrays' size or QuTiP's dims.
        hamiltonian: A Hermitian operator.
        decay: A list of pairs (operator, rate), of dicts as in a job file, or of arrays at rate 1.
        kraus: A list of operators, instead of `hamiltonian`, `decay` and `control`.
        probe: A ket, which is normalised for you, or a density matrix.
        unknowns: Names from `values`, in the order of every Fisher matrix.
        values: Named numbers, expressions or arrays. An unknown's entry is its true value.
        duration: Of the dynamics; math.inf for the steady state.
        steps: The grid for time traces, and for terms that contain t.
        control: A dict of `operators`, `segments`, `bounds` and `amplitudes`.
        measurement: "sic" (the default), "basis", a list of operators, or a dict as in a job file.
        prior: A dict of `grid`, as {"x": {"from": 0, "to": 1, "points": 101}}, `density` and
            `particles`.
        solver: A dict of `method`, `tolerance`, `backend`, `ranks_per_state` and `negligible`.
        sweep: Lists of numbers for entries of `values`; each task runs at every combination.
        nuisance: Those of the unknowns that are not wanted.
        overhead: The dead time of a shot.
        ensemble: For entries of `values` that differ unseen, as {"delta": {"deviation": 0.2}}.
        units: Labels for "time" and for the unknowns.
        sequence: In place of `duration`, a list of dicts such as {"wait": 1}, {"gate": "X"},
            {"kraus": [...]} and {"repeat": 8, "sequence": [...]}.
        noise: A list of dicts: `operator` with `deviation` and `correlation_time`, or with
            `spectrum` (an expression of w, or an array with the columns w and S) and `band`.
        observed: The numbers of the sites that can be measured, rising; by default all.
        symmetry: "permutation" holds "N * qubit" in blocks of total spin; `state` is then a list.
    """

    sites: str | Sequence[str] | None = None
    hamiltonian: Any = None
    decay: Any = None
    kraus: Any = None
    probe: Any = None
    unknowns: str | Sequence[str] | None = None
    values: Mapping[str, Any] | None = None
    duration: float | str | None = None
    steps: int | str | None = None
    control: Mapping[str, Any] | None = None
    measurement: Any = None
    prior: Mapping[str, Any] | None = None
    solver: Mapping[str, Any] | None = None
    sweep: Mapping[str, Any] | None = None
    nuisance: str | Sequence[str] | None = None
    overhead: float | str | None = None
    ensemble: Mapping[str, Any] | None = None
    units: Mapping[str, str] | None = None
    sequence: Sequence[Mapping[str, Any]] | None = None
    noise: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None
    observed: Sequence[int] | None = None
    symmetry: str | None = None

    def evaluate(self, quantities: str | Sequence[str] | None = None, **keys: Any) -> Result:
        """The precision of the scheme as it stands.

        Args:
            quantities: Such as "qfim" (the default without a `target`), "cfim", "qcrb", "holevo",
                "nagaoka_hayashi" or "state". The result has each under its name.
            keys: Those of the task (`weight`, `times`, `target`, ...), and of `qestim.run`.
        """
        if quantities is None and keys.get("target") is None:
            quantities = "qfim"
        return self._run_task("evaluate", {"quantities": _listed(quantities), **keys})

    def optimize(
        self,
        vary: str | Sequence[str],
        *,
        objective: str | None = None,
        cost: Literal["quadratic", "periodic"] | None = None,
        **keys: Any,
    ) -> Result:
        """Searches for the best scheme. The result has its `objective`, `design` and history `f`.

        Args:
            vary: Any of "probe", "control", "measurement" and the names of `values`. The model's
                are the first guess.
            objective: Such as "qfim" or "cfim"; or the error over the `prior`, as "bayes_cost" or
                as its bound for any measurement, "bcb".
            cost: For those two, the squared error or, for a phase, 4 sin^2(error/2).
            keys: Those of the task (`method`, `episodes`, `rounds`, `seed`, `guesses`, ...), and
                of `qestim.run`.
        """
        named = {"vary": _listed(vary), "objective": objective, "cost": cost}
        return self._run_task("optimize", named | keys)

    def bayes_bounds(
        self,
        quantities: str | Sequence[str],
        *,
        cost: Literal["quadratic", "periodic"] | None = None,
        **keys: Any,
    ) -> Result:
        """Bounds on the error over the `prior`. The result has each under its name.

        Args:
            quantities: Such as "bayes_cost", "bcb", "qvtb" or "qzzb".
            cost: For the first two, the squared error or, for a phase, 4 sin^2(error/2).
            keys: Those of the task (`weight`, `estimator`, `bias`), and of `qestim.run`.
        """
        named = {"quantities": _listed(quantities), "cost": cost}
        return self._run_task("bayes_bounds", named | keys)

    def infer(self, outcomes: Any = None, **keys: Any) -> Result:
        """The posterior `pout` on the prior's grid, with its `mean`, `covariance`, `map` and `mle`.

        Args:
            outcomes: The measured outcomes, counting from 0: a list, an array or a file.
            keys: Those of the task, and of `qestim.run`. In place of `outcomes`, `data` names a
                file whose rows have settings of their own.
        """
        given = {} if outcomes is None else {"outcomes": outcomes}
        return self._run_task("infer", given | keys)

    def experiment(self, **keys: Any) -> Experiment:
        """Starts an adaptive experiment, to `ask` for each setting and `tell` its outcome.

        Args:
            keys: Those of the task `adapt` (`settings`, `method`, `episodes`, `shots`, ...), and of
                `qestim.Experiment`.
        """
        if "kind" in keys:
            raise TypeError("experiment() has no keyword 'kind'")
        options = {key: keys.pop(key) for key in _EXPERIMENT_OPTIONS if key in keys}
        job = self._tables() | {"task": {"kind": "adapt", **keys}}
        return Experiment(job, _rename=_as_arguments, **options)

    def run(self, *tasks: Mapping[str, Any], **options: Any) -> Result:
        """Runs tasks of any kind, each from the design that the one before left.

        Args:
            tasks: Dicts as in a job file, such as {"kind": "mintime", "target": 50}.
            options: The keywords of `qestim.run`.
        """
        if unknown := [key for key in options if key not in _OPTIONS]:
            raise TypeError(f"run() has no keyword '{unknown[0]}'; a task's keys go in its dict")
        task = tasks[0] if len(tasks) == 1 else list(tasks)
        return execute(lambda: self._tables() | {"task": task}, Options(**options), _as_arguments)

    def with_design(self, result: Result) -> "Model":
        """This model with the probe, pulse, measurement, values and time that a search found."""
        design = result["design"]
        found = {key: design[key] for key in ("probe", "measurement") if key in design}
        if "controls" in design:
            found["control"] = {**(self.control or {}), "amplitudes": design["controls"]}
        if "values" in design:
            found["values"] = {**(self.values or {}), **design["values"]}
        for task in result.tasks:
            if task.kind == "mintime" and "reached" in task and task.reached:
                found["duration"] = task.time
        return dataclasses.replace(self, **found)

    def __repr__(self) -> str:
        given = {key: value for key, value in vars(self).items() if value is not None}
        lines = [f"    {key}={_brief(value)}," for key, value in given.items()]
        return "\n".join(["qestim.Model(", *lines, ")"])

    def _run_task(self, kind: str, keys: dict[str, Any]) -> Result:
        if "kind" in keys:
            raise TypeError(f"{kind}() has no keyword 'kind'")
        options = {key: keys.pop(key) for key in _OPTIONS if key in keys}
        return self.run({"kind": kind, **keys}, **options)

    def _tables(self) -> dict[str, Any]:
        system = {key: getattr(self, key) for key in _SYSTEM_KEYS}
        if is_array(system["decay"]):
            system["decay"] = operators_in(system["decay"])
        if is_list(system["decay"]):
            system["decay"] = [_decay_table(item, k) for k, item in enumerate(system["decay"])]
        measurement = self.measurement
        if not isinstance(measurement, Mapping):
            measurement = {"povm": measurement}
        tables = {
            "system": system,
            "time": {key: getattr(self, key) for key in _TIME_KEYS},
            "measurement": measurement,
        }
        given = {
            name: table
            for name, table in tables.items()
            if any(value is not None for value in table.values())
        }
        return given | {name: getattr(self, name) for name in _TABLES}


def _listed(names: Any) -> Any:
    return [names] if isinstance(names, str) else names


def _decay_table(item: Any, index: int) -> Any:
    if isinstance(item, Mapping):
        return item
    if is_array(item):
        return {"operator": item, "rate": 1}
    # QuTiP's [operator, coefficient] scales the operator, and so the rate by its square.
    if isinstance(item, tuple) and len(item) == 2:
        return {"operator": item[0], "rate": item[1]}
    raise InputError(f"decay[{index}] must be a tuple (operator, rate), a dict or an array")


def _as_arguments(message: str) -> str:
    """A message with Model's arguments in place of the job file's tables."""
    message = _TABLE_OF_KEY.sub("", message)
    message = message.replace("measurement.povm", "measurement")
    message = message.replace("the job lacks [time] and its duration", "no duration")
    message = message.replace("[time]", "duration").replace("[system]", "system")
    return re.sub(rf"(?<!\w)\[({'|'.join(_TABLES)}|measurement)\]", r"\1", message)


def _brief(value: Any) -> str:
    most = 6
    if is_array(value):
        return f"<{type(value).__name__} of shape {np.shape(value)}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    if is_list(value):
        items = ", ".join(map(_brief, value[:most])) + (", ..." if len(value) > most else "")
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
