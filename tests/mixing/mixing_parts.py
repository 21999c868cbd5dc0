"""The table of what combines in docs/limits.md, and random choices among its parts."""

import math
import re

from conftest import ROOT

TASKS = ["evaluate", "optimize", "mintime", "bayes_bounds", "infer", "adapt"]
SEARCHES = {"optimize", "mintime"}
BAYESIAN = {"bayes_bounds", "infer", "adapt"}
STEADY = "duration = inf"
VARIED = {"probe", "control", "measurement", "values"}
PULSE_LIMITS = {"splines", "zero_ends", "radius", "energy", "response"}
OF_A_TASK = VARIED | {"subspace", "budget", "ri", "ddpg", "per_time", "robust", "weight"}
OF_A_TASK |= {"emission_qfim", "sensitivity", "times", "data", "settings", "shifts"}
# How often each part is drawn, for a task that takes it.
CHANCES = (
    {"t": 0.3, "[control]": 0.25, "sequence": 0.3, STEADY: 0.12, "system.kraus": 0.06}
    | {"correlation_time": 0.17, "spectrum": 0.15, "ground": 0.15, "thermal": 0.15}
    | {"observed": 0.2, "symmetry": 0.2, "boson": 0.15, "boson(auto)": 0.06}
    | {"[ensemble]": 0.28, "nuisance": 0.25, "overhead": 0.3, "[sweep]": 0.12}
    | {"readout": 0.25, "photons": 0.22, "observable": 0.12, "particles": 0.25}
    | {"petsc": 0.15, "ode": 0.2, "per_time": 0.3, "robust": 0.25, "weight": 0.2}
    | {"emission_qfim": 0.15, "sensitivity": 0.4, "times": 0.2, "data": 0.7, "settings": 0.6}
    | {"probe": 0.35, "control": 0.45, "measurement": 0.25, "values": 0.55}
    | {"subspace": 0.08, "budget": 0.08, "ri": 0.12, "ddpg": 0.08}
    | dict.fromkeys(sorted(PULSE_LIMITS), 0.12)
)
NEEDS = (
    {"subspace": "probe", "budget": "probe", "ri": "probe", "control": "[control]"}
    | dict.fromkeys(PULSE_LIMITS, "[control]")
    | {"mintime": "control"}
)
# These are not drawn together: no job can say it, or the probe has no effect.
ALTERNATIVES = [
    {"ground", "thermal"},
    {"boson", "boson(auto)"},
    {"ri", "ddpg"},
    {"t", "system.kraus"},
    {"emission_qfim", "measurement"},
    {STEADY, "thermal", "emission_qfim"},
]
# Roughly how many times longer a job runs for each. A draw stays below the most.
COSTS = (
    {"optimize": 8, "mintime": 120, "bayes_bounds": 6, "infer": 3, "adapt": 20, "particles": 8}
    | {"t": 8, "correlation_time": 8, "spectrum": 8, "boson(auto)": 20, "petsc": 6}
    | {"[ensemble]": 4, "robust": 2.5, "emission_qfim": 4, "[sweep]": 2, "ddpg": 3}
    | {"boson": 3, "symmetry": 3, "observed": 2}
)
MOST_COST = 2500


def names_in(text):
    return re.findall("`(.*?)`", text)


def read_table():
    """The parts, and the sets of parts and tasks that are refused together."""
    page = (ROOT / "docs" / "limits.md").read_text()
    section = page.partition("## What combines")[2].partition("\n## ")[0]
    parts, refused = set(), set()
    for own, tasks, others in re.findall(r"^\| (.*`.*?) \| (.*?) \|(.*)\|$", section, re.M):
        listed = names_in(tasks)
        lacking = listed if tasks.startswith("All") else [t for t in TASKS if t not in listed]
        groups = [[task] for task in lacking] + [names_in(item) for item in others.split(",")]
        parts.update(names_in(own))
        refused.update(frozenset([part, *g]) for part in names_in(own) for g in groups if g)
    return parts, refused


PARTS, REFUSED = read_table()


def with_needs(parts):
    needed = {NEEDS[part] for part in parts if part in NEEDS} - parts
    return with_needs(parts | needed) if needed else parts


def completed(parts):
    """With all that they need, and with something for the task to choose."""
    parts = with_needs(set(parts))
    if "system.kraus" in parts and parts & {"per_time", "sensitivity"}:
        parts.add("overhead")
    if "optimize" in parts and not parts & VARIED:
        return parts | {"values"}
    return parts | {"shifts"} if "adapt" in parts and "settings" not in parts else parts


def clashes(parts):
    return sorted(sorted(group) for group in REFUSED if group <= parts)


def is_quick(parts):
    return math.prod(COSTS.get(part, 1) for part in parts) <= MOST_COST


def draw_parts(random):
    """A task and some parts. One draw in six takes no heed of the table."""
    task = random.choices(TASKS, [24, 34, 7, 11, 13, 11])[0]
    parts, is_heedless = with_needs({task}), random.random() < 1 / 6
    for part in random.sample(sorted(CHANCES), len(CHANCES)):
        chance = CHANCES[part] / (15 if {part, task} in REFUSED else 1)
        more = with_needs(parts | {part})
        if random.random() > chance or any(both <= more for both in ALTERNATIVES):
            continue
        if is_quick(more) and (is_heedless or not clashes(completed(more))):
            parts = more
    return completed(parts)
