"""The paper's listings on dynamics, bounds and resources, each on its section's example."""

import warnings

import numpy as np
import pytest
from qestim.quanestimation import *  # noqa: F403
from scipy import stats
from scipy.integrate import quad, simpson, solve_bvp
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.optimize import minimize
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("solver", ["expm", "ode"])
def test_lindblad_qfim_and_cfim_of_the_decaying_qubit(solver):
    tspan = np.linspace(0.0, 50.0, 200)
    dynamics = Lindblad(tspan, PLUS, Z / 2, [Z / 2], decay=EMISSION, Hc=[], ctrl=[])
    rho, drho = getattr(dynamics, solver)()
    assert type(rho) is type(drho) is type(drho[0]) is list
    close(rho[0], PLUS)
    F = [QFIM(*jet, LDtype="SLD", exportLD=False, eps=1e-8) for jet in zip(rho, drho)]
    close(F, tspan**2 * np.exp(-0.1 * tspan))
    classical = [CFIM(*jet, M=[PLUS, MINUS], eps=1e-8) for jet in zip(rho[1:], drho[1:])]
    t = tspan[1:]
    close(classical, (t * np.sin(t)) ** 2 / (np.exp(0.1 * t) - np.cos(t) ** 2))
    assert isinstance(F[1], float) and isinstance(classical[1], float)


def test_logarithmic_derivatives_solve_their_equations():
    rho, drho = evolve([0, 5], PLUS, Z / 2, [Z / 2], EMISSION)
    L = SLD(rho, drho, rep="original", eps=1e-8)
    close((rho @ L + L @ rho) / 2, drho[0])
    close(rho @ RLD(rho, drho), drho[0])
    close(LLD(rho, drho) @ rho, drho[0])
    vectors = np.linalg.eigh(rho)[1]
    close(np.abs(SLD(rho, drho, rep="eigen")), np.abs(vectors.conj().T @ L @ vectors))
    F, exported = QFIM(rho, drho, exportLD=True)
    close(exported, L)
    close(F, 25 * np.exp(-0.5))


def test_kraus_and_qfim_kraus():
    K, dK = dephasing(0.3)
    rho, drho = Kraus(PLUS, K, dK)
    close(rho, (I2 + 0.8 * (np.cos(0.3) * X + np.sin(0.3) * Y)) / 2)
    close(drho, [0.4 * (np.cos(0.3) * Y - np.sin(0.3) * X)])
    close(QFIM_Kraus(PLUS, K, dK, LDtype="SLD", exportLD=False, eps=1e-8), 0.64)


def test_fim_and_the_default_measurement():
    close(FIM([0.3, 0.7], [[1.0], [-1.0]], eps=1e-8), 1 / 0.21)
    # A qubit's SIC-POVM is a tetrahedron, along whose corners the centre has the information 1/3.
    close(CFIM(I2 / 2, [X / 2, Y / 2, Z / 2], M=[]), np.eye(3) / 3)


def test_fi_expt_of_each_fit():
    warnings.filterwarnings("ignore", "sampling noise")
    normal = 50 + np.array([-1.0, 1.0])
    close(FI_Expt(normal, normal + 0.1, 0.1, ftype="norm"), 800 * -np.expm1(-0.01 / 8))
    close(FI_Expt([0, 1, 2, 1], [0, 1, 2, 2], 0.25, ftype="poisson"), 0.88855, 1e-5)
    for ftype, family, shape in [("gamma", stats.gamma, [4]), ("rayleigh", stats.rayleigh, [])]:
        y1 = family.ppf((np.arange(200) + 0.5) / 200, *shape, loc=3)
        y2 = 1.1 * y1
        p, q = (family(*family.fit(y, *shape)) for y in (y1, y2))
        overlap = quad(lambda y: np.sqrt(p.pdf(y) * q.pdf(y)), q.support()[0], 60)[0]
        close(FI_Expt(y1, y2, 0.1, ftype=ftype), 800 * (1 - overlap), 1e-3)


def test_qfim_bloch():
    r, dr = np.array([0.3, 0.0, 0.4]), [np.array([1.0, 0, 0]), np.array([0, 1.0, 1.0])]
    radial = np.array(dr) @ r
    close(QFIM_Bloch(r, dr, eps=1e-8), np.diag([1, 2]) + np.outer(radial, radial) / 0.75)
    close(QFIM_Bloch([1.0, 0, 0], [[0, 2.0, 0]]), 4.0)
    close(QFIM_Bloch(np.zeros(8), [np.eye(8)[4]]), 2.0)


