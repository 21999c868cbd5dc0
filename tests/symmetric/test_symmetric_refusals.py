"""What tells identical qubits apart is refused with its place and cause; and related advice."""

import re

import pytest
from symmetric_jobs import (
    BASIS,
    INF,
    PULSE,
    assert_as_in_full_space,
    assert_close,
    atoms,
    bath,
    beside,
    decay,
    evaluate,
    run,
    search,
    toml_text,
    with_system,
)

ONE = {"unknowns": ["b"]}
CAVITY = ["3*qubit", "boson(3, exact)"]
IN_CAVITY = {"sites": CAVITY, "probe": "ket(0, 0, 0, 0)"}

# For each job, the key and a part of the cause.
REFUSED = {
    "a word": (atoms(symmetry="permute"), "system.symmetry", "permutation"),
    "no qubits": (atoms(sites=["spin(2)"]), "system.symmetry", "N * qubit"),
    "two sets": (atoms(sites=["2*qubit", "spin(1)", "2*qubit"]), "system.symmetry", "one set"),
    "too many": (atoms(10**7), "system.symmetry", "million"),
    "too large": (atoms(10**5), "system.", "memory"),
    "hamiltonian": (atoms(hamiltonian="b*Jz + X[0]"), "system.hamiltonian", "apart"),
    "jump": (atoms(decay=[decay("Sm[1]")]), "system.decay", "apart"),
    "a neighbour": (atoms(decay=[decay("Sm[k]*Z[0]")]), "system.decay", "apart"),
    "rate": (atoms(decay=[decay("Sm[k]", "g*(1 + k)")]), "system.decay", "apart"),
    "factor": (atoms(decay=[decay("(1 + k)*Sm[k]")]), "system.decay", "apart"),
    "a jump with the whole": (atoms(decay=[decay("Sm[k]*Jz")]), "system.decay", "qubit"),
    "control": (atoms(control=PULSE | {"operators": ["Jx", "Y[2]"]}), "control.operators", "apart"),
    "gate": (atoms(3, [{"gate": "X[0]"}, {"wait": 1}]), "time.sequence", "apart"),
    "noise": (atoms(noise=[bath("Z[0]", 1, 1)]), "system.noise", "apart"),
    "observable": (atoms(measurement={"observable": "Z[0]"}), "measurement.observable", "apart"),
    "unlike levels": (atoms(probe="ket(0, 1, 0)"), "system.probe", "dicke"),
    "a ket of all levels": (atoms(probe=[1, 0, 0, 0, 0, 0, 0, 1]), "system.probe", "4"),
    "a ket of all blocks": (atoms(probe=[1, 0, 0, 0, 0, 1]), "system.probe", "symmetric"),
    "a pair's matrix": (atoms(2, probe="diag(0.4, 0.1, 0.1, 0.4)"), "system.probe", "triplet"),
    "a pair's ket": (atoms(2, probe=[1, 1, 1, 0]), "system.probe", "triplet"),
    "a pair's term": (
        atoms(2, hamiltonian="b*Jz + exp(diag(1, 0, 0, 1))"),
        "system.hamiltonian",
        "triplet",
    ),
    "an observed pair": (
        atoms(4, observed=[0, 1], measurement={"observable": "diag(1, 0, 0, -1)"}),
        "measurement.observable",
        "triplet",
    ),
    "too many ones": (atoms(probe="dicke(4)"), "system.probe", "dicke"),
    "half a one": (atoms(probe="dicke(1/2)"), "system.probe", "whole number"),
    "a factor for each": (atoms(hamiltonian="b*kron(Z, I, I)"), "system.hamiltonian", "identical"),
    "sic": (atoms(measurement={"povm": "sic"}), "measurement.povm", "sic"),
    "sic by default": (atoms(task=evaluate("cfim")), "measurement.povm", "sic"),
    "channel_limit": (atoms(task=evaluate("channel_limit"), **ONE), "channel_limit", "symmetry"),
    "control_limit": (atoms(task=evaluate("control_limit"), **ONE), "control_limit", "symmetry"),
    "observed": (atoms(observed=[0, 3]), "system.observed", "2"),
    "many steady states": (atoms(4, INF, decay=[decay("Jm")]), "", "unique"),
    "a degenerate ground": (atoms(probe="ground(-b*Jz^2)"), "system.probe", "degenerate"),
    "a singlet": (atoms(2, probe="ground(Jx^2 + Jy^2 + Jz^2)"), "system.probe", "not symmetric"),
    "a guess": (search(atoms(), "probe", guesses=[{"probe": "ket(0, 0, 1)"}]), "guesses", "dicke"),
    "negative": (atoms(solver={"negligible": -1e-9}), "solver.negligible", "1e-0?6"),
    "coarse": (atoms(solver={"negligible": 1e-5}), "solver.negligible", "1e-0?6"),
    "nowhere": (atoms(decay=[decay("a[k]")]), "system.decay", "boson"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(run_job, name):
    tables, key, cause = REFUSED[name]
    done = run(run_job, tables, expect=2)
    assert re.search(r"job\.toml:\d+:\d+: ", done.stderr), done.stderr
    assert key in done.stderr and re.search(cause.replace("*", r"\*"), done.stderr), done.stderr
    assert not done.folder.exists()


@pytest.mark.parametrize(
    "jump", ["proj(ghz())*Sm[k]", "16*thermal(Z[k], 1)", "Sm[k]*trace(Z[k]^2)/16"]
)
def test_a_jump_on_each_qubit_never_takes_one_for_the_whole(qestim, run_job, tmp_path, jump):
    tables = atoms(4, decay=[decay(jump)], task=evaluate("qfim"))
    (tmp_path / "job.toml").write_text(toml_text(tables))
    done = qestim("check", "job.toml")
    if done.returncode == 2:
        assert "system.decay[0].operator" in done.stderr and "qubit" in done.stderr
    else:
        assert_as_in_full_space(run_job, tables)


@pytest.mark.parametrize(
    ("tables", "is_suggested"),
    [
        (atoms(4), True),
        (beside("boson(3)", None, 4), True),
        (atoms(4, measurement=BASIS, task=evaluate("cfim")), True),
        (atoms(3), False),
        (atoms(4, hamiltonian="b*Jz + X[0]"), False),
        (atoms(4, probe="ket(0, 1, 0, 0)"), False),
        (atoms(4, decay=[decay("Sm[k]", "g*k")]), False),
        (atoms(4, task=evaluate("cfim")), True),
        (atoms(4, task=evaluate("channel_limit"), **ONE), False),
    ],
    ids=["four", "cavity", "basis", "three", "field", "probe", "rates", "sic", "limit"],
)
def test_check_suggests_the_key(qestim, tmp_path, tables, is_suggested):
    (tmp_path / "job.toml").write_text(toml_text(with_system(tables, symmetry=None)))
    done = qestim("check", "job.toml")
    assert done.returncode == 0, done.stderr
    assert ("system.symmetry" in done.stdout) == is_suggested, done.stdout
    assert ("there is no 'sic'" in done.stdout) == is_suggested


def test_a_job_too_large_for_the_full_space_names_the_key(run_job):
    assert "permutation" in run(run_job, atoms(60, symmetry=None), expect=2).stderr


def test_check_counts_the_blocks(qestim, tmp_path):
    (tmp_path / "job.toml").write_text(toml_text(atoms(9)))
    printed = qestim("check", "job.toml").stdout
    assert "9 identical qubits in 5 blocks" in printed and "system.symmetry" not in printed


@pytest.mark.parametrize(("site", "warns"), [("spin(2)", True), ("spin(1/2)", False)])
def test_each_on_one_spin_is_collective(run_job, site, warns):
    done = run(run_job, atoms(sites=[site], symmetry=None, decay=[decay("Jz[k]")]))
    assert len(done.result["warnings"]) == warns
    assert bool(re.search(r"job\.toml:\d+:\d+: .*collective", done.stderr)) == warns


def test_a_pair_takes_entries_of_a_list_of_four(run_job):
    tables = atoms(2, hamiltonian="b*Jz + c[1]*Jx + c[3]*Jy", task=evaluate("qfim"))
    tables["values"] = tables["values"] | {"c": [0.1, 0.2, 0.3, 0.4]}
    assert_as_in_full_space(run_job, tables)


def test_each_warns_of_an_index_past_the_last_site(run_job):
    done = run(run_job, atoms(3, symmetry=None, decay=[decay("Z[k]*Z[k + 1]")]))
    (warning,) = done.result["warnings"]
    assert "there is no site 3" in warning and "leaves out k = 2" in warning


def test_each_skips_the_sites_without_its_operator(run_job):
    tables = beside("boson(3, exact)", "spin(1)", symmetry=None)
    by_hand = [decay("a[0]"), decay("Sm[1]"), decay("Sm[2]")]
    found, expected = (
        run(run_job, with_system(tables, decay=jumps)).tasks[0]["qfim"]
        for jumps in ([decay("a[k]"), decay("Sm[k]")], by_hand)
    )
    assert_close(found, expected, 1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        {"probe": "kron(dicke(0), ket(0))"},
        {"probe": "kron([1, 0, 0, 0], [1, 0, 0])"},
        {"probe": [1] + [0] * 11},
        {"probe": "kron(proj(dicke(0)), proj(ket(0)))"},
        {"hamiltonian": "b*kron(Jz, I) + g*kron(Jx, a + dag(a))"},
    ],
    ids=["kron", "lists", "entries", "projectors", "operators"],
)
def test_one_factor_stands_for_all_the_qubits(run_job, keys):
    tables = atoms(hamiltonian="b*Jz + g*Jx*(a[3] + dag(a[3]))", **IN_CAVITY)
    found, expected = (run(run_job, job) for job in (with_system(tables, **keys), tables))
    assert_close(found.tasks[0]["qfim"], expected.tasks[0]["qfim"], 1e-12)
