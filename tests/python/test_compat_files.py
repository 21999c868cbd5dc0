"""First guesses, result files, and stopping."""

import _thread
import io
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import qestim.quanestimation as qe
from scipy.linalg import expm
from test_compat_support import *  # noqa: F403

# ruff: noqa: F405

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 3, 5)
SIC = qe.SIC(2)


def qubit(rho0=PLUS, pulse=()):
    return evolve(TIMES, rho0, Z / 2, [Z / 2], EMISSION, [X, Y], pulse)


def search_all_parts(**kwargs):
    com = qe.ComprehensiveOpt(**kwargs)
    com.dynamics(TIMES, Z / 2, [Z / 2], [X, Y], decay=EMISSION, ctrl_bound=[-1, 1])
    com.SCM()
    return np.loadtxt("f.csv", ndmin=1)


def controller(**kwargs):
    control = qe.ControlOpt(**kwargs)
    control.dynamics(TIMES, PLUS, Z / 2, [Z / 2], [X, Y], EMISSION)
    return control


def test_savefile_keeps_the_design_of_every_line_in_both_formats():
    f = search_all_parts(savefile=True, max_episode=7)
    states, controls, povms = (np.load(f"{n}.npy") for n in ("states", "controls", "measurements"))
    assert (states.shape, controls.shape, povms.shape) == ((7, 2), (7, 2, 4), (7, 2, 2, 2))
    designs = zip(states, controls, povms)
    close(f, [cfim(*qubit(projector(psi), pulse), povm)[0, 0] for psi, pulse, povm in designs])

    qe.csv2npy_states(np.genfromtxt("states.csv", dtype=complex))
    qe.csv2npy_controls(np.loadtxt("controls.csv", delimiter="\t"), 2)
    qe.csv2npy_measurements(np.loadtxt("measurements.csv", dtype=complex), 2)
    assert (np.load("states.npy") == states[:, None]).all()
    assert (np.load("controls.npy") == controls).all()
    assert (np.load("measurements.npy") == povms).all()


@pytest.mark.parametrize("savefile", [False, True])
@pytest.mark.parametrize("removed", ["npy", "csv"])
def test_load_starts_from_the_last_run(savefile, removed):
    best = search_all_parts(savefile=savefile, max_episode=20, load=True)[-1]
    for stem in ("states", "controls", "measurements"):
        Path(f"{stem}.{removed}").unlink()
    close(search_all_parts(max_episode=1, load=True, seed=5), [best])