def test_qfim_gauss():
    close(QFIM_Gauss([0, 0], [[0, 0]], 1.5 * I2, [I2]), 0.5)
    idle = np.diag([1.5, 1.5, 2.5, 2.5])
    close(QFIM_Gauss(np.zeros(4), [np.zeros(4)], idle, [np.diag([1, 1, 0, 0])]), 0.5)
    # The phase and the amplitude of a coherent state of two photons.
    R, dR = np.array([2.0, 0.0]), [np.array([0.0, 2.0]), np.array([1.0, 0.0])]
    dD = [np.outer(slope, R) + np.outer(R, slope) for slope in dR]
    close(QFIM_Gauss(R, dR, I2 / 2 + np.outer(R, R), dD), np.diag([8.0, 2.0]))


def test_hcrb_and_nhb_of_the_coupled_qubits():
    first, second, coupling = np.kron(Z, I2), np.kron(I2, Z), np.kron(X, X)
    rho0 = projector(np.array([1, 0, 0, 1]) / np.sqrt(2))
    decay = [[first, 0.05], [second, 0.05]]
    H0 = first + second + 0.1 * coupling
    rho, drho = Lindblad(np.linspace(0, 2, 5), rho0, H0, [second, coupling], decay).expm()
    rho, drho, W = rho[-1], drho[-1], I2

    # The state stays within |00> and |11>, so it is a qubit, and both bounds have short forms.
    small, slopes = rho[::3, ::3], [slope[::3, ::3] for slope in drho]
    F = qfim(small, slopes)
    close(NHB(rho, drho, W), np.sum(np.linalg.eigvalsh(F) ** -0.5) ** 2, 1e-6)
    tangents = np.array([[np.trace(s @ pauli).real for pauli in (X, Y, Z)] for s in slopes])

    def holevo(free):
        axes = np.linalg.pinv(tangents).T + np.outer(free, np.cross(*tangents))
        observables = [np.tensordot(axis, [X, Y, Z], 1) for axis in axes]
        centred = [A - np.trace(small @ A) * I2 for A in observables]
        moments = np.array([[np.trace(small @ A @ B) for A in centred] for B in centred])
        return np.trace(moments).real + 2 * abs(moments[0, 1].imag)

    least = minimize(holevo, [0.1, 0.1], method="Nelder-Mead", tol=1e-12).fun
    close(HCRB(rho, drho, W, eps=1e-8), least, 1e-6)


def tabulated(x):
    H0, dH = BayesInput(
        [x], lambda x: tilted_field(x[0]), lambda x: tilted_slope(x[0]), channel="dynamics"
    )
    ends = [Lindblad([0, 1], PLUS, H, slopes).expm() for H, slopes in zip(H0, dH, strict=True)]
    return [rho[-1] for rho, _ in ends], [drho[-1] for _, drho in ends]


def test_bayes_and_mle():
    x = np.linspace(0, np.pi / 2, 201)
    p = np.full(201, 2 / np.pi)
    rho, _ = tabulated(x)
    y = [0, 0, 1, 0] * 25
    minus = np.sin(x) ** 2 / 2
    likelihood = minus**25 * (1 - minus) ** 75
    posterior = likelihood / simpson(likelihood, x=x)

    pout, xout = Bayes([x], p, rho, y, M=[PLUS, MINUS], estimator="mean", savefile=False)
    close(pout, posterior)
    close(xout, simpson(x * posterior, x=x))
    close(np.load("pout.npy"), posterior)
    assert np.load("xout.npy").shape == (100,)
    close(Bayes([x], p, rho, y, M=[PLUS, MINUS], estimator="MAP", savefile=True)[1], np.pi / 4)
    close(np.load("pout.npy")[0], (1 - minus) / simpson(1 - minus, x=x))

    Lout, xout = MLE([x], rho, y, M=[PLUS, MINUS], savefile=False)
    close(Lout, likelihood)
    close(xout, np.pi / 4)
    close(np.load("Lout.npy"), likelihood)
    MLE([x], rho, y, M=[PLUS, MINUS], savefile=True)
    close(np.load("Lout.npy")[2], (1 - minus) ** 2 * minus)


def test_bayes_cost_and_its_bound():
    x = np.linspace(0, np.pi / 2, 101)
    p = np.full(101, 2 / np.pi)
    rho, _ = tabulated(x)
    minus = np.sin(x) ** 2 / 2
    cost = simpson(p * ((1 - minus) * (x - 0.6) ** 2 + minus * (x - 1.1) ** 2), x=x)
    close(BayesCost([x], p, [[0.6], [1.1]], rho, [PLUS, MINUS], W=[], eps=1e-8), cost)

    mean, moment = (simpson((w * p)[:, None, None] * rho, x=x, axis=0) for w in (1, x))
    bound = BCB([x], p, rho, W=[], eps=1e-8)
    close(bound, simpson(p * x**2, x=x) - qfim(mean, [moment])[0, 0])
    values, vectors = np.linalg.eigh(slds(mean, [moment])[0])
    close(BayesCost([x], p, values[:, None], rho, [projector(v) for v in vectors.T]), bound)


