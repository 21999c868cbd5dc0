"""Under `ulimit -v` or `ulimit -d` a job runs, or ends at once with the figures. None hangs."""

import os
import re
import resource
import shlex
import subprocess
import sys

import pytest
from conftest import EVALUATE, PROGRAM

SPINS = """
[system]
sites = ["spin(N/2)"]
hamiltonian = "-(Jx^2 + g*Jy^2)/N - 0.1*Jz"
decay = [{ operator = "Jz", rate = 0.1 }]
probe = "coherent_spin(pi/2, pi/2)"
unknowns = ["g"]
[values]
N = 40
g = 0.5
[time]
duration = 0.02
"""
LIMITS = {"ulimit -v": resource.RLIMIT_AS, "ulimit -d": resource.RLIMIT_DATA}
# conda-forge's OpenBLAS, which has OpenMP, maps one more buffer as it is loaded. Its libraries are
# larger too. The limits below are Debian's, and rise by as much.
HAS_OPENMP = re.search(r"\blibg?omp\b", subprocess.getoutput(f"ldd {shlex.quote(str(PROGRAM))}"))
EXTRA = {"ulimit -v": 190, "ulimit -d": 140} if HAS_OPENMP else dict.fromkeys(LIMITS, 0)


def under_limit(command, limit, megabytes, threads, folder):
    (folder / "job.toml").write_text(SPINS + EVALUATE)
    environment = {k: v for k, v in os.environ.items() if k != "OPENBLAS_NUM_THREADS"}
    environment["PYTHONPATH"] = str(PROGRAM.parent / "python")
    return subprocess.run(
        command,
        cwd=folder,
        env=environment | ({"OPENBLAS_NUM_THREADS": threads} if threads else {}),
        preexec_fn=lambda: resource.setrlimit(LIMITS[limit], (megabytes * 10**6,) * 2),
        capture_output=True,
        text=True,
        timeout=30,
    )


@pytest.mark.parametrize("threads", [None, "2"])
@pytest.mark.parametrize("limit", LIMITS)
def test_the_program_runs_or_gives_the_figures(tmp_path, limit, threads):
    command = [PROGRAM, "run", "job.toml", "--force"]
    sizes = [megabytes + EXTRA[limit] for megabytes in (120, 170, 260, 500)]
    runs = {mb: under_limit(command, limit, mb, threads, tmp_path) for mb in sizes}
    assert runs[sizes[0]].returncode == 2
    assert runs[sizes[-1]].returncode == 0
    for megabytes, run in runs.items():
        assert run.returncode == 0 or f"{limit} allows {megabytes} MB" in run.stderr


def test_blas_buffers_count_against_the_limit(tmp_path):
    command = [PROGRAM, "run", "job.toml", "--set", "N=1000"]
    megabytes = 307 + EXTRA["ulimit -v"]
    run = under_limit(command, "ulimit -v", megabytes, None, tmp_path)
    assert run.returncode == 2
    assert "needs about" in run.stderr
    assert f"ulimit -v is {megabytes} MB" in run.stderr


@pytest.mark.parametrize("threads", [None, "2"])
@pytest.mark.parametrize("room", [130, 600])
def test_python_runs_or_gives_the_figures(tmp_path, room, threads):
    if not list(PROGRAM.parent.glob("python/qestim/_core*.so")):
        pytest.skip("the Python package is not built")
    # NumPy's own share differs between machines, so the limit is set beyond it.
    script = f"""
import numpy, resource
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + {room + EXTRA["ulimit -v"]} * 10**6,) * 2)
import qestim
qestim.run("job.toml")
"""
    run = under_limit([sys.executable, "-c", script], "ulimit -v", 10**6, threads, tmp_path)
    assert (run.returncode == 0) == (room == 600)
    assert room == 600 or "OpenBLAS's buffers" in run.stderr
