"""Identical qubits against NumPy in the full space, and against closed forms for many."""

import numpy as np
import pytest
from symmetric_jobs import (
    BASIS,
    INF,
    PULSE,
    Reference,
    assert_blocks,
    assert_matrix,
    atoms,
    beside,
    binomial,
    blocks_of,
    decay,
    evaluate,
    fisher,
    multiplets,
    projected,
    qfi_of,
    run,
    state_of,
    turn,
    wait,
)

ONE = {"unknowns": ["b"], "task": evaluate("qfim")}
STILL = {"time": None, "hamiltonian": None, "decay": None}
CLOCK = {"hamiltonian": "b*Jz", "probe": "coherent_spin(pi/2, 0)"}
GENERAL = [decay("Sm[k] + (0.3 + i*b)*Z[k] + g*I"), decay("X[k]", 0.1), decay("Jm", 0.2)]


@pytest.mark.parametrize(
    ("tables", "count", "before"),
    [
        (atoms(5, decay=GENERAL), 5, 1),
        (atoms(4, control=PULSE), 4, 1),
        (atoms(3, [wait(0.4), turn("b*Jx^2"), wait(0.3, "cos(t)*Jy")]), 3, 1),
        (atoms(4, INF, decay=GENERAL), 4, 1),
        (atoms(4, probe="thermal(b*Jx + Jz^2, g + 1)"), 4, 1),
        (atoms(5, observed=[0, 2, 3]), 3, 1),
        (beside("spin(1)", None, decay=[decay("Jm[k]")]), 2, 3),
    ],
    ids=["jumps", "pulse", "sequence", "steady", "thermal", "observed", "spin"],
)
def test_against_numpy(run_job, tables, count, before):
    done, expected = run(run_job, tables), Reference(tables).state()
    assert_blocks(blocks_of(done), projected(expected, count, before))
    assert_matrix(np.array(done.tasks[0]["qfim"]), fisher(expected), 1e-6)


@pytest.mark.parametrize("ones", [0, 2, 5])
def test_dicke_states_without_the_key(run_job, ones):
    keys = STILL | {"probe": f"exp(-i*b*Jz)*dicke({ones})", "symmetry": None, "unknowns": ["b"]}
    ket = multiplets(5)[0][0, :, ones]
    np.testing.assert_allclose(
        state_of(run(run_job, atoms(5, **keys)))[0], np.outer(ket, ket), atol=1e-14
    )


def test_only_the_first_block_is_held_if_nothing_leaves_it(run_job):
    blocks = blocks_of(run(run_job, atoms(6, decay=[decay("Jm")])))
    assert [block.shape for block in blocks] == [(3, 7, 7)]


def test_a_product_state_has_n_times_the_information_of_one(run_job):
    keys = {"hamiltonian": "b*Jz + 0.3*Jx", "decay": GENERAL[:2], "task": evaluate("qfim")}
    one = fisher(Reference(atoms(1, 0.05, **keys)).state())
    assert_matrix(np.array(run(run_job, atoms(60, 0.05, **keys)).tasks[0]["qfim"]), 60 * one)


@pytest.mark.parametrize("count", [101, 300])
def test_a_dephased_clock(run_job, count):
    done = run(run_job, atoms(count, 1, decay=[decay("Z[k]", 0.005)], **CLOCK, **ONE))
    assert qfi_of(done) == pytest.approx(count * np.exp(-0.02), rel=1e-8)


@pytest.mark.parametrize("count", [100, 201])
def test_a_ghz_state_under_dephasing_and_decay(run_job, count):
    jumps = [decay("Z[k]", 0.002), decay("Sm[k]", 0.003)]
    done = run(run_job, atoms(count, 1, hamiltonian="b*Jz", probe="ghz()", decay=jumps, **ONE))
    stays = np.exp(-0.003)
    coherence = np.exp(-0.008 * count) * stays**count
    expected = 2 * count**2 * coherence / (1 + stays**count + (1 - stays) ** count)
    assert qfi_of(done) == pytest.approx(expected, rel=1e-8)


