"""The inverse, hyperbolic and error functions; trace, expect, real, imag and squeezed."""

import numpy as np
import pytest
from state_jobs import (
    ODE,
    assert_gradient,
    assert_matrix,
    assert_reference,
    assert_refused,
    evaluate,
    job,
    run,
    search,
)

FUNCTIONS = ["sinh", "cosh", "asin", "acos", "atan", "erf"]
SHAPES = [f"{name}(A*b*cos(g*t + B))" for name in FUNCTIONS]
SHAPES += [f"{name}(exp(i*A*b*t)/(g + i*B))" for name in ("real", "imag")]
SHAPES += [
    "trace(exp(A*b*X)*(g*t*X + B*I))/4",
    "expect(cos(b*t)*X + A*Y, ket(0) + (g + i*B)*ket(1))",
]
TIMES = {"ode": {"solver": ODE}, "steps": {"steps": 7}, "constant": {}}


def driven(shape, **keys):
    return job(1.5, probe="ket(0)", hamiltonian=f"{shape}*X + b*Z + g*Y", **keys)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("shape", SHAPES)
def test_in_a_drive(run_job, qestim, tmp_path, shape, time):
    tables = driven(shape.replace("*t", "*0.6") if time == "constant" else shape, **TIMES[time])
    assert_reference(run_job, tables)
    assert_gradient(qestim, tmp_path, search(tables))


@pytest.mark.parametrize("shape", ["erf(40*(t - b))", "atan(300*(t - g))", "1/cosh(60*(t - b))"])
def test_a_sharp_drive_is_not_missed(run_job, shape):
    found, expected = (
        run(run_job, driven(shape, **keys)).tasks[0]["qfim"] for keys in ({}, {"steps": 40000})
    )
    assert_matrix(found, np.array(expected), 1e-5)


PROBES = [f"ket(0) + {name}(b + i*g)*ket(1)" for name in FUNCTIONS[:-1]]
PROBES += [
    "real(exp(i*b*X + i*g*Y))*ket(0) + i*imag(exp(i*g*X)*ket(0))",
    "ket(0) + trace(exp(i*b*X)*exp(g*X + Z))*ket(1)",
    "ket(0) + expect(Sp + g*Z, coherent_spin(b, g))*ket(1)",
    "ket(0) + expect(Sp + g*Z, thermal(b*Y + X, g))*ket(1)",
]


@pytest.mark.parametrize("probe", PROBES)
def test_with_complex_numbers(run_job, probe):
    assert_reference(run_job, job(probe=probe))


@pytest.mark.parametrize("site", ["boson(70)", "boson(auto)"])
def test_squeezed_vacuum(run_job, site):
    done = run(run_job, job(sites=[site], probe="squeezed(b, g)", task=evaluate("qfim")))
    assert_matrix(done.tasks[0]["qfim"], np.diag([2, np.sinh(1.4) ** 2 / 2]), 1e-6)


@pytest.mark.parametrize("size", [0, -0.3, 0.3])
def test_squeezed_is_its_exponential(run_job, size):
    keys = {"sites": ["boson(40)"], "values": {"b": size}, "task": evaluate("state")}
    whole = "exp(b*(exp(-i*g)*a^2 - exp(i*g)*dag(a)^2)/2)*ket(0)"
    found, expected = (run(run_job, job(probe=p, **keys)).folder for p in ("squeezed(b, g)", whole))
    for name in ("state.npy", "state_derivatives.npy"):
        np.testing.assert_allclose(np.load(found / name), np.load(expected / name), atol=1e-8)


REFUSED = {
    "asin at its end": (driven("asin(b/0.7)"), "no derivative"),
    "complex erf": (driven("real(erf(b + i))"), "erf"),
    "trace of a ket": (driven("trace(ket(0))"), "trace"),
    "expect of other sizes": (driven("expect(X, [1, 0, 0])"), "expect"),
    "squeezed qubit": (job(probe="squeezed(b, g)"), "boson"),
    "complex squeezing": (job(sites=["boson(9)"], probe="squeezed(i*b, g)"), "real"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(run_job, name):
    assert_refused(run_job, *REFUSED[name])
