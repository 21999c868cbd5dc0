"""The bounds that count the price of measuring several unknowns at once."""

import re

import numpy as np
import pytest
from pytest import approx

DISPLACED_QUBIT = """
[system]
sites = ["qubit"]
hamiltonian = "x*X + y*Y"
decay = [
  { operator = "X", rate = 0.1 }, { operator = "Y", rate = 0.1 }, { operator = "Z", rate = 0.1 },
]
probe = "ket(0)"
unknowns = ["x", "y"]

[values]
x = 0.0
y = 0.0

[time]
duration = 1
"""
OPTIMIZE = '[[task]]\nkind = "optimize"\nvary = ["probe"]\nobjective = "{}"\n'
EVALUATE = '[[task]]\nkind = "evaluate"\nquantities = {}\n'
LENGTH = np.exp(-0.4)


def card_titles(run):
    titles = re.findall("<div class=what>(.*?)</div>", (run.folder / "report.html").read_text())
    return [re.sub("<.*?>", "", title) for title in titles]


@pytest.mark.parametrize("side", ["RLD", "LLD"])
def test_the_rld_bound_of_a_displaced_qubit_is_holevos(run_job, side):
    run = run_job(DISPLACED_QUBIT + OPTIMIZE.format(f"qfim_{side.lower()}"))
    assert run.tasks[0]["initial_objective"] == approx((1 + LENGTH) / (2 * LENGTH**2), rel=1e-9)
    assert run.tasks[0]["objective"] == approx((1 + LENGTH) / (2 * LENGTH**2), rel=1e-5)
    assert f"{side} bound: " in run.stdout and card_titles(run)[0] == f"{side} bound"


@pytest.mark.parametrize(
    "weight", [[[2, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 4]], [[1, 1, 0], [1, 1, 0], [0, 0, 1e-6]]]
)
def test_the_rld_bound_under_a_weight(run_job, weight):
    model = DISPLACED_QUBIT.replace('"y"]', '"y", "g"]').replace(
        "rate = 0.1 },\n", 'rate = "g" }\n'
    )
    model = model.replace("x = 0.0\ny = 0.0", "x = 0.4\ny = 0.2\ng = 0.3")
    search = OPTIMIZE.format("qfim_rld") + f"weight = {weight}\nepisodes = 3\npopulation = 2\n"
    found, check = run_job(model + search + EVALUATE.format(["qfim_rld"])).tasks
    inverse = np.linalg.inv(
        np.array(check["qfim_rld"]["re"]) + 1j * np.array(check["qfim_rld"]["im"])
    )
    second = np.abs(np.linalg.eigvals(weight @ inverse.imag)).sum()
    assert found["objective"] == approx(np.trace(weight @ inverse.real) + second, rel=1e-7)


@pytest.mark.parametrize(
    ("bound", "title"), [("holevo", "Holevo bound"), ("nagaoka_hayashi", "Nagaoka–Hayashi bound")]
)
def test_the_bound_that_was_asked_for_leads(run_job, bound, title):
    search = run_job(DISPLACED_QUBIT + OPTIMIZE.format(bound) + "episodes = 2\npopulation = 2")
    evaluation = run_job(DISPLACED_QUBIT + EVALUATE.format(["qcrb", bound]))
    for run in (search, evaluation):
        assert card_titles(run)[:3] == [title, "Precision of x alone", "Precision of y alone"]
        assert run.tasks[0]["precision"] == approx([1 / (2 * LENGTH)] * 2, rel=1e-4)
    assert search.stdout.index(" bound: ") < search.stdout.index("precision of x alone")
    assert "not together" in search.stdout


def test_a_sweep_opens_with_the_least_bound(run_job):
    # The weight grows faster than the precision improves.
    model = DISPLACED_QUBIT.replace("duration = 1", 'duration = "T"')
    model = model.replace("y = 0.0", "y = 0.0\nT = 1") + "[sweep]\nT = [1, 2]\n"
    run = run_job(model + EVALUATE.format(["holevo"]) + 'weight = [["T^4", 0], [0, "T^4"]]')
    first, second = run.tasks
    assert first["holevo"] < second["holevo"] and first["precision"][0] > second["precision"][0]
    assert "<details open><summary>Point 0" in (run.folder / "report.html").read_text()