def test_the_counts_of_decayed_atoms_are_binomial(run_job):
    keys = {"hamiltonian": None, "decay": [decay("Sm[k]")], "probe": "dicke(0)", "unknowns": ["g"]}
    done = run(run_job, atoms(100, 1, measurement=BASIS, task=evaluate("state", "cfim"), **keys))
    counts = sum(np.pad(np.diag(block[0]).real, b) for b, block in enumerate(blocks_of(done)))
    np.testing.assert_allclose(counts, binomial(100, 1 - np.exp(-0.4)), rtol=0, atol=1e-12)
    assert done.tasks[0]["cfim"][0][0] == pytest.approx(100 / np.expm1(0.4), rel=1e-8)


@pytest.mark.parametrize("count", [5, 100])
def test_one_axis_twisting_with_dephasing(run_job, count):
    # Kitagawa and Ueda, PRA 47, 5138; each transverse factor shrinks by `contrast`.
    keys = {"hamiltonian": "b*Jz^2", "probe": CLOCK["probe"], "decay": [decay("Z[k]")]}
    task = evaluate("squeezing_ku", "squeezing_wineland")
    found = run(run_job, atoms(count, 0.05, unknowns=["b"], task=task, **keys)).tasks[0]
    angle, contrast = 0.7 * 0.05, np.exp(-2 * 0.4 * 0.05)
    along = contrast**2 * (1 - np.cos(2 * angle) ** (count - 2))
    across = 4 * contrast * np.sin(angle) * np.cos(angle) ** (count - 2)
    expected = 1 + (count - 1) / 4 * (along - np.hypot(along, across))
    length = contrast * np.cos(angle) ** (count - 1)
    assert found["squeezing_ku"] == pytest.approx(expected, rel=1e-8)
    assert found["squeezing_wineland"] == pytest.approx(expected / length**2, rel=1e-8)


def test_a_few_of_many_qubits_in_a_product_state(run_job):
    keys = {"hamiltonian": "b*Jz + Jx", "decay": GENERAL[:2]}
    done = run(run_job, atoms(50, 0.05, observed=[3, 20, 49], **keys))
    assert_blocks(blocks_of(done), projected(Reference(atoms(3, 0.05, **keys)).state(), 3))


def test_a_thermometer_of_many_qubits(run_job):
    done = run(run_job, atoms(40, probe="thermal(Jz, b)", **STILL, **ONE))
    assert qfi_of(done) == pytest.approx(40 / (2 * 0.7**2 * np.cosh(1 / 1.4)) ** 2, rel=1e-8)


def test_a_mixed_probe_of_many_qubits(run_job):
    # The GHZ state has the weight b and the rest 1 - b, but for one part in 2^60.
    done = run(run_job, atoms(60, probe="b*proj(ghz()) + (1 - b)*I/2^60", **STILL, **ONE))
    assert qfi_of(done) == pytest.approx(1 / (0.7 * 0.3), rel=1e-8)


def test_a_dense_gate_keeps_the_block_of_no_spin(run_job):
    keys = {"hamiltonian": "b*Jz + Jx", "decay": GENERAL[:2], "task": evaluate("qfim")}
    one = fisher(Reference(atoms(1, 2, **keys)).state())
    done = run(run_job, atoms(16, [wait(2), turn("0.7*Jx + 0.2*Jy^2")], **keys))
    assert_matrix(np.array(done.tasks[0]["qfim"]), 16 * one)


def test_the_steady_state_of_many_qubits(run_job):
    keys = {"hamiltonian": "b*Jz + Jx", "decay": [decay("Sm[k]")], "task": evaluate("qfim")}
    one = fisher(Reference(atoms(1, INF, **keys)).state())
    assert_matrix(np.array(run(run_job, atoms(16, INF, **keys)).tasks[0]["qfim"]), 16 * one)


def test_kets_of_a_thousand_qubits(run_job):
    keys = {"hamiltonian": "b*Jx", "probe": "dicke(500)", "decay": None}
    done = run(run_job, atoms(1000, 0.1, **keys, **ONE))
    assert qfi_of(done) == pytest.approx(0.01 * 1000 * 1002 / 2, rel=1e-9)
