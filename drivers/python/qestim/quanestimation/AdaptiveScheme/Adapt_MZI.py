"""Adaptive phase estimation in a Mach-Zehnder interferometer."""

import cmath
import math

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _files as files
from .. import _grids as grids
from .. import _inputs as inputs
from .. import _search as search
from .._inputs import Array, ArrayLike
from ._rounds import read_outcome

_TARGETS = ("sharpness", "MI")
#: The work doubles with each.
_MOST_PHOTONS_OFFLINE = 30


def _sector(state: Array, photons: int) -> Array:
    """The part of a state of two modes that has all the photons, by those in the first mode."""
    levels = [k * (photons + 1) + photons - k for k in range(photons + 1)]
    sector: Array = state[np.ix_(levels, levels)]
    share = np.trace(sector).real
    if not share > 0:
        raise InputError(f"rho0 has no part with exactly {photons} photons")
    if abs(share - np.trace(state).real) > inputs.TOLERANCE:
        inputs.warn(f"only the part of rho0 with exactly {photons} photons is used")
    return sector / float(share)


class Adapt_MZI:
    """N photons are detected one by one, and a tunable phase follows the outcomes.

    `rho0` is a state of two modes of N + 1 levels each, and `p` the prior on the phases `x`.
    """

    def __init__(self, x: ArrayLike, p: ArrayLike, rho0: ArrayLike) -> None:
        grid = grids.Grid(x)
        if grid.unknowns != 1:
            raise InputError("x must be one array of phases")
        self.x = grid.axes[0]
        self.p = grid.entries(inputs.real(p, "p"), "p", ())
        self.rho0 = inputs.probe(rho0)
        self.N = math.isqrt(len(self.rho0)) - 1
        if (self.N + 1) ** 2 != len(self.rho0):
            raise inputs.misshapen("rho0", self.rho0, "two modes of N + 1 levels each")
        self._prior = core.phase_rule(self.x, self.p)
        self._probe = core.mzi_probe(_sector(self.rho0, self.N))

    def general(self) -> None:
        """Chooses the ordinary interferometer, the only kind that there is."""
        self.MZI_type = "general"

    def online(self, target: str = "sharpness", output: str = "phi") -> None:
        """For each photon, prints the best phase and reads the outcome, 0 or 1, from stdin.

        With output="dphi" it gives the steps, where phi[n] = phi[n - 1] - (-1)^y[n - 1] dphi[n] and
        dphi[0] = phi[0]. What it prints goes to xout.csv, and the outcomes to y.csv.
        """
        inputs.choice(target, _TARGETS, "target")
        in_steps = inputs.choice(output, ("phi", "dphi"), "output") == "dphi"
        posterior = core.MziPosterior(self._probe, self._prior)
        for name in ("xout.csv", "y.csv"):
            files.write_csv(name, [])
        earlier, outcome = 0.0, 1
        for count in range(1, self.N + 1):
            phase = posterior.best_phase(target)
            shown = (phase - earlier) * (2 * outcome - 1) if in_steps else phase
            print(f"Round {count}: the tunable phase {'steps by' if in_steps else 'is'} {shown}")
            earlier, outcome = phase, read_outcome(2)
            if not posterior.observe(phase, outcome):
                raise InputError(f"the outcome {outcome} of round {count} has probability zero")
            files.append_csv("xout.csv", [shown])
            files.append_csv("y.csv", [outcome])
        middle = (self.x[0] + self.x[-1]) / 2
        estimate = middle + math.remainder(cmath.phase(posterior.mean_rotor()) - middle, math.tau)
        print(f"The estimate of the phase is {estimate}")

    def offline(
        self,
        target: str = "sharpness",
        method: str = "DE",
        p_num: int = search.P_NUM,
        deltaphi0: ArrayLike = [],
        c: float = search.C,
        cr: float = search.CR,
        c0: float = search.C0,
        c1: float = search.C1,
        c2: float = search.C2,
        seed: int = search.SEED,
        max_episode: int | list[int] = search.POPULATION_EPISODES,
        eps: float = search.EPS,
    ) -> None:
        """Searches for the N steps that are best on average, by "DE" or "PSO".

        The phase starts at 0 and moves by -(-1)^y times a step after each outcome y, so the last
        step has no effect and is 0. Writes deltaphi.csv, the same as xout.csv, and f.csv.
        """
        inputs.choice(target, _TARGETS, "target")
        name = inputs.choice(method, ("DE", "PSO"), "method").lower()
        searcher = search.search_method(name, locals())
        if self.N > _MOST_PHOTONS_OFFLINE:
            raise InputError(f"the offline search takes at most {_MOST_PHOTONS_OFFLINE} photons")
        guesses = [] if inputs.is_default(deltaphi0) else grids.rows(deltaphi0, "deltaphi0")
        steps = [inputs.shaped(guess, "deltaphi0", (self.N,)).tolist() for guess in guesses]
        record = core.SearchRecord()
        try:
            core.optimise_phases(
                self._probe,
                self._prior,
                target,
                steps[: int(p_num)],
                searcher,
                record,
                search.show_progress,
            )
        finally:
            if record.figures:
                files.write_csv("f.csv", record.figures)
                files.write_csv("deltaphi.csv", record.pulses[-1][0])
                files.write_csv("xout.csv", record.pulses[-1][0])
        search.summarise(record.figures)
