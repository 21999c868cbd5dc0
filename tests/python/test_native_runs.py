"""qestim.run and qestim.load, beside the command line."""

import json
import os
import pickle
import tempfile
import tomllib

import numpy as np
import pytest
import qestim
import scipy.sparse
from conftest import CONTROL as CONTROL_TABLE
from conftest import DECAYING_QUBIT, EVALUATE, OPTIMIZE
from numpy.testing import assert_allclose, assert_array_equal
from python_models import CONTROL, LOWER, QUBIT_QFI, Y, coin, qubit, run_script

CHAIN = DECAYING_QUBIT + CONTROL_TABLE + OPTIMIZE + EVALUATE + 'times = "all"\n'


def test_a_file_and_a_dict_give_the_command_lines_results(run_job, tmp_path):
    command = run_job(CHAIN, "--set", "gamma=0.2", "--set", "task.0.vary=[probe,control]")
    changes = {"gamma": np.float64(0.2), "task.0.vary": ("probe", "control")}
    for job in (tmp_path / "job.toml", tomllib.loads(CHAIN)):
        found = qestim.run(job, set=changes)
        assert found.record["tasks"] == command.tasks
        assert found.record["job"] == command.result["job"]


def test_load_gives_each_task_its_own_files(run_job):
    command = run_job(CHAIN)
    found = qestim.load(command.folder)
    search, check = found.tasks
    assert found.status == "finished" and found.folder == command.folder
    assert_array_equal(search.f, np.loadtxt(command.folder / "task-0" / "f.csv"))
    assert_array_equal(search.controls, search.design["controls"])
    assert "f" not in check and "trace" not in search
    assert found.trace.dtype.names == ("t", "qfim")
    assert_allclose([found.trace["qfim"][-1], found["qfim"][0, 0]], search.objective, rtol=1e-9)
    with pytest.raises(AttributeError, match="no 'holevo', but .*qfim"):
        found.holevo
    assert_array_equal(pickle.loads(pickle.dumps(found)).trace, found.trace)


def test_gathered_arrays_are_read_as_the_files_would_be():
    def run(**gather):
        job = tomllib.loads(DECAYING_QUBIT + CONTROL_TABLE + OPTIMIZE + EVALUATE + 'times = "all"')
        job["control"]["segments"] = "T"
        job["task"][0]["vary"].append("probe")
        return qestim.run(job | {"sweep": {"T": {"from": 1, "to": 3, "points": 3}, **gather}})

    for found, expected in zip(run(gather=True).tasks, run().tasks, strict=True):
        assert set(found.keys()) == set(expected.keys())
        for name in {"f", "controls", "states", "trace"} & set(expected.keys()):
            np.testing.assert_array_equal(found[name], expected[name], strict=True)


def test_a_sweep():
    found = qubit(sweep={"gamma": np.array([0.1, 0.2, 0.3])}).evaluate(["qfim", "state"])
    assert_allclose(found.sweep["qfim_0_0"], 25 * np.exp(-5 * found.sweep["gamma"]), rtol=1e-12)
    assert [task.values["gamma"] for task in found.tasks] == [0.1, 0.2, 0.3]
    assert_allclose(found.tasks[2].state[0, 0], np.exp(-1.5) / 2, rtol=1e-12)
    with pytest.raises(AttributeError, match="a sweep has no single 'qfim'"):
        found.qfim


def test_infinite_and_complex_results_are_numbers():
    values = {"omega": 1, "gamma": 0.1, "x": 0}
    model = qubit(hamiltonian="(omega + x)/2 * Z", values=values, unknowns=["omega", "x"])
    with pytest.warns(qestim.RunWarning, match="omega") as caught:
        found = model.evaluate(["qcrb", "qfim_rld"])
    assert found.qcrb == np.inf
    assert found.qfim_rld.dtype == complex and found.qfim_rld.shape == (2, 2)
    assert caught[0].filename == __file__
    assert [str(warning.message) for warning in caught] == found.warnings


@pytest.mark.filterwarnings("ignore::qestim.RunWarning")
def test_the_other_kinds_of_task():
    assert_allclose(coin().run({"kind": "bayes_bounds", "quantities": "bcb"}).bcb, 1 / 18)
    adaptive = coin().run(
        {"kind": "adapt", "episodes": 20, "pre_estimation": 20, "simulate": {"p": 0.3}}
    )
    assert_allclose(adaptive.mean, [(21 - adaptive.y.sum()) / 22], rtol=1e-8)
    assert adaptive.xout.shape == (20, 1)
    task = {"kind": "mzi", "mode": "offline", "photons": 1, "episodes": 2}
    assert_allclose(qestim.run({"task": task}).sharpness, 0.5, rtol=1e-9)
    model = qestim.Model(values={"p": 0.2}, unknowns="p")
    assert_allclose(model.evaluate("cfim", probabilities=["p", "1 - p"]).cfim, [[6.25]])


def test_outcomes_from_the_standard_input(tmp_path):
    script = """
        from python_models import coin
        print(coin().run({"kind": "adapt", "episodes": 3, "pre_estimation": 3}).y)
    """
    assert run_script(tmp_path, script, input="0\n1\n1\n").stdout.endswith("[0. 1. 1.]\n")


