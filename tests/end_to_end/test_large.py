"""States that are split over ranks, and the choice of back end."""

import numpy as np
import pytest
from conftest import EVALUATE, OPTIMIZE

LMG = """
[system]
sites = ["spin(N/2)"]
hamiltonian = "-(Jx^2 + g*Jy^2)/N - h*Jz"
decay = [{ operator = "Jz", rate = 0.1 }]
probe = "coherent_spin(pi/2, pi/2)"
unknowns = ["g"]

[values]
N = 8
g = 0.5
h = 0.1

[time]
duration = 10
"""
DRIVEN = LMG + '[control]\noperators = ["Jx"]\nsegments = 3\nbounds = [-0.5, 0.5]\n'
PAIRS = ("--set", "solver.ranks_per_state=2")
PETSC = ("--set", "solver.backend=petsc")


def back_end(qestim, tmp_path, text, *flags, ranks):
    (tmp_path / "job.toml").write_text(text)
    done = qestim("check", "job.toml", *flags, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return next(line for line in done.stdout.splitlines() if line.startswith("back end"))


def test_two_groups_of_two_share_a_population(run_job):
    alone = run_job(DRIVEN + OPTIMIZE)
    groups = run_job(DRIVEN + OPTIMIZE, *PAIRS, ranks=4)
    assert [groups.result[key] for key in ("backend", "ranks", "ranks_per_state")] == [
        "petsc",
        4,
        2,
    ]
    for name in ("f.csv", "controls.csv"):
        found, expected = (np.loadtxt(run.folder / name, delimiter=",") for run in (groups, alone))
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_uneven_groups_share_a_sweep(run_job):
    job = LMG + "[sweep]\nN = [2, 5, 8]\n" + EVALUATE
    found = [task["qfim"] for task in run_job(job, *PAIRS, ranks=5).tasks]
    np.testing.assert_allclose(found, [task["qfim"] for task in run_job(job).tasks], rtol=1e-10)


def test_reverse_iteration_agrees_with_the_local_back_end(run_job):
    job = LMG + '[task]\nkind = "optimize"\nvary = ["probe"]\nmethod = "ri"\nepisodes = 8\n'
    shared = run_job(job, *PAIRS, "-eps_converged_reason", ranks=2)
    assert "eigensolve converged" in shared.stderr
    assert shared.tasks[0]["objective"] == pytest.approx(
        run_job(job).tasks[0]["objective"], rel=1e-8
    )


def test_options_reach_petsc_and_leave_the_json_alone(run_job):
    run = run_job(LMG + EVALUATE, "-mfn_ncv", "17", "-mfn_view", "-log_view", "-no_such", "--json")
    assert run.stdout == (run.folder / "result.json").read_text()
    assert "(ncv): 17" in run.stderr
    assert "MFNSolve" in run.stderr
    assert "PETSc did not use the option -no_such" in run.stderr
    np.testing.assert_allclose(run.tasks[0]["qfim"], run_job(LMG + EVALUATE).tasks[0]["qfim"], 1e-8)


def test_options_are_refused_for_the_local_back_end(run_job):
    run = run_job(LMG + EVALUATE, "--set", "solver.backend=local", "-log_view", expect=2)
    assert "solver.backend is 'local'" in run.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("-mfn_ncv", "2", "-mfn_max_it", "1"), "did not converge"), (("-mfn_type", "none"), "none")],
)
def test_a_failing_solver_ends_every_rank(run_job, flags, cause):
    assert cause in run_job(LMG + EVALUATE, *PAIRS, *flags, ranks=2, expect=1).stderr


def test_auto_splits_only_a_large_state_that_has_ranks_to_spare(qestim, tmp_path):
    large = ("--set", "N=400")
    assert "local" in back_end(qestim, tmp_path, LMG + EVALUATE, ranks=2)
    assert "local" in back_end(qestim, tmp_path, LMG + EVALUATE, *large, ranks=1)
    assert "local" in back_end(qestim, tmp_path, DRIVEN + OPTIMIZE, *large, ranks=2)
    assert "petsc, 1 group of 2 ranks" in back_end(
        qestim, tmp_path, LMG + EVALUATE, *large, ranks=2
    )


def test_a_state_past_the_machine_is_refused_with_the_figures(run_job):
    run = run_job(LMG + EVALUATE, *PETSC, "--set", "N=40000", ranks=2, expect=2)
    assert "memory" in run.stderr
    assert not run.folder.exists()
