"""The paper's listings on optimisation and adaptive schemes, each on its section's example.

Every design is replayed from its files by the dense reference.
"""

import itertools

import numpy as np
import pytest
from qestim.quanestimation import *  # noqa: F403
from scipy.integrate import simpson
from scipy.linalg import expm, expm_frechet
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

pytestmark = pytest.mark.filterwarnings("error")

PAULIS = [X, Y, Z]
SMALL_NETWORK = {"max_episode": 6, "layer_num": 2, "layer_dim": 16}


def nv_centre():
    """rho0, H0, dH, Hc and decay, in microseconds and millitesla."""
    S = [np.kron(s, I2) for s in spin(1)]
    nucleus = [np.kron(np.eye(3), pauli) for pauli in PAULIS]
    dH = [2 * np.pi * (28.03 * s + 4.32e-3 * n) for s, n in zip(S, nucleus)]
    hyperfine = sum(A * s @ n for A, s, n in zip([3.65, 3.65, 3.03], S, nucleus))
    H0 = 2 * np.pi * (2870 * S[2] @ S[2] + hyperfine) + 0.5 * sum(dH)
    return projector(np.array([1, 0, 0, 0, 1, 0])) / 2, H0, dH, S, [[S[2], 2 * np.pi]]


def replayed(expected, episodes, tolerance=1e-8):
    """Checks f.csv against the value of the saved design, and returns it."""
    f = np.loadtxt("f.csv")
    assert f.shape == (episodes,)
    close(f[-1], expected, tolerance)
    return f


@pytest.mark.parametrize(
    ("method", "kwargs", "least"),
    [
        ("auto-GRAPE", {}, 70),
        ("GRAPE", {}, 70),
        ("PSO", {}, 55),
        ("DE", {}, 70),
        ("DDPG", SMALL_NETWORK, 54.13),
    ],
)
def test_control_of_the_decaying_qubit(method, kwargs, least):
    # F is 54.13 without control. The paper's constants make the swarm a poor searcher.
    tspan = np.linspace(0, 20, 13)
    control = ControlOpt(savefile=False, method=method, ctrl0=[np.zeros((3, 6))], **kwargs)
    control.dynamics(
        tspan, PLUS, Z / 2, [Z / 2], PAULIS, decay=EMISSION, ctrl_bound=[-2, 2], dyn_method="expm"
    )
    control.QFIM(W=[], LDtype="SLD")
    pulse = np.loadtxt("controls.csv", delimiter="\t")
    assert pulse.shape == (3, 6) and np.abs(pulse).max() <= 2
    assert (np.load("controls.npy") == pulse).all()
    F = qfim(*evolve(tspan, PLUS, Z / 2, [Z / 2], EMISSION, PAULIS, pulse))[0, 0]
    episodes = kwargs.get("max_episode", 300 if "GRAPE" in method else 1000)
    f = replayed(F, episodes)
    close(f[0], 400 * np.exp(-2))
    assert least < F and f[-1] == f.max()
    if method == "DDPG":
        assert np.loadtxt("reward.csv").shape == np.loadtxt("total_reward.csv").shape == (episodes,)


def test_control_for_a_fixed_measurement():
    tspan = np.linspace(0, 5, 21)
    control = ControlOpt(max_episode=100, epsilon=0.05)
    control.dynamics(tspan, PLUS, Z / 2, [Z / 2], PAULIS, EMISSION, [-2, 2])
    control.CFIM(M=[PLUS, MINUS], W=[])
    jet = evolve(tspan, PLUS, Z / 2, [Z / 2], EMISSION, PAULIS, np.load("controls.npy"))
    assert replayed(cfim(*jet, [PLUS, MINUS])[0, 0], 100)[-1] > 25 * np.exp(-0.5)


@pytest.mark.parametrize("target", ["QFIM", "HCRB"])
def test_control_of_the_nv_centre(target):
    rho0, H0, dH, Hc, decay = nv_centre()
    tspan = np.linspace(0, 0.01, 5)
    method = "auto-GRAPE" if target == "QFIM" else "DE"
    control = ControlOpt(method=method, ctrl0=[np.zeros((3, 4))], max_episode=8)
    control.dynamics(tspan, rho0, H0, dH, Hc, decay=decay, ctrl_bound=[-20, 20])
    getattr(control, target)(W=[])
    jet = evolve(tspan, rho0, H0, dH, decay, Hc, np.load("controls.npy"))
    cramer_rao = objective(qfim(*jet))
    f = replayed(cramer_rao if target == "QFIM" else HCRB(*jet, np.eye(3)), 8, 1e-4)
    assert cramer_rao * (1 - 1e-4) <= f[-1] <= 2 * cramer_rao and f[-1] < f[0]


