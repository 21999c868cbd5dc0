"""Random fringes, priors and records on random grids: each figure is right, or there is a warning.

Right means within twice its own grid error, plus the 1e-7 to which the answers here are
known. QESTIM_DRAWS sets the number of draws.
"""

import os
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from scipy.special import erfc

DRAWS = int(os.environ.get("QESTIM_DRAWS", "40"))
MARGIN = 2
FLOOR = 1e-7
NAMES = "xy"


@dataclass
class Axis:
    """An unknown as u = x / unit - start, from 0 to 1."""

    name: str
    points: int
    unit: float
    start: float
    periods: float
    shape: str
    middle: float
    width: float

    @property
    def u(self):
        return f"({self.name}/{self.unit!r} - {self.start!r})"

    @property
    def grid(self):
        ends = f"from = {self.start * self.unit!r}, to = {(self.start + 1) * self.unit!r}"
        return f"grid.{self.name} = {{ {ends}, points = {self.points} }}"

    @property
    def expression(self):
        z = f"(({self.u} - {self.middle!r})/{self.width!r})"
        return {
            "flat": "1",
            "normal": f"exp(-{z}^2/2)",
            "kink": f"exp(-abs({z}))",
            "box": f"(1 + (1 - {z}^2)/abs(1 - {z}^2))",
        }[self.shape]

    def density(self, u):
        """And its logarithmic slope."""
        z = (u - self.middle) / self.width
        density, slope = {
            "flat": (1 + 0 * z, 0 * z),
            "normal": (np.exp(-(z**2) / 2), -z),
            "kink": (np.exp(-abs(z)), -np.sign(z)),
            "box": (1.0 * (abs(z) < 1), 0 * z),
        }[self.shape]
        return density, slope / self.width

    def rule(self, panels):
        """Gauss's, in panels that end at each kink or edge: points, and weights times the prior."""
        reach = {"flat": np.inf, "normal": 12, "kink": 40, "box": 1}[self.shape] * self.width
        low, high = max(0, self.middle - reach), min(1, self.middle + reach)
        edges = np.union1d(np.linspace(low, high, panels), self.middle)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        halves = np.diff(edges)[:, None] / 2
        u = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        masses = (halves * weights).ravel() * self.density(u)[0]
        return u, masses / masses.sum()


def draw_axis(random, name, alone, is_fine):
    if is_fine:
        steps = int(random.integers(4000, 9000) if alone else random.integers(200, 260))
        periods = random.uniform(0.1, steps / 400)
        shape, width = random.choice(["flat", "normal"]), random.uniform(0.04, 0.3)
    else:
        steps = int(2 ** random.uniform(4, 10 if alone else 5))
        if random.random() < 0.3:
            steps = 2 ** int(np.log2(steps))
        whole = random.choice([0.5, 1, 2, 3, 4, 8] if alone else [0.5, 1])
        slow = 10 ** random.uniform(-3, -1)
        per_step = random.choice([whole, whole * (1 + slow / steps), slow, slow, random.random()])
        periods = per_step * steps
        shape = random.choice(["flat", "normal", "normal", "kink", "box"])
        width = min(0.4, 10 ** random.uniform(0.1 if shape == "box" else -0.6, 2.3) / steps)
    middle = random.uniform(0.3, 0.7)
    if shape != "box" and random.random() < 0.3:
        middle = round(middle * 2 * steps) / (2 * steps)
    unit = float(random.choice([1, 1, 1e-9, 2.87e9]))
    start = float(random.choice([0, -0.5, 3]))
    return Axis(name, steps + 1, unit, start, float(periods), shape, middle, float(width))


