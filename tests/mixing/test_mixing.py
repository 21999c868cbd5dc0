"""Random jobs agree with a dense reference, or are refused as docs/limits.md says.

QESTIM_MIXING_SEEDS=0:1000 takes other draws than the usual ones; with -s, the counts are shown.
"""

import os
import random
import sys
from collections import Counter

import pytest
from conftest import ROOT

sys.path += [str(ROOT / "tests" / f) for f in ("end_to_end", "sequences", "states", "symmetric")]

from mixing_checks import Check  # noqa: E402
from mixing_jobs import Job  # noqa: E402
from mixing_parts import CHANCES, PARTS, REFUSED, TASKS, clashes, completed  # noqa: E402
from mixing_trial import assert_refused_by_name, draw_job, trial, write  # noqa: E402

SEEDS = range(*map(int, os.environ.get("QESTIM_MIXING_SEEDS", "0:80").split(":")))


@pytest.fixture(scope="module")
def verdicts():
    counts = Counter()
    yield counts
    print(f"\n{dict(counts)}")


def with_its_ranks(seed):
    marks = [pytest.mark.xdist_group("mpi")] if draw_job(seed).ranks > 1 else []
    return pytest.param(seed, marks=marks)


@pytest.mark.parametrize("seed", list(map(with_its_ranks, SEEDS)))
def test_a_draw_agrees_or_is_refused_by_name(qestim, tmp_path, verdicts, seed):
    verdicts[trial(draw_job(seed), qestim, tmp_path)] += 1


def test_the_table_lists_what_is_drawn():
    assert PARTS == {*CHANCES, "shifts"}


def check(qestim, folder, parts):
    job = Job(parts, random.Random(0))
    assert job.ranks == 1
    write(job, folder)
    return qestim("check", "job.toml")


@pytest.mark.parametrize("group", sorted(map(sorted, REFUSED)), ids=" with ".join)
def test_what_the_table_refuses_is_refused_by_name(qestim, tmp_path, group):
    tasks = [task for task in TASKS if task in group] or TASKS
    parts = min((completed({task, *group}) for task in tasks), key=lambda own: len(clashes(own)))
    assert_refused_by_name(check(qestim, tmp_path, parts), clashes(parts))


@pytest.mark.parametrize("task", TASKS)
def test_a_task_takes_what_the_table_says(qestim, tmp_path, task):
    for part in sorted(PARTS):
        parts = completed({task, part})
        if not clashes(parts):
            done = check(qestim, tmp_path, parts)
            assert done.returncode == 0, f"{part}: {done.stderr}"


@pytest.mark.parametrize("kind", ["evaluate", "optimize", "bayes_bounds", "infer"])
def test_a_job_that_is_slightly_off_is_noticed(run_job, tmp_path, kind):
    job = Job(completed({kind}), random.Random(0))
    write(job, tmp_path)
    done = run_job((tmp_path / "job.toml").read_text())
    job.tables["time"]["duration"] += "*1.001"
    comparisons = getattr(Check(job, done.tasks[0], done.folder), kind)()
    assert all(one.difference > one.tolerance for one in comparisons)
