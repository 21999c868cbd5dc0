"""Terms in t that samples would miss, on both back ends."""

from math import cos, erf, exp, pi, sin, sqrt

import numpy as np
import pytest
from drive_jobs import fisher_of, job
from scipy.integrate import quad, solve_ivp
from scipy.special import sici

TWO = {"sites": "2 * qubit", "probe": "coherent_spin(pi/2, 0)"}
BOTH_Z = "w/2 * (Z[0] + Z[1])"
LINEAR_DRIVE = "pi*f*Z + rabi*cos(2*pi*f*t)*X"
CIRCULAR_DRIVE = "w/2*Z + r/2*(cos(w*t)*X + sin(w*t)*Y)"
ECHO = "w/2*Z + sqrt(pi/8)/s * exp(-(t - t0)^2/(2*s^2)) * X"


def area(function, duration):
    return quad(function, 0, duration, epsabs=1e-14, epsrel=1e-12)[0]


def off_resonance(rabi, detuning, duration):
    """For the Rabi frequency, from ket(0): the square of the Bloch vector's derivative."""

    def bloch(r):
        rate = (r**2 + detuning**2) ** 0.5
        bend = (1 - np.cos(rate * duration)) / rate**2
        return np.array([r * detuning * bend, r * np.sin(rate * duration) / rate, 1 - r**2 * bend])

    return np.sum(bloch(rabi + 1e-20j).imag ** 2) * 1e40