def test_without_out_nothing_is_left_on_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert qubit().optimize("probe").folder is None
    with pytest.raises(qestim.InputError):
        qubit().optimize("nothing")
    assert os.listdir(tmp_path) == []


def test_a_folder_is_replaced_only_by_force(tmp_path):
    qubit().evaluate(out=tmp_path)
    with pytest.raises(qestim.InputError, match="already holds results.*force=True"):
        qubit(decay=None).evaluate(out=tmp_path)
    assert_allclose(qestim.load(tmp_path).qfim, QUBIT_QFI)
    qubit(decay=None).evaluate(out=tmp_path, force=True)
    assert_allclose(qestim.load(tmp_path).qfim, 25)


def test_the_recorded_job_runs_again_from_its_folder(tmp_path, monkeypatch):
    hamiltonian = ("omega/3", scipy.sparse.csr_array(Y / 7))
    model = qubit(hamiltonian=hamiltonian, decay=[(LOWER, 0.1)], probe=np.array([1, 0.3j]))
    first = model.evaluate(out=tmp_path)
    monkeypatch.chdir(tmp_path)
    assert_array_equal(qestim.run(qestim.load(".").record["job"]).qfim, first.qfim)


@pytest.mark.filterwarnings("ignore::qestim.RunWarning")
def test_resume_adds_episodes_and_notices_a_changed_array(tmp_path):
    def search(lower, **keys):
        model = qubit(decay=[(lower, 0.1)], control=CONTROL)
        return model.optimize("control", method="de", population=8, **keys)

    search(LOWER, episodes=3, out=tmp_path)
    with pytest.raises(qestim.InputError, match=r"different job: decay\[0\].operator"):
        search(LOWER.T, episodes=6, out=tmp_path, resume=True)
    resumed = search(LOWER, episodes=6, out=tmp_path, resume=True)
    assert_array_equal(resumed.f, search(LOWER, episodes=6).f)


def test_a_failure_carries_the_finished_tasks_also_beside_earlier_results(tmp_path):
    qubit().evaluate("state", out=tmp_path)
    tasks = [{"kind": "evaluate", "quantities": name} for name in ("state", "squeezing_ku")]
    with pytest.raises(qestim.RunError, match="mean spin") as caught:
        qubit(decay=None, probe=np.eye(2) / 2).run(*tasks, out=tmp_path, force=True)
    assert caught.value.result.status == "failed"
    assert_allclose(caught.value.result.state, np.eye(2) / 2, atol=1e-15)
    assert qestim.load(tmp_path).status == "finished"


def test_load_reads_what_a_killed_run_left(tmp_path):
    killed = tmp_path / "qestim-unfinished"
    record = qubit().evaluate("state", out=killed).record | {"status": "unfinished"}
    del record["files"]
    (killed / "result.json").write_text(json.dumps(record))
    found = qestim.load(tmp_path)
    assert found.status == "unfinished" and found.state.shape == (2, 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("result.json", "{", "Expecting"),
        ("result.json", "[]", "not one of qestim"),
        ("result.json", '{"program": "qestim", "format": 2}', "needs a later qestim"),
        ("result.json", '{"program": "qestim", "format": 1}', "damaged"),
        ("state.npy", "", "state.npy is damaged"),
        ("state.npy", None, "state.npy"),
    ],
)
def test_load_refuses_a_damaged_folder(tmp_path, name, text, message):
    qubit().evaluate("state", out=tmp_path)
    (tmp_path / name).unlink()
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(qestim.InputError, match=f"cannot load the results.*{message}"):
        qestim.load(tmp_path)


def test_reprs_are_short_and_give_the_numbers():
    model = qubit(control={**CONTROL, "segments": 500, "amplitudes": np.zeros((2, 500))})
    text = repr(model.evaluate(["qfim", "qcrb"], times="all"))
    assert "15.16326649" in text and "501 rows of t, qfim, qcrb" in text and len(text) < 300
    assert "<ndarray of shape (2, 500)>" in repr(model)


def test_the_import_is_light_and_the_package_has_the_command(tmp_path):
    script = """
        import subprocess, sys
        import qestim
        assert not {"scipy", "qutip", "mpi4py", "qestim.quanestimation"} & set(sys.modules)
        assert "petsc.so" not in open("/proc/self/maps").read()
        print(qestim.__version__, flush=True)
        subprocess.run([sys.executable, "-m", "qestim", "--version"], check=True)
    """
    version, command = run_script(tmp_path, script).stdout.splitlines()
    assert command == f"qestim {version}"


@pytest.mark.parametrize("method", ["auto", "de"])
def test_a_model_finds_the_design_that_its_job_file_finds(run_job, method):
    task = f'[task]\nkind = "optimize"\nvary = ["probe", "control"]\nmethod = "{method}"\n'
    command = run_job(DECAYING_QUBIT + CONTROL_TABLE + task + "episodes = 20\nseed = 7\n")
    best = qubit(control=CONTROL).optimize(["probe", "control"], method=method, episodes=20, seed=7)
    assert best.objective == command.tasks[0]["objective"]
    for part in ("controls", "probe"):
        assert_array_equal(best.design[part], qestim.load(command.folder).tasks[0].design[part])
