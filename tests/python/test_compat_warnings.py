"""Warnings where `eps` removes information or noise makes it up, and only there."""

import numpy as np
import pytest
import qestim.quanestimation as qe
from pytest import approx

pytestmark = pytest.mark.filterwarnings("error")

X, Y, Z = qe.suN_generator(2)
I2 = np.eye(2)
PLUS = (I2 + X) / 2
FRINGE = [PLUS, I2 - PLUS]
AXIS = np.linspace(0, 1, 5)


def turned(phase):
    return (I2 + np.cos(phase) * X + np.sin(phase) * Y) / 2, [
        (np.cos(phase) * Y - np.sin(phase) * X) / 2
    ]


@pytest.mark.parametrize("phase", [0, 1e-9, 1e-6, 1e-4])
def test_at_a_dark_fringe(phase):
    with pytest.warns(UserWarning, match="probabilities up to eps") as caught:
        assert qe.CFIM(*turned(phase), FRINGE) < 1e-8
    assert caught[0].filename == __file__


def test_beside_a_dark_fringe():
    assert qe.CFIM(*turned(1e-3), FRINGE) == approx(1)
    assert qe.CFIM(*turned(1e-4), FRINGE, eps=1e-12) == approx(1, rel=1e-5)


def test_what_holds_no_information_goes_in_silence():
    rho, drho = (np.pad(matrix, (0, 1)) for matrix in (turned(0.3)[0], turned(0.3)[1][0]))
    povm = [np.pad(element, (0, 1)) for element in FRINGE] + [np.diag([0, 0, 1])]
    assert qe.CFIM(rho, [drho], povm) == approx(1)
    assert qe.CFIM(rho, [drho], [np.diag(row) for row in np.eye(3)]) == 0
    assert qe.QFIM(rho, [drho]) == approx(1)
    assert qe.QFIM((I2 + (1 - 1e-10) * X) / 2, [Y / 2]) == approx(1)
    assert qe.FIM([0.5, 0.5, 0], [[0.5, -0.5, 0]]) == approx(1)


def test_fi_expt_warns_of_sampling_noise():
    first, second = np.random.default_rng(3).normal(size=(2, 2000))
    with pytest.warns(UserWarning, match="sampling noise"):
        qe.FI_Expt(first, second + 0.001, 0.001)
    assert qe.FI_Expt(first, second + 0.5, 0.5) == approx(1, abs=0.4)


COLD, WARMING = (I2 + (1 - 1e-10) * X) / 2, -1e-8 * X


@pytest.mark.parametrize(
    "call",
    [
        lambda: qe.FIM([1 - 1e-10, 1e-10], [[-1e-5, 1e-5]]),
        lambda: qe.QFIM(COLD, [WARMING]),
        lambda: qe.QFIM(PLUS, [WARMING]),
        lambda: qe.SLD(COLD, [WARMING]),
        lambda: qe.HCRB(COLD, [WARMING, Y], I2),
        lambda: qe.QFIM_Bloch([1 - 1e-10, 0, 0], [[1e-8, 0, 0]]),
        lambda: qe.QFIM_Kraus(PLUS, [I2 * (1 - 5e-11), 1e-5 * Z], [[-1e-5 * I2], [Z]]),
        lambda: qe.BQFIM([AXIS], np.ones(5), [COLD] * 5, [[WARMING]] * 5),
        lambda: qe.BQFIM(
            [AXIS], np.ones(5), [np.pad(COLD, (0, 1))] * 5, [[np.pad(WARMING, (0, 1))]] * 5
        ),
    ],
)
def test_the_siblings(call):
    with pytest.warns(UserWarning, match="up to eps"):
        call()


def test_the_default_measurement_above_the_table_is_valid_and_says_that_it_is_no_sic():
    d = 67
    slope = np.diag(np.linspace(-1, 1, d))
    with pytest.warns(UserWarning, match="no SIC-POVM of dimension 67"):
        fisher = qe.CFIM(np.eye(d) / d, [slope])
    with pytest.warns(UserWarning, match="no SIC-POVM of dimension 67"):
        diagonals = np.array([np.diag(element).real for element in qe.SIC(d)])
    assert diagonals.sum(axis=0) == approx(np.ones(d))
    assert fisher == approx(d**2 * np.sum((diagonals @ np.diag(slope)) ** 2))
