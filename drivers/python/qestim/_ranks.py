"""Steps that all ranks take together, so that an error on one is raised on all."""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from ._core import InputError, RunError, World

_Value = TypeVar("_Value")


def world_of(comm: Any) -> World:
    """The ranks of an mpi4py communicator, or all those of the launch."""
    if comm is None:
        return World.everyone()
    # Every mpi4py object has a Fortran handle, but only a communicator's means anything here.
    if not (hasattr(comm, "py2f") and hasattr(comm, "Is_inter")):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    return World.of_communicator(comm.py2f())


def _attempt(work: Callable[[], _Value]) -> tuple[_Value | None, Exception | None]:
    try:
        return work(), None
    except (InputError, RunError, TypeError, OSError) as error:
        return None, error
    except Exception as error:
        # An error of any other type may not survive the journey.
        return None, RunError(f"{type(error).__name__}: {error}")


def _from_master(world: World, sent: tuple[Any, Exception | None] | None) -> Any:
    value, error = pickle.loads(world.broadcast(pickle.dumps(sent)))
    if error is not None:
        raise error
    return value


def on_master(world: World, work: Callable[[], _Value]) -> _Value:
    """Rank 0 does the work, and every rank gets its value or its error."""
    if world.size == 1:
        return work()
    value: _Value = _from_master(world, _attempt(work) if world.rank == 0 else None)
    return value


def alike(world: World, work: Callable[[], _Value], digest: Callable[[_Value], str]) -> _Value:
    """Every rank does the work, whose values must have the same digest."""
    if world.size == 1:
        return work()
    value, error = _attempt(work)
    report = (None if value is None else digest(value), error)
    reports = [pickle.loads(sent) for sent in world.gather(pickle.dumps(report))]
    errors = [error for _, error in reports if error is not None]
    errors += [
        InputError(
            f"rank {rank} was given another job than rank 0; seed any random numbers in it alike, "
            "or pass comm=MPI.COMM_SELF for each rank to run a job of its own"
        )
        for rank, (found, _) in enumerate(reports)
        if found != reports[0][0]
    ]
    _from_master(world, (None, errors[0] if errors else None))
    assert value is not None
    return value
