#!/usr/bin/env python3
"""Drives the task `adapt` through a pipe, as a laboratory's control program would.

    examples/drive_adapt.py build/qestim run examples/adaptive-laboratory.toml --out lab.out

The arguments are the command to run. Replace `measure` by a call to your apparatus.
"""

import json
import math
import random
import subprocess
import sys

TRUE_FREQUENCY = 0.4
DEPHASING_RATE = 0.05


def measure(shift: float, noise: random.Random) -> int:
    """One Ramsey shot of unit duration, with the qubit's frequency moved by `shift`."""
    contrast = math.exp(-2 * DEPHASING_RATE)
    return int(noise.random() > (1 + contrast * math.cos(TRUE_FREQUENCY + shift)) / 2)


def drive(command: list[str]) -> int:
    """Answers each round that the command announces, and returns its exit code."""
    noise = random.Random(1)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        assert run.stdin is not None and run.stdout is not None
        for line in run.stdout:
            setting = json.loads(line)
            print(measure(setting["shift"][0], noise), file=run.stdin, flush=True)
            if setting["round"] % 100 == 0:
                mean, deviation = setting["mean"][0], setting["deviation"][0]
                print(f"round {setting['round']}: omega = {mean:.4f} +- {deviation:.4f}")
    return run.returncode


if __name__ == "__main__":
    sys.exit(drive(sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
