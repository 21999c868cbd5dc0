"""QuTiP objects whose dims clash with the sites, or with each other."""

import numpy as np
import pytest
import qestim
import qestim.quanestimation as qe
import qutip
from pytest import approx

QUBIT = (qutip.basis(2, 0) + 2 * qutip.basis(2, 1)).unit()
MODE = sum(qutip.basis(3, n) for n in range(3)).unit()
RIGHT, SWAPPED = qutip.tensor(QUBIT, MODE), qutip.tensor(MODE, QUBIT)
H = qutip.tensor(qutip.sigmaz(), qutip.qeye(3)) / 2
ACCEPTED = [RIGHT, qutip.Qobj(RIGHT.full()), RIGHT.full()]


def model(**changes):
    keys = dict(sites=["qubit", "boson(n)"], hamiltonian="w/2 * Z[0]", probe=RIGHT, duration=1)
    return qestim.Model(**keys | {"values": {"w": 1, "n": 3}, "unknowns": "w"} | changes)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"probe": SWAPPED}, "probe"),
        ({"probe": SWAPPED.proj()}, "probe"),
        ({"probe": RIGHT.full(), "hamiltonian": ("w", H.permute([1, 0]))}, "hamiltonian"),
        ({"probe": "psi", "values": {"w": 1, "n": 3, "psi": SWAPPED}}, "values.psi"),
    ],
)
def test_dims_that_clash_with_the_sites(changes, name):
    with pytest.raises(qestim.InputError, match=rf"^{name} has the dims \[3, 2\], .* \[2, 3\]"):
        model(**changes).evaluate()


def test_dims_that_only_join_factors_are_accepted():
    for probe in ACCEPTED:
        assert model(probe=probe).evaluate().qfim == approx(0.64)
    assert model(sites="levels(6)", hamiltonian=("w", H)).evaluate().qfim == approx(0.64)
    probe = qutip.tensor(QUBIT, qutip.basis(6, 0))
    assert model(sites=["2 * qubit", "boson(n)"], probe=probe).evaluate().qfim == approx(0.64)


def search_from(ket):
    search = qe.StateOpt(psi0=[ket])
    search.dynamics([0, 1], H, [H])
    return search


@pytest.mark.parametrize(
    "call",
    [
        lambda: qe.Lindblad([0, 1], SWAPPED, H, [H]),
        lambda: qe.Lindblad([0, 1], RIGHT, H, [H], decay=[[SWAPPED.proj(), 0.1]]),
        lambda: qe.Kraus(SWAPPED, [2 * H], [[H]]),
        lambda: qe.QFIM(rho=SWAPPED.proj(), drho=[H]),
        lambda: qe.CFIM(RIGHT, [H], [SWAPPED.proj(), 1 - SWAPPED.proj()]),
        lambda: qe.BQFIM([np.arange(3)], np.ones(3), [SWAPPED.proj()] * 3, [[H]] * 3),
        lambda: qe.fidelity(RIGHT, SWAPPED),
        lambda: search_from(SWAPPED),
        lambda: search_from(RIGHT).CFIM([SWAPPED.proj(), 1 - SWAPPED.proj()]),
    ],
)
def test_dims_that_clash_with_each_other(call):
    with pytest.raises(ValueError, match="has the dims"):
        call()


@pytest.mark.parametrize("probe", ACCEPTED)
def test_flat_dims_and_arrays_go_with_any(probe):
    rho, drho = qe.Lindblad([0, 1], probe, H, [H]).expm()
    assert qe.QFIM(rho[-1], drho[-1]) == approx(0.64)