QUICK = {
    "narrow pulse": (job(ECHO, 1000, {"w": 0.01, "t0": 300, "s": 0.02}), 159999.95723883994),
    "early burst": (
        job(BOTH_Z, 1, {"w": 1}, decay=[("Z[0]", "0.25e6*exp(-1e6*t)")], **TWO),
        1 + exp(-1),
    ),
    "singular rate": (
        job(BOTH_Z, 1, {"w": 1}, decay=[("Z[0]", "0.125/sqrt(t)")], **TWO),
        1 + exp(-1),
    ),
    "very singular rate": (job("w/2*Z", 1, {"w": 1}, decay=[("Z", "0.05*t^-0.8")]), exp(-1)),
    "logistic edge": (job("Z/2 / (1 + exp(-300*(t - t0)))", 10, {"t0": 3.337}), 1),
    "steep logistic edge": (job("Z/2 / (1 + exp(-1e7*(t - t0)))", 10, {"t0": 3}), 1),
    "logistic edge upside down": (
        job("Z/2 * exp(x)/(1 + exp(x))", 10, {"t0": 3, "x": "200*(t - t0)"}),
        1,
    ),
    "moving edge": (job("(2 + 1/tau) * box(t, 0, tau) * X/2", 10, {"tau": 3.3}, "ket(0)"), 4),
    "moving edge of a rate": (
        job("0*Z", 2, {"tau": 1}, decay=[("Z", "0.25*box(t, 0, tau)")]),
        0.25 / (exp(1) - 1),
    ),
    "moving edge of a jump": (
        job("0*Z", 2, {"tau": 1}, decay=[("Z*step(tau - t)", "0.25")]),
        0.25 / (exp(1) - 1),
    ),
    "two edges that move together": (
        job("(3*box(t, 0, tau) + box(t, tau, 2))*Z/2", 4, {"tau": 1}),
        4,
    ),
    "edge inside an exponential": (
        job("exp(i*pi/2*X*step(t - tau)) * Z/2 * exp(-i*pi/2*X*step(t - tau))", 3, {"tau": 1}),
        4,
    ),
    "kink and jump": (
        job("b*(abs(t - 0.613) + step(t - 1.37))*Z/2", 2, {"b": 1}),
        ((0.613**2 + 1.387**2) / 2 + 0.63) ** 2,
    ),
    "Bose factor": (
        job("b*t/(exp(t) - 1)*Z/2", 3, {"b": 1}),
        area(lambda t: t / np.expm1(t), 3) ** 2,
    ),
    "cancelling numerator": (
        job("b*(1 - cos(t))/t^2*Z/2", 9, {"b": 1}),
        area(lambda t: np.sinc(t / 2 / pi) ** 2 / 2, 9) ** 2,
    ),
    "cancelling poles": (
        job("b*Z/2", 2, {"b": 1}, decay=[("Z", "0.1*(1/tanh(t) - 1/t)")]),
        4 * (np.sinh(2) / 2) ** -0.4,
    ),
    "bump": (
        job("b*exp(-1/(t*(1 - t)))*Z/2", 1, {"b": 1}),
        area(lambda t: exp(-1 / (t * (1 - t))), 1) ** 2,
    ),
    "centred bump": (
        job("b*exp(-1/(1 - (2*t - 1)^2))*Z/2", 1, {"b": 1}),
        area(lambda t: exp(-1 / (4 * t * (1 - t))), 1) ** 2,
    ),
    "edge that scales": (job("box(t/tau, 0, 1)*Z", 2, {"tau": 0.7}), 4),
    "sinc": (job("b*sin(t - 2)/(t - 2)*Z/2", 4, {"b": 1}), (2 * sici(2)[0]) ** 2),
    "narrow power of a sine": (
        job("b*sin(pi*t)^20000*Z/2", 1, {"b": 1}),
        (np.prod(1 - 0.5 / np.arange(1, 10001))) ** 2,
    ),
    "rectified carrier": (job("b*abs(sin(2*pi*50*t))*Z/2", 1, {"b": 1}), (2 / pi) ** 2),
    "unknown frequency": (
        job("cos(w*t)*Z/2", 10, {"w": 20}),
        (10 * cos(200) / 20 - sin(200) / 400) ** 2,
    ),
}
LONG = {
    "aliased carrier": (
        job(LINEAR_DRIVE, 2000, {"rabi": 0.01, "f": 2}, "ket(0)", more="steps = 500"),
        3999999.352428218,
    ),
    "long carrier": (
        job(LINEAR_DRIVE, 2e-5, {"rabi": 2e6 * pi, "f": 2.87e9}, "ket(0)"),
        3.9999998785950904e-10,
    ),
    "long carrier by default": (
        job(CIRCULAR_DRIVE, 1e-3, {"r": 1e6, "w": 1.8e10}, "ket(0)", method=None),
        1e-6,
    ),
    "gated carrier": (
        job(
            CIRCULAR_DRIVE.replace("r/2", "r/2*box(t, 1e-5, 4e-5)"),
            1e-4,
            {"r": 1e6, "w": 1.8e10},
            "ket(0)",
        ),
        9e-10,
    ),
    "square wave of unknown duty": (
        job("step(sin(2*pi*1000*t) - c)*Z/2", 1, {"c": 0.6}),
        (1 / (0.8 * pi)) ** 2,
    ),
    "pulse on a carrier": (
        job(
            CIRCULAR_DRIVE.replace("r/2", "r/2*exp(-((t - 5e-5)/1e-5)^2)"),
            1e-4,
            {"r": 1e6, "w": 1.8e10},
            "ket(0)",
        ),
        pi * 1e-10,
    ),
    "late carrier off resonance": (
        job(
            "(w + 3e4)/2*Z + r/2*step(t - 9e-4)*(cos(w*t)*X + sin(w*t)*Y)",
            1e-3,
            {"r": 4e4, "w": 1.8e10},
            "ket(0)",
        ),
        off_resonance(4e4, 3e4, 1e-4),
    ),
    "frequency of a long carrier": (
        job("cos(w*t)*Z/2", 1e-6, {"w": 1.8e10}),
        (1e-6 * cos(1.8e4) / 1.8e10 - sin(1.8e4) / 1.8e10**2) ** 2,
    ),
    "fast splitting": (
        job("(2*pi*2.87e9 + b*sin(pi*t/1e-3))/2 * Z", 1e-3, {"b": 1000}),
        (2e-3 / pi) ** 2,
    ),
    "stiff neighbour": (
        job(
            "w/2*Z[0]*(1 + t)", 1, {"w": 1}, "ket(0, 0) + ket(1, 0)", [("Sm[1]", 1e7)], "2 * qubit"
        ),
        2.25,
    ),
    "driven stiff neighbour": (
        job(
            "w/2*Z[0]*(1 + t) + 1e3*cos(5*t)*X[1]",
            1,
            {"w": 1},
            "ket(0, 0) + ket(1, 0)",
            [("Sm[1]", 1e7)],
            "2 * qubit",
        ),
        2.25,
    ),
}