@pytest.mark.parametrize("search", ["binary", "forward"])
def test_mintime(search):
    # Without decay F is at most t^2, which takes controls that turn the probe into the equator.
    rho0 = projector([np.cos(0.3), np.sin(0.3)])
    control = ControlOpt(ctrl0=[np.zeros((3, 20))], max_episode=100, epsilon=0.2)
    control.dynamics(np.linspace(0, 5, 21), rho0, Z / 2, [Z / 2], PAULIS, ctrl_bound=[-5, 5])
    control.mintime(4.0, W=[], M=[], method=search, target="QFIM", LDtype="SLD")
    times, pulse = np.loadtxt("mtspan.csv"), np.loadtxt("controls.csv")
    assert pulse.shape == (3, len(times) - 1) and times[0] == 0
    assert 2 <= times[-1] < 2.05
    assert qfim(*evolve(times, rho0, Z / 2, [Z / 2], [], PAULIS, pulse))[0, 0] >= 4 - 1e-9


def lmg(N=4):
    """H0, its derivatives by g and h, and the coherent spin state."""
    Jx, Jy, Jz = spin(N / 2)
    coherent = expm(0.5j * np.pi * Jx)[:, 0]
    return -(Jx @ Jx + 0.5 * Jy @ Jy) / N - 0.1 * Jz, [-Jy @ Jy / N, -Jz], coherent


@pytest.mark.parametrize(
    ("method", "kwargs", "share"),
    [
        ("AD", {"Adam": True}, 0.999),
        ("PSO", {}, 0.9),
        ("DE", {}, 0.99),
        ("NM", {}, 0.9),
        ("RI", {}, 1 - 1e-8),
        ("DDPG", SMALL_NETWORK, 0),
    ],
)
def test_state_of_the_lmg_model(method, kwargs, share):
    H0, (dH, _), psi0 = lmg()
    U, dU = expm_frechet(-10j * H0, -10j * dH)
    state = StateOpt(savefile=False, method=method, psi0=[psi0], **kwargs)
    if method == "RI":
        state.Kraus([U], [[dU]])
    else:
        state.dynamics(
            np.linspace(0, 10, 100), H0, [dH], Hc=[], ctrl=[], decay=[], dyn_method="expm"
        )
    state.QFIM(W=[], LDtype="SLD")
    generator = 1j * U.conj().T @ dU

    def information(psi):
        return 4 * (np.linalg.norm(generator @ psi) ** 2 - np.vdot(psi, generator @ psi).real ** 2)

    psi = np.load("states.npy")
    assert (np.loadtxt("states.csv", dtype=complex) == psi).all() and psi.shape == (5,)
    f = replayed(
        information(psi), kwargs.get("max_episode", 300 if method in ("AD", "RI") else 1000)
    )
    close(f[0], information(psi0))
    assert f[-1] >= max(f[0], share * np.ptp(np.linalg.eigvalsh(generator)) ** 2)


@pytest.mark.parametrize("target", ["CFIM", "HCRB"])
def test_state_for_two_unknowns_under_dephasing(target):
    H0, dH, psi0 = lmg(3)
    decay, W = [[spin(1.5)[2], 0.1]], np.diag([1 / 3, 2 / 3])
    state = StateOpt(method="DE", psi0=[psi0], max_episode=20)
    state.dynamics([0, 10], H0, dH, decay=decay)
    state.CFIM(M=[], W=W) if target == "CFIM" else state.HCRB(W=W)
    jet = evolve([0, 10], projector(np.load("states.npy")), H0, dH, decay)
    f = replayed(objective(cfim(*jet, SIC(4)), W) if target == "CFIM" else HCRB(*jet, W), 20, 1e-6)
    assert objective(qfim(*jet), W) <= f[-1] < f[0]


def saved_povm(outcomes, levels):
    povm = np.load("measurements.npy")
    assert povm.shape == (outcomes, levels, levels)
    close(povm.sum(axis=0), np.eye(levels))
    assert np.linalg.eigvalsh(povm).min() > -1e-12
    return povm


