"""An erasure channel, from a qubit to three levels: F = eta for the phase."""

import numpy as np
import pytest

ERASURE = """
[system]
sites = ["qubit"]
kraus = ["sqrt(eta) * [[1, 0], [0, exp(i*phi)], [0, 0]]",
         "sqrt(1 - eta) * [[0, 0], [0, 0], [1, 0]]",
         "sqrt(1 - eta) * [[0, 0], [0, 0], [0, 1]]"]
probe = "ket(0) + ket(1)"
unknowns = ["phi"]

[values]
phi = 0.4
eta = 0.8
"""
FRINGES = """
[measurement]
povm = ["proj([1, 1, 0])", "proj([1, -1, 0])", "diag(0, 0, 1)"]
"""
EVALUATE = '[task]\nkind = "evaluate"\nquantities = ["qfim", "cfim", "channel_limit", "state"]\n'


def test_the_state_is_measured_in_the_larger_space(run_job):
    run = run_job(ERASURE + FRINGES + EVALUATE)
    for name in ("qfim", "cfim", "channel_limit"):
        assert np.ravel(run.tasks[0][name]) == pytest.approx([0.8], rel=1e-6)
    assert np.diag(np.load(run.folder / "state.npy")) == pytest.approx([0.4, 0.4, 0.2])


@pytest.mark.parametrize(
    "keys",
    [
        'vary = ["probe"]',
        'vary = ["probe"]\nmethod = "ri"',
        'vary = ["probe", "measurement"]\nobjective = "cfim"',
    ],
)
def test_a_search_finds_the_best_design(run_job, keys):
    run = run_job(
        ERASURE + f'[task]\nkind = "optimize"\n{keys}\n', "--set", "system.probe=[1, 0.2]"
    )
    assert run.tasks[0]["objective"] == pytest.approx(0.8, rel=1e-6)


def test_a_prior_is_integrated(run_job):
    task = '[task]\nkind = "bayes_bounds"\nquantities = ["bqfim", "bcfim"]\n'
    run = run_job(
        ERASURE + FRINGES + "[prior]\ngrid.phi = { from = 0.2, to = 1, points = 21 }\n" + task
    )
    assert np.ravel([run.tasks[0]["bqfim"], run.tasks[0]["bcfim"]]) == pytest.approx([0.8, 0.8])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            'system.kraus=["[[1, 0], [0, 0], [0, 0]]", "[[0, 0], [0, 1]]"]',
            "the first Kraus operator has 3",
        ),
        ('system.kraus=["[[1, 0, 0], [0, 1, 0]]"]', "has 2 columns"),
        ('measurement.povm=["proj(ket(0))", "proj(ket(1))"]', "3 x 3"),
        ("task.quantities=[squeezing_ku]", "another space"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(run_job, change, words):
    assert words in run_job(ERASURE + FRINGES + EVALUATE, "--set", change, expect=2).stderr
