"""What the tests of each way to install share."""

import math
import os
import subprocess

import pytest
from conftest import DECAYING_QUBIT, EVALUATE, MPI_ON_ONE_MACHINE, PROGRAM, parse_json

BUILD = PROGRAM.parent
QUBIT_INFORMATION = pytest.approx(25 * math.exp(-0.5), rel=1e-9)


def call(*command, cwd, expect=0, **variables):
    """Runs a command that gets no help in finding the checkout."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name not in ("PYTHONPATH", "LD_LIBRARY_PATH", "QESTIM", "LOADEDMODULES")
    }
    done = subprocess.run(
        ["timeout", "1500", *map(str, command)],
        cwd=cwd,
        env=inherited | MPI_ON_ONE_MACHINE | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == expect, done.stdout[-4000:] + done.stderr[-4000:]
    return done


def write_job(folder):
    (folder / "job.toml").write_text(DECAYING_QUBIT + EVALUATE)


def check_command(program, folder, backend="petsc", ranks=2):
    """An installed command gives the closed form, and loads nothing from the build folder."""
    write_job(folder)
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    flags = ["--json", "--force", "--set", f"solver.backend={backend}"]
    result = parse_json(call(*launcher, program, "run", "job.toml", *flags, cwd=folder).stdout)
    assert result["ranks"] == ranks
    assert result["tasks"][0]["qfim"] == [[QUBIT_INFORMATION]]
    assert str(BUILD) not in call("readelf", "-d", program, cwd=folder).stdout
