"""The search for a probe."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _channels as channels
from .. import _files as files
from .. import _inputs as inputs
from .. import _search as search
from .._inputs import ArrayLike


class StateSystem(search.Optimiser):
    """A search writes f.csv, states.csv and states.npy. `psi0` is a list of guessed kets."""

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

    def Kraus(self, K: ArrayLike, dK: ArrayLike) -> None:
        """As the function `Kraus`."""
        self._take_kraus(K, dK)

    def QFIM(self, W: ArrayLike = [], LDtype: str = "SLD") -> None:
        """Maximises the QFI, or for several unknowns minimises Tr W F^-1."""
        self._optimise(self._posed(), inputs.choice(LDtype, inputs.LD_TYPES, "LDtype"), None, W)

    def CFIM(self, M: ArrayLike = [], W: ArrayLike = []) -> None:
        """As `QFIM`, for the measurement `M`; the SIC-POVM by default."""
        self._optimise(self._posed(), "CFIM", M, W)

    def HCRB(self, W: ArrayLike = []) -> None:
        """Minimises the Holevo bound of several unknowns."""
        self._optimise(self._posed(), "HCRB", None, W)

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
        max_episode: int = 300,
        epsilon: float = 0.01,
        beta1: float = 0.90,
        beta2: float = 0.99,
        seed: int = 1234,
        eps: float = 1e-8,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class PSO_Sopt(StateSystem):
    """A particle swarm. With max_episode=[total, period], all move to the best every period."""

    _method = "pso"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = 10,
        psi0: ArrayLike = [],
        max_episode: int | list[int] = [1000, 100],
        c0: float = 1.0,
        c1: float = 2.0,
        c2: float = 2.0,
        seed: int = 1234,
        eps: float = 1e-8,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class DE_Sopt(StateSystem):
    """Differential evolution, with the mutation constant `c` and the crossover rate `cr`."""

    _method = "de"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = 10,
        psi0: ArrayLike = [],
        max_episode: int = 1000,
        c: float = 1.0,
        cr: float = 0.5,
        seed: int = 1234,
        eps: float = 1e-8,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class NM_Sopt(StateSystem):
    """Nelder and Mead's simplex: reflection, expansion, contraction and shrinking."""

    _method = "nm"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = 10,
        psi0: ArrayLike = [],
        max_episode: int = 1000,
        ar: float = 1.0,
        ae: float = 2.0,
        ac: float = 0.5,
        as0: float = 0.5,
        seed: int = 1234,
        eps: float = 1e-8,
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
        max_episode: int = 300,
        seed: int = 1234,
        eps: float = 1e-8,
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
        max_episode: int = 500,
        layer_num: int = 3,
        layer_dim: int = 200,
        seed: int = 1234,
        eps: float = 1e-8,
        load: bool = False,
    ) -> None:
        self._keep(locals())


def StateOpt(savefile: bool = False, method: str = "AD", **kwargs: Any) -> StateSystem:
    """A search for a probe by "AD", "PSO", "DE", "NM", "RI" or "DDPG".

    With `savefile` the files hold every episode's design. `kwargs` go to the method's class.
    """
    classes: dict[str, Callable[..., StateSystem]] = {
        "AD": AD_Sopt,
        "PSO": PSO_Sopt,
        "DE": DE_Sopt,
        "NM": NM_Sopt,
        "RI": RI_Sopt,
        "DDPG": DDPG_Sopt,
    }
    return classes[inputs.choice(method, list(classes), "method")](savefile, **kwargs)


def csv2npy_states(states: ArrayLike, num: int = 1) -> None:
    """Saves the rows of states.csv, `num` to an episode, as states.npy."""
    np.save("states.npy", files.in_episodes(states, num, "states"))
