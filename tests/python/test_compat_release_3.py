"""What QuanEstimation 0.3 added: paths, states, waveforms and error budgets."""

import importlib

import numpy as np
import pytest
import qestim.quanestimation as qe
from scipy import signal
from scipy.linalg import expm
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

pytestmark = pytest.mark.filterwarnings("error")

PATHS = {
    "base": "QFIM QubitDephasing SineCTRL sx error_control",
    "base.AsymptoticBound.CramerRao": "QFIM QFIM_pure Williamson_form",
    "base.BayesianBound": "BayesCost",
    "base.Common.Common": "BellState PlusState MinusState SigmaX sz error_evaluation error_control",
    "base.Parameterization": "QubitDephasing ZeroCTRL",
    "base.Parameterization.ControlWaveform": "LinearCTRL SawCTRL TriangleCTRL GaussianEdgeCTRL",
    "base.ControlOpt.GRAPE_Copt": "GRAPE_Copt",
    "base.StateOpt.RI_Sopt": "RI_Sopt",
    "base.MeasurementOpt.DE_Mopt": "DE_Mopt",
    "ComprehensiveOpt.AD_Compopt": "AD_Compopt",
    "nv": "NVMagnetometerScheme",
    "nv.scheme": "NVMagnetometerScheme",
}


def test_the_new_paths_lead_to_the_same_objects():
    for path, names in PATHS.items():
        module = importlib.import_module(f"qestim.quanestimation.{path}")
        for name in names.split():
            assert getattr(module, name) is getattr(qe, name) and name in qe.__all__
    assert qe.base.AsymptoticBound.CramerRao.SLD is qe.SLD
    assert callable(qe.base.ControlOpt) and "base" not in qe.__all__
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("qestim.quanestimation.base.Nothing")


def test_named_states_and_matrices():
    close([qe.SigmaX, qe.SigmaY, qe.SigmaZ, qe.sx, qe.sy, qe.sz], [X, Y, Z] * 2)
    close([projector(qe.PlusState()), projector(qe.MinusState())], [PLUS, MINUS])
    bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
    close([qe.BellState(), *map(qe.BellState, (2, 3, 4))], bell)
    close(qe.fidelity(rho1=qe.PlusState(), rho2=np.array([0.6, 0.8])), 0.98)


def test_qfim_pure_is_right_for_a_mixed_state_too():
    close(qe.QFIM_pure(PLUS, [Y / 2, Z]), np.diag([1.0, 4.0]))
    close(qe.QFIM_pure((I2 + 0.6 * X) / 2, [X / 2]), 1 / 0.64)


@pytest.mark.parametrize("values", [[1.5], [0.5, 0.5], [0.5, 2, 2], [0.7, 1.1, 3]])
def test_williamson_form(values):
    size = 2 * len(values)
    form = np.kron([[0, 1], [-1, 0]], np.eye(len(values)))
    generator = np.random.default_rng(size).normal(size=(size, size))
    mixing = expm(0.3 * form @ (generator + generator.T))
    sigma = mixing * (values * 2) @ mixing.T
    S, c = qe.Williamson_form(sigma)
    close(c, values)
    close(S * np.tile(c, 2) @ S.T, sigma)
    close(S @ form @ S.T, form)


def test_bayes_cost_of_one_estimate_is_the_priors_moment_about_it():
    x = np.linspace(0, 1, 11)
    rho = [(I2 + v * X) / 2 for v in x]
    close(qe.BayesCost([x], np.ones(11), 0.2, rho, [PLUS, MINUS]), 1 / 12 + 0.3**2)
    close(qe.BayesCost([x], np.ones(11), 0.5, rho, None, None), 1 / 12)
    with pytest.raises(ValueError, match="xest has the shape"):
        qe.BayesCost([x, x], np.ones((11, 11)), 0.5, [rho] * 11, [PLUS, MINUS])


def test_qubit_dephasing():
    tspan = np.linspace(0, 2, 5)
    rho, drho = qe.QubitDephasing([0, 0, 0.7], "z", 0.1, tspan).expm()
    close([qe.QFIM(*jet) for jet in zip(rho, drho)], 4 * tspan**2 * np.exp(-0.4 * tspan))
    probe = (I2 + 0.5 * Z) / 2
    for axis, slope in zip("xyz", (X, Y, Z)):
        rho, drho = qe.QubitDephasing([1, 2, 3], axis, 0.1, tspan, rho0=probe).expm()
        expected = evolve(tspan, probe, X + 2 * Y + 3 * Z, [slope], [[Z, 0.1]])
        close([rho[-1], *drho[-1]], [expected[0], *expected[1]])


