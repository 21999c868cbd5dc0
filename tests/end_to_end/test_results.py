import resource
from pathlib import Path

import numpy as np
import pytest
from conftest import CONTROL, DECAYING_QUBIT, EVALUATE, OPTIMIZE, parse_json

DESIGN_JOB = DECAYING_QUBIT + CONTROL + OPTIMIZE
# Valid, but a pure state has no right logarithmic derivative, which shows only once it is known.
FAILS_WITHOUT_DECAY = EVALUATE.replace("qfim", "qfim_rld")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def load_csv(path):
    return np.loadtxt(path, delimiter=",", ndmin=2)


def shapes(value, place=""):
    """The place and the type of everything in a record."""
    if isinstance(value, dict):
        return {s for key, entry in value.items() for s in shapes(entry, f"{place}.{key}")}
    if isinstance(value, list):
        inner = {s for entry in value for s in shapes(entry, f"{place}[]")}
        return inner | {(place, "list")}
    return {(place, "text" if isinstance(value, str) else "number")}


def test_every_key_of_format_1_is_kept(run_job):
    stored = parse_json((Path(__file__).parent / "result-format-1.json").read_text())
    result = run_job(DESIGN_JOB + EVALUATE).result
    assert (result["format"], result["status"], result["seed"]) == (1, "finished", 1234)
    assert shapes(stored) - shapes(result) == set()


def test_tasks_are_chained_and_their_files_round_trip(run_job):
    run = run_job(DESIGN_JOB + EVALUATE.replace('"qfim"', '"qfim", "state"'))
    optimised, evaluated = run.tasks
    assert optimised["objective"] > optimised["initial_objective"]
    assert evaluated["qfim"] == [[pytest.approx(optimised["objective"], rel=1e-10)]]
    assert load_csv(run.folder / "task-0/controls.csv").tolist() == optimised["design"]["controls"]
    state = np.load(run.folder / "state.npy")
    assert state.shape == (2, 2) and np.trace(state) == pytest.approx(1)
    written = {str(path.relative_to(run.folder)) for path in contents(run.folder)}
    written = {name for name in written if not name.startswith("qestim-state/")}
    assert written == {"result.json", "report.html", *run.result["files"]}


def test_results_do_not_depend_on_the_ranks(run_job):
    one, *others = (run_job(DESIGN_JOB + EVALUATE, ranks=ranks) for ranks in (1, 2, 3))
    for other in others:
        assert other.tasks == one.tasks
        for name in one.result["files"]:
            assert (other.folder / name).read_bytes() == (one.folder / name).read_bytes()


def test_earlier_results_are_kept_without_force_or_with_bad_input(run_job):
    before = contents(run_job(DESIGN_JOB, out="out").folder)
    refused = run_job(DESIGN_JOB, out="out", ranks=3, expect=2)
    assert refused.stderr.count("--force") == 1
    run_job(DESIGN_JOB + "typo = 1\n", "--force", out="out", expect=2)
    assert contents(refused.folder) == before


def test_force_reads_its_inputs_first_and_spares_other_files(run_job):
    first = run_job(DESIGN_JOB, out="out")
    best = first.tasks[0]["objective"]
    (first.folder / "notes.csv").write_text("mine")
    job = DECAYING_QUBIT + CONTROL + 'amplitudes = "out/controls.csv"\n' + EVALUATE
    second = run_job(job + "[sweep]\nT = [5, 5, 5]\n", "--force", out="out", ranks=2)
    assert [task["qfim"] for task in second.tasks] == [[[pytest.approx(best, rel=1e-10)]]] * 3
    assert {path.name for path in second.folder.iterdir()} == {
        "result.json",
        "report.html",
        "sweep.csv",
        "notes.csv",
    }


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_failed_task_keeps_the_finished_ones(run_job, ranks):
    job = DESIGN_JOB + FAILS_WITHOUT_DECAY
    run = run_job(job, "--set", "gamma=0", "--quiet", "--json", ranks=ranks, expect=1)
    assert run.result["status"] == "failed"
    assert run.stderr.splitlines() == [run.result["error"]]
    assert run.stderr.startswith("task 1: ")
    assert [task["kind"] for task in run.tasks] == ["optimize"]
    assert (run.folder / "task-0/controls.csv").exists()
    assert parse_json(run.stdout) == run.result


def test_a_forced_run_that_fails_keeps_the_earlier_results(run_job):
    before = contents(run_job(DESIGN_JOB, out="out").folder)
    job = DESIGN_JOB + FAILS_WITHOUT_DECAY
    run = run_job(job, "--set", "gamma=0", "--force", out="out", expect=1)
    assert before.items() <= contents(run.folder).items()
    assert parse_json((run.folder / "failed-run/result.json").read_text())["status"] == "failed"


def test_a_file_that_cannot_be_written_fails_the_run(run_job):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    job = DECAYING_QUBIT + "steps = 1000\n" + EVALUATE + 'times = "all"\n'
    run = run_job(job, "--quiet", expect=1, preexec_fn=limit_file_size)
    assert "trace.csv: File too large" in run.stderr
    assert run.result["status"] == "failed"
    assert [path.name for path in run.folder.iterdir()] == ["result.json"]


def test_a_folder_that_cannot_be_made_is_refused(run_job):
    run = run_job(DESIGN_JOB, out="job.toml/out", ranks=2, expect=2)
    assert run.stderr.count("cannot write results to the folder 'job.toml/out'") == 1
