"""Signatures, both generations of each changed call, shapes, and QuTiP objects."""

import importlib
import inspect
import warnings

import numpy as np
import pytest
import qestim.quanestimation as qe
import qutip
from scipy import sparse, stats
from scipy.integrate import simpson
from scipy.linalg import expm, sqrtm
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

pytestmark = pytest.mark.filterwarnings("error")

TAIL = "seed=1234, eps=1e-08, load=False"
DESCENT = "max_episode=300, epsilon=0.01, beta1=0.9, beta2=0.99"
SWARM = f"max_episode=[1000, 100], c0=1.0, c1=2.0, c2=2.0, {TAIL}"
EVOLUTION = f"max_episode=1000, c=1.0, cr=0.5, {TAIL}"
LEARNING = f"max_episode=500, layer_num=3, layer_dim=200, {TAIL}"
ALL_GUESSES = "psi0=[], ctrl0=[], measurement0=[]"
SIGNATURES = {
    "Lindblad": "tspan, rho0, H0, dH, decay=[], Hc=[], ctrl=[]",
    "QFIM": "rho, drho, LDtype='SLD', exportLD=False, eps=1e-08",
    "BCRB": "x, p, dp, rho, drho, M=[], b=[], db=[], btype=1, eps=1e-08",
    "BQCRB": "x, p, dp, rho, drho, b=[], db=[], btype=1, LDtype='SLD', eps=1e-08",
    "Bayes": "x, p, rho, y, M=[], estimator='mean', savefile=False",
    "Adapt": "x, p, rho0, method='FOP', savefile=False, max_episode=1000, eps=1e-08",
    "GRAPE_Copt": f"savefile=False, Adam=True, ctrl0=[], {DESCENT}, "
    "eps=1e-08, seed=1234, load=False, auto=True",
    "PSO_Copt": f"savefile=False, p_num=10, ctrl0=[], {SWARM}",
    "DE_Copt": f"savefile=False, p_num=10, ctrl0=[], {EVOLUTION}",
    "DDPG_Copt": f"savefile=False, ctrl0=[], {LEARNING}",
    "AD_Sopt": f"savefile=False, Adam=False, psi0=[], {DESCENT}, {TAIL}",
    "PSO_Sopt": f"savefile=False, p_num=10, psi0=[], {SWARM}",
    "DE_Sopt": f"savefile=False, p_num=10, psi0=[], {EVOLUTION}",
    "NM_Sopt": "savefile=False, p_num=10, psi0=[], max_episode=1000, "
    f"ar=1.0, ae=2.0, ac=0.5, as0=0.5, {TAIL}",
    "RI_Sopt": f"savefile=False, psi0=[], max_episode=300, {TAIL}",
    "DDPG_Sopt": f"savefile=False, psi0=[], {LEARNING}",
    "AD_Mopt": f"mtype, minput, savefile=False, Adam=False, measurement0=[], {DESCENT}, {TAIL}",
    "PSO_Mopt": f"mtype, minput, savefile=False, p_num=10, measurement0=[], {SWARM}",
    "DE_Mopt": f"mtype, minput, savefile=False, p_num=10, measurement0=[], {EVOLUTION}",
    "AD_Compopt": f"savefile=False, Adam=False, {ALL_GUESSES}, {DESCENT}, {TAIL}",
    "PSO_Compopt": f"savefile=False, p_num=10, {ALL_GUESSES}, {SWARM}",
    "DE_Compopt": f"savefile=False, p_num=10, {ALL_GUESSES}, {EVOLUTION}",
}
MODULES = {
    "AsymptoticBound.CramerRao": "CFIM QFIM QFIM_Bloch QFIM_Gauss QFIM_Kraus FIM FI_Expt SLD",
    "AsymptoticBound.AnalogCramerRao": "HCRB NHB",
    "BayesianBound.BayesCramerRao": "BCFIM BQFIM BCRB BQCRB VTB QVTB OBB",
    "BayesianBound.BayesEstimation": "Bayes MLE BCB BayesCost",
    "BayesianBound.ZivZakai": "QZZB",
    "Parameterization.GeneralDynamics": "Lindblad",
    "Parameterization.NonDynamics": "Kraus",
    "Common.Common": "basis gramschmidt annihilation mat_vec_convert fidelity suN_generator brgd",
    "Resource.Resource": "SpinSqueezing TargetTime",
    "ControlOpt.ControlStruct": "ControlOpt csv2npy_controls",
    "AdaptiveScheme.Adapt_MZI": "Adapt_MZI",
}


