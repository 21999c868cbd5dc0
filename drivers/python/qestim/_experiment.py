"""An adaptive experiment whose outcomes come from Python: ask for a setting, tell what it gave.

The engine runs in a process of its own, and keeps its usual dialogue and journal. So it may wait
for hours, on any number of ranks, while the caller runs other jobs.
"""

import contextlib
import json
import numbers
import os
import pickle
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ._core import InputError, RunError
from ._job import Job
from ._progress import as_shown
from ._results import Result, decoded
from ._run import Options, Reword, in_python_words, warn

# What a launcher leaves for its own ranks, of which the engine's process is none.
_LAUNCHERS_MARKS = (
    "OMPI_COMM_WORLD_",
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_",
    "PMIX_",
    "PMI_",
    "SLURM_STEP",
)
_engines: weakref.WeakSet[subprocess.Popen[bytes]] = weakref.WeakSet()


def _let_go_of_engines() -> None:
    """An engine ends with its input, which a forked child would otherwise hold open."""
    for engine in _engines:
        for pipe in (engine.stdin, engine.stdout):
            if pipe is not None and not pipe.closed:
                nothing = os.open(os.devnull, os.O_RDWR)
                os.dup2(nothing, pipe.fileno())
                os.close(nothing)


os.register_at_fork(after_in_child=_let_go_of_engines)


@dataclass(frozen=True, kw_only=True, eq=False)
class Round:
    """What to measure next, and what is known so far.

    Attributes:
        round: Its number, from 1.
        settings: The value of each of the task's `settings`.
        shots: How often to repeat the experiment. The outcome to tell is the sum of theirs.
        shift: Without `settings`: what to add to each unknown.
        mean, deviation, map: Of the posterior before this round, for each unknown.
        measurement: In the first round with `measurement="optimal"`: the POVM to use.
        phase, estimate, sharpness: For `mzi`, in place of the others.
    """

    round: int
    settings: Mapping[str, float] = field(default_factory=dict)
    shots: int = 1
    shift: NDArray[np.float64] | None = None
    mean: NDArray[np.float64] | None = None
    deviation: NDArray[np.float64] | None = None
    map: NDArray[np.float64] | None = None
    measurement: NDArray[np.complex128] | None = None
    phase: float | None = None
    estimate: float | None = None
    sharpness: float | None = None


