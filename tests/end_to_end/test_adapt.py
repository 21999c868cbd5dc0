"""The task `adapt`: its numbers, its input and its options."""

import subprocess
import sys

import numpy as np
import pytest
from conftest import PROGRAM, ROOT, parse_json
from scipy.integrate import simpson

SIMULATED = (ROOT / "examples" / "adaptive-qubit.toml").read_text()
SUPPLIED = SIMULATED[: SIMULATED.index("episodes =")] + "episodes = 6\n"
GRID = np.linspace(0, np.pi / 2, 1001)
TWO_UNKNOWNS = """
[system]
sites = ["qubit"]
hamiltonian = "(a*X + b*Y)/2"
decay = [{ operator = "Z", rate = 0.05 }]
probe = "ket(0)"
unknowns = ["a", "b"]
[time]
duration = 1
[prior]
grid.a = { from = 0, to = 1, points = 21 }
grid.b = { from = -0.5, to = 1, points = 16 }
[task]
kind = "adapt"
episodes = 60
simulate = { a = 0.6, b = 0.3 }
"""
DAMPING = """
[system]
sites = ["qubit"]
kraus = ["diag(sqrt(1 - p), 1)", "sqrt(p) * Sm"]
probe = "ket(0)"
unknowns = ["p"]
[measurement]
povm = "basis"
[prior]
grid.p = { from = 0.2, to = 0.7, points = 101 }
[task]
kind = "adapt"
episodes = 300
simulate = { p = 0.45 }
"""


def table(run, name):
    return np.loadtxt(run.folder / name, delimiter=",", ndmin=2)


def piped(text):
    return {"stdin": None, "input": text}


@pytest.mark.parametrize("method", ["fop", "mi"])
def test_the_posterior_is_that_of_the_closed_form_at_every_shifted_point(run_job, method):
    flags = ["--set", f"task.method={method}", "--set", "task.episodes=700"]
    run = run_job(SIMULATED, *flags)
    shifts, outcomes = table(run, "shifts.csv"), table(run, "y.csv")
    minus = np.sin(GRID + shifts) ** 2 / 2
    with np.errstate(divide="ignore"):
        logs = np.log(np.where(outcomes == 1, minus, 1 - minus)).sum(axis=0)
    density = np.exp(logs - logs.max())
    density /= simpson(density, x=GRID)
    task = run.tasks[0]
    assert table(run, "pout.csv")[0] == pytest.approx(density, rel=1e-8, abs=1e-12)
    assert task["mean"][0] == pytest.approx(simpson(GRID * density, x=GRID), rel=1e-10)
    assert task["map"][0] == pytest.approx(np.pi / 4, abs=0.1)
    assert task["rounds"] == 700 and not shifts[:500].any()
    if method == "fop":
        assert task["working_point"] == [0]
        assert shifts[500:] == pytest.approx(-table(run, "xout.csv")[499:-1], abs=1e-14)


def test_adapting_beats_a_fixed_setting_at_a_poor_working_point(run_job):
    job = SIMULATED.replace('x = "pi/4" }', 'x = 1.4 }\nseed = "s"').replace("1001", "101")
    job = job.replace("[values]", "[values]\ns = 0") + f"[sweep]\ns = {list(range(30))}\n"

    def square_error(method, unshifted):
        changes = [f"task.method={method}", f"task.pre_estimation={unshifted}", "task.episodes=400"]
        run = run_job(job, *(flag for change in changes for flag in ("--set", change)))
        return np.mean([(task["map"][0] - 1.4) ** 2 for task in run.tasks])

    assert max(square_error("fop", 0), square_error("mi", 0)) < square_error("fop", 400) / 3


@pytest.mark.parametrize("change", ["method=fop", "method=mi", "measurement=optimal"])
def test_two_unknowns_give_the_same_bits_at_any_rank_count(run_job, change):
    flags = ["--set", f"task.{change}", "--set", "task.save_all=true"]
    one, three = (run_job(TWO_UNKNOWNS, *flags, ranks=ranks) for ranks in (1, 3))
    assert one.tasks == three.tasks
    for name in one.result["files"]:
        assert (one.folder / name).read_bytes() == (three.folder / name).read_bytes(), name
    assert np.load(one.folder / "pout.npy").shape == (60, 21, 16)
    error = np.subtract(one.tasks[0]["mean"], [0.6, 0.3])
    assert error @ np.linalg.solve(one.tasks[0]["covariance"], error) < 14


