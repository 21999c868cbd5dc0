"""The figures of examples/states/ and of nv-bath, against closed forms and dense references."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sparse
from conftest import ROOT
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve


def example(name):
    return next((ROOT / "examples").rglob(f"{name}.toml")).read_text()


def fisher_matrix(state, slopes):
    weights, basis = np.linalg.eigh(state)
    sums = np.add.outer(weights, weights)
    inverse = np.where(sums > 1e-13, 2 / np.maximum(sums, 1e-13), 0)
    turned = basis.conj().T @ np.array(slopes) @ basis
    return np.einsum("aij,bij,ij->ab", turned, turned.conj(), inverse).real


def commutator(operator):
    """-i [operator, rho], for a density matrix that is laid out row by row."""
    one = sparse.identity(len(operator))
    return -1j * (sparse.kron(operator, one) - sparse.kron(one, operator.T))


def dissipator(jump):
    """For a real jump."""
    one, loss = sparse.identity(len(jump)), jump.T @ jump
    return sparse.kron(jump, jump) - (sparse.kron(loss, one) + sparse.kron(one, loss)) / 2


def test_the_ising_ring_has_the_information_of_its_free_fermions(run_job):
    tasks = run_job(example("ising-ring")).tasks
    k = np.pi * np.arange(1, 12, 2) / 12
    for task, h in zip(tasks, np.linspace(0.5, 1.5, 11), strict=True):
        exact = np.sum((np.sin(k) / (1 + h**2 - 2 * h * np.cos(k))) ** 2)
        assert task["qfim"][0][0] == pytest.approx(exact, rel=1e-7)
    assert tasks[5]["qfim"][0][0] == pytest.approx(12 * 11 / 8)


def test_the_best_thermometer_has_one_level_below_three_equal_ones(run_job):
    task = run_job(example("thermometer")).tasks[0]
    gap = brentq(lambda x: np.exp(x) * (x - 2) - 3 * (x + 2), 2, 5)
    assert task["design"]["values"]["energy"] == pytest.approx(3 * [gap], rel=1e-3)
    assert task["objective"] == pytest.approx(gap**2 / 4 - 1, rel=1e-7)


def kerr_information(drive, levels=70):
    a = np.diag(np.sqrt(np.arange(1, levels)), 1)
    pair, number = a @ a, a.T @ a
    hamiltonian = number + drive / 2 * (pair + pair.T) + 0.02 * pair.T @ pair
    generator = commutator(hamiltonian) + 2 * dissipator(a)
    # The first equation follows from the others, and gives way to the trace.
    matrix = sparse.vstack([np.eye(levels).reshape(1, -1), generator.tocsr()[1:]]).tocsc()
    state = spsolve(matrix, np.r_[1, np.zeros(levels**2 - 1)])
    slope = spsolve(matrix, np.r_[0, -(commutator(number) @ state)[1:]])
    return fisher_matrix(state.reshape(levels, -1), [slope.reshape(levels, -1)]).item()


def test_the_kerr_resonator_ends_on_the_peak_of_its_information(run_job):
    run = run_job(example("kerr-resonator"))
    task = run.tasks[0]
    drive = task["design"]["values"]["drive"]
    below, peak, above = (kerr_information(drive + shift) for shift in (-0.002, 0, 0.002))
    assert task["objective"] == pytest.approx(peak, rel=1e-6)
    assert max(below, above) < peak
    assert run.result["warnings"] == []


@pytest.mark.parametrize("rabi", [0.2, 1.0])
def test_the_fluorescing_atom_and_its_light(run_job, rabi):
    task = run_job(example("fluorescence"), "--set", f"rabi={rabi}").tasks[0]
    gamma = 0.5
    atom = (2 * gamma / (gamma**2 + 2 * rabi**2)) ** 2
    assert task["qfim"][0][0] == pytest.approx(atom)
    assert task["emission_qfim"][0][0] == pytest.approx(4 / gamma)


def test_the_nv_centre_in_a_bath_is_read_by_its_electron_alone(run_job):
    task = run_job(example("nv-bath"), "--set", "C=1").tasks[0]
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    up = np.sqrt(2) * np.eye(3, k=1)
    spin = [(up + up.T) / 2, (up - up.T) / 2j, np.diag([1.0, 0, -1])]
    electron = [np.kron(part, np.eye(4)) for part in spin]
    nitrogen = [reduce(np.kron, [np.eye(3), part, np.eye(2)]) for part in pauli]
    carbon = [np.kron(np.eye(6), part) for part in pauli]
    moments = [
        2 * np.pi * (28.03 * s + 4.32e-3 * n + 10.7e-3 / 2 * c)
        for s, n, c in zip(electron, nitrogen, carbon)
    ]
    couplings = sum(size * s @ n for size, s, n in zip([3.65, 3.65, 3.03], electron, nitrogen))
    couplings = couplings + electron[2] @ (2870 * electron[2] + 0.8 * carbon[2])
    hamiltonian = 2 * np.pi * couplings + 0.5 * sum(moments)
    generator = commutator(hamiltonian) + 2 * np.pi * dissipator(electron[2])
    ket = reduce(np.kron, [[1, 0, 1], [1, 0], [1, 1]]) / 2
    start = np.r_[np.outer(ket, ket).ravel(), np.zeros(144)]
    slopes = []
    for moment in moments:
        block = sparse.bmat([[generator, None], [commutator(moment), generator]]).toarray()
        state, slope = np.einsum("sikjk->sij", (expm(0.02 * block) @ start).reshape(2, 3, 4, 3, 4))
        slopes.append(slope)
    np.testing.assert_allclose(task["qfim"], fisher_matrix(state, slopes), rtol=1e-6, atol=1e-9)