TSPAN = np.array([1, 1.1, 1.35, 1.8, 2.2, 2.3, 2.9, 3])
T = TSPAN[:-1]
WAVES = {
    "zero": (qe.ZeroCTRL(), 0 * T),
    "linear": (qe.LinearCTRL(k=2, c0=-1), 2 * T - 1),
    "sine": (qe.SineCTRL(A=2, omega=3, phi=0.4), 2 * np.sin(3 * T + 0.4)),
    "saw": (qe.SawCTRL(k=2, n=2.5), 2 * signal.sawtooth(2.5 * np.pi * T + np.pi)),
    "triangle": (qe.TriangleCTRL(k=2, n=3), 2 * signal.sawtooth(3 * np.pi * T, 0.5)),
    "gaussian": (qe.GaussianCTRL(A=2, mu=1.5, sigma=0.25), 2 * np.exp(-2 * (T - 1.5) ** 2)),
    "edge": (
        qe.GaussianEdgeCTRL(A=2, sigma=0.25),
        2 - 2 * np.exp(-4 * (T - 1) ** 2) - 2 * np.exp(-4 * (T - 3) ** 2),
    ),
}


@pytest.mark.parametrize(("wave", "samples"), WAVES.values(), ids=WAVES)
def test_a_waveform_drives_every_control_or_one(wave, samples):
    for ctrl, rows in ((wave, [samples] * 2), ([T, wave], [T, samples])):
        rho, drho = qe.Lindblad(TSPAN, PLUS, Z / 2, [Z / 2], None, [X, Y], ctrl).expm()
        expected = evolve(TSPAN, PLUS, Z / 2, [Z / 2], [], [X, Y], rows)
        close([rho[-1], *drho[-1]], [expected[0], *expected[1]])


def test_rounding_does_not_move_the_jumps_of_a_saw():
    close(qe.SawCTRL(n=5).on(np.linspace(0, 0.7, 21)), np.tile([0, 0.5, -1, -0.5], 5))


def test_searches_and_adaptive_schemes_take_waveforms():
    wave, samples = WAVES["sine"]
    fisher = qfim(*evolve(TSPAN, PLUS, Z / 2, [Z / 2], EMISSION, [X], [samples]))[0, 0]
    for guess in ({"ctrl0": [wave]}, {"ctrl_type": wave}):
        control = qe.ControlOpt(max_episode=2, **guess)
        control.dynamics(TSPAN, PLUS, Z / 2, [Z / 2], [X], EMISSION, None)
        control.QFIM(None)
        close(np.loadtxt("f.csv")[0], fisher)
    state = qe.StateOpt(psi0=[qe.PlusState()], max_episode=2)
    state.dynamics(TSPAN, Z / 2, [Z / 2], [X], wave, EMISSION)
    state.QFIM()
    close(np.loadtxt("f.csv")[0], fisher)

    def best_measurement(ctrl):
        x = np.linspace(0, 1, 3)
        adapt = qe.Adapt([x], np.ones(3), PLUS)
        adapt.dynamics(TSPAN, [v * Z for v in x], [[Z]] * 3, [X], ctrl)
        return adapt.Mopt()

    close(best_measurement(wave), best_measurement([samples]))


@pytest.mark.parametrize(("dH", "decay"), [([Z], EMISSION), ([Z, Y], EMISSION), ([Z, Y], [])])
def test_the_error_from_inputs_agrees_with_differences(dH, decay):
    tspan, probe = [0, 0.3, 0.8, 1.2, 2], (I2 + 0.5 * X + 0.3 * Y + 0.2 * Z) / 2
    pulse = np.array([[0.4, -0.7], [0.1, 0.9]])

    def slope(by_probe, by_pulse):
        up, down = (
            qfim(*evolve(tspan, probe + h * by_probe, Z, dH, decay, [X, Y], pulse + h * by_pulse))
            for h in (1e-5, -1e-5)
        )
        return (up - down) / 2e-5

    expected = sum(abs(slope(0, unit.reshape(2, 2))) for unit in np.eye(4))
    expected += abs(slope(np.diag([1, 0]), 0)) + abs(slope(np.diag([0, 1]), 0))
    expected += np.hypot(slope(X, 0), slope(Y, 0))
    scheme = qe.Lindblad(tspan, probe, Z, dH, decay, [X, Y], pulse)
    budget = qe.error_evaluation(scheme, input_error_scaling=1e-4)
    close(budget.total, 1e-4 * expected.squeeze(), 1e-7)
    assert not np.any(budget.from_eps)