@pytest.mark.parametrize("method", ["DE", "PSO"])
def test_a_projective_measurement_attains_the_qfi(method):
    m = MeasurementOpt(mtype="projection", minput=[], savefile=False, method=method)
    m.dynamics(
        np.linspace(0, 10, 100),
        PLUS,
        Z / 2,
        [Z / 2],
        Hc=[],
        ctrl=[],
        decay=EMISSION,
        dyn_method="expm",
    )
    m.CFIM(W=[])
    jet = evolve([0, 10], PLUS, Z / 2, [Z / 2], EMISSION)
    close(replayed(cfim(*jet, saved_povm(2, 2))[0, 0], 1000)[-1], 100 / np.e, 1e-3)


@pytest.mark.parametrize("method", ["AD", "PSO", "DE"])
@pytest.mark.parametrize("kind", ["LC", "rotation"])
def test_measurements_made_from_the_nv_centres_basis(kind, method):
    rho0, H0, dH, _, decay = nv_centre()
    given = [basis(6, k) @ basis(6, k).T for k in range(6)]
    minput = ["LC", given, 4] if kind == "LC" else ["rotation", given]
    kwargs = {"Adam": True} if method == "AD" else {}
    m = MeasurementOpt("input", minput, method=method, max_episode=60, **kwargs)
    m.dynamics([0, 0.02], rho0, H0, dH, decay=decay)
    m.CFIM()
    jet = evolve([0, 0.02], rho0, H0, dH, decay)
    povm = saved_povm(4 if kind == "LC" else 6, 6)
    f = replayed(objective(cfim(*jet, povm)), 60, 1e-5)
    floor = cfim(*jet, given) if kind == "LC" else qfim(*jet)
    assert objective(floor) <= f[-1] < f[0]
    if kind == "LC":
        assert not (povm * (1 - np.eye(6))).any()
    else:
        close(povm @ povm, povm)


@pytest.mark.parametrize(
    ("parts", "method"),
    [*itertools.product(["SM", "SC", "CM", "SCM"], ["DE", "PSO"]), ("SC", "AD")],
)
def test_comprehensive_optimisation_of_the_decaying_qubit(parts, method):
    tspan = np.linspace(0, 10, 5)
    com = ComprehensiveOpt(savefile=False, method=method, max_episode=300)
    com.dynamics(
        tspan,
        Z / 2,
        [Z / 2],
        Hc=PAULIS,
        ctrl=[],
        decay=EMISSION,
        ctrl_bound=[-0.5, 0.5],
        dyn_method="expm",
    )
    if parts == "SC":
        com.SC(W=[], M=[], target="QFIM", LDtype="SLD")
    else:
        getattr(com, parts)(*[PLUS] * (parts == "CM"), W=[])
    rho0 = projector(np.load("states.npy")) if "S" in parts else PLUS
    pulse = np.load("controls.npy") if "C" in parts else []
    jet = evolve(tspan, rho0, Z / 2, [Z / 2], EMISSION, PAULIS, pulse)
    f = replayed((cfim(*jet, saved_povm(2, 2)) if "M" in parts else qfim(*jet))[0, 0], 300)
    assert f[-1] > max(f[0], 0.8 * 100 / np.e)


@pytest.mark.parametrize("method", ["FOP", "MI"])
def test_adaptive_estimation_after_a_pre_estimation(method, monkeypatch, capsys):
    x = np.linspace(-np.pi / 4 + 0.2, 3 * np.pi / 4 - 0.2, 200)
    H, dH = BayesInput([x], tilted_field, tilted_slope)
    rho = [evolve([0, 1], PLUS, *pair)[0] for pair in zip(H, dH)]
    p, _ = Bayes([x], np.ones(200), rho, [0, 0, 0, 1] * 125, M=[PLUS, MINUS])
    random = np.random.default_rng(1)
    lab = Laboratory(
        monkeypatch, capsys, lambda u: random.random() < np.sin(np.pi / 4 + u) ** 2 / 2
    )

    apt = Adapt([x], p, PLUS, method=method, savefile=False, max_episode=200, eps=1e-8)
    apt.dynamics(np.linspace(0, 1, 3), H, dH, Hc=[], ctrl=[], decay=[], dyn_method="expm")
    apt.CFIM(M=[PLUS, MINUS], W=[])

    assert np.loadtxt("y.csv").tolist() == lab.outcomes
    minus = np.sin(x + np.array(lab.settings)[:, None]) ** 2 / 2
    exact = p * np.cumprod(np.where(np.array(lab.outcomes)[:, None], minus, 1 - minus), axis=0)
    close(np.loadtxt("pout.csv"), exact[-1] / simpson(exact[-1], x=x), 1e-4)
    estimates = np.loadtxt("xout.csv")
    close(estimates, x[exact.argmax(axis=1)])
    assert abs(estimates[-1] - np.pi / 4) < 0.1 and lab.settings[0] == 0
    steered = estimates[:-1] + lab.settings[1:]
    if method == "FOP":
        close(steered, np.full(199, x[np.abs(x).argmin()]))
    else:
        # Near 0, where the Fisher information is greatest.
        assert np.abs(steered).max() < 0.6


