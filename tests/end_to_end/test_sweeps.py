"""Sweeps: their ranges, their ranks, their failures, and what gathers their results."""

import math
import re

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, OPTIMIZE
from report_pages import Page, points_of

SEARCH = DECAYING_QUBIT + CONTROL + OPTIMIZE
# A pure state has no right logarithmic derivative.
FAILS_WITHOUT_DECAY = DECAYING_QUBIT + EVALUATE + EVALUATE.replace("qfim", "qfim_rld")
PROBE_SEARCH = """
[system]
sites = ["spin(N/2)"]
hamiltonian = "-(Jx^2 + g*Jy^2)/N - 0.1*Jz"
decay = [{ operator = "Jz", rate = "gamma" }]
probe = "coherent_spin(pi/2, pi/2)"
unknowns = ["g"]
[values]
N = 4
g = 0.5
gamma = 0.1
[time]
duration = 10
[task]
kind = "optimize"
vary = ["probe"]
"""


def load_csv(path):
    return np.loadtxt(path, delimiter=",", ndmin=2)


def test_a_sweep_has_a_row_for_each_combination(run_job):
    job = DECAYING_QUBIT + EVALUATE + "[sweep]\ngamma = [0.1, 0.3]\nT = [1, 2, 4]\n"
    run = run_job(job, ranks=2)
    points = [(gamma, time) for gamma in (0.1, 0.3) for time in (1, 2, 4)]
    expected = [[gamma, time, time**2 * math.exp(-gamma * time)] for gamma, time in points]
    table = load_csv(run.folder / "sweep.csv")
    assert (run.folder / "sweep.csv").read_text().startswith("# gamma,T,qfim_0_0\n")
    np.testing.assert_allclose(table, expected, rtol=1e-10)
    assert [task["qfim"][0][0] for task in run.tasks] == table[:, 2].tolist()
    assert [tuple(task["values"].values()) for task in run.tasks] == points


@pytest.mark.parametrize("times", [[2, 3], [2, 3, 4, 5]])
def test_a_sweep_does_not_depend_on_the_ranks(run_job, times):
    job = SEARCH + EVALUATE + f"[sweep]\nT = {times}\n"
    one, *others = (run_job(job, ranks=ranks) for ranks in (1, 2, 3, 7))
    assert [(task["point"], task["task"]) for task in one.tasks] == [
        (point, task) for point in range(len(times)) for task in (0, 1)
    ]
    assert {"sweep.csv", "point-1/task-0/controls.csv"} <= set(one.result["files"])
    for other in others:
        assert other.tasks == one.tasks
        for name in one.result["files"]:
            assert (other.folder / name).read_bytes() == (one.folder / name).read_bytes()


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("from = 0, to = 0.5, points = 6", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("from = 0.3, to = 0, points = 4", [0.3, 0.2, 0.1, 0]),
        ('from = 1e-12, to = 1, points = 5, spacing = "Log"', [1e-12, 1e-9, 1e-6, 1e-3, 1]),
        ('from = "1/T", to = "4/T", points = 3, spacing = "log"', [0.25, 0.5, 1]),
        ('from = 0, to = "T/4", points = "omega + 2"', [0, 0.5, 1]),
        ('from = 0, to = "5 - T", points = 2', [0, 1]),
    ],
)
def test_a_range_gives_round_values_and_follows_other_axes(run_job, axis, values):
    run = run_job(DECAYING_QUBIT + EVALUATE + f"[sweep]\nT = [4]\ngamma = {{ {axis} }}\n")
    table = load_csv(run.folder / "sweep.csv")
    assert table[:, 1].tolist() == values
    np.testing.assert_allclose(table[:, 2], 16 * np.exp(-4 * np.array(values)), rtol=1e-10)
    assert "points" in run.result["job"]["sweep"]["gamma"]


