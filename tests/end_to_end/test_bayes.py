"""The bayes_bounds task."""

import numpy as np
import pytest
from conftest import ROOT
from scipy.integrate import quad, simpson
from scipy.linalg import expm

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
PLUS_MINUS = '[measurement]\npovm = ["proj(ket(0) + ket(1))", "proj(ket(0) - ket(1))"]\n'
EXAMPLE = (ROOT / "examples" / "bayes-bounds.toml").read_text()
TWO_UNKNOWNS = (ROOT / "examples" / "bayes-two-unknowns.toml").read_text()


def job(quantities, grid, density="1", system='probe = "ket(0) + exp(i*x)*ket(1)"', task=""):
    """One unknown x of a qubit; by default the phase of the plus state, whose F is 1."""
    start, stop, points = grid
    return f"""
[prior]
grid.x = {{ from = "{start}", to = "{stop}", points = {points} }}
density = "{density}"
[task]
kind = "bayes_bounds"
quantities = {quantities}
{task}
[system]
sites = ["qubit"]
unknowns = ["x"]
{system}
"""


def figures(run):
    task = run.tasks[0]
    names = task.keys() - {"kind", "seed", "initial_precision"}
    names = {name for name in names if not name.endswith("grid_error")}
    return {name: np.array(task[name], dtype=float).squeeze()[()] for name in names}


def warns(run, text):
    return any(text in warning for warning in run.result["warnings"])


def example_at(eta, points):
    head = EXAMPLE.split("[sweep]")[0] + "[task]" + EXAMPLE.split("[task]")[1]
    return head, "--set", f"eta={eta}", "--set", f"prior.grid.x.points={points}"


def test_the_example_matches_a_dense_calculation(run_job):
    found = figures(run_job(*example_at(0.5, 801)))
    expected = {
        "bcrb1": 0.8515225098295811,
        "bcrb2": 0.7665001313257069,
        "bcrb3": 0.3301527338332863,
        "vtb": 0.19111687486415949,
        "bqcrb1": 0.5648111576620697,
        "bqcrb2": 0.5541513228301804,
        "bqcrb3": 0.2780057118388778,
        "qvtb": 0.17444912230322285,
        "bcb": 0.1746944465596523,
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-6), name
    assert found["qzzb"] == pytest.approx(0.10198070344386458, rel=1e-4)
    assert found["obb"] == pytest.approx(0.16985577948637973, rel=1e-4)


def test_simulated_errors_match_the_cost_and_respect_every_bound(run_job):
    found = figures(run_job(*example_at(0.25, 201)))
    random = np.random.default_rng(5)
    x = random.normal(0, 0.25, 400_000)
    # The plus state turns by pi/2 about (cos x, 0, sin x).
    bloch = np.array([np.cos(x) ** 2, np.sin(x), np.sin(x) * np.cos(x)])
    tetrahedron = np.array([[1, -1, 1], [-1, 1, 1], [1, 1, -1], [-1, -1, -1]]) / np.sqrt(3)
    below = np.cumsum((1 + tetrahedron @ bloch) / 4, axis=0)
    outcomes = (random.random(x.size) > below[:3]).sum(axis=0)
    squares = (found["estimator"][outcomes] - x) ** 2
    error, scatter = squares.mean(), 3 * squares.std() / np.sqrt(x.size)
    assert found["bayes_cost"] == pytest.approx(error, abs=scatter)
    for bound in "vtb", "qvtb", "qzzb", "bcb", "obb":
        assert error + scatter > found[bound], bound
    assert found["bayes_cost"] >= found["vtb"] >= found["qvtb"]
    assert found["bayes_cost"] >= found["bcb"] >= found["obb"] >= found["qvtb"]


@pytest.mark.parametrize(
    "arguments",
    [
        example_at(0.5, 101),
        example_at(0.5, 2),
        (
            TWO_UNKNOWNS,
            "--set",
            "prior.grid.omega.points=23",
            "--set",
            "prior.grid.gamma.points=10",
        ),
    ],
    ids=["one unknown", "idle rank", "two unknowns"],
)
def test_any_number_of_ranks_gives_the_same_bits(run_job, arguments):
    alone = run_job(*arguments).result
    for ranks in 2, 3:
        shared = run_job(*arguments, ranks=ranks).result
        assert (shared["tasks"], shared["warnings"]) == (alone["tasks"], alone["warnings"])


def test_states_may_be_split_over_ranks(run_job):
    sizes = "--set", "prior.grid.omega.points=5", "--set", "prior.grid.gamma.points=4"
    local = figures(run_job(TWO_UNKNOWNS, *sizes))
    split = "--set", "solver.backend=petsc", "--set", "solver.ranks_per_state=2"
    for name, value in figures(run_job(TWO_UNKNOWNS, *sizes, *split, ranks=4)).items():
        np.testing.assert_allclose(value, local[name], rtol=1e-9, atol=1e-12, err_msg=name)


