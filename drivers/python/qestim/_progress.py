"""A run's progress, on sys.stderr."""

import re
import sys
import time

from . import _core

# A loop over short runs should not fill the screen.
_SILENT_SECONDS = 0.5
_ERASE_LINE = "\x1b[K"


def as_shown(message: str) -> str:
    """With its control characters spelt out, as the engine's console writes it."""
    return re.sub(
        "[\x00-\x1f\x7f-\x9f]", lambda c: "".join(f"\\x{b:02x}" for b in c[0].encode()), message
    )


class Progress:
    """Passes on what the engine's console writes, but keeps its warnings for Python to issue."""

    #: Whether a program follows the dialogue line by line, and can try a refused outcome again.
    is_in_step = False

    def __init__(self, is_wanted: bool) -> None:
        self.warnings: list[str] = []
        self._start = time.monotonic()
        self._width = 0
        if not is_wanted:
            self.style = _core.Style.QUIET
        elif type(sys.stderr).__module__.startswith("ipykernel"):
            self.style = _core.Style.BAR
        elif sys.stderr is sys.__stderr__:
            self.style = _core.style_of_stderr()
        else:
            self.style = _core.Style.LOG

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def write(self, data: bytes) -> None:
        text = data.decode(errors="replace")
        if text.startswith("warning: "):
            self.warn(text.removeprefix("warning: ").removesuffix("\n"))
            return
        if time.monotonic() < self._start + _SILENT_SECONDS:
            return
        if text.endswith(_ERASE_LINE):
            # A notebook knows the carriage return, but not the code that erases.
            line = text.removesuffix(_ERASE_LINE).lstrip("\r")
            text = "\r" + line.ljust(self._width) + ("" if line else "\r")
            self._width = len(line)
        try:
            sys.stderr.write(text)
            sys.stderr.flush()
        except (OSError, ValueError, AttributeError):
            pass  # A closed or missing stream is no reason to lose the run.
