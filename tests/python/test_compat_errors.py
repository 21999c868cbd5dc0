"""Bad input raises, unphysical input warns, and nothing crashes."""

import warnings

import numpy as np
import pytest
import qestim.quanestimation as qe
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

MIXED = (I2 + 0.5 * X) / 2
POVM = [PLUS, MINUS]
AXIS = np.linspace(0.1, 1, 5)
PRIOR = np.ones(5)
STATES = [(I2 + 0.5 * v * X) / 2 for v in AXIS]
SLOPES = [[X / 4]] * 5
K, DK = dephasing(0.3)


def controller(method="auto-GRAPE", dH=[Z], rho0=PLUS, ctrl_bound=[], **kwargs):
    control = qe.ControlOpt(method=method, **{"max_episode": 3, **kwargs})
    control.dynamics([0, 1, 2], rho0, Z, dH, [X], [], ctrl_bound)
    return control


def measurer(*args, **kwargs):
    m = qe.MeasurementOpt(*args, max_episode=3, **kwargs)
    m.Kraus(PLUS, K, DK)
    return m


def prober(method, dK=DK):
    state = qe.StateOpt(method=method, max_episode=3)
    state.Kraus(K, dK)
    return state


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("drho", lambda: qe.QFIM(MIXED, X)),
        ("drho", lambda: qe.SLD(MIXED, None)),
        ("drho", lambda: qe.CFIM(MIXED, [1.0, 2.0])),
        ("drho", lambda: qe.HCRB(MIXED, np.array([X, Y]), I2)),
        ("drho", lambda: qe.BQFIM([AXIS], PRIOR, STATES, X)),
        ("dr", lambda: qe.QFIM_Bloch([0, 0, 0], np.ones(3))),
        ("dH", lambda: qe.Lindblad([0, 1], PLUS, Z, Z)),
        ("dH", lambda: controller(dH=Z.tolist())),
        ("M", lambda: qe.CFIM(MIXED, [X], PLUS)),
        ("M", lambda: qe.Bayes([AXIS], PRIOR, STATES, [0], 1.0)),
        ("M", lambda: qe.BCFIM([AXIS], PRIOR, STATES, SLOPES, PLUS)),
        ("M", lambda: controller().CFIM(PLUS)),
        ("ctrl", lambda: qe.Lindblad([0, 1], PLUS, Z, [Z], [], [X], [[1], [2]])),
        ("minput", lambda: measurer("input", ["rotation", []])),
    ],
)
def test_type_errors(name, call):
    with pytest.raises(TypeError, match=f"^{name}"):
        call()


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("rep", lambda: qe.SLD(MIXED, [X], "basis")),
        ("LDtype", lambda: qe.QFIM(MIXED, [X], "sld")),
        ("LDtype", lambda: qe.BQFIM([AXIS], PRIOR, STATES, SLOPES, "X")),
        ("LDtype", lambda: controller().QFIM(LDtype="X")),
        ("ftype", lambda: qe.FI_Expt([1, 2], [1, 3], 0.1, "cauchy")),
        ("method", lambda: qe.ControlOpt(method="NM")),
        ("method", lambda: qe.StateOpt(method="GRAPE")),
        ("method", lambda: qe.MeasurementOpt(method="RI")),
        ("method", lambda: qe.ComprehensiveOpt(method="DDPG")),
        ("method", lambda: qe.Adapt([AXIS], PRIOR, PLUS, "MAP")),
        ("method", lambda: controller().mintime(1, method="backward")),
        ("method", lambda: qe.Adapt_MZI(AXIS, PRIOR, two_modes([1, 0])).offline(method="NM")),
        ("do not exist", lambda: qe.RLD(PLUS, [Y])),
        ("do not exist", lambda: qe.QFIM(PLUS, [Y], "LLD")),
        ("RLD exists for none", lambda: controller("DE").QFIM(LDtype="RLD")),
        ("estimator", lambda: qe.Bayes([AXIS], PRIOR, STATES, [0], POVM, "median")),
        (r"y\[1\] is 2", lambda: qe.MLE([AXIS], STATES, [0, 2], POVM)),
        ("probability zero", lambda: qe.MLE([AXIS], [PLUS] * 5, [1], POVM)),
        ("equally spaced", lambda: qe.QZZB([AXIS**2], PRIOR, STATES)),
        ("channel", lambda: qe.BayesInput([AXIS], tilted_field, tilted_slope, "map")),
        ("basis", lambda: qe.SpinSqueezing(PLUS, "Fock")),
        ("mean spin", lambda: qe.SpinSqueezing(I2 / 2)),
        ("Bloch vector", lambda: qe.QFIM_Bloch([0, 0], [[1, 0]])),
        ("SIC", lambda: qe.SIC(200)),
        ("tspan", lambda: qe.Lindblad([1, 0], PLUS, Z, [Z])),
        ("H0 has 2 entries", lambda: qe.Lindblad(AXIS, PLUS, [Z, X], [Z])),
        ("ctrl_bound", lambda: controller(ctrl_bound=[0, np.nan])),
        ("max_episode", lambda: controller(max_episode=0).QFIM()),
        ("HCRB", lambda: controller(dH=[X, Z]).HCRB()),
        ("mtype", lambda: measurer(method="AD").CFIM()),
        ("one unknown", lambda: prober("RI", [slopes * 2 for slopes in DK]).QFIM()),
        ("dynamics", lambda: qe.StateOpt().QFIM()),
        ("weight", lambda: qe.NHB(MIXED, [X, Y], np.diag([1, -1]))),
    ],
)
def test_value_errors(words, call):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("caught", [NameError, ValueError])
@pytest.mark.parametrize("bound", [qe.BCRB, qe.BQCRB])
def test_a_bad_btype_is_both_errors(bound, caught):
    with pytest.raises(caught, match="btype"):
        bound([AXIS], PRIOR, [], STATES, SLOPES, btype=4)


