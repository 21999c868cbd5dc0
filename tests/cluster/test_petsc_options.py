"""PETSc takes options from files that a user has long forgotten."""

import math

import pytest
from conftest import DECAYING_QUBIT, EVALUATE

SOLVER = '[solver]\nbackend = "petsc"\n'
JOB = DECAYING_QUBIT + SOLVER + EVALUATE
DRIVEN = DECAYING_QUBIT.replace("* Z", "* Z + cos(t)*X") + SOLVER + 'method = "ode"\n' + EVALUATE


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("PETSC_OPTIONS", raising=False)
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


@pytest.mark.parametrize("ranks", [1, 2])
def test_every_option_is_recorded_and_those_of_files_are_warned_of(
    run_job, tmp_path, home, monkeypatch, ranks
):
    (home / ".petscrc").write_text("-mfn_tol 1e-3\n-mfn_ncv 5\n")
    (tmp_path / ".petscrc").write_text("-mfn_error_if_not_converged\n")
    monkeypatch.setenv("PETSC_OPTIONS", '-MFN_max_it "150"')
    run = run_job(JOB, "-mfn_ncv", "6", ranks=ranks)
    assert run.result["petsc_options"] == {
        "-mfn_error_if_not_converged": "",
        "-mfn_max_it": "150",
        "-mfn_ncv": "6",
        "-mfn_tol": "1e-3",
    }
    (warning,) = run.result["warnings"]
    assert f"(.petscrc, {home}/.petscrc)" in warning
    assert warning.endswith(": -mfn_error_if_not_converged -mfn_tol 1e-3")
    assert run.stderr.count(warning) == 1


def test_a_file_that_is_skipped_gives_no_warning(run_job, home):
    (home / ".petscrc").write_text("-mfn_tol 1e-3\n")
    result = run_job(JOB, "-skip_petscrc").result
    assert (result["petsc_options"], result["warnings"]) == ({"-skip_petscrc": ""}, [])


def test_a_missing_file_of_options_is_bad_input(run_job):
    run = run_job(JOB, "-options_file", "absent.txt", ranks=2, expect=2)
    assert run.stderr.count("cannot read 'absent.txt'") == 1


def test_a_fault_that_only_one_rank_reads_ends_them_all(run_job, home):
    (home / ".petscrc").write_text("-options_file absent.txt\n")
    assert "PETSc could not start" in run_job(JOB, ranks=2, expect=1).stderr


def test_an_implicit_method_is_refused(run_job):
    run = run_job(DRIVEN, "-ts_type", "beuler", ranks=2, expect=1)
    assert "-ts_type beuler cannot be used" in run.stderr


def test_a_method_of_second_order_needs_a_loose_tolerance(run_job):
    run = run_job(DRIVEN, "-ts_rk_type", "2a", ranks=2, expect=1)
    assert "-ts_rk_type 2a would take too many steps" in run.stderr
    loose = run_job(DRIVEN, "--set", "solver.tolerance=1e-3", "-ts_rk_type", "2a")
    assert loose.result["status"] == "finished"


def test_a_lone_process_shares_no_temporary_folder_with_others(run_job, tmp_path, monkeypatch):
    (tmp_path / "no-folder").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "no-folder"))
    assert run_job(JOB).tasks[0]["qfim"][0][0] == pytest.approx(25 * math.exp(-0.5), rel=1e-8)