def test_the_seed_alone_decides_and_numpys_own_is_left_alone():
    before = np.random.get_state()[1].copy()
    first, again, other = (search_all_parts(max_episode=5, seed=seed) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
    assert (np.random.get_state()[1] == before).all()


def test_a_plain_step_is_epsilon_times_the_gradient():
    start = np.array([[0.3, -0.2], [0.1, 0.4]])
    controller(Adam=False, ctrl0=[start], max_episode=2, epsilon=1e-3).QFIM()
    shifts = 1e-5 * np.eye(4).reshape(4, 2, 2)
    rises = [qfim(*qubit(PLUS, start + h)) - qfim(*qubit(PLUS, start - h)) for h in shifts]
    close((np.load("controls.npy") - start) / 1e-3, np.reshape(rises, (2, 2)) / 2e-5, 1e-6)


def test_every_guess_joins_the_first_generation():
    poor, good = np.array([1, 0.1]), np.array([1, 1j])
    for p_num, guesses in [(4, [poor, poor, poor, good]), (4, [poor] * 4 + [good])]:
        state = qe.StateOpt(method="DE", p_num=p_num, psi0=guesses, max_episode=2, c=0)
        state.dynamics(TIMES, Z / 2, [Z / 2])
        state.QFIM()
        f = np.loadtxt("f.csv")
        close(f[0], 9 * (0.2 / 1.01) ** 2)
        assert np.isclose(f[1], 9) == (len(guesses) == p_num)


def test_a_method_that_converges_early_still_writes_every_line():
    state = qe.StateOpt(savefile=True, method="RI", max_episode=200)
    state.Kraus(*dephasing(0.3))
    state.QFIM()
    close(np.loadtxt("f.csv")[199], 0.64, 1e-8)
    assert np.load("states.npy").shape == (200, 2)


ANGLES = [0.7, 0.4, -1.1, 2.0]
TURN = expm(0.4j * X) @ expm(-1.1j * Y) @ expm(2j * Z)
SHARES = np.array([[1, 0.2, 0, 1], [1, 0.8, 1, 3]])


@pytest.mark.parametrize(
    ("minput", "guess", "povm"),
    [
        ([], [[2, 2j], [0, 1]], [(I2 + Y) / 2, (I2 - Y) / 2]),
        (["rotation", SIC], ANGLES, TURN @ SIC @ TURN.conj().T),
        (["LC", [], 2], SHARES, np.tensordot(SHARES / [2, 1, 1, 4], SIC, 1)),
    ],
)
def test_guessed_measurements(minput, guess, povm):
    mtype = "input" if minput else "projection"
    m = qe.MeasurementOpt(mtype, minput, measurement0=[guess], max_episode=1)
    m.Kraus(PLUS, *dephasing(0.3))
    m.CFIM()
    close(np.load("measurements.npy"), povm, 1e-9)
    close(np.loadtxt("f.csv"), cfim(*qe.Kraus(PLUS, *dephasing(0.3)), povm)[0, 0], 1e-9)


def test_fixed_controls_enter_the_other_searches():
    pulse = [[0.3, -0.2], [0.1, 0.4]]
    com = qe.ComprehensiveOpt(max_episode=3)
    com.dynamics(TIMES, Z / 2, [Z / 2], [X, Y], pulse, EMISSION)
    com.SM()
    jet = qubit(projector(np.load("states.npy")), pulse)
    close(np.loadtxt("f.csv")[-1], cfim(*jet, np.load("measurements.npy"))[0, 0])
    assert not Path("controls.csv").exists()


def test_what_cannot_be_done_prints_a_notice_and_writes_nothing(capsys):
    controller(max_episode=5).mintime(10)
    assert "not reachable" in capsys.readouterr().out
    controller(method="DE").HCRB()
    assert "QFIM" in capsys.readouterr().out
    assert not list(Path().iterdir())


def test_mintime_of_several_unknowns_seeks_a_bound_from_above():
    dH = [X / 2, Z / 2]
    control = qe.ControlOpt(ctrl0=[np.zeros((1, 4))], max_episode=20)
    control.dynamics([1, 1.5, 6], (I2 + Y) / 2, 0 * Z, dH, [Y])
    control.mintime(0.5)
    times = np.loadtxt("mtspan.csv")
    close(times, np.linspace(1, 3, 5), 1e-3)
    jet = evolve(times, (I2 + Y) / 2, 0 * Z, dH, [], [Y], np.load("controls.npy"))
    assert objective(qfim(*jet)) <= 0.5 + 1e-9


def test_another_thread_can_interrupt_a_search_and_the_best_so_far_is_written(monkeypatch):
    has_started = threading.Event()
    monkeypatch.setattr("qestim.quanestimation._search.show_progress", lambda *_: has_started.set())
    interrupter = threading.Thread(target=lambda: has_started.wait(60) and _thread.interrupt_main())
    interrupter.start()
    # Python does not switch threads by itself now, so the search must let go of the GIL.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        with pytest.raises(KeyboardInterrupt):
            controller(max_episode=10**7).QFIM()
    finally:
        sys.setswitchinterval(interval)
    interrupter.join()
    f = np.loadtxt("f.csv")
    close(f[-1], qfim(*qubit(PLUS, np.load("controls.npy")))[0, 0])
    assert f[-1] == f.max() > f[0] and len(f) < 10**7


def adapter(x, **kwargs):
    apt = qe.Adapt([x], np.ones(len(x)), PLUS, **kwargs)
    apt.dynamics([0, 1], *qe.BayesInput([x], tilted_field, tilted_slope))
    return apt


@pytest.mark.parametrize(("text", "error"), [("0\n1\n", EOFError), ("0\n1\n2\n0\n", ValueError)])
def test_adapt_keeps_its_rounds_when_the_input_fails(text, error, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(text))
    with pytest.raises(error):
        adapter(np.linspace(0, 1, 11), savefile=True).CFIM([PLUS, MINUS])
    assert np.loadtxt("y.csv").tolist() == [0, 1]
    assert np.loadtxt("xout.csv").shape == (2,) and np.loadtxt("pout.csv").shape == (2, 11)


@pytest.mark.parametrize("method", ["FOP", "MI"])
@pytest.mark.parametrize("power", [1, 1.3])
def test_adapt_finds_the_truth_with_the_best_point_at_the_edge(method, power, monkeypatch, capsys):
    random = np.random.default_rng(2)
    Laboratory(monkeypatch, capsys, lambda u: random.random() < np.sin(0.9 + u) ** 2 / 2)
    apt = adapter(np.linspace(0, 1, 81) ** power * np.pi / 2, method=method, max_episode=400)
    apt.CFIM([PLUS, MINUS])
    assert abs(np.loadtxt("xout.csv")[-1] - 0.9) < 0.15


def unitary(a, b):
    """Takes |0> to the polar angle a and the azimuth b."""
    return [np.diag(np.exp([-0.5j * b, 0.5j * b])) @ (np.cos(a / 2) * I2 - 1j * np.sin(a / 2) * Y)]


def unitary_slopes(a, b):
    return [[-0.5j * unitary(a, b)[0] @ Y, -0.5j * Z @ unitary(a, b)[0]]]


@pytest.mark.parametrize("method", ["FOP", "MI"])
def test_adapt_on_kraus_operators_with_two_unknowns(method, monkeypatch, capsys):
    def chances(point):
        return np.einsum("yij,ji", SIC, projector(unitary(*point)[0][:, 0])).real

    x = [np.linspace(0.2, 2.9, 28), np.linspace(-1.5, 1.5, 31)]
    points = np.stack(np.meshgrid(*x, indexing="ij"), axis=-1)
    truth, random = np.array([1.0, 0.4]), np.random.default_rng(3)
    p = np.maximum(1 - ((points - truth) ** 2).sum(axis=-1) / 0.095, 0)
    lab = Laboratory(monkeypatch, capsys, lambda u: random.choice(4, p=chances(truth + u)))
    apt = qe.Adapt(x, p, np.diag([1, 0]), method, max_episode=10)
    apt.Kraus(*qe.BayesInput(x, unitary, unitary_slopes, "Kraus"))
    apt.CFIM()
    for shift, outcome in zip(lab.settings, lab.outcomes):
        p[p > 0] *= [chances(point + shift)[outcome] for point in points[p > 0]]
    posterior = np.loadtxt("pout.csv")
    close(posterior / posterior.max(), p / p.max())
    assert np.loadtxt("xout.csv").shape == (10, 2) and np.any(lab.settings)


def test_mopt_attains_the_bound_of_gill_and_massar_for_two_unknowns():
    x = [[0.5, 1.4, 3], [0, 1, 2]]
    apt = qe.Adapt(x, np.ones((3, 3)), np.diag([1, 0]))
    apt.Kraus(*qe.BayesInput(x, unitary, unitary_slopes, "Kraus"))
    jet = qe.Kraus(np.diag([1, 0]), unitary(1.4, 1), unitary_slopes(1.4, 1))
    close(objective(cfim(*jet, apt.Mopt())), (1 + 1 / np.sin(1.4)) ** 2, 1e-4)
