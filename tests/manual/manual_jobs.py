"""Small jobs as dictionaries, into which the tests put the manual's keys and fragments."""

import copy
import json

VALUES = {"omega": 1.0, "gamma": 0.1}
BARE = {"system": {"unknowns": ["omega"]}, "values": VALUES}
STILL = BARE | {"system": {"sites": ["qubit"], "probe": "ket(0) + ket(1)", "unknowns": ["omega"]}}
DYNAMICS = {"hamiltonian": "omega/2 * Z", "decay": [{"operator": "Sm", "rate": "gamma"}]}
QUBIT = STILL | {"system": STILL["system"] | DYNAMICS, "time": {"duration": 3}}
CONTROLLED = QUBIT | {"control": {"operators": ["X", "Y"], "segments": 3}}
ON_A_GRID = QUBIT | {"prior": {"grid": {"omega": {"from": 0, "to": 1, "points": 21}}}}


def with_task(model, kind, **keys):
    return model | {"task": {"kind": kind, **keys}}


def evaluating(model, *quantities, **keys):
    return with_task(model, "evaluate", quantities=list(quantities or ["qfim"]), **keys)


TWO_QUBITS = evaluating(
    BARE | {"system": {"sites": ["2 * qubit"], "probe": "ghz()", "unknowns": ["omega"]}}
)


def table_at(job, path):
    """The table at a dotted path, made if need be. Of a list, it is the first."""
    for name in filter(None, path.split(".")):
        job = job.setdefault(name, {})
        job = job[0] if isinstance(job, list) else job
    return job


def changed(job, path, keys):
    job = copy.deepcopy(job)
    table_at(job, path).update(keys)
    return job


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(toml_lines(value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def toml_lines(table):
    return [f"{json.dumps(key)} = {toml_value(value)}" for key, value in table.items()]


def toml_text(job):
    return "\n".join(toml_lines(job)) + "\n"
