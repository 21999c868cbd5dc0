"""What report.html says, and that it never costs a result."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, OPTIMIZE, PROGRAM, command_line
from pytest import approx
from report_pages import (
    EVERY_KIND,
    MARKUP,
    PRIOR,
    SEARCH,
    SWEEP,
    TWO_UNKNOWNS,
    Page,
    points_of,
    spiky_pulse_job,
)

HERE = Path(__file__).parent


def edit_record(folder, **changes):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_it_opens_with_the_precision_before_and_after_and_the_limit(run_job):
    run = run_job(DECAYING_QUBIT + CONTROL + SEARCH + EVALUATE)
    task, page = run.tasks[0], Page(run.folder)
    before, after = (25 * np.exp(-0.5)) ** -0.5, task["objective"] ** -0.5
    assert task["initial_precision"] == approx([before], rel=1e-10)
    assert task["precision"] == approx([after], rel=1e-10)
    assert page.texts["what"][0] == "Precision of omega"
    assert page.texts["value"][0] == f"{before:.4g} → {after:.4g}"
    share = 100 * task["objective"] / task["limit"]["value"]
    assert 50 < share < 100 and page.card("Share of the limit") == f"{share:.3g}%"
    times, amplitudes = points_of(page.plot("Control pulses")["series"][1])
    assert times == approx([0, 1.25, 2.5, 3.75])
    assert amplitudes == approx(task["design"]["controls"][1], rel=1e-5)
    assert not page.attributes & {"src", "href"}
    assert f"{run.folder.name}/report.html" in run.stdout


def test_every_kind_has_its_plots_and_a_rebuilt_report_is_the_same(run_job, qestim):
    run = run_job(EVERY_KIND)
    page = Page(run.folder)
    assert {plot["title"] for plot in page.plots} == {
        *("Information against time", "Bounds against time", "Trial times", "Convergence"),
        *("Control pulses", "Probe", "Measurement: weights", "Measurement: phases"),
        *("Bounds on the error of omega", "Posterior of omega", "Estimate after each round"),
        *("Shift in each round", "Outcomes", "Feedback policy", "Feedback phase"),
    }
    assert "cannot be shown" not in page.text
    times, information = points_of(page.plot("Information against time")["series"][0])
    assert information == approx(times**2 * np.exp(-0.1 * times), rel=1e-5)
    for pulse in (plot for plot in page.plots if plot["title"] == "Control pulses"):
        assert 4 * pulse["series"][0]["step"] == approx(run.tasks[1]["time"])
    assert points_of(page.plot("Posterior of omega")["series"][0])[0] == approx(
        np.linspace(0.8, 1.2, 101)
    )
    assert run.tasks[4]["initial_precision"] == approx([0.4 / np.sqrt(12)])
    (run.folder / "report.html").unlink()
    assert qestim("report", run.folder, ranks=2).stdout == f"{run.folder}/report.html\n"
    assert Page(run.folder).source == page.source


def test_the_precision_counts_correlations_and_lost_unknowns(run_job):
    job = """
    [system]
    sites = ["qubit"]
    probe = "cos((x + y + z)/2) * ket(0) + exp(i*z) * sin((x + y + z)/2) * ket(1)"
    unknowns = ["x", "y", "z"]
    [values]
    x = 0.1
    y = 0.2
    z = 0.3
    """
    run = run_job(job + EVALUATE.replace("qfim", "qcrb"))
    page = Page(run.folder)
    assert run.tasks[0]["precision"] == ["inf", "inf", approx(1 / np.sin(0.6))]
    assert page.texts["value"] == ["∞", "∞", f"{1 / np.sin(0.6):.4g}", "∞"]
    assert run.result["warnings"] and page.texts["li"] == run.result["warnings"]


SEVERAL_UNKNOWNS = """
[system]
sites = ["2 * qubit"]
hamiltonian = "x/2 * Z[0] + 3 * y * t * Z[1]"
probe = "ket(0, 0) + ket(0, 1) + ket(1, 0) + 2 * ket(1, 1)"
unknowns = ["x", "y"]
[values]
x = 0.3
y = 0.2
[time]
duration = 2
steps = 20
[control]
operators = ["X[0]", "X[1]"]
segments = 2
bounds = [-2, 2]
"""


def test_each_of_several_unknowns_has_its_limit_and_a_chain_shows_every_step(run_job):
    searches = (SEARCH.replace("control", part) for part in ("control", "probe", "measurement"))
    run = run_job(SEVERAL_UNKNOWNS + "population = 2\n".join([*searches, ""]))
    pulse, probe, readout = run.tasks
    # The inverse of the spread of each generator, integrated over time: T, and 3 T^2.
    assert pulse["limit"]["precision"] == approx([1 / 2, 1 / 12])
    assert np.all(
        np.less_equal(probe["limit"]["precision"], np.multiply(probe["precision"], 1.001))
    )
    assert readout["limit"]["precision"] == approx(probe["precision"])
    page = Page(run.folder)
    assert f"{pulse['precision'][1] * 12:.3g} times the limit of 0.0833." in page.text
    for task in run.tasks:
        step = f"{float(task['initial_precision'][0]):.4g} → {task['precision'][0]:.4g}"
        assert step in page.texts["course"][0]


def test_the_limit_of_a_rate_takes_the_other_unknowns_as_known(run_job):
    job = DECAYING_QUBIT + CONTROL + SEARCH + "episodes = 1\n"
    lists = ("[omega]", "[gamma]", "[gamma, omega]")
    omega, gamma, both = (
        run_job(job, "--set", f"system.unknowns={names}").tasks[0]["limit"]["precision"]
        for names in lists
    )
    assert both == approx(gamma + omega, rel=0.01)
    # Several are integrated more coarsely, which may only loosen them.
    assert np.all(np.less_equal(both, np.multiply(gamma + omega, 1 + 1e-6)))


@pytest.mark.parametrize("names", [["bqcrb1", "qvtb", "qzzb"], ["qzzb", "bqcrb1"]])
def test_bayesian_bounds_open_with_one_that_holds_for_any_estimator(run_job, names):
    task = f'[task]\nkind = "bayes_bounds"\nquantities = {names}\n[sweep]\nT = [5, 4]\n'
    run = run_job(DECAYING_QUBIT + PRIOR + task)
    page = Page(run.folder)
    bounds = [point["qzzb"] for point in run.tasks]
    assert page.card("Precision of omega") == f"{0.4 / np.sqrt(12):.4g} → {bounds[0] ** 0.5:.4g}"
    curves = {curve["name"]: curve for curve in page.plot("Quantum bounds against T")["series"]}
    assert list(curves) == names and curves["qzzb"]["y"] == approx(bounds[::-1], rel=1e-5)


def test_a_sweep_opens_with_its_best_point(run_job):
    run = run_job(SWEEP, ranks=2)
    page = Page(run.folder)
    assert page.texts["source"] == ["The most precise of 8 points: gamma = 0.1, T = 20"]
    curves = page.plot("precision of omega against T")["series"]
    for gamma, curve in zip([0.1, 0.2], curves, strict=True):
        times, deviations = points_of(curve)
        assert curve["name"] == f"gamma = {gamma}" and list(times) == [1, 5, 20, 40]
        assert deviations == approx(np.exp(gamma * times / 2) / times, rel=1e-5)


def test_a_sweep_of_searches_gains_no_columns(run_job):
    run = run_job(DECAYING_QUBIT + CONTROL + SEARCH + "[sweep]\nT = [1, 2]\n")
    header = (run.folder / "sweep.csv").read_text().splitlines()[0]
    assert header == "# T,objective,initial_objective,episodes,evaluations"
    pulses = [plot for plot in Page(run.folder).plots if plot["title"] == "Control pulses"]
    assert [pulse["series"][0]["step"] for pulse in pulses] == [0.25, 0.5]


def test_a_long_pulse_is_kept_whole(run_job, tmp_path):
    page = Page(run_job(spiky_pulse_job(tmp_path)).folder)
    _, amplitudes = points_of(page.plot("Control pulses")["series"][0])
    assert len(amplitudes) == 16_000 and amplitudes.argmax() == 12_345


def test_a_thinned_posterior_keeps_a_spike_of_one_point(run_job):
    prior = """
    [prior]
    grid.omega = { from = 0.9, to = 1.1, points = 200001 }
    density = "1 + 50 * exp(-((omega - 1.012345) * 1e7)^2)"
    [task]
    kind = "infer"
    outcomes = [0, 1]
    """
    run = run_job(DECAYING_QUBIT + prior)
    page = Page(run.folder)
    values, density = points_of(page.plot("Posterior of omega")["series"][0])
    assert values[density.argmax()] == approx(1.012345, abs=1e-7)
    assert density.max() == approx(np.loadtxt(run.folder / "pout.csv", delimiter=",").max(), 1e-5)
    assert len(page.source) < 300_000


def test_a_pooled_heat_map_keeps_a_spike_in_its_place(run_job):
    run = run_job(TWO_UNKNOWNS)
    page = Page(run.folder)
    heat = page.plot("Joint posterior")["heat"]
    values = np.reshape(heat["values"], (-1, heat["rows"]))
    peak = np.unravel_index(values.argmax(), values.shape)
    mean, error = run.tasks[0]["mean"][1], run.tasks[0]["precision"][1]
    assert page.card("Estimate of y") == f"{mean:.1f} ± {error:.1f}" == "15.0 ± 2.9"
    assert values.shape == (256, 256)
    assert values.max() == approx(np.load(run.folder / "pout.npy").max(), rel=1e-3)
    assert np.all(abs(heat["first"] + np.multiply(heat["step"], peak) - [2, 12.5]) <= heat["step"])
    assert np.median(points_of(page.plot("Posterior of y")["series"][0])[1]) == approx(0.1, 1e-2)


@pytest.mark.parametrize("name", [MARKUP.replace("/", ""), "-a\tb\n'\\é"])
def test_users_text_stays_text_and_the_command_reproduces_the_run(qestim, tmp_path, name):
    file = "</script><i> it's.csv"
    (tmp_path / "<").mkdir()
    (tmp_path / file).write_text("0,1\n1,0\n")
    operators = "control.operators=" + json.dumps([f'load("{file}")', "Y"])
    (tmp_path / f"{name}.toml").write_text(DECAYING_QUBIT + CONTROL + SEARCH)
    flags = ["--out", "first", "--set", "gamma=(1 + 1) * 0.1", "--set", operators]
    assert qestim("run", *flags, "--", f"{name}.toml").returncode == 0
    page = Page(tmp_path / "first")
    assert "img" not in page.texts and "i" not in page.texts
    assert page.plot("Control pulses")["series"][0]["name"] == f'load("{file}")'

    path = {"PATH": f"{PROGRAM.parent}:{os.environ['PATH']}"}
    command = ["bash", "-c", page.texts["command"][0]]
    subprocess.run(command, cwd=tmp_path, env=os.environ | path, check=True, timeout=120)
    (tmp_path / "saved.toml").write_text(page.texts["job"][0])
    assert qestim("run", "saved.toml").returncode == 0
    first, *others = (
        json.loads((tmp_path / folder / "result.json").read_text())
        for folder in ("first", f"{name}-again.out", "saved.out")
    )
    for other in others:
        assert (other["job"], other["tasks"]) == (first["job"], first["tasks"])


def test_the_first_release_s_results_have_a_report(qestim, tmp_path):
    shutil.copy(HERE / "result-format-1.json", tmp_path / "result.json")
    (tmp_path / "task-0").mkdir()
    (tmp_path / "task-0/f.csv").write_text("15.2\n15.4\n15.5\n")
    assert qestim("report", ".").returncode == 0
    page = Page(tmp_path)
    assert page.card("Precision of omega") == "0.2568 → 0.254"
    assert page.plot("Convergence")["series"][0]["y"] == [15.2, 15.4, 15.5]
    assert "no limit" in page.text and "task-0/controls.csv" in page.texts["notice"][0]
    assert page.texts["command"] == ["qestim run j-as-run.toml --out j-again.out"]

    (tmp_path / "task-0/f.csv").write_text("15.2\nfifteen\n")
    edit_record(tmp_path, job_file="<python>", changes=["T=5"])
    assert qestim("report", ".").returncode == 0
    page = Page(tmp_path)
    assert "f.csv is not a table" in page.text and page.plot("Control pulses")
    assert page.texts["command"] == ["qestim run job-as-run.toml --out job-again.out"]
    assert "in the folder of this run" in page.text


def test_a_failed_run_s_report_says_why_and_leaves_with_its_results(run_job):
    job = DECAYING_QUBIT + EVALUATE
    good = run_job(job, out="out")
    source = Page(good.folder).source
    no_rld = EVALUATE.replace("qfim", "qfim_rld")
    run_job(job + no_rld, "--force", "--set", "gamma=0", out="out", expect=1)
    assert "The run failed: task 1" in Page(good.folder / "failed-run").texts["notice"][0]
    assert Page(good.folder).source == source
    run_job(job, "--force", "--set", "T=1", out="out")
    assert sorted(path.name for path in good.folder.iterdir()) == ["report.html", "result.json"]
    assert Page(good.folder).card("Precision of omega") == f"{np.exp(0.05):.4g}"


def test_a_page_of_the_user_s_is_never_lost(run_job, qestim, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("mine")
    run = run_job(DECAYING_QUBIT + EVALUATE, out="out")
    assert (run.folder / "report.html.bak").read_text() == "mine" and Page(run.folder)
    (run.folder / "report.html").write_text("mine")
    assert qestim("report", "out").returncode == 1
    assert (run.folder / "report.html").read_text() == "mine"


def test_results_stand_if_the_report_cannot_be_written(tmp_path):
    (tmp_path / "job.toml").write_text(DECAYING_QUBIT + EVALUATE)
    command = ["bash", "-c", 'ulimit -f 8; exec "$0" run job.toml', PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "there is no report" in done.stderr
    assert [path.name for path in (tmp_path / "job.out").iterdir()] == ["result.json"]


def test_a_folder_without_a_readable_result_is_refused(run_job, qestim):
    def refusal(folder):
        done = qestim("report", folder)
        assert done.returncode == 2
        return done.stderr

    assert "no result.json" in refusal("nowhere")
    run = run_job(DECAYING_QUBIT + EVALUATE)
    edit_record(run.folder, format=2)
    assert "newer qestim" in refusal(run.folder)
    (run.folder / "result.json").write_text('{"format": 1, "pro')
    assert "damaged" in refusal(run.folder)


ENDLESS = OPTIMIZE.replace("episodes = 5", "episodes = 100_000_000")


def test_a_stopped_run_has_a_report_of_its_best_so_far(run_job):
    run = run_job(SEVERAL_UNKNOWNS + ENDLESS, "--time-limit", "0.3", expect=75)
    task, page = run.tasks[0], Page(run.folder)
    assert "stopped early" in page.texts["notice"][0] and "figures so far" in page.text
    assert np.sum(np.square(task["precision"])) == approx(task["objective"])
    before, after = task["initial_precision"][1], task["precision"][1]
    assert page.card("Precision of y") == f"{before:.4g} → {after:.4g}"


def test_a_run_in_progress_has_a_report_and_is_not_disturbed(qestim, tmp_path):
    (tmp_path / "job.toml").write_text(DECAYING_QUBIT + CONTROL + EVALUATE + ENDLESS)
    command = command_line("run", "job.toml", "--quiet", "--checkpoint-every", "0.1")
    folder = tmp_path / "job.out"
    with subprocess.Popen(command, cwd=tmp_path) as running:
        try:
            while running.poll() is None:
                if (
                    qestim("report", folder).returncode == 0
                    and "Convergence" in Page(folder).source
                ):
                    break
                time.sleep(0.1)
            page = Page(folder)
        finally:
            running.terminate()
    assert "has not ended" in page.texts["notice"][0] and "Task 0: Evaluate" in page.text
    assert page.plot("Convergence") and page.plot("Control pulses")
    assert running.returncode == 75 and "stopped early" in Page(folder).texts["notice"][0]
    assert not (folder / "report.html.bak").exists()
