"""What all optimisers share: their defaults, objectives, progress and files."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._core import InputError
from .._core import compat as core
from . import _channels as channels
from . import _factors as factors
from . import _files as files
from . import _inputs as inputs
from ._channels import Channel, Dynamics
from ._inputs import Array, ArrayLike

# QuanEstimation's defaults, which scripts rely on. The constructors only list them, as each has its
# own names and order of arguments.
SEED, EPS, P_NUM = 1234, 1e-8, 10
LOCAL_EPISODES, POPULATION_EPISODES, DDPG_EPISODES = 300, 1000, 500
EPSILON, BETA1, BETA2 = 0.01, 0.90, 0.99
C0, C1, C2, PSO_PERIOD = 1.0, 2.0, 2.0, 100
C, CR = 1.0, 0.5
AR, AE, AC, AS0 = 1.0, 2.0, 0.5, 0.5
LAYER_NUM, LAYER_DIM = 3, 200

_DESCENT = ("Adam", "epsilon", "beta1", "beta2")
_CONSTANTS = {
    "auto-grape": _DESCENT,
    "grape": _DESCENT,
    "ad": _DESCENT,
    "pso": ("p_num", "c0", "c1", "c2"),
    "de": ("p_num", "c", "cr"),
    "nm": ("p_num", "ar", "ae", "ac", "as0"),
    "ri": (),
    "ddpg": ("layer_num", "layer_dim"),
}
_COUNTS = {"p_num": 10**6, "layer_num": 100, "layer_dim": 10**5}
#: Larger factors end in overflow.
_LARGEST = {"epsilon": math.inf, "c0": 10, "c1": 10, "c2": 10, "c": 10, "ar": 10, "ae": 10}


def search_method(name: str, settings: dict[str, Any]) -> Any:
    """From the keywords of an optimiser."""
    episodes = settings["max_episode"]
    constants: dict[str, float] = {}
    if name == "pso" and np.shape(episodes) == (2,):
        episodes, period = episodes
        constants["period"] = inputs.whole(period, "max_episode[1]", 1)
    constants["max_episode"] = inputs.whole(episodes, "max_episode", 1)
    for key in _CONSTANTS[name]:
        if key in _COUNTS:
            constants[key] = inputs.whole(settings[key], key, 1, _COUNTS[key])
        elif key == "Adam":
            constants[key] = bool(settings[key])
        else:
            constants[key] = inputs.number(settings[key], key, 0, _LARGEST.get(key, 1))
    if constants.get("Adam") and 1 in (constants["beta1"], constants["beta2"]):
        raise InputError("beta1 and beta2 must be less than 1")
    return core.SearchMethod(name, seed_of(settings["seed"]), constants)


def seed_of(seed: int) -> int:
    return inputs.whole(seed, "seed", 0, 2**63 - 1)


def show_progress(episode: int, figure: float) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"episode {episode}: {figure:.7g}".ljust(40), end="\r", file=sys.stderr, flush=True)


def summarise(figures: list[float]) -> None:
    print(f"The objective went from {figures[0]:.7g} to {figures[-1]:.7g}.".ljust(40))


def target_named(target: str, M: ArrayLike, LDtype: str) -> str:
    """A measurement, if one is given, decides."""
    inputs.choice(target, ("QFIM", "CFIM", "HCRB"), "target")
    inputs.choice(LDtype, inputs.LD_TYPES, "LDtype")
    if not inputs.is_default(M):
        return "CFIM"
    return LDtype if target == "QFIM" else target


def control_bounds(ctrl_bound: ArrayLike) -> tuple[float, float]:
    if inputs.is_default(ctrl_bound):
        return -math.inf, math.inf
    bounds = np.asarray(ctrl_bound, dtype=float)
    lower, upper = bounds if bounds.shape == (2,) else (math.nan, math.nan)
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        raise InputError(f"ctrl_bound is {ctrl_bound}, but must be [lower, upper]")
    return float(lower), float(upper)


@dataclass
class Family:
    """The measurements among which to search: all projective ones, or those made from `given`."""

    kind: str = "projection"
    given: Any = field(default_factory=list)
    outcomes: int = 0

    def povm(self, guess: ArrayLike, levels: int) -> Any:
        """From its kets, its coefficients or its angles; or from its elements."""
        name = "an entry of measurement0"
        values = inputs.array(guess, name)
        if values.shape[1:] == (levels, levels):
            return inputs.povm(values, levels, name, stacked=True)
        if self.kind == "projection":
            kets = inputs.shaped(values, name, (levels, levels), (levels, levels, 1))
            return [np.outer(ket, ket.conj()) for ket in core.orthonormal(kets.T).T]
        if self.kind == "rotation":
            angles = inputs.shaped(inputs.real(values, name), name, (levels**2,))
            return list(core.rotated(self.given.elements(), angles))
        shares = inputs.shaped(inputs.real(values, name), name, (self.outcomes, len(self.given)))
        if shares.min() < 0 or not shares.any(axis=0).all():
            raise InputError(f"{name} has a negative coefficient, or a column of zeros")
        return list(np.tensordot(shares / shares.sum(axis=0), self.given.elements(), 1))


@dataclass
class Question:
    """As DesignQuestion in bindings/compat_search.hpp."""

    channel: Channel
    varied: str
    probes: list[Array]
    pulses: list[Array]
    povms: list[Any] = field(default_factory=list)
    bounds: tuple[float, float] = (-math.inf, math.inf)
    family: Family = field(default_factory=Family)

    def posed(self, objective: str, M: ArrayLike, W: ArrayLike) -> tuple[Any, Any]:
        """The engine's model and question."""
        povms = self.povms
        if objective == "CFIM" and "M" not in self.varied:
            povms = [inputs.povm(M, self.channel.levels, stacked=True)]
        if isinstance(self.channel, Dynamics) and self.channel.times[-1] == self.channel.times[0]:
            raise InputError("tspan must span some time")
        question = core.DesignQuestion(
            self.probes,
            self.pulses,
            povms,
            self.varied,
            objective,
            inputs.weight(W, self.channel.unknowns),
            *self.bounds,
            self.family.kind,
            self.family.given,
            self.family.outcomes,
        )
        return self.channel.model(self.pulses[0].shape[1]), question


