"""Turns a page's shell blocks into what the tests run, by the rules of commands.toml."""

import re
import shlex
import tomllib
from pathlib import Path

SETTINGS = tomllib.loads(Path(__file__).with_name("commands.toml").read_text())
RULES = SETTINGS["rule"]
SHELL = {"", "sh", "bash"}
# What may run as a page has it. Anything else might install, submit or take long.
HARMLESS = {"qestim", "mpirun", "cat", "cp", "echo", "export", "head", "ls", "printf"}


def commands_of(block):
    """One to a line, without comments and continuations."""
    lines = block.text.replace("\\\n", " ").splitlines()
    bare = (" ".join(re.sub(r"(^|\s)# .*", "", line).split()) for line in lines)
    return [command for command in bare if command]


def programs_in(command):
    words = shlex.shlex(command, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    is_first = True
    for word in words:
        if word in ("&&", "||", "|", ";", "&"):
            is_first = True
        elif is_first and not re.match(r"\w+=", word):
            is_first = False
            yield word.removeprefix("build/")


def rules_for(page, command):
    return [
        rule
        for rule in RULES
        if rule.get("page", page.name) == page.name and re.search(rule["match"], command)
    ]


def as_tested(page, command):
    """The command as it runs here, or None if other tests cover it."""
    rules = rules_for(page, command)
    if any("run" not in rule for rule in rules):
        return None
    assert rules or set(programs_in(command)) <= HARMLESS, (
        f"{page.name} has `{command}`. If it is a command, add a rule to commands.toml;"
        " if not, fence it as ```text"
    )
    for rule in rules:
        command = re.sub(rule["match"], rule["run"], command)
    return command