def test_the_error_of_a_pure_state_without_controls(capsys):
    # F = 4 T^2 |2 rho_01|^2 / Tr rho, so the derivatives' sizes sum to 6 F.
    budget = qe.error_evaluation(qe.QubitDephasing([0, 0, 1], "z", 0, [0, 3]))
    close(budget.total, 1e-8 * 6 * 36, 1e-6)
    assert "In all: 2.16e-06" in capsys.readouterr().out


def faint_pair():
    """Two levels that each hold 3e-8 of the state carry F = 4 T^2 6e-8 = 0.24."""
    probe = np.zeros((3, 3))
    probe[0, 0], probe[1:, 1:] = 1 - 6e-8, 3e-8
    return qe.Lindblad([0, 1000], probe, np.zeros((3, 3)), [np.diag([0, 1, -1])])


def test_error_control_lowers_eps_until_nothing_is_lost(capsys):
    close(qe.error_evaluation(faint_pair(), verbose=False).from_eps, 0.24, 1e-7)
    assert capsys.readouterr().out == ""
    budget = qe.error_control(faint_pair(), input_error_scaling=1e-15)
    close(budget.SLD_eps, 1e-8)
    assert budget.total < 1e-6 and ", within 1e-06" in capsys.readouterr().out
    close(qe.error_control(faint_pair(), max_episode=1).from_eps, 0.24, 1e-7)
    assert "not within" in capsys.readouterr().out


def test_error_control_names_the_precision_that_the_inputs_lack(capsys):
    budget = qe.error_control(qe.QubitDephasing([0, 0, 1], "z", 0, [0, 3]))
    assert budget.SLD_eps == 1e-6
    assert f"precise to {1e-6 / 216:.3g}." in capsys.readouterr().out


def driven(ctrl, tspan=(0, 1, 2)):
    return qe.Lindblad(tspan, PLUS, Z, [Z], [], [X], ctrl)


FAULTS = {
    "n is 5": lambda: qe.BellState(5),
    "exactly one of input1 and rho1": lambda: qe.fidelity(PLUS, PLUS, rho1=PLUS),
    "sigma has the shape": lambda: qe.Williamson_form(np.eye(3)),
    "sigma must be positive definite": lambda: qe.Williamson_form(Z),
    "para_est is 'w'": lambda: qe.QubitDephasing([0, 0, 1], "w", 0.1, [0, 1]),
    "r has the shape": lambda: qe.QubitDephasing([0, 1], "z", 0.1, [0, 1]),
    "gamma is not finite": lambda: qe.QubitDephasing([0, 0, 1], "z", np.nan, [0, 1]),
    "omega is not finite": lambda: qe.SineCTRL(omega=np.inf),
    "sigma is 0.0, but must be positive": lambda: qe.GaussianCTRL(sigma=0),
    "n is -1.0, but must be positive": lambda: qe.SawCTRL(n=-1),
    "SawCTRL needs a tspan that spans": lambda: driven(qe.SawCTRL(), [1, 1]),
    "LinearCTRL is not finite": lambda: driven(qe.LinearCTRL(1e308), [0, 9, 10]),
    "2 sequences of amplitudes for 1": lambda: driven([qe.ZeroCTRL()] * 2),
    "ctrl0 or ctrl_type": lambda: qe.ControlOpt(ctrl0=[[[0]]], ctrl_type=qe.ZeroCTRL()),
    "scheme must be a Lindblad": lambda: qe.error_evaluation(PLUS),
    "objective is 'CFIM'": lambda: qe.error_evaluation(driven([]), objective="CFIM"),
    "input_error_scaling is -1": lambda: qe.error_control(driven([]), input_error_scaling=-1),
    "SLD_eps is 2": lambda: qe.error_control(driven([]), SLD_eps=2),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_bad_input_is_named(cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        FAULTS[cause]()
