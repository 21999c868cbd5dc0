"""Signals, kills, damaged checkpoints and full disks."""

import contextlib
import os
import random
import resource
import shutil
import signal
import subprocess
import time

import pytest
from checkpoint_jobs import (
    AT_ONCE,
    CHECKPOINT,
    JOBS,
    PREVIOUS,
    PULSE,
    assert_same_results,
    contents,
    join_checkpoint,
    optimize,
    read_checkpoint,
    split_checkpoint,
)
from conftest import MPI_ON_ONE_MACHINE, PROGRAM, parse_json

PATIENCE = 100


def endless(method):
    return PULSE + optimize(method, 10**7, "population = 6")


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.001)


class Launch:
    """A run into the folder 'out' that writes a checkpoint after every episode."""

    def __init__(self, process, root):
        self.process, self.root, self.folder = process, root, root / "out"

    def pid(self, rank):
        return int((self.root / f"pid-{rank}").read_text())

    def snapshot(self):
        try:
            return parse_json((self.folder / "qestim-unfinished/result.json").read_text())
        except FileNotFoundError:
            return {"tasks": []}

    def wait_for_episode(self, episode):
        def has_come():
            assert self.process.poll() is None, (self.root / "stderr").read_text()
            return any(task["episodes"] >= episode for task in self.snapshot()["tasks"])

        wait_until(has_come)

    def is_writing(self):
        return any((self.folder / CHECKPOINT).parent.glob("*.partial"))

    def freeze_while_writing(self):
        def is_frozen():
            with open(f"/proc/{self.pid(0)}/stat") as status:
                return status.read().rpartition(")")[2].split()[0] == "T"

        def catch():
            os.kill(self.pid(0), signal.SIGSTOP)
            wait_until(is_frozen)
            if self.is_writing():
                return True
            os.kill(self.pid(0), signal.SIGCONT)
            return False

        wait_until(catch)


@pytest.fixture
def launch(tmp_path):
    @contextlib.contextmanager
    def started(job, ranks=1):
        (tmp_path / "job.toml").write_text(job)
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        note_pid = ["sh", "-c", 'echo $$ > "pid-${PMIX_RANK:-${PMI_RANK:-0}}"; exec "$@"', "sh"]
        run = ["run", "job.toml", "--out", "out", "--checkpoint-every", "0", "--quiet"]
        with (
            (tmp_path / "stderr").open("w") as stderr,
            subprocess.Popen(
                [*launcher, *note_pid, PROGRAM, *run],
                cwd=tmp_path,
                env=os.environ | MPI_ON_ONE_MACHINE,
                stdin=subprocess.DEVNULL,
                stderr=stderr,
            ) as process,
        ):
            try:
                yield Launch(process, tmp_path)
            finally:
                process.terminate()

    return started


def assert_resumes(run_job, job, folder):
    """For ten episodes more than are saved, as no test can know how far a run has come."""
    newest = next(path for name in (CHECKPOINT, PREVIOUS) if (path := folder / name).exists())
    saved = len(read_checkpoint(newest)["search"]["losses"])
    episodes = ("--set", f"task.episodes={saved + 10}")
    next_step = run_job(job, "--resume", *episodes, *AT_ONCE, out="out", expect=75)
    assert next_step.tasks[0]["episodes"] == saved + 1
    resumed = run_job(job, "--resume", *episodes, out="out")
    whole = run_job(job, *episodes)
    assert_same_results(resumed, whole)
    assert resumed.result["warnings"] == whole.result["warnings"]
    assert not list(folder.rglob("*.partial"))


@pytest.mark.parametrize("moment", range(20))
@pytest.mark.parametrize("victim", [0, 1], ids=["master", "worker"])
def test_kill_9_hangs_nothing_and_loses_no_checkpoint(launch, run_job, victim, moment):
    draw = random.Random(100 * victim + moment)
    job = endless(draw.choice(["de", "pso", "nm"]))
    is_mid_write = moment % 2 == 0
    with launch(job, ranks=2) as run:
        run.wait_for_episode(draw.randint(1, 30))
        time.sleep(draw.uniform(0, 0.005))
        if is_mid_write:
            run.freeze_while_writing()
        os.kill(run.pid(victim), signal.SIGKILL)
        assert run.process.wait(PATIENCE) not in (0, 75)
        assert run.is_writing() or not is_mid_write or victim != 0
    assert_resumes(run_job, job, run.folder)


@pytest.mark.parametrize(
    ("number", "ranks", "rank"),
    [
        (signal.SIGUSR1, 1, 0),
        (signal.SIGTERM, 1, 0),
        (signal.SIGINT, 1, 0),
        (signal.SIGUSR1, 3, None),
        (signal.SIGTERM, 2, 1),
    ],
)
def test_a_signal_stops_with_a_checkpoint(launch, run_job, number, ranks, rank):
    with launch(endless("de"), ranks) as run:
        run.wait_for_episode(2)
        os.kill(run.process.pid if rank is None else run.pid(rank), number)
        assert run.process.wait(PATIENCE) == 75
    assert parse_json((run.folder / "result.json").read_text())["status"] == "stopped"
    assert_resumes(run_job, endless("de"), run.folder)


