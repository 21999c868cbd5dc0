"""How far a scheme's quantum Fisher matrix can be trusted."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import compat as core
from . import _inputs as inputs
from ._inputs import Array
from .Parameterization.GeneralDynamics import Lindblad

#: The share of the allowed error below which a still lower SLD_eps is not worth trying.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class ErrorBudget:
    """Absolute errors of each entry of the QFIM; numbers for one unknown."""

    #: To first order, if every amplitude and every entry of the probe is off in the worst way.
    from_inputs: Any
    #: From counting eigenvalues up to `SLD_eps` as zero.
    from_eps: Any
    SLD_eps: float

    @property
    def total(self) -> Any:
        return self.from_inputs + self.from_eps


def _sensitivity(scheme: Lindblad, state: Any) -> Array:
    """For each F_ab, the sum of the sizes of its derivatives by the amplitudes and the probe."""
    slds = np.array(core.logarithmic(state, "SLD", False))
    model, probe = scheme._dynamics.model(scheme._pulse.shape[1]), scheme._probe()
    sums = np.zeros((len(slds), len(slds)))
    for a, b in itertools.combinations_with_replacement(range(len(slds)), 2):
        # F_ab = Tr(d_a rho L_b + d_b rho L_a) - Re Tr(rho L_a L_b) is stationary in both L.
        by_slopes = np.zeros_like(slds)
        by_slopes[a] += slds[b]
        by_slopes[b] += slds[a]
        by_state = core.State(-(slds[a] @ slds[b] + slds[b] @ slds[a]) / 2, by_slopes)
        gradients = core.pull_back(model, probe, scheme._pulse, by_state)
        sums[a, b] = sums[b, a] = sum(np.abs(gradient).sum() for gradient in gradients)
    return sums


def _budget(scheme: Lindblad, objective: str, input_error: float, eps: float) -> ErrorBudget:
    if not isinstance(scheme, Lindblad):
        raise TypeError(
            f"scheme must be a Lindblad or an NVMagnetometerScheme, not a {type(scheme).__name__}"
        )
    inputs.choice(objective, ("QFIM",), "objective")
    input_error = inputs.number(input_error, "input_error_scaling", 0)
    eps = inputs.number(eps, "SLD_eps", 0, 1)
    state = scheme._final_state()
    whole, cut = (core.cleaned(state, least)[0] for least in (None, eps))
    return ErrorBudget(
        inputs.figure(input_error * _sensitivity(scheme, cut)),
        inputs.figure(np.abs(core.sld_fisher(whole) - core.sld_fisher(cut))),
        eps,
    )


def error_evaluation(
    scheme: Lindblad,
    *,
    verbose: bool = True,
    objective: str = "QFIM",
    input_error_scaling: float = 1e-8,
    SLD_eps: float = 1e-6,
    abstol: float = 1e-6,
    reltol: float = 1e-3,
) -> ErrorBudget:
    """The error of the final QFIM from amplitudes and entries of the probe that are each off by
    `input_error_scaling`, and from eps=`SLD_eps`. With `verbose` the largest entries are printed.

    `abstol` and `reltol` have no effect, as each step is solved exactly.
    """
    budget = _budget(scheme, objective, input_error_scaling, SLD_eps)
    if verbose:
        print(f"Error of the QFIM from the probe and controls: {np.max(budget.from_inputs):.3g}")
        print(f"From SLD_eps = {budget.SLD_eps:g}: {np.max(budget.from_eps):.3g}")
        print(f"In all: {np.max(budget.total):.3g}")
    return budget


def error_control(
    scheme: Lindblad,
    *,
    objective: str = "QFIM",
    output_error_scaling: float = 1e-6,
    input_error_scaling: float = 1e-8,
    SLD_eps: float = 1e-6,
    max_episode: int = 10,
) -> ErrorBudget:
    """Divides `SLD_eps` by ten, at most `max_episode` times, until `error_evaluation` is within
    `output_error_scaling`. Prints whether it is, and returns the last budget.

    The scheme stays as it is: each step is solved exactly, so finer ones would change nothing.
    """
    allowed = inputs.number(output_error_scaling, "output_error_scaling", 0)
    episodes = inputs.whole(max_episode, "max_episode", 0)
    budget = _budget(scheme, objective, input_error_scaling, SLD_eps)
    for _ in range(episodes):
        if np.max(budget.total) <= allowed or np.max(budget.from_eps) <= _NEGLIGIBLE * allowed:
            break
        budget = _budget(scheme, objective, input_error_scaling, budget.SLD_eps / 10)
    total, from_inputs = np.max(budget.total), np.max(budget.from_inputs)
    verdict = "within" if total <= allowed else "not within"
    print(f"With SLD_eps = {budget.SLD_eps:g} the error is {total:.3g}, {verdict} {allowed:g}.")
    if from_inputs > allowed:
        needed = input_error_scaling * allowed / from_inputs
        print(f"The probe and controls would have to be precise to {needed:.3g}.")
    return budget
