"""`rounds`: searching again and again, from fresh starts and near the best designs so far."""

import signal
import subprocess
import time

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, PROGRAM, ROOT, parse_json

RUGGED = (ROOT / "benchmarks" / "jobs" / "rugged.toml").read_text() + "population = 6\n"
TWO_STAGES = (
    DECAYING_QUBIT
    + CONTROL.replace("segments = 4", "segments = 400")
    + '[task]\nkind = "optimize"\nvary = ["control"]\npopulation = 6\nlimit = false\n'
)
MINTIME = DECAYING_QUBIT + CONTROL + '[[task]]\nkind = "mintime"\ntarget = 10\npopulation = 3\n'


def rounds(count):
    return "--set", f"task.rounds={count}"


def figures(run):
    return np.loadtxt(run.folder / "f.csv")


def assert_same(run, other):
    assert run.tasks == other.tasks
    assert np.array_equal(figures(run), figures(other))


def test_further_rounds_go_on_from_the_first_and_gain(run_job):
    one, many = run_job(RUGGED), run_job(RUGGED, *rounds(12), "--set", "task.save_all=true")
    task, history = many.tasks[0], figures(many)
    assert np.array_equal(history[: len(figures(one))], figures(one))
    assert np.all(np.diff(history) >= 0)
    assert history[-1] == pytest.approx(task["objective"], rel=1e-9)
    assert task["objective"] > 1.01 * one.tasks[0]["objective"]
    assert task["rounds"] == 12 and 1 < task["best_round"] <= 12
    # Of the later rounds, neither the guess nor the three near the best are independent.
    assert task["starts"] == 6 + 11 * 2
    assert np.array_equal(np.load(many.folder / "controls_all.npy")[-1], task["design"]["controls"])


@pytest.mark.parametrize("job", [RUGGED, TWO_STAGES], ids=["one stage", "two stages"])
def test_rounds_are_added_on_other_ranks(run_job, job):
    run_job(job, out="grown")
    run_job(job, *rounds(2), "--resume", out="grown", ranks=2)
    grown = run_job(job, *rounds(4), "--resume", out="grown", ranks=3)
    assert_same(grown, run_job(job, *rounds(4)))


def test_a_search_that_is_stopped_in_every_episode_ends_alike(run_job, qestim, tmp_path):
    flags = *rounds(3), "--set", "task.episodes=4"
    whole = run_job(TWO_STAGES, *flags)
    launch = "run", "job.toml", *flags, "--out", "cut", "--resume", "--json", "--time-limit", "1e-9"
    best = []
    while (done := qestim(*launch)).returncode == 75:
        best.append(parse_json(done.stdout)["tasks"][0]["objective"])
        assert len(best) < 20
    assert parse_json(done.stdout)["tasks"] == whole.tasks
    assert len(best) >= 10 and all(np.diff(best[3:]) > -1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [("task.rounds=2", "already begun round 3"), ("task.episodes=900", "raise 'rounds'")],
)
def test_rounds_that_are_done_cannot_change(run_job, change, message):
    run_job(RUGGED, *rounds(3), out="done")
    refused = run_job(RUGGED, *rounds(3), "--set", change, "--resume", out="done", expect=2)
    assert message in refused.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_endless_rounds_finish_at_the_time_limit_and_take_more_time(run_job, qestim, ranks):
    flags = *rounds("inf"), "--time-limit", "0.7", "--resume"
    run_job(RUGGED)

    def rounds_beyond(done, count):
        """A busy machine may need several launches for a round."""
        for _ in range(30):
            launch = qestim("run", "job.toml", "--out", "endless", "--json", *flags, ranks=count)
            assert launch.returncode in ((0,) if done else (0, 75)), launch.stderr
            result = parse_json(launch.stdout)
            if result["status"] == "finished" and result["tasks"][0]["rounds"] > done:
                return result["tasks"][0]
        return pytest.fail("no round has ended")

    second = rounds_beyond(rounds_beyond(0, ranks)["rounds"], 1)
    counted = run_job(RUGGED, *rounds(second["rounds"]))
    assert [second] == counted.tasks
    history = counted.folder.with_name("endless") / "f.csv"
    assert history.read_text() == (counted.folder / "f.csv").read_text()


def test_a_signal_keeps_the_best_of_endless_rounds(run_job, tmp_path):
    one = run_job(RUGGED)
    flags = *rounds("inf"), "--out", "endless", "--json", "--checkpoint-every", "0.05"
    command = [PROGRAM, "run", "job.toml", *flags]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        record = tmp_path / "endless" / "qestim-state" / "task-0" / "checkpoint.previous.qck"
        while process.poll() is None and not record.exists():
            time.sleep(0.02)
        time.sleep(0.3)
        process.send_signal(signal.SIGUSR1)
        task = parse_json(process.communicate(timeout=60)[0])["tasks"][0]
    assert process.returncode == 75
    assert task["rounds"] == 0 or task["objective"] >= one.tasks[0]["objective"] * (1 - 1e-9)
    assert task["objective"] > task["initial_objective"]


def test_each_trial_for_the_shortest_time_takes_the_rounds(run_job):
    once, twice = run_job(MINTIME).tasks[0], run_job(MINTIME, *rounds(2)).tasks[0]
    assert twice["reached"] and twice["evaluations"] > once["evaluations"]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (RUGGED + 'rounds = 2\nmethod = "de"', "rounds has no effect with method 'de'"),
        (RUGGED + "rounds = 0", "rounds must be"),
        (
            RUGGED.replace("[task]", "[[task]]") + "rounds = inf\n" + EVALUATE,
            "only in the last task",
        ),
        (RUGGED + "rounds = inf\n[sweep]\nw = [1, 2]", "cannot be inf in a sweep"),
        (RUGGED + "rounds = inf\nsave_all = true", "cannot be inf with save_all"),
        (MINTIME + "rounds = inf", "the first trial would take all the time"),
    ],
    ids=range(6),
)
def test_rounds_without_a_meaning_are_refused(run_job, job, message):
    assert message in run_job(job, expect=2).stderr
