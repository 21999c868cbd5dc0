"""Runs a drawn job, and says how it fared. Any other end is an AssertionError."""

import random
import re

from conftest import parse_json
from lab_reference import toml_job
from mixing_checks import Check
from mixing_jobs import Job
from mixing_parts import SEARCHES, STEADY, TASKS, clashes, draw_parts

AGREED, REFUSED, WARNED = "agreed", "refused by name", "agreed within a warned error"
BAD_INPUT = 2
# How a message names a part, where that is not by its own text: by its key, or by what it lacks.
WORDS = dict.fromkeys(TASKS, "task") | {
    "t": r"\bt\b",
    STEADY: r"steady state|time\.duration",
    "system.kraus": "kraus|needs .*a hamiltonian or decay",
    "correlation_time": "noise",
    "spectrum": "spectrum|noise",
    "thermal": "probe that is a ket",
    "nuisance": "one unknown",
    "weight": "weight|one unknown",
    "probe": "vary|which probes",
    "control": "vary|'ddpg' watches",
    "measurement": "vary",
    "values": "vary",
    "ddpg": "'ddpg'|key 'method'",
    "ri": "'ri'|key 'method'",
    "emission_qfim": "emission_qfim|key 'quantities'|needs objective",
    "sensitivity": "sensitivity|key 'quantities'",
    "shifts": "shifts|needs 'settings'",
}
STEP_WARNING = re.compile(r"time\.steps|step error")


def draw_job(seed):
    numbers = random.Random(seed)
    return Job(draw_parts(numbers), numbers)


def write(job, folder):
    tasks = [one.tables["task"] for one in (job, job.sequel) if one]
    (folder / "job.toml").write_text(toml_job(**job.tables | {"task": tasks}))
    rows = job.rows or [{"outcome": 0}]
    lines = [rows[0], *(row.values() for row in rows)]
    (folder / "data.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


def is_named(part, message):
    return re.search(WORDS.get(part, re.escape(part.strip("[]").split(".")[-1])), message)


def assert_refused_by_name(done, groups):
    assert done.returncode == BAD_INPUT, f"{groups} gave exit {done.returncode}: {done.stderr}"
    named = [group for group in groups if all(is_named(part, done.stderr) for part in group)]
    assert re.search(r"job.toml:\d+:\d+: ", done.stderr), f"no place in: {done.stderr}"
    assert named, f"the message names none of {groups}: {done.stderr}"


def set_reachable_target(job):
    points = [{"p": p} for p in job.tables["sweep"]["p"]] if job.has("[sweep]") else [{}]
    first = [Check(job, {"values": point}).objective() for point in points]
    job.tables["task"]["target"] = 0.6 * min(first) if job.wanted == 1 else max(first) / 0.6


def verdict_on(job, result, folder):
    verdict = AGREED
    stages = [one for one in (job, job.sequel) if one]
    entries, found = result["tasks"], {}
    for stage, entry in zip(stages * (2 if job.has("[sweep]") else 1), entries, strict=True):
        if stage is job:
            found = {key: entry[key] for key in ("design", "time") if key in entry}
        own = folder / f"point-{entry['point']}" if "point" in entry else folder
        is_warned = any(map(STEP_WARNING.search, result["warnings"]))
        warned_error = entry.get("step_error", 0) if is_warned else 0
        for one in getattr(Check(stage, entry | found, own), stage.kind)():
            if one.difference <= one.tolerance:
                continue
            # A stated error is an estimate, and for a prior that of the states.
            assert one.difference <= one.tolerance + 10 * warned_error, (
                f"{one.name} is {one.found}, and not {one.expected}: off by {one.difference:.2g}"
            )
            verdict = WARNED
    return verdict


def trial(job, qestim, folder):
    groups = clashes(job.parts)
    if job.kind == "mintime" and not groups:
        set_reachable_target(job)
    write(job, folder)
    done = qestim("run", "job.toml", "--out", "out", "--json", ranks=job.ranks)
    if groups:
        assert_refused_by_name(done, groups)
        return REFUSED
    assert done.returncode == 0, f"exit {done.returncode}: {done.stderr}"
    verdict = verdict_on(job, parse_json(done.stdout), folder / "out")
    if job.kind in SEARCHES:
        done = qestim("check", "job.toml", "--gradient", ranks=job.ranks)
        assert done.returncode == 0 and ": agree" in done.stdout, done.stdout + done.stderr
    return verdict
