"""Runs the built program as a user does. QESTIM names it; the default is build/qestim."""

import inspect
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = Path(os.environ.get("QESTIM", ROOT / "build" / "qestim")).resolve()
sys.path.insert(0, str(PROGRAM.parent / "python"))
HAS_MPICH = "libmpi.so.12" in subprocess.getoutput(f"ldd '{PROGRAM}'").replace("mpich", "mpi")
MPI_ON_ONE_MACHINE = dict(
    line.split("=")
    for line in (ROOT / "scripts" / "one-machine.env").read_text().splitlines()
    if line.startswith(("OMPI_", "PRTE_"))
)
# A launcher that ends removes the folder in which that of another worker may be starting.
if "PYTEST_XDIST_WORKER" in os.environ:
    SESSIONS = tempfile.TemporaryDirectory(prefix="mpi-", ignore_cleanup_errors=True)
    os.environ["OMPI_MCA_orte_tmpdir_base"] = SESSIONS.name
# What Open MPI 5 adds to any exit code but 0.
LAUNCHERS_PARAGRAPH = re.compile(r"^-{70,}\nprterun .*?^-{70,}\n", re.M | re.S)
# A shell starts background jobs with Ctrl-C ignored, which the tests' programs would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# F = T^2 exp(-gamma T) without control. Tests append their own tables.
DECAYING_QUBIT = """
[system]
sites = ["qubit"]
hamiltonian = "omega/2 * Z"
decay = [{ operator = "Sm", rate = "gamma" }]
probe = "ket(0) + ket(1)"
unknowns = ["omega"]

[values]
omega = 1.0
gamma = 0.1
T = 5

[time]
duration = "T"
"""
CONTROL = """
[control]
operators = ["X", "Y"]
segments = 4
bounds = [-2, 2]
"""
EVALUATE = """
[[task]]
kind = "evaluate"
quantities = ["qfim"]
"""
OPTIMIZE = """
[[task]]
kind = "optimize"
vary = ["control"]
objective = "qfim"
method = "de"
episodes = 5
population = 8
"""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Puts the tests that start ranks into one group, so that they do not starve each other."""
    for item in items:
        if item.get_closest_marker("xdist_group") is None and starts_ranks(item):
            item.add_marker(pytest.mark.xdist_group("mpi"))


def starts_ranks(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    if "ranks" in parameters:
        return parameters["ranks"] != 1
    return re.search(r"\branks=|mpirun", inspect.getsource(item.function)) is not None


def refuse_constant(name):
    raise ValueError(f"{name} is not JSON")


def parse_json(text):
    return json.loads(text, parse_constant=refuse_constant)


def command_line(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return ["timeout", "-k", "5", "120", *launcher, str(PROGRAM), *map(str, arguments)]


@dataclass
class Run:
    code: int
    stdout: str
    stderr: str
    folder: Path

    @property
    def result(self):
        """The folder's result.json."""
        return parse_json((self.folder / "result.json").read_text())

    @property
    def tasks(self):
        return self.result["tasks"]


@pytest.fixture
def qestim(tmp_path):
    """qestim(*arguments, ranks=1) runs the program in tmp_path; gives the CompletedProcess."""

    def call(*arguments, ranks=1, **options):
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        }
        done = subprocess.run(
            command_line(*arguments, ranks=ranks),
            cwd=tmp_path,
            env=os.environ | MPI_ON_ONE_MACHINE | {"TERM": "xterm"},
            text=True,
            **(streams | options),
        )
        if isinstance(done.stderr, str):
            done.stderr = LAUNCHERS_PARAGRAPH.sub("", done.stderr)
        return done

    return call


@pytest.fixture
def run_job(qestim, tmp_path):
    """run_job(text, *flags, ranks=1, out=None, expect=0) runs a job, and gives its Run.

    The job is written to tmp_path/job.toml. Each run has a new folder unless `out` names one.
    The exit code must be `expect`.
    """
    numbers = itertools.count()

    def run(text, *flags, ranks=1, out=None, expect=0, **options):
        (tmp_path / "job.toml").write_text(text)
        out = out or f"run-{next(numbers)}"
        done = qestim("run", "job.toml", "--out", out, *flags, ranks=ranks, **options)
        assert done.returncode == expect, done.stderr
        return Run(done.returncode, done.stdout, done.stderr, tmp_path / out)

    return run
