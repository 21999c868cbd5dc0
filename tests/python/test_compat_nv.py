"""NVMagnetometerScheme against a dense NumPy model of the centre."""

import numpy as np
import pytest
import qestim.quanestimation as qe
from qestim.quanestimation.nv import NVMagnetometerScheme
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

pytestmark = pytest.mark.filterwarnings("error")

ELECTRON = [np.kron(s, I2) for s in spin(1)]
NUCLEUS = [np.kron(np.eye(3), pauli) for pauli in (X, Y, Z)]
PROBE = projector([1, 0, 0, 0, 1, 0]) / 2
SHORT = np.linspace(0, 0.02, 3)
PULSE = np.array([[3.0, -5], [1, 8], [-2, 4]])


def reference(tspan, B=(0.5, 0.5, 0.5), jumps=ELECTRON[2:], Hc=ELECTRON, ctrl=(), probe=PROBE):
    dH = [2 * np.pi * (28.03 * s + 4.32e-3 * i) for s, i in zip(ELECTRON, NUCLEUS)]
    H = 2 * np.pi * 2870 * ELECTRON[2] @ ELECTRON[2]
    for k, coupling in enumerate((3.65, 3.65, 3.03)):
        H = H + B[k] * dH[k] + 2 * np.pi * coupling * ELECTRON[k] @ NUCLEUS[k]
    return evolve(tspan, probe, H, dH, [[jump, 2 * np.pi] for jump in jumps], Hc, ctrl)


def test_the_defaults_are_the_papers():
    scheme, state = NVMagnetometerScheme(), reference([0, 2])
    close(scheme.tspan, np.arange(201) / 100)
    close(scheme.QFIM(), qfim(*state), 1e-7)
    close(scheme.CFIM(), cfim(*state, qe.SIC(6)), 1e-7)
    least = objective(qfim(*state))
    assert least <= scheme.HCRB() <= 2 * least
    close(scheme.HCRB(W=np.diag([0, 0, 1])), np.linalg.inv(qfim(*state))[2, 2], 1e-6)


def test_a_bare_spin_in_an_axial_field_has_the_closed_form():
    scheme = NVMagnetometerScheme(gS=3, gI=0, A1=0, A2=0, B1=0, B2=0, gamma=0.2, tspan=[0, 0.5, 1])
    times = scheme.tspan
    axial = [fisher[2, 2] for fisher in scheme.QFIM(full_trajectory=True)]
    close(axial, 36 * times**2 * np.exp(-0.8 * times))


def test_every_operator_that_is_given_is_used():
    ket, povm = np.arange(6) / np.sqrt(55), [projector(row) for row in np.eye(6)]
    jumps, Hc = [ELECTRON[0], NUCLEUS[2]], [NUCLEUS[0], ELECTRON[1]]
    keys = dict(decay_opt=jumps, init_state=ket, Hc=Hc, ctrl=PULSE[:2], tspan=SHORT, M=povm)
    scheme = NVMagnetometerScheme(B1=0.1, B2=0.2, B3=0.3, **keys)
    state = reference(SHORT, (0.1, 0.2, 0.3), jumps, Hc, PULSE[:2], projector(ket))
    close(scheme.QFIM(), qfim(*state), 1e-7)
    close(scheme.CFIM(), cfim(*state, povm))
    assert scheme.error_evaluation().total.shape == (3, 3)
    budget = scheme.error_control(output_error_scaling=1, input_error_scaling=1e-6)
    close(budget.from_inputs, 100 * qe.error_evaluation(scheme).from_inputs)


@pytest.mark.parametrize("guess", [None, [PULSE], list(PULSE)], ids=["own", "listed", "bare"])
def test_a_search_starts_from_the_guess_and_keeps_the_bounds(guess):
    scheme = NVMagnetometerScheme(tspan=SHORT, ctrl=PULSE if guess is None else None)
    before = scheme.QFIM()
    search = qe.ControlOpt(ctrl0=guess, max_episode=4, epsilon=1)
    search.ctrl_bound = [-5, 8]
    scheme.optimize(search, savefile=True)
    figures, pulses = np.loadtxt("f.csv"), np.load("controls.npy")
    expected = [objective(qfim(*reference(SHORT, ctrl=pulse))) for pulse in (PULSE, pulses[-1])]
    close(figures[[0, -1]], expected, 1e-6)
    assert figures[-1] < figures[0] and pulses.min() >= -5 and pulses.max() <= 8
    assert search.ctrl0 is guess and np.array_equal(scheme.QFIM(), before)


def test_a_search_for_the_classical_information():
    search = qe.ControlOpt(method="DE", p_num=4, max_episode=2)
    NVMagnetometerScheme(tspan=SHORT).optimize(search, objective="CFIM")
    state = reference(SHORT, ctrl=np.load("controls.npy"))
    close(np.loadtxt("f.csv")[-1], objective(cfim(*state, qe.SIC(6))), 1e-7)


FAULTS = {
    "B2 is not finite": lambda: NVMagnetometerScheme(B2=np.nan),
    "init_state has the shape": lambda: NVMagnetometerScheme(init_state=[1, 0]),
    "decay_opt has the shape": lambda: NVMagnetometerScheme(decay_opt=[Z]),
    "Hc has the shape": lambda: NVMagnetometerScheme(Hc=[Z]),
    "M has the shape": lambda: NVMagnetometerScheme(M=[PLUS, MINUS]),
    "opt must come from ControlOpt": lambda: NVMagnetometerScheme().optimize(qe.StateOpt()),
    "algorithm must be None": lambda: NVMagnetometerScheme().optimize(qe.ControlOpt(), "DE"),
    "objective is 'NHB'": lambda: NVMagnetometerScheme().optimize(qe.ControlOpt(), None, "NHB"),
    "Hc is empty": lambda: NVMagnetometerScheme(Hc=[]).optimize(qe.ControlOpt()),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_bad_input_is_named(cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        FAULTS[cause]()
