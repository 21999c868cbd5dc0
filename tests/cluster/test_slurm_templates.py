"""Each template of slurm/, edited only where it says so, and submitted to a real SLURM."""

import csv
import json
import math
import re
import shlex
import subprocess

import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, OPTIMIZE, PROGRAM, ROOT
from private_slurm import ENDED, private_slurm, what_slurm_lacks

pytestmark = pytest.mark.xdist_group("slurm")
either_launcher = pytest.mark.parametrize("launcher", ["srun", "mpirun"])

LAUNCHERS = {"srun": "(srun --mpi=pmix)", "mpirun": "(mpirun)", "plain srun": "(srun --mpi=none)"}
SEARCH = DECAYING_QUBIT + CONTROL + OPTIMIZE
ENDLESS = SEARCH.replace("segments = 4", "segments = 500").replace(
    "episodes = 5", "episodes = 1000000"
)
OUT = "my results"


@pytest.fixture(scope="module")
def cluster():
    if lack := what_slurm_lacks():
        pytest.skip(f"cannot start SLURM: {lack}")
    with private_slurm() as slurm:
        yield slurm


class Submission:
    """A user's folder, with a space in every path."""

    def __init__(self, slurm, folder):
        self.slurm = slurm
        self.folder = folder
        self.out = folder / OUT
        # SLURM's proctrack/linuxproc cannot signal a program with a space in its own name.
        (folder / "my programs").mkdir(parents=True)
        (folder / "my programs" / "qestim").symlink_to(PROGRAM)

    def submit(self, template, launcher, job=None, **edits):
        """`edits` gives new values for the marked lines, both options and variables."""
        edits = {"qestim": "'my programs/qestim'", "out": shlex.quote(OUT)} | edits
        edits["launcher"] = LAUNCHERS[launcher]
        if job:
            (self.folder / "my job.toml").write_text(job)
            edits["job"] = "'my job.toml'"
        text = (ROOT / "slurm" / f"{template}.sbatch").read_text()
        for name, value in edits.items():
            marked = rf"^(#SBATCH --{name.replace('_', '-')}|{name})=.*?(?=  # EDIT)"
            text, count = re.subn(marked, lambda line: f"{line[1]}={value}", text, flags=re.M)
            assert count == 1, f"{template} has no marked line for {name}"
        script = self.folder / "my script.sbatch"
        script.write_text(text)
        self.id = self.slurm.submit(script)

    @property
    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("slurm-*.out")))

    def expect_exit(self, code):
        assert set(self.slurm.exit_codes(self.id)) == {f"{code}:0"}, self.log + self.slurm.logs()

    def result(self, *below):
        return json.loads(self.out.joinpath(*below, "result.json").read_text())

    def signal_once_running(self):
        """As SLURM does before the time limit."""
        self.slurm.wait_until(self.out.exists)
        self.slurm.call("scancel", "--batch", "--signal=USR1", self.id)

    def job_with_an_end(self):
        """The endless job, cut to a few more episodes than it has run, however fast that went."""
        assert self.result()["status"] == "stopped"
        self.saved = self.result()["tasks"][0]["episodes"]
        return ENDLESS.replace("1000000", str(self.saved + 20))

    def expect_resumed_like(self, uninterrupted):
        self.expect_exit(0)
        first_shown = re.search(r"episode (\d+)", self.log.split("goes on from there")[1])
        assert int(first_shown[1]) == self.saved + 1
        assert self.result()["tasks"] == uninterrupted.tasks
        for name in "f.csv", "controls.csv":
            assert (self.out / name).read_bytes() == (uninterrupted.folder / name).read_bytes()


@pytest.fixture
def user(cluster, tmp_path):
    yield Submission(cluster, tmp_path / "my work")
    cluster.cancel_all()


@either_launcher
def test_population_stops_on_the_signal_and_resumes_on_other_ranks(user, run_job, launcher):
    user.submit("population", launcher, ENDLESS, ntasks=2, members=10)
    user.signal_once_running()
    user.expect_exit(75)
    job = user.job_with_an_end()
    user.submit("population", launcher, job, ntasks=3, members=10)
    user.expect_resumed_like(run_job(job, "--set", "task.population=10"))
    assert user.result()["ranks"] == 3


@either_launcher
def test_job_requeues_itself_and_resumes(user, cluster, run_job, launcher):
    user.submit("requeue", launcher, ENDLESS, ntasks=2)
    user.signal_once_running()
    cluster.wait_until(lambda: cluster.field(user.id, "JobState")[0] in {"PENDING", *ENDED})
    assert cluster.field(user.id, "Restarts") == ["1"], user.log
    job = user.job_with_an_end()
    (user.folder / "my job.toml").write_text(job)
    # A requeued job is otherwise held for two minutes. In the second of its end it cannot start.
    cluster.call("scontrol", "update", f"JobId={user.id}", "StartTime=now+2")
    user.expect_resumed_like(run_job(job))
    assert "Turn 1 is saved" in user.log


