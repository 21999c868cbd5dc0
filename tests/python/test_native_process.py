"""Signals, threads and ranks, each in a script of its own."""

import json
import os
import signal

import numpy as np
import pytest
import qestim
from conftest import HAS_MPICH
from python_models import CONTROL, QUBIT_QFI, qubit, run_script

# The thread sends its signal once it has seen progress, which it can only do without the GIL held
# by a search that would never end.
ENDLESS_SEARCH = """
import io, os, signal, sys, threading, time
import numpy as np
from python_models import CONTROL, qestim, qubit

def send_after_progress(number):
    while "best" not in sys.stderr.getvalue():
        time.sleep(0.01)
    os.kill(os.getpid(), number)

def search(number, **options):
    Stream = type("Stream", (io.StringIO,), {"__module__": "ipykernel.iostream"})
    sys.stderr = Stream()
    threading.Thread(target=send_after_progress, args=[number], daemon=True).start()
    try:
        return model.optimize("control", method="de", episodes=10**7, **options)
    finally:
        global shown
        shown, sys.stderr = sys.stderr.getvalue(), sys.__stderr__

def handlers():
    return [line for line in open("/proc/self/status") if line.startswith(("SigCgt", "SigIgn"))]

model = qubit(control=CONTROL | {"segments": 50})
"""


def test_ctrl_c_returns_the_best_so_far_and_leaves_no_trace(tmp_path):
    script = """
(first := threading.Thread()).start()  # The C library takes a signal for its first thread.
before = handlers()
best = search(signal.SIGINT)
assert best.status == "stopped" and best.objective >= best.initial_objective
assert "\\r[" in shown and "\\x1b" not in shown and "RunWarning: the run stopped early" in shown
assert np.allclose(model.with_design(best).evaluate().qfim, best.objective, rtol=1e-9)
assert model.optimize("control", method="de", episodes=3).status == "finished"
assert handlers() == before
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert run_script(tmp_path, ENDLESS_SEARCH + script).stdout == "interrupted\n"


def test_ctrl_c_is_raised_where_there_is_no_result_yet(tmp_path):
    script = """
        import glob, os, signal, tempfile, threading, time
        from python_models import qubit

        def interrupt():
            while not glob.glob("qestim-*/qestim-unfinished"):
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)

        tempfile.tempdir = os.getcwd()
        threading.Thread(target=interrupt, daemon=True).start()
        driven = {"hamiltonian": "cos(t)*Jx^2 + omega*Jz", "decay": [("Jm", 0.1)]}
        qubit(sites="spin(20)", **driven, duration=1000, steps=10**6).evaluate()
    """
    assert "KeyboardInterrupt" in run_script(tmp_path, script, expect=-signal.SIGINT).stderr
    assert os.listdir(tmp_path) == ["script.py"]


def test_another_exception_of_a_handler_is_raised_once_the_results_are_saved(tmp_path):
    script = """
signal.signal(signal.SIGTERM, lambda *_: sys.exit(9))
search(signal.SIGTERM, out="kept")
"""
    run_script(tmp_path, ENDLESS_SEARCH + script, expect=9)
    assert qestim.load(tmp_path / "kept").status == "stopped"


@pytest.mark.parametrize("name, out", [("SIGTERM", None), ("SIGHUP", "kept")])
def test_an_unhandled_signal_ends_the_script_once_the_files_are_in_order(tmp_path, name, out):
    script = f"""