def test_signatures():
    for name, expected in SIGNATURES.items():
        parameters = inspect.signature(getattr(qe, name)).parameters.values()
        assert ", ".join(str(p.replace(annotation=p.empty)) for p in parameters) == expected


def test_submodules():
    for path, names in MODULES.items():
        module = importlib.import_module(f"qestim.quanestimation.{path}")
        for name in names.split():
            assert getattr(module, name) is getattr(qe, name) and name in qe.__all__


def test_fim_takes_both_orders():
    p = np.array([0.2, 0.3, 0.5])
    for dp in ([[1, 0, -1], [0, 2, -2]], [[1, 0, -1], [0, 2, -2], [3, -2, -1]]):
        expected = dp / p @ np.transpose(dp)
        close(qe.FIM(p, dp), expected)
        close(qe.FIM(p, np.transpose(dp).tolist()), expected)
    close(qe.FIM(p, [[1, 0, -1]]), 7.0)


def test_bayes_input_takes_both_kinds_of_function():
    x = [[1.0, 2.0], [3.0, 4.0, 5.0]]
    paper = qe.BayesInput(x, lambda v: v[0] * X + v[1] * Z, lambda v, gain=1: [X, v[0] * Z])
    later = qe.BayesInput(x, lambda a, b: a * X + b * Z, lambda *v: [X, v[0] * Z])
    H, dH = paper
    close(H[1][2], 2 * X + 5 * Z)
    close(dH[1][0], [X, 2 * Z])
    assert np.shape(H) == (2, 3, 2, 2) and type(dH[0][0]) is list
    for nested, flat in zip(paper, later):
        close(flat, nested[0] + nested[1])
    assert type(later[1][0]) is list
    for func in (lambda v: v[0] * X, lambda v: v * X, lambda v: sum(v) * X):
        close(qe.BayesInput(x[:1], func, lambda v: [X])[0], [X, 2 * X])
    K, dK = qe.BayesInput(x[:1], lambda v: dephasing(v)[0], lambda v: dephasing(v)[1], "Kraus")
    close(qe.QFIM_Kraus(PLUS, K[1], dK[1]), 0.64)


def test_target_time_takes_both_kinds_of_function(capsys):
    tspan = np.linspace(0, 4, 9)
    assert qe.TargetTime(5, tspan, lambda t, a, power: a * t**power, 2, power=2) == 2
    assert qe.TargetTime(1, tspan, lambda t: t) == 1
    assert qe.TargetTime(0, tspan, lambda t: t) == 0
    # Tr W F^-1 starts infinite and falls; the weight is the same at every time.
    rho, drho = qe.Lindblad(tspan, PLUS, Z / 2, [Z / 2]).expm()
    assert qe.TargetTime(0.2, tspan, qe.NHB, rho, drho, [[1.0]]) == 2.5

    def looked_up(t, times, rho, drho):
        return qe.QFIM(rho[times.index(t)], drho[times.index(t)])

    assert qe.TargetTime(5, tspan, looked_up, list(tspan), rho, drho) == 2.5
    assert capsys.readouterr().out == ""
    assert qe.TargetTime(17, tspan, qe.QFIM, rho, drho) is None
    assert "not reached" in capsys.readouterr().out


def test_fi_expt_takes_both_sets_of_names():
    with pytest.warns(UserWarning, match="sampling noise"):
        paper = qe.FI_Expt(y1=[-1, 1], y2=[-0.9, 1.1], dx=0.1)
        assert qe.FI_Expt(data_true=[-1, 1], data_shifted=[-0.9, 1.1], delta_x=0.1) == paper
    close(paper, 0.999375, 1e-6)


def test_a_gamma_density_whose_origin_the_data_do_not_fix_begins_at_zero():
    y = stats.expon.ppf((np.arange(50) + 0.5) / 50) ** 1.5
    shape = stats.gamma.fit(y, floc=0)[0]
    with pytest.warns(match="sampling noise"), pytest.warns(UserWarning, match="begin at 0"):
        fisher = qe.FI_Expt(y, 1.21 * y, 0.1, "gamma")
    close(fisher, 800 * (1 - (2.2 / 2.21) ** shape), 1e-6)