@pytest.mark.parametrize(
    ("axis", "cause"),
    [
        ("from = 0, to = 1", "points"),
        ("from = 0, to = 1, points = 1", "sweep.gamma.points must be from 2"),
        ("from = 0, to = 1, step = 1", "unknown key 'step'"),
        ('from = 0, to = 1, points = 3, spacing = "log"', "cannot reach 0"),
        ('from = 1, to = 2, points = 3, spacing = "lin"', "'linear', 'log'"),
        ("from = 1, to = 1, points = 3", "starts and ends at 1"),
        ("from = 0, to = inf, points = 3", "finite"),
        ('from = 0, to = 1, points = "2 + 0*gamma"', "cannot depend on a swept value"),
    ],
)
def test_a_bad_range_is_refused(run_job, axis, cause):
    run = run_job(DECAYING_QUBIT + EVALUATE + f"[sweep]\ngamma = {{ {axis} }}\n", expect=2)
    assert re.match(r"job.toml:\d+:\d+: ", run.stderr) and cause in run.stderr


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_point_that_fails_is_marked_and_the_rest_go_on(run_job, ranks):
    job = FAILS_WITHOUT_DECAY + "[sweep]\ngamma = [0.1, 0, 0.2, 0.3]\n"
    for _ in range(2):
        run = run_job(job, "--quiet", "--resume", out="out", ranks=ranks, expect=1)
        [message] = run.stderr.splitlines()
        [failed] = run.result["failed_points"]
        assert message == run.result["error"] == "at gamma = 0: " + failed["error"]
        assert (run.result["status"], failed["point"]) == ("failed", 1)
        table = load_csv(run.folder / "sweep.csv")
        np.testing.assert_allclose(table[:, 1], 25 * np.exp(-5 * table[:, 0]), rtol=1e-10)
        assert np.isnan(table[:, 2]).tolist() == [False, True, False, False]
        assert not (run.folder / "failed-run").exists()
    assert "1 point failed" in (run.folder / "report.html").read_text()
    mended = run_job(job.replace("0, ", ""), "--resume", out="out")
    assert "3 had been found before" in mended.stdout


def test_a_point_without_any_result_keeps_its_row(run_job):
    job = DECAYING_QUBIT + EVALUATE.replace("qfim", "qfim_rld") + "[sweep]\ngamma = [0, 0.1, 0]\n"
    run = run_job(job, expect=1)
    assert np.isnan(load_csv(run.folder / "sweep.csv")[:, 1]).tolist() == [True, False, True]
    assert "the first of 2 points that failed" in run.stderr


def test_a_search_follows_the_point_before_on_any_ranks(run_job):
    sweep = "[sweep]\ngamma = { from = 0.1, to = 0.12, points = 5 }\nN = [3, 4]\n"
    cold = run_job(PROBE_SEARCH + sweep).tasks
    job = PROBE_SEARCH + 'follow = "gamma"\n' + sweep
    followed = run_job(job).tasks
    assert followed[:2] == cold[:2]
    for warm, fresh in zip(followed[2:], cold[2:], strict=True):
        assert warm["objective"] == pytest.approx(fresh["objective"], rel=1e-6)
        assert warm["evaluations"] < fresh["evaluations"] / 5
    assert run_job(job, ranks=3).tasks == followed


def test_a_followed_optimum_is_left_when_it_becomes_a_saddle(run_job):
    job = """
    system = { sites = ["spin(2)"], hamiltonian = "g*(cos(a)*Jz + sin(a)*Jz^2)", unknowns = ["g"] }
    values = { g = 1, a = 0 }
    time = { duration = 1 }
    task = { kind = "optimize", vary = ["probe"], follow = "a" }
    sweep = { a = { from = 0, to = "pi/2", points = 8 } }
    """
    m = np.arange(-2, 3)
    for task in run_job(job).tasks:
        a = task["values"]["a"]
        assert task["objective"] == pytest.approx(np.ptp(np.cos(a) * m + np.sin(a) * m**2) ** 2)


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        ('follow = "gama"\n[sweep]\ngamma = [0.1]', "not in [sweep]; did you mean 'gamma'?"),
        ('follow = "gamma"', "not in [sweep]"),
        ('follow = "N"\n[sweep]\nN = [2, 3]', "of 3 levels, at N = 2, to 4 levels, at N = 3"),
    ],
)
def test_a_follow_without_a_meaning_is_refused(run_job, tail, cause):
    refused = run_job(PROBE_SEARCH + tail, expect=2)
    assert "task.follow" in refused.stderr and cause in refused.stderr


def test_gathered_arrays_hold_what_the_files_would(run_job):
    job = SEARCH.replace("segments = 4", 'segments = "T"') + EVALUATE + 'times = "all"\n'
    job += "[sweep]\nT = [2, 4, 3]\n"
    files, gathered = run_job(job), run_job(job + "gather = true\n", ranks=2)
    assert gathered.tasks == files.tasks
    assert not list(gathered.folder.rglob("point-*"))
    controls = np.load(gathered.folder / "task-0/controls.npy")
    for point, segments in enumerate([2, 4, 3]):
        own = np.load(files.folder / f"point-{point}/task-0/controls.npy")
        assert (controls[point, :, :segments] == own).all()
        assert np.isnan(controls[point, :, segments:]).all()
    assert gathered.result["gathered"]["trace.npy"]["columns"][0] == "t"
    assert Page(gathered.folder).plots == Page(files.folder).plots