@pytest.mark.parametrize("name", QUICK | LONG)
def test_the_ode_solver_gives_the_closed_form(run_job, name):
    text, exact = (QUICK | LONG)[name]
    run = run_job(text)
    assert fisher_of(run) == pytest.approx(exact, rel=2e-7)
    assert run.tasks[0]["step_error"] < 1e-6
    assert run.result["warnings"] == []


@pytest.mark.parametrize(
    "name", ["narrow pulse", "early burst", "singular rate", "moving edge", "sinc"]
)
@pytest.mark.parametrize("ranks", [1, 3])
def test_so_does_the_petsc_back_end(run_job, name, ranks):
    text, exact = QUICK[name]
    run = run_job(
        text,
        "--set",
        "solver.backend=petsc",
        "--set",
        f"solver.ranks_per_state={ranks}",
        ranks=ranks,
    )
    assert fisher_of(run) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    "name", [name for name in QUICK if "edge" in name and "logistic" not in name]
)
@pytest.mark.parametrize("steps", [1, 100])
def test_equal_steps_are_cut_at_an_edge(run_job, name, steps):
    text, exact = QUICK[name]
    run = run_job(text, "--set", "solver.method=expm", "--set", f"time.steps={steps}")
    assert fisher_of(run) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        (
            job(
                "w*(tanh(50*(t - 100)) - tanh(50*(t - 600)))/2*X",
                700,
                {"w": 0.0126},
                "ket(0)",
                method="expm",
                more="steps = 268",
            ),
            1e6,
        ),
        (
            job("b*(1 + 1e3*exp(-((t - 0.3)/1e-5)^2))*Z/2", 1, {"b": 1}, method="expm"),
            (1 + 0.01 * sqrt(pi)) ** 2,
        ),
        (job("b*cos(2*pi*512*t)^2*Z/2", 1, {"b": 1}, method="expm", more="steps = 256"), 0.25),
    ],
)
def test_the_step_error_of_equal_steps_is_their_true_error(run_job, text, exact):
    run = run_job(text)
    error = abs(fisher_of(run) - exact) / max(fisher_of(run), exact)
    assert error > 1e-3
    assert run.tasks[0]["step_error"] == pytest.approx(error, rel=1e-4)
    assert "the step error is about" in run.stderr


@pytest.mark.parametrize(
    ("hamiltonian", "words"),
    [
        ("w*Z + 30*exp(-((t - 51.1)/0.01)^2)*Sp", "not Hermitian"),
        ("w*Z + (cos(t) + box(t, 7, 7.00001))*Sp + cos(t)*Sm", "not Hermitian"),
        ("w*Z + i*1e-3/(1 + ((t - 20)/1e-9)^8)*X", "not Hermitian"),
        ("w*X + (step(sin(1e3*t)) + i*box(t, 90, 90.001))*Z", "not Hermitian"),
        ("box(t, 0, 100*w)*Z", "just at the end"),
        ("box(t, w - 1, 5)*Z", "just at the start"),
        ("box(t, 0, w)*box(t, 0, 1)*Z", "two edges that meet"),
        ("step(w - 1)*Z", "no derivative"),
        ("w*step(i)*Z", "real numbers"),
        ("w*box(t, 1)*Z", "takes 3 arguments"),
    ],
)
def test_what_has_no_meaning_or_no_derivative_is_refused(run_job, hamiltonian, words):
    assert words in run_job(job(hamiltonian, 100, {"w": 1}), expect=2).stderr