def test_a_run_shows_its_progress_and_keeps_others_out(launch, run_job):
    with launch(endless("de")) as run:
        run.wait_for_episode(3)
        [entry] = run.snapshot()["tasks"]
        assert entry["objective"] >= entry["initial_objective"] and "controls" in entry["design"]
        assert len((run.folder / "qestim-unfinished/f.csv").read_text().split()) >= 3
        for flag in ("--resume", "--force"):
            assert "another run" in run_job(endless("de"), flag, out="out", expect=2).stderr
        run.process.kill()
        run.process.wait()
    assert "--resume" in run_job(endless("de"), out="out", expect=2).stderr
    assert_resumes(run_job, endless("de"), run.folder)


def test_a_kill_while_the_results_are_moved_into_place(run_job):
    whole = run_job(JOBS["de"])
    folder = run_job(JOBS["de"], out="out").folder
    (folder / "qestim-unfinished").mkdir()
    for name in ("f.csv", "result.json"):
        (folder / name).rename(folder / "qestim-unfinished" / name)
    assert_same_results(run_job(JOBS["de"], "--resume", out="out"), whole)


@pytest.fixture
def stopped(run_job):
    """The folder 'out', with checkpoints of the second and the third episode."""
    for _ in range(3):
        run = run_job(JOBS["de"], "--resume", *AT_ONCE, out="out", expect=75)
    return run.folder


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def test_a_damaged_checkpoint_gives_way_to_the_one_before(run_job, stopped, tmp_path):
    whole = run_job(JOBS["de"])
    data = (stopped / CHECKPOINT).read_bytes()
    draw = random.Random(7)
    sizes = [0, 5, 16, len(data) - 12, len(data) - 1, *draw.sample(range(len(data)), 10)]
    bits = [0, 64, 65, 100, 128, 191, 8 * len(data) - 1, *draw.sample(range(8 * len(data)), 20)]
    damaged = [*(data[:size] for size in sizes), *(flipped(data, bit) for bit in bits), data + b"0"]
    for number, content in enumerate(damaged):
        copy = shutil.copytree(stopped, tmp_path / f"copy-{number}")
        (copy / CHECKPOINT).write_bytes(content)
        run = run_job(JOBS["de"], "--resume", out=copy.name)
        [warning] = set(run.result["warnings"]) - set(whole.result["warnings"])
        assert "is damaged" in warning and "the one before" in warning and warning in run.stderr
        assert_same_results(run, whole)


def test_a_damaged_checkpoint_never_displaces_the_good_one(run_job, stopped):
    good = (stopped / PREVIOUS).read_bytes()
    (stopped / CHECKPOINT).write_bytes(b"")
    run = run_job(JOBS["de"], "--resume", *AT_ONCE, out="out", expect=75)
    assert run.tasks[0]["episodes"] == 3 and (stopped / PREVIOUS).read_bytes() == good


def test_checkpoints_that_cannot_be_used_are_refused_and_kept(run_job, stopped):
    def refusal(content):
        (stopped / CHECKPOINT).write_bytes(content)
        before = contents(stopped)
        message = run_job(JOBS["de"], "--resume", out="out", expect=2).stderr
        assert contents(stopped) == before
        return message

    _, sections = split_checkpoint((stopped / CHECKPOINT).read_bytes())
    assert "later release" in refusal(join_checkpoint(2, sections))
    assert "lacks the section 'member-4'" in refusal(join_checkpoint(1, sections[:-1]))
    other = run_job(JOBS["de"], "--set", "gamma=0.2").folder
    assert "different job" in refusal((other / CHECKPOINT).read_bytes())
    (stopped / PREVIOUS).write_bytes(b"qestimCK")
    assert "remove both" in refusal(b"")


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_checkpoint_that_cannot_be_written_harms_no_earlier_file(run_job, ranks):
    job = PULSE + optimize("de", 4, "population = 8")
    folder = run_job(job, *AT_ONCE, out="out", expect=75).folder
    # No user, not even root, can rename a file onto a folder.
    (folder / PREVIOUS / "in-the-way").mkdir(parents=True)
    before = contents(folder)
    failed = run_job(job, "--resume", "--checkpoint-every", "0", out="out", ranks=ranks, expect=1)
    assert failed.stderr.count(f"cannot write out/{CHECKPOINT}") == 1
    assert before.items() <= contents(folder).items()
    shutil.rmtree(folder / PREVIOUS)
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))


@pytest.mark.parametrize("room", [0, 8000])
def test_a_full_disk_harms_no_earlier_file(run_job, room):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    job = PULSE + optimize("de", 4, "population = 100")
    before = contents(run_job(job, *AT_ONCE, out="out", expect=75).folder)
    failed = run_job(job, "--resume", out="out", expect=1, preexec_fn=fill_disk)
    assert "checkpoint.qck: File too large" in failed.stderr
    assert before.items() <= contents(failed.folder).items()
    assert_same_results(run_job(job, "--resume", out="out"), run_job(job))
