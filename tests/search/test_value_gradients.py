"""A varied value in each place: its gradient by differences, and its figure by the plain job."""

import re

import pytest
from value_jobs import ON_PETSC, PLACES, toml_text


def assert_gradient(qestim, tmp_path, tables, ranks=1):
    (tmp_path / "job.toml").write_text(toml_text(tables))
    done = qestim("check", "job.toml", "--gradient", ranks=ranks)
    assert done.returncode == 0, done.stdout + done.stderr
    exact, measured = re.search(r"values, .*slope (\S+) by .*, (\S+) by", done.stdout).groups()
    assert float(exact) != 0 and float(exact) == pytest.approx(float(measured), rel=2e-6)


@pytest.mark.parametrize("place", PLACES)
def test_the_gradient_is_that_of_differences(qestim, tmp_path, place):
    assert_gradient(qestim, tmp_path, PLACES[place])


@pytest.mark.parametrize(("place", "ranks"), [("constant", 2), ("by ode", 1), ("mfn", 1)])
def test_the_gradient_of_a_split_state(qestim, tmp_path, place, ranks):
    tables = ON_PETSC[place]
    solver = tables["solver"] | {"ranks_per_state": ranks}
    assert_gradient(qestim, tmp_path, tables | {"solver": solver}, ranks)


@pytest.mark.parametrize("place", PLACES)
def test_the_figure_is_that_of_the_job_with_the_values_written_in(run_job, place):
    tables = PLACES[place]
    search = tables["task"] | {"method": "lbfgs", "episodes": 3}
    several = len(tables["system"]["unknowns"]) > 1
    quantity = "qcrb" if several else search["objective"]
    evaluate = {"kind": "evaluate", "quantities": [quantity]}
    evaluate |= {"per_time": True} if "per_time" in search else {}
    found, later = run_job(toml_text(tables | {"task": [search, evaluate]})).tasks
    figure = later[quantity] if several else later[quantity][0][0]
    assert found["objective"] != pytest.approx(found["initial_objective"], rel=1e-5)
    assert found["objective"] == pytest.approx(figure, rel=1e-9)
    assert later["design"]["values"] == found["design"]["values"]
