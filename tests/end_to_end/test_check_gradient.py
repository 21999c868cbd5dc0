"""qestim check --gradient. tests/optimizers has the gradients that are wrong."""

import re

import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, OPTIMIZE

TASKS = """
[[task]]
kind = "optimize"
vary = ["probe", "control", "measurement"]

[[task]]
kind = "mintime"
target = 10
"""


@pytest.fixture
def check(qestim, tmp_path):
    def run(text, *flags, **options):
        (tmp_path / "job.toml").write_text(text)
        return qestim("check", "job.toml", "--gradient", *flags, **options)

    return run


@pytest.mark.parametrize("ranks", [1, 2])
def test_each_part_of_each_search_is_compared(check, tmp_path, ranks):
    done = check(DECAYING_QUBIT + CONTROL + EVALUATE + TASKS, ranks=ranks)
    assert done.returncode == 0, done.stderr
    found = re.findall(r"(\w+), \d+ variables: slope (\S+) by the gradient, (\S+) by", done.stdout)
    assert [part for part, *_ in found] == ["probe", "control", "measurement", "control"]
    for _, exact, measured in found:
        assert float(exact) != 0 and float(exact) == pytest.approx(float(measured), rel=1e-6)
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


def test_a_sweep_is_checked_at_both_ends(check):
    done = check(DECAYING_QUBIT + CONTROL + OPTIMIZE + "[sweep]\nT = [1, 2, 3]\n")
    assert re.findall(r"task 0 at T = (\d)", done.stdout) == ["1", "3"]


def test_a_control_without_effect_has_a_flat_gradient(check):
    done = check(DECAYING_QUBIT + CONTROL + OPTIMIZE, "--set", 'control.operators=["Z"]')
    assert done.returncode == 0 and "agree" in done.stdout


@pytest.mark.parametrize("ranks", [1, 2])
def test_it_fails_where_nothing_can_be_confirmed(check, ranks):
    twins = ["--set", 'system.unknowns=["omega", "w"]', "--set", "system.hamiltonian=(omega+w)*Z"]
    job = DECAYING_QUBIT.replace("T = 5", "T = 5\nw = 1") + CONTROL + OPTIMIZE
    done = check(job, *twins, ranks=ranks)
    assert done.returncode == 1 and "NOT CONFIRMED" in done.stdout
    assert done.stderr.count("do not confirm") == 1


def test_a_job_without_a_search_says_so(check):
    done = check(DECAYING_QUBIT + EVALUATE)
    assert done.returncode == 0 and "none to check" in done.stdout
