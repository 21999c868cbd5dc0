"""Jobs and checks that the tests of optimize and mintime share."""

import itertools
import json

import numpy as np

PARTS = ["probe", "control", "measurement"]
COMBINATIONS = [list(parts) for n in (1, 2, 3) for parts in itertools.combinations(PARTS, n)]
BOUNDS = [[-1, 1], [-0.5, 2]]

# F = T^2 exp(-gamma T) without control, in units of time that `unit` sets.
QUBIT = """
[system]
sites = ["qubit"]
hamiltonian = "omega/2 * Z"
decay = [{ operator = "Sm", rate = "gamma" }]
probe = "ket(0) + ket(1)"
unknowns = ["omega"]

[values]
unit = 1
omega = "1/unit"
gamma = "0.1/unit"
T = 20

[time]
duration = "T * unit"
"""


def job(
    tables,
    unknowns='["x"]',
    probe="[5, 1, i]",
    drive="0.2 * Jy",
    decay='[{ operator = "Jm", rate = 0.1 }, { operator = "Jx", rate = 0.05 }]',
    segments=3,
    amplitudes="",
):
    """A spin of 1 without symmetries, followed by `tables`."""
    return f"""
[system]
sites = ["spin(1)"]
hamiltonian = "x * Jz + y * Jx^2 + {drive}"
decay = {decay}
probe = "{probe}"
unknowns = {unknowns}

[values]
x = 0.7
y = 0.3

[time]
duration = 2

[control]
operators = ["Jx", "Jy"]
segments = {segments}
bounds = {BOUNDS}
{amplitudes}
{tables}
"""


def task_table(**keys):
    return "[[task]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def optimize(vary, **keys):
    return task_table(kind="optimize", vary=vary, **keys)


def complex_array(value):
    return np.array(value["re"]) + 1j * np.array(value["im"]) if "re" in value else np.array(value)


def load_both(run, name, dtype):
    """An array of the design, which must be the same in its two files."""
    array = np.load(run.folder / f"{name}.npy")
    text = np.loadtxt(run.folder / f"{name}.csv", delimiter=",", dtype=dtype)
    np.testing.assert_array_equal(text.reshape(array.shape), array)
    return array


def check_design(run, task):
    """The files hold the design of `task`, and that is a valid one for `job`."""
    design = task["design"]
    if "controls" in design:
        controls = load_both(run, "controls", float)
        np.testing.assert_array_equal(controls, design["controls"])
        for row, (lower, upper) in zip(controls, BOUNDS, strict=True):
            assert lower <= row.min() and row.max() <= upper
    if "probe" in design:
        ket = load_both(run, "states", complex)
        np.testing.assert_array_equal(ket, complex_array(design["probe"]))
        assert ket.shape == (3,)
        assert abs(np.linalg.norm(ket) - 1) < 1e-14
    if "measurement" in design:
        povm = load_both(run, "measurements", complex)
        np.testing.assert_array_equal(povm, complex_array(design["measurement"]))
        np.testing.assert_allclose(povm.sum(axis=0), np.eye(3), atol=1e-13)
        np.testing.assert_allclose(povm, povm.conj().transpose(0, 2, 1), atol=1e-14)
        assert np.linalg.eigvalsh(povm).min() > -1e-14


def evaluate_saved(run_job, run, quantity, **system):
    """The value of `quantity` for `job` with the design in the files of `run`."""
    folder = run.folder.name
    tables = task_table(kind="evaluate", quantities=[quantity])
    if (run.folder / "states.csv").exists():
        system["probe"] = f"{folder}/states.csv"
    if (run.folder / "controls.csv").exists():
        system["amplitudes"] = f'amplitudes = "{folder}/controls.csv"'
    if (run.folder / "measurements.csv").exists():
        tables += f'[measurement]\npovm = "{folder}/measurements.csv"\n'
    value = run_job(job(tables, **system)).tasks[0][quantity]
    return complex_array(value).real.item() if isinstance(value, list | dict) else value