def test_the_folders_of_a_job_array_make_one_table_and_plot(run_job, qestim, tmp_path):
    rates = {"2": 0.1, "9": 0.2, "10": 0.4}
    for name, gamma in rates.items():
        run_job(DECAYING_QUBIT + EVALUATE, "--set", f"gamma={gamma}", out=f"results/{name}")
    (tmp_path / "results/11").mkdir()
    for folders in ["results"], [str(path) for path in (tmp_path / "results").iterdir()]:
        assert qestim("report", *folders).returncode == 0
        table = np.genfromtxt(tmp_path / "results/runs.csv", delimiter=",", names=True)
        assert table["gamma"].tolist() == list(rates.values())
        np.testing.assert_allclose(table["qfim_0_0"], 25 * np.exp(-5 * table["gamma"]), rtol=1e-10)
    [curve] = Page(tmp_path / "results").plot("precision of omega against gamma")["series"]
    assert list(points_of(curve)[0]) == list(rates.values())
    assert "not finished: 1" in (tmp_path / "results/report.html").read_text()

    run_job(SEARCH, out="results/11")
    refused = qestim("report", "results")
    assert refused.returncode == 2 and "cannot share a table" in refused.stderr


def test_a_failed_run_of_a_job_array_keeps_its_row(run_job, qestim, tmp_path):
    job = DECAYING_QUBIT + EVALUATE.replace("qfim", "qfim_rld")
    for k, gamma in enumerate([0.1, 0, 0.2]):
        run_job(job, "--set", f"gamma={gamma}", out=f"results/{k}", expect=0 if gamma else 1)
    assert qestim("report", "results").returncode == 0
    table = load_csv(tmp_path / "results/runs.csv")
    assert table[:, :2].tolist() == [[0, 0.1], [1, 0], [2, 0.2]]
    assert np.isnan(table[:, 2]).tolist() == [False, True, False]


def plan_of(qestim, tmp_path, job, *flags):
    (tmp_path / "job.toml").write_text(job)
    done = qestim("check", "job.toml", *flags)
    assert done.returncode == 0, done.stderr
    return {line[:11].strip(): line[11:] for line in done.stdout.splitlines()}


def test_check_plans_for_ranks_that_it_does_not_start(qestim, tmp_path):
    cluster = ("--ranks", 1024, "--ranks-per-node", 128)
    alone = plan_of(qestim, tmp_path, PROBE_SEARCH, "--set", "N=20", *cluster)
    assert "on a node of 128 ranks" in alone["memory"] and "on 1024 ranks" in alone["time"]
    assert float(re.search(r"([\d.]+)%", alone["busy"])[1]) < 10
    assert "task.population" in alone["change"]

    job = DECAYING_QUBIT + EVALUATE + "[sweep]\ngamma = { from = 0, to = 1, points = 3069 }\n"
    sweep = plan_of(qestim, tmp_path, job, *cluster)
    assert sweep["groups"] == "up to 1023 points at once, each started on 1 rank"
    assert float(re.search(r"([\d.]+)%", sweep["busy"])[1]) > 90 and "change" not in sweep

    refused = qestim("check", "job.toml", *cluster, "--memory-per-node", "1kB")
    assert refused.returncode == 2 and "a node allows each of its 128 ranks" in refused.stderr


def test_check_counts_the_results_that_the_first_rank_gathers(qestim, tmp_path):
    job = DECAYING_QUBIT + EVALUATE + "[sweep]\ngamma = { from = 0, to = 1, points = 3000 }\n"
    assert "on the first" in plan_of(qestim, tmp_path, job, "--ranks", 2)["memory"]
    refused = qestim("check", "job.toml", "--ranks", 1, "--memory-per-node", "25MB")
    assert refused.returncode == 2 and "the results of the sweep's 3000 points" in refused.stderr


def test_a_run_tells_what_it_used_and_why_ranks_were_idle(run_job):
    job = PROBE_SEARCH.split("[task]")[0] + EVALUATE
    run = run_job(job, "--set", "N=120", "--set", "solver.backend=local", ranks=3)
    usage = run.result["usage"]
    assert usage["cpu_seconds"] > 0 and usage["peak_memory_bytes"] > 121**2 * 16
    assert 0 < usage["busy_share"] <= 1
    assert ("the job has work for about 1 rank" in run.stdout) == (usage["busy_share"] < 0.55)
    assert run_job(job).result["usage"]["busy_share"] == 1