class Optimiser:
    """Every keyword of the constructor is kept as an attribute of the same name."""

    savefile: bool
    seed: int
    load: bool
    psi0: ArrayLike
    ctrl0: ArrayLike
    measurement0: ArrayLike

    _method: str
    _channel: Channel | None = None

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Takes a constructor's `locals()`."""
        factors.check(arguments)
        vars(self).update({key: value for key, value in arguments.items() if key != "self"})

    def _take_dynamics(self, dynamics: Dynamics, ctrl: ArrayLike, dyn_method: str) -> None:
        channels.check_solver(dyn_method)
        self._pulse = channels.pulse(ctrl, len(dynamics.controls), dynamics.times)
        self._channel = dynamics
        self.tspan = dynamics.divided(self._pulse.shape[1]).times.copy()

    def _take_kraus(self, K: ArrayLike, dK: ArrayLike) -> None:
        self._channel = channels.KrausChannel.read(K, dK, square=True)
        self._pulse = channels.NO_PULSE

    def _given_channel(self) -> Channel:
        if self._channel is None:
            raise InputError("the parameterisation is missing; call dynamics() first")
        return self._channel

    def _guesses(self, given: ArrayLike, name: str, stem: str, axes: int, count: int) -> list[Any]:
        """As many as the method has members. With `load`, the first is from the files `stem`."""
        loaded = files.read_design(stem, axes, count) if self.load else None
        if not inputs.is_default(given) and not isinstance(given, list | tuple | np.ndarray):
            raise TypeError(f"{name} must be a list of guesses")
        guesses = [] if loaded is None else [loaded]
        guesses += [] if inputs.is_default(given) else list(given)
        return guesses[: inputs.whole(vars(self).get("p_num", 1), "p_num", 1)]

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([seed_of(self.seed), purpose])

    def _guessed_kets(self, levels: int) -> list[Array]:
        guesses = self._guesses(self.psi0, "psi0", "states", 1, levels)
        if not guesses:
            guesses = [self._random(0).normal(size=(levels, 2)) @ np.array([1, 1j])]
        name = "an entry of psi0"
        kets = [inputs.shaped(inputs.array(g, name), name, (levels, 1), (levels,)) for g in guesses]
        if not all(ket.any() for ket in kets):
            raise InputError(f"{name} is zero")
        return [core.orthonormal(ket) for ket in kets]

    def _guessed_pulses(
        self, dynamics: Dynamics, bounds: tuple[float, float], usual: Array | None = None
    ) -> list[Array]:
        controls = len(dynamics.controls)
        if controls == 0:
            raise InputError("there is no control to optimise, as Hc is empty")
        guesses = self._guesses(self.ctrl0, "ctrl0", "controls", 2, controls)
        if not guesses and usual is not None:
            guesses = [usual]
        if not guesses:
            lower, upper = bounds
            low = lower if math.isfinite(lower) else min(upper, 1) - 2
            high = upper if math.isfinite(upper) else max(low, -1) + 2
            shares = self._random(1).random((controls, max(dynamics.steps, 1)))
            return [np.clip((1 - shares) * low + shares * high, *bounds)]
        name = "an entry of ctrl0"
        pulses = [channels.pulse(guess, controls, dynamics.times, name) for guess in guesses]
        if any(pulse.min() < bounds[0] or pulse.max() > bounds[1] for pulse in pulses):
            inputs.warn("a guessed control lies outside ctrl_bound, and is clipped to it")
        return [np.clip(pulse, *bounds) for pulse in pulses]

    def _guessed_povms(self, family: Family, levels: int) -> list[Any]:
        outcomes = family.outcomes or len(family.given) or levels
        guesses = self._guesses(self.measurement0, "measurement0", "measurements", 3, outcomes)
        return [family.povm(guess, levels) for guess in guesses]

    def _can_seek(self, objective: str) -> bool:
        """Refuses what the paper rules out."""
        unknowns = self._given_channel().unknowns
        if objective == "HCRB" and _CONSTANTS[self._method] is _DESCENT:
            raise InputError("the HCRB needs a method without gradients, such as 'DE' or 'PSO'")
        if self._method == "grape" and objective in ("RLD", "LLD"):
            raise InputError(f"'GRAPE' needs the SLD; for the {objective} take 'auto-GRAPE'")
        if self._method == "ri" and (objective != "SLD" or unknowns > 1):
            raise InputError("'RI' is for the QFI of one unknown, with LDtype 'SLD'")
        if objective == "HCRB" and unknowns == 1:
            print("Nothing was run: for one unknown the HCRB is set by the QFI, so use the QFIM.")
            return False
        return True

    def _optimise(self, question: Question, objective: str, M: ArrayLike, W: ArrayLike) -> None:
        model, posed = question.posed(objective, M, W)
        method = search_method(self._method, vars(self))
        if not self._can_seek(objective):
            return
        episodes = int(np.ravel(vars(self)["max_episode"])[0])
        record = core.SearchRecord()
        record.keeps_all = bool(self.savefile)
        try:
            core.optimise(model, posed, method, record, show_progress)
        except BaseException:
            self._write(record, 0)
            raise
        if objective in ("RLD", "LLD") and record.figures[-1] == -math.inf:
            raise InputError(f"the {objective} exists for none of the designs that were tried")
        self._write(record, episodes)
        for message in record.warnings:
            inputs.warn(message)
        summarise(record.figures)

    def _write(self, record: Any, episodes: int) -> None:
        """A method that has converged early repeats its last entry up to `episodes`."""
        figures = record.figures
        if not figures:
            return
        repeats = max(episodes - len(figures), 0)
        files.write_csv("f.csv", figures + figures[-1:] * repeats)
        parts = {"states": record.probes, "controls": record.pulses, "measurements": record.povms}
        for stem, designs in parts.items():
            if designs:
                designs += designs[-1:] * (repeats if record.keeps_all else 0)
                files.write_design(stem, designs, record.keeps_all)
        if self._method == "ddpg":
            files.write_csv("reward.csv", record.rewards)
            files.write_csv("total_reward.csv", record.rewards)


