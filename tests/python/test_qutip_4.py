"""QuTiP 4.7's objects. Under another release, a class with their interface stands in."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import qestim
import qestim.quanestimation as qe
import qutip
from scipy import sparse
from test_compat_support import I2, MINUS, PLUS, SM, Z, close


class OldQobj:
    """Unlike QuTiP 5's, it holds a SciPy matrix, has no `data_as`, and converts to an array."""

    def __init__(self, array, dims=None, type=None):
        self.data = sparse.csr_matrix(array, dtype=complex)
        self.shape = self.data.shape
        self.dims = dims or [[side] for side in self.shape]
        self.type = type or ("ket" if self.shape[1] == 1 else "oper")
        self.issuper = self.type == "super"
        self.isoperket = self.type == "operator-ket"
        self.isoperbra = self.type == "operator-bra"

    def __array__(self, *args, **keywords):
        return self.data.toarray()

    def __getitem__(self, index):
        return self.data.toarray()[index]


@pytest.fixture
def Qobj(monkeypatch):
    if qutip.__version__.startswith("4."):
        return qutip.Qobj
    monkeypatch.setitem(sys.modules, "qutip", SimpleNamespace(Qobj=OldQobj))
    return OldQobj


def model(hamiltonian, probe, **more):
    keys = dict(values={"w": 1}, unknowns="w", duration=5)
    return qestim.Model(hamiltonian=("w", hamiltonian), probe=probe, **keys | more)


def test_operators_kets_and_their_lists_give_the_closed_form(Qobj):
    H, jump, ket = Qobj(Z / 2), Qobj(SM), Qobj(np.sqrt([[0.5], [0.5]]))
    povm = [Qobj(PLUS), Qobj(MINUS)]
    quantum = 25 * np.exp(-0.5)
    classical = quantum * np.sin(5) ** 2 / (1 - np.exp(-0.5) * np.cos(5) ** 2)

    found = model(H, ket, decay=[(jump, 0.1)], measurement=povm).evaluate(["qfim", "cfim"])
    close([found.qfim.item(), found.cfim.item()], [quantum, classical])

    rho, drho = qe.Lindblad([0, 5], ket, H, [H], [[jump, 0.1]]).expm()
    close(qe.QFIM(Qobj(rho[-1]), [Qobj(drho[-1][0])]), quantum)
    close(qe.CFIM(rho[-1], drho[-1], povm), classical)
    close(qe.fidelity(ket, Qobj([[0.6], [0.8]])), 0.98)


def test_tensor_products_keep_their_factors(Qobj):
    H = Qobj(np.kron(Z / 2, np.eye(3)), dims=[[2, 3], [2, 3]])
    column = np.kron([0.6, 0.8], [0, 1, 0])[:, None]
    right, swapped = (Qobj(column, dims=[levels, [1, 1]]) for levels in ([2, 3], [3, 2]))
    close(model(H, right, decay=[("Sm[0]", 0)]).evaluate().qfim, [[25 * 0.96**2]])
    rho, drho = qe.Lindblad([0, 5], right, H, [H]).expm()
    close(qe.QFIM(rho[-1], drho[-1]), 25 * 0.96**2)
    with pytest.raises(qestim.InputError, match="has the dims"):
        model(H, swapped).evaluate()
    with pytest.raises(qestim.InputError, match="has the dims"):
        qe.Lindblad([0, 5], swapped, H, [H])


def test_superoperators_and_nan_are_refused(Qobj):
    space = [[2], [2]]
    faults = {
        "type 'super'": Qobj(np.kron(I2, Z), dims=[space, space], type="super"),
        "type 'operator-ket'": Qobj(PLUS.reshape(4, 1), dims=[space, [1]], type="operator-ket"),
        r"not finite at entry \[1, 0\]": Qobj(np.array([[0, 1], [np.nan, 0]])),
    }
    for cause, fault in faults.items():
        with pytest.raises(qestim.InputError, match=f"hamiltonian.*{cause}"):
            model(fault, [1, 0]).evaluate()
        with pytest.raises(qestim.InputError, match=f"drho.*{cause}"):
            qe.QFIM(PLUS, [fault])
