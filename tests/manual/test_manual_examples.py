"""Every file of examples/ runs, and so does the comparison with the paper."""

import re
import subprocess
import sys

import pytest
from conftest import PROGRAM, ROOT, parse_json
from manual_commands import SETTINGS
from manual_pages import PAGES, Page

JOBS = sorted((ROOT / "examples").rglob("*.toml"))
SHORTENED = SETTINGS["examples"]


@pytest.mark.parametrize("job", JOBS, ids=lambda path: path.stem)
def test_an_example_runs_and_its_searches_gain(qestim, job):
    changes = [word for change in SHORTENED.get(job.stem, []) for word in ("--set", change)]
    # For the one that asks for outcomes.
    done = qestim("run", job, "--json", *changes, stdin=None, input="0\n1\n" * 500)
    assert done.returncode == 0, done.stderr
    result = parse_json(done.stdout)
    assert result["status"] == "finished"
    for task in result["tasks"]:
        if task["kind"] == "optimize":
            has_one_unknown = len(result["job"]["system"]["unknowns"]) == 1
            gain = task["objective"] - float(task["initial_objective"])
            is_information = has_one_unknown and "prior_deviation" not in task
            assert (gain if is_information else -gain) > 0
        assert task.get("reached", True)


def test_only_examples_are_shortened_and_every_script_is_on_a_page():
    assert set(SHORTENED) <= {job.stem for job in JOBS}
    shown = "".join(block.text for page in PAGES for block in page.blocks)
    for file in (ROOT / "examples").iterdir():
        assert file in JOBS or file.is_dir() or f"examples/{file.name}" in shown


def test_the_paper_page_has_the_rows_that_its_command_prints():
    script = ROOT / "benchmarks" / "paper" / "compare.py"
    command = [sys.executable, script, "--quick", "--program", PROGRAM]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=600)
    page = Page(ROOT / "docs" / "paper.md")
    for title, table in re.findall(r"### (.*)\n\n((?:\|.*\n)+)", printed.stdout):
        ours = [row[2:-2].split(" | ") for row in table.splitlines()[2:]]
        # --quick changes the results of searches alone.
        is_exact = title in ("Quantum metrological tools", "Bayesian Cramér-Rao bounds")
        cells = slice(None if is_exact else 2)
        assert [row[cells] for row in ours] == [row[cells] for row in page.rows(title)]
    assert printed.stdout.count("### ") == page.text.count("### ")
