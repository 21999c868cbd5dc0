"""Jobs with ground, thermal, steady and reduced states, as tables, and what their tests share."""

import json
import math
import re
import sys

import numpy as np
from conftest import ROOT

sys.path.append(str(ROOT / "tests" / "sequences"))

import sequence_jobs  # noqa: E402
from sequence_jobs import (  # noqa: E402, F401
    AT_ONCE,
    STATE,
    TABLES,
    Page,
    assert_same_results,
    assert_states,
    bath,
    qfi_of,
    repeat,
    spectrum,
    state_of,
    table_of,
    turn,
    wait,
)
from state_reference import Reference, fisher  # noqa: E402

INF = math.inf
VALUES = {"b": 0.7, "g": 0.4, "A": 0.8, "B": 0.3, "T": 1.1}
RANGES = {"A": [0.3, 1.1], "B": [0.1, 0.6], "T": [0.8, 1.5]}
PETSC = {"backend": "petsc"}
ODE = {"method": "ode"}


def decay(operator="Sm", rate="g"):
    return {"operator": operator, "rate": rate} | ({"each": "k"} if "[k]" in operator else {})


ATOM = {"hamiltonian": "b/2*Z + A/2*X", "decay": [decay()]}
PAIR = {
    "sites": ["2*qubit"],
    "hamiltonian": "b/2*Z[0] + A*X[0]*X[1] + B*Y[1] + 0.3*X[0] + 0.2*g*Z[1]",
    "decay": [decay("Sm[k]", "g/(1 + k)")],
}


def ring(spins, field="b"):
    bonds = f"sum(k, 0, {spins - 2}, X[k]*X[k + 1]) + X[{spins - 1}]*X[0]"
    return f"-({bonds}) - 2*{field}*Jz"


def evaluate(*quantities, **keys):
    return {"kind": "evaluate", "quantities": list(quantities)} | keys


def job(time=None, *, values=None, steps=None, **keys):
    """`time` is a duration, a sequence or the table; `keys` are tables, or keys of [system]."""
    tables = {name: keys.pop(name) for name in TABLES if name in keys}
    if time is not None and not isinstance(time, dict):
        time = {"sequence" if isinstance(time, list) else "duration": time}
    system = {"sites": ["qubit"], "unknowns": ["b", "g"]} | keys
    return {
        "system": {key: entry for key, entry in system.items() if entry is not None},
        "values": VALUES | (values or {}),
        "time": time | {"steps": steps} if steps else time,
        "task": STATE,
    } | tables


def search(tables, *also, **task):
    """The job as a search that varies each of A, B and T that it mentions."""
    derived = [entry for entry in tables["values"].values() if isinstance(entry, str)]
    text = json.dumps([tables | {"values": derived, "task": None}])
    names = [name for name in RANGES if re.search(rf"\b{name}\b", text)]
    ranges = {"ranges": {name: RANGES[name] for name in names}} if names else {}
    return tables | {"task": {"kind": "optimize", "vary": [*also, *names]} | ranges | task}


def toml_text(tables):
    return sequence_jobs.toml_text(tables).replace("Infinity", "inf")


def run(run_job, tables, *flags, **options):
    return run_job(toml_text(tables), *flags, **options)


def assert_matrix(found, expected, tolerance=1e-7):
    """Each entry of a Fisher matrix is judged against the diagonal in its row and column."""
    sizes = np.sqrt(abs(np.diag(expected)))
    sizes = np.where(sizes > 0, sizes, 1)
    scale = np.outer(sizes, sizes)
    np.testing.assert_allclose(found / scale, expected / scale, rtol=0, atol=tolerance)


def assert_reference(run_job, tables, *flags, **options):
    done = run(run_job, tables, *flags, **options)
    expected = Reference(tables).state()
    assert_states(state_of(done), expected)
    assert_matrix(done.tasks[0]["qfim"], fisher(expected), 1e-6)
    return done


def assert_gradient(qestim, tmp_path, tables, *flags, ranks=1):
    (tmp_path / "job.toml").write_text(toml_text(tables))
    done = qestim("check", "job.toml", "--gradient", *flags, ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    slopes = re.findall(r"variables?: slope (\S+) by .*; off by (\S+): agree", done.stdout)
    parts = {name if name not in tables["values"] else "values" for name in tables["task"]["vary"]}
    assert len(slopes) == len(parts), done.stdout
    for slope, error in slopes:
        assert abs(float(slope)) > 1e-9 and float(error) < 2e-6, done.stdout


def assert_refused(run_job, tables, *words, **options):
    done = run(run_job, tables, expect=2, **options)
    assert all(word in done.stderr for word in words), done.stderr
    assert not done.folder.exists()
