"""Optimised designs are valid, and their files hold what the result reports."""

import re

import numpy as np
import pytest
from design_jobs import (
    COMBINATIONS,
    QUBIT,
    check_design,
    complex_array,
    evaluate_saved,
    job,
    optimize,
    task_table,
)

SHORT = {
    "auto": {"episodes": 12, "population": 3},
    "lbfgs": {"episodes": 12},
    "auto-grape": {"episodes": 12},
    "grape": {"episodes": 12},
    "ad": {"episodes": 12},
    "pso": {"episodes": 12, "population": 5},
    "cmaes": {"episodes": 12, "population": 6},
    "de": {"episodes": 12, "population": 5},
    "nm": {"episodes": 12, "population": 5},
    "ddpg": {"episodes": 30, "layer_num": 1, "layer_dim": 8},
}
TWO = {"unknowns": '["x", "y"]'}


def check_run(run_job, run, quantity, **system):
    task = run.tasks[-1]
    check_design(run, task)
    assert evaluate_saved(run_job, run, quantity, **system) == pytest.approx(
        task["objective"], rel=1e-7
    )
    sign = 1 if quantity.endswith("fim") else -1
    assert sign * task["objective"] >= sign * task["initial_objective"]
    figures = np.loadtxt(run.folder / "f.csv", delimiter=",", ndmin=1)
    assert len(figures) == task["episodes"]
    return task


@pytest.mark.parametrize("method", SHORT)
@pytest.mark.parametrize("vary", COMBINATIONS, ids="+".join)
def test_every_combination_and_method(run_job, vary, method):
    objective = "cfim" if "measurement" in vary else "qfim"
    run = run_job(job(optimize(vary, objective=objective, method=method, **SHORT[method])))
    task = check_run(run_job, run, objective)
    assert len(task["design"]) == len(vary)
    assert task["objective"] > task["initial_objective"]
    assert (run.folder / "total_reward.csv").exists() == (method == "ddpg")


@pytest.mark.parametrize("method", ["auto", "ad", "de"])
@pytest.mark.parametrize(
    ("keys", "outcomes"),
    [
        ({"measurement_type": "projective"}, 3),
        ({"measurement_type": "rotation"}, 9),
        ({"measurement_type": "combination", "outcomes": 4}, 4),
        ({"measurement_type": "general", "outcomes": 5}, 5),
        ({"measurement_type": "general"}, 9),
    ],
    ids=str,
)
def test_every_type_of_measurement(run_job, keys, outcomes, method):
    task = optimize(["probe", "measurement"], method=method, **keys, **SHORT[method])
    run = run_job(job(task, **TWO))
    check_run(run_job, run, "ccrb", **TWO)
    assert np.load(run.folder / "measurements.npy").shape == (outcomes, 3, 3)


@pytest.mark.parametrize(
    ("objective", "method", "quantity"),
    [
        ("qfim", "auto-grape", "qcrb"),
        ("cfim", "auto-grape", "ccrb"),
        ("holevo", "lbfgs", "holevo"),
        ("nagaoka_hayashi", "lbfgs", "nagaoka_hayashi"),
    ],
)
def test_bounds_on_two_unknowns(run_job, objective, method, quantity):
    run = run_job(job(optimize(["control"], objective=objective, method=method, episodes=6), **TWO))
    task = check_run(run_job, run, quantity, **TWO)
    assert task["objective"] < task["initial_objective"]


@pytest.mark.parametrize("objective", ["qfim", "cfim"])
def test_grape_follows_the_diagonal_and_reports_the_true_bound(run_job, tmp_path, objective):
    task = optimize(["control"], objective=objective, method="grape", episodes=6, save_all=True)
    run = run_job(job(task, **TWO))
    check_run(run_job, run, objective.replace("fim", "crb"), **TWO)
    np.save(tmp_path / "last.npy", np.load(run.folder / "controls_all.npy")[-1])
    evaluate = task_table(kind="evaluate", quantities=[objective])
    before, after = (
        np.array(run_job(job(evaluate, amplitudes=pulse, **TWO)).tasks[0][objective])
        for pulse in ("", 'amplitudes = "last.npy"')
    )
    assert (1 / after.diagonal()).sum() < (1 / before.diagonal()).sum()
    last_figure = np.loadtxt(run.folder / "f.csv", delimiter=",")[-1]
    assert last_figure == pytest.approx(np.trace(np.linalg.inv(after)), rel=1e-7)


