"""The search for a probe."""

from typing import Any

import numpy as np

from .. import _channels as channels
from .. import _factors as factors
from .. import _files as files
from .. import _search as search
from .._inputs import ArrayLike


class StateSystem(search.BoundOptimiser):
    """A search writes f.csv, states.csv and states.npy. `psi0` is a list of guessed kets."""

    @factors.checked
    def dynamics(
        self,
        tspan: ArrayLike,
        H0: ArrayLike,
        dH: ArrayLike,
        Hc: ArrayLike = [],
        ctrl: ArrayLike = [],
        decay: ArrayLike = [],
        dyn_method: str = "expm",
    ) -> None:
        """As `Lindblad`."""
        self._take_dynamics(channels.Dynamics.read(tspan, H0, dH, Hc, decay), ctrl, dyn_method)

    @factors.checked
    def Kraus(self, K: ArrayLike, dK: ArrayLike) -> None:
        """As the function `Kraus`."""
        self._take_kraus(K, dK)

    def _posed(self) -> search.Question:
        channel = self._given_channel()
        return search.Question(channel, "S", self._guessed_kets(channel.levels), [self._pulse])


class AD_Sopt(StateSystem):
    """Gradient steps: plain ones of the rate `epsilon`, or Adam."""

    _method = "ad"

    def __init__(
        self,
        savefile: bool = False,
        Adam: bool = False,
        psi0: ArrayLike = [],
        max_episode: int = search.LOCAL_EPISODES,
        epsilon: float = search.EPSILON,
        beta1: float = search.BETA1,
        beta2: float = search.BETA2,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class PSO_Sopt(StateSystem):
    """A particle swarm. With max_episode=[total, period], all move to the best every period."""

    _method = "pso"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        psi0: ArrayLike = [],
        max_episode: int | list[int] = [search.POPULATION_EPISODES, search.PSO_PERIOD],
        c0: float = search.C0,
        c1: float = search.C1,
        c2: float = search.C2,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class DE_Sopt(StateSystem):
    """Differential evolution, with the mutation constant `c` and the crossover rate `cr`."""

    _method = "de"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        psi0: ArrayLike = [],
        max_episode: int = search.POPULATION_EPISODES,
        c: float = search.C,
        cr: float = search.CR,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class NM_Sopt(StateSystem):
    """Nelder and Mead's simplex: reflection, expansion, contraction and shrinking."""

    _method = "nm"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        psi0: ArrayLike = [],
        max_episode: int = search.POPULATION_EPISODES,
        ar: float = search.AR,
        ae: float = search.AE,
        ac: float = search.AC,
        as0: float = search.AS0,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class RI_Sopt(StateSystem):
    """The reverse iteration, for the QFI of one unknown."""

    _method = "ri"

    def __init__(
        self,
        savefile: bool = False,
        psi0: ArrayLike = [],
        max_episode: int = search.LOCAL_EPISODES,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class DDPG_Sopt(StateSystem):
    """Reinforcement learning. It also writes reward.csv and total_reward.csv."""

    _method = "ddpg"

    def __init__(
        self,
        savefile: bool = False,
        psi0: ArrayLike = [],
        max_episode: int = search.DDPG_EPISODES,
        layer_num: int = search.LAYER_NUM,
        layer_dim: int = search.LAYER_DIM,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


def StateOpt(savefile: bool = False, method: str = "AD", **kwargs: Any) -> StateSystem:
    """A search for a probe by "AD", "PSO", "DE", "NM", "RI" or "DDPG".

    With `savefile` the files hold every episode's design. `kwargs` go to the method's class.
    """
    classes = AD_Sopt, PSO_Sopt, DE_Sopt, NM_Sopt, RI_Sopt, DDPG_Sopt
    return search.class_for(method, *classes)(savefile, **kwargs)


def csv2npy_states(states: ArrayLike, num: int = 1) -> None:
    """Saves the rows of states.csv, `num` to an episode, as states.npy."""
    np.save("states.npy", files.in_episodes(states, num, "states"))
