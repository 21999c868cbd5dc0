"""A run that is stopped and resumed gives what one that was never stopped gives."""

import itertools
import math
import os
import shutil
import time

import numpy as np
import pytest
from checkpoint_jobs import (
    AT_ONCE,
    CHECKPOINT,
    JOBS,
    LMG,
    PULSE,
    assert_same_results,
    contents,
    optimize,
    read_checkpoint,
)
from conftest import DECAYING_QUBIT, EVALUATE, Run


@pytest.fixture
def in_steps(qestim, tmp_path):
    """Stops a job at every pause until it finishes; gives the Run and the number of stops."""

    def run(job, *flags, ranks=()):
        (tmp_path / "job.toml").write_text(job)
        for stops, count in enumerate(itertools.chain(ranks, [1] * 500)):
            arguments = ("run", "job.toml", "--out", "steps", "--resume", *AT_ONCE, *flags)
            done = qestim(*arguments, ranks=count)
            assert done.returncode in (0, 75), done.stderr
            if done.returncode == 0:
                return Run(0, done.stdout, done.stderr, tmp_path / "steps"), stops
        pytest.fail("the run makes no progress")

    return run


@pytest.mark.parametrize("name", JOBS)
def test_a_stop_at_every_pause_changes_nothing(run_job, in_steps, name):
    whole = run_job(JOBS[name])
    resumed, stops = in_steps(JOBS[name], ranks=(3, 1, 2) if name != "infer" else (2, 3))
    assert stops >= 2
    assert_same_results(resumed, whole)
    assert resumed.result["warnings"] == whole.result["warnings"]


def test_a_target_is_sought_across_stops(run_job):
    job = DECAYING_QUBIT + EVALUATE + 'target = { quantity = "qfim", value = 9 }\n'
    for _ in range(5):
        run_job(job, "--resume", *AT_ONCE, out="out", expect=75)
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))


def test_a_slow_propagation_goes_on_at_other_ranks_and_back_ends(run_job, in_steps):
    job = LMG + EVALUATE
    whole = run_job(job)
    resumed, stops = in_steps(job)
    assert stops >= 2
    assert_same_results(resumed, whole)

    split = ("--set", "solver.backend=petsc", "--set", "solver.ranks_per_state=2")
    stopped = run_job(job, *split, *AT_ONCE, out="split", ranks=2, expect=75)
    assert stopped.result["ranks_per_state"] == 2
    sections = read_checkpoint(stopped.folder / CHECKPOINT)
    [time_reached] = (s["underway-0.time"][0] for s in sections.values() if "parts" in s)
    assert 0 < time_reached < 100
    finished = run_job(job, "--resume", *split[:2], out="split")
    np.testing.assert_allclose(finished.tasks[0]["qfim"], whole.tasks[0]["qfim"], rtol=1e-9)


@pytest.mark.parametrize("name", ["de", "auto-in-stages", "ddpg"])
def test_a_stopped_search_shows_its_best_design(run_job, name):
    for _ in range(3):
        stopped = run_job(JOBS[name], "--resume", *AT_ONCE, out="out", expect=75)
    [entry] = stopped.tasks
    assert (stopped.result["status"], entry["unfinished"]) == ("stopped", True)
    assert "time limit" in entry["stop"] and "--resume" in stopped.stderr
    assert entry["episodes"] == len(np.loadtxt(stopped.folder / "f.csv")) == 3
    check = JOBS[name].split("[[task]]")[0] + 'amplitudes = "out/controls.csv"\n' + EVALUATE
    assert run_job(check).tasks[0]["qfim"] == [[pytest.approx(entry["objective"], rel=1e-10)]]


@pytest.mark.parametrize("name", ["de", "pso", "cmaes", "nm", "lbfgs", "auto", "mzi", "mintime"])
def test_episodes_are_added_to_a_finished_run(run_job, name):
    fewer = ("--set", f"task.episodes={1 if name == 'mintime' else 4}")
    run_job(JOBS[name], *fewer, out="out")
    if name != "mintime":
        entry = run_job(JOBS[name], "--resume", *AT_ONCE, out="out", expect=75).tasks[0]
        assert entry["episodes"] == 5
    assert_same_results(run_job(JOBS[name], "--resume", out="out"), run_job(JOBS[name]))


@pytest.mark.parametrize("name", ["adam", "ddpg", "auto-in-stages"])
def test_a_method_that_plans_for_its_end_keeps_its_history(run_job, name):
    before = (run_job(JOBS[name], out="out").folder / "f.csv").read_text()
    longer = run_job(JOBS[name], "--resume", "--set", "task.episodes=30", out="out")
    after = (longer.folder / "f.csv").read_text()
    assert after.startswith(before) and len(after) > len(before)


