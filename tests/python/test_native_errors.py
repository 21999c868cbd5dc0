"""Bad input raises an exception that names the argument, and leaves the interpreter alive."""

import pickle
import random

import numpy as np
import pytest
import qestim
import qutip
import scipy.sparse
from python_models import CONTROL, LOWER, QUBIT_QFI, X, Z, coin, qubit
from qestim import InputError

NOT_FINITE = np.array([[1, 0], [np.nan, -1]])
CIRCULAR = []
CIRCULAR.append(CIRCULAR)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"hamiltonian": np.eye(3)}, InputError, "^hamiltonian is a 3 x 3 matrix"),
        ({"hamiltonian": np.ones((2, 2, 2))}, InputError, r"^hamiltonian .* shape \(2, 2, 2\)"),
        ({"hamiltonian": np.ones((0, 2))}, InputError, "^hamiltonian is empty"),
        ({"hamiltonian": LOWER}, InputError, "^hamiltonian is not Hermitian"),
        ({"hamiltonian": NOT_FINITE}, InputError, r"^hamiltonian is not finite at entry \[1, 0\]"),
        ({"hamiltonian": scipy.sparse.csc_array(NOT_FINITE)}, InputError, r"entry \[1, 0\]"),
        ({"hamiltonian": qutip.Qobj(NOT_FINITE)}, InputError, r"entry \[1, 0\]"),
        ({"hamiltonian": Z * np.longdouble("1e400")}, InputError, "not finite"),
        ({"hamiltonian": np.ma.masked_equal(Z, 0)}, InputError, "masked"),
        ({"hamiltonian": Z.astype("m8[s]")}, TypeError, "^hamiltonian must hold numbers"),
        ({"hamiltonian": np.zeros((2, 2), "f8,f8")}, TypeError, "^hamiltonian must hold numbers"),
        ({"hamiltonian": qutip.spre(qutip.sigmaz())}, InputError, "type 'super'"),
        ({"hamiltonian": scipy.sparse.coo_array((2**40, 2))}, InputError, "too large"),
        ({"hamiltonian": "omgea * Z"}, InputError, "^unknown name 'omgea' in hamiltonian; did"),
        ({"hamiltonian": "Z\0"}, InputError, "^hamiltonian is not valid text"),
        ({"hamiltonian": [Z, "cos(t)"]}, InputError, r"^hamiltonian\[1\] must be an array, or"),
        ({"hamiltonian": [Z, (X, Z)]}, InputError, r"^hamiltonian\[1\] needs a number"),
        ({"hamiltonian": [Z, (X, np.cos)]}, TypeError, "write a function as an expression"),
        ({"hamiltonian": [(np.nan, Z)]}, InputError, r"coefficient of hamiltonian\[0\] must be"),
        ({"hamiltonian": [Z, np.eye(3)]}, InputError, "in hamiltonian"),
        ({"hamiltonian": [[1, 0], [0]]}, InputError, "hamiltonian"),
        ({"hamiltonian": CIRCULAR}, InputError, "nested too deeply"),
        ({"probe": np.ones(3)}, InputError, "^probe has 3 entries, but the system has 2 levels"),
        ({"probe": np.zeros(2)}, InputError, "probe"),
        ({"probe": np.eye(2)}, InputError, "^probe is not a state: its trace is 2"),
        ({"probe": [1, complex(0, np.inf)]}, InputError, r"^probe\[1\] must be a finite number"),
        ({"probe": {1, 2}}, TypeError, "^probe cannot be of type set"),
        ({"decay": [(LOWER, -1)]}, InputError, r"^decay\[0\].rate cannot be negative"),
        ({"decay": [LOWER, "gamma"]}, InputError, r"^decay\[1\] must be a tuple"),
        ({"decay": [[LOWER, "gamma"]]}, InputError, r"^decay\[0\] must be a tuple"),
        ({"duration": np.nan}, InputError, "^duration must be a finite number"),
        ({"duration": -np.inf}, InputError, "^duration must be a finite number"),
        ({"duration": None}, InputError, "duration"),
        ({"steps": 2**63}, InputError, "^steps is out of range"),
        ({"values": {1: 2}}, TypeError, "keys of values must be strings"),
        ({"measurement": [np.eye(2), np.eye(2)]}, InputError, "^measurement is not complete"),
        ({"control": {**CONTROL, "amplitudes": np.zeros((4, 2))}}, InputError, "has 4 rows"),
        ({"control": {**CONTROL, "amplitudes": np.full((2, 4), 1j)}}, InputError, "must be real"),
        ({"control": {**CONTROL, "bounds": np.array([0, np.nan])}}, InputError, r"bounds\[1\]"),
    ],
)
def test_a_bad_model(changes, error, message):
    with pytest.raises(error, match=message):
        qubit(**changes).evaluate()


