"""Measurements and operators that are too large to be held as matrices."""

import resource

import numpy as np
import pytest

LMG = """
[system]
sites = ["spin(N/2)"]
hamiltonian = "-(Jx^2 + g*Jy^2)/N - h*Jz"
probe = "coherent_spin(pi/2, pi/2)"
unknowns = ["g"]
[values]
N = 11
g = 0.5
h = 0.1
[time]
duration = 0.5
[measurement]
povm = "basis"
[task]
kind = "evaluate"
quantities = ["qfim", "cfim"]
"""


def rotated_spins(sites, task, measurement='povm = "basis"'):
    """Counting N spins that turn by x about y tells N, as much as any measurement."""
    return f"""
[system]
sites = [{sites!r}]
hamiltonian = "x*Jy"
probe = "coherent_spin(1, 0)"
unknowns = ["x"]
[values]
x = 0.01
[time]
duration = 1
[measurement]
{measurement}
[task]
{task}
"""


CFIM = 'kind = "evaluate"\nquantities = ["cfim"]'


@pytest.mark.parametrize(("sites", "spins"), [("spin(5000)", 10000), ("14 * qubit", 14)])
def test_many_spins_are_counted(run_job, sites, spins):
    run = run_job(rotated_spins(sites, CFIM))
    assert run.tasks[0]["cfim"][0][0] == pytest.approx(spins, rel=1e-9)
    assert run.result["warnings"] == []


def test_listed_projectors_tell_what_the_basis_does(run_job):
    listed = "povm = " + str([f"proj(ket({k}))" for k in range(601)])
    run = run_job(rotated_spins("spin(300)", CFIM, listed))
    assert run.tasks[0]["cfim"][0][0] == pytest.approx(600, rel=1e-9)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_sum_over_qubits_moves_as_one_spin_does(run_job, ranks):
    spin = run_job(LMG).tasks[0]
    flags = ["--set", 'system.sites=["N * qubit"]', "--set", f"solver.ranks_per_state={ranks}"]
    qubits = run_job(LMG, *flags, ranks=ranks).tasks[0]
    for name in ("qfim", "cfim"):
        assert qubits[name][0][0] == pytest.approx(spin[name][0][0], rel=1e-10)


def test_a_sum_over_too_many_qubits_is_refused(run_job):
    flags = ["--set", 'system.sites=["18 * qubit"]', "--set", "system.hamiltonian=g*Jx^4"]

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    assert "memory" in run_job(LMG, *flags, expect=2, preexec_fn=limit).stderr


def test_above_the_table_the_default_measurement_warns_and_has_the_same_bits(run_job):
    job = rotated_spins("spin(35)", CFIM, 'povm = "sic"')
    alone, together = run_job(job), run_job(job, ranks=2)
    assert alone.tasks[0]["cfim"] == together.tasks[0]["cfim"]
    # Any measurement whose vectors are spread evenly keeps about half of a ket's information.
    assert alone.tasks[0]["cfim"][0][0] == pytest.approx(70 / 2, rel=0.1)
    (warning,) = alone.result["warnings"]
    assert "no SIC-POVM of dimension 71" in warning
    assert "miss 1/72 by" in warning


def test_a_varied_basis_is_written_as_matrices_that_give_its_value(run_job):
    search = 'kind = "optimize"\nvary = ["measurement"]\npopulation = 2'
    found = run_job(rotated_spins("spin(3)", search).replace("x*Jy", "x*Jz"))
    elements = np.load(found.folder / "measurements.npy")
    assert elements.sum(axis=0) == pytest.approx(np.eye(7), abs=1e-12)
    job = rotated_spins("spin(3)", CFIM, f'povm = "{found.folder}/measurements.npy"')
    again = run_job(job.replace("x*Jy", "x*Jz")).tasks[0]["cfim"][0][0]
    assert again == pytest.approx(6 * np.sin(1) ** 2, rel=1e-6)
    assert again == pytest.approx(found.tasks[0]["objective"], rel=1e-9)


def test_a_stopped_search_for_a_fiducial_continues_to_the_same_one(qestim, tmp_path):
    whole = qestim("sic", 34)
    progress = tmp_path / "sic-34-seed-1234.progress"
    stopped = qestim("sic", 34, "--time-limit", "0.001")
    assert (stopped.returncode, stopped.stdout) == (75, "")
    assert progress.read_text() == "8 trials have failed\n"
    resumed = qestim("sic", 34, ranks=2)
    assert "resuming after the 8 trials" in resumed.stderr
    assert resumed.stdout == whole.stdout
    assert not progress.exists()
    progress.write_text("notes\n")
    assert qestim("sic", 34).returncode == 2
