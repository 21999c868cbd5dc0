"""A sweep that is stopped, killed or moved, and that comes back with other points."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from checkpoint_jobs import AT_ONCE, PULSE, assert_same_results, optimize
from conftest import EVALUATE
from test_faults import launch, wait_until  # noqa: F401

STATE = EVALUATE.replace('"qfim"', '"qfim", "state"')
FORMS = {
    "files": PULSE + optimize("de", 3, "population = 4") + STATE + "[sweep]\n",
    "no-state": PULSE + STATE + "[sweep]\n",
    "gathered": PULSE + optimize("de", 3, "population = 4") + STATE + "[sweep]\ngather = true\n",
    "followed": PULSE + optimize("lbfgs", 3, 'follow = "T"') + STATE + "[sweep]\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_points_are_added_and_removed_and_only_the_missing_are_computed(run_job, form):
    run_job(FORMS[form] + "gamma = [0.1, 0.2]\nT = { from = 2, to = 4, points = 3 }\n", out="out")
    job = FORMS[form] + "gamma = [0.3, 0.1]\nT = [2.0, 3, 3.5, 4, 3]\n"
    resumed = run_job(job, "--resume", out="out", ranks=2)
    # What follows a new point has another start.
    assert f"; {2 if form == 'followed' else 3} had been found before" in resumed.stdout
    assert "no longer has 3 of its 6 earlier points" in resumed.stderr
    assert_same_results(resumed, run_job(job))


@pytest.mark.parametrize("form", ["files", "gathered", "followed"])
def test_points_change_between_all_the_stops(run_job, form):
    job = FORMS[form].replace("episodes = 3", "episodes = 12")
    for times, ranks in [([2, 3, 4], 3), ([1, 4, 2], 2), ([4, 2], 1), ([3, 2, 5, 4], 1)] * 2:
        run_job(job + f"T = {times}\n", "--resume", *AT_ONCE, out="out", ranks=ranks, expect=75)
    job += "T = [5, 2, 3, 4]\n"
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))


def test_a_stopped_point_goes_on_under_its_new_number(run_job):
    run_job(FORMS["files"] + "T = [2, 3]\n", *AT_ONCE, out="out", expect=75)
    step = run_job(
        FORMS["files"] + "T = [3, 2]\n", "--resume", *AT_ONCE, out="out", ranks=2, expect=75
    )
    assert [(entry["values"], entry["episodes"]) for entry in step.tasks] == [
        ({"T": 3}, 1),
        ({"T": 2}, 2),
    ]


def test_points_that_a_launch_does_not_reach_keep_their_arrays_and_warnings(run_job):
    job = "prior.grid.omega = { from = 0, to = 1, points = 3 }\n" + FORMS["gathered"]
    first = run_job(job + "T = [2, 3, 4]\n", out="out")
    before = {name: np.load(first.folder / name) for name in first.result["gathered"]}
    assert any(array.dtype == complex for array in before.values())
    longer = job.replace("episodes = 3", "episodes = 30") + "T = [1, 2, 3, 4]\n"
    for _ in range(2):
        stopped = run_job(longer, "--resume", *AT_ONCE, out="out", expect=75)
        for name, array in before.items():
            np.testing.assert_array_equal(np.load(stopped.folder / name)[1:], array)
        assert stopped.result["warning_points"][0]["points"] == [0, 1, 2, 3]


def test_a_sweep_of_the_first_release_takes_other_points(run_job, tmp_path):
    stored = Path(__file__).parent / "version-1/sweep"
    shutil.copytree(stored / "qestim-state", tmp_path / "out/qestim-state")
    job = (stored / "job.toml").read_text()
    resumed = run_job(job, "--resume", "--set", "sweep.T=[0.5, 2, 1]", out="out")
    assert "2 had been found before" in resumed.stdout
    assert [entry["values"]["T"] for entry in resumed.tasks] == [0.5, 2, 1]


def test_all_points_under_way_show_and_outlive_a_kill(launch, run_job, qestim):  # noqa: F811
    job = PULSE + STATE + optimize("de", 10**7, "population = 6") + "[sweep]\n"
    with launch(job + "T = [2, 3, 4]\n", ranks=3) as run:

        def all_have_episodes():
            snapshot = run.snapshot()
            return sum("episodes" in entry for entry in snapshot["tasks"]) == 3 and all(
                "best" in point for point in snapshot["under_way"]
            )

        wait_until(all_have_episodes)
        # The master: Open MPI 5 would leave it the time to stop the other points in good order.
        os.kill(run.pid(0), signal.SIGKILL)
        run.process.wait()
    assert [point["values"]["T"] for point in run.snapshot()["under_way"]] == [2, 3, 4]
    assert qestim("report", "out").returncode == 0
    assert "3 points under way" in (run.folder / "report.html").read_text()

    job += "T = [5, 4, 2]\n"
    for _ in range(2):
        step = run_job(job, "--resume", *AT_ONCE, out="out", ranks=3, expect=75)
    most = max(entry.get("episodes", 0) for entry in step.tasks)
    assert most > 1
    episodes = ("--set", f"task.1.episodes={most + 2}")
    assert_same_results(run_job(job, "--resume", *episodes, out="out"), run_job(job, *episodes))


def test_a_free_rank_joins_the_point_under_way(launch, run_job):  # noqa: F811
    # The estimates cannot know that the first point fails at once.
    job = PULSE + EVALUATE.replace("qfim", "qfim_rld") + optimize("de", 10**7, "population = 64")
    job += "[sweep]\ngamma = [0, 0.1]\n"
    with launch(job, ranks=2) as run:
        wait_until(lambda: [p["ranks"] for p in run.snapshot().get("under_way", [])] == [2])
        wait_until(lambda: any("episodes" in entry for entry in run.snapshot()["tasks"]))
        os.kill(run.pid(1), signal.SIGUSR1)
        assert run.process.wait() == 1
    step = run_job(job, "--resume", *AT_ONCE, out="out", expect=1)
    episodes = ("--set", f"task.1.episodes={step.tasks[-1]['episodes'] + 2}")
    resumed = run_job(job, "--resume", *episodes, out="out", expect=1)
    assert_same_results(resumed, run_job(job, *episodes, expect=1))
