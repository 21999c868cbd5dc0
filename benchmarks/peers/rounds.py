"""The time and the precision of an adaptive Ramsey experiment beside optbayesexpt's."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from timing import ROOT, Array, Table, Timed, run_job

JOB = ROOT / "benchmarks" / "jobs" / "ramsey-delays.toml"
ROUNDS = 300
PARTICLES = 20_000
DELAYS = np.linspace(0.5, 150, 200)
GAMMA = 0.005
TRUTH = 0.6372
SEEDS = 5
# The second is the number of the posterior's points from which qestim chooses a setting.
DRAWS: dict[str, dict[str, int]] = {"default draws": {}, "4,096 draws": {"n_draws": 4096}}


class Estimate(NamedTuple):
    mean: float
    deviation: float


def chance(settings: Array, unknowns: Array, constants: Array) -> Array:
    """Of outcome 1, for many delays or for many frequencies."""
    delay, omega, gamma = settings[0], unknowns[0], constants[0]
    return 0.5 - 0.5 * np.exp(-2 * gamma * delay) * np.cos(omega * delay)


def single_shot_designer() -> Any:
    """The peer's class, for outcomes of 0 and 1 in place of its normal noise."""
    from optbayesexpt import OptBayesExpt

    class SingleShots(OptBayesExpt):  # type: ignore[misc]
        def likelihood(self, y_model: Array, measurement_record: tuple[Array, bool]) -> Array:
            return y_model[0] if measurement_record[1] else 1 - y_model[0]

        def yvar_noise_model(self) -> Array:
            """A shot's variance at each delay, from the draws that the utility has just made."""
            mean = self.utility_y_space.mean(axis=0)
            return mean * (1 - mean)

        def enforce_parameter_constraints(self) -> None:
            """Resampling can push particles out of the prior's range."""
            omega = self.parameters[0]
            self.particle_weights[(omega < 0) | (omega > 1)] = 0
            self.particle_weights /= self.particle_weights.sum()

    return SingleShots


def by_optbayesexpt(designer: Any, options: dict[str, int], seed: int) -> Estimate:
    """The seed fixes the prior's sample and the shots' noise. The peer's own draws take none."""
    noise = np.random.default_rng(seed)
    # Some versions cannot resample a single unknown, so there is a second that nothing reads.
    prior = noise.uniform(0, 1, PARTICLES), np.zeros(PARTICLES)
    # Its documentation recommends scale=False.
    design = designer(chance, (DELAYS,), prior, (GAMMA,), scale=False, **options)
    for _ in range(ROUNDS):
        setting = design.opt_setting()
        design.pdf_update((setting, noise.random() < chance(setting, (TRUTH,), (GAMMA,))))
    return Estimate(design.mean()[0], design.std()[0])


def by_qestim(seed: int) -> Estimate:
    changes = f"prior.particles={PARTICLES}", f"task.settings.T.points={len(DELAYS)}"
    task = run_job(JOB, *changes, f"task.seed={seed}")
    return Estimate(task["mean"][0], task["deviation"][0])


def over_seeds(who: str, experiment: Callable[[int], Estimate], seeds: int) -> Timed:
    seconds: list[float] = []
    estimates: list[Estimate] = []
    for seed in range(seeds):
        start = time.perf_counter()
        estimates.append(experiment(seed))
        seconds.append(time.perf_counter() - start)
    return Timed(who, seconds, estimates)


def compare_rounds(table: Table, seeds: int = SEEDS) -> None:
    work = f"{ROUNDS} adaptive rounds, {PARTICLES:,} particles, {len(DELAYS)} delays"
    try:
        designer = single_shot_designer()
    except ImportError:
        table.row(work, "optbayesexpt", "not run: install it into build/peers first")
        return
    ours = over_seeds("qestim, whole run", by_qestim, seeds)
    peers = [
        over_seeds(f"optbayesexpt, {name}", partial(by_optbayesexpt, designer, options), seeds)
        for name, options in DRAWS.items()
    ]
    # Each makes its own shots, so the answers agree only as far as their deviations.
    table.compare(work, ours, peers, None, 0)
    for run in (ours, *peers):
        deviation = statistics.median(estimate.deviation for estimate in run.answer)
        error = statistics.median(abs(estimate.mean - TRUTH) for estimate in run.answer)
        heading = f"Their last posterior, median of {seeds} seeds" if run is ours else ""
        table.row(heading, run.who, f"deviation {deviation:.2g}, absolute error {error:.2g}")
