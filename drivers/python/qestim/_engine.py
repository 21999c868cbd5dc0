"""The process behind an `Experiment`. Its standard streams carry the dialogue."""

import contextlib
import json
import os
import pickle
import sys
import warnings
from pathlib import Path

from ._core import InputError, RunError
from ._progress import Progress
from ._ranks import world_of
from ._results import Result
from ._run import RunWarning, execute


class _InStep(Progress):
    """Passes each warning on at once, as it may bear on the rounds to come."""

    is_in_step = True

    def warn(self, message: str) -> None:
        super().warn(message)
        # A caller that was killed is no reason to lose the results.
        with contextlib.suppress(OSError):
            os.write(sys.stdout.fileno(), json.dumps({"warning": message}).encode() + b"\n")


def serve() -> None:
    exchange = Path(sys.argv[1])
    job, options, rename = pickle.loads((exchange / "order").read_bytes())
    warnings.simplefilter("ignore", RunWarning)
    answer: Result | Exception
    try:
        answer = execute(lambda: job, options, rename, _InStep(False))
    except (InputError, RunError, TypeError) as error:
        answer = error
    if world_of(None).rank == 0:
        (exchange / "answer").write_bytes(pickle.dumps(answer))