def test_numbers_that_the_old_code_had_wrong(capsys):
    close(qe.QFIM((I2 + 0.8 * X) / 2, [0.4 * Y], "LLD"), 16 / 9)
    rho, drho = (I2 + Z / 2) / 2, [X / 2, Y / 2]
    close(qe.HCRB(rho, drho, I2), 3.0, 1e-7)
    close(qe.NHB(rho, drho, I2), 4.0, 1e-7)
    assert qe.HCRB(rho, [X / 2, 0 * X], I2) == np.inf
    close(qe.HCRB(rho, drho, np.diag([2, 0])), 2.0, 1e-7)
    rld = np.array([[4, -2j], [2j, 4]]) / 3
    close(qe.QFIM(rho, drho, "RLD"), rld)
    x = [np.linspace(0, 1, 5)] * 2
    close(qe.BQFIM(x, np.ones((5, 5)), [[rho] * 5] * 5, [[drho] * 5] * 5, "RLD"), rld)
    rho, drho = qe.Lindblad([0, 1], PLUS, tilted_field(0), tilted_slope(0)).expm()
    close(qe.HCRB(rho[1], drho[1], [[5]]), 2.0)
    assert "QFI" in capsys.readouterr().out

    x = np.linspace(0, np.pi, 101)
    states = [np.diag([np.cos(v / 2) ** 2, np.sin(v / 2) ** 2]) for v in x]
    with pytest.warns(UserWarning, match="divided by its peak"):
        L, estimate = qe.MLE([x], states, [0, 1] * 600, [np.diag(v) for v in I2])
    close(estimate, np.pi / 2)
    close(L, np.sin(x) ** 1200)


def test_eps_is_the_least_eigenvalue_and_probability():
    warnings.filterwarnings("ignore", "information is lost")
    for small, eps in [(1e-10, 1e-12), (1e-7, 1e-8), (1e-10, 1e-8), (1e-3, 1e-2)]:
        rho, drho = np.diag([1 - small, small]), [Z]
        expected = 1 / (1 - small) + (1 / small if small > eps else 0)
        close(qe.QFIM(rho, drho, eps=eps), expected)
        close(qe.CFIM(rho, drho, [np.diag(v) for v in I2], eps), expected)
        close(qe.FIM(np.diag(rho), [[1, -1]], eps), expected)


def random_hermitian(random, *shape):
    matrices = random.normal(size=(*shape, 3, 3)) + 1j * random.normal(size=(*shape, 3, 3))
    return matrices + matrices.conj().swapaxes(-1, -2)


@pytest.mark.parametrize("entries", [0, 12, 13])
@pytest.mark.parametrize("even", [True, False])
def test_step_j_uses_entry_j_of_every_list(entries, even):
    random = np.random.default_rng(entries)
    tspan = np.linspace(1, 2, 13) if even else np.sort(random.random(13))
    # Twelve Hamiltonians span all nine dimensions, and thirteen only three.
    spanning = random_hermitian(random, 3 if entries == 13 else 9)
    H0 = (
        np.tensordot(random.random((entries, len(spanning))), spanning, 1)
        if entries
        else spanning[0]
    )
    dH, Hc = list(random_hermitian(random, 2)), list(random_hermitian(random, 2))
    jumps = random.normal(size=(2, 3, 3))
    decay = [[jumps[0], random.random(entries) if entries else 0.2], [jumps[1], 0.1]]
    ctrl, rho0 = list(random.normal(size=(2, 4))), projector([0.6, 0, 0.8j])
    rho, drho = qe.Lindblad(tspan, rho0, H0, dH, decay, Hc, ctrl).expm()
    for j in (1, 7, 12):
        steps = [np.repeat(row, 3)[:j] for row in ctrl]
        expected = evolve(tspan[: j + 1], rho0, H0, dH, decay, Hc, steps)
        close(rho[j], expected[0])
        close(drho[j], expected[1])

    control = qe.ControlOpt(ctrl0=[ctrl], max_episode=3)
    control.dynamics(tspan, rho0, H0, dH, Hc, decay)
    control.QFIM()
    pulses = [ctrl, np.load("controls.npy")]
    values = [objective(qfim(*evolve(tspan, rho0, H0, dH, decay, Hc, pulse))) for pulse in pulses]
    close(np.loadtxt("f.csv")[::2], values, 1e-8)
    assert values[1] < values[0]