class BoundOptimiser(Optimiser):
    """Varies a part of the design other than the measurement, so any bound can be its objective."""

    def QFIM(self, W: ArrayLike = [], LDtype: str = "SLD") -> None:
        """Maximises the QFI, or for several unknowns minimises Tr W F^-1 or the whole RLD bound."""
        self._optimise(self._posed(), inputs.choice(LDtype, inputs.LD_TYPES, "LDtype"), None, W)

    @factors.checked
    def CFIM(self, M: ArrayLike = [], W: ArrayLike = []) -> None:
        """As `QFIM`, for the measurement `M`; the SIC-POVM by default."""
        self._optimise(self._posed(), "CFIM", M, W)

    def HCRB(self, W: ArrayLike = []) -> None:
        """Minimises the Holevo bound of several unknowns."""
        self._optimise(self._posed(), "HCRB", None, W)

    def _posed(self) -> Question:
        raise NotImplementedError


Kind = TypeVar("Kind", bound=Optimiser)


def class_for(
    method: str, *classes: type[Kind], **variants: Callable[..., Kind]
) -> Callable[..., Kind]:
    """Each of `classes` goes by its method's name in capitals."""
    table = variants | {kind._method.upper(): kind for kind in classes}
    return table[inputs.choice(method, list(table), "method")]
