"""How the unknowns enter the state: a master equation or Kraus operators."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core import InputError
from .._core import compat as core
from . import _inputs as inputs
from ._inputs import Array, ArrayLike


class MissingControlsWarning(UserWarning, DeprecationWarning):
    """There are fewer sequences of amplitudes than control Hamiltonians."""


def check_solver(dyn_method: str) -> None:
    """Every step has a constant generator, so both methods are the same exact exponential."""
    inputs.choice(dyn_method, ("expm", "ode"), "dyn_method")


def _times(tspan: ArrayLike) -> Array:
    times = inputs.flat(inputs.real(tspan, "tspan"), "tspan")
    if (times[1:] < times[:-1]).any():
        raise InputError("tspan must not fall")
    inputs.number(float(times[-1]) - float(times[0]), "the length of tspan")
    return times


def _by_step(values: Array, times: Array, name: str) -> Array:
    if len(values) == 0 or len(values) not in (1, len(times) - 1, len(times)):
        raise InputError(f"{name} has {len(values)} entries, but tspan has {len(times)}")
    return values[:1] if (values == values[0]).all() else values


def _interpolated(values: Array, places: Array) -> Array:
    """At fractional indices; the last entry holds beyond the end."""
    if len(values) == 1:
        return values
    left = np.minimum(places.astype(int), len(values) - 1)
    right = np.minimum(left + 1, len(values) - 1)
    share = (places - left).reshape(-1, *[1] * (values.ndim - 1))
    result: Array = values[left] + share * (values[right] - values[left])
    return result


def _decay(decay: ArrayLike, levels: int, times: Array) -> tuple[list[Array], list[Array]]:
    jumps, rates = [], []
    for k, pair in enumerate([] if inputs.is_default(decay) else decay):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise TypeError("decay must be a list of pairs [operator, rate]")
        name = f"the operator of decay[{k}]"
        jumps.append(inputs.shaped(inputs.array(pair[0], name), name, (levels, levels)))
        name = f"the rate of decay[{k}]"
        rates.append(_by_step(inputs.flat(inputs.real(pair[1], name), name), times, name))
        if rates[-1].max() < 0:
            inputs.warn_of("it is negative", name)
    return jumps, rates


@dataclass(frozen=True)
class Waveform:
    """Amplitudes as a function of time. Each step holds the value at its start."""

    name: str
    #: From the starts of the steps, the first time and the last.
    shape: Callable[[Array, float, float], Array] = field(repr=False)

    def on(self, times: Array) -> Array:
        if times[0] == times[-1]:
            raise InputError(f"{self.name} needs a tspan that spans some time")
        with np.errstate(over="ignore", invalid="ignore"):
            return inputs.real(self.shape(times[:-1], times[0], times[-1]), self.name)


def _sampled(value: ArrayLike, controls: int, tspan: ArrayLike) -> ArrayLike:
    """With amplitudes for each waveform. A lone one drives every control."""
    if isinstance(value, Waveform):
        value = [value] * max(controls, 1)
    if not isinstance(value, list | tuple):
        return value
    return [row.on(_times(tspan)) if isinstance(row, Waveform) else row for row in value]


def pulse(value: ArrayLike, controls: int, tspan: ArrayLike, name: str = "ctrl") -> Array:
    """A row of amplitudes for each control; zero by default."""
    if inputs.is_default(value):
        return np.zeros((controls, 1))
    rows = inputs.real(_sampled(value, controls, tspan), name)
    if rows.ndim == 1:
        rows = rows[None] if controls == 1 else rows[:, None]
    if rows.ndim != 2 or rows.size == 0:
        raise inputs.misshapen(name, rows, "a sequence of amplitudes for each control")
    if controls == 0:
        inputs.warn(f"{name} has no effect without Hc")
        return np.zeros((0, 1))
    counts = f"{name} has {len(rows)} sequences of amplitudes for {controls} control Hamiltonians"
    if len(rows) > controls:
        raise TypeError(counts)
    if len(rows) < controls:
        inputs.warn(f"{counts}; the others are zero", MissingControlsWarning)
    return np.vstack([rows, np.zeros((controls - len(rows), rows.shape[1]))])


@dataclass(frozen=True)
class Dynamics:
    """A master equation. `hamiltonians` and each of `rates` have one entry, or one for each step
    and perhaps one for the last time."""

    times: Array
    hamiltonians: Array
    slopes: Array
    jumps: list[Array]
    rates: list[Array]
    controls: list[Array]

    @classmethod
    def read(
        cls, tspan: ArrayLike, H0: ArrayLike, dH: ArrayLike, Hc: ArrayLike, decay: ArrayLike
    ) -> "Dynamics":
        times = _times(tspan)
        free = inputs.square(inputs.array(H0, "H0"), "H0")
        if free.ndim > 3:
            raise inputs.misshapen("H0", free, "a matrix or a list of matrices")
        levels = free.shape[-1]
        free = _by_step(free.reshape(-1, levels, levels), times, "H0")

        def hermitians(value: ArrayLike, name: str) -> Array:
            return inputs.hermitian(inputs.operators(value, name, levels, stacked=True), name)

        is_empty = isinstance(dH, list) and not dH
        return cls(
            times,
            inputs.hermitian(free, "H0"),
            np.zeros((1, levels, levels), complex) if is_empty else hermitians(dH, "dH"),
            *_decay(decay, levels, times),
            [] if inputs.is_default(Hc) else list(hermitians(Hc, "Hc")),
        )

    @property
    def levels(self) -> int:
        return int(self.slopes.shape[-1])

    @property
    def unknowns(self) -> int:
        return len(self.slopes)

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def at(self, places: Array) -> "Dynamics":
        """On the times that have these fractional indices."""
        return replace(
            self,
            times=np.interp(places, np.arange(len(self.times)), self.times),
            hamiltonians=_interpolated(self.hamiltonians, places),
            rates=[_interpolated(rate, places) for rate in self.rates],
        )

    def divided(self, segments: int) -> "Dynamics":
        """With the steps raised to a multiple of `segments`."""
        missing = -self.steps % segments
        return self.at(np.linspace(0, self.steps, self.steps + missing + 1)) if missing else self

    def evenly_spaced(self) -> "Dynamics":
        even = np.linspace(self.times[0], self.times[-1], len(self.times))
        spaced = self.at(np.interp(even, self.times, np.arange(len(self.times))))
        return replace(spaced, times=even)

    def equation(self, segments: int) -> Any:
        fine = self.divided(segments)
        count = max(fine.steps, 1)
        return core.MasterEquation(
            fine.times,
            fine.hamiltonians[:count],
            fine.slopes,
            fine.jumps,
            [rate[:count] for rate in fine.rates],
            fine.controls,
            segments,
        )

    def model(self, segments: int) -> Any:
        return core.lindblad_model(self.equation(segments))


@dataclass(frozen=True)
class KrausChannel:
    operators: Array
    #: By operator, then by unknown.
    slopes: Array

    @classmethod
    def read(cls, K: ArrayLike, dK: ArrayLike, square: bool = False) -> "KrausChannel":
        operators = inputs.listed(K, "K", stacked=True)
        if square or min(operators.shape[1:]) < 2:
            inputs.square(operators, "K")
        slopes = inputs.array(dK, "dK")
        unknowns = max(slopes.shape[1], 1) if slopes.ndim == 4 else 1
        shape = (len(operators), unknowns, *operators.shape[1:])
        slopes = inputs.shaped(slopes, "dK", shape, operators.shape)
        inputs.warn_of(core.channel_fault(operators), "K")
        return cls(operators, slopes)

    @property
    def levels(self) -> int:
        return int(self.operators.shape[-1])

    @property
    def unknowns(self) -> int:
        return int(self.slopes.shape[1])

    def model(self, segments: int = 1) -> Any:
        return core.kraus_model(self.operators, self.slopes)


Channel = Dynamics | KrausChannel

NO_PULSE = np.zeros((0, 1))


def fitting(probe: Array, channel: Channel) -> Array:
    return inputs.shaped(probe, "rho0", (channel.levels, channel.levels))


def final_state(channel: Channel, probe: Array, amplitudes: Array = NO_PULSE) -> Any:
    model = channel.model(amplitudes.shape[1])
    return core.final_state(model, fitting(probe, channel), amplitudes)
