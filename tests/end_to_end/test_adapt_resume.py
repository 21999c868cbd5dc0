"""An experiment that is typed, piped, stopped, killed and resumed."""

import contextlib
import os
import pty
import signal
import subprocess
import threading
import time

import pytest
from conftest import DECAYING_QUBIT, EVALUATE, MPI_ON_ONE_MACHINE, PROGRAM, parse_json
from test_adapt import SIMULATED, SUPPLIED, piped, table

OUTCOMES = "0\n1\n0\n0\n1\n0\n"
JOURNAL = "qestim-state/task-0/journal.csv"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def assert_same_results(one, other):
    assert one.tasks == other.tasks
    timed = {"result.json": 0, "report.html": 0}
    assert contents(one.folder) | timed == contents(other.folder) | timed


@pytest.fixture
def start(tmp_path):
    """Starts a job into the folder 'lab', with pipes for all its streams."""

    @contextlib.contextmanager
    def started(job, *flags, ranks=1, stdin=subprocess.PIPE):
        (tmp_path / "job.toml").write_text(job)
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        if stdin != subprocess.PIPE:
            # mpirun reads a terminal only as its foreground job.
            launcher = ["setsid", "--ctty", *launcher]
        with subprocess.Popen(
            [*launcher, PROGRAM, "run", "job.toml", "--out", "lab", *flags],
            cwd=tmp_path,
            env=os.environ | MPI_ON_ONE_MACHINE,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            watchdog = threading.Timer(100, process.kill)
            watchdog.start()
            try:
                yield process
            finally:
                watchdog.cancel()
                process.terminate()

    return started


def answer(process, outcomes):
    """Gives each outcome after its round's line, and waits for the line of the next round."""
    for outcome in outcomes:
        assert "shift" in parse_json(process.stdout.readline())
        print(outcome, file=process.stdin, flush=True)
    return parse_json(process.stdout.readline())


@pytest.mark.parametrize("method", ["fop", "mi"])
def test_the_end_of_input_stops_and_any_rank_count_resumes(run_job, method):
    job = SUPPLIED.replace('"fop"', f'"{method}"')
    empty = run_job(job, out="lab", expect=75)
    assert empty.tasks[0]["rounds"] == 0
    stopped = run_job(job, "--resume", out="lab", expect=75, ranks=2, **piped(OUTCOMES[:8]))
    assert "end of input" in stopped.stderr and "--resume" in stopped.stderr
    assert stopped.result["status"] == "stopped" and len(table(stopped, "y.csv")) == 4
    assert "--resume" in run_job(job, out="lab", expect=2).stderr
    resumed = run_job(job, "--resume", out="lab", ranks=3, **piped(OUTCOMES[8:]))
    assert resumed.stdout.splitlines()[0] == stopped.stdout.splitlines()[-1]
    assert resumed.result["status"] == "finished"
    assert_same_results(resumed, run_job(job, **piped(OUTCOMES)))


@pytest.mark.parametrize(
    ("number", "ranks", "code"),
    [
        (signal.SIGINT, 1, 75),
        (signal.SIGTERM, 1, 75),
        (signal.SIGUSR1, 2, 75),
        (signal.SIGKILL, 1, -9),
    ],
)
def test_a_signal_while_waiting_loses_no_round(start, run_job, number, ranks, code):
    with start(SUPPLIED, ranks=ranks) as process:
        assert answer(process, [0, 1, 0])["round"] == 4
        process.send_signal(number)
        assert process.wait() == code
    assert "--resume" in run_job(SUPPLIED, out="lab", expect=2).stderr
    resumed = run_job(SUPPLIED, "--resume", out="lab", **piped(OUTCOMES[6:]))
    assert_same_results(resumed, run_job(SUPPLIED, **piped(OUTCOMES)))


def test_a_program_that_stops_listening_stops_the_run(start):
    with start(SUPPLIED) as process:
        answer(process, [0])
        process.stdout.close()
        print(1, file=process.stdin, flush=True)
        assert process.wait() == 75
        assert "2 of 6 rounds kept" in process.stderr.read()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_simulation_goes_on_bit_for_bit_after_a_signal(start, run_job, tmp_path, number):
    journal = tmp_path / "lab" / JOURNAL
    with start(SIMULATED, "--set", "task.episodes=1000000") as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 20000):
            time.sleep(0.005)
        process.send_signal(number)
        assert process.wait() == (75 if number == signal.SIGINT else -9)
    flags = ["--set", f"task.episodes={journal.read_text().count(chr(10)) + 50}"]
    resumed = run_job(SIMULATED, "--resume", *flags, out="lab")
    assert_same_results(resumed, run_job(SIMULATED, *flags))


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_person_is_asked_again(start, run_job, tmp_path, ranks):
    job = SUPPLIED.replace('ket(1))"]', 'ket(1))", "0*I"]')
    keyboard, terminal = pty.openpty()
    with start(job, stdin=terminal, ranks=ranks) as process:
        os.write(keyboard, b"0\nl\n7\n2\n\n" + OUTCOMES[2:].encode())
        _, prompts = process.communicate()
        assert process.returncode == 0, prompts
    os.close(keyboard)
    os.close(terminal)
    assert prompts.count("try again") == 3 and "Round 6 of 6: shift" in prompts
    typed = parse_json((tmp_path / "lab/result.json").read_text())["tasks"]
    assert typed == run_job(job, **piped(OUTCOMES)).tasks


