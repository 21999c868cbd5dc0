"""Launchers and MPIs other than the build's own, as far as stand-ins can play them."""

import os
import subprocess

import pytest
from conftest import DECAYING_QUBIT, EVALUATE, HAS_MPICH, ROOT

JOB = DECAYING_QUBIT + EVALUATE
# What a process finds under each launcher that this build's MPI cannot talk to.
OTHER_MPIRUN = {"OMPI_COMM_WORLD_SIZE": "4"} if HAS_MPICH else {"PMI_RANK": "0", "PMI_SIZE": "4"}
PLAIN_SRUN = {"SLURM_STEP_NUM_TASKS": "4"}


@pytest.fixture
def launched(monkeypatch):
    return lambda variables: [monkeypatch.setenv(*entry) for entry in variables.items()]


@pytest.mark.parametrize("variables", [OTHER_MPIRUN, PLAIN_SRUN], ids=["mpirun", "srun"])
def test_a_lone_copy_stops_with_the_cause_unless_it_is_meant(run_job, launched, variables):
    launched(variables)
    refused = run_job(JOB, expect=2)
    assert f"({list(variables)[-1]}=4)" in refused.stderr and "sees only 1" in refused.stderr
    assert not refused.folder.exists()
    assert run_job(JOB, "--allow-copies").result["ranks"] == 1


def test_a_variable_allows_copies_too(run_job, launched):
    launched(PLAIN_SRUN | {"QESTIM_ALLOW_COPIES": "1"})
    assert run_job(JOB).result["ranks"] == 1


def test_an_interactive_shell_of_several_tasks_is_no_launch(run_job, launched):
    launched(PLAIN_SRUN | {"SLURM_PTY_PORT": "40000"})
    assert run_job(JOB).result["ranks"] == 1


def test_mpirun_counts_and_not_the_step_that_started_its_daemons(run_job, launched):
    launched(PLAIN_SRUN)
    assert run_job(JOB, ranks=2).result["ranks"] == 2


def test_the_scripts_may_start_more_ranks_than_there_are_cores(tmp_path):
    bare = {name: value for name, value in os.environ.items() if "_MCA_" not in name}
    ranks = os.cpu_count() + 1
    command = [ROOT / "scripts" / "mpirun", "-n", str(ranks), "echo", "here"]
    assert subprocess.check_output(command, env=bare, text=True, timeout=60).count("here") == ranks
    # Open MPI 5, which may not be the one here, reads only this.
    show = f'source "{ROOT}/scripts/common.sh"; printenv PRTE_MCA_rmaps_default_mapping_policy'
    assert subprocess.check_output(["bash", "-c", show], env=bare) == b":oversubscribe\n"


@pytest.mark.parametrize(
    ("template", "wanted"), [("large-state", "ranks_per_state=6"), ("scaling", "--ranks 6 1 2 4 ")]
)
def test_templates_count_the_tasks_where_slurm_does_not(tmp_path, template, wanted):
    for name in "srun", "python3":
        (tmp_path / name).write_text('#!/bin/sh\necho "$@"\n')
        (tmp_path / name).chmod(0o755)
    job = {"SLURM_JOB_NUM_NODES": "2", "SLURM_NTASKS_PER_NODE": "3"}
    command = ["/bin/bash", ROOT / "slurm" / f"{template}.sbatch"]
    assert wanted in subprocess.check_output(command, env=job | {"PATH": str(tmp_path)}, text=True)
