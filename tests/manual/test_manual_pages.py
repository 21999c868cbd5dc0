"""Follows each page as a reader would: its jobs, commands and Python, in order, in one folder."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from conftest import MPI_ON_ONE_MACHINE, PROGRAM, ROOT
from manual_commands import RULES, SETTINGS, SHELL, as_tested, commands_of, rules_for
from manual_jobs import ON_A_GRID, TWO_QUBITS, toml_text
from manual_pages import PAGES

STARTING_JOB = (ROOT / "examples" / "qubit-control.toml").read_text()
NUMBER = r"\d+\.\d+"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def shows(line, printed):
    """Whether a printed line is the page's, to four digits."""
    if re.sub(NUMBER, "#", line) != re.sub(NUMBER, "#", printed):
        return False
    ours, theirs = ([*map(float, re.findall(NUMBER, text))] for text in (line, printed))
    return ours == pytest.approx(theirs, rel=1e-4)


def completed(fragment, base):
    """A page may show only some tables of a job. Its task replaces that of the base."""
    tables = {name: base.get(name, {}) | keys for name, keys in fragment.items() if name != "task"}
    return base | tables | {"task": fragment.get("task", base["task"])}


class Reader:
    """A folder with the parts of a built checkout that pages mention, and a job.toml."""

    def __init__(self, page, folder):
        self.page, self.folder, self.printed = page, folder, None
        for name in ("examples", "slurm"):
            shutil.copytree(ROOT / name, folder / name)
        (folder / "benchmarks").symlink_to(ROOT / "benchmarks")
        (folder / "build").symlink_to(PROGRAM.parent)
        (folder / "job.toml").write_text(STARTING_JOB)
        path = [str(PROGRAM.parent), os.path.dirname(sys.executable), os.environ["PATH"]]
        self.environment = os.environ | MPI_ON_ONE_MACHINE
        self.environment |= {"PATH": ":".join(path), "PYTHONPATH": str(PROGRAM.parent / "python")}
        self.environment["QESTIM"] = str(PROGRAM)
        self.shell(SETTINGS["before"].get(page.name, ""))

    def attempt(self, *command):
        return subprocess.run(
            ["timeout", "-k", "5", "600", *command],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def run(self, *command):
        done = self.attempt(*command)
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        self.printed = done.stdout

    def shell(self, script):
        self.run("bash", "-euxo", "pipefail", "-c", script)

    def save(self, block):
        """Does what the paragraph before the block asks, if it asks for a file."""
        lead_in = self.page.lead_in(block)
        if found := re.search(r"Save this as `(\S+)`", lead_in):
            return (self.folder / found[1]).write_text(block.text)
        if found := re.search(r"Copy `(\S+)` to `(\S+)`, and replace its `\[task\]` by", lead_in):
            kept = (self.folder / found[1]).read_text().partition("[task]")[0]
            return (self.folder / found[2]).write_text(kept + block.text)
        return None

    def try_job(self, block):
        job = tomllib.loads(block.text)
        if "system" in job and "task" in job:
            (self.folder / "shown.toml").write_text(block.text)
            return self.shell("qestim run shown.toml --force")
        complaints = []
        for base in (ON_A_GRID | tomllib.loads(STARTING_JOB), TWO_QUBITS, {"task": {}}):
            base = base | {"values": base.get("values", {}) | {"N": 2, "T": 1}}
            (self.folder / "shown.toml").write_text(toml_text(completed(job, base)))
            done = self.attempt("qestim", "check", "shown.toml")
            if done.returncode == 0:
                return None
            complaints.append(done.stderr)
        return pytest.fail(f"{self.page.name}:{block.line} fits into no job: {complaints}")

    def compare_output(self, block):
        printed = [line.strip() for line in self.printed.splitlines()]
        for line in block.text.splitlines():
            assert any(shows(line.strip(), other) for other in printed), f"{line}\n{self.printed}"

    def follow(self):
        blocks = self.page.blocks
        python = [block for block in blocks if block.language == "python"]
        for previous, block in zip([None, *blocks], blocks):
            if self.save(block):
                continue
            if block.language in SHELL:
                commands = [as_tested(self.page, command) for command in commands_of(block)]
                self.shell("\n".join(filter(None, commands)))
            elif block.language == "toml":
                self.try_job(block)
            elif python and block is python[-1]:
                # A page's Python is one script.
                self.run(sys.executable, "-c", "\n".join(part.text for part in python))
            elif block.language == "text" and not self.page.lead_in(block):
                if previous.language in SHELL or [previous] == python[-1:]:
                    self.compare_output(block)


@each_page
def test_what_a_page_shows_runs_and_prints_what_it_says(page, tmp_path):
    known = SHELL | {"toml", "python", "text", "cpp", "cmake"}
    assert {block.language for block in page.blocks} <= known
    Reader(page, tmp_path).follow()


def test_every_rule_is_needed_and_names_tests_that_exist():
    used = [
        rule
        for page in PAGES
        for block in page.blocks
        if block.language in SHELL
        for command in commands_of(block)
        for rule in rules_for(page, command)
    ]
    assert [rule["match"] for rule in RULES if rule not in used] == []
    for rule in RULES:
        assert rule.keys() & {"run", "tests", "untested"}, rule
        for name in rule.get("tests", []):
            file, _, excerpt = name.partition("::")
            assert excerpt and excerpt in (ROOT / file).read_text(), name


def test_the_comparison_of_outputs_can_fail():
    assert shows("qfim = 54.1341", "qfim = 54.13411")
    assert not shows("qfim = 54.1341", "qfim = 54.2")
    assert not shows("qfim = 54.1341", "cfim = 54.1341")
