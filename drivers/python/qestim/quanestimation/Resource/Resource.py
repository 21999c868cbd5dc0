"""Spin squeezing, and the time that a precision takes."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import compat as core
from .. import _inputs as inputs
from .._inputs import ArrayLike


def SpinSqueezing(rho: ArrayLike, basis: str = "Dicke", output: str = "KU") -> float:
    """The squeezing parameter of Kitagawa and Ueda ("KU") or of Wineland et al. ("WBIMH").

    `rho` has the N + 1 levels of one spin ("Dicke") or the 2^N of N qubits ("Pauli").
    """
    per_spin = inputs.choice(basis, ("Dicke", "Pauli"), "basis") == "Pauli"
    wineland = inputs.choice(output, ("KU", "WBIMH"), "output") == "WBIMH"
    state = inputs.probe(rho, "rho")
    if per_spin and len(state).bit_count() != 1:
        raise inputs.misshapen("rho", state, "2^N levels")
    return np.float64(core.squeezing(state, per_spin, wineland))


def _runs_over(argument: Any, count: int) -> bool:
    is_stack = isinstance(argument, np.ndarray) and argument.ndim > 2
    return (is_stack or isinstance(argument, list | tuple)) and len(argument) == count


def _takes_time(func: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool:
    """Whether `func` needs one more argument than is given."""
    try:
        inspect.signature(func).bind(*args, **kwargs)
    except TypeError:
        return True
    except ValueError:
        pass  # It has no signature.
    return False


def TargetTime(
    f: float, tspan: ArrayLike, func: Callable[..., Any], *args: Any, **kwargs: Any
) -> float | None:
    """The first time of `tspan` at or after which `func` crosses `f`; else a notice and None.

    If some of `args` are lists as long as `tspan`, `func` gets their entry for each time, and the
    other `args` as they are. Without such lists, or if it needs one more argument, it is called as
    func(t, *args).
    """
    target = inputs.number(f, "f")
    times = inputs.flat(inputs.real(tspan, "tspan"), "tspan")
    takes_time = _takes_time(func, args, kwargs)
    stepped = [not takes_time and _runs_over(argument, len(times)) for argument in args]
    side = 0.0
    for k, time in enumerate(times):
        own = [arg[k] if steps else arg for arg, steps in zip(args, stepped, strict=True)]
        result = np.real(func(*own, **kwargs) if any(stepped) else func(time, *own, **kwargs))
        if np.size(result) != 1:
            raise TypeError("func must return one number")
        value = float(np.ravel(result)[0])
        if math.isclose(value, target, rel_tol=1e-12) or side * (value - target) < 0:
            return np.float64(time)
        if not math.isnan(value):
            side = math.copysign(1, value - target)
    print(f"The target {target:g} is not reached at any time of tspan.")
    return None
