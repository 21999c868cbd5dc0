"""Models and independent NumPy references for the tests of qestim.quanestimation."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_sylvester

I2 = np.eye(2)
X = np.array([[0.0, 1.0], [1.0, 0.0]])
Y = np.array([[0.0, -1j], [1j, 0.0]])
Z = np.diag([1.0, -1.0])
SP, SM = (X + 1j * Y) / 2, (X - 1j * Y) / 2
PLUS, MINUS = (I2 + X) / 2, (I2 - X) / 2
EMISSION = [[SP, 0.0], [SM, 0.1]]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def close(actual, expected, tolerance=1e-10):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def evolve(times, rho0, H0, dH, decay=(), Hc=(), ctrl=()):
    """The last state and its derivatives, by dense exponentials of the block generator."""
    d, steps = len(rho0), len(times) - 1
    one = np.eye(d)

    def commutator(H):
        return -1j * (np.kron(H, one) - np.kron(one, H.T))

    jet = np.concatenate([np.ravel(rho0), np.zeros(len(dH) * d * d)])
    for j in range(steps):
        H = H0[j] if np.ndim(H0) == 3 else H0
        L = commutator(H + sum(h * u[j * len(u) // steps] for h, u in zip(Hc, ctrl)))
        for jump, rate in decay:
            loss = jump.conj().T @ jump
            dissipator = (
                np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2
            )
            L = L + (rate[j] if np.ndim(rate) else rate) * dissipator
        block = np.kron(np.eye(1 + len(dH)), L)
        block[d * d :, : d * d] = np.vstack([commutator(slope) for slope in dH])
        jet = expm((times[j + 1] - times[j]) * block) @ jet
    rho, *drho = jet.reshape(-1, d, d)
    return rho, drho


def slds(rho, drho):
    """The shift of 1e-12 gives a state without full rank its limit."""
    shifted = rho + 1e-12 * np.eye(len(rho)) + 0j
    return [solve_sylvester(shifted, shifted, 2 * slope + 0j) for slope in drho]


def qfim(rho, drho):
    return np.array([[np.trace(slope @ L).real for slope in drho] for L in slds(rho, drho)])


def cfim(rho, drho, povm):
    chances = np.array([np.trace(element @ rho).real for element in povm])
    slopes = np.array([[np.trace(element @ slope).real for element in povm] for slope in drho])
    seen = chances > 1e-13
    return slopes[:, seen] / chances[seen] @ slopes[:, seen].T


def objective(fisher, W=None):
    if len(fisher) == 1:
        return fisher[0, 0]
    return np.trace((np.eye(len(fisher)) if W is None else W) @ np.linalg.inv(fisher))


def projector(ket):
    return np.outer(ket, np.conj(ket))


def spin(j):
    m = np.arange(j, -j - 1, -1)
    raising = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)), 1)
    return (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)


def tilted_field(x):
    """The Hamiltonian of the paper's Bayesian examples. From PLUS, P(minus) = sin(x)^2 / 2."""
    return np.pi / 4 * (X * np.cos(x) + Z * np.sin(x))


def tilted_slope(x):
    return [tilted_field(x + np.pi / 2)]


def dephasing(x, eta=0.8):
    """K and dK of a phase x whose coherence falls by eta; from PLUS, F = eta^2."""
    turn = expm(-0.5j * x * Z)
    K = [np.sqrt((1 + eta) / 2) * turn, np.sqrt((1 - eta) / 2) * Z @ turn]
    return K, [[-0.5j * Z @ operator] for operator in K]


def two_modes(amplitudes):
    """The state with amplitudes[k] for k photons in the first mode and N - k in the other."""
    return projector(np.fliplr(np.diag(amplitudes)).ravel())


def mzi_chances(rho0, x, phases, outcomes):
    """The probability of these outcomes at these tunable phases, for each x."""
    levels = round(len(rho0) ** 0.5)
    lower = np.diag(np.sqrt(np.arange(1, levels)), 1)
    a, b = np.kron(lower, np.eye(levels)), np.kron(np.eye(levels), lower)
    kets = np.tile(np.linalg.eigh(rho0)[1][:, -1], (len(x), 1))
    for n, (phase, outcome) in enumerate(zip(phases, outcomes, strict=True)):
        theta = ((x - phase) / 2 + outcome * np.pi / 2)[:, None]
        kets = (np.sin(theta) * (kets @ a.T) + np.cos(theta) * (kets @ b.T)) / np.sqrt(
            levels - 1 - n
        )
    return (np.abs(kets) ** 2).sum(axis=1)


class Laboratory:
    """Answers each prompt with `answer(setting)`, the setting being the last thing printed."""

    def __init__(self, monkeypatch, capsys, answer):
        self.settings, self.outcomes = [], []

        def reply(prompt):
            assert prompt
            words = capsys.readouterr().out.splitlines()[-1].translate({91: 32, 93: 32, 44: 32})
            setting = [float(word) for word in words.split() if word[-1].isdigit()]
            self.settings.append(setting[0] if len(setting) == 1 else np.array(setting))
            self.outcomes.append(int(answer(self.settings[-1])))
            return str(self.outcomes[-1])

        monkeypatch.setattr("builtins.input", reply)


def test_the_references_give_the_closed_forms_of_a_decaying_qubit():
    rho, drho = evolve([0, 2, 5], PLUS, Z / 2, [Z / 2], EMISSION)
    close(qfim(rho, drho), [[25 * np.exp(-0.5)]])
    coherence = np.exp(-0.25)
    expected = (5 * coherence * np.sin(5)) ** 2 / (1 - (coherence * np.cos(5)) ** 2)
    close(cfim(rho, drho, [PLUS, MINUS]), [[expected]])