@pytest.mark.parametrize("objective", ["qfim_rld", "qfim_lld"])
def test_right_and_left_logarithmic_derivatives(run_job, objective):
    run = run_job(job(optimize(["control"], objective=objective, method="lbfgs", episodes=6)))
    task = run.tasks[0]
    assert task["objective"] > task["initial_objective"]
    assert evaluate_saved(run_job, run, objective) == pytest.approx(task["objective"], rel=1e-7)


def test_the_holevo_bound_of_one_unknown_stands_for_the_information(run_job):
    run = run_job(job(optimize(["probe"], objective="holevo")))
    check_run(run_job, run, "qfim")
    assert "W/F" in " ".join(run.result["warnings"])


def test_reverse_iteration_agrees_with_the_gradient_search(run_job):
    run = run_job(job(optimize(["probe"], method="ri")))
    best = run_job(job(optimize(["probe"]))).tasks[0]["objective"]
    assert check_run(run_job, run, "qfim")["objective"] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", [*SHORT, "ri"])
def test_the_same_bits_at_any_number_of_ranks(run_job, method):
    vary = ["probe"] if method == "ri" else ["probe", "control", "measurement"]
    text = job(optimize(vary, method=method, **SHORT.get(method, {})), segments=130)
    alone = run_job(text)
    for ranks in (2, 3):
        shared = run_job(text, ranks=ranks)
        for key in ("objective", "episodes", "evaluations", "design"):
            assert shared.tasks[0][key] == alone.tasks[0][key]
        assert (shared.folder / "f.csv").read_text() == (alone.folder / "f.csv").read_text()


@pytest.mark.parametrize(
    "system",
    [{"segments": 256}, {"segments": 257}, {"segments": 256, "drive": "cos(3*t) * Jy"}],
    ids=str,
)
def test_a_search_that_starts_coarse_reports_its_fine_pulse(run_job, system):
    task = optimize(["control"], episodes=30, population=4, save_all=True)
    run = run_job(job(task, **system))
    assert check_run(run_job, run, "qfim", **system)["episodes"] <= 30
    history = np.load(run.folder / "controls_all.npy")
    assert history.shape == (run.tasks[0]["episodes"], 2, system["segments"])


def test_the_refinement_does_not_chase_the_last_digits(run_job):
    control = '[control]\noperators = ["X", "Y", "Z"]\nsegments = 1000\nbounds = [-2, 2]\n'
    run = run_job(QUBIT + control + optimize(["control"], population=4))
    figures = np.loadtxt(run.folder / "f.csv")
    assert run.tasks[0]["stop"] == "converged" and figures[-1] > 103.14
    assert 1e-8 < figures[-1] / figures[-12] - 1 < 1e-6


def test_save_all_keeps_each_episodes_design(run_job):
    vary = ["probe", "control", "measurement"]
    run = run_job(job(optimize(vary, method="de", save_all=True, **SHORT["de"])))
    for name in ("controls", "states", "measurements"):
        history = np.load(run.folder / f"{name}_all.npy")
        assert len(history) == 12
        np.testing.assert_array_equal(history[-1], np.load(run.folder / f"{name}.npy"))


def test_a_chain_hands_its_design_on_to_the_last_task(run_job):
    tasks = optimize(["probe", "control"], **SHORT["auto"]) + optimize(["measurement"])
    run = run_job(job(tasks + '[[task]]\nkind = "evaluate"\nquantities = ["cfim"]\n'))
    first, second, last = run.tasks
    assert second["objective"] == pytest.approx(first["objective"], rel=1e-7)
    assert last["cfim"][0][0] == pytest.approx(second["objective"], rel=1e-7)
    assert second["design"]["controls"] == first["design"]["controls"]
    check_design(run, second)


