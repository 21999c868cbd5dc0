"""The infer task."""

import numpy as np
import pytest
from conftest import ROOT
from scipy import stats

# Outcome 0 has probability x, so the posterior is a beta distribution. The Kraus operators have no
# derivative at the ends of the grid.
COIN = """
[system]
sites = ["qubit"]
kraus = ["sqrt(x) * I", "sqrt(1 - x) * X"]
probe = "ket(0)"
unknowns = ["x"]
[measurement]
povm = "basis"
[prior]
grid.x = { from = 0, to = 1, points = 1001 }
density = "x^2"
[task]
kind = "infer"
outcomes = "y.txt"
"""
DIE = """
[system]
sites = ["levels(3)"]
probe = "diag(x, (1 - x)*y, (1 - x)*(1 - y))"
unknowns = ["x", "y"]
[measurement]
povm = "basis"
[prior]
grid.y = { from = 0, to = 1, points = 101 }
grid.x = { from = 0, to = 1, points = 121 }
[task]
kind = "infer"
outcomes = "y.txt"
"""


@pytest.fixture
def record(tmp_path):
    def write(*counts):
        outcomes = np.random.default_rng(1).permutation(np.repeat(range(len(counts)), counts))
        np.savetxt(tmp_path / "y.txt", outcomes)
        return outcomes

    return write


def table(run, name):
    return np.loadtxt(run.folder / name, delimiter=",")


def test_a_coin_gives_a_beta_distribution(run_job, record):
    record(18, 30)
    run = run_job(COIN, "--set", "task.credibility=0.9")
    found, exact = run.tasks[0], stats.beta(21, 31)
    assert found["mean"] == pytest.approx([exact.mean()], rel=1e-10)
    assert found["covariance"][0] == pytest.approx([exact.var()], rel=1e-10)
    assert found["map"] + found["mle"] == pytest.approx([0.4, 0.375], rel=1e-14)
    assert found["credible_intervals"][0] == pytest.approx(exact.interval(0.9), abs=1e-5)
    np.testing.assert_allclose(table(run, "pout.csv"), exact.pdf(np.linspace(0, 1, 1001)), 1e-9)
    assert table(run, "xout.csv") == found["mean"][0]
    assert run.result["warnings"] == []


def test_the_history_has_a_row_for_every_round(run_job, record):
    heads = np.cumsum(record(7, 5) == 0)
    rounds = np.arange(1, 13)
    run = run_job(COIN, "--set", "task.save_all=true")
    np.testing.assert_allclose(table(run, "xout.csv"), (heads + 3) / (rounds + 4), rtol=1e-9)
    exact = stats.beta.pdf(
        np.linspace(0, 1, 1001), heads[:, None] + 3, (rounds - heads + 1)[:, None]
    )
    np.testing.assert_allclose(table(run, "pout.csv"), exact, rtol=1e-8)
    run = run_job(COIN, "--set", "task.save_all=true", "--set", "task.estimator=mle")
    np.testing.assert_allclose(table(run, "xout.csv"), heads / rounds, atol=5.1e-4)


def test_two_unknowns_give_the_same_bits_on_any_ranks(run_job, record):
    record(10, 14, 6)
    alone = run_job(DIE)
    x, y = stats.beta(11, 21), stats.beta(15, 7)
    found = alone.tasks[0]
    assert found["mean"] == pytest.approx([x.mean(), y.mean()], rel=1e-8)
    np.testing.assert_allclose(found["covariance"], np.diag([x.var(), y.var()]), 1e-7, 1e-15)
    intervals = [x.interval(0.95), y.interval(0.95)]
    np.testing.assert_allclose(found["credible_intervals"], intervals, atol=5e-4)
    assert np.load(alone.folder / "pout.npy").shape == (121, 101)
    for ranks in 2, 3:
        shared = run_job(DIE, ranks=ranks)
        assert shared.tasks == alone.tasks
        assert (shared.folder / "pout.csv").read_text() == (alone.folder / "pout.csv").read_text()


@pytest.mark.parametrize(
    ("counts", "warning"),
    [((30, 0), "presses on the edge of the grid at x = 1;"), ((90_000, 110_000), "narrower")],
)
def test_a_grid_that_limits_the_result_is_reported(run_job, record, counts, warning):
    record(*counts)
    (found,) = run_job(COIN).result["warnings"]
    assert warning in found


def test_outcomes_may_come_in_any_common_form(run_job, tmp_path):
    (tmp_path / "y.txt").write_bytes(b"\xef\xbb\xbf# run 7\r\n0, 1\t1.0 # again\r\n\r\n1e0")
    np.save(tmp_path / "y.npy", [0, 1, 1, 1])
    found = run_job(COIN).tasks
    assert found[0]["mle"] == [0.25]
    assert run_job(COIN, "--set", "task.outcomes=y.npy").tasks == found
    assert run_job(COIN, "--set", "task.outcomes=[0, 1, 1, 1]").tasks == found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n# note\n2\n", "y.txt:3: the outcome 2 is out of range"),
        ("0\n-1\n", "y.txt:2: the outcome -1 is out of range"),
        ("0.5\n", "y.txt:1: the outcome 0.5 is not a whole number"),
        ("0\n1\nheads\n", "y.txt:3: 'heads' is not an outcome"),
        ("# nothing\n", "holds no outcome"),
    ],
)
def test_a_bad_outcome_is_named_by_its_line(run_job, tmp_path, text, message):
    (tmp_path / "y.txt").write_text(text)
    assert message in run_job(COIN, expect=2).stderr


@pytest.mark.parametrize("ranks", [1, 3])
def test_an_impossible_outcome_is_named_by_its_line(run_job, tmp_path, ranks):
    # Each of the two points allows one outcome.
    (tmp_path / "y.txt").write_text("0\n0\n1\n0\n")
    changes = "--set", "prior.grid.x.points=2", "--set", "prior.density=1"
    run = run_job(COIN, *changes, ranks=ranks, expect=2)
    assert "y.txt:3: the outcome 1 has probability zero" in run.stderr


def test_the_example_finds_its_true_value(run_job):
    found = run_job((ROOT / "examples" / "bayes-estimation.toml").read_text()).tasks[0]
    low, high = found["credible_intervals"][0]
    assert low < np.pi / 4 < high < low + 0.3


def test_narrow_peaks_are_reported_though_they_lie_far_apart(run_job, record):
    job = COIN.replace('"sqrt(x) * I", "sqrt(1 - x) * X"', '"cos(x) * I", "sin(x) * X"')
    job = job.replace("from = 0, to = 1, points = 1001", "from = -1.5, to = 1.5, points = 201")
    record(50, 50)
    assert run_job(job).result["warnings"] == []
    record(5000, 5000)
    (found,) = run_job(job).result["warnings"]
    assert "narrower" in found


def test_a_posterior_that_stops_where_the_prior_underflows_is_reported(run_job, record):
    job = COIN.replace('"x^2"', '"exp(-(x - 0.1)^2 / (2 * 0.01^2))"')
    record(80_000, 20_000)
    assert any("underflows" in warning for warning in run_job(job).result["warnings"])
    record(20, 80)
    assert run_job(job).result["warnings"] == []
