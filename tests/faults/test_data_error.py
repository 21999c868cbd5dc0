"""The error bar on the Fisher information from data."""

import numpy as np
import pytest
from pytest import approx


def job(reference, shifted, shift, fit="normal"):
    return f"""
[task]
kind = "evaluate"
quantities = ["cfim", "ccrb"]
data.reference = {reference.tolist()}
data.shifted = {shifted.tolist()}
data.shift = {shift}
data.fit = "{fit}"
"""


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_noise_that_swamps_the_shift_is_warned_of(run_job, unit):
    draws = np.random.default_rng(1).normal(size=(2, 50))
    run = run_job(job(unit * draws[0], unit * (draws[1] + 0.01), unit * 0.01))
    task = run.tasks[0]
    assert task["cfim"][0][0] * unit**2 > 10
    assert abs(task["cfim"][0][0] - unit**-2) < 2 * task["cfim_error"]
    assert ["sampling noise" in text for text in run.result["warnings"]] == [True]


def test_a_clear_shift_has_an_error_bar_and_no_warning(run_job):
    random = np.random.default_rng(2)
    run = run_job(job(random.poisson(100, 4000), random.poisson(105, 4000), 5, "poisson"))
    task = run.tasks[0]
    fisher, error = task["cfim"][0][0], task["cfim_error"]
    assert run.result["warnings"] == []
    # The means differ by 5 +- sqrt(205 / 4000), and the information goes as the square of that.
    assert error / fisher == approx(2 * np.sqrt(205 / 4000) / 5, rel=0.1)
    assert fisher == approx(-8 * np.expm1(-((105**0.5 - 10) ** 2) / 2) / 25, abs=3 * error)
    assert task["ccrb_error"] / task["ccrb"] == approx(error / fisher)
    assert f"cfim = {fisher:.5f} +- {error:.2g}" in run.stdout
    assert "With its sampling error" in (run.folder / "report.html").read_text()


def test_equal_sets_have_an_error_too(run_job):
    run = run_job(job(np.arange(5), np.arange(5), 1))
    assert run.tasks[0]["cfim"] == [[0]] and run.tasks[0]["cfim_error"] > 0
    assert run.tasks[0]["ccrb"] == run.tasks[0]["ccrb_error"] == "inf"