class Experiment:
    """Runs a job whose task `adapt` or `mzi` takes its outcomes from you.

        with qestim.Experiment("lab.toml", out="lab.out") as experiment:
            for asked in experiment:
                experiment.tell(measure(asked.settings["T"]))
        print(experiment.result.mean)

    Args:
        job: As for `qestim.run`, and so are `set`, `force` and `resume`.
        out: The folder for the results and the journal. With it no outcome is lost once `tell` has
            returned, however Python ends; `resume=True` goes on from there.
        launcher: Such as ["mpirun", "-n", "8"], to share the work among ranks.
    """

    def __init__(
        self,
        job: str | os.PathLike[str] | Mapping[str, Any],
        *,
        out: str | os.PathLike[str] | None = None,
        set: Mapping[str, Any] | None = None,
        force: bool = False,
        resume: bool = False,
        launcher: Sequence[str] = (),
        _rename: Reword = str,
    ) -> None:
        if isinstance(launcher, str):
            raise TypeError("launcher must be a list of words, such as ['mpirun', '-n', '8']")
        self._rename = _rename
        self._asked: Round | None = None
        self._told: Round | None = None
        self._result: Result | None = None
        self._has_ended = False
        self._warned: list[str] = []
        try:
            given = Job(job) if isinstance(job, Mapping) else job
        except (InputError, TypeError) as error:
            error.args = (_rename(str(error)),)
            raise
        order = pickle.dumps(
            (given, Options(out=out, set=set, force=force, resume=resume), _rename)
        )
        # Machines do not share /tmp.
        exchange = tempfile.TemporaryDirectory(
            prefix=".qestim-", dir=Path.cwd() if launcher else None
        )
        self._exchange = Path(exchange.name)
        (self._exchange / "order").write_bytes(order)
        self._engine = _start_engine(launcher, self._exchange)
        _engines.add(self._engine)
        self._release = weakref.finalize(self, _end_engine, self._engine, exchange)
        self.ask()

    def ask(self) -> Round | None:
        """The round whose outcome is awaited, or None after the last."""
        if self._asked is None and not self._has_ended:
            self._listen()
        return self._asked

    def tell(self, outcome: int) -> None:
        """Gives the outcome of that round, and returns once it is on disk.

        Raises InputError for one that the model forbids. The round is then still open.
        """
        asked = self._asked
        if asked is None and not self._has_ended:
            raise InputError(
                "the last tell() was interrupted, perhaps after its outcome was taken; "
                "ask() gives the round that is open now"
            )
        if asked is None:
            raise InputError("the experiment has ended, so it takes no outcome")
        if not isinstance(outcome, numbers.Real | np.bool_):
            raise TypeError(f"the outcome must be a whole number, not {type(outcome).__name__}")
        assert self._engine.stdin is not None
        self._asked, self._told = None, asked
        # If the engine has ended, what follows tells why.
        with contextlib.suppress(BrokenPipeError):
            os.write(self._engine.stdin.fileno(), f"{float(outcome)!r}\n".encode())
        self._listen()

    def close(self) -> Result:
        """Ends the experiment, as "stopped" if rounds are left, and gives its result."""
        assert self._engine.stdin is not None
        self._engine.stdin.close()
        while not self._has_ended:
            self._listen()
        return self.result

    @property
    def result(self) -> Result:
        """After the last round, or after `close`."""
        if self._result is None:
            raise RunError(
                "the experiment has no result"
                + ("" if self._has_ended else " until it ends; see close()")
            )
        return self._result

    def __iter__(self) -> Iterator[Round]:
        last = None
        while (asked := self.ask()) is not None:
            if asked is last:
                raise InputError(f"round {asked.round} still has no outcome; give it to tell()")
            yield (last := asked)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._has_ended:
            self.close()

    def _listen(self) -> None:
        """Until the engine waits for an outcome, or has ended."""
        assert self._engine.stdout is not None
        for line in self._engine.stdout:
            # A launcher may have words of its own.
            said = json.loads(line) if line.startswith(b'{"') else {}
            if "warning" in said:
                self._warn(in_python_words(said["warning"], self._rename))
            elif "refused" in said:
                assert self._told is not None
                self._asked = replace(self._told)
                raise InputError(f"round {self._told.round}: {said['refused']}")
            elif "round" in said:
                self._asked = Round(**{key: decoded(value) for key, value in said.items()})
                return
        self._finish()

    def _warn(self, message: str) -> None:
        if as_shown(message) not in self._warned:
            self._warned.append(as_shown(message))
            warn(message)

    def _finish(self) -> None:
        self._has_ended, self._asked = True, None
        code = self._engine.wait()
        try:
            answer = self._exchange / "answer"
            if not answer.exists():
                said = (self._exchange / "errors").read_text(errors="replace").strip()
                raise RunError(f"the engine ended with code {code}" + (f": {said}" if said else ""))
            found = pickle.loads(answer.read_bytes())
        finally:
            self._release()
        if isinstance(found, Exception):
            raise found
        self._result = found
        for message in found.warnings:
            self._warn(message)


def _start_engine(launcher: Sequence[str], exchange: Path) -> subprocess.Popen[bytes]:
    environment = dict(os.environ)
    if any(name in environment for name in ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK")):
        environment = {k: v for k, v in environment.items() if not k.startswith(_LAUNCHERS_MARKS)}
    package = str(Path(__file__).parents[1])
    start = f"import sys; sys.path[0] = {package!r}; from qestim._engine import serve; serve()"
    with (exchange / "errors").open("wb") as errors:
        # In a session of its own, so that Ctrl-C reaches the caller alone.
        return subprocess.Popen(
            [*launcher, sys.executable, "-c", start, str(exchange)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=environment,
            start_new_session=True,
        )


def _end_engine(
    engine: subprocess.Popen[bytes], exchange: tempfile.TemporaryDirectory[str]
) -> None:
    """At the end of its input the engine writes its results, and ends."""
    assert engine.stdin is not None and engine.stdout is not None
    engine.stdin.close()
    engine.stdout.read()
    engine.stdout.close()
    engine.wait()
    exchange.cleanup()