@pytest.mark.parametrize(
    ("words", "call", "expected"),
    [
        ("sum to 2", lambda: qe.QFIM(2 * MIXED, [Y]), 2.0),
        ("negative eigenvalue", lambda: qe.QFIM(np.diag([1.1, -0.1]), [X]), 4 / 1.1),
        ("not Hermitian", lambda: qe.QFIM(MIXED, [2 * SP * -1j]), 4.0),
        ("preserve the trace", lambda: qe.QFIM_Kraus(PLUS, K[:1], DK[:1]), 0.9),
        ("identity", lambda: qe.CFIM(MIXED, [X / 2], [PLUS]), 1 / 3),
        ("sum to 1", lambda: qe.FIM([0.5, 0.25], [[1, -1]]), 6.0),
        ("negative eigenvalue", lambda: qe.QFIM_Bloch([0, 0, 3], [[1, 0, 0]]), 0.5),
        ("uncertainty", lambda: qe.QFIM_Gauss([0, 0], [[1, 0]], I2 / 4, [0 * I2]), 4.0),
        ("sum to 2", lambda: qe.Lindblad([0, 1], 2 * PLUS, X, [Z]).expm()[0][1], 2 * PLUS),
        (
            "negative",
            lambda: qe.Lindblad([0, 1], PLUS, 0 * Z, [Z], [[Z, -1]]).expm()[0][1][0, 1],
            np.e**2 / 2,
        ),
        ("at x", lambda: qe.BQFIM([AXIS], PRIOR, [I2] * 5, [[X]] * 5), 1.8),
        (
            "others are zero",
            lambda: qe.Lindblad([0, 1], PLUS, X, [Z], [], [X, Z], [[1]]).expm()[0][1],
            PLUS,
        ),
    ],
)
def test_unphysical_input_warns_at_the_callers_line_and_is_computed(words, call, expected):
    with pytest.warns(UserWarning, match=words) as caught:
        close(call(), expected)
    assert caught[0].filename == __file__


def test_a_guess_is_clipped_to_the_bounds_with_a_warning():
    with pytest.warns(UserWarning, match="clipped"):
        controller(ctrl_bound=[-1, 1], ctrl0=[[[5, -0.5]]], max_episode=1).QFIM()
    assert np.load("controls.npy").tolist() == [[1, -0.5]]


def control_search(tspan, rho0, H0, dH, Hc, rate, guess, M, W):
    control = qe.ControlOpt(ctrl0=[guess], max_episode=3)
    control.dynamics(tspan, rho0, H0, dH, Hc, [[SM, rate]])
    control.CFIM(M, W)
    return np.loadtxt("f.csv")


def joint_search(K, dK, psi, kets):
    com = qe.ComprehensiveOpt(psi0=[psi], measurement0=[kets], max_episode=3)
    com.Kraus(K, dK)
    com.SM()
    return np.loadtxt("f.csv")


def family_search(kind, given, guess):
    measurer("input", [kind, given, 2], method="AD", measurement0=[guess]).CFIM()
    return np.loadtxt("f.csv")


def adaptive_measurement(x, p, rho0, H, dH):
    apt = qe.Adapt([x], p, rho0)
    apt.dynamics([0, 1], H, dH)
    return apt.Mopt()


def phase_search(x, p, rho0, guess):
    qe.Adapt_MZI(x, p, rho0).offline(deltaphi0=[guess], max_episode=2)
    return np.loadtxt("f.csv")


