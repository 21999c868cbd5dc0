"""Every way to write a model gives the closed form, or what QuTiP finds."""

import dataclasses

import numpy as np
import pytest
import qestim
import qutip
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from python_models import CONTROL, LOWER, QUBIT_QFI, X, Y, Z, coin, qubit


def strided(array):
    large = np.full((6, 4), np.nan)
    large[::-3, ::2] = array
    return large[::-3, ::2]


def unaligned(array):
    return np.frombuffer(b"\0" + array.astype(float).tobytes(), offset=1).reshape(2, 2)


def with_duplicates(array):
    rows, columns = np.nonzero(array)
    halves = np.tile(array[rows, columns] / 2, 2)
    return scipy.sparse.coo_array((halves, (np.tile(rows, 2), np.tile(columns, 2))), shape=(2, 2))


FORMS = {
    **{
        kind: lambda array, kind=kind: array.astype(kind)
        for kind in ["i1", ">i4", "f2", ">f4", ">f8", "g", "c8", ">c16", "G"]
    },
    **{
        kind: getattr(scipy.sparse, kind)
        for kind in ["csr_matrix", "csc_array", "lil_array", "dok_array", "dia_array", "bsr_array"]
    },
    "fortran": np.asfortranarray,
    "strided": strided,
    "unaligned": unaligned,
    "duplicates": with_duplicates,
    **{
        f"qobj {kind}": lambda array, kind=kind: qutip.Qobj(array).to(kind)
        for kind in ["dense", "csr", "dia"]
    },
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_arrays_of_any_type_and_layout_give_the_same_state(form):
    model = qubit(sites=None, hamiltonian=("omega/2", form(Z)), decay=[(form(LOWER), "gamma")])
    found = model.evaluate(["qfim", "state"])
    assert_allclose(found.qfim, [[QUBIT_QFI]], rtol=1e-12)
    upper, coherence = np.exp(-0.5) / 2, np.exp(-0.25 - 5j) / 2
    assert_allclose(found.state, [[upper, coherence], [coherence.conj(), 1 - upper]], atol=1e-13)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"hamiltonian": [("omega/2", Z)]},
        {"hamiltonian": [Z, [Z, "omega/2"], (-1, "Z")]},
        {"hamiltonian": [["omega/2", 0], [0, "-omega/2"]], "sites": None},
        {
            "hamiltonian": "omega * S",
            "values": {"omega": 1, "gamma": 0.1, "S": Z / 2},
            "sites": None,
        },
        {"decay": [np.sqrt(0.1) * LOWER]},
        {"decay": np.sqrt(0.1) * qutip.sigmam()},
        {"decay": np.sqrt(0.05) * np.array([LOWER, LOWER])},
        {"decay": {"operator": LOWER, "rate": np.float64(0.1)}},
        {"probe": np.array([True, True])},
        {"probe": [1, 1j]},
        {"probe": list(np.full((2, 2), 0.5))},
        {"probe": [(1j, np.array([1, 0])), ("exp(i)", np.array([0, 1]))]},
        {"probe": scipy.sparse.coo_array(np.array([1.0, 1.0]))},
        {"duration": np.array(5), "unknowns": np.array(["omega"])},
    ],
)
def test_every_way_to_write_the_qubit(changes):
    assert_allclose(qubit(**changes).evaluate().qfim, [[QUBIT_QFI]], rtol=1e-12)


def test_complex_numbers_keep_their_sign_and_digits_where_values_hide_i_and_j():
    values = {"x": 0.0, "i": 2, "j": 3}
    amplitude = np.exp(-0.7j) / 3
    model = qestim.Model(probe=["1 + x", amplitude], values=values, unknowns="x")
    state = model.evaluate("state").state
    assert_allclose(state[1, 0] / state[0, 0], amplitude, rtol=1e-15)


def test_kraus_operators_with_the_unknown_in_their_coefficients():
    kraus = [("sqrt(1 - p)", np.eye(2)), ("sqrt(p)", Z)]
    model = qestim.Model(kraus=kraus, probe=[1, 1], values={"p": 0.2}, unknowns="p")
    assert_allclose(model.evaluate().qfim, [[1 / (0.2 * 0.8)]], rtol=1e-12)


def test_a_measurement_is_a_list_or_a_stack():
    stack = np.array([np.eye(2) + Y, np.eye(2) - Y]) / 2
    slope, mean = 5 * np.exp(-0.25) * np.cos(5), np.exp(-0.25) * np.sin(5)
    for povm in (stack, list(stack), {"povm": [qutip.Qobj(element) for element in stack]}):
        found = qubit(measurement=povm).evaluate("cfim")
        assert_allclose(found.cfim, [[slope**2 / (1 - mean**2)]], rtol=1e-11)


def test_a_sparse_matrix_too_large_to_be_dense():
    levels = 2**18
    generator = scipy.sparse.diags_array(np.arange(levels) / (levels - 1.0))
    probe = scipy.sparse.coo_array(([1, 1], ([0, levels - 1], [0, 0])))
    model = qestim.Model(
        hamiltonian=("x", generator), probe=probe, values={"x": 0.5}, unknowns="x", duration=2
    )
    assert_allclose(model.evaluate().qfim, [[4]], rtol=1e-12)