@pytest.mark.parametrize("name", ["chain", "sweep"])
def test_tasks_after_an_extended_one_start_from_its_new_design(run_job, name):
    longer = JOBS[name].replace("episodes = 3", "episodes = 9", 1)
    run_job(JOBS[name], out="out")
    assert_same_results(run_job(longer, "--resume", out="out", ranks=2), run_job(longer))


def test_a_stopped_extension_keeps_the_points_that_it_has_not_reached(run_job):
    longer = JOBS["sweep"].replace("episodes = 3", "episodes = 9")
    first = run_job(JOBS["sweep"], out="out")
    entries, files = first.tasks, contents(first.folder / "point-3")
    for _ in range(2):
        stopped = run_job(longer, "--resume", *AT_ONCE, out="out", expect=75)
        assert stopped.tasks[1:] == entries[2:] and contents(first.folder / "point-3") == files
        assert "did not reach 3 points" in stopped.result["warnings"][0]
    assert_same_results(run_job(longer, "--resume", out="out"), run_job(longer))


@pytest.mark.parametrize("is_killed", [False, True])
def test_fewer_ranks_lose_no_finished_task_of_a_sweep(run_job, is_killed):
    state = EVALUATE.replace('"qfim"', '"qfim", "state"')
    job = PULSE + state + optimize("de", 5, "population = 4") + "[sweep]\nT = [2, 3]\n"
    folder = run_job(job, *AT_ONCE, out="out", ranks=2, expect=75).folder
    finished = contents(folder / "point-1")
    assert "task-0/state.npy" in finished
    if is_killed:
        (folder / "qestim-unfinished").mkdir()
        (folder / "point-1").rename(folder / "qestim-unfinished/point-1")
    run_job(job, "--resume", *AT_ONCE, out="out", expect=75)
    assert contents(folder / "point-1") == finished
    third = run_job(job, "--resume", *AT_ONCE, out="out", ranks=2, expect=75)
    assert [entry["episodes"] for entry in third.tasks if entry["task"] == 1] == [2, 1]
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))


@pytest.mark.parametrize("before", ["", EVALUATE + optimize("pso", 2)])
def test_fewer_episodes_than_have_run_are_refused(run_job, before):
    job = PULSE + before + optimize("de", 12)
    earlier = contents(run_job(job, out="out").folder)
    refused = run_job(job.replace("= 12", "= 9"), "--resume", out="out", expect=2)
    assert "already run 3 more" in refused.stderr and contents(refused.folder) == earlier


@pytest.mark.parametrize(("flags", "code"), [((), 0), (AT_ONCE, 75)])
def test_results_without_their_state_are_not_replaced_by_a_resumed_run(run_job, flags, code):
    folder = run_job(JOBS["de"], *flags, out="out", expect=code).folder
    shutil.rmtree(folder / "qestim-state")
    before = contents(folder)
    refused = run_job(JOBS["de"], "--resume", "--set", "task.episodes=20", out="out", expect=2)
    assert "--force" in refused.stderr and contents(folder) == before


def test_a_finished_mintime_says_that_it_starts_again(run_job):
    run_job(JOBS["mintime"], out="out")
    again = run_job(JOBS["mintime"], "--resume", "--set", "task.episodes=3", out="out")
    assert "starts again" in again.stderr


def test_results_from_other_data_do_not_pass_for_finished(run_job, tmp_path):
    job = PULSE + 'amplitudes = "guess.csv"\n' + optimize("de", 5)
    (tmp_path / "guess.csv").write_text("0,1,0,1\n1,0,1,0\n")
    folder = run_job(job, out="out").folder
    (tmp_path / "guess.csv").write_text("0,1,0,1\n1,0,1,1\n")
    other = run_job(job, *AT_ONCE, expect=75).folder
    # As a forced run leaves it when it is killed.
    shutil.rmtree(folder / "qestim-state")
    (other / "qestim-state").rename(folder / "qestim-state")
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))


@pytest.mark.parametrize("name", ["de", "trace", "quick-sweep"])
def test_resume_starts_a_run_and_leaves_a_finished_one_alone(run_job, tmp_path, name):
    (tmp_path / "out").mkdir()
    first = run_job(JOBS[name], "--resume", out="out")
    assert_same_results(first, run_job(JOBS[name]))
    before = contents(first.folder)
    again = run_job(JOBS[name], "--resume", "--json", out="out")
    assert "already finished" in again.stderr and again.stdout.encode() == before["result.json"]
    assert contents(again.folder) == before


def test_the_lost_file_of_a_finished_point_is_made_again(run_job):
    job = JOBS["quick-sweep"]
    for _ in range(3):
        stopped = run_job(job, "--resume", *AT_ONCE, out="out", expect=75)
    (stopped.folder / "point-0/state.npy").unlink()
    (stopped.folder / "point-1/state.npy").write_text("changed")
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))


