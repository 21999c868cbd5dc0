"""Signals that would end the process in the middle of a run."""

import signal
import threading
from pathlib import Path
from types import FrameType
from typing import Self

from ._core import is_caught_by_mpi

_ENDINGS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP)


def _unclaimed() -> list[signal.Signals]:
    """Those with their default action. Python does not know of handlers that C code has set."""
    try:
        lines = Path("/proc/self/status").read_bytes().splitlines()
    except OSError:
        return []
    masks = [int(line.split()[1], 16) for line in lines if line.startswith((b"SigIgn", b"SigCgt"))]
    return [
        number
        for number in _ENDINGS
        if not any(mask >> (number - 1) & 1 for mask in masks)
        or (is_caught_by_mpi(number) and signal.getsignal(number) == signal.SIG_DFL)
    ]


# Importing qestim has loaded MPI's libraries, which must not change how the script ends.
if threading.current_thread() is threading.main_thread():
    for _number in filter(is_caught_by_mpi, _unclaimed()):
        signal.signal(_number, signal.SIG_DFL)


class DeferredEnding:
    """Within the block such a signal stops the run, as on the command line. It ends the process
    after the block, when the run's files are saved or removed."""

    def __init__(self) -> None:
        #: Off once the engine has returned, as an exception would then cut the tidying short.
        self.interrupts = True
        self._received: int | None = None
        is_main = threading.current_thread() is threading.main_thread()
        self._taken = _unclaimed() if is_main else []

    def __enter__(self) -> Self:
        for number in self._taken:
            signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        self.interrupts = False
        for number in self._taken:
            if signal.getsignal(number) == self._note:
                signal.signal(number, signal.SIG_DFL)
        if self._received is not None:
            signal.raise_signal(self._received)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        is_first = self._received is None
        self._received = self._received or number
        if is_first and self.interrupts:
            raise SystemExit(128 + number)
