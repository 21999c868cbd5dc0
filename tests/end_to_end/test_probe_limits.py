"""A varied probe within a subspace and a budget."""

import numpy as np
import pytest
from design_jobs import complex_array
from lab_reference import commutator, dissipator, quantum_fisher, toml_job
from scipy.linalg import expm
from scipy.optimize import minimize

LEVELS = 6
NUMBER = np.diag(np.arange(LEVELS, dtype=float))
LOWER = np.diag(np.sqrt(np.arange(1, LEVELS)), 1)
BUDGET = {"operator": "n + 0.3 * (a + dag(a))", "at_most": 1.2}
COST = NUMBER + 0.3 * (LOWER + LOWER.T)
KETS = ["ket(0)", "ket(1) + i*ket(2)", "ket(1) + ket(4)", "2*ket(0)", "ket(5)"]
LEVEL = np.eye(LEVELS)
SPAN = np.linalg.qr(np.c_[LEVEL[0], LEVEL[1] + 1j * LEVEL[2], LEVEL[1] + LEVEL[4], LEVEL[5]])[0]
FOUR_PHOTONS = ["ket(0, 4)", "ket(1, 3)", "ket(2, 2)", "ket(3, 1)", "ket(4, 0)"]


def job(*, loss=0.3, levels=LEVELS, system=None, tables=None, **keys):
    return toml_job(
        system={
            "sites": [f"boson({levels})"],
            "hamiltonian": "phi * n",
            "decay": [{"operator": "a", "rate": loss}],
            "unknowns": ["phi"],
        }
        | (system or {}),
        values={"phi": 0.5, "most": 1},
        time={"duration": 1},
        task={"kind": "optimize", "vary": ["probe"], "limit": False} | keys,
        **(tables or {}),
    )


def assert_within(ket, keys):
    assert np.linalg.norm(ket) == pytest.approx(1, abs=1e-14)
    if "subspace" in keys:
        assert np.linalg.norm(ket - SPAN @ (SPAN.conj().T @ ket)) < 1e-14
    if "budget" in keys:
        assert np.vdot(ket, COST @ ket).real <= 1.2 + 1e-14


def slsqp_optimum(keys, loss):
    basis = SPAN if "subspace" in keys else LEVEL
    channel = expm(0.5 * commutator(NUMBER) + loss * dissipator(LOWER))

    def ket_of(numbers):
        return basis @ numbers.view(complex) / np.linalg.norm(numbers)

    def loss_of(numbers):
        ket = ket_of(numbers)
        rho = (channel @ np.outer(ket, ket.conj()).ravel()).reshape(LEVELS, LEVELS)
        return -quantum_fisher(rho, [-1j * (NUMBER @ rho - rho @ NUMBER)])[0, 0]

    def room(numbers):
        return 1.2 - np.vdot(ket_of(numbers), COST @ ket_of(numbers)).real

    limits = [{"type": "ineq", "fun": room}] * ("budget" in keys)
    starts = np.random.default_rng(0).normal(size=(4, 2 * basis.shape[1]))
    ends = [minimize(loss_of, x, method="SLSQP", constraints=limits, tol=1e-12) for x in starts]
    return -min(end.fun for end in ends if end.success)


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    "keys",
    [{"subspace": KETS}, {"budget": BUDGET}, {"subspace": KETS, "budget": BUDGET}],
    ids=" ".join,
)
def test_every_method_keeps_the_limits_and_finds_what_slsqp_does(run_job, keys, loss):
    best = slsqp_optimum(keys, loss)
    shortfalls = {"auto": 1e-7, "ri": 1e-6, "ad": 1e-4, "de": 1e-3, "pso": 1e-2, "cmaes": 1e-3}
    for method, shortfall in (shortfalls | {"nm": 1e-2, "ddpg": 1}).items():
        more = {"ddpg": {"episodes": 5}, "ad": {"episodes": 1000}}.get(method, {})
        run = run_job(job(loss=loss, method=method, save_all=True, **keys, **more))
        assert -1e-8 <= 1 - run.tasks[0]["objective"] / best <= shortfall, method
        assert_within(complex_array(run.tasks[0]["design"]["probe"]), keys)
        for ket in np.load(run.folder / "states_all.npy"):
            assert_within(ket, keys)


@pytest.mark.parametrize("method", ["auto", "ri"])
def test_the_best_state_of_four_photons_is_dorners(run_job, method):
    system = {
        "sites": ["2 * boson(5)"],
        "hamiltonian": "phi * (n[0] - n[1])/2",
        "decay": [{"operator": "a[k]", "rate": "-log(0.6)", "each": "k"}],
    }
    task = run_job(job(system=system, subspace=FOUR_PHOTONS, method=method)).tasks[0]
    assert task["objective"] == pytest.approx(3.2743999285, rel=1e-7)
    ket = complex_array(task["design"]["probe"]).reshape(5, 5)
    assert not ket[np.add.outer(range(5), range(5)) != 4].any()


@pytest.mark.parametrize("size", [1, 1e-30])
def test_a_mean_of_photons_is_best_spent_on_the_top_level(run_job, size):
    budget = {"operator": f"{size} * n", "at_most": 2 * size}
    task = run_job(job(loss=0, levels=60, budget=budget)).tasks[0]
    assert task["objective"] == pytest.approx(4 * 2 * (59 - 2), rel=1e-6)