def test_adapt_mopt_attains_the_best_qfi_on_the_grid():
    x = np.linspace(-0.5, 1, 16)
    apt = Adapt([x], np.ones(16), PLUS)
    apt.dynamics([0, 1], *BayesInput([x], tilted_field, tilted_slope), decay=EMISSION)
    M = apt.Mopt(W=[])
    jets = [evolve([0, 1], PLUS, tilted_field(v), tilted_slope(v), EMISSION) for v in x]
    best = max(jets, key=lambda jet: qfim(*jet)[0, 0])
    assert type(M) is list
    close(cfim(*best, M), qfim(*best))


def mzi_example(N=4):
    x = np.linspace(-np.pi, np.pi, 101)
    sine = np.sqrt(2 / (N + 2)) * np.sin(np.arange(1, N + 2) * np.pi / (N + 2))
    return x, (1 + 0.5 * np.cos(x - 1)) / (2 * np.pi), two_modes(sine)


def mzi_merit(target, x, p, likelihoods):
    """The mean sharpness, or the information, of outcomes with these likelihoods."""
    if target == "sharpness":
        return sum(abs(simpson(p * L * np.exp(1j * x), x=x)) for L in likelihoods)
    ratios = [np.maximum(L / simpson(p * L, x=x), 1e-300) for L in likelihoods]
    return sum(simpson(p * L * np.log2(ratio), x=x) for L, ratio in zip(likelihoods, ratios))


@pytest.mark.parametrize("target", ["sharpness", "MI"])
def test_online_phase_estimation_takes_the_best_phase_each_round(target, monkeypatch, capsys):
    x, p, rho0 = mzi_example()
    y = [0, 1, 1, 0]
    answers = itertools.cycle(y)
    lab = Laboratory(monkeypatch, capsys, lambda _: next(answers))
    apt = Adapt_MZI(x, p, rho0)
    apt.general()
    apt.online(target=target, output="phi")
    phases = np.loadtxt("xout.csv")
    assert phases.tolist() == lab.settings and np.loadtxt("y.csv").tolist() == y
    for n in range(4):
        earlier = np.maximum(mzi_chances(rho0, x, phases[:n], y[:n]), 1e-300)
        posterior = p * earlier / simpson(p * earlier, x=x)

        def merit(phase):
            chances = [mzi_chances(rho0, x, [*phases[:n], phase], [*y[:n], u]) for u in (0, 1)]
            return mzi_merit(target, x, posterior, chances / earlier)

        assert merit(phases[n]) >= max(map(merit, np.linspace(0, np.pi, 25))) - 1e-9

    apt.online(target=target, output="dphi")
    close(np.cumsum(np.loadtxt("xout.csv") * -((-1.0) ** np.array([1, *y[:-1]]))), phases)


@pytest.mark.parametrize(("target", "method"), [("sharpness", "DE"), ("MI", "PSO")])
def test_offline_phase_estimation(target, method):
    x, p, rho0 = mzi_example()

    def merit(steps):
        likelihoods = []
        for y in itertools.product((0, 1), repeat=4):
            phases = np.cumsum([0, *(-((-1.0) ** np.array(y)) * steps)[:-1]])
            likelihoods.append(mzi_chances(rho0, x, phases, y))
        return mzi_merit(target, x, p, likelihoods)

    guesses = [np.full(4, 0.1), np.full(4, 7.0)]
    apt = Adapt_MZI(x, p, rho0)
    apt.general()
    apt.offline(target=target, method=method, deltaphi0=guesses, max_episode=50, seed=1234)
    steps = np.loadtxt("deltaphi.csv")
    assert steps.shape == (4,) and (np.loadtxt("xout.csv") == steps).all()
    f = replayed(merit(steps), 50)
    close(f[0], merit(guesses[0]))
    assert f[-1] > max(map(merit, guesses))
