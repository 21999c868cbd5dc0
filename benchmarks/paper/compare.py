#!/usr/bin/env python3
"""Recomputes the paper's examples, and prints our values beside the published ones as Markdown."""

import argparse
import os
import tempfile
from pathlib import Path

from paper_examples import SECTIONS
from paper_runs import EXAMPLES, Runner

VERDICTS = {True: "yes", False: "**no**", None: "n/a"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--program",
        type=Path,
        default=os.environ.get("QESTIM", EXAMPLES.parent / "build" / "qestim"),
        help="the qestim to run (default: $QESTIM, or build/qestim)",
    )
    parser.add_argument(
        "--quick", action="store_true", help="cut every search short; its values then mean nothing"
    )
    arguments = parser.parse_args()
    if not os.access(arguments.program, os.X_OK):
        parser.error(f"there is no program {arguments.program}; scripts/run builds it")

    with tempfile.TemporaryDirectory() as scratch:
        run = Runner(arguments.program.resolve(), Path(scratch), arguments.quick)
        for section in SECTIONS:
            print(f"### {section.__doc__}\n\n| Example | Published | qestim | Borne out |")
            print("|---|---|---|---|")
            for row in section(run):
                cells = (row.example, row.published, row.ours, VERDICTS[row.agrees])
                print("| " + " | ".join(cells) + " |", flush=True)
            print()


if __name__ == "__main__":
    main()
