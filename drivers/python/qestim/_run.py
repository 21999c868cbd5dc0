"""Runs a job through the engine's own runner, which validates it and writes its files."""

import contextlib
import hashlib
import inspect
import math
import numbers
import os
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import _core
from ._core import InputError, RunError, World
from ._job import Job, changes_as_text
from ._progress import Progress, as_shown
from ._ranks import alike, on_master, world_of
from ._results import Result, read_result
from ._signals import DeferredEnding

_LABEL = "<python>"
_FLAGS = {
    "--force": "force=True",
    "--resume": "resume=True",
    "--out": "out=",
    "--set": "set",
    "--time-limit": "time_limit",
}

# PETSc keeps global state, and MPI is started for one thread.
_ONE_AT_A_TIME = threading.RLock()

Reword = Callable[[str], str]


class RunWarning(UserWarning):
    """A doubt about a result, or a run that stopped early."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `run`."""

    out: str | os.PathLike[str] | None = None
    set: Mapping[str, Any] | None = None
    force: bool = False
    resume: bool = False
    time_limit: float | None = None
    checkpoint_every: float | None = None
    comm: Any = None
    progress: bool = True


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    set: Mapping[str, Any] | None = None,
    force: bool = False,
    resume: bool = False,
    time_limit: float | None = None,
    checkpoint_every: float | None = None,
    comm: Any = None,
    progress: bool = True,
) -> Result:
    """Runs a job, as `qestim run` does, and returns its results on every rank.

    Ctrl-C stops a search, and returns the best so far with the status "stopped".

    Args:
        job: The path of a job file, or its tables as a dict. Wherever the file takes an array, the
            dict also takes one of NumPy, SciPy or QuTiP.
        out: The folder for the results. Without it nothing is left on disk.
        set: Changes to the job, such as {"gamma": 0.2, "task.method": "de"}.
        force: Replace the results that `out` holds.
        resume: Continue the run that `out` holds.
        time_limit: Seconds after which to stop with the best so far.
        checkpoint_every: Seconds between checkpoints in `out`; by default a minute or more.
        comm: The mpi4py communicator whose ranks share the work; by default all of the launch.
        progress: Whether to show it on sys.stderr.

    Raises:
        InputError: The job is not valid, and nothing was run.
        TypeError: A part of it is of a type that has no meaning in a job.
        RunError: A task failed. Its `result` has those that finished.
    """
    options = Options(
        out=out,
        set=set,
        force=force,
        resume=resume,
        time_limit=time_limit,
        checkpoint_every=checkpoint_every,
        comm=comm,
        progress=progress,
    )
    return execute(lambda: job, options, str)


def in_python_words(message: str, rename: Reword) -> str:
    """`rename` turns the job's keys in a message into the caller's arguments."""
    message = message.replace(f"{_LABEL}: ", "")
    return rename(re.sub(r"(?<= )--[a-z-]+|^--set", lambda m: _FLAGS.get(m[0], m[0]), message))


def execute(
    make_job: Callable[[], Any], options: Options, rename: Reword, progress: Progress | None = None
) -> Result:
    def reword(message: str) -> str:
        return in_python_words(message, rename)

    with _ONE_AT_A_TIME:
        world = world_of(options.comm)
        try:
            request, job = alike(world, lambda: _prepare(make_job(), options), _digest)
            result, cause, raised = _run_and_read(
                world, request, job, options, progress or Progress(options.progress)
            )
        except (InputError, RunError, TypeError) as error:
            error.args = (reword(str(error)),)
            raise
    result.warnings = [reword(text) for text in result.warnings]
    has_best_so_far = result.status == "stopped" and any(
        "unfinished" not in task or "design" in task for task in result.tasks
    )
    if raised is not None and not (isinstance(raised, KeyboardInterrupt) and has_best_so_far):
        raise raised
    if result.status == "failed":
        failure = RunError(reword(cause))
        failure.result = result
        raise failure
    if world.rank == 0:
        _issue_warnings(result)
    return result