class Fringe:
    """A qubit whose Bloch vector, of the length `contrast`, turns with each unknown."""

    def __init__(self, random, is_fine):
        count = 1 if random.random() < 0.75 else 2
        self.axes = [draw_axis(random, name, count == 1, is_fine) for name in NAMES[:count]]
        self.contrast = random.uniform(0.3, 0.9)
        self.phase = float(random.choice([0, np.pi / 2, random.uniform(0, 6)]))
        self.rates = np.array([2 * np.pi * axis.periods for axis in self.axes])
        self.units = np.array([axis.unit for axis in self.axes])
        self.is_table = count == 1 and self.axes[0].shape == "normal" and random.random() < 0.4
        rules = [a.rule(int(60 + a.periods * (16 if count == 1 else 6))) for a in self.axes]
        self.u = np.meshgrid(*(u for u, _ in rules), indexing="ij", sparse=True)
        self.masses = reduce(np.multiply.outer, (masses for _, masses in rules))
        self.angle = self.phase + sum(rate * u for rate, u in zip(self.rates, self.u, strict=True))

    def job(self, folder):
        turns = (f"{2 * np.pi * axis.periods!r}*{axis.u}" for axis in self.axes)
        angle = " + ".join([repr(self.phase), *turns])
        density = " * ".join(axis.expression for axis in self.axes)
        if self.is_table:
            (axis,) = self.axes
            np.save(folder / (density := "p.npy"), axis.density(np.linspace(0, 1, axis.points))[0])
        grids = "\n".join(axis.grid for axis in self.axes)
        return f"""
[system]
sites = ["qubit"]
probe = "(I + {self.contrast!r}*(cos({angle})*X + sin({angle})*Y))/2"
unknowns = {[axis.name for axis in self.axes]}
[measurement]
povm = ["(I + X)/2", "(I - X)/2"]
[prior]
{grids}
density = "{density}"
[task]
"""

    def moments(self, masses):
        mean = np.array([np.sum(masses * u) for u in self.u])
        offsets = [u - centre for u, centre in zip(self.u, mean, strict=True)]
        return mean, np.array([[np.sum(masses * a * b) for a in offsets] for b in offsets]), offsets


def exact_bounds(fringe):
    masses, contrast, cosine = fringe.masses, fringe.contrast, np.cos(fringe.angle)
    square = np.outer(fringe.rates, fringe.rates)
    fisher = square * np.sum(
        masses * contrast**2 * (1 - cosine**2) / (1 - (contrast * cosine) ** 2)
    )
    scores = [axis.density(u)[1] for axis, u in zip(fringe.axes, fringe.u, strict=True)]
    own = np.array([[np.sum(masses * a * b) for a in scores] for b in scores])
    _, spread, offsets = fringe.moments(masses)
    bloch = contrast * np.array([cosine, np.sin(fringe.angle)])
    mean = np.array([np.sum(masses * part) for part in bloch])
    moved = np.array([[np.sum(masses * offset * part) for part in bloch] for offset in offsets])
    best = np.sum(moved**2, axis=1) + (moved @ mean) ** 2 / (1 - mean @ mean)
    scales = np.outer(fringe.units, fringe.units)
    exact = {
        "bcfim": fisher / scales,
        "bcb": (np.diag(spread) - best) @ np.diag(scales),
        "bayes_cost": (np.diag(spread) - moved[:, 0] ** 2 / (1 - mean[0] ** 2)) @ np.diag(scales),
    }
    axis, *others = fringe.axes
    if all(axis.shape in ("normal", "kink") for axis in fringe.axes):
        exact["vtb"] = np.linalg.inv(own + fisher) * scales
        exact["qvtb"] = np.linalg.inv(own + contrast**2 * square) * scales
    is_whole = axis.shape == "flat" or (axis.shape == "normal" and axis.width < 0.04)
    if not others and is_whole and axis.points < 2000:
        tau = np.linspace(0, 1 if axis.shape == "flat" else 14 * axis.width, 2_000_001)
        overlap = 1 - tau if axis.shape == "flat" else erfc(tau / (8**0.5 * axis.width))
        errors = overlap * (1 - contrast * abs(np.sin(fringe.rates[0] * tau / 2)))
        filled = np.maximum.accumulate(errors[::-1])[::-1]
        exact["qzzb"] = np.sum(tau * filled) * tau[1] / 2 * axis.unit**2
    return exact