def test_two_unknowns_with_a_bias_follow_the_formulas(run_job):
    found = figures(
        run_job(
            TWO_UNKNOWNS,
            *("--set", "prior.grid.omega.points=12", "--set", "prior.grid.gamma.points=9"),
            *("--set", "prior.density=exp(-omega*gamma - omega^2)"),
            *("--set", 'task.bias=["0.1*omega^2 + gamma", "-gamma/3"]'),
            *("--set", 'task.quantities=["bqfim", "bqcrb1", "bqcrb2", "bqcrb3", "qvtb"]'),
        )
    )
    axes = np.linspace(0.5, 1.5, 12), np.linspace(0.05, 0.3, 9)
    omega, gamma = np.meshgrid(*axes, indexing="ij")
    density = np.exp(-omega * gamma - omega**2)[..., None, None]

    def mean(values):
        def integral(f):
            # Simpson's rule, with a last panel under the parabola through the last three points.
            last = (axes[0][1] - axes[0][0]) * (5 * f[-1] + 8 * f[-2] - f[-3]) / 12
            return simpson(simpson(f[:-1], x=axes[0][:-1], axis=0) + last, x=axes[1], axis=0)

        return integral(density * values) / integral(density)

    def matrix(rows):
        return np.moveaxis([[entry + 0 * omega for entry in row] for row in rows], (0, 1), (2, 3))

    def flip(m):
        return np.swapaxes(m, -1, -2)

    e = np.exp(-5 * gamma)
    fisher = matrix([[25 * e, 0], [0, 25 * e * (2 - e) / (4 * (1 - e))]])
    bias = matrix([[0.1 * omega**2 + gamma], [-gamma / 3]])
    gain = matrix([[1 + 0.2 * omega, 1], [0, 2 / 3]])
    score = matrix([[-gamma - 2 * omega], [-omega]])
    own, g, inv = score @ flip(score), gain + bias @ flip(score), np.linalg.inv
    expected = {
        "bqfim": mean(fisher),
        "bqcrb1": mean(gain @ inv(fisher) @ flip(gain) + bias @ flip(bias)),
        "bqcrb2": mean(gain) @ inv(mean(fisher)) @ mean(gain).T + mean(bias @ flip(bias)),
        "bqcrb3": mean(g @ inv(own + fisher) @ flip(g)),
        "qvtb": inv(mean(own + fisher)),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-10, atol=1e-13, err_msg=name)


def test_the_cost_bound_subtracts_the_squared_mean_and_is_attained(run_job):
    # A phase between 10 and 11; the best measurement is at right angles to the mean state.
    povm = '[measurement]\npovm = ["proj([1, i*exp(10.5i)])", "proj([1, -i*exp(10.5i)])"]'
    text = job(["bcb", "bayes_cost"], (10, 11, 201), task="weight = 3") + povm
    found = figures(run_job(text))
    shift = 2 * np.sin(0.5) - np.cos(0.5)
    assert found["bcb"] == pytest.approx(3 * (1 / 12 - shift**2), rel=1e-9)
    assert found["bayes_cost"] == pytest.approx(found["bcb"], rel=1e-12)
    np.testing.assert_allclose(found["estimator"], [10.5 + shift, 10.5 - shift], rtol=1e-10)
    ends = 3 * (1 / 12 + 1 / 4 - shift)
    for estimator in "[11, 10]", "map":
        run = run_job(text, "--set", f"task.estimator={estimator}")
        assert figures(run)["bayes_cost"] == pytest.approx(ends, rel=1e-9)


def test_ziv_zakai_fills_valleys_and_takes_mixed_states_of_any_size(run_job):
    system = 'hamiltonian = "x*Jz"\nprobe = "0.8*proj([1, 1, 1]) + 0.2*I/3"\n[time]\nduration = 1'
    text = job(["qzzb"], (0, 9, 121), system=system).replace('"qubit"', '"spin(1)"')
    shifts = np.linspace(0, 9, 121)
    overlap = (1 + 2 * np.cos(shifts)) / 3
    errors = (1 - shifts / 9) * (1 - 0.8 * np.sqrt(1 - overlap**2))
    filled = np.maximum.accumulate(errors[::-1])[::-1]
    assert (filled > 1.5 * errors).any()
    expected = simpson(shifts * filled, x=shifts) / 2
    assert figures(run_job(text))["qzzb"] == pytest.approx(expected, rel=1e-10)


