#!/usr/bin/env python3
"""Times `import qestim`, and one optimisation from Python beside the command line's."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REPEATS = 5
CALL = """
import sys, time, qestim
start = time.perf_counter()
qestim.run(sys.argv[1])
print(time.perf_counter() - start)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", nargs="?", default=str(ROOT / "examples" / "nv-control.toml"))
    parser.add_argument("--build", type=Path, default=ROOT / "build")
    arguments = parser.parse_args()
    environment = os.environ | {"PYTHONPATH": str(arguments.build / "python")}

    def timed(*command: str) -> tuple[float, str]:
        start = time.perf_counter()
        done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout

    # The three take turns, so that a change in the machine's speed reaches all alike.
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(REPEATS):
            start, _ = timed(sys.executable, "-c", "import qestim")
            program = str(arguments.build / "qestim")
            command, _ = timed(program, "run", arguments.job, "--out", folder, "--force")
            script, call = timed(sys.executable, "-c", CALL, arguments.job)
            rows.append((start, command, float(call), script))
    start, command, within, script = map(min, zip(*rows))
    print(f"python -c 'import qestim'     {start:7.3f} s  (goal: under 0.5 s)")
    print(f"qestim run                    {command:7.3f} s")
    print(
        f"qestim.run()                  {within:7.3f} s  {within / command:.3f} of it (goal: 1.1)"
    )
    print(f"a whole script that calls it  {script:7.3f} s  {script / command:.3f} of it")


if __name__ == "__main__":
    main()