@pytest.mark.parametrize("method", ["auto", "de", "pso", "nm", "ad"])
@pytest.mark.parametrize(
    "keys",
    [
        {"measurement_type": "projective"},
        {"measurement_type": "rotation"},
        {"measurement_type": "combination", "outcomes": 3},
        {"measurement_type": "general", "outcomes": 3},
    ],
    ids=str,
)
def test_an_earlier_runs_files_serve_as_a_guess(run_job, keys, method):
    vary = ["probe", "control", "measurement"]
    earlier = run_job(job(optimize(vary, episodes=40, population=2, **keys)), out="earlier")
    guesses = """guesses = [
        { probe = "ket(1)" },
        { probe = "earlier/states.csv", amplitudes = "earlier/controls.csv", \
povm = "earlier/measurements.npy" },
    ]
    """
    again = run_job(job(optimize(vary, method=method, episodes=1, **keys) + guesses))
    assert again.tasks[0]["objective"] >= earlier.tasks[0]["objective"] * (1 - 1e-7)


def test_the_first_guess_is_the_jobs_own_design(run_job):
    tables = '[measurement]\npovm = "basis"\n[[task]]\nkind = "evaluate"\nquantities = ["cfim"]\n'
    vary = ["probe", "control", "measurement"]
    before, search = run_job(job(tables + optimize(vary, method="ad", episodes=1))).tasks
    assert search["initial_objective"] == pytest.approx(before["cfim"][0][0], rel=1e-11)


def test_a_density_matrix_as_first_guess_gives_a_ket(run_job):
    run = run_job(job(optimize(["probe"]), probe="proj([1, 1, 0])/2 + I/6"))
    best = run_job(job(optimize(["probe"]))).tasks[0]["objective"]
    assert complex_array(run.tasks[0]["design"]["probe"]).shape == (3,)
    assert run.tasks[0]["objective"] == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "de"])
@pytest.mark.parametrize("measurement_type", ["projective", "general"])
def test_no_measurement_of_a_pure_state_beats_the_quantum_limit(run_job, measurement_type, method):
    system = QUBIT.replace('decay = [{ operator = "Sm", rate = "gamma" }]', "")
    task = optimize(["probe", "measurement"], measurement_type=measurement_type, method=method)
    assert run_job(system + task).tasks[0]["objective"] == pytest.approx(20**2, rel=1e-8)


@pytest.mark.parametrize("bounds", ["", 'bounds = ["-2/unit", "2/unit"]'])
def test_a_change_of_units_changes_nothing(run_job, bounds):
    control = f'[control]\noperators = ["X", "Y", "Z"]\nsegments = 12\n{bounds}\n'
    text = QUBIT + control + optimize(["control"])
    plain = run_job(text).tasks[0]["objective"]
    scaled = run_job(text, "--set", "unit=1e-9").tasks[0]["objective"]
    assert plain > 100
    assert scaled * 1e18 == pytest.approx(plain, rel=1e-6)


def test_a_search_that_learns_nothing_warns(run_job):
    system = QUBIT.replace('["omega"]', '["omega", "gamma"]')
    run = run_job(system + optimize(["measurement"]))
    assert run.tasks[0]["objective"] == "inf"
    assert "more than 2 outcomes" in " ".join(run.result["warnings"])

    run = run_job(QUBIT.replace("ket(0) + ket(1)", "ket(1)") + optimize(["measurement"]))
    assert run.tasks[0]["objective"] == 0
    assert "still zero" in " ".join(run.result["warnings"])


def test_a_measurement_of_another_type_is_not_dropped_silently(run_job):
    run = run_job(QUBIT + '[measurement]\npovm = "sic"\n' + optimize(["measurement"]))
    assert "is not a projective measurement" in " ".join(run.result["warnings"])


def test_a_noisy_detector_is_not_sharpened_silently(run_job):
    def warnings(contrast):
        povm = f'[measurement]\npovm = ["(I + {contrast}*X)/2", "(I - {contrast}*X)/2"]\n'
        return run_job(QUBIT + povm + optimize(["measurement"])).result["warnings"]

    assert "projectors on its eigenbasis" in " ".join(warnings(0.8))
    assert warnings(1) == []


