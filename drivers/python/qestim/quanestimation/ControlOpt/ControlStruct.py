"""The search for controls."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import InputError
from ..._core import compat as core
from .. import _channels as channels
from .. import _factors as factors
from .. import _files as files
from .. import _inputs as inputs
from .. import _search as search
from .._inputs import ArrayLike


class ControlSystem(search.BoundOptimiser):
    """A search writes f.csv, controls.csv and controls.npy.

    `ctrl0` is a list of guesses, each with a sequence of amplitudes for every control. The length
    of the first sets the number of segments. By default it is random, with one for each step.
    """

    ctrl_bound: ArrayLike = ()

    @factors.checked
    def dynamics(
        self,
        tspan: ArrayLike,
        rho0: ArrayLike,
        H0: ArrayLike,
        dH: ArrayLike,
        Hc: ArrayLike,
        decay: ArrayLike = [],
        ctrl_bound: ArrayLike = [],
        dyn_method: str = "expm",
    ) -> None:
        """As `Lindblad`, with the amplitudes kept within ctrl_bound=[lower, upper]."""
        channels.check_solver(dyn_method)
        dynamics = channels.Dynamics.read(tspan, H0, dH, Hc, decay)
        probe = channels.fitting(inputs.probe(rho0), dynamics)
        bounds = search.control_bounds(ctrl_bound)
        pulses = self._guessed_pulses(dynamics, bounds)
        self._channel = self._dynamics = dynamics.divided(pulses[0].shape[1])
        self._question = search.Question(self._dynamics, "C", [probe], pulses, bounds=bounds)
        self.tspan = self._dynamics.times.copy()
        self.ctrl_bound = list(bounds)

    @factors.checked
    def mintime(
        self,
        f: float,
        W: ArrayLike = [],
        M: ArrayLike = [],
        method: str = "binary",
        target: str = "QFIM",
        LDtype: str = "SLD",
    ) -> None:
        """Seeks the shortest time within `tspan` at which the objective reaches `f`.

        Writes the edges of the segments to mtspan.csv, their amplitudes to controls.csv and
        controls.npy, and their objective to f.csv; or prints that `f` is not reachable.
        """
        forward = inputs.choice(method, ("binary", "forward"), "method") == "forward"
        objective = search.target_named(target, M, LDtype)
        goal = inputs.number(f, "f")
        if goal <= 0:
            raise InputError(f"f is {goal}, but must be positive")
        question = replace(self._posed(), channel=self._dynamics.evenly_spaced())
        model, posed = question.posed(objective, M, W)
        searcher = search.search_method(self._method, vars(self))
        if not self._can_seek(objective):
            return
        record = core.SearchRecord()
        time = core.shortest_time(
            model, posed, searcher, goal, forward, record, search.show_progress
        )
        if time is None:
            print(f"The target {goal:g} is not reachable by this search within tspan.")
            return
        pulse = record.pulses[0]
        files.write_csv(
            "mtspan.csv", self._dynamics.times[0] + np.linspace(0, time, pulse.shape[1] + 1)
        )
        files.write_csv("f.csv", record.figures)
        files.write_design("controls", [pulse], keeps_all=False)
        print(f"The shortest time found to reach {goal:g} is {time:.7g}.")

    def _posed(self) -> search.Question:
        self._given_channel()
        return self._question


class GRAPE_Copt(ControlSystem):
    """Gradient steps: Adam, or plain ones of the rate `epsilon`.

    Without `auto`, several unknowns follow the gradient of the sum of W_aa / F_aa.
    """

    def __init__(
        self,
        savefile: bool = False,
        Adam: bool = True,
        ctrl0: ArrayLike = [],
        max_episode: int = search.LOCAL_EPISODES,
        epsilon: float = search.EPSILON,
        beta1: float = search.BETA1,
        beta2: float = search.BETA2,
        eps: float = search.EPS,
        seed: int = search.SEED,
        load: bool = False,
        auto: bool = True,
    ) -> None:
        self._keep(locals())
        self._method = "auto-grape" if auto else "grape"


class PSO_Copt(ControlSystem):
    """A particle swarm. With max_episode=[total, period], all move to the best every period."""

    _method = "pso"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        ctrl0: ArrayLike = [],
        max_episode: int | list[int] = [search.POPULATION_EPISODES, search.PSO_PERIOD],
        c0: float = search.C0,
        c1: float = search.C1,
        c2: float = search.C2,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class DE_Copt(ControlSystem):
    """Differential evolution, with the mutation constant `c` and the crossover rate `cr`."""

    _method = "de"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        ctrl0: ArrayLike = [],
        max_episode: int = search.POPULATION_EPISODES,
        c: float = search.C,
        cr: float = search.CR,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class DDPG_Copt(ControlSystem):
    """Reinforcement learning. It also writes reward.csv and total_reward.csv."""

    _method = "ddpg"

    def __init__(
        self,
        savefile: bool = False,
        ctrl0: ArrayLike = [],
        max_episode: int = search.DDPG_EPISODES,
        layer_num: int = search.LAYER_NUM,
        layer_dim: int = search.LAYER_DIM,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


def ControlOpt(savefile: bool = False, method: str = "auto-GRAPE", **kwargs: Any) -> ControlSystem:
    """A search for controls by "auto-GRAPE", "GRAPE", "PSO", "DE" or "DDPG".

    With `savefile` the files hold every episode's design. `kwargs` go to the method's class;
    `ctrl_type=waveform` stands for `ctrl0=[waveform]`.
    """
    if (waveform := kwargs.pop("ctrl_type", None)) is not None:
        if not inputs.is_default(kwargs.get("ctrl0")):
            raise TypeError("ControlOpt takes ctrl0 or ctrl_type, not both")
        kwargs["ctrl0"] = [waveform]
    grapes: dict[str, Any] = {"auto-GRAPE": GRAPE_Copt, "GRAPE": partial(GRAPE_Copt, auto=False)}
    return search.class_for(method, PSO_Copt, DE_Copt, DDPG_Copt, **grapes)(savefile, **kwargs)


def csv2npy_controls(controls: ArrayLike, num: int) -> None:
    """Saves the rows of controls.csv, `num` to an episode, as controls.npy."""
    np.save("controls.npy", files.in_episodes(controls, num, "controls"))