import faulthandler, tempfile
tempfile.tempdir = os.getcwd()
faulthandler.register(signal.SIGUSR1)
(first := threading.Thread()).start()
before = handlers()
model.evaluate()
assert handlers() == before
search(signal.{name}, out={out!r})
"""
    run_script(tmp_path, ENDLESS_SEARCH + script, expect=-getattr(signal, name))
    assert set(os.listdir(tmp_path)) == {"script.py", out} - {None}
    assert out is None or qestim.load(tmp_path / out).status == "stopped"


def test_mpirun_passes_on_usr1_and_the_run_resumes_to_the_same_result(tmp_path):
    script = """
        import os, signal, threading, time
        from pathlib import Path
        from python_models import CONTROL, RANK, qubit

        def stop_after_a_checkpoint():
            while not list(Path("kept").rglob("checkpoint*")):
                time.sleep(0.01)
            launcher = os.getppid()
            _, name, _, above, *_ = Path(f"/proc/{launcher}/stat").read_text().split()
            # MPICH has a proxy between its launcher and the ranks.
            os.kill(int(above) if "hydra_pmi" in name else launcher, signal.SIGUSR1)

        if RANK == 0:
            threading.Thread(target=stop_after_a_checkpoint).start()
        qubit(control=CONTROL).optimize(
            "control", method="de", episodes=10**7, out="kept", checkpoint_every=0.01
        )
    """
    run_script(tmp_path, script, ranks=2, expect=(0 if HAS_MPICH else 128) + signal.SIGUSR1)
    stopped = qestim.load(tmp_path / "kept")
    assert stopped.status == "stopped" and stopped.record["ranks"] == 2
    keys = {"method": "de", "episodes": len(stopped.f) + 3}
    resumed = qubit(control=CONTROL).optimize("control", **keys, out=tmp_path / "kept", resume=True)
    whole = qubit(control=CONTROL).optimize("control", **keys)
    assert np.array_equal(resumed.f, whole.f) and np.array_equal(resumed.controls, whole.controls)


def test_a_time_limit_stops_a_search_in_silence(capsys):
    model = qubit(control=CONTROL | {"segments": 50})
    with pytest.warns(qestim.RunWarning, match="stopped early"):
        best = model.optimize("control", method="de", episodes=10**7, time_limit=1, progress=False)
    assert best.status == "stopped"
    assert capsys.readouterr() == ("", "")


def test_runs_from_several_threads():
    from concurrent.futures import ThreadPoolExecutor

    durations = np.arange(1.0, 7.0)
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda T: qubit(duration=T).evaluate().qfim[0, 0], durations)
    np.testing.assert_allclose(list(found), durations**2 * np.exp(-0.1 * durations), rtol=1e-12)


ON_RANKS = """
import json, os, tempfile
import numpy as np
from python_models import CONTROL, RANK as rank, coin, qestim, qubit

tempfile.tempdir = os.getcwd()

def refusal(work):
    try:
        work()
    except qestim.InputError as error:
        return str(error)

search = qubit(control=CONTROL).optimize("control", method="de", episodes=5, out="kept")
swept = qubit(sweep={"gamma": [0.1, 0.2, 0.3, 0.4]}).evaluate("state")
split = [qubit(solver={"backend": "petsc", "ranks_per_state": count}).evaluate()
         for count in (1, search.record["ranks"])]
found = {
    "ranks": search.record["ranks"],
    "alike": [search.f.tolist(), search.controls.tolist(),
              [task.state.real.tolist() for task in swept.tasks],
              coin().infer(np.array([0, 1, 1])).pout.tolist()],
    "petsc": [(result.record["backend"], result.qfim[0, 0]) for result in split],
    "one is bad": refusal(qubit(duration=np.nan if rank == 1 else 5).evaluate),
    "all differ": refusal(qubit(probe=np.array([1, 1 + rank])).evaluate),
}
json.dump(found, open(f"rank-{rank}.json", "w"))
"""


def test_every_rank_of_any_launch_gets_the_same_results_and_errors(tmp_path):
    everything = []
    for ranks in (1, 2, 3):
        (folder := tmp_path / str(ranks)).mkdir()
        run_script(folder, ON_RANKS, ranks)
        reports = [f"rank-{rank}.json" for rank in range(ranks)]
        assert sorted(os.listdir(folder)) == ["kept", *reports, "script.py"]
        for report in reports:
            found = json.loads((folder / report).read_text())
            everything.append(found["alike"])
            assert found["ranks"] == ranks
            assert found["petsc"] == [["petsc", pytest.approx(QUBIT_QFI, rel=1e-9)]] * 2
            if ranks > 1:
                assert found["one is bad"].startswith("duration must be a finite number")
                assert found["all differ"].startswith("rank 1 was given another job")
    assert all(found == everything[0] for found in everything)


def test_the_parts_of_a_split_communicator_run_jobs_of_their_own(tmp_path):
    script = """
        import numpy as np
        from mpi4py import MPI
        from python_models import qestim, qubit

        colour = MPI.COMM_WORLD.rank // 2
        part = MPI.COMM_WORLD.Split(colour)
        for backend in ["local", "petsc"][: 2 - colour]:
            model = qubit(decay=None, duration=2 + colour, solver={"backend": backend})
            found = model.evaluate(comm=part)
            assert found.record["ranks"] == part.size == 2 - colour
            assert np.allclose(found.qfim, (2 + colour) ** 2)
        assert qubit().evaluate().record["ranks"] == 3
        try:
            qubit().evaluate(comm=MPI.COMM_NULL)
        except qestim.InputError:
            assert MPI.COMM_WORLD.allreduce(1) == 3
        else:
            raise AssertionError("a null communicator was taken")
    """
    run_script(tmp_path, script, ranks=3)


def test_an_exception_on_one_rank_ends_the_launch(tmp_path):
    script = """
        from python_models import RANK, qubit

        qubit().evaluate()
        assert RANK == 0, "the script's own fault"
        qubit().evaluate()
    """
    assert "the script's own fault" in run_script(tmp_path, script, ranks=2, expect=1).stderr
