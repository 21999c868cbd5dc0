import enum
import os
from collections.abc import Callable, Mapping
from typing import Any

from ._results import Result

version: str
compat: Any

class InputError(ValueError): ...

class RunError(RuntimeError):
    result: Result | None

class World:
    @staticmethod
    def everyone() -> World: ...
    @staticmethod
    def of_communicator(fortran_handle: int, /) -> World: ...
    @property
    def rank(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def ranks_on_machine(self) -> int: ...
    def broadcast(self, sent: bytes, /) -> bytes: ...
    def gather(self, sent: bytes, /) -> list[bytes]: ...

class Style(enum.Enum):
    BAR = 0
    LOG = 1
    QUIET = 2

class Request:
    file: str | os.PathLike[str]
    changes: list[str]
    folder: str | os.PathLike[str] | None
    force: bool
    resume: bool
    time_limit: float | None
    checkpoint_every: float | None
    def set_job(
        self, tables: dict[str, Any], arrays: Mapping[str, Any], factors: list[Any], /
    ) -> None: ...

def is_caught_by_mpi(signal: int, /) -> bool: ...
def reserve_blas_buffers() -> None: ...
def style_of_stderr() -> Style: ...
def run(
    world: World, request: Request, style: Style, write: Callable[[bytes], None], is_in_step: bool, /
) -> tuple[bytes, bytes, BaseException | None]:
    """Returns the master's result.json, the cause of an early end, and what Python raised."""