def test_a_moving_jump_that_is_no_step_is_not_passed_over(run_job):
    text = job("(t - tau)/sqrt((t - tau)^2)*Z", 2, {"tau": 0.7})
    assert "step() or box()" in run_job(text, expect=1).stderr
    assert "step() or box()" in run_job(text, "--set", "solver.method=expm").stderr


@pytest.mark.parametrize("rate", [3, 5, 8, 13, 21, 55, 1e3, 1e5])
def test_a_driven_decay_of_any_stiffness_keeps_the_tolerance(run_job, rate):
    def slope(t, bloch):
        y, z = bloch
        drive = 4 * np.cos(t)
        return [-drive * z - rate / 2 * y, drive * y - rate * (z + 1)]

    y, z = solve_ivp(slope, [0, 1], [0, 1], method="Radau", rtol=1e-12, atol=1e-14).y[:, -1]
    text = job("b*cos(t)*X", 1, {"b": 2}, "ket(0)", [("Sm", rate)])
    run = run_job(text, "--set", "task.quantities=[state]")
    state = np.load(run.folder / "state.npy")
    assert [-2 * state[0, 1].imag, 2 * state[0, 0].real - 1] == pytest.approx([y, z], abs=2e-10)


def test_a_narrow_negative_rate_is_noticed(run_job):
    text = job("w*Z", 1, {"w": 1}, decay=[("Z", "1 - 2*exp(-((t - 0.4)/1e-6)^2)")])
    assert "is negative at times" in run_job(text).stderr


def test_a_trace_passes_a_moving_edge_that_lies_on_a_row(run_job):
    run = run_job(
        job("box(t, 0, tau)*Z", 2, {"tau": 1}, more="steps = 4"), "--set", "task.times=all"
    )
    trace = np.loadtxt(run.folder / "trace.csv", delimiter=",")
    assert trace[[0, 1, 3, 4], 1] == pytest.approx([0, 0, 4, 4], abs=1e-12)


@pytest.mark.parametrize("method", ["expm", "ode"])
def test_a_target_is_found_inside_a_short_pulse(run_job, method):
    pulses = "g*(1e3*(box(t, 2.013, 2.014) - box(t, 2.015, 2.016)) + box(t, 5, 10))*X/2"
    text = job(pulses, 10, {"g": 1}, "ket(0)", method=method)
    run = run_job(text, "--set", "task.target={quantity='qfim', value=0.25}")
    assert run.tasks[0]["target_time"] == pytest.approx(2.0135, rel=1e-9)


@pytest.mark.parametrize("method", ["expm", "ode"])
@pytest.mark.parametrize("term", ["w*cos(2*pi*t)", "exp(-((t - w)/0.01)^2)"])
def test_an_unknown_that_cancels_over_time_cannot_be_estimated(run_job, term, method):
    text = job(f"{term}*Z", 2, {"w": 1.1}, method=method, more="steps = 4000")
    run = run_job(text, "--set", "task.quantities=[qcrb]")
    assert run.tasks[0]["qcrb"] == "inf" and "the step error is" not in run.stderr


def test_the_rounding_of_a_late_pulse_is_in_the_step_error(run_job):
    run = run_job(job("b*1e9*box(t, 100, 100 + 1e-9)*Z/2", 101, {"b": 1}))
    assert 1e-6 < abs(fisher_of(run) - 1) < run.tasks[0]["step_error"]


def test_the_control_limit_counts_a_narrow_pulse(run_job):
    text = job("b*exp(-((t - 0.3)/1e-6)^2)/1e-6*Z/2", 1, {"b": 1})
    run = run_job(text, "--set", "task.quantities=[control_limit]")
    error = abs(run.tasks[0]["control_limit"] / (pi * erf(3e5)) - 1)
    assert error < min(1e-3, 2 * run.tasks[0]["step_error"])