def test_the_reverse_iteration_of_many_levels_never_falls(run_job):
    budget = {"operator": "n", "at_most": 2}
    run = run_job(job(loss=0, levels=60, budget=budget, method="ri", episodes=15))
    assert np.diff(np.loadtxt(run.folder / "f.csv")).min() >= 0
    assert 0.98 < run.tasks[0]["objective"] / (4 * 2 * (59 - 2)) <= 1


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("method", ["auto", "ri"])
def test_the_stored_images_of_a_subspace_give_the_true_information(run_job, method, ranks):
    """So long an evolution without a symmetry makes it pay to store them."""
    system = {"hamiltonian": "phi * n + 40 * cos(3*t) * (a + dag(a))", "probe": "ket(0)"}
    keys = {"subspace": KETS, "budget": BUDGET, "method": method}
    run = run_job(job(system=system, **keys), "--set", "time.steps=50", ranks=ranks)
    assert_within(complex_array(run.tasks[0]["design"]["probe"]), keys)
    last = np.loadtxt(run.folder / "f.csv")[-1]
    assert last == pytest.approx(run.tasks[0]["objective"], rel=1e-10)


@pytest.mark.parametrize(
    "keys",
    [
        {"subspace": "proj(ket(1)) + proj(ket(3))"},
        {"subspace": "proj(ket(1) + i*ket(3)) + proj(ket(1) - i*ket(3)) + proj(ket(2) + ket(1))*0"},
        {"subspace": np.diag([0, 1, 0, 1, 0, 0])},
        {"subspace": [LEVEL[1], "ket(3) - ket(1)"]},
        {"budget": {"operator": "((n - 1) * (n - 3))^2", "at_most": 0}},
    ],
    ids=str,
)
def test_there_are_several_ways_to_name_a_subspace(run_job, keys):
    task = run_job(job(loss=0, **keys)).tasks[0]
    assert task["objective"] == pytest.approx(4, rel=1e-9)
    assert not complex_array(task["design"]["probe"])[[0, 2, 4, 5]].any()


def test_a_complex_projector_gives_its_range(run_job):
    subspace = "proj(ket(0) + i*ket(5)) + proj(ket(1))"
    ket = complex_array(run_job(job(subspace=subspace)).tasks[0]["design"]["probe"])
    assert abs(ket[0]) > 0.1 and ket[5] == pytest.approx(1j * ket[0], abs=1e-14)


@pytest.mark.parametrize("probe", ["ket(3)", "ket(0) + ket(5)", "proj(ket(0) + ket(5))"])
def test_a_better_probe_outside_is_neither_kept_nor_dropped_in_silence(run_job, probe):
    keys = {"subspace": KETS, "budget": BUDGET}
    run = run_job(job(loss=0, system={"probe": probe}, guesses=[{"probe": "ket(5)"}], **keys))
    assert_within(complex_array(run.tasks[0]["design"]["probe"]), keys)
    warnings = " ".join(run.result["warnings"])
    assert "system.probe is outside" in warnings and "guesses[0] is outside" in warnings


def test_a_followed_probe_is_brought_within_a_smaller_budget(run_job):
    budget = {"operator": "n", "at_most": "most"}
    run = run_job(job(loss=0, budget=budget, follow="most", tables={"sweep": {"most": [2, 1]}}))
    assert [task["objective"] for task in run.tasks] == pytest.approx([24, 16], rel=1e-7)


def test_it_combines_with_a_pulse_and_a_measurement(run_job, qestim):
    control = {"operators": ["a + dag(a)"], "segments": 8, "splines": 4, "energy": 0.1}
    keys = {"subspace": KETS, "budget": BUDGET, "population": 5, "episodes": 30}
    text = job(vary=["probe", "control", "measurement"], tables={"control": control}, **keys)
    one, two, three = (run_job(text, ranks=ranks).tasks for ranks in (1, 2, 3))
    assert one == two == three
    assert_within(complex_array(one[0]["design"]["probe"]), keys)
    done = qestim("check", "job.toml", "--gradient")
    assert done.returncode == 0 and "probe, 8 variables" in done.stdout


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"subspace": []}, "task.subspace is empty"),
        ({"subspace": "0 * n"}, "task.subspace is zero"),
        ({"subspace": "n"}, "task.subspace is no projector"),
        ({"subspace": ["ket(0)", [1, 2]]}, "task.subspace[1] is"),
        ({"subspace": ["ket(0) + phi * ket(1)"]}, "cannot depend on the unknown 'phi'"),
        ({"budget": {"operator": "a", "at_most": 1}}, "task.budget.operator is not Hermitian"),
        ({"budget": {"operator": "n"}}, "task.budget.at_most is missing"),
        ({"budget": {"operator": "n", "at_most": -0.1}}, "which no probe can meet"),
        ({"budget": {"operator": "n", "at_most": 1}, "subspace": ["ket(2)"]}, "in the subspace"),
        ({"subspace": "ket(0) + most * ket(1)", "vary": ["probe", "most"]}, "uses 'most'"),
        (
            {"budget": {"operator": "n", "at_most": "most"}, "vary": ["probe", "most"]},
            "uses 'most'",
        ),
        ({"subspace": KETS, "vary": ["measurement"]}, "but 'vary' lacks 'probe'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_limits_are_refused_with_place_and_cause(run_job, keys, cause):
    refused = run_job(job(system={"probe": "ket(1)"}, **keys), expect=2)
    assert "job.toml:" in refused.stderr and cause in refused.stderr
