"""Random modes with known answers: a result is right within its stated error, or it warns.

QESTIM_DRAWS sets the number of draws.
"""

import math
import os
import random
from dataclasses import dataclass

import numpy as np
import pytest
from boson_jobs import cutoff_warnings, mode_job

DRAWS = int(os.environ.get("QESTIM_DRAWS", "24"))


@dataclass
class Mode:
    keys: dict
    fisher: float
    # So many levels hold the state at all times, with much to spare.
    ample: int
    site: str = "boson({})"


def ample_for_coherent(amplitude):
    return math.ceil(amplitude**2 + 10 * amplitude + 16)


def ample_for_ratio(ratio):
    """For populations that fall by this ratio from level to level."""
    return math.ceil(math.log(1e-14) / math.log(ratio)) + 6


def driven(rng):
    """On resonance the state is coherent, and its amplitude changes with w by g T^2 / 2."""
    unit = rng.choice([1, 1e-9, 1e6])
    time = rng.uniform(0.5, 5) * unit
    g = rng.uniform(0.2, 5) / time
    keys = {"hamiltonian": f"w*n + {g}*(a + dag(a))", "duration": time}
    return Mode(keys, (g * time**2) ** 2, ample_for_coherent(g * time))


def detuned(rng):
    """The amplitude g (exp(-i w t) - 1) / w goes round a circle, often just back to the vacuum."""
    w = rng.uniform(0.5, 3)
    time = 2 * math.pi / w * rng.choice([1, 2, 3, rng.uniform(0.3, 3)])
    g = w * rng.uniform(0.2, 2.2)
    turn = np.exp(-1j * w * time)
    slope = g * (-1j * time * turn / w - (turn - 1) / w**2)
    keys = {"hamiltonian": f"w*n + {g}*(a + dag(a))", "duration": time, "values": {"w": w}}
    return Mode(keys, 4 * abs(slope) ** 2, ample_for_coherent(2 * g / w))


def displaced(rng):
    alpha, time = rng.uniform(0.3, 4), rng.uniform(0.5, 2)
    probe = rng.choice([f"coherent({alpha})", f"exp({alpha}*(dag(a) - a))*ket(0)"])
    process = rng.choice(
        [{"hamiltonian": "w*n", "duration": time}, {"kraus": [f"exp(-i*w*{time}*n)"]}]
    )
    return Mode({"probe": probe} | process, (2 * alpha * time) ** 2, ample_for_coherent(alpha))


def squeezed(rng):
    r = rng.uniform(0.1, 0.9)
    ample = ample_for_ratio(math.tanh(r))
    if rng.random() < 0.5:
        keys = {"hamiltonian": "w*i/2*(a^2 - dag(a)^2)", "duration": 1, "values": {"w": r}}
        return Mode(keys, 2, ample)
    keys = {"probe": f"exp(-i*w*n)*exp({r}/2*(a^2 - dag(a)^2))*ket(0)"}
    return Mode(keys, 2 * math.sinh(2 * r) ** 2, ample)


def pair_squeezed(rng):
    r = rng.uniform(0.1, 0.7)
    keys = {
        "hamiltonian": "w*(a[0]*a[1] + dag(a[0]*a[1]))",
        "probe": "ket(0, 0)",
        "duration": 1,
        "values": {"w": r},
    }
    return Mode(keys, 4, ample_for_ratio(math.tanh(r) ** 2), "2 * boson({})")


def lossy_driven(rng):
    """A coherent state stays one under loss. The unknown is the drive."""
    rate, time = rng.uniform(0.2, 2), rng.uniform(0.5, 4)
    slope = 2 / rate * (1 - math.exp(-rate * time / 2))
    alpha = rng.uniform(0.2, 2)
    keys = {
        "hamiltonian": "w*(a + dag(a))",
        "decay": [("a", rate)],
        "duration": time,
        "values": {"w": alpha / slope},
    }
    return Mode(keys, 4 * slope**2, ample_for_coherent(alpha))


def lossy_probe(rng):
    alpha, rate, time = rng.uniform(0.3, 2), rng.uniform(0.1, 1), rng.uniform(0.5, 3)
    keys = {
        "hamiltonian": "w*n",
        "decay": [("a", rate)],
        "probe": f"exp({alpha}*(dag(a) - a))*ket(0)",
        "duration": time,
    }
    return Mode(keys, (2 * alpha * time) ** 2 * math.exp(-rate * time), ample_for_coherent(alpha))


def heated(rng):
    """The vacuum turns thermal in a bath of w photons."""
    w, time = rng.uniform(0.05, 1), rng.uniform(0.3, 3)
    share = 1 - math.exp(-time)
    photons = w * share
    keys = {"decay": [("a", "w + 1"), ("dag(a)", "w")], "duration": time, "values": {"w": w}}
    fisher = share**2 / (photons * (photons + 1))
    return Mode(keys, fisher, ample_for_ratio(photons / (photons + 1)))


KINDS = [driven, detuned, displaced, squeezed, pair_squeezed, lossy_driven, lossy_probe, heated]


@pytest.mark.parametrize("draw", range(DRAWS))
def test_a_result_is_right_or_warns(run_job, draw):
    rng = random.Random(draw)
    mode = KINDS[draw % len(KINDS)](rng)
    choice = rng.random()
    levels = "auto" if choice < 0.15 else mode.ample if choice < 0.3 else rng.randint(2, mode.ample)
    run = run_job(mode_job(mode.site.format(levels), **mode.keys))
    entry = run.tasks[0]
    if cutoff_warnings(run):
        assert levels not in ("auto", mode.ample)
    else:
        tolerance = max(entry["cutoff_error"], 1e-6)
        assert entry["qfim"][0][0] == pytest.approx(mode.fisher, rel=tolerance, abs=0)
