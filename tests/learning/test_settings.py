"""Rounds that choose their settings, against a greedy scheme in NumPy."""

import json
import signal
import subprocess

import numpy as np
import pytest
from conftest import command_line
from data_jobs import OMEGA, RAMSEY, assert_posterior, chance_of_one, warnings_with
from scipy import special, stats
from scipy.integrate import simpson

TIMES = np.linspace(0.5, 20, 40)
ADAPT = (
    RAMSEY[: RAMSEY.index("[task]")]
    + """
[task]
kind = "adapt"
episodes = 25
settings = { T = { from = 0.5, to = 20, points = 40 } }
simulate = { omega = 1.3 }
"""
)
SUPPLIED = ADAPT.replace("simulate = { omega = 1.3 }", "")
PARTICLES = ["prior.particles=2000", "prior.grid.omega={from=1,to=1.6}"]
WEIGHTS = simpson(np.eye(OMEGA.size), x=OMEGA)


def sets(*changes):
    return [f"--set={change}" for change in changes]


def rounds_of(done):
    settings = np.loadtxt(done.folder / "settings.csv", delimiter=",", ndmin=2)
    return settings, np.loadtxt(done.folder / "y.csv", ndmin=1).astype(int)


def binomial(shots, ones):
    """Settings x sums x points, from the chance of a one at each setting and point."""
    return stats.binom.pmf(np.arange(shots + 1)[:, None], shots, ones[:, None, :])


def fall_of_variance(chances, masses, values=OMEGA):
    return np.sum(
        (chances @ (masses * (values - masses @ values))) ** 2 / (chances @ masses + 1e-300), 1
    )


def information(chances, masses):
    return special.entr(chances @ masses).sum(1) - special.entr(chances).sum(1) @ masses


def assert_greedy(done, settings, chances, gain, tolerance=1e-8, masses=WEIGHTS):
    """Returns the log likelihood of each round."""
    logs = []
    for setting, outcome in zip(*rounds_of(done), strict=True):
        masses = masses / masses.sum()
        gains = gain(chances, masses)
        row = np.abs(np.reshape(settings, (len(gains), -1)) - setting).sum(1).argmin()
        assert gains[row] >= (1 - tolerance) * gains.max()
        masses = masses * chances[row, outcome]
        logs.append(np.log(chances[row, outcome] + 1e-300))
    return logs


@pytest.mark.parametrize(("shots", "tolerance"), [(1, 1e-8), (7, 1e-8), (400, 0.1)])
@pytest.mark.parametrize(("method", "gain"), [("variance", fall_of_variance), ("mi", information)])
def test_each_round_has_the_most_gain(run_job, method, gain, shots, tolerance):
    rounds = 4 if shots > 100 else 25
    done = run_job(
        ADAPT, *sets(f"task.method={method}", f"task.shots={shots}", f"task.episodes={rounds}")
    )
    logs = assert_greedy(done, TIMES, binomial(shots, chance_of_one(OMEGA, TIMES)), gain, tolerance)
    assert_posterior(done.tasks[0], logs)
    assert done.tasks[0]["rounds"] == rounds


def test_per_time_counts_the_dead_time_of_each_setting(run_job):
    done = run_job(ADAPT, *sets("task.per_time=true", "time.overhead=0.3 + T^2/20"))
    cycles = TIMES + 0.3 + TIMES**2 / 20
    chances = binomial(1, chance_of_one(OMEGA, TIMES))
    assert_greedy(done, TIMES, chances, lambda *both: information(*both) / cycles)
    assert not warnings_with(done, "overhead")


@pytest.mark.parametrize(
    "time", ['duration = "T"', 'sequence = [{ wait = "T/2" }, { wait = "T/2" }]']
)
def test_lists_of_several_settings_are_combined(run_job, time):
    given = "task.settings={phase=[0, pi/2, 2], T=[1, 4, 9], e0=[0.05, 0.2]}"
    done = run_job(ADAPT.replace('duration = "T"', time), *sets(given, "task.episodes=8"))
    rows = np.stack(np.meshgrid([0, np.pi / 2, 2], [1, 4, 9], [0.05, 0.2]), -1).reshape(-1, 3)
    ones = chance_of_one(OMEGA, rows[:, 1], phase=rows[:, 0], e0=rows[:, 2])
    assert_posterior(done.tasks[0], assert_greedy(done, rows, binomial(1, ones), information))
    assert (done.folder / "settings.csv").read_text().startswith("# phase,T,e0")
    assert "Settings in each round" in (done.folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("shots", "means", "tolerance"), [(1, (4, 0.5), 1e-4), (1, (90, 20), 0.03), (40, (2, 1), 0.05)]
)
def test_photons_are_summed_over_the_shots(run_job, shots, means, tolerance):
    changes = f"measurement.photons={list(means)}", f"task.shots={shots}", "task.episodes=6"
    done = run_job(ADAPT, *sets(*changes, "task.method=variance"))
    totals = means[0] * (shots - np.arange(shots + 1)) + means[1] * np.arange(shots + 1)
    counts = stats.poisson.pmf(np.arange(200)[:, None], totals)
    chances = counts @ binomial(shots, chance_of_one(OMEGA, TIMES))
    logs = assert_greedy(done, TIMES, chances, fall_of_variance, tolerance)
    assert_posterior(done.tasks[0], logs)


