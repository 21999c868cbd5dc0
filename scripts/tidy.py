"""Runs clang-tidy on one unity file per folder, so that heavy headers are parsed once a folder."""

import argparse
import json
import shlex
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Unit:
    """Sources that are checked together, with the flags of them all."""

    sources: list[Path] = field(default_factory=list)
    flags: dict[tuple[str, ...], None] = field(default_factory=dict)


def parsing_flags(command: str) -> list[tuple[str, ...]]:
    """The flags that decide what the compiler reads. Warnings are the build's business."""
    words = shlex.split(command)
    return [
        (word, following) if word == "-isystem" else (word,)
        for word, following in zip(words, words[1:])
        if word.startswith(("-D", "-I", "-std=", "-isystem"))
    ]


def compile_commands(build: Path) -> dict[Path, str]:
    """Each source's first command: the simulated cluster compiles some a second time."""
    entries = json.loads((build / "compile_commands.json").read_text())
    return {Path(entry["file"]).resolve(): entry["command"] for entry in reversed(entries)}


def units_in(folders: list[Path], build: Path) -> dict[Path, Unit]:
    commands = compile_commands(build)
    # For sources that other builds compile: fuzzers, the serial world, a user's program.
    usual_command = commands[ROOT / "tests" / "job" / "job_file_test.cpp"]
    units: dict[Path, Unit] = defaultdict(Unit)
    for source in sorted({source for folder in folders for source in folder.rglob("*.cpp")}):
        # A Highway kernel includes itself once per instruction set, and the others have a main.
        stands_alone = (
            source.match("*_kernel*.cpp")
            or source.is_relative_to(ROOT / "benchmarks")
            or source not in commands
        )
        unit = units[source if stands_alone else source.parent]
        unit.sources.append(source)
        unit.flags.update(dict.fromkeys(parsing_flags(commands.get(source, usual_command))))
    return units


def passes(place: Path, unit: Unit, build: Path) -> bool:
    name = place.relative_to(ROOT)
    checked = place
    if place.is_dir():
        checked = build / "tidy" / name / "unity.cpp"
        checked.parent.mkdir(parents=True, exist_ok=True)
        checked.write_text("".join(f'#include "{source}"\n' for source in sorted(unit.sources)))
    flags = [word for flag in unit.flags for word in flag]
    options = ["--quiet", f"--config-file={ROOT / '.clang-tidy'}"]
    run = subprocess.run(
        ["clang-tidy", *options, str(checked), "--", *flags], capture_output=True, text=True
    )
    print(f"FAILED {name}\n{run.stdout}{run.stderr}" if run.returncode else f"ok     {name}")
    sys.stdout.flush()
    return run.returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--build", type=Path, default=ROOT / "build")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    units = units_in([folder.resolve() for folder in args.folders], args.build)
    if not units:
        sys.exit("There is no C++ source in these folders.")
    largest_first = sorted(units, key=lambda place: -len(units[place].sources))
    with ThreadPoolExecutor(args.jobs) as pool:
        results = list(pool.map(lambda at: passes(at, units[at], args.build), largest_first))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