def test_qutip_objects_must_agree_on_their_factors():
    model = qubit(
        sites=None, decay=None, hamiltonian=("omega", qutip.qeye([2, 3])), probe=qutip.basis([3, 2])
    )
    with pytest.raises(InputError, match=r"^probe has the dims \[3, 2\], but hamiltonian has"):
        model.evaluate()


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"method": "ed"}, InputError, "^method must be one of"),
        ({"episods": 3}, InputError, "episods"),
        ({"weight": np.eye(2)}, InputError, "^weight is 2 x 2"),
        ({"resume": True}, InputError, "resume needs"),
        ({"checkpoint_every": 5}, InputError, "checkpoint_every needs a folder"),
        ({"out": 3}, TypeError, "out must be the path"),
        ({"time_limit": np.nan}, InputError, "time_limit must be a positive"),
        ({"comm": "world"}, TypeError, "mpi4py communicator"),
        ({"set": ["gamma=1"]}, TypeError, "set must be a dict"),
    ],
)
def test_a_bad_task(keys, error, message):
    with pytest.raises(error, match=message):
        qubit().optimize("probe", **keys)


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ([0, 2], "^outcomes, entry 1: the outcome 2 is out of range"),
        ([0, 0.5], "^outcomes, entry 1: the outcome 0.5 is not a whole number"),
        ([0, np.nan], r"^outcomes is not finite at entry \[1\]"),
        ([[0, 1], [1, 0]], "^outcomes is a matrix"),
    ],
)
def test_bad_outcomes(outcomes, message):
    with pytest.raises(InputError, match=message):
        coin().infer(np.array(outcomes))


def test_a_sparse_matrix_with_a_corrupt_index():
    matrix = scipy.sparse.csr_array(Z)
    matrix.indices[1] = 7
    with pytest.raises(ValueError):
        qubit(hamiltonian=matrix).evaluate()


def test_errors_are_the_usual_types_and_can_be_pickled():
    assert issubclass(qestim.RunError, RuntimeError)
    copy = pickle.loads(pickle.dumps(InputError("cause")))
    assert isinstance(copy, ValueError) and type(copy) is InputError


@pytest.mark.filterwarnings("ignore::qestim.RunWarning")
def test_random_objects_in_random_places_raise_only_the_documented_errors():
    draw = random.Random(1)
    atoms = [
        None,
        True,
        -1,
        0,
        2.5,
        1j,
        np.nan,
        "",
        "Z",
        "omega",
        b"Z",
        Z,
        np.ones(2),
        {},
        object(),
    ]
    atoms += [np.ones((1, 2, 2)), np.array(["X"]), np.array([None]), qutip.basis(2, 0).dag()]
    atoms += [scipy.sparse.eye_array(2), np.empty(0), np.array(None), np.datetime64("2020")]

    def thing(depth):
        if depth == 0 or draw.random() < 0.4:
            return draw.choice(atoms)
        items = [thing(depth - 1) for _ in range(draw.randrange(3))]
        keys = draw.sample(["operator", "rate", "operators", "amplitudes", "povm", "density"], 2)
        return draw.choice([items, tuple(items), dict(zip(keys, items))])

    refused = 0
    for _ in range(600):
        try:
            qubit(**{draw.choice(list(vars(qubit()))): thing(3)}).evaluate()
        except (InputError, TypeError):
            refused += 1
    assert refused > 400
    assert qubit().evaluate().qfim[0, 0] == pytest.approx(QUBIT_QFI)
