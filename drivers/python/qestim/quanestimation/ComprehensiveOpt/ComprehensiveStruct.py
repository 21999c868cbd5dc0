"""The search for several parts of a design at once."""

from typing import Any

from ..._core import InputError
from .. import _channels as channels
from .. import _factors as factors
from .. import _inputs as inputs
from .. import _search as search
from .._inputs import ArrayLike


class ComprehensiveSystem(search.Optimiser):
    """Varies the state (S), the control (C) and a projective measurement (M) together.

    Guesses and files are those of `StateOpt`, `ControlOpt` and `MeasurementOpt`.
    """

    @factors.checked
    def dynamics(
        self,
        tspan: ArrayLike,
        H0: ArrayLike,
        dH: ArrayLike,
        Hc: ArrayLike = [],
        ctrl: ArrayLike = [],
        decay: ArrayLike = [],
        ctrl_bound: ArrayLike = [],
        dyn_method: str = "expm",
    ) -> None:
        """As `Lindblad`. `SM` holds `ctrl` fixed; the others start from it if `ctrl0` is empty."""
        self._bounds = search.control_bounds(ctrl_bound)
        self._has_ctrl = not inputs.is_default(ctrl)
        self._take_dynamics(channels.Dynamics.read(tspan, H0, dH, Hc, decay), ctrl, dyn_method)

    @factors.checked
    def Kraus(self, K: ArrayLike, dK: ArrayLike) -> None:
        """As the function `Kraus`. There are no controls, so only `SM` applies."""
        self._take_kraus(K, dK)

    def SM(self, W: ArrayLike = []) -> None:
        """Maximises the CFI, or for several unknowns minimises Tr W I^-1."""
        self._optimise(self._posed("SM"), "CFIM", None, W)

    @factors.checked
    def SC(
        self, W: ArrayLike = [], M: ArrayLike = [], target: str = "QFIM", LDtype: str = "SLD"
    ) -> None:
        """For the `target` "QFIM", "CFIM" or "HCRB"; with a measurement `M`, always the CFIM."""
        self._optimise(self._posed("SC"), search.target_named(target, M, LDtype), M, W)

    @factors.checked
    def CM(self, rho0: ArrayLike, W: ArrayLike = []) -> None:
        """As `SM`, for the fixed probe `rho0`."""
        self._optimise(self._posed("CM", rho0), "CFIM", None, W)

    def SCM(self, W: ArrayLike = []) -> None:
        """As `SM`, with the control too."""
        self._optimise(self._posed("SCM"), "CFIM", None, W)

    def _posed(self, varied: str, rho0: ArrayLike = None) -> search.Question:
        channel = self._given_channel()
        if "S" in varied:
            probes = self._guessed_kets(channel.levels)
        else:
            probes = [channels.fitting(inputs.probe(rho0), channel)]
        question = search.Question(channel, varied, probes, [self._pulse])
        if "M" in varied:
            if self._method == "ad":
                raise InputError(f"'AD' is for SC only; for {varied} take 'DE' or 'PSO'")
            question.povms = self._guessed_povms(question.family, channel.levels)
        if "C" in varied:
            if not isinstance(channel, channels.Dynamics):
                raise InputError(f"{varied} needs dynamics(), as Kraus operators have no controls")
            usual = self._pulse if self._has_ctrl else None
            question.bounds = self._bounds
            question.pulses = self._guessed_pulses(channel, self._bounds, usual)
        return question


class AD_Compopt(ComprehensiveSystem):
    """Gradient steps: plain ones of the rate `epsilon`, or Adam."""

    _method = "ad"

    def __init__(
        self,
        savefile: bool = False,
        Adam: bool = False,
        psi0: ArrayLike = [],
        ctrl0: ArrayLike = [],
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


class PSO_Compopt(ComprehensiveSystem):
    """A particle swarm. With max_episode=[total, period], all move to the best every period."""

    _method = "pso"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        psi0: ArrayLike = [],
        ctrl0: ArrayLike = [],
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


class DE_Compopt(ComprehensiveSystem):
    """Differential evolution, with the mutation constant `c` and the crossover rate `cr`."""

    _method = "de"

    def __init__(
        self,
        savefile: bool = False,
        p_num: int = search.P_NUM,
        psi0: ArrayLike = [],
        ctrl0: ArrayLike = [],
        measurement0: ArrayLike = [],
        max_episode: int = search.POPULATION_EPISODES,
        c: float = search.C,
        cr: float = search.CR,
        seed: int = search.SEED,
        eps: float = search.EPS,
        load: bool = False,
    ) -> None:
        self._keep(locals())


def ComprehensiveOpt(
    savefile: bool = False, method: str = "DE", **kwargs: Any
) -> ComprehensiveSystem:
    """A joint search by "DE", "PSO" or, for `SC`, by "AD".

    With `savefile` the files hold every episode's design. `kwargs` go to the method's class.
    """
    return search.class_for(method, AD_Compopt, PSO_Compopt, DE_Compopt)(savefile, **kwargs)