def matrix_error(found, exact):
    found = np.atleast_2d(np.array(found, float))
    scales = np.sqrt(abs(np.diag(found)))
    return np.max(abs(found - exact) / np.outer(scales, scales))


def bounds_draw(fringe, random, run_job, folder):
    exact = exact_bounds(fringe)
    run = run_job(fringe.job(folder) + f'kind = "bayes_bounds"\nquantities = {list(exact)}')
    return run, lambda: {name: matrix_error(run.tasks[0][name], exact[name]) for name in exact}


def posterior_errors(fringe, found, log_likelihood):
    masses = fringe.masses * np.exp(log_likelihood - log_likelihood.max())
    masses /= masses.sum()
    mean, covariance, _ = fringe.moments(masses)
    starts = np.array([axis.start for axis in fringe.axes])
    deviations = np.array(found["precision"]) / fringe.units
    scales = np.outer(fringe.units, fringe.units)
    return {
        "mean": np.max(abs(found["mean"] / fringe.units - starts - mean) / deviations),
        "covariance": matrix_error(found["covariance"], covariance * scales),
    }


def log_chances(fringe, outcome, turn=0):
    return np.log1p((1 - 2 * outcome) * fringe.contrast * np.cos(fringe.angle + turn))


def draw_truth(fringe, random):
    place = random.choice(fringe.masses.size, p=fringe.masses.ravel())
    return np.unravel_index(place, fringe.masses.shape)


def infer_draw(fringe, random, run_job, folder):
    rounds = int(10 ** random.uniform(0, 2.3 if len(fringe.axes) == 1 else 1.3))
    chance = np.exp(log_chances(fringe, 1)[draw_truth(fringe, random)]) / 2
    ones = int(random.binomial(rounds, chance))
    outcomes = [0] * (rounds - ones) + [1] * ones
    run = run_job(fringe.job(folder) + f'kind = "infer"\noutcomes = {outcomes}')
    logs = (rounds - ones) * log_chances(fringe, 0) + ones * log_chances(fringe, 1)
    return run, lambda: posterior_errors(fringe, run.tasks[0], logs)


def adapt_draw(fringe, random, run_job, folder):
    truth = draw_truth(fringe, random)
    values = ", ".join(
        f"{axis.name} = {float(u.ravel()[k] + axis.start) * axis.unit!r}"
        for axis, u, k in zip(fringe.axes, fringe.u, truth, strict=True)
    )
    task = f'kind = "adapt"\nmethod = "mi"\nepisodes = 12\nsimulate = {{ {values} }}'
    run = run_job(fringe.job(folder) + task, "--set", f"task.seed={random.integers(1000)}")
    shifts = np.loadtxt(run.folder / "shifts.csv", delimiter=",", ndmin=2) / fringe.units
    rounds = zip(np.loadtxt(run.folder / "y.csv"), shifts @ fringe.rates, strict=True)
    logs = sum(log_chances(fringe, outcome, turn) for outcome, turn in rounds)
    return run, lambda: posterior_errors(fringe, run.tasks[0], logs)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_figure_is_right_within_its_grid_error_or_there_is_a_warning(run_job, tmp_path, seed):
    random = np.random.default_rng(seed)
    is_fine = seed % 4 == 0
    fringe = Fringe(random, is_fine)
    draw = (bounds_draw, infer_draw, bounds_draw, infer_draw, adapt_draw)[seed % 5]
    run, true_errors = draw(fringe, random, run_job, tmp_path)
    # Those about the grid's edge say nothing of its steps, and excuse nothing.
    warnings = [text for text in run.result["warnings"] if "grid" in text and "edge" not in text]
    if is_fine:
        assert warnings == []
    if warnings:
        assert any("try" in text and "points" in text for text in warnings)
        return
    for name, error in true_errors().items():
        stated = run.tasks[0][f"{name}_grid_error"]
        assert error <= MARGIN * stated + FLOOR, name
        assert stated <= run.tasks[0]["grid_error"]