def _request_with(options: Options) -> _core.Request:
    request = _core.Request()
    request.changes = changes_as_text(options.set or {})
    request.force = bool(options.force)
    request.resume = bool(options.resume)
    if request.force and request.resume:
        raise InputError("force and resume exclude each other")
    if options.out is not None:
        request.folder = _path(options.out, "out must be the path of a folder")
        request.checkpoint_every = _seconds(options.checkpoint_every, "checkpoint_every")
    elif request.resume:
        raise InputError("resume needs the folder of the earlier run as out")
    elif options.checkpoint_every is not None:
        raise InputError("checkpoint_every needs a folder for the checkpoints as out")
    else:
        request.checkpoint_every = math.inf
    request.time_limit = _seconds(options.time_limit, "time_limit")
    return request


def _seconds(value: Any, name: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
    return float(value)


def _path(value: Any, rule: str) -> str:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{rule}, not {type(value).__name__}")
    path = os.fsdecode(value)
    if not path or "\0" in path:
        raise InputError(f"{rule}, not {path!r}")
    return path


def _prepare(given: Any, options: Options) -> tuple[_core.Request, Job | None]:
    request = _request_with(options)
    if not isinstance(given, Mapping | Job):
        request.file = _path(given, "job must be a dict or the path of a job file")
        return request, None
    job = given if isinstance(given, Job) else Job(given)
    request.file = _LABEL
    arrays = {
        name: (*held.shape, held.rows, held.columns, held.values, held.axes)
        for name, held in job.arrays.items()
    }
    request.set_job(job.tables, arrays, job.factors)
    return request, job


def _digest(prepared: tuple[_core.Request, Job | None]) -> str:
    request, job = prepared
    settings = (request.file, request.changes, request.folder, request.force, request.resume)
    return hashlib.sha256(ascii((settings, job and (job.tables, job.factors))).encode()).hexdigest()


@contextlib.contextmanager
def _folder_for(world: World, request: _core.Request) -> Iterator[Path]:
    if request.folder is not None:
        yield Path(request.folder)
        return
    # The points of a sweep are written by their own ranks, and machines do not share /tmp.
    parent = None if world.ranks_on_machine >= world.size else os.curdir
    folder = on_master(world, lambda: os.path.abspath(tempfile.mkdtemp("", "qestim-", parent)))
    try:
        request.folder = folder
        yield Path(folder)
    finally:
        if world.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def _run_and_read(
    world: World, request: _core.Request, job: Job | None, options: Options, progress: Progress
) -> tuple[Result, str, BaseException | None]:
    with DeferredEnding() as ending, _folder_for(world, request) as folder:
        record, cause, raised = _core.run(
            world, request, progress.style, progress.write, progress.is_in_step
        )
        ending.interrupts = False

        def collect() -> tuple[Result, str]:
            result = read_result(record, _home_of(record, folder))
            # Some, such as PETSc's, come after the record is written.
            recorded = set(map(as_shown, result.warnings))
            result.warnings += [
                text
                for text in progress.warnings
                if text not in recorded and not text.startswith("further warnings")
            ]
            if options.out is None:
                # Before the other ranks go on, as the end of one of them ends the launch.
                shutil.rmtree(folder, ignore_errors=True)
                result.folder = None
            elif job is not None:
                _keep_arrays(job, result)
            return result, cause.decode(errors="replace")

        return *on_master(world, collect), raised


def _home_of(record: bytes, folder: Path) -> Path:
    """A forced run that fails leaves the earlier results in place, and its own beside them."""
    aside = folder / "failed-run" / "result.json"
    return aside.parent if aside.is_file() and aside.read_bytes() == record else folder


def _keep_arrays(job: Job, result: Result) -> None:
    """Saves the arrays under the names by which the recorded job loads them."""
    assert result.folder is not None
    try:
        for name, held in job.arrays.items():
            (result.folder / name).parent.mkdir(exist_ok=True)
            held.save(result.folder / name)
    except OSError as error:
        result.warnings.append(f"the job's arrays could not be saved with its results: {error}")


def warn(message: str) -> None:
    """In the name of the first caller outside the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RunWarning, stacklevel=level)


def _issue_warnings(result: Result) -> None:
    messages = list(result.warnings)
    if result.status == "stopped":
        advice = "; continue it with resume=True" if result.folder else ""
        messages.append(f"the run stopped early, and these are its results so far{advice}")
    for message in messages:
        warn(message)
