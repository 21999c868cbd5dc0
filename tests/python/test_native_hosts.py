"""Scripts whose launcher, MPI or PETSc is not as qestim would have started it."""

import re
import signal
import subprocess

import pytest
import qestim
from conftest import PROGRAM
from python_models import qubit, run_script

# Like MPICH, it catches USR1 as MPI starts, and does nothing about it.
LIKE_MPICH = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
static void note(int number) {}
void catch_usr1(void) { signal(SIGUSR1, note); }
int MPI_Init_thread(int* count, char*** words, int wanted, int* provided) {
  int (*start)(int*, char***, int, int*) = dlsym(dlopen(MPI, RTLD_NOW), "PMPI_Init_thread");
  catch_usr1();
  return start(count, words, wanted, provided);
}
"""
SEARCH_UNTIL_USR1 = """
import ctypes, os, signal, threading, time
from python_models import CONTROL, qubit

def send():
    while not os.path.exists("kept/qestim-unfinished/result.json"):
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGUSR1)

{start_mpi}
threading.Thread(target=send, daemon=True).start()
qubit(control=CONTROL).optimize("control", method="de", episodes=10**8, out="kept", time_limit=30)
"""


def library_of_back_end(name):
    listing = subprocess.check_output(["ldd", PROGRAM.parent / "libqestim_petsc.so"], text=True)
    return re.search(rf"\blib{name}\S* => (\S+)", listing)[1]


@pytest.mark.parametrize(
    "start_mpi",
    [
        'qubit(solver={"backend": "petsc"}).evaluate()\n'
        "assert not qestim._core.is_caught_by_mpi(signal.SIGUSR1)",
        "ctypes.CDLL(None).catch_usr1()",
    ],
    ids=["by qestim", "by the script"],
)
def test_usr1_stops_a_run_though_mpi_has_caught_it(tmp_path, monkeypatch, start_mpi):
    stand_in = tmp_path / "libmpi-stand-in.so"
    mpi = library_of_back_end(r"mpi(?:ch)?\.so")
    build = ["cc", "-shared", "-fPIC", f'-DMPI="{mpi}"', "-xc", "-", "-o", stand_in, "-ldl"]
    subprocess.run(build, input=LIKE_MPICH, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(stand_in))
    script = "import qestim" + SEARCH_UNTIL_USR1.format(start_mpi=start_mpi)
    run_script(tmp_path, script, expect=-signal.SIGUSR1)
    assert qestim.load(tmp_path / "kept").status == "stopped"


@pytest.mark.parametrize("starter", ["Petsc", "Slepc"])
def test_the_scripts_own_petsc_and_mpi_outlive_its_runs(tmp_path, starter):
    script = f"""
        import ctypes
        from python_models import QUBIT_QFI, qubit

        host = ctypes.CDLL({library_of_back_end("slepc")!r}, ctypes.RTLD_GLOBAL)

        def is_so(question):
            answer = ctypes.c_int()
            assert question(ctypes.byref(answer)) == 0
            return answer.value != 0

        assert host.{starter}InitializeNoArguments() == 0
        for _ in range(2):
            found = qubit(solver={{"backend": "petsc"}}).evaluate()
            assert abs(found.qfim[0, 0] / QUBIT_QFI - 1) < 1e-9
            assert is_so(host.{starter}Initialized) and not is_so(host.MPI_Finalized)
        assert host.{starter}Finalize() == 0 and is_so(host.MPI_Finalized)
    """
    run_script(tmp_path, script)


def test_a_lone_copy_of_a_script_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(qestim.InputError, match="srun started several .* QESTIM_ALLOW_COPIES=1"):
        qubit().evaluate()