@pytest.mark.parametrize("finished", [False, True])
def test_a_different_job_is_refused_by_name(run_job, tmp_path, finished):
    job = PULSE + 'amplitudes = "guess.csv"\n' + (EVALUATE if finished else optimize("de", 5))
    (tmp_path / "guess.csv").write_text("0,1,0,1\n1,0,1,0\n")
    flags, code = ((), 0) if finished else (AT_ONCE, 75)
    before = contents(run_job(job, *flags, out="out", expect=code).folder)
    refused = run_job(job, "--resume", "--set", "gamma=0.2", out="out", expect=2)
    assert "values.gamma was 0.1 and is now 0.2" in refused.stderr
    (tmp_path / "guess.csv").write_text("0,1,0,1\n1,0,1,0.5\n")
    assert "'guess.csv' have changed" in run_job(job, "--resume", out="out", expect=2).stderr
    assert contents(refused.folder) == before
    (tmp_path / "guess.csv").write_text("# the same numbers\n0.0 1.0 0.0 1.0\n1 0 1 0\n")
    run_job(job, "--resume", out="out")


def test_other_outcomes_and_a_reordered_sweep_are_refused(run_job, tmp_path):
    job = JOBS["infer"].replace("[0, 0, 1, 0]", '"y.txt"')
    (tmp_path / "y.txt").write_text("0\n1\n")
    run_job(job, *AT_ONCE, out="infer", expect=75)
    (tmp_path / "y.txt").write_text("0\n0\n")
    assert "'y.txt' have changed" in run_job(job, "--resume", out="infer", expect=2).stderr

    sweep, lines = DECAYING_QUBIT + EVALUATE + "[sweep]\n", ["T = [1, 2]\n", "gamma = [0, 1]\n"]
    run_job(sweep + "".join(lines), *AT_ONCE, out="sweep", expect=75)
    assert (
        "order" in run_job(sweep + "".join(lines[::-1]), "--resume", out="sweep", expect=2).stderr
    )


def test_a_stop_spares_the_earlier_results_that_the_job_reads(run_job):
    guess = (run_job(JOBS["de"], out="out").folder / "controls.csv").read_text()
    job = PULSE + 'amplitudes = "out/controls.csv"\n' + optimize("pso", 5)
    whole = run_job(job)
    stopped = run_job(job, "--force", *AT_ONCE, out="out", expect=75)
    assert (stopped.folder / "controls.csv").read_text() == guess
    assert_same_results(run_job(job, "--resume", out="out"), whole)


def test_a_forced_run_that_fails_at_once_leaves_the_earlier_one_to_go_on(run_job):
    run_job(JOBS["de"], *AT_ONCE, out="out", expect=75)
    # A pure state has no right logarithmic derivative.
    failing = JOBS["pso"] + EVALUATE.replace("qfim", "qfim_rld")
    run_job(failing, "--set", "gamma=0", "--force", out="out", expect=1)
    step = run_job(JOBS["de"], "--resume", *AT_ONCE, out="out", expect=75)
    assert step.tasks[0]["episodes"] == 2


ENDLESS = PULSE + optimize("de", 10**7)


@pytest.mark.parametrize("limit", ["0.2", "0.2s", "0:01", "0-0:0:1"])
def test_a_time_limit_ends_an_endless_search(run_job, limit):
    run = run_job(ENDLESS, "--time-limit", limit, expect=75)
    assert "the time limit is near" in run.stderr


@pytest.mark.parametrize("text", ["", "soon", "-1", "nan", "inf", "1:2:3:4", "1-", "5x", "0"])
def test_a_time_limit_must_be_a_duration(run_job, text):
    run = run_job(ENDLESS, "--time-limit", text, expect=2)
    assert "time" in run.stderr and not run.folder.exists()


def test_a_time_limit_ends_an_experiment_that_waits(run_job):
    job = JOBS["infer"].split("[task]")[0] + '[task]\nkind = "adapt"\nepisodes = 5\n'
    silent, held_open = os.pipe()
    run = run_job(job, "--time-limit", "0.3", expect=75, stdin=silent)
    os.close(silent)
    os.close(held_open)
    assert "the time limit is near" in run.stderr


def test_slurms_end_time_stops_a_run(run_job, monkeypatch, tmp_path):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(math.ceil(time.time())))
    assert "SLURM's time limit" in run_job(ENDLESS, expect=75).stderr

    monkeypatch.delenv("SLURM_JOB_END_TIME")
    (tmp_path / "squeue").write_text("#!/bin/sh\necho '170 2-00:00:00'\necho '17 0:01'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "17")
    assert "SLURM's time limit" in run_job(ENDLESS, expect=75).stderr
