"""The search for a measurement."""

from typing import Any

import numpy as np

from ..._core import InputError
from .. import _channels as channels
from .. import _factors as factors
from .. import _files as files
from .. import _inputs as inputs
from .. import _search as search
from .._inputs import Array, ArrayLike


class MeasurementSystem(search.Optimiser):
    """A search writes f.csv, measurements.csv and measurements.npy.

    With mtype="projection", each guess in `measurement0` is a list of d kets. With mtype="input"
    and minput=["LC", povm, m] it is an m x len(povm) array of coefficients, and with
    minput=["rotation", povm] it is d^2 angles, the identity's first.
    """

    mtype: str
    minput: ArrayLike

    @factors.checked
    def dynamics(
        self,
        tspan: ArrayLike,
        rho0: ArrayLike,
        H0: ArrayLike,
        dH: ArrayLike,
        Hc: ArrayLike = [],
        ctrl: ArrayLike = [],
        decay: ArrayLike = [],
        dyn_method: str = "expm",
    ) -> None:
        """As `Lindblad`."""
        self._take_dynamics(channels.Dynamics.read(tspan, H0, dH, Hc, decay), ctrl, dyn_method)
        self._take_probe(rho0)

    @factors.checked
    def Kraus(self, rho0: ArrayLike, K: ArrayLike, dK: ArrayLike) -> None:
        """As the function `Kraus`."""
        self._take_kraus(K, dK)
        self._take_probe(rho0)

    def CFIM(self, W: ArrayLike = []) -> None:
        """Maximises the CFI, or for several unknowns minimises Tr W I^-1."""
        channel = self._given_channel()
        if self._method == "ad" and self._family.kind == "projection":
            raise InputError("'AD' needs mtype='input'; for projections take 'DE' or 'PSO'")
        povms = self._guessed_povms(self._family, channel.levels)
        question = search.Question(
            channel, "M", [self._probe], [self._pulse], povms, family=self._family
        )
        self._optimise(question, "CFIM", None, W)

    def _take_probe(self, rho0: ArrayLike) -> None:
        channel, self._channel = self._given_channel(), None
        self._probe = channels.fitting(inputs.probe(rho0), channel)
        self._family = self._read_family(channel.levels)
        self._channel = channel

    def _read_family(self, levels: int) -> search.Family:
        if inputs.choice(self.mtype, ("projection", "input"), "mtype") == "projection":
            return search.Family()
        kind, *rest = self.minput or [None]
        inputs.choice(kind, ("LC", "rotation"), "minput[0]")
        if len(rest) < (2 if kind == "LC" else 1):
            raise InputError('minput must be ["LC", povm, outcomes] or ["rotation", povm]')
        if kind == "rotation" and inputs.is_default(rest[0]):
            raise TypeError("minput[1] must be a list of the matrices to rotate")
        given = inputs.povm(rest[0], levels, "minput[1]")
        outcomes = inputs.whole(rest[1], "minput[2]", 1, 10**6) if kind == "LC" else 0
        return search.Family(kind, given, outcomes)


class AD_Mopt(MeasurementSystem):
    """Gradient steps: plain ones of the rate `epsilon`, or Adam."""

    _method = "ad"

    def __init__(
        self,
        mtype: str,
        minput: ArrayLike,
        savefile: bool = False,
        Adam: bool = False,
        measurement0: ArrayLike = [],
        max_episode: int = search.LOCAL_EPISODES,
        epsilon: float = search.EPSILON,
        beta1: float = search.BETA1,
        beta2: float = search.BETA2,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class PSO_Mopt(MeasurementSystem):
    """A particle swarm. With max_episode=[total, period], all move to the best every period."""

    _method = "pso"

    def __init__(
        self,
        mtype: str,
        minput: ArrayLike,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        measurement0: ArrayLike = [],
        max_episode: int | list[int] = [search.POPULATION_EPISODES, search.PSO_PERIOD],
        c0: float = search.C0,
        c1: float = search.C1,
        c2: float = search.C2,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


class DE_Mopt(MeasurementSystem):
    """Differential evolution, with the mutation constant `c` and the crossover rate `cr`."""

    _method = "de"

    def __init__(
        self,
        mtype: str,
        minput: ArrayLike,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        measurement0: ArrayLike = [],
        max_episode: int = search.POPULATION_EPISODES,
        c: float = search.C,
        cr: float = search.CR,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


def MeasurementOpt(
    mtype: str = "projection",
    minput: ArrayLike = [],
    savefile: bool = False,
    method: str = "DE",
    **kwargs: Any,
) -> MeasurementSystem:
    """A search for a measurement by "DE", "PSO" or, with mtype="input", by "AD".

    With `savefile` the files hold every episode's design. `kwargs` go to the method's class.
    """
    return search.class_for(method, AD_Mopt, PSO_Mopt, DE_Mopt)(mtype, minput, savefile, **kwargs)


def csv2npy_measurements(M: ArrayLike, num: int) -> None:
    """Saves the rows of measurements.csv, `num` to an episode, as measurements.npy."""
    np.save("measurements.npy", files.elements_of_rows(files.in_episodes(M, num, "M")))


def load_measurements(M: ArrayLike, num: int, indx: int = -1) -> list[Array]:
    """One episode's measurement from the rows of measurements.csv, `num` to an episode."""
    return inputs.matrices(files.elements_of_rows(files.in_episodes(M, num, "M"))[indx])
