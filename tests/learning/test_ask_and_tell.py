"""An adaptive experiment from Python."""

import dataclasses
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import qestim as package
from conftest import MPI_ON_ONE_MACHINE, PROGRAM
from data_jobs import OMEGA, assert_posterior, chance_of_one

pytestmark = pytest.mark.filterwarnings("ignore::qestim.RunWarning")
PLUS, MINUS = np.full((2, 2), 0.5), np.array([[0.5, -0.5], [-0.5, 0.5]])
MODEL = package.Model(
    hamiltonian=[("omega/2", np.diag([1, -1]))],
    decay=[("Z", 0.03)],
    probe=[1, 1],
    unknowns="omega",
    values={"T": 1},
    duration="T",
    measurement={"povm": [PLUS, MINUS], "readout": [[0.95, 0.1], [0.05, 0.9]]},
    prior={"grid": {"omega": {"from": 1, "to": 1.6, "points": 301}}},
)
SETTINGS = {"T": np.linspace(0.5, 20, 40)}
OUTCOMES = [1, 0, 0, 1, 1, 0]


def log_chances(ones, outcomes=OUTCOMES):
    return np.log(np.where(np.array(outcomes)[:, None], ones, 1 - ones))


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_posterior_is_that_of_the_settings_that_were_asked_for(ranks, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name, value in MPI_ON_ONE_MACHINE.items():
        monkeypatch.setenv(name, value)
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    delays = []
    with MODEL.experiment(settings=SETTINGS, episodes=6, launcher=launcher) as experiment:
        for asked in experiment:
            delays.append(asked.settings["T"])
            experiment.tell(OUTCOMES[asked.round - 1])
    assert_posterior(experiment.result, log_chances(chance_of_one(OMEGA, delays)))
    assert list(experiment.result.settings["T"]) == delays
    assert experiment.ask() is None and not list(tmp_path.iterdir())


def test_shifts_are_asked_for_too_and_other_jobs_may_run_meanwhile():
    shifts = []
    experiment = MODEL.experiment(method="mi", episodes=6)
    for outcome in OUTCOMES:
        shifts.append(experiment.ask().shift[0])
        assert dataclasses.replace(MODEL, values={"T": 1, "omega": 1}).evaluate().qfim > 0
        experiment.tell(np.int8(outcome))
    assert_posterior(
        experiment.result, log_chances(chance_of_one(OMEGA, 1, shift=-np.array(shifts)))
    )


def test_a_refused_outcome_leaves_the_round_open():
    ideal = dataclasses.replace(MODEL, measurement=[PLUS, MINUS])
    with ideal.experiment(settings={"T": [0]}, episodes=2) as experiment:
        for outcome, words in [(1, "probability zero"), (2, "range"), (0.5, "whole"), (np.nan, "")]:
            with pytest.raises(package.InputError, match=f"round 1: .*{words}"):
                experiment.tell(outcome)
        with pytest.raises(TypeError, match="whole number"):
            experiment.tell("0")
        experiment.tell(0)
        assert experiment.ask().round == 2
        with pytest.raises(package.InputError, match="round 2 still has no outcome"):
            list(experiment)
    assert (experiment.result.status, experiment.result.rounds) == ("stopped", 1)
    with pytest.raises(package.InputError, match="has ended"):
        experiment.tell(0)


def test_a_bad_job_is_refused_at_once_and_a_doubtful_one_warned_of():
    with pytest.raises(package.InputError, match=r"^settings\.delay is not a number"):
        MODEL.experiment(settings={"delay": [1]})
    spare = dataclasses.replace(MODEL, values={"T": 1, "spare": 0})
    with pytest.warns(package.RunWarning, match="'spare' has no effect"):
        experiment = spare.experiment(settings={"spare": [0, 1]})
    experiment.close()


def test_an_interferometer_is_steered_alike():
    job = {"task": {"kind": "mzi", "mode": "online", "photons": 2}}
    phases = []
    with package.Experiment(job) as experiment:
        for asked in experiment:
            phases.append(asked.phase)
            experiment.tell(1)
    assert list(experiment.result.phases) == phases


def test_a_killed_script_loses_no_outcome(tmp_path):
    script = f"""
import os, signal
from test_ask_and_tell import MODEL, OUTCOMES, SETTINGS
experiment = MODEL.experiment(settings=SETTINGS, episodes=6, out={str(tmp_path / "lab")!r})
for outcome in OUTCOMES[:4]:
    experiment.tell(outcome)
os.kill(os.getpid(), signal.SIGKILL)
"""
    paths = os.pathsep.join([str(PROGRAM.parent / "python"), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "TMPDIR": str(tmp_path)}
    assert (
        subprocess.run([sys.executable, "-c", script], env=environment).returncode
        == -signal.SIGKILL
    )
    # The engine outlives the script just long enough to write its results.
    for _ in range(3000):
        if list(tmp_path.glob(".qestim-*/answer")):
            break
        time.sleep(0.02)
    with MODEL.experiment(settings=SETTINGS, episodes=6, out=tmp_path / "lab", resume=True) as rest:
        for asked in rest:
            assert asked.round > 4
            rest.tell(OUTCOMES[asked.round - 1])
    assert_posterior(rest.result, log_chances(chance_of_one(OMEGA, rest.result.settings["T"])))


def test_an_interrupted_outcome_is_not_taken_twice(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with MODEL.experiment(settings=SETTINGS, episodes=6) as experiment:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(experiment, "_listen", interrupt)
            experiment.tell(1)
        with pytest.raises(package.InputError, match="interrupted"):
            experiment.tell(1)
        assert experiment.ask().round == 2
    assert len(experiment.result.settings["T"]) == 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_does_not_keep_the_experiment_open():
    experiment = MODEL.experiment(settings=SETTINGS, episodes=6)
    experiment.tell(1)
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
    child.start()
    try:
        assert len(experiment.close().settings["T"]) == 1
        assert child.is_alive()
    finally:
        child.kill()
        child.join()