def test_an_outcome_that_vanishes_at_a_grid_point_takes_its_limit(run_job):
    def information(x):
        def plus(x):
            turn = expm(-0.25j * np.pi * (PAULI[0] * np.cos(x) + PAULI[2] * np.sin(x)))
            return abs(turn.sum() / 2) ** 2

        slope = (plus(x + 1e-5) - plus(x - 1e-5)) / 2e-5
        return slope**2 / (plus(x) * (1 - plus(x)))

    system = 'hamiltonian = "pi/4*(X*cos(x) + Z*sin(x))"\nprobe = "[1, 1]"\n[time]\nduration = 1'
    found = figures(run_job(job(["bcfim", "bcrb1"], (0, 1, 41), system=system) + PLUS_MINUS))
    assert found["bcfim"] == pytest.approx(quad(information, 0, 1)[0], rel=1e-6)
    assert found["bcrb1"] == pytest.approx(quad(lambda x: 1 / information(x), 0, 1)[0], rel=1e-6)


def test_an_eigenvalue_that_vanishes_at_a_grid_point_takes_its_limit(run_job):
    system = 'probe = "diag(cos(x)^2, sin(x)^2)"'
    found = figures(run_job(job(["bqfim", "bqcrb1"], (0, "pi/2", 21), system=system)))
    assert (found["bqfim"], found["bqcrb1"]) == pytest.approx((4, 0.25), rel=1e-6)


def test_diverging_information_is_reported(run_job):
    run = run_job(job(["bqfim", "bqcrb1"], (0, 1, 21), system='probe = "diag(x, 1 - x)"'))
    assert figures(run)["bqcrb1"] == pytest.approx(1 / 6, rel=1e-5)
    assert warns(run, "bqfim: the information diverges at x = 0")


@pytest.mark.parametrize(
    ("density", "grid", "information", "tolerance"),
    [
        ("sin(pi*x)^2", (0, 1, 101), 4 * np.pi**2, 1e-7),
        ("1 + cos(pi*x)", (-1, 1, 101), np.pi**2, 1e-7),
        ("(1 - x^2)^2", (-1, 1, 201), 10, 1e-6),
        ("exp(-abs(x))", (-20, 20, 401), 1, 1e-5),
        ("1e-300 * exp(-x^2/2)", (-50, 50, 401), 1, 1e-9),
    ],
)
def test_the_priors_own_information(run_job, density, grid, information, tolerance):
    run = run_job(job(["qvtb"], grid, density))
    assert figures(run)["qvtb"] == pytest.approx(1 / (1 + information), rel=tolerance)
    assert run.result["warnings"] == []


def test_van_trees_warns_of_priors_that_it_does_not_cover(run_job):
    assert warns(run_job(job(["qvtb"], (0, 1, 21))), "does not vanish at the edge")
    assert warns(run_job(job(["qvtb"], (0, 1, 21), "sin(pi*x)")), "diverges where it reaches zero")


def test_a_prior_from_a_file_is_the_same_as_its_expression(run_job, tmp_path):
    x = np.linspace(0, 1, 201)
    np.savetxt(tmp_path / "prior.txt", 7 * (np.sin(np.pi * x) * (1 + x)) ** 2)
    quantities = ["qvtb", "bqcrb3", "obb", "qzzb", "bcb"]
    exact = figures(run_job(job(quantities, (0, 1, 201), "(sin(pi*x)*(1 + x))^2")))
    assert figures(run_job(job(quantities, (0, 1, 201), "prior.txt"))) == pytest.approx(exact, 1e-6)


def test_a_change_of_units_only_scales_the_bounds(run_job):
    def bounds(unit):
        system = f'probe = "(I + 0.9*cos((x/{unit})^2)*X + 0.8*sin(x/{unit})*Y)/2"'
        quantities = ["bcrb1", "bqcrb2", "bqcrb3", "qvtb", "obb", "qzzb", "bcb", "bayes_cost"]
        text = job(quantities, (0, f"0.6*{unit}", 51), f"sin(pi*x/{unit}/0.6)^2", system)
        found = figures(run_job(text))
        return {name: found[name] / unit**2 for name in quantities}

    for unit in 1e-12, 1e12:
        assert bounds(unit) == pytest.approx(bounds(1), rel=1e-9)


def test_only_the_lost_unknown_has_an_infinite_bound(run_job):
    changes = "--set", "system.hamiltonian=Z", "--set", "prior.grid.omega.points=5"
    run = run_job(TWO_UNKNOWNS, *changes)
    for name in "bqcrb1", "bqcrb2":
        bound = figures(run)[name]
        assert np.isinf(bound[0, 0]) and 0 < bound[1, 1] < 1 and bound[0, 1] == 0
        assert warns(run, f"{name} is infinite: omega cannot be estimated")