@pytest.mark.parametrize(("state", "code"), [("RUNNING", 0), ("COMPLETING", 75)])
def test_requeueing_outlasts_a_silent_controller_but_not_a_cancel(tmp_path, state, code):
    stand_ins = {
        "srun": "exit 75",
        "squeue": f"[ -e asked ] && echo {state} || {{ touch asked; exit 1; }}",
        "scontrol": 'echo "$@" > requeued',
    }
    for name, text in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:/usr/bin:/bin", "SLURM_JOB_ID": "5"}
    command = ["bash", ROOT / "slurm/requeue.sbatch"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == code
    assert (tmp_path / "requeued").exists() == (code == 0) == ("not requeued" not in done.stderr)


def test_requeueing_ends_with_the_last_turn(user, cluster):
    user.submit("requeue", "srun", ENDLESS, ntasks=1, max_turns=1)
    user.signal_once_running()
    user.expect_exit(75)
    assert cluster.field(user.id, "Restarts") == ["0"]


def test_a_cancelled_job_is_not_requeued(user, cluster):
    user.submit("requeue", "srun", ENDLESS, ntasks=1)
    cluster.wait_until(user.out.exists)
    cluster.call("scancel", user.id)
    cluster.exit_codes(user.id)
    assert cluster.field(user.id, "JobState") == ["CANCELLED"]


@either_launcher
def test_large_state_is_split_over_all_ranks(user, run_job, launcher):
    job = (ROOT / "examples" / "lmg-large.toml").read_text().replace("N = 200", "N = 12")
    user.submit("large-state", launcher, job, nodes=1, ntasks_per_node=2)
    alone = run_job(job, "--set", "solver.backend=local")
    user.expect_exit(0)
    result = user.result()
    assert (result["backend"], result["ranks_per_state"]) == ("petsc", 2)
    expected = alone.tasks[0]["qfim"][0][0]
    assert result["tasks"][0]["qfim"][0][0] == pytest.approx(expected, rel=1e-9)


def test_srun_without_a_pmi_plugin_starts_no_copies(user):
    user.submit("bayes-grid", "plain srun", DECAYING_QUBIT + EVALUATE, ntasks=2)
    user.expect_exit(2)
    assert "srun started several processes" in user.log and not user.out.exists()


def test_one_task_needs_no_pmi_plugin_even_for_petsc(user):
    user.submit("large-state", "plain srun", DECAYING_QUBIT + EVALUATE, nodes=1, ntasks_per_node=1)
    user.expect_exit(0)
    assert user.result()["backend"] == "petsc"


@either_launcher
def test_grid_gives_the_result_of_one_rank(user, run_job, launcher):
    job = (ROOT / "examples" / "bayes-two-unknowns.toml").read_text()
    user.submit("bayes-grid", launcher, job, ntasks=3)
    alone = run_job(job)
    user.expect_exit(0)
    assert user.result()["ranks"] == 3
    assert user.result()["tasks"] == alone.tasks


def test_sweep_gives_the_table_of_one_rank(user, run_job):
    job = (ROOT / "examples" / "lmg-probe-sweep.toml").read_text()
    job = re.sub(r"^N = \[.*", "N = [2, 3, 5]", job, flags=re.M)
    user.submit("sweep", "srun", job, ntasks=2)
    alone = run_job(job)
    user.expect_exit(0)
    assert user.result()["ranks"] == 2
    assert (user.out / "sweep.csv").read_text() == (alone.folder / "sweep.csv").read_text()


@either_launcher
def test_array_runs_each_setting(user, launcher):
    settings = "(gamma=0.2 'gamma=1 / 4')"
    job = DECAYING_QUBIT + EVALUATE
    user.submit("array", launcher, job, array="0-1", ntasks=2, settings=settings)
    user.expect_exit(0)
    for index, gamma in enumerate([0.2, 0.25]):
        fisher = user.result(str(index))["tasks"][0]["qfim"][0][0]
        assert fisher == pytest.approx(25 * math.exp(-5 * gamma), rel=1e-9)


def test_array_refuses_an_index_without_a_setting(user):
    user.submit("array", "srun", DECAYING_QUBIT + EVALUATE, array="4", ntasks=1)
    user.expect_exit(1)
    assert "more indices than there are settings" in user.log


@either_launcher
def test_scaling_study_covers_the_allocation(user, launcher):
    study = shlex.quote(str(ROOT / "benchmarks" / "scaling" / "scaling.py"))
    options = "(--cases grid --modes strong --length 0.01 --no-split)"
    user.submit("scaling", launcher, nodes=1, ntasks_per_node=3, study=study, options=options)
    user.expect_exit(0)
    rows = csv.DictReader((user.out / "scaling.csv").read_text().splitlines())
    assert [row["ranks"] for row in rows] == ["1", "2", "3"]
