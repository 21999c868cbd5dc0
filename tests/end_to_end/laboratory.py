"""A driven, decaying qubit with an imperfect detector, as a job and in NumPy."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import poisson

ONE = np.eye(2)
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LOWER = np.array([[0, 0], [1, 0]])
TRUTH = {"omega": 1.0, "drive": 0.4, "gamma": 0.1, "e": 0.05}
SIX = [(ONE + sign * axis) / 6 for axis in (X, Y, Z) for sign in (1, -1)]
TWO = [(ONE + X) / 2, (ONE - X) / 2]
SIX_POVM = "povm = " + str([f"(I {sign} {axis})/6" for axis in "XYZ" for sign in "+-"]) + "\n"
TWO_POVM = 'povm = ["(I + X)/2", "(I - X)/2"]\n'


def job(unknowns, nuisance=(), measurement="", time="duration = 3", decays=True):
    """Tests append their own task."""
    return f"""
[system]
sites = ["qubit"]
hamiltonian = "omega/2 * Z + drive * X"
{'decay = [{ operator = "Sm", rate = "gamma" }]' if decays else ""}
probe = "ket(0) + ket(1)"
unknowns = {list(unknowns)}
nuisance = {list(nuisance)}

[values]
omega = 1.0
drive = 0.4
gamma = 0.1
e = 0.05
T = 3

[time]
{time}

{"[measurement]" if measurement else ""}
{measurement}
"""


def evaluate(*quantities, keys=""):
    return f'\n[[task]]\nkind = "evaluate"\nquantities = {list(quantities)}\n{keys}\n'


def state(omega, drive, gamma, duration=3, **_):
    h, loss = omega / 2 * Z + drive * X, LOWER.T @ LOWER
    generator = -1j * (np.kron(h, ONE) - np.kron(ONE, h.T)) + gamma * (
        np.kron(LOWER, LOWER) - (np.kron(loss, ONE) + np.kron(ONE, loss)) / 2
    )
    return (expm(generator * duration) @ np.full(4, 0.5)).reshape(2, 2)


def slopes(function, unknowns, at=TRUTH, step=1e-3):
    """By central differences of fourth order."""

    def moved(name, steps):
        return function(**at | {name: at[name] + steps * step})

    return np.array(
        [
            (8 * (moved(name, 1) - moved(name, -1)) - moved(name, 2) + moved(name, -2)) / 12 / step
            for name in unknowns
        ]
    )


def chances(povm, **values):
    return np.array([np.trace(element @ state(**values)).real for element in povm])


def counted(shares, means, counts):
    return sum(share * poisson.pmf(counts, mean) for share, mean in zip(shares, means))


def classical_fisher(distribution, unknowns, at=TRUTH, step=1e-3):
    p, dp = distribution(**at), slopes(distribution, unknowns, at, step)
    return dp[:, p > 0] / p[p > 0] @ dp[:, p > 0].T


def quantum_fisher(unknowns, at=TRUTH):
    values, vectors = np.linalg.eigh(state(**at))
    turned = vectors.conj().T @ slopes(state, unknowns, at) @ vectors
    return 2 * np.einsum("aij,bji->ab", turned / np.add.outer(values, values), turned).real
