import math
import os
import pty
import re

import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, OPTIMIZE, ROOT, parse_json

EXAMPLES = sorted((ROOT / "examples").rglob("*.toml"))


def test_version_and_help_are_printed_once(qestim):
    assert re.fullmatch(r"qestim \d+\.\d+\.\d+\n", qestim("--version", ranks=3).stdout)
    done = qestim("--help")
    assert done.returncode == 0
    assert all(re.search(rf"^  {name} ", done.stdout, re.M) for name in ("run", "check", "new"))


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ([], "qestim [OPTIONS]"),
        (["fly"], "fly"),
        (["run"], "JOB"),
        (["run", "absent.toml"], "absent.toml"),
        (["run", "absent.toml", "--fast"], "--fast"),
        (["new", "absent"], "qubit-control"),
    ],
)
def test_a_bad_command_line_exits_2(qestim, tmp_path, arguments, cause):
    done = qestim(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_new_lists_every_example_with_a_description(qestim):
    listed = dict(line.split(maxsplit=1) for line in qestim("new").stdout.splitlines())
    assert sorted(listed) == sorted(example.stem for example in EXAMPLES)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_valid_as_new_prints_it(qestim, tmp_path, example):
    text = qestim("new", example.stem).stdout
    assert text == example.read_text()
    (tmp_path / "job.toml").write_text(text)
    done = qestim("check", "job.toml")
    assert done.returncode == 0, done.stderr


def test_check_describes_the_job_and_writes_nothing(qestim, tmp_path):
    done = qestim("check", ROOT / "examples" / "nv-control.toml", ranks=2)
    assert done.returncode == 0
    for line in ("dimension +6", "unknowns +Bx, By, Bz", "back end", "memory", "time .* 2 ranks"):
        assert len(re.findall(f"^{line}", done.stdout, re.M)) == 1, line
    assert not list(tmp_path.iterdir())


def test_set_and_the_default_folder(qestim, tmp_path):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs" / "my job.toml").write_text(DECAYING_QUBIT + EVALUATE)
    done = qestim("run", "--set", "gamma=0.2", "jobs/my job.toml", "--set", "time.duration=3")
    assert "my job.out" in done.stdout
    result = parse_json((tmp_path / "my job.out" / "result.json").read_text())
    assert result["job"]["values"]["gamma"] == 0.2
    assert result["tasks"][0]["qfim"] == [[pytest.approx(9 * math.exp(-0.6), rel=1e-10)]]


@pytest.mark.parametrize("ranks", [1, 3])
def test_json_prints_the_record_alone(run_job, ranks):
    run = run_job(DECAYING_QUBIT + CONTROL + OPTIMIZE, "--json", ranks=ranks)
    assert run.stdout == (run.folder / "result.json").read_text()
    assert run.result["ranks"] == ranks
    assert re.search(r"^ *\d+%  episode \d+, best \d", run.stderr, re.M)
    assert "\x1b" not in run.stderr
    assert run.stderr.count("Results are in") == 1


def test_quiet_prints_nothing(run_job):
    run = run_job(
        DECAYING_QUBIT + CONTROL + '[task]\nkind = "optimize"\nvary = ["control"]', "--quiet"
    )
    assert run.stdout + run.stderr == ""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_progress_bar(run_job, ranks):
    screen, terminal = pty.openpty()
    run_job(DECAYING_QUBIT + CONTROL + OPTIMIZE, ranks=ranks, stderr=terminal)
    os.close(terminal)
    shown = os.read(screen, 65536)
    os.close(screen)
    assert re.search(rb"\r\[[#.]+\] +\d+%  episode \d+, best \d", shown)


def test_a_full_standard_output_is_a_failure(qestim):
    with open("/dev/full", "w") as full:
        assert qestim("new", "qubit-control", stdout=full).returncode == 1


REFUSALS = {
    "last task": (EVALUATE + EVALUATE.replace("quantities", "quantitees"), "quantitees"),
    "kind": (EVALUATE.replace("evaluate", "evaluat"), "task"),
    "last point": (EVALUATE + "[sweep]\nT = [1, 2, 3, -4, -5]\n", "T = -4"),
    "memory": (CONTROL.replace("= 4", "= 100000") + OPTIMIZE.replace("= 8", "= 900000"), "memory"),
}


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", REFUSALS)
def test_bad_input_is_refused_once_and_nothing_is_made(run_job, tmp_path, name, ranks):
    tables, cause = REFUSALS[name]
    run = run_job(DECAYING_QUBIT + tables, "--json", ranks=ranks, out="a/b", expect=2)
    assert run.stdout == ""
    [message] = run.stderr.splitlines()
    assert re.match(r"job\.toml:\d+:\d+: ", message) and cause in message
    assert os.listdir(tmp_path) == ["job.toml"]


def test_control_characters_do_not_reach_the_terminal(run_job):
    refused = run_job(DECAYING_QUBIT + EVALUATE + '"\\u001b[2Jkey" = 1\n', expect=2)
    assert "[2Jkey" in refused.stderr and "\x1b" not in refused.stderr
    finished = run_job(DECAYING_QUBIT + EVALUATE, out="\x1b[2Jout")
    assert "[2Jout" in finished.stdout and "\x1b" not in finished.stdout
