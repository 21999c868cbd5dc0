"""Work without episodes shows how far it has got. Each job here would take minutes or more."""

import os
import re
import subprocess

import pytest
from conftest import DECAYING_QUBIT, EVALUATE, MPI_ON_ONE_MACHINE, PROGRAM

LMG = """
[system]
sites = ["spin(100)"]
hamiltonian = "-(Jx^2 + g*Jy^2)/200 - 0.1*Jz"
decay = [{ operator = "Jz", rate = 0.1 }]
probe = "coherent_spin(pi/2, pi/2)"
unknowns = ["g"]
[values]
g = 0.5
[time]
duration = 3000
"""
CHIRP = DECAYING_QUBIT.replace("/2 * Z", "/2 * Z + cos(t + 1e-6*t^2)*X").replace("T = 5", "T = 1e7")
PRIOR = "[prior]\ngrid.g = { from = 0.1, to = 1, points = 101 }\n"
ODE = '[solver]\nmethod = "ode"\n'
JOBS = {
    "series": LMG + EVALUATE,
    "ode": CHIRP + ODE + EVALUATE,
    "ode on petsc": CHIRP + ODE + 'backend = "petsc"\n' + EVALUATE,
    "series on petsc": LMG + '[solver]\nbackend = "petsc"\n' + EVALUATE,
    "bounds": LMG + PRIOR + '[task]\nkind = "bayes_bounds"\nquantities = ["bqcrb1"]',
    "infer": LMG + PRIOR + '[measurement]\npovm = "basis"\n[task]\nkind = "infer"\noutcomes = [99]',
    "adapt": LMG + PRIOR + '[measurement]\npovm = "basis"\n[task]\nkind = "adapt"',
}


@pytest.mark.parametrize("name", JOBS)
def test_long_work_shows_its_progress(tmp_path, name):
    (tmp_path / "job.toml").write_text(JOBS[name])
    with subprocess.Popen(
        ["timeout", "-s", "KILL", "60", PROGRAM, "run", "job.toml"],
        cwd=tmp_path,
        env=os.environ | MPI_ON_ONE_MACHINE,
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as run:
        line = next((line for line in run.stderr if not line.startswith("warning")), "")
        os.killpg(run.pid, 9)
    assert re.match(r" +\d\d?%", line), line
    assert "left" not in line