def test_states_and_derivatives_agree_with_mesolve():
    mode = qutip.tensor(qutip.qeye(2), qutip.destroy(4))
    lower = qutip.tensor(qutip.sigmam(), qutip.qeye(4))
    free = 0.7 * mode.dag() * mode + lower.dag() * lower
    exchange = 1j * (mode.dag() * lower - mode * lower.dag())
    drive = mode + mode.dag()
    probe = qutip.tensor(qutip.basis(2, 0) + 1j * qutip.basis(2, 1), qutip.basis(4, 1)).unit()

    def mesolve(coupling):
        hamiltonian = [free + coupling * exchange, [drive, lambda t: 0.3 * np.cos(2 * t)]]
        jumps = [np.sqrt(0.2) * mode, 0.3 * lower]
        options = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**5}
        return qutip.mesolve(hamiltonian, probe, [0, 3], jumps, options=options).final_state.full()

    found = qestim.Model(
        hamiltonian=[free, ("g", exchange), [drive, "0.3*cos(2*t)"]],
        decay=[(mode, 0.2), 0.3 * lower],
        probe=probe,
        values={"g": 0.4},
        unknowns="g",
        duration=3,
        solver={"method": "ode", "tolerance": 1e-11},
    ).evaluate("state")
    assert found.record["job"]["system"]["sites"] == ["qubit", "levels(4)"]
    assert_allclose(found.state, mesolve(0.4), atol=1e-9)
    assert_allclose(
        found.state_derivatives[0], (mesolve(0.4001) - mesolve(0.3999)) / 2e-4, atol=1e-6
    )


def test_an_optimised_design_has_the_reported_value():
    model = qubit(control={**CONTROL, "operators": [X, qutip.sigmay()]})
    best = model.optimize(["probe", "control", "measurement"], method="lbfgs", episodes=20)
    assert best.objective > best.initial_objective
    assert best.f.ndim == 1 and best.design["controls"].shape == (2, 4)
    assert_allclose(model.with_design(best).evaluate("cfim").cfim, [[best.objective]], rtol=1e-9)


def test_guesses_take_arrays():
    guesses = [{"probe": np.array([1, 0.1])}, {"probe": qutip.basis(2, 0) + qutip.basis(2, 1)}]
    model = qubit(decay=None, probe=[1, 0.2])
    found = model.optimize("probe", method="de", episodes=1, population=4, guesses=guesses)
    assert_allclose(found.objective, 25, rtol=1e-12)


def test_the_shortest_time_carries_over_to_the_model():
    model = qubit(decay=None, control=CONTROL)
    found = model.run({"kind": "mintime", "target": 9, "method": "lbfgs", "episodes": 5})
    assert found.reached is True
    assert_allclose(found.time, 3, rtol=1e-3)
    assert_allclose(model.with_design(found).evaluate().qfim, [[found.objective]], rtol=1e-9)


@pytest.mark.parametrize("form", [list, np.array, lambda y: np.array(y, bool), np.float32])
def test_inference_gives_the_beta_distribution(form):
    found = coin().infer(form([0] * 7 + [1] * 3))
    assert_allclose(found.mean, [8 / 12], rtol=1e-9)
    assert_allclose(found.covariance, [[8 * 4 / (12**2 * 13)]], rtol=1e-8)
    p = np.linspace(0, 1, 2001)
    assert_allclose(found.pout, 1320 * p**7 * (1 - p) ** 3, atol=1e-8)


@pytest.mark.filterwarnings("ignore::qestim.RunWarning")
def test_the_posterior_has_the_grids_shape():
    axis = {"from": 0, "to": 0.5, "points": 5}
    model = coin(
        sites="levels(3)",
        probe="diag(p, q, 1 - p - q)",
        unknowns=["p", "q"],
        prior={"grid": {"p": axis, "q": axis | {"points": 7}}, "density": np.ones((5, 7))},
    )
    assert_allclose(model.infer([0]).pout, np.outer(np.linspace(0, 8, 5), np.ones(7)), atol=1e-12)
    assert model.infer([0], save_all=True).pout.shape == (1, 5, 7)
    assert coin().infer([0], save_all=True).pout.shape == (1, 2001)


@pytest.mark.filterwarnings("ignore::qestim.RunWarning")
@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_prior_of_three_unknowns_needs_the_grids_order(tmp_path, in_a_file):
    axes = {name: np.linspace(0, 0.3, count) for name, count in zip("pqr", (5, 7, 9))}
    grid = {name: {"from": 0, "to": 0.3, "points": len(axis)} for name, axis in axes.items()}

    def infer(indexing):
        density = np.meshgrid(*axes.values(), indexing=indexing)[0]
        np.save(tmp_path / "prior.npy", density)
        return coin(
            sites="levels(4)",
            probe="diag(p, q, r, 1 - p - q - r)",
            unknowns=list(axes),
            prior={"grid": grid, "density": str(tmp_path / "prior.npy") if in_a_file else density},
        ).infer([1])

    assert_allclose(infer("ij").mean, [0.2, 0.2, 0.15], rtol=1e-12)
    with pytest.raises(qestim.InputError, match='7 x 5 x 9 values.*indexing="ij"'):
        infer("xy")


def test_a_prior_as_an_array():
    grid = coin().prior["grid"]
    model = coin(prior={"grid": grid, "density": np.linspace(0, 1, 2001) ** 2})
    assert_allclose(model.infer([0] * 5 + [1] * 3).mean, [8 / 12], rtol=1e-9)


def test_the_callers_objects_are_left_alone():
    matrix = with_duplicates(Z)
    model = qubit(hamiltonian=("omega/2", matrix), control=dict(CONTROL))
    model.optimize("control", method="de", episodes=1)
    assert matrix.nnz == 4 and model.control == CONTROL
    assert_array_equal(matrix.toarray(), Z)
    assert_allclose(dataclasses.replace(model, decay=None).evaluate().qfim, [[25]], rtol=1e-12)