def test_a_finished_sweep_takes_more_episodes_but_not_fewer(run_job):
    job = SIMULATED + "[sweep]\nkappa = [1, 1.5]\n"
    run_job(job, "--set", "task.episodes=550", out="lab")
    longer = run_job(job, "--resume", "--set", "task.episodes=600", out="lab", ranks=3)
    assert_same_results(longer, run_job(job, "--set", "task.episodes=600"))
    before = contents(longer.folder)
    shorter = run_job(job, "--resume", "--set", "task.episodes=9", out="lab", expect=2)
    assert "already holds 600 rounds" in shorter.stderr
    assert contents(longer.folder) == before


def test_a_torn_last_line_is_dropped_and_a_damaged_one_is_named(run_job):
    whole = run_job(SUPPLIED, **piped(OUTCOMES))
    journal = run_job(SUPPLIED, out="lab", expect=75, **piped(OUTCOMES[:8])).folder / JOURNAL
    text = journal.read_text()
    journal.write_text(text.replace("\n2,1,", "\n2,0,"))
    assert "journal.csv:3" in run_job(SUPPLIED, "--resume", out="lab", expect=2).stderr
    journal.write_text(text.replace('"format":1', '"format":2'))
    assert "later version" in run_job(SUPPLIED, "--resume", out="lab", expect=2).stderr
    journal.write_text(text[:-4])
    assert_same_results(run_job(SUPPLIED, "--resume", out="lab", **piped(OUTCOMES[6:])), whole)


def test_a_different_job_is_refused_by_name(run_job, tmp_path):
    job = SUPPLIED.replace("points = 1001 }", 'points = 3 }\ndensity = "prior.txt"')
    (tmp_path / "prior.txt").write_text("1 2 3\n")
    folder = run_job(job, out="lab", expect=75, **piped("0\n")).folder
    before = contents(folder)
    for change, message in [
        ("kappa=1", 'values.kappa was "pi/2" and is now 1'),
        ("task.pre_estimation=3", "task.pre_estimation was not given and is now 3"),
    ]:
        assert message in run_job(job, "--resume", "--set", change, out="lab", expect=2).stderr
    (tmp_path / "prior.txt").write_text("1 2 4\n")
    assert "different prior" in run_job(job, "--resume", out="lab", expect=2).stderr
    assert contents(folder) == before


def test_nothing_to_resume_harms_nothing(run_job, tmp_path):
    missing = run_job(SUPPLIED, "--resume", expect=2)
    assert "nothing to resume" in missing.stderr and not missing.folder.exists()
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/f.csv").write_text("1\n")
    foreign = run_job(DECAYING_QUBIT + EVALUATE, "--resume", out="theirs", expect=2)
    assert "nothing to resume" in foreign.stderr and contents(foreign.folder) == {"f.csv": b"1\n"}


def test_force_starts_afresh_unless_the_job_is_bad(run_job):
    before = contents(run_job(SUPPLIED, out="lab", expect=75, **piped("1\n1\n")).folder)
    bad = run_job(SUPPLIED + "shifts.x = [1e-5, 2e-5]", "--force", out="lab", expect=2)
    assert contents(bad.folder) == before
    run_job(SUPPLIED, "--resume", "--force", out="lab", expect=2)
    forced = run_job(SUPPLIED, "--force", out="lab", **piped(OUTCOMES))
    assert_same_results(forced, run_job(SUPPLIED, **piped(OUTCOMES)))
    other = run_job(DECAYING_QUBIT + EVALUATE, "--force", out="lab")
    assert set(contents(other.folder)) == {"result.json", "report.html"}


def test_ranks_that_share_a_state_stop_together(start, run_job):
    job = SUPPLIED.replace("1001", "11") + '[solver]\nbackend = "petsc"\nranks_per_state = 2\n'
    with start(job, ranks=2) as process:
        answer(process, [0, 1, 0])
        process.send_signal(signal.SIGUSR1)
        assert process.wait() == 75
    resumed = run_job(job, "--resume", out="lab", ranks=2, **piped(OUTCOMES[6:]))
    local = run_job(SUPPLIED.replace("1001", "11"), **piped(OUTCOMES))
    assert resumed.tasks[0]["mean"] == pytest.approx(local.tasks[0]["mean"], rel=1e-8)
