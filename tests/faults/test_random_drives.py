"""Random carriers, pulses, bursts and edges: each result is within its stated error, or warns."""

import os
from math import atan, erf, exp, gamma, pi, sin, sqrt, tanh

import numpy as np
from drive_jobs import fisher_of, job

DRAWS = int(os.environ.get("QESTIM_DRAWS", "60"))
# Of u = (t - t0)/s, each with its integral from 0 to u. The last four are drawn far from the ends.
SHAPES = [
    ("exp(-u^2)", lambda u: sqrt(pi) / 2 * erf(u)),
    ("1/(1 + u^2)", atan),
    ("(1 - tanh(u)^2)", tanh),
    ("exp(u)/(1 + exp(u))^2", lambda u: tanh(u / 2) / 2),
    ("exp(-abs(u))", lambda u: np.sign(u) * (1 - exp(-abs(u)))),
    ("box(u, -1, 1)", np.sign),
    ("exp(-u^8)", lambda u: np.sign(u) * gamma(9 / 8)),
    ("(1 - u^2) * step(1 - u^2)", lambda u: np.sign(u) * 2 / 3),
    ("1/((1 + exp(9*(u - 3))) * (1 + exp(-9*(u + 3))))", lambda u: np.sign(u) * 3),
]


def pick(random, options):
    return options[random.integers(len(options))]


def pulse(random, duration):
    """A shape of about unit area, and its exact area."""
    shape, integral = pick(random, SHAPES)
    width = duration * 10 ** random.uniform(-7, -2.2)
    centre = duration * pick(random, [0.5, 0.25, 0.3, random.uniform(0.1, 0.9)])
    area = integral((duration - centre) / width) - integral(-centre / width)
    return {"u": f"(t - {centre!r})/{width!r}", "shape": f"{shape}/{width!r}"}, area


def frequency(random, duration):
    periods = [
        2.0 ** random.integers(13),
        float(random.integers(1, 3000)),
        10 ** random.uniform(0, 3.5),
    ]
    return 2 * pi * pick(random, periods) / duration


def rabi(random, duration):
    values = {"r": random.uniform(0.5, 9) / duration, "w": frequency(random, duration)}
    envelope, area = pick(random, [("1", 1), (f"sin(pi*t/{duration!r})^2", 0.5)])
    drive = f"w/2*Z + r/2*{envelope}*(cos(w*t)*X + sin(w*t)*Y)"
    return {"hamiltonian": drive, "values": values, "probe": "ket(0)"}, (area * duration) ** 2


def ac_field(random, duration):
    w = frequency(random, duration)
    area = duration / 2 + sin(2 * w * duration) / (4 * w)
    return {"hamiltonian": "b*cos(w*t)^2*Z/2", "values": {"b": 1 / duration, "w": w}}, area**2


def narrow_signal(random, duration):
    values, area = pulse(random, duration)
    # At zero strength, the pulse is in the derivative alone.
    values = {"b": pick(random, [0.0, 1.0]), **values}
    return {"hamiltonian": f"(3/{duration!r} + b*shape)*Z/2", "values": values}, area**2


def burst(random, duration):
    values, area = pulse(random, duration)
    system = {"hamiltonian": "b*Z/2", "values": {"b": 1 / duration, **values}}
    return system | {"decay": [("Z", "shape/10")]}, duration**2 * exp(-0.4 * area)


def moving_edge(random, duration):
    """The angle is 2 tau^2 / duration^2."""
    tau = duration * pick(random, [0.5, 0.3, 1e-4, random.uniform(0.01, 0.99)])
    switch = pick(random, ["box(t, 0, tau)", "step(tau - t)", "(1 + (tau - t)/abs(tau - t))/2"])
    system = {"hamiltonian": f"2*t/{duration**2!r} * {switch} * Z", "values": {"tau": tau}}
    return system, (4 * tau / duration**2) ** 2


def test_no_result_is_wrong_in_silence(run_job):
    misses, warned = [], 0
    for seed in range(DRAWS):
        random = np.random.default_rng(seed)
        duration = pick(random, [1.0, 1e-6, 2000.0, 10 ** random.uniform(-8, 4)])
        system, exact = pick(random, [rabi, ac_field, narrow_signal, burst, moving_edge])(
            random, duration
        )
        method = pick(random, ["ode", "ode", "expm", None])
        steps = pick(random, ["", "steps = 256", "steps = 1000", "steps = 4096"])
        text = job(duration=duration, method=method, more=steps, **system)
        run = run_job(text, "--force", out="run")
        error = abs(fisher_of(run) / exact - 1)
        if any("step error is about" in warning for warning in run.result["warnings"]):
            warned += 1
            assert method != "ode" and error > 1e-4, f"a false warning:\n{text}"
        elif not error <= 2 * run.tasks[0]["step_error"] + 1e-8:
            misses.append(f"{error:.2g} against {run.tasks[0]['step_error']:.2g}:\n{text}")
    print(f"{DRAWS} draws, {warned} warned, {len(misses)} silent misses")
    assert not misses, "\n".join(misses[:3])