def test_steps_are_raised_to_a_multiple_of_the_segments():
    tspan, ctrl = np.linspace(0, 1, 5), [[0.3, -1, 2]]
    dynamics = qe.Lindblad(tspan, PLUS, [t * Z for t in tspan], [Z], [[SM, tspan]], [Y], ctrl)
    finer = np.linspace(0, 1, 7)
    close(dynamics.tspan, finer)
    rho, _ = dynamics.expm()
    assert len(rho) == 7
    close(rho[-1], evolve(finer, PLUS, [t * Z for t in finer], [Z], [[SM, finer]], [Y], ctrl)[0])
    assert len(qe.Lindblad([0], PLUS, Z, [Z]).expm()[0]) == 1


@pytest.mark.parametrize("unit", [1, 1e9])
def test_second_derivatives(unit):
    # The coherence turns as exp(-3i (x + x^2)) and exp(-6i y).
    dynamics = qe.Lindblad([0, 3 / unit], PLUS, 0 * Z, [unit * Z / 2, unit * Z], [[SM, 0.2 * unit]])
    rho, drho, d2rho = dynamics.secondorder_derivative([unit * Z, 0 * Z])
    close(rho[0, 1], np.exp(-0.3) / 2)
    close(np.array(drho)[:, 0, 1] / rho[0, 1], [-3j, -6j])
    close(np.array(d2rho)[:, 0, 1] / rho[0, 1], [-9 - 6j, -36])


def test_grids_of_two_unknowns_keep_their_priors_normalisation():
    x = [np.linspace(0.1, 0.5, 9), np.linspace(-0.3, 0.4, 12) ** 3 * 8]
    a, b = np.meshgrid(*x, indexing="ij")
    p = 5 * np.exp(-a - 2 * b**2)
    score = np.stack([-np.ones_like(a), -4 * b], axis=-1)
    dp = p[..., None] * score
    rho = [[(I2 + u * X + v * Z) / 2 for v in x[1]] for u in x[0]]
    drho = [[[X / 2, Z / 2] for _ in x[1]] for _ in x[0]]
    r = np.stack([a, b], axis=-1)

    def square(vectors):
        return vectors[..., :, None] * vectors[..., None, :]

    def integral(values):
        weighted = np.einsum("ij,ij...->ij...", p, values)
        return simpson(simpson(weighted, x=x[0], axis=0), x=x[1], axis=0)

    F, inverse = np.linalg.inv(I2 - square(r)), np.linalg.inv
    bias, slopes = [0.1 * x[0] ** 2, 0.3 * x[1]], [0.2 * x[0], np.full(12, 0.3)]
    biases = np.stack([0.1 * a**2, 0.3 * b], axis=-1)
    gain = I2 * np.stack([1 + 0.2 * a, 1.3 + 0 * b], axis=-1)[..., None]
    tilted = gain + biases[..., :, None] * score[..., None, :]
    bounds = [
        integral(gain @ inverse(F) @ gain + square(biases)),
        integral(gain) @ inverse(integral(F)) @ integral(gain) + integral(square(biases)),
        integral(tilted @ inverse(F + square(score)) @ tilted.swapaxes(-1, -2)),
    ]
    for btype, bound in enumerate(bounds, 1):
        close(qe.BQCRB(x, p, dp, rho, drho, bias, slopes, btype), bound)
    close(qe.BQFIM(x, p, sum(rho, []), sum(drho, [])), integral(F))
    with pytest.warns(UserWarning, match="does not vanish"):
        close(qe.QVTB(x, p, dp, rho, drho), inverse(integral(F + square(score))))
    W, xest = np.diag([1.0, 3.0]), np.array([[0.3, 0.1], [0.2, -0.1]])
    chances = [(1 + a) / 2, (1 - a) / 2]
    cost = sum(integral(chance * ((r - e) ** 2 @ np.diag(W))) for chance, e in zip(chances, xest))
    close(qe.BayesCost(x, p, xest, rho, [PLUS, MINUS], W), cost)

    likelihood = chances[0] ** 2 * chances[1]
    pout, xout = qe.Bayes(x, p, rho, [0, 1, 0], [PLUS, MINUS], savefile=True)
    close(pout, p * likelihood / integral(likelihood))
    close(xout, integral(likelihood[..., None] * r) / integral(likelihood))
    assert np.load("pout.npy").shape == (3, 9, 12) and np.load("xout.npy").shape == (3, 2)


def test_closed_forms_of_the_biased_and_ziv_zakai_bounds():
    x = np.linspace(0, 1, 201)
    rho, drho = map(list, zip(*(qe.Kraus(PLUS, *dephasing(v, 1)) for v in x)))
    for mass in (1, 3):
        p = np.full(201, mass)
        close(qe.OBB([x], p, 0 * p, rho, drho, drho), mass * (1 - 2 * np.tanh(0.5)), 1e-8)
        close(qe.QZZB(x, p, rho), mass * 0.06284490566, 1e-8)