@pytest.fixture(scope="module")
def gaussian_prior():
    x = np.linspace(-np.pi / 2, np.pi / 2, 200)
    p = stats.norm(0, 0.2).pdf(x)
    return x, p, -x / 0.04 * p, *tabulated(x)


@pytest.mark.parametrize("quantum", [False, True])
def test_bayesian_cramer_rao_bounds(gaussian_prior, quantum):
    x, p, dp, rho, drho = gaussian_prior
    if quantum:
        F = np.array(
            [qfim(*evolve([0, 1], PLUS, tilted_field(v), tilted_slope(v)))[0, 0] for v in x]
        )
        average, bound, van_trees, keys = BQFIM, BQCRB, QVTB, {"LDtype": "SLD", "eps": 1e-8}
    else:
        F = np.array([cfim(*jet, SIC(2))[0, 0] for jet in zip(rho, drho)])
        average, bound, van_trees, keys = BCFIM, BCRB, VTB, {"M": [], "eps": 1e-8}

    def mean(values):
        return simpson(p * values, x=x)

    score = dp / p
    close(average([x], p, rho, drho, **keys), mean(F))
    close(van_trees([x], p, dp, rho, drho, **keys), 1 / mean(F + score**2))
    close(bound([x], p, [], rho, drho, b=[], db=[], btype=1, **keys), mean(1 / F))
    b, db = 0.1 * np.sin(x), 0.1 * np.cos(x)
    expected = {
        1: mean((1 + db) ** 2 / F + b**2),
        2: mean(1 + db) ** 2 / mean(F) + mean(b**2),
        3: mean((score * b + 1 + db) ** 2 / (F + score**2)),
    }
    for btype, value in expected.items():
        close(bound([x], p, dp, rho, drho, b=[b], db=[db], btype=btype, **keys), value)


def test_obb(gaussian_prior):
    x, p, dp, *_ = gaussian_prior
    jets = [
        Lindblad([0, 1], PLUS, tilted_field(v), tilted_slope(v)).secondorder_derivative(
            [-tilted_field(v)]
        )
        for v in x
    ]
    rho, drho, d2rho = map(list, zip(*jets))

    F = CubicSpline(x, [qfim(*jet)[0, 0] for jet in zip(rho, drho)])

    def euler_lagrange(x, y):
        return [y[1], F(x) * y[0] + (x / 0.04 + F(x, 1) / F(x)) * (1 + y[1])]

    guess = np.array([-x, -np.ones(len(x))])
    b, db = solve_bvp(euler_lagrange, lambda a, b: [a[1] + 1, b[1] + 1], x, guess, tol=1e-7).sol(x)
    expected = simpson(p * ((1 + db) ** 2 / F(x) + b**2), x=x)
    close(OBB([x], p, dp, rho, drho, d2rho, LDtype="SLD", eps=1e-8), expected, 1e-5)


def test_qzzb(gaussian_prior):
    x, p, _, rho, _ = gaussian_prior
    errors = []
    for shift in range(len(x)):
        pairs = len(x) - shift
        distance = np.abs(np.linalg.eigvalsh(np.subtract(rho[:pairs], rho[shift:]))).sum(axis=1) / 2
        errors.append(simpson(np.minimum(p[:pairs], p[shift:]) * (1 - distance), x=x[:pairs]))
    filled = np.maximum.accumulate(errors[::-1])[::-1]
    close(QZZB([x], p, rho, eps=1e-8), simpson((x - x[0]) * filled, x=x) / 2)


def test_spin_squeezing_by_one_axis_twisting():
    N, mu = 6, 0.4
    A, B = 1 - np.cos(mu) ** (N - 2), 4 * np.sin(mu / 2) * np.cos(mu / 2) ** (N - 2)
    expected = 1 + (N - 1) / 4 * (A - np.hypot(A, B))
    _, Jy, Jz = spin(N / 2)
    rho = projector(expm(-0.5j * mu * Jz @ Jz) @ expm(-0.5j * np.pi * Jy)[:, 0])
    close(SpinSqueezing(rho, basis="Dicke", output="KU"), expected)
    close(SpinSqueezing(rho, output="WBIMH"), expected / np.cos(mu / 2) ** (2 * N - 2))
    m = np.array([N / 2 - level.bit_count() for level in range(2**N)])
    close(SpinSqueezing(projector(np.exp(-0.5j * mu * m**2)) / 2**N, basis="Pauli"), expected)


def test_target_time():
    tspan = np.linspace(0, 10, 101)
    rho, drho = Lindblad(tspan, PLUS, Z / 2, [Z / 2], EMISSION).expm()
    expected = tspan[np.argmax(tspan**2 * np.exp(-0.1 * tspan) >= 20)]
    assert TargetTime(20, tspan, QFIM, rho, drho, LDtype="SLD") == expected