@pytest.mark.parametrize("method", ["variance", "mi"])
def test_nuisances_earn_nothing(run_job, method):
    """A long delay tells most about the decay, and next to nothing about the frequency."""
    changes = [
        "system.unknowns=[omega, gamma]",
        "prior.grid.gamma={from=0, to=0.1, points=61}",
        "prior.grid.omega={from=-0.02, to=0.02, points=61}",
        "task.settings={T=[10], phase=[0, pi/2]}",
        "task.simulate={omega=0, gamma=0.05}",
        "task.episodes=3",
        f"task.method={method}",
    ]
    for nuisance, phase in [("gamma", np.pi / 2), ("omega", 0)]:
        done = run_job(ADAPT, *sets(*changes, f"system.nuisance=[{nuisance}]"))
        assert rounds_of(done)[0][:, 1] == pytest.approx(phase)


def test_the_weight_decides_whose_variance_counts(run_job):
    job = ADAPT.replace("(omega - shift)/2 * Z", "(shift*omega + (1 - shift)*b*1e9)/2 * Z")
    changes = [
        "system.unknowns=[omega, b]",
        "prior.grid={omega={from=1, to=1.6, points=31}, b={from=1e-9, to=1.6e-9, points=31}}",
        "task.settings={shift=[0, 1]}",
        "task.simulate={omega=1.3, b=1.3e-9}",
        "task.episodes=1",
        "task.method=variance",
    ]
    for weight, shift in [(0.5e18, 1), (2e18, 0)]:
        done = run_job(job, *sets(*changes, f"task.weight=[[1, 0], [0, {weight}]]"))
        assert rounds_of(done)[0][0, 0] == shift


def test_a_large_grid_chooses_nearly_as_well_from_a_sample(run_job):
    omega = np.linspace(1, 1.6, 30_001)
    done = run_job(ADAPT, *sets("prior.grid.omega.points=30001", "task.method=variance"))
    chances = binomial(1, chance_of_one(omega, TIMES))
    gain = lambda *both: fall_of_variance(*both, omega)  # noqa: E731
    assert_greedy(done, TIMES, chances, gain, 0.02, np.ones(omega.size))


@pytest.mark.parametrize("shots", [1, 50])
def test_particles_follow_the_posterior_of_their_rounds(run_job, shots):
    done = run_job(ADAPT, *sets(*PARTICLES, f"task.shots={shots}", "task.episodes=60"))
    (settings, outcomes), task = rounds_of(done), done.tasks[0]
    omega = np.linspace(1, 1.6, 6001)
    logs = stats.binom.logpmf(outcomes[:, None], shots, chance_of_one(omega, settings)).sum(0)
    masses = special.softmax(logs)
    mean = masses @ omega
    exact = {
        "mean": mean,
        "deviation": np.sqrt(masses @ (omega - mean) ** 2),
        "log_evidence": special.logsumexp(logs) - np.log(omega.size),
    }
    for name, value in exact.items():
        assert (
            abs(np.ravel(task[name])[0] - value) < 5 * np.ravel(task["monte_carlo_error"][name])[0]
        )
    assert task["monte_carlo_error"]["mean"][0] < 0.1 * exact["deviation"]


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("prior", [[], PARTICLES], ids=["grid", "particles"])
def test_any_ranks_and_a_resumed_run_give_the_same_bits(run_job, prior, ranks):
    flags = sets(*prior, "task.shots=3")
    whole = run_job(ADAPT, *flags)
    run_job(ADAPT, *flags, "--set=task.episodes=11", out="parts")
    resumed = run_job(ADAPT, *flags, "--resume", out="parts", ranks=ranks)
    assert resumed.tasks == whole.tasks
    for name in ("settings.csv", "y.csv", "xout.csv"):
        assert (resumed.folder / name).read_text() == (whole.folder / name).read_text()


