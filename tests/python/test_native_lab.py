"""A laboratory's keys as arguments of a Model."""

import numpy as np
import pytest
import qestim


def test_a_sensitivity_with_dead_time_a_spread_and_a_nuisance():
    model = qestim.Model(
        sites="qubit",
        hamiltonian="(b + delta)/2 * Z",
        probe=[1, 1],
        unknowns=["b", "sigma"],
        nuisance="sigma",
        values={"b": 0.7, "delta": 0, "sigma": 0.2},
        duration=6,
        overhead=3,
        ensemble={"delta": {"deviation": "sigma"}},
        units={"time": "s", "b": "rad/s"},
    )
    found = model.evaluate("quantum_sensitivity").quantum_sensitivity
    assert found == pytest.approx([np.sqrt(9 / (36 * np.exp(-1.44)))])


def test_a_radius_takes_an_array_of_operator_numbers():
    control = {"operators": ["X", "Y"], "segments": 2}
    control["radius"] = [{"operators": np.array([0, 1]), "limit": 0.1}]
    model = qestim.Model(
        sites="qubit",
        hamiltonian="b*Z",
        probe=[1, 0],
        unknowns="b",
        values={"b": 0},
        duration=1,
        control=control,
    )
    pulse = model.optimize("control").design["controls"]
    assert np.hypot(*pulse) == pytest.approx([0.1, 0.1])
