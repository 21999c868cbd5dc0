"""The Bayesian objectives and bounds from Python."""

import numpy as np
import pytest
import qestim


def test_a_periodic_search_and_the_bound_of_its_design_agree():
    model = qestim.Model(
        sites="spin(1)",
        hamiltonian="x*Jz",
        probe="coherent_spin(1, 0)",
        values={"x": 0},
        unknowns="x",
        duration=1,
        prior={"grid": {"x": {"from": -np.pi, "to": np.pi, "points": 101}}},
    )
    found = model.optimize("probe", objective="bcb", cost="periodic")
    assert found.objective == pytest.approx(2 - 2 * np.cos(np.pi / 4))
    bounds = model.with_design(found).bayes_bounds("bcb", cost="periodic")
    assert bounds.bcb == pytest.approx(found.objective)
    assert model.bayes_bounds("bcb").bcb > found.objective