def test_a_population_does_not_grow_silently(run_job):
    def search(population):
        task = optimize(["probe"], method="pso", episodes=1, population=population)
        return run_job(QUBIT + task + 'guesses = [{ probe = "ket(0)" }, { probe = "[2, 1]" }]')

    small, enough = search(2), search(3)
    assert "grows from 2 to 3" in " ".join(small.result["warnings"])
    assert "grows" not in " ".join(enough.result["warnings"])
    assert small.tasks == enough.tasks


@pytest.mark.parametrize(
    ("unknown", "gamma", "task"),
    [
        ("gamma", 0, optimize(["probe"])),
        ("gamma", 0, optimize(["measurement"])),
        ("gamma", 0, task_table(kind="mintime", target=10, population=2)),
        ("omega", 0.1, optimize(["probe", "control"], objective="qfim_rld")),
    ],
    ids=["rank changes", "outcome vanishes", "mintime", "RLD"],
)
def test_a_figure_without_a_finite_optimum_warns(run_job, unknown, gamma, task):
    control = '[control]\noperators = ["X", "Y"]\nsegments = 4\nbounds = [-2, 2]\n'
    text = QUBIT.replace('["omega"]', f'["{unknown}"]') + control + task
    run = run_job(text, "--set", f"gamma={gamma}", "--set", "T=10")
    assert "rounding error" in " ".join(run.result["warnings"])


def test_check_counts_what_a_search_costs(qestim, tmp_path):
    def seconds(bound=1, guesses=0, system=QUBIT, **keys):
        control = f'[control]\noperators = ["2*Jx"]\nsegments = 10\nbounds = [-{bound}, {bound}]\n'
        control += f"amplitudes = [{[bound] * 10}]\n"
        more = "guesses = [" + f"{{ amplitudes = [{[0] * 10}] }}," * guesses + "]"
        task = optimize(["control"], **keys) + (more if guesses else "")
        (tmp_path / "job.toml").write_text(system + control + task)
        # A plan for another machine reads no clock.
        done = qestim("check", "job.toml", "--ranks", 1)
        return float(re.search(r"^time +roughly ([\d.]+) s ", done.stdout, re.M)[1])

    descent = {"method": "ad", "episodes": 400_000}
    assert seconds(guesses=3, **descent) == pytest.approx(4 * seconds(**descent), rel=0.1)
    # A qubit's exponential is a closed formula; a series takes more terms under a stronger pulse.
    spin = QUBIT.replace('"qubit"', '"spin(3)"').replace("* Z", "* Jz").replace("Sm", "Jm")
    descent = {"method": "ad", "episodes": 4000, "system": spin}
    assert seconds(bound=4, **descent) > 2 * seconds(bound=0.01, **descent)
    assert seconds(method="ddpg", layer_dim=300) > 4 * seconds(method="ddpg", layer_dim=100)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (job(optimize([])), "at least one"),
        (job(optimize(["probe", "probe"])), "repeats"),
        (job(optimize(["probe"]), probe="[1, x, 0]"), "depends on the unknown 'x'"),
        (QUBIT + optimize(["control"]), "no [control]"),
        (job(optimize(["measurement"], objective="qfim")), "does not depend on the measurement"),
        (job(optimize(["probe"], measurement_type="general")), "no effect"),
        (job(optimize(["measurement"], outcomes=3)), "no effect"),
        (job(optimize(["measurement"], measurement_type="combination")), "outcomes"),
        (job(optimize(["measurement"], measurement_type="combination", outcomes=10)), "only 9"),
        (job(optimize(["probe"], method="ri"), **TWO), "one unknown"),
        (job(optimize(["probe"], method="ri", objective="cfim")), "QFI"),
        (job(optimize(["probe", "control"], method="ri")), "fixed channel"),
        (job(optimize(["control"], method="grape", objective="holevo"), **TWO), "diagonal"),
        (job(optimize(["probe"], objective="qfim_rld"), decay="[]"), "pure state"),
        (job(optimize(["control"]) + 'guesses = [{ probe = "ket(0)" }]'), "no effect"),
        (job(optimize(["measurement"]) + 'guesses = [{ povm = "sic" }]'), "not a projective"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_has_no_meaning_is_refused(run_job, text, reason):
    run = run_job(text, expect=2)
    assert reason in run.stderr
    assert not (run.folder / "result.json").exists()
