"""A choice means the same in any letter case."""

import re

import pytest
from conftest import CONTROL, DECAYING_QUBIT, OPTIMIZE

# Choices stand in single quotes.
EVERY_TASK = (
    DECAYING_QUBIT.replace('probe = "ket(0) + ket(1)"\n', "")
    + CONTROL
    + """
[solver]
method = 'expm'
backend = 'local'
[measurement]
povm = 'sic'
[prior]
grid.omega = { from = 0.8, to = 1.2, points = 41 }

[[task]]
kind = 'optimize'
vary = ['probe', 'measurement']
objective = 'cfim'
measurement_type = 'general'
guesses = [{ povm = 'basis' }]
method = 'de'
strategy = 'rand'
episodes = 3
[[task]]
kind = 'mintime'
vary = 'control'
target = "T"
search = 'forward'
method = 'lbfgs'
episodes = 2
[[task]]
kind = 'evaluate'
quantities = ['qfim', 'sld']
basis = 'eigen'
times = 'all'
target = { quantity = 'qfim', value = 1 }
[[task]]
kind = 'evaluate'
quantities = 'cfim'
data = { reference = [1, 2], shifted = [2, 4], shift = 1, fit = 'poisson' }
[[task]]
kind = 'bayes_bounds'
quantities = ['qzzb', 'bayes_cost']
estimator = 'map'
[[task]]
kind = 'adapt'
method = 'fop'
measurement = 'optimal'
estimator = 'mle'
episodes = 2
simulate = { omega = 1 }
[[task]]
kind = 'mzi'
mode = 'offline'
target = 'mi'
probe = 'berry-wiseman'
method = 'pso'
photons = 2
episodes = 2
"""
)


@pytest.mark.parametrize("spell", [str.upper, str.title])
def test_every_choice(run_job, spell):
    usual = run_job(EVERY_TASK)
    other = run_job(re.sub("'[a-z_-]+'", lambda choice: spell(choice[0]), EVERY_TASK))
    for key in ("tasks", "job", "warnings", "files"):
        assert other.result[key] == usual.result[key]


def test_a_run_resumes_under_another_spelling(run_job):
    job = DECAYING_QUBIT + CONTROL + OPTIMIZE
    run_job(job.replace('"de"', '"DE"'), out="out")
    more = ("--set", "task.episodes=9")
    resumed = run_job(job, "--resume", *more, "--set", "task.method=De", out="out")
    assert resumed.tasks == run_job(job, *more).tasks


def test_a_value_keeps_its_name(run_job):
    job = DECAYING_QUBIT.replace("T = 5", 'T = 5\nBasis = "I"')
    job += '[measurement]\npovm = ["Basis"]\n[task]\nkind = "evaluate"\nquantities = ["cfim"]'
    assert run_job(job).result["job"]["measurement"]["povm"] == ["Basis"]
    run = run_job(job.replace('["Basis"]', '"Basis"'))
    assert run.result["job"]["measurement"]["povm"] == "Basis"
