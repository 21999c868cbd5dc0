"""Models with known answers, and a way to run scripts, for the tests of the native API."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import qestim

# As Open MPI and MPICH tell it.
RANK = int(os.environ.get("PMIX_RANK", os.environ.get("PMI_RANK", 0)))

X = np.array([[0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.array([[1, 0], [0, -1]])
LOWER = np.array([[0, 0], [1, 0]])

# F = T^2 exp(-gamma T).
QUBIT_QFI = 25 * np.exp(-0.5)
CONTROL = {"operators": ["X", "Y"], "segments": 4, "bounds": (-2, 2)}


def qubit(**changes):
    given = {
        "sites": "qubit",
        "hamiltonian": "omega/2 * Z",
        "decay": [("Sm", "gamma")],
        "probe": "ket(0) + ket(1)",
        "unknowns": ["omega"],
        "values": {"omega": 1.0, "gamma": 0.1},
        "duration": 5,
    }
    return qestim.Model(**(given | changes))


def coin(**changes):
    """Outcome 0 has the probability p."""
    given = {
        "sites": "qubit",
        "probe": "diag(p, 1 - p)",
        "unknowns": "p",
        "measurement": "basis",
        "prior": {"grid": {"p": {"from": 0, "to": 1, "points": 2001}}},
    }
    return qestim.Model(**(given | changes))


def run_script(folder, text, ranks=1, expect=0, **options):
    """Runs Python code in a process of its own, which can import this module too."""
    from conftest import MPI_ON_ONE_MACHINE  # The scripts should not pay for pytest.

    (folder / "script.py").write_text(textwrap.dedent(text))
    paths = [Path(qestim.__file__).parents[1], Path(__file__).parent]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    done = subprocess.run(
        ["timeout", "-k", "5", "240", *launcher, sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | MPI_ON_ONE_MACHINE | {"PYTHONPATH": os.pathsep.join(map(str, paths))},
        capture_output=True,
        text=True,
        **({"input": ""} | options),
    )
    assert done.returncode == expect, done.stdout + done.stderr
    return done