def test_a_steep_prior_does_not_hide_the_information_of_the_state(run_job):
    # With s far larger than F, (s s' + F)^-1 is the inverse of F across s, here along (1, -1).
    system = 'probe = "(I + x*X + y*Y)/2"'
    text = job(["bqcrb3"], (0, 1e-9, 11), "exp(1e9*(x + y))", system)
    axis = "prior.grid.y={ from = 0, to = 1e-9, points = 11 }"
    run = run_job(text, "--set", 'system.unknowns=["x", "y"]', "--set", axis)
    np.testing.assert_allclose(figures(run)["bqcrb3"], [[0.5, -0.5], [-0.5, 0.5]], rtol=1e-9)


@pytest.mark.parametrize("method", ["expm", "ode"])
def test_terms_in_t_are_followed_even_if_they_vanish_at_the_true_value(run_job, method):
    system = 'hamiltonian = "x^2*cos(40*t)*Z/2"\nprobe = "[1, 1]"\n[time]\nduration = 1'
    text = job(["bqfim"], (0, 1, 5), system=system) + "[values]\nx = 0"
    run = run_job(text, "--set", f"solver.method={method}")
    assert figures(run)["bqfim"] == pytest.approx(4 / 3 * (np.sin(40) / 40) ** 2, rel=1e-4)
    assert warns(run, "time.steps is not given") == (method == "expm")


def test_a_model_that_cannot_be_compiled_is_read_at_each_point(run_job):
    system = 'probe = "exp(-i*x*Jx) * ket(0)"'
    text = job(["bqfim"], (0, 1, 5), system=system).replace('"qubit"', '"spin(20)"')
    assert figures(run_job(text))["bqfim"] == pytest.approx(40, rel=1e-11)


def test_the_design_of_an_earlier_task_is_used(run_job):
    system = 'hamiltonian = "x*Z/2"\nprobe = "[3, 1]"\n[time]\nduration = 2\n[values]\nx = 0.5'
    first = '[[task]]\nkind = "optimize"\nvary = ["probe"]\nobjective = "qfim"\n[[task]]'
    run = run_job(job(["bqfim"], (0, 1, 11), system=system).replace("[task]", first))
    assert run.tasks[1]["bqfim"][0][0] == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("prior.density=x - 0.25", "prior.density is negative at x = 0:"),
        ("prior.density=0*x", "prior.density is zero on the whole grid"),
        ("prior.density=1/(x - 0.5)^2", "no finite real value at x = 0.5"),
        ("prior.density=[1, 2]", "but the grid has 11 points"),
        ("prior.density=t", "cannot depend on the time"),
        ("prior.grid.x.points=1", "prior.grid.x.points must be"),
        ("prior.grid.x.to=-1", "must rise"),
        ("prior.grid.y.to=1", "unknown key 'y'"),
        ("system.probe=diag(1.2*x, 1 - 1.2*x)", "(at x = 1)"),
        ('task.quantities=["bqfim_rld"]', "the RLD and LLD do not exist at x = 0"),
        ('task.quantities=["qzb"]', "did you mean 'qzzb'"),
        ("task.weight=2", "task.weight has no effect"),
        ('task.bias=["x", "x"]', "an expression per unknown"),
        ("task.bias=log(x)", "no finite real value and slope at x = 0"),
        ("task.kind=evaluate", "true value is missing"),
        ("time.duration=1 + x", "needs the true value of 'x'"),
    ],
)
def test_bad_input_is_named(run_job, change, message):
    assert message in run_job(job(["bqcrb1"], (0, 1, 11)), "--set", change, expect=2).stderr


def test_a_fault_inside_the_grid_ends_all_ranks_with_its_first_point(run_job):
    text = job(["bcb"], (0, 1, 11), system='probe = "(I + 1.2*sin(pi*x)*Z)/2"', task="")
    assert "(at x = 0.4)" in run_job(text + "[values]\nx = 0", ranks=3, expect=2).stderr


@pytest.mark.parametrize("probe", ["[1, exp(100*i*x)]", "proj([1, exp(100*i*x)])"])
def test_a_grid_that_skips_the_fringes_is_reported(run_job, probe):
    def run(points):
        return run_job(job(["bcb"], (0, "2*pi", points), system=f'probe = "{probe}"'))

    assert warns(run(101), "turns by about 6.3 radians")
    fine = run(8001)
    assert fine.result["warnings"] == []
    assert figures(fine)["bcb"] == pytest.approx(np.pi**2 / 3 - 1e-4, rel=1e-8)