@pytest.mark.parametrize("prior", [[], PARTICLES], ids=["grid", "particles"])
def test_a_killed_dialogue_loses_no_outcome(run_job, tmp_path, prior):
    flags = sets(*prior, "task.shots=5", "task.episodes=6")
    whole = run_job(SUPPLIED, *flags, input="1\n5\n0\n2\n4\n3\n", stdin=None)
    lines = [json.loads(line) for line in whole.stdout.splitlines()]
    assert [line["settings"]["T"] for line in lines] == list(rounds_of(whole)[0][:, 0])
    assert list(lines[0]) == ["round", "settings", "shots", "map", "mean", "deviation"]

    command = command_line("run", "job.toml", "--out", "lab", *flags)[4:]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as lab:
        lab.stdin.write("1\n5\n0\n")
        while json.loads(lab.stdout.readline())["round"] < 4:
            pass
        lab.send_signal(signal.SIGKILL)
    rest = run_job(SUPPLIED, *flags, "--resume", out="lab", input="2\n4\n3\n", stdin=None)
    assert json.loads(rest.stdout.splitlines()[0]) == lines[3]
    assert rest.tasks == whole.tasks


@pytest.mark.parametrize("prior", [[], PARTICLES], ids=["grid", "particles"])
def test_without_an_outcome_the_result_is_the_prior(run_job, prior):
    task = run_job(SUPPLIED, *sets(*prior), expect=75).tasks[0]
    assert task["rounds"] == 0
    assert task["deviation"][0] == pytest.approx(0.6 / np.sqrt(12), rel=0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (["task.settings={omega=[1, 2]}"], "task.settings.omega is not a number in [values]"),
        (["task.settings={Tt=[1, 2]}"], "did you mean 'T'"),
        (["task.settings={T=[]}"], "holds no value"),
        (["task.settings={T=[1, -1]}"], "with T = -1"),
        (["task.settings=[1, 2]"], "must be like"),
        (["task.settings.gamma={from=0, to=1, points=9999}"], "combinations"),
        (["task.method=fop"], "'settings' takes 'mi' or 'variance'"),
        (["task.weight=[[1]]"], "has no effect with method 'mi'"),
        (["task.shifts={omega=[-1, 1]}"], "cannot go with 'settings'"),
        (["task.shots=0"], "task.shots"),
        (["task.settings={T=[0, 1]}", "task.per_time=true"], "needs a time.overhead"),
    ],
)
def test_bad_settings_are_refused(run_job, changes, words):
    assert words in run_job(ADAPT, *sets(*changes), expect=2).stderr


def test_a_setting_that_the_model_ignores_is_warned_of(run_job):
    done = run_job(ADAPT, *sets("values.spare=1", "task.settings.spare=[1, 2]"))
    assert warnings_with(done, "the setting 'spare' has no effect")


@pytest.mark.parametrize("change", ["task.shots=5", "task.per_time=true", "task.method=variance"])
def test_shifts_refuse_the_keys_of_settings(run_job, change):
    job = ADAPT.replace("settings = ", "# ")
    assert "needs 'settings'" in run_job(job, *sets(change), expect=2).stderr


def test_information_is_seen_on_a_small_grid_with_a_nuisance(run_job):
    changes = sets(
        'system.unknowns=["omega", "gamma"]',
        'system.nuisance=["gamma"]',
        "prior.grid.omega.points=21",
        "prior.grid.gamma={from=0.01, to=0.02, points=5}",
        "task.method=mi",
        "task.episodes=4",
        "task.settings.T=[0.001, 3.6, 0.002]",
        "task.simulate.gamma=0.015",
    )
    assert list(rounds_of(run_job(ADAPT, *changes))[0][:, 0]) == [3.6] * 4


def test_a_faint_mode_that_the_rounds_have_lost_is_warned_of(run_job):
    changes = sets(
        *PARTICLES,
        "gamma=0",
        "task.method=mi",
        "task.episodes=30",
        "task.shots=20",
        "task.seed=2",
        'task.settings.T={from=0.1, to=500, points=60, spacing="log"}',
    )
    done = run_job(ADAPT, *changes)
    (settings, ones), omega = rounds_of(done), np.linspace(1, 1.6, 60_001)
    logs = stats.binom.logpmf(ones[:, None], 20, chance_of_one(omega, settings, gamma=0)).sum(0)
    masses = special.softmax(logs)
    exact = np.sqrt(masses @ (omega - masses @ omega) ** 2)
    assert done.tasks[0]["deviation"][0] < exact / 2
    (warning,) = warnings_with(done, "faint mode")
    assert float(warning.split("about ")[1].split(",")[0]) == pytest.approx(exact, rel=0.4)