CALLS = {
    "SLD": (qe.SLD, MIXED, [X, Y]),
    "RLD": (qe.RLD, MIXED, [X, Y]),
    "CFIM": (qe.CFIM, MIXED, [X], POVM),
    "HCRB": (qe.HCRB, MIXED, [Y, Z], I2),
    "NHB": (qe.NHB, MIXED, [Y, Z], I2),
    "FIM": (qe.FIM, np.array([0.5, 0.5]), [np.array([1.0, -1.0])]),
    "FI_Expt": (lambda *data: qe.FI_Expt(*data, "gamma"), AXIS**3, AXIS**2, 0.1),
    "QFIM_Bloch": (qe.QFIM_Bloch, np.array([0, 0.5, 0]), [np.ones(3)]),
    "QFIM_Gauss": (qe.QFIM_Gauss, AXIS[:2], [np.ones(2)], I2, [X]),
    "QFIM_Kraus": (qe.QFIM_Kraus, PLUS, K, DK),
    "SpinSqueezing": (qe.SpinSqueezing, MIXED),
    "fidelity": (qe.fidelity, MIXED, PLUS),
    "gramschmidt": (qe.gramschmidt, list(MIXED)),
    "Lindblad": (
        lambda d2H, *args: qe.Lindblad(*args[:4], [], *args[4:]).secondorder_derivative(d2H)[2],
        *([X], AXIS, PLUS, list(AXIS[:, None, None] * Y), [Z], [X], [AXIS[:2]]),
    ),
    "BCRB": (qe.BCRB, [AXIS], PRIOR, AXIS, STATES, SLOPES, POVM, [AXIS], [PRIOR], 3),
    "QZZB": (qe.QZZB, [AXIS], PRIOR, STATES),
    "BayesCost": (qe.BayesCost, [AXIS], PRIOR, I2[:, :1], STATES, POVM),
    "Bayes": (lambda *args: qe.Bayes(*args)[0], [AXIS], PRIOR, STATES, np.array([0.0, 1.0]), POVM),
    "control": (control_search, AXIS, PLUS, Z, [Z], [X], AXIS, [AXIS[:2]], POVM, np.eye(1)),
    "joint": (joint_search, K, DK, AXIS[:2], MIXED),
    "rotation": (lambda *args: family_search("rotation", *args), POVM, AXIS[:4]),
    "LC": (lambda *args: family_search("LC", *args), POVM, MIXED),
    "Mopt": (adaptive_measurement, AXIS, PRIOR, PLUS, [v * Z for v in AXIS], [[Z]] * 5),
    "MZI": (phase_search, AXIS, PRIOR, two_modes([0.6, 0, 0.8]), AXIS[:2]),
}


def rebuilt(argument, change):
    """Changes each array within lists."""
    if isinstance(argument, list):
        return [rebuilt(entry, change) for entry in argument]
    return change(np.asarray(argument))


def with_each_argument(name, change):
    call, *arguments = CALLS[name]
    for k, argument in enumerate(arguments):
        yield lambda: call(*arguments[:k], rebuilt(argument, change), *arguments[k + 1 :])


def awkward_layout(array):
    swapped = array.astype(array.dtype.newbyteorder())
    view = np.flip(np.stack([np.flip(swapped).T] * 2, axis=-1, dtype=swapped.dtype)[..., 0].T)
    view = view if array.ndim else array.copy()
    view.flags.writeable = False
    return view


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CALLS)
def test_strides_and_byte_order_change_nothing(name):
    call, *arguments = CALLS[name]
    expected = call(*arguments)
    for changed in with_each_argument(name, awkward_layout):
        np.testing.assert_array_equal(changed(), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CALLS)
def test_nan_infinity_text_and_extra_axes_raise(name):
    changes = [
        lambda a: np.full(a.shape, np.nan),
        lambda a: np.full(a.shape, np.inf),
        lambda a: np.full(a.shape, "one"),
        lambda a: np.ones((3, 2, 7, *a.shape)),
    ]
    for change in changes:
        for changed in with_each_argument(name, change):
            with pytest.raises((TypeError, ValueError)):
                changed()


@pytest.mark.parametrize("name", CALLS)
def test_other_sizes_and_extreme_values_never_crash_or_give_nan(name):
    changes = [
        lambda a: a[..., :-1] if a.ndim else a,
        lambda a: a[:0] if a.ndim else a,
        lambda a: a[:1] if a.ndim else a,
        lambda a: np.pad(a, (0, 1)) if a.ndim else a,
        *[lambda a, factor=factor: factor * a for factor in (0, -1, 1j, 1e-300, 1e300)],
    ]
    for change in changes:
        for changed in with_each_argument(name, change):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    assert not np.isnan(changed()).any()
                except (TypeError, ValueError, RuntimeError) as error:
                    assert "incompatible function arguments" not in str(error)