def test_helpers():
    close(qe.basis(3, 1), [[0], [1], [0]])
    a = qe.annihilation(4)
    close(a.H @ a, np.diag([0, 1, 2, 3]))
    close(qe.suN_generator(2), [X, Y, Z])
    generators = qe.suN_generator(3)
    close(np.einsum("aij,bji", generators, generators), 2 * np.eye(8))
    close(generators[7], np.diag([1, 1, -2]) / np.sqrt(3))
    close(qe.SIC(2)[0], (I2 + (X - Y + Z) / np.sqrt(3)) / 4)
    close(np.einsum("aij,bji", qe.SIC(5), qe.SIC(5)), (5 * np.eye(25) + 1) / 150)
    close(qe.gramschmidt([np.array([2, 0, 0]), np.array([1, 3j, 0])]), [[1, 0, 0], [0, 1j, 0]])
    close(qe.mat_vec_convert(np.array([[1, 2], [3, 4]])), [[1], [2], [3], [4]])
    close(qe.mat_vec_convert(np.array([[1], [2], [3], [4]])), [[1, 2], [3, 4]])
    assert qe.brgd(3) == ["000", "001", "011", "010", "110", "111", "101", "100"]
    assert list(qe.extract_ele([[[1], [2]], [[3], [4]]], 2)) == [[1], [2], [3], [4]]
    one, other = (I2 + 0.5 * X) / 2, (I2 + 0.7 * Y + 0.1 * X) / 2
    close(qe.fidelity(one, other), np.trace(sqrtm(sqrtm(one) @ other @ sqrtm(one))).real ** 2)
    close(qe.fidelity(one, projector([0.6, 0.8])), 0.74, 1e-14)
    close(qe.fidelity(np.array([0.6, 0.8j]), np.array([1, 0])), 0.36)


def test_qutip_objects_stand_for_arrays_and_mesolve_agrees():
    a, psi = qutip.destroy(4), qutip.coherent(4, 0.5)
    n, drive = a.dag() * a, a + a.dag()
    tspan = np.linspace(0, 2, 6)

    def solved(omega):
        options = {"atol": 1e-13, "rtol": 1e-12}
        H = omega * n + 0.3 * drive
        return qutip.mesolve(H, psi, tspan, [np.sqrt(0.2) * a], options=options).states

    rho, drho = qe.Lindblad(tspan, psi, [n] * 6, [n], [[a, 0.2]], [drive], [[0.3]]).ode()
    close(rho, [state.full() for state in solved(1)], 1e-9)
    slope = (solved(1.0001)[-1] - solved(0.9999)[-1]) / 0.0002
    close(drho[-1], [slope.full()], 1e-6)
    close(qe.QFIM(qutip.Qobj(rho[-1]), [slope]), qfim(rho[-1], drho[-1])[0, 0], 1e-5)

    povm = [qutip.Qobj(PLUS), sparse.csr_array(MINUS)]
    close(qe.CFIM(qutip.qeye(2) / 2, [qutip.sigmax() / 2], povm), 1.0)
    close(qe.SpinSqueezing(qutip.spin_coherent(2, 1, 2)), 1.0)
    close(qe.fidelity(qutip.basis(2, 0), qutip.Qobj([[0.6], [0.8]])), 0.36)
    close(qe.gramschmidt([qutip.basis(2, 1) * 2]), [[[0], [1]]])
    x = np.linspace(0, 1, 5)
    K, dK = qe.BayesInput(
        [x],
        lambda v: [qutip.Qobj(expm(-1j * v * Z))],
        lambda v: [[qutip.Qobj(-1j * Z @ expm(-1j * v * Z))]],
        "Kraus",
    )
    jets = [qe.Kraus(qutip.Qobj(PLUS), *pair) for pair in zip(K, dK)]
    states, slopes = [qutip.Qobj(r) for r, _ in jets], [[qutip.Qobj(d[0])] for _, d in jets]
    close(qe.BQFIM([x], np.ones(5), states, slopes), 4.0)

    state = qe.StateOpt(method="RI", psi0=[psi], max_episode=20)
    state.dynamics(tspan, n, [n])
    state.QFIM()
    close(np.loadtxt("f.csv")[-1], 36.0)