@pytest.mark.parametrize("method", ["fop", "mi"])
def test_a_channel_is_never_shifted_out_of_its_domain(run_job, method):
    run = run_job(DAMPING, "--set", f"task.method={method}")
    shifts = table(run, "shifts.csv")
    assert -0.2 - 1e-12 <= shifts.min() and shifts.max() <= 0.3 + 1e-12
    assert any("the shift of 'p' is kept" in warning for warning in run.result["warnings"])
    assert run.tasks[0]["mean"][0] == pytest.approx(0.45, abs=0.1)


def test_the_optimal_measurement_is_announced_and_reaches_the_quantum_bound(run_job):
    job = (ROOT / "examples" / "adaptive-laboratory.toml").read_text()
    job += 'measurement = "optimal"\nworking_point = { omega = 0.3 }\n'
    run = run_job(job, "--set", "task.episodes=2", **piped("0\n1\n"))
    first, second = map(parse_json, run.stdout.splitlines())
    assert first["measurement"] == run.tasks[0]["design"]["measurement"]
    assert "measurement" not in second
    corner = (np.array(first["measurement"]["re"]) + 1j * np.array(first["measurement"]["im"]))[
        :, 1, 0
    ]
    coherence = np.exp(-0.1 + 0.3j)
    chances = 0.5 + (corner.conj() * coherence).real
    slopes = (corner.conj() * 1j * coherence).real
    assert (slopes**2 / chances).sum() == pytest.approx(np.exp(-0.2), rel=1e-10)


def test_lines_go_to_stderr_when_stdout_has_the_result(run_job):
    outcomes = piped("0\n\n# a pause\n1.0\r\n 0 \n0\n1\n0")
    plain, with_json = run_job(SUPPLIED, **outcomes), run_job(SUPPLIED, "--json", **outcomes)
    lines = plain.stdout.splitlines()
    assert [parse_json(line)["round"] for line in lines] == [1, 2, 3, 4, 5, 6]
    assert [parse_json(line)["shift"] for line in lines] == table(plain, "shifts.csv").tolist()
    assert table(plain, "y.csv")[:, 0].tolist() == [0, 1, 0, 0, 1, 0]
    assert [line for line in with_json.stderr.splitlines() if line.startswith("{")] == lines
    assert parse_json(with_json.stdout)["tasks"] == plain.tasks


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("3", "out of range"),
        ("-1", "out of range"),
        ("l", "not an outcome"),
        ("2", "probability zero"),
    ],
)
def test_a_bad_piped_outcome_names_its_line_and_loses_nothing(run_job, line, cause):
    job = SUPPLIED.replace('ket(1))"]', 'ket(1))", "0*I"]')
    failed = run_job(job, out="lab", expect=1, **piped(f"0\n\n1\n{line}\n0\n"))
    assert "standard input, line 4" in failed.stderr and cause in failed.stderr
    assert failed.result["status"] == "failed" and failed.tasks[0]["rounds"] == 2
    resumed = run_job(job, "--resume", out="lab", **piped("0\n0\n1\n0\n"))
    assert resumed.tasks == run_job(job, **piped("0\n1\n0\n0\n1\n0\n")).tasks


def test_the_example_script_finds_its_frequency(tmp_path):
    job = ROOT / "examples" / "adaptive-laboratory.toml"
    command = [sys.executable, ROOT / "examples" / "drive_adapt.py", PROGRAM, "run", job]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "round 1000: omega" in done.stdout
    task = parse_json((tmp_path / "adaptive-laboratory.out/result.json").read_text())["tasks"][0]
    assert task["working_point"][0] == pytest.approx(np.pi / 2)
    assert task["covariance"][0][0] == pytest.approx(np.exp(0.2) / 1000, rel=0.1)
    assert task["mean"][0] == pytest.approx(0.4, abs=0.12)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (SUPPLIED + "simulate = { y = 1 }", "'y'"),
        (SUPPLIED + "simulate = 1", "like { x = "),
        (SUPPLIED + "shifts.x = [1, -1]", "falls"),
        (SUPPLIED + "shifts.x = [1e-5, 2e-5]", "none lies"),
        (SUPPLIED.replace('"fop"', '"mi"') + "working_point.x = 0", "no effect"),
        (SUPPLIED + "[sweep]\nkappa = [1, 2]", "simulate"),
        (TWO_UNKNOWNS + '[measurement]\npovm = "basis"', "no working point"),
    ],
    ids=range(7),
)
def test_bad_jobs_are_refused_and_leave_nothing(run_job, job, message):
    run = run_job(job, expect=2)
    assert message in run.stderr
    assert not run.folder.exists()
