"""The figures of examples/symmetric/ and of their page, against closed forms."""

import numpy as np
import pytest
from conftest import ROOT
from manual_pages import Page
from scipy.optimize import minimize

EXAMPLES = ROOT / "examples" / "symmetric"
PAGE = Page(ROOT / "docs" / "identical-qubits.md")


def best_clock(atoms, gamma=0.5):
    """The twist, the dark time and the information per unit of time, by the page's formula."""

    def loss(point):
        twist, time = point
        a = 1 - np.cos(2 * twist) ** (atoms - 2)
        b = 4 * np.sin(twist) * np.cos(twist) ** (atoms - 2)
        variance = 1 + (atoms - 1) * (a - np.hypot(a, b)) / 4
        signal = atoms * time * np.cos(twist) ** (2 * atoms - 2)
        return -signal / (variance + np.expm1(4 * gamma * time))

    best = minimize(loss, [0.02, 0.1], method="Nelder-Mead", tol=1e-10)
    return *best.x, -best.fun


def test_the_clock_ends_on_the_peak_of_its_closed_form(run_job):
    task = run_job((EXAMPLES / "squeezed-clock.toml").read_text(), "--set", "N=30").tasks[0]
    twist, time, figure = best_clock(30)
    found = task["design"]["values"]
    assert (found["twist"], found["T"]) == pytest.approx((twist, time), rel=1e-2)
    assert task["objective"] == pytest.approx(figure, rel=1e-4)


def test_the_page_has_that_peak_for_200_atoms():
    twist, time, figure = best_clock(200)
    assert all(text in PAGE.text for text in (f"{twist:.4f}/χ", f"{time:.3f}", f"{figure:.2f}"))


def test_the_page_has_the_best_probes_between_the_product_state_and_the_limit(run_job):
    job = (EXAMPLES / "huelga.toml").read_text()
    tasks = run_job(job, "--set", "sweep.N=[2, 5, 10]").tasks
    rows = PAGE.rows("The best probe under dephasing")[:3]
    for task, row in zip(tasks, rows, strict=True):
        atoms = task["values"]["N"]
        assert task["initial_objective"] == pytest.approx(atoms / np.e)
        assert atoms / np.e < task["objective"] < atoms
        found = [atoms, atoms / np.e, task["objective"], task["design"]["values"]["T"]]
        assert [float(cell) for cell in row[:4]] == pytest.approx(found, rel=1e-3)
