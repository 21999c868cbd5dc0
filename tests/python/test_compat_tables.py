"""Grids of qubit states take a path of their own, which must match that of larger states."""

import numpy as np
import pytest
import qestim.quanestimation as qe

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
X = np.linspace(0.2, 1.2, 11)
PRIOR = np.ones(11)


def turning_qubit(length, growth):
    axis = np.stack([0.6 * np.sin(X), 0.8 * np.sin(X), np.cos(X)], 1)
    turn = np.stack([0.6 * np.cos(X), 0.8 * np.cos(X), -np.sin(X)], 1)
    rho = (np.eye(2) + np.tensordot(length * axis, PAULIS, 1)) / 2
    return rho, np.tensordot(length * turn + growth * axis, PAULIS, 1) / 2


def with_an_empty_level(matrices):
    return np.pad(matrices, [(0, 0), (0, 1), (0, 1)])


@pytest.mark.parametrize(
    ("length", "growth", "eps", "fisher"),
    [
        (0.8, 0.3, 1e-8, 0.8**2 + 0.3**2 / (1 - 0.8**2)),
        (1, 0, 1e-8, 1),
        # The lower eigenvalue, 0.005, is cut, and its share of the information with it.
        (0.99, 0.3, 0.01, (0.99**2 + 0.15**2) / 0.995),
    ],
)
@pytest.mark.filterwarnings("ignore:information is lost")
def test_qubits_and_larger_states_give_the_closed_form(length, growth, eps, fisher):
    qubit = turning_qubit(length, growth)
    for rho, drho in (qubit, map(with_an_empty_level, qubit)):
        before = rho.copy()
        assert qe.BQFIM([X], PRIOR, rho, drho, eps=eps) == pytest.approx(fisher, rel=1e-12)
        assert np.array_equal(rho, before)


@pytest.mark.parametrize(
    ("part", "change", "fault"),
    [
        (0, [[1e-6, 0], [0, 0]], "sum to"),
        (0, [[0, 1e-6], [0, 0]], "matrix is not Hermitian"),
        (0, [[1e-6, 0], [0, -1e-6]], "negative eigenvalue"),
        (1, [[1e-6j, 0], [0, 0]], "derivative is not Hermitian"),
    ],
)
@pytest.mark.filterwarnings("ignore:information is lost")
def test_one_unphysical_qubit_is_named(part, change, fault):
    arrays = turning_qubit(1, 0)
    arrays[part][3] += change
    with pytest.warns(UserWarning, match=rf"{fault}.* at x\[0\] = 0.5"):
        qe.BQFIM([X], PRIOR, *arrays)


def test_a_nan_among_the_states_is_refused():
    rho, drho = turning_qubit(1, 0)
    drho[4, 1, 0] = complex(0, np.nan)
    with pytest.raises(ValueError, match="drho"):
        qe.BQFIM([X], PRIOR, rho, drho)
