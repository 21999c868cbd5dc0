"""sequence.csv and filter.csv, and their plots in the report."""

import numpy as np
import pytest
from sequence_jobs import (
    FLIP,
    Page,
    bath,
    cpmg,
    damping,
    job,
    points_of,
    repeat,
    run,
    spectrum,
    table_of,
    turn,
    wait,
)

PINK = spectrum("0.3/w", [0.5, 6])
SIGNAL = "b*cos(2*t)/2*Z"
MIXED = [turn("Y"), repeat(2, wait(0.5), FLIP, wait(0.25, "X")), damping(0.1), wait(1, "Y")]


def cpmg_filter(w, pulses, duration):
    """For an even number of pulses; Cywinski et al., PRB 77, 174509."""
    z = w * duration
    return (4 * np.sin(z / (4 * pulses)) ** 2 * np.sin(z / 2) / np.cos(z / (2 * pulses)) / w) ** 2


def window(w, duration):
    """The integral of exp(i w t)."""
    return duration * np.exp(0.5j * w * duration) * np.sinc(w * duration / (2 * np.pi))


def series_of(plot):
    return {series["name"].split(" (")[0]: points_of(series) for series in plot["series"]}


def test_the_sequence_is_listed_and_drawn(run_job):
    done = run(run_job, job(MIXED))
    listed = {name: list(column) for name, column in table_of(done, "sequence.csv").items()}
    assert listed == {
        "t": [0, 0, 0.5, 0.5, 0.75, 1.25, 1.25, 1.5, 1.5],
        "wait": [0, 0.5, 0, 0.25, 0.5, 0, 0.25, 0, 1],
        "drive": [0, 0, 0, 1, 0, 0, 1, 0, 2],
        "gate": [1, 0, 2, 0, 0, 2, 0, 0, 0],
        "channel": [0, 0, 0, 0, 0, 0, 0, 3, 0],
    }
    page = Page(done.folder)
    drawn = {name: list(x[y > 0]) for name, (x, y) in series_of(page.plot("Sequence")).items()}
    assert drawn == {
        "gate": [0, 0.5, 1.25],
        "drive": [0.5, 0.75, 1.25, 1.5, 1.5, 2.5],
        "channel": [1.5],
    }
    assert "Filter function" not in page.source and not (done.folder / "filter.csv").exists()


def test_a_long_sequence_shows_its_beginning(run_job):
    done = run(run_job, job(cpmg(10**6, 1)))
    assert done.tasks[0]["sequence"] == {"duration": pytest.approx(1), "items": 3 * 10**6}
    assert "first 400 of 3000000 items" in Page(done.folder).source


def test_the_filter_of_cpmg_beside_two_spectra_and_the_signal(run_job):
    done = run(run_job, job(cpmg(4, 5), hamiltonian=SIGNAL, noise=[PINK, bath("Z")]))
    found = table_of(done, "filter.csv")
    w = found["w"]
    # The closed form is 0/0 at the harmonics.
    is_plain = abs(np.cos(w * 5 / 8)) > 1e-3
    expected = cpmg_filter(w, 4, 5)[is_plain]
    np.testing.assert_allclose(found["filter_0"][is_plain], expected, atol=1e-8)
    np.testing.assert_allclose(found["filter_1"][is_plain], 4 * expected, atol=1e-8)
    np.testing.assert_allclose(found["spectrum_0"], 0.3 / w * (w >= 0.5) * (w <= 6))
    np.testing.assert_allclose(found["spectrum_1"], 1 / (1 + 4 * w**2))
    signal = abs(window(w + 2, 5) + window(w - 2, 5)) ** 2 / 4
    np.testing.assert_allclose(found["signal_b"], signal, atol=1e-3 * signal.max())
    titles = {plot["title"] for plot in Page(done.folder).plots}
    assert {"Filter function of noise 0", "Filter function of noise 1"} <= titles


def test_the_fields_are_numbered_as_in_the_job(run_job):
    found = table_of(run(run_job, job(cpmg(2, 3), noise=[bath(), PINK])), "filter.csv")
    np.testing.assert_allclose(found["spectrum_0"], 1 / (1 + 4 * found["w"] ** 2))


@pytest.mark.parametrize(
    "keys",
    [
        {"hamiltonian": "b*X"},
        {"hamiltonian": "b*X/7", "control": {"operators": ["X"], "amplitudes": [0.6]}},
    ],
)
def test_a_spin_lock_passes_its_rabi_frequency(run_job, keys):
    found = table_of(run(run_job, job(9, noise=[PINK], **keys)), "filter.csv")
    expected = (abs(window(found["w"] - 1.4, 9)) ** 2 + abs(window(found["w"] + 1.4, 9)) ** 2) / 2
    np.testing.assert_allclose(found["filter_0"], expected, atol=1e-6)


def test_the_plot_shows_each_curve_against_its_peak(run_job):
    done = run(run_job, job(cpmg(4, 5), hamiltonian=SIGNAL, noise=[bath()]))
    found, drawn = (
        table_of(done, "filter.csv"),
        series_of(Page(done.folder).plot("Filter function")),
    )
    columns = {"filter": "filter_0", "noise spectrum": "spectrum_0", "signal of b": "signal_b"}
    assert drawn.keys() == columns.keys()
    for name, (w, shares) in drawn.items():
        column = found[columns[name]]
        np.testing.assert_allclose(w, found["w"], rtol=1e-3)
        np.testing.assert_allclose(shares, np.maximum(column / column.max(), 1e-6), rtol=1e-3)


def test_a_search_reports_the_sequence_that_it_found(run_job):
    task = {"kind": "optimize", "vary": ["g"], "ranges": {"g": [0.1, 6]}, "method": "lbfgs"}
    tables = job(cpmg(2, "g"), hamiltonian=SIGNAL, noise=[bath()], task=task, values={"g": 2})
    done = run(run_job, tables)
    duration = done.tasks[0]["design"]["values"]["g"]
    assert abs(duration - 2) > 0.3
    assert table_of(done, "sequence.csv")["wait"].sum() == pytest.approx(duration)
    found = table_of(done, "filter.csv")
    is_plain = abs(np.cos(found["w"] * duration / 4)) > 1e-3
    expected = cpmg_filter(found["w"], 2, duration)
    np.testing.assert_allclose(found["filter_0"][is_plain], expected[is_plain], atol=1e-8)
