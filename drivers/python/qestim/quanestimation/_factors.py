"""Refuses QuTiP objects that order the factors of one space differently."""

import functools
import inspect
import itertools
import math
import operator
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from .._arrays import factors_of, is_qobj
from .._core import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_DEEPEST = 32


def _within(value: Any, depth: int = 0) -> Iterator[tuple[int, ...]]:
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else None
    if is_qobj(value):
        yield from factors_of(value)
    elif isinstance(value, list | tuple) and depth < _DEEPEST:
        # Lists of times and amplitudes can be long.
        if value and not isinstance(value[0], float | complex):
            for entry in value:
                yield from _within(entry, depth + 1)


def _clash(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """They do not if one only joins neighbouring factors of the other."""
    ours, theirs = (set(itertools.accumulate(levels, operator.mul)) for levels in (first, second))
    return math.prod(first) == math.prod(second) and not (ours <= theirs or theirs <= ours)


def check(arguments: Mapping[str, Any]) -> None:
    """Those of a method must also agree with what its `self` was given under other names."""
    if "qutip" not in sys.modules:
        return
    memory = vars(arguments["self"]) if "self" in arguments else {}
    given = {name: sorted(set(_within(value))) for name, value in arguments.items()}
    known = memory.get("_factors", {}) | given
    listed = [(name, levels) for name, found in known.items() for levels in found]
    for (source, earlier), (name, levels) in itertools.combinations(listed, 2):
        if _clash(earlier, levels):
            raise InputError(
                f"{name} has the dims {list(levels)}, but {source} has {list(earlier)}"
            )
    memory["_factors"] = known


def checked(function: Function) -> Function:
    """Applies `check` to the arguments of each call."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        check(dict(zip(names, args, strict=False)) | keywords)
        return function(*args, **keywords)

    return cast(Function, call)
