"""qestim designs quantum sensing experiments and bounds their precision.

Build a `Model` and call its `evaluate`, `optimize` or `infer`; or `run` a job file, and `load` the
results of an earlier run. Scripts for QuanEstimation import `qestim.quanestimation`.
"""

from . import _blas  # noqa: F401  It loads the engine, so it comes first.
from ._core import InputError, RunError
from ._core import version as __version__
from ._experiment import Experiment, Round
from ._model import Model
from ._results import Result, TaskResult, load
from ._run import RunWarning, run

__all__ = [
    "Experiment",
    "InputError",
    "Model",
    "Result",
    "Round",
    "RunError",
    "RunWarning",
    "TaskResult",
    "__version__",
    "load",
    "run",
]
