"""Adaptive estimation on a tabulated model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _channels as channels
from .. import _factors as factors
from .. import _files as files
from .. import _grids as grids
from .. import _inputs as inputs
from .._inputs import Array, ArrayLike
from ._rounds import read_outcome

#: The share of the posterior that a shift may take beyond the table without a warning.
_TOLERATED_BEYOND = 0.05


def _in_words(values: Array) -> str:
    return str(values.item() if len(values) == 1 else values.tolist())


class Adapt:
    """An experiment on the model at x + u, whose tunable parameter u follows the posterior of x.

    With method="FOP", u moves the MAP estimate to the best point of the grid. With "MI" it gives
    the next outcome the most mutual information with x. Either keeps the posterior's highest peak
    within the grid, since the model is not known beyond it.
    """

    @factors.checked
    def __init__(
        self,
        x: ArrayLike,
        p: ArrayLike,
        rho0: ArrayLike,
        method: str = "FOP",
        savefile: bool = False,
        max_episode: int = 1000,
        eps: float = 1e-8,
    ) -> None:
        self.x = x
        self.p = p
        self.rho0 = inputs.probe(rho0)
        self.method = inputs.choice(method, ("FOP", "MI"), "method")
        self.savefile = savefile
        self.max_episode = max_episode
        self.eps = eps
        self._grid = grids.Grid(x)
        self._states: list[Any] = []

    @factors.checked
    def dynamics(
        self,
        tspan: ArrayLike,
        H: ArrayLike,
        dH: ArrayLike,
        Hc: ArrayLike = [],
        ctrl: ArrayLike = [],
        decay: ArrayLike = [],
        dyn_method: str = "expm",
    ) -> None:
        """As `Lindblad`, with `H` and `dH` at each point of the grid."""
        channels.check_solver(dyn_method)
        grid = self._grid
        hamiltonians = grid.points(inputs.array(H, "H"), "H")
        slopes = grid.slopes(inputs.array(dH, "dH"), "dH", self.rho0.shape)
        pulse = channels.pulse(ctrl, 0 if inputs.is_default(Hc) else len(Hc), tspan)
        pairs = zip(hamiltonians, slopes, strict=True)
        self._solve((channels.Dynamics.read(tspan, *pair, Hc, decay) for pair in pairs), pulse)

    @factors.checked
    def Kraus(self, K: ArrayLike, dK: ArrayLike) -> None:
        """As the function `Kraus`, with `K` and `dK` at each point of the grid."""
        grid = self._grid
        operators = grid.points(inputs.array(K, "K"), "K")
        if operators.ndim != 4:
            raise inputs.misshapen("K", operators, "a list of operators at each point")
        count, *size = operators.shape[1:]
        shapes = [(count, grid.unknowns, *size)]
        if grid.unknowns == 1:
            shapes += [(1, count, *size), (count, *size)]
        pairs = zip(operators, grid.entries(inputs.array(dK, "dK"), "dK", *shapes), strict=True)
        self._solve((channels.KrausChannel.read(*pair) for pair in pairs), channels.NO_PULSE)

    def _solve(self, table: Iterable[channels.Channel], pulse: Array) -> None:
        self._states = [channels.final_state(channel, self.rho0, pulse) for channel in table]

    def _table(self, eps: float | None) -> Any:
        if not self._states:
            raise InputError("the parameterisation is missing; call dynamics() or Kraus() first")
        states = [state.rho for state in self._states]
        slopes = [state.drho for state in self._states]
        return grids.state_table(self._grid.prior(self.p), states, slopes, eps)

    def Mopt(self, W: ArrayLike = []) -> list[Array]:
        """The best measurement at the grid point of the least Tr W F^-1.

        It is also written to measurements.csv and measurements.npy.
        """
        table = self._table(self.eps)
        weight = inputs.weight(W, self._grid.unknowns)
        state = table.state_at(table.working_point([], weight))
        povm = inputs.matrices(core.best_measurement(state, weight, 1234))
        files.write_design("measurements", [povm], keeps_all=False)
        return povm

    @factors.checked
    def CFIM(self, M: ArrayLike = [], W: ArrayLike = []) -> None:
        """Runs `max_episode` rounds: each prints u and reads an outcome of `M` from stdin.

        Writes xout.csv, y.csv and pout.csv, however the rounds end; `self.p` becomes the posterior.
        """
        table = self._table(None)
        povm = inputs.povm(M, len(self._states[0].rho), stacked=True)
        weight = inputs.weight(W, self._grid.unknowns)
        rounds = inputs.whole(self.max_episode, "max_episode", 1)
        best = None
        if inputs.choice(self.method, ("FOP", "MI"), "method") == "FOP":
            best = table.working_point(povm, weight)
            print(f"The estimate is steered to the optimal point {_in_words(best)}")
        inference = core.TableInference(table, povm)
        for name in ("xout.csv", "y.csv", "pout.csv"):
            files.write_csv(name, [])
        try:
            self._run(inference, best, rounds, len(povm))
        finally:
            self.p = inference.density().reshape(self._grid.shape)
            if not self.savefile:
                files.write_csv("pout.csv", self.p)

    def _run(self, inference: Any, best: Array | None, rounds: int, outcomes: int) -> None:
        shift = np.zeros(self._grid.unknowns)
        has_warned = False
        for count in range(1, rounds + 1):
            print(f"Round {count}: the tunable parameter is {_in_words(shift)}")
            outcome = read_outcome(outcomes)
            beyond = inference.observe(outcome, shift)
            estimate = inference.estimate("MAP")
            files.append_csv("y.csv", [outcome])
            files.append_csv("xout.csv", [estimate])
            if self.savefile:
                files.append_csv("pout.csv", inference.density().reshape(1, *self._grid.shape))
            print(f"Round {count}: the estimate is {_in_words(estimate)}")
            if beyond > _TOLERATED_BEYOND and not has_warned:
                has_warned = True
                inputs.warn(
                    f"in round {count}, x + u lies beyond the table for {beyond:.0%} of the "
                    "posterior, which makes that rough; pre-estimate with Bayes, or widen x"
                )
            shift = inference.informative_shift() if best is None else inference.shift_towards(best)
