"""The master equation."""

from typing import Any

import numpy as np

from ..._core import compat as core
from .. import _channels as channels
from .. import _factors as factors
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike


class Lindblad:
    """A probe under a master equation, with exact derivatives by the unknowns.

    `dH` has a matrix for each unknown, `decay` pairs [operator, rate], and `ctrl` a sequence of
    amplitudes or a waveform for each of `Hc`, or one waveform for all. `H0` and the rates may be
    lists over `tspan`; step j uses entry j.
    The steps are raised to a multiple of the length of the controls, as `self.tspan` then shows.
    """

    @factors.checked
    def __init__(
        self,
        tspan: ArrayLike,
        rho0: ArrayLike,
        H0: ArrayLike,
        dH: ArrayLike,
        decay: ArrayLike = [],
        Hc: ArrayLike = [],
        ctrl: ArrayLike = [],
    ) -> None:
        dynamics = channels.Dynamics.read(tspan, H0, dH, Hc, decay)
        self.rho0 = channels.fitting(inputs.probe(rho0), dynamics)
        self._pulse = channels.pulse(ctrl, len(dynamics.controls), dynamics.times)
        self._dynamics = dynamics.divided(self._pulse.shape[1])
        self.tspan = self._dynamics.times.copy()

    def _probe(self) -> Array:
        return channels.fitting(inputs.density(self.rho0, "rho0"), self._dynamics)

    def _final_state(self) -> Any:
        return channels.final_state(self._dynamics, self._probe(), self._pulse)

    def expm(self) -> tuple[list[Array], list[list[Array]]]:
        """rho[time] and drho[time][unknown], from the probe on."""
        dynamics = self._dynamics
        shape = (-1, 1 + dynamics.unknowns, dynamics.levels, dynamics.levels)
        model = dynamics.model(self._pulse.shape[1])
        jets = core.trajectory(model, self._probe(), self._pulse).reshape(shape)
        rho, *by_unknown = (inputs.matrices(series) for series in jets.swapaxes(0, 1))
        return rho, list(map(list, zip(*by_unknown, strict=True)))

    def ode(self) -> tuple[list[Array], list[list[Array]]]:
        """The same as `expm`, which solves each step exactly."""
        return self.expm()

    @factors.checked
    def secondorder_derivative(self, d2H: ArrayLike) -> tuple[Array, list[Array], list[Array]]:
        """rho, drho[unknown] and d2rho[unknown] at the last time.

        `d2H` and d2rho hold the second derivative by each unknown, and no mixed ones.
        """
        dynamics, probe = self._dynamics, self._probe()
        given = inputs.listed(d2H, "d2H", stacked=True)
        curvatures = inputs.hermitian(inputs.shaped(given, "d2H", dynamics.slopes.shape), "d2H")
        state = self._final_state()
        equation = dynamics.equation(self._pulse.shape[1])
        second = [
            core.second_derivative(equation, probe, self._pulse, unknown, curvature)
            for unknown, curvature in enumerate(curvatures)
        ]
        return np.ascontiguousarray(state.rho), inputs.matrices(state.drho), inputs.matrices(second)


def QubitDephasing(
    r: ArrayLike, para_est: str, gamma: ArrayLike, tspan: ArrayLike, *, rho0: ArrayLike = []
) -> Lindblad:
    """A qubit under H = r[0] X + r[1] Y + r[2] Z, with the decay operator Z at the rate `gamma`.

    The unknown is the component "x", "y" or "z" of `r`. The probe is |+> by default.
    """
    axes = ("x", "y", "z")
    unknown = axes.index(inputs.choice(para_est, axes, "para_est"))
    field = inputs.shaped(inputs.real(r, "r"), "r", (3,), (3, 1))
    paulis = core.su_generators(2)
    probe = np.full((2, 2), 0.5) if inputs.is_default(rho0) else rho0
    decay = [[paulis[2], inputs.real(gamma, "gamma")]]
    return Lindblad(tspan, probe, np.tensordot(field, paulis, 1), [paulis[unknown]], decay)
