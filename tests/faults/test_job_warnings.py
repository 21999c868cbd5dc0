"""Parts of a job that do not mean what they seem to, and warnings that a sweep repeats."""

import pytest
from boson_jobs import mode_job

PRIOR = "[prior]\ngrid.w = { from = 0, to = 1, points = 21 }"
QUBIT = {"hamiltonian": "w/2*Z", "probe": "ket(0) + ket(1)", "duration": 2}


def warnings_with(word, run):
    return [text for text in run.result["warnings"] if word in text]


def test_a_prior_that_no_task_uses_warns(run_job):
    job = mode_job("qubit", **QUBIT, tables=PRIOR)
    assert len(warnings_with("[prior]", run_job(job))) == 1
    job += '[[task]]\nkind = "bayes_bounds"\nquantities = ["bqcrb1"]'
    assert warnings_with("[prior]", run_job(job)) == []


@pytest.mark.parametrize(
    ("site", "values", "keys"),
    [
        ("qubit", {"t": 2}, {"hamiltonian": "w/2*Z*cos(t)"}),
        ("qubit", {"t": 2, "drive": "sin(3*t)"}, {"hamiltonian": "w*Z + drive*X"}),
        ("qubit", {"t": 2, "v": 1}, {"hamiltonian": "w*Z + v*t*X"}),
        ("qubit", {"t": 2}, {"hamiltonian": "w*Z + t*X", "duration": "t"}),
        ("qubit", {"t": 2}, {"decay": [("Sm", "exp(-t)")]}),
        ("qubit", {"X": 2}, {"hamiltonian": "w*Z + 3*X"}),
        ("boson(3, exact)", {"n": 2}, {"hamiltonian": "w*n"}),
        ("boson(3, exact)", {"a": 2}, {"hamiltonian": "w*n + (a + dag(a))*n"}),
        ("boson(3, exact)", {"a": 2}, {"hamiltonian": "w*n", "decay": [("a", 1)]}),
        ("spin(1)", {"Jz": 2}, {"hamiltonian": "w*Jx + Jz^2"}),
    ],
)
def test_a_value_in_the_place_of_a_built_in_warns(run_job, site, values, keys):
    (warning,) = warnings_with("hides", run_job(mode_job(site, **QUBIT | keys, values=values)))
    assert f"'{next(iter(values))}'" in warning


@pytest.mark.parametrize(
    ("site", "values", "keys"),
    [
        ("qubit", {"t": 2}, {"duration": "t"}),
        ("qubit", {"t": 2}, {"hamiltonian": "w*Z - t*(Sp + Sm)"}),
        ("qubit", {"t": 0.5}, {"decay": [("Sm", "-log(t)")], "probe": "[cos(t), sin(t)]"}),
        ("qubit", {"t": 2}, {"hamiltonian": "cos(t)*X + w*Z", "unknowns": ["w", "t"]}),
        ("qubit", {"a": 2, "n": 3, "N": 4}, {"hamiltonian": "w*n*Z + a*X + N + n"}),
        ("spin(1)", {"Jz": 2}, {"hamiltonian": "w*Jx + Jz*Jy^2"}),
        ("boson(3)", {"a": 2}, {"hamiltonian": "w*n + a*n^2", "probe": "a*ket(0) + ket(1)"}),
        ("boson(3)", {"n": 2}, {"hamiltonian": "w*dag(a)*a", "decay": [("sqrt(n)*a", "n + 1")]}),
        ("boson(3)", {"n": "dag(a)*a"}, {"hamiltonian": "w*n"}),
    ],
)
def test_an_ordinary_value_with_the_name_of_a_built_in_does_not(run_job, site, values, keys):
    assert warnings_with("hides", run_job(mode_job(site, **QUBIT | keys, values=values))) == []


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_sweep_says_a_warning_once_with_its_points(run_job, ranks):
    keys = {"hamiltonian": "w*n + a + dag(a)", "duration": "T", "values": {"T": 1}}
    job = mode_job("boson(12)", **keys, tables=PRIOR + "\n[sweep]\nT = [2, 0.1, 1.5, 1.8, 0.2]")
    run = run_job(job, ranks=ranks)
    of_prior, of_levels = run.result["warnings"]
    assert of_prior.endswith("(at 5 points of 5: 0-4)")
    assert of_levels.startswith("at T = 2: the cut-off")
    assert of_levels.endswith("(at 3 points of 5, with other figures: 0, 2-3)")
    assert run.stderr.count("warning: ") == 2
    assert of_levels in run.stderr
    everywhere, some = run.result["warning_points"]
    assert everywhere == {"warning": 0, "points": [0, 1, 2, 3, 4]}
    assert some["points"] == [0, 2, 3]
    assert some["figures"][1][0] == pytest.approx(run.tasks[2]["cutoff_error"], rel=0.06)


def test_a_sweep_keeps_the_warnings_of_two_tasks_apart(run_job):
    keys = {"hamiltonian": "w*n + a + dag(a)", "duration": "T", "values": {"T": 1}}
    job = mode_job("boson(12)", **keys, tables="[sweep]\nT = [1.5, 1.8]")
    run = run_job(job + '[[task]]\nkind = "evaluate"\nquantities = ["qcrb"]')
    assert [text.split(": ")[1] for text in run.result["warnings"]] == ["task 0", "task 1"]
