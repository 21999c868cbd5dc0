"""Information in eigenvalues that rounding hides is right, or warned of."""

import numpy as np
import pytest
from pytest import approx

TEMPERATURES = [
    0.3,
    0.1,
    0.06,
    0.045,
    0.035,
    0.03,
    0.027,
    0.025,
    0.022,
    0.02,
    0.01,
    0.005,
    0.003,
    0.002,
]
# Sites, a Hamiltonian, and its energies.
SYSTEMS = {
    "X": ("qubit", "X/2", [-0.5, 0.5]),
    "Z": ("qubit", "Z/2", [-0.5, 0.5]),
    "tilted": ("qubit", "(0.48*X + 0.64*Y + 0.6*Z)/2", [-0.5, 0.5]),
    "spin": ("spin(1)", "0.6*Jx + 0.8*Jz", [-1, 0, 1]),
    "degenerate": ("2 * qubit", "X[0]*X[1]/2", [-0.5, -0.5, 0.5, 0.5]),
}
EVALUATE = 'kind = "evaluate"\nquantities = '


def job(sites, probe, unknowns, values, task, dynamics=""):
    return f"""
[values]
{values}
[system]
sites = ["{sites}"]
probe = "{probe}"
unknowns = {unknowns}
{dynamics}
[task]
{task}
"""


def gibbs(hamiltonian, energies, temperature="h"):
    partition = " + ".join(f"exp(-({energy})/{temperature})" for energy in energies)
    return f"exp(-({hamiltonian})/{temperature})/({partition})"


def thermal_information(energies, h):
    gaps = np.array(energies) - min(energies)
    weights = np.exp(-gaps / h) / np.exp(-gaps / h).sum()
    return weights @ (gaps - weights @ gaps) ** 2 / h**4


def warns(run):
    return any("eigenvalue" in text for text in run.result["warnings"])


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_gibbs_state_of_any_temperature(run_job, name):
    sites, hamiltonian, energies = SYSTEMS[name]
    for h in TEMPERATURES:
        probe = gibbs(hamiltonian, energies)
        run = run_job(job(sites, probe, ["h"], f"h = {h}", EVALUATE + '["qfim"]'))
        right = run.tasks[0]["qfim"][0][0] == approx(thermal_information(energies, h), 1e-5, abs=0)
        assert right or warns(run), h
        if h >= 0.06 or (name == "Z" and h >= 0.025):
            assert right and not run.result["warnings"], h


@pytest.mark.parametrize("h", [0.025, 0.01, 0.002])
@pytest.mark.parametrize(
    "task",
    [
        EVALUATE + '["holevo"]',
        EVALUATE + '["qcrb"]',
        'kind = "optimize"\nvary = ["control"]\nepisodes = 2\npopulation = 2',
        'kind = "optimize"\nvary = ["control"]\nepisodes = 2\npopulation = 2\nobjective = "holevo"',
    ],
    ids=["holevo", "qcrb", "optimize", "optimize holevo"],
)
def test_a_cold_state_with_a_second_unknown(run_job, task, h):
    dynamics = 'hamiltonian = "w*Z"\n[time]\nduration = 1\n'
    dynamics += '[control]\noperators = ["Y"]\nsegments = 2\nbounds = [-1, 1]'
    probe = gibbs("X/2", [-0.5, 0.5])
    assert warns(run_job(job("qubit", probe, ["w", "h"], f"h = {h}\nw = 1", task, dynamics)))


@pytest.mark.parametrize("quantity", ["qfim_rld", "sld", "cfim"])
def test_other_quantities_of_a_cold_state(run_job, quantity):
    probe = gibbs("X/2", [-0.5, 0.5])
    assert warns(run_job(job("qubit", probe, ["h"], "h = 0.025", EVALUATE + f'["{quantity}"]')))


def test_a_cold_state_whose_temperature_is_a_difference_of_unknowns(run_job):
    probe = gibbs("(cos(a + b)*X + sin(a + b)*Z)/2", [-0.5, 0.5], "(a - b)")
    run = run_job(job("qubit", probe, ["a", "b"], "a = 0.532\nb = 0.5", EVALUATE + '["qcrb"]'))
    assert warns(run)


@pytest.mark.parametrize(
    ("sites", "probe", "dynamics", "fisher"),
    [
        ("qubit", "(I + cos(x)*X + sin(x)*Z)/2", "", 1),
        ("qubit", "(I + cos(1e-9*x)*X + sin(1e-9*x)*Z)/2", "", 1e-18),
        ("qubit", "(I + X)/2", 'hamiltonian = "x*Z/2"\n[time]\nduration = 1000', 1e6),
        ("qubit", gibbs("(cos(x)*X + sin(x)*Z)/2", [-0.5, 0.5], "0.01"), "", 1),
        ("levels(3)", "x*proj(ket(0) + ket(1)) + (1 - x)*proj(ket(2))", "", 1 / 0.21),
        (
            "2 * qubit",
            "ket(0, 0) + ket(1, 1)",
            'hamiltonian = "x*Z[0]/2"\ndecay = [{ operator = "Z[1]", rate = 0.1 }]\n'
            "[time]\nduration = 2",
            4 * np.exp(-0.8),
        ),
    ],
    ids=["pure", "weak", "long", "cold and turning", "rank two", "dephased"],
)
def test_a_low_rank_alone_is_no_reason_to_warn(run_job, sites, probe, dynamics, fisher):
    run = run_job(job(sites, probe, ["x"], "x = 0.3", EVALUATE + '["qfim", "holevo"]', dynamics))
    assert run.tasks[0]["qfim"][0][0] == approx(fisher, rel=1e-9, abs=0)
    assert run.result["warnings"] == []
