"""The task `mzi`, against the interferometer's definition in the Fock space of both modes."""

import itertools

import numpy as np
import pytest
from conftest import ROOT, parse_json
from scipy.integrate import simpson
from test_adapt import piped, table

OFFLINE = '[task]\nkind = "mzi"\nmode = "offline"\nphotons = 3\nepisodes = 20\n'
ONLINE = '[task]\nkind = "mzi"\nmode = "online"\nphotons = 3\n'
MODES = (
    '[system]\nsites = ["boson(4)", "boson(4)"]\nprobe = "ket(0, 3) + 2*i*ket(1, 2) + ket(3, 0)"\n'
)
PRIOR = '[prior]\ngrid.x = { from = 0, to = 2, points = 201 }\ndensity = "1 + x"\n'
GRID = np.linspace(0, 2, 201)


def joint_density(outcomes, phases):
    """p(x) p(outcomes | x) for the probe of MODES and the prior PRIOR."""
    lower = np.diag(np.sqrt([1, 2, 3]), 1)
    a, b = np.kron(lower, np.eye(4)), np.kron(np.eye(4), lower)
    kets = np.zeros((16, len(GRID)), complex)
    kets[[3, 6, 12]] = np.array([[1], [2j], [1]]) / np.sqrt(6)
    for left, outcome, phase in zip((3, 2, 1), outcomes, phases):
        theta = (GRID - phase) / 2 + outcome * np.pi / 2
        kets = (a @ kets * np.sin(theta) + b @ kets * np.cos(theta)) / np.sqrt(left)
    return (1 + GRID) / 4 * abs(kets[0]) ** 2


@pytest.mark.parametrize("target", ["sharpness", "mi"])
@pytest.mark.parametrize("method", ["de", "pso", "cmaes"])
def test_offline_figures_belong_to_the_steps_at_any_rank_count(run_job, target, method):
    job = MODES + PRIOR + OFFLINE + f'target = "{target}"\nmethod = "{method}"\n'
    run = run_job(job)
    task = run.tasks[0]
    sharpness = information = 0
    for outcomes in itertools.product((0, 1), repeat=3):
        moves = -((-1) ** np.array(outcomes)) * task["phases"]
        joint = joint_density(outcomes, np.cumsum([0, *moves]))
        sharpness += abs(simpson(joint * np.exp(1j * GRID), x=GRID))
        ratio = joint / simpson(joint, x=GRID) / ((1 + GRID) / 4)
        information += simpson(joint * np.log2(ratio + 1e-300), x=GRID)
    assert [task["sharpness"], task["information"]] == pytest.approx(
        [sharpness, information], 1e-11
    )
    assert task["objective"] == task["sharpness" if target == "sharpness" else "information"]
    assert task["objective"] > task["initial_objective"]
    history = table(run, "f.csv")[:, 0]
    assert len(history) == 20 and history[-1] == history.max() == task["objective"]
    assert run_job(job, ranks=3).tasks == run.tasks


def test_every_way_to_give_a_probe_means_the_same(run_job):
    levels = "[1, 2*i, 0, 1]"
    jobs = [
        MODES + OFFLINE,
        OFFLINE + f'probe = "{levels}"',
        OFFLINE + f'probe = "proj({levels})"',
        OFFLINE + 'probe = [0, 0, 0, 1, 0, 0, "2*i", 0, 0, 0, 0, 0, 1, 0, 0, 0]',
        f'[system]\nsites = ["levels(4)"]\nprobe = "{levels}"\n' + OFFLINE,
    ]
    figures = [run_job(job).tasks[0]["initial_objective"] for job in jobs]
    assert figures == pytest.approx([figures[0]] * 5, rel=1e-12)


def test_two_photons_reach_the_limit_and_one_needs_no_search(run_job):
    two = run_job(OFFLINE + 'phases = ["pi/2", 0]', "--set", "task.photons=2").tasks[0]
    assert [two["initial_objective"], two["objective"]] == pytest.approx([np.cos(np.pi / 4)] * 2)
    assert run_job(OFFLINE, "--set", "task.photons=1").tasks[0]["variance"] == pytest.approx(3)


def test_the_examples_beat_shot_noise_and_find_the_phase(run_job):
    offline = (ROOT / "examples" / "mzi-offline.toml").read_text()
    variance = run_job(offline, "--set", "task.episodes=200").tasks[0]["variance"]
    assert np.tan(np.pi / 12) ** 2 < variance < 1 / 10
    online = (ROOT / "examples" / "mzi-online.toml").read_text() + 'seed = "s"\n'
    run = run_job(online + f"[values]\ns = 0\n[sweep]\ns = {list(range(40))}\n")
    errors = np.array([task["estimate"] - 0.8 for task in run.tasks])
    assert np.median(abs(errors)) < 0.674 / np.sqrt(20)


@pytest.mark.parametrize("target", ["sharpness", "mi"])
def test_online_outcomes_can_be_piped_and_resumed(run_job, target):
    job = MODES + PRIOR + ONLINE + f'target = "{target}"\n'
    whole = run_job(job, **piped("1\n0\n1\n"))
    task = whole.tasks[0]
    assert [parse_json(line)["phase"] for line in whole.stdout.splitlines()] == task["phases"]
    joint = joint_density((1, 0, 1), task["phases"])
    density = joint / simpson(joint, x=GRID)
    moment = simpson(density * np.exp(1j * GRID), x=GRID)
    assert table(whole, "pout.csv")[0] == pytest.approx(density, rel=1e-10)
    assert [task["sharpness"], task["estimate"]] == pytest.approx([abs(moment), np.angle(moment)])
    run_job(job, out="lab", expect=75, **piped("1\n"))
    assert run_job(job, "--resume", out="lab", ranks=2, **piped("0\n1\n")).tasks == whole.tasks


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (ONLINE + 'method = "de"', "no effect"),
        (OFFLINE + "simulate = { x = 1 }", "no effect"),
        (OFFLINE + 'method = "lbfgs"', "pso"),
        (OFFLINE + "phases = [1, 2]", "2 steps"),
        (OFFLINE + "probe = [1, 0, 1]", "has 3 levels"),
        (OFFLINE + "probe = [0, 0, 0, 0]", "probe"),
        (MODES.replace("ket(3, 0)", "ket(3, 1)") + ONLINE, "exactly 3 photons"),
        (OFFLINE.replace("photons = 3", "photons = 31"), "photons"),
    ],
    ids=range(8),
)
def test_bad_jobs_are_refused(run_job, job, message):
    assert message in run_job(job, expect=2).stderr
