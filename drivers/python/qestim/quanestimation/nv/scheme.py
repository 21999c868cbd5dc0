"""The nitrogen-vacancy centre of the QuanEstimation paper."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import compat as core
from .. import _error_budget as errors
from .. import _factors as factors
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike
from ..AsymptoticBound.AnalogCramerRao import HCRB
from ..AsymptoticBound.CramerRao import CFIM, QFIM
from ..ControlOpt.ControlStruct import ControlSystem
from ..Parameterization.ControlWaveform import ZeroCTRL
from ..Parameterization.GeneralDynamics import Lindblad

_LEVELS = 6
#: In rad/us and mT.
_DEFAULTS = {
    "D": math.tau * 2870,
    "gS": math.tau * 28.03,
    "gI": math.tau * 4.32e-3,
    "A1": math.tau * 3.65,
    "A2": math.tau * 3.03,
    "B1": 0.5,
    "B2": 0.5,
    "B3": 0.5,
    "gamma": math.tau,
}


def _spins() -> tuple[Array, Array]:
    """The electron's spin 1, and the nucleus's Pauli matrices."""
    raising = np.diag([math.sqrt(2)] * 2, 1)
    electron = [(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag([1, 0, -1])]
    return np.kron(electron, np.eye(2)), np.kron(np.eye(3), core.su_generators(2))


def _or(value: ArrayLike, default: ArrayLike) -> ArrayLike:
    return default if value is None else value


def _is_sequence_of_numbers(value: ArrayLike) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and all(map(np.isscalar, value))


class NVMagnetometerScheme(Lindblad):
    """An electron spin S = 1 and a nucleus, whose unknowns are the field (B1, B2, B3).

    H = D S3^2 + gS B.S + gI B.I + A1 (S1 I1 + S2 I2) + A2 S3 I3, in rad/us and mT, with Pauli
    matrices for I. Each of `decay_opt` acts at the rate `gamma`. None stands for the paper's value:
    decay by S3, the probe (|1> + |-1>)|up>, idle controls S, 200 steps to 2 us, and the SIC-POVM.
    """

    @factors.checked
    def __init__(
        self,
        D: float | None = None,
        gS: float | None = None,
        gI: float | None = None,
        A1: float | None = None,
        A2: float | None = None,
        B1: float | None = None,
        B2: float | None = None,
        B3: float | None = None,
        gamma: float | None = None,
        decay_opt: ArrayLike = None,
        init_state: ArrayLike = None,
        Hc: ArrayLike = None,
        ctrl: ArrayLike = None,
        tspan: ArrayLike = None,
        M: ArrayLike = None,
    ) -> None:
        given = locals()
        c = {key: inputs.number(_or(given[key], usual), key) for key, usual in _DEFAULTS.items()}
        electron, nucleus = _spins()
        dH = c["gS"] * electron + c["gI"] * nucleus
        H0 = (
            c["D"] * electron[2] @ electron[2]
            + np.tensordot([c["B1"], c["B2"], c["B3"]], dH, 1)
            + np.tensordot([c["A1"], c["A1"], c["A2"]], electron @ nucleus, 1)
        )
        jumps = _or(decay_opt, electron[2:])
        if not inputs.is_default(jumps):
            jumps = inputs.operators(jumps, "decay_opt", _LEVELS, stacked=True)
        ket = np.kron([1, 0, 1], [1, 0]) / math.sqrt(2)
        probe = inputs.density(_or(init_state, ket), "init_state")
        controls = _or(Hc, electron)
        super().__init__(
            _or(tspan, np.linspace(0, 2, 201)),
            inputs.shaped(probe, "init_state", (_LEVELS, _LEVELS)),
            H0,
            dH,
            [[jump, c["gamma"]] for jump in jumps],
            controls,
            ZeroCTRL() if inputs.is_default(ctrl) and not inputs.is_default(controls) else ctrl,
        )
        self.M = [] if inputs.is_default(M) else list(inputs.operators(M, "M", _LEVELS, True))

    def _evaluated(self, bound: Callable[..., Any], full_trajectory: bool, *args: Any) -> Any:
        if full_trajectory:
            return [bound(rho, drho, *args) for rho, drho in zip(*self.expm(), strict=True)]
        state = self._final_state()
        return bound(state.rho, state.drho, *args)

    def QFIM(
        self,
        *,
        full_trajectory: bool = False,
        LDtype: str = "SLD",
        exportLD: bool = False,
        eps: float = 1e-8,
    ) -> Any:
        """The function `QFIM` at the last time, or with `full_trajectory` a list over all times."""
        return self._evaluated(QFIM, full_trajectory, LDtype, exportLD, eps)

    def CFIM(self, *, full_trajectory: bool = False, eps: float = 1e-8) -> Any:
        """As `QFIM`, for the measurement `M`."""
        return self._evaluated(CFIM, full_trajectory, self.M, eps)

    def HCRB(self, *, W: ArrayLike = [], eps: float = 1e-8) -> Any:
        """The Holevo bound at the last time, in mT^2."""
        return self._evaluated(HCRB, False, W, eps)

    def optimize(
        self,
        opt: ControlSystem,
        algorithm: None = None,
        objective: str | None = None,
        savefile: bool = False,
    ) -> None:
        """Runs the search `opt` for the `objective` "QFIM", "CFIM" or "HCRB", and writes its files.

        It starts from `opt.ctrl0` or else the scheme's controls, and keeps within `opt.ctrl_bound`.
        Neither `opt` nor the scheme changes.
        """
        if not isinstance(opt, ControlSystem):
            raise TypeError(f"opt must come from ControlOpt, but is a {type(opt).__name__}")
        if algorithm is not None:
            raise TypeError("algorithm must be None; choose it with ControlOpt(method=...)")
        target = inputs.choice(_or(objective, "QFIM"), ("QFIM", "CFIM", "HCRB"), "objective")
        search, dynamics = copy.copy(opt), self._dynamics
        search.savefile = savefile or opt.savefile
        search.ctrl0 = self._guesses(opt.ctrl0)
        search.dynamics(
            dynamics.times,
            self._probe(),
            dynamics.hamiltonians,
            dynamics.slopes,
            dynamics.controls,
            list(zip(dynamics.jumps, dynamics.rates, strict=True)),
            opt.ctrl_bound,
        )
        getattr(search, target)(*([self.M] if target == "CFIM" else []))

    def _guesses(self, ctrl0: ArrayLike) -> ArrayLike:
        """Here, release 0.3 takes a single guess without the list around it."""
        if inputs.is_default(ctrl0):
            return [self._pulse]
        is_listed = isinstance(ctrl0, list | tuple | np.ndarray) and len(ctrl0) == len(self._pulse)
        return [ctrl0] if is_listed and _is_sequence_of_numbers(ctrl0[0]) else ctrl0

    def error_evaluation(self, **kwargs: Any) -> errors.ErrorBudget:
        """The function `error_evaluation` of this scheme."""
        return errors.error_evaluation(self, **kwargs)

    def error_control(self, **kwargs: Any) -> errors.ErrorBudget:
        """The function `error_control` of this scheme."""
        return errors.error_control(self, **kwargs)
