"""The scaling benchmark and the simulated cluster, in small."""

import csv
import importlib.util
import os
import shutil
import subprocess
import sys

import pytest
from conftest import MPI_ON_ONE_MACHINE, PROGRAM, ROOT

BENCHMARKS = ROOT / "benchmarks"
PULSE_KB = 96


def run_script(path, *flags):
    command = ["timeout", "300", sys.executable, BENCHMARKS / path, *map(str, flags)]
    environment = os.environ | MPI_ON_ONE_MACHINE
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.fixture
def study(tmp_path):
    out = tmp_path / "my study"

    def run(*flags):
        done = run_script("scaling/scaling.py", "--qestim", PROGRAM, "--out", out, *flags)
        assert done.returncode == 0, done.stderr
        if importlib.util.find_spec("matplotlib"):
            assert "efficiency" in (out / "scaling.svg").read_text()
        return list(csv.DictReader((out / "scaling.csv").read_text().splitlines()))

    return run


def test_weak_scaling_grows_the_problem(study):
    one, two = study("--ranks", 2, 1, "--cases", "petsc", "--modes", "weak", "--length", 0.02)
    assert [one["size"], two["size"]] == ["25921 coordinates", "51529 coordinates"]
    efficiency = float(one["seconds"]) / float(two["seconds"])
    assert float(two["efficiency"]) == pytest.approx(efficiency, rel=1e-3)
    assert float(two["speed_up"]) == pytest.approx(2 * efficiency, rel=1e-3)
    assert min(float(two[part]) for part in ("computing", "communicating", "waiting")) > 0


def test_each_search_runs(study):
    flags = "--modes", "strong", "--length", 0.01, "--no-split", "--set", "control.segments=50"
    rows = study("--ranks", 2, "--cases", "pso", "de", "nm", *flags)
    assert [(row["case"], row["size"]) for row in rows] == [
        (case, "16 members") for case in ("pso", "de", "nm")
    ]


def test_an_idle_rank_counts_as_waiting(study):
    job = ROOT / "examples" / "lmg-large.toml"
    (row,) = study("--ranks", 2, "--job", job, "--set", "N=100", "--set", "solver.backend=local")
    # One rank computes while the other waits, so the means are about equal.
    assert float(row["waiting"]) > float(row["computing"]) / 4


def test_a_failed_run_ends_the_study_with_its_message(tmp_path):
    flags = "--qestim", PROGRAM, "--out", tmp_path, "--no-split", "--ranks", 1
    done = run_script("scaling/scaling.py", *flags, "--job", "absent.toml")
    assert done.returncode == 1
    assert "absent.toml" in done.stderr.splitlines()[0]


@pytest.fixture
def simulate():
    if not shutil.which("smpirun") or not any(PROGRAM.parent.glob("benchmarks/simulated/*.so")):
        pytest.skip("SimGrid or the benchmarks are missing")

    def run(*flags):
        flags = "--build", PROGRAM.parent, "--episodes", 1, *flags
        done = run_script("simulated/simulate.py", *flags)
        assert done.returncode == 0, done.stderr
        assert done.stdout.startswith("SIMULATED")
        lines = [line.strip("| ").split(" | ") for line in done.stdout.splitlines()]
        heading = next(line for line in lines if line[0] == "Method")
        return [dict(zip(heading, line)) for line in lines if line[0] in ("de", "pso")]

    return run


def test_simulated_episode_costs_its_evaluations_and_its_traffic(simulate):
    # Each of two nodes takes in up to 4 pulses of the other, at 1 kB a millisecond.
    flags = "--ranks", 2, "--cores", 1, "--members", 4, "--member-ms", 10_000, "--gbits", 0.008
    alone, pair = simulate("--methods", "de", *flags)
    assert float(alone["Simulated episode, ms"]) == pytest.approx(40_000, rel=1e-3)
    received = float(pair["It receives"])
    assert PULSE_KB <= received <= 4 * PULSE_KB + 1
    assert received < float(pair["Simulated episode, ms"]) - 40_000 < 1.5 * 4 * PULSE_KB


def test_the_swarms_master_holds_and_moves_no_more_on_more_ranks(simulate):
    _, few, many = simulate("--methods", "pso", "--ranks", 2, 40, "--member-ms", 1)
    assert float(many["Master's heap, MB"]) < 1.05 * float(few["Master's heap, MB"])
    assert float(many["It sends, kB an episode"]) + float(many["It receives"]) < 1.2 * PULSE_KB


def test_a_large_evolution_fetches_ten_points_for_eight_members(simulate):
    _, many = simulate("--methods", "de", "--ranks", 40, "--member-ms", 1)
    # Three points for each would be 24. A member whose donors would coincide keeps its own.
    assert 8 * PULSE_KB < float(many["It receives"]) < 13 * PULSE_KB


@pytest.mark.usefixtures("simulate")
def test_many_starts_keep_their_ranks_busy_and_end_alike():
    flags = "--starts", 320, "--spins", 4, "--batch-ms", 1000, 16_000, "--ranks", 1, 20
    done = run_script("simulated/many_starts.py", "--build", PROGRAM.parent, *flags)
    assert done.returncode == 0, done.stderr
    alone, many = (line.strip("| ").split(" | ") for line in done.stdout.splitlines()[-2:])
    episodes, evaluations, seconds = (float(cell) for cell in many[2:5])
    assert (many[2:4], many[-1]) == (alone[2:4], alone[-1])
    # An evaluation takes a second, and no episode leaves a rank a whole one more than its share.
    assert evaluations / 20 <= seconds < evaluations / 20 + episodes


@pytest.mark.usefixtures("simulate")
def test_a_sweep_keeps_its_ranks_busy_but_for_the_master():
    flags = "--points", 400, "--spins", 2, 6, "--ranks", 1, 40, "--master-us", 0
    done = run_script("simulated/many_points.py", "--build", PROGRAM.parent, *flags)
    assert done.returncode == 0, done.stderr
    alone, many = (
        float(line.strip("%| ").split(" | ")[-1]) for line in done.stdout.splitlines()[-2:]
    )
    assert 50 < many <= 100 * 39 / 40 and many < alone <= 100