@pytest.mark.parametrize("method", ["expm", "ode"])
def test_the_gradient_passes_a_moving_edge(qestim, tmp_path, method):
    operators = 'operators = ["X", "Y*box(t, 0.2, 2*tau)"]'
    control = f"steps = 30\n[control]\n{operators}\nsegments = 3\nbounds = [-1, 1]"
    text = job(
        "(1 + sin(3*t))*box(t, 0, tau)*Z",
        2,
        {"tau": 0.8},
        decay=[("Sm", 0.1)],
        method=method,
        more=control,
    )
    text = text.replace(
        'kind = "evaluate"\nquantities = ["qfim"]', 'kind = "optimize"\nvary = ["probe", "control"]'
    )
    (tmp_path / "job.toml").write_text(text)
    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0 and done.stdout.count("agree") == 2, done.stdout + done.stderr


def test_the_gradient_of_more_steps_than_are_held_at_once(qestim, tmp_path):
    control = '[control]\noperators = ["cos(w*t)*X", "Z"]\nsegments = 3\nbounds = [-1, 1]'
    text = job("w/2*Z + r*sin(w*t)*X", 1, {"r": 1, "w": 3e4}, "ket(0)", more=control)
    text = text.replace('"evaluate"\nquantities = ["qfim"]', '"optimize"\nvary = ["control"]')
    (tmp_path / "job.toml").write_text(text)
    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0 and "agree" in done.stdout, done.stdout + done.stderr


def test_a_prior_over_a_moving_edge(run_job):
    prior = "[prior]\ngrid.tau = { from = 0, to = 1, points = 21 }"
    text = job("3*box(t, 0, tau)*Z/2", 1, {"tau": 0.5}, method="expm", more="steps = 10\n" + prior)
    run = run_job(text, "--set", "task.kind=bayes_bounds", "--set", "task.quantities=[bqfim]")
    assert np.ravel(run.tasks[0]["bqfim"]) == pytest.approx([9], rel=1e-12)


@pytest.mark.parametrize(("backend", "duration"), [("local", 2e-5), ("petsc", 2e-8)])
def test_a_long_run_pauses_and_resumes_to_the_same_bits(run_job, backend, duration):
    # A chirp, which has no period to skip.
    phase = f"w*t^2/{2 * duration}"
    drive = f"w*t/{2 * duration}*Z + r/2*(cos({phase})*X + sin({phase})*Y)"
    text = job(drive, duration, {"r": 1e6, "w": 1.8e10}, "ket(0)")
    flags = ["--set", f"solver.backend={backend}"]
    whole = run_job(text, *flags)
    assert fisher_of(whole) == pytest.approx(duration**2, rel=1e-7)
    run_job(text, *flags, "--time-limit", "0.001", out="cut", expect=75)
    assert run_job(text, *flags, "--resume", out="cut").tasks == whole.tasks


@pytest.mark.parametrize(
    "system",
    [
        {"hamiltonian": "(w*0.1*3 - w*0.3)*Z + X"},
        {"hamiltonian": "w*0.1*3*Z - w*0.3*Z + X"},
        {"hamiltonian": "(0.1*3*w)/(0.3*w)*Z + X"},
        {"hamiltonian": "(0.1*3*w*t + 1 - w*0.3*t)*Z + X"},
        {"hamiltonian": "Z", "probe": "ket(0) + (1 + w*0.1*3 - w*0.3)*ket(1)"},
    ],
)
def test_an_unknown_that_cancels_cannot_be_estimated(run_job, system):
    run = run_job(
        job(duration=1, values={"w": 1.1}, **system), "--set", "task.quantities=[qfim,qcrb]"
    )
    assert fisher_of(run) == 0 and run.tasks[0]["qcrb"] == "inf"
    assert "has no effect" in run.stderr
