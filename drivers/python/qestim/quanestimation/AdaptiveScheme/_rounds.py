"""The dialogue with an experiment."""

import sys

from ..._core import InputError


def read_outcome(count: int) -> int:
    """A slip at a terminal is asked again. From a pipe it is an error, as skipping it would pair
    the later outcomes with the wrong settings."""
    while True:
        answer = str(input(f"Enter the result (0 to {count - 1}): ")).strip()
        if answer.isdecimal() and int(answer) < count:
            return int(answer)
        complaint = f"the result is {answer!r}, but must be a whole number from 0 to {count - 1}"
        if not sys.stdin.isatty():
            raise InputError(complaint)
        print(complaint)
