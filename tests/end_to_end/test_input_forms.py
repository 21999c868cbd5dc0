"""Each kind of data file gives the clean file's result, however it was saved."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import DECAYING_QUBIT, EVALUATE

GRID = """
[measurement]
povm = ["(I + X)/2", "(I - X)/2"]
[prior]
grid.omega = { from = 0.1, to = 0.6, points = 4 }
"""
INFER = GRID + '[task]\nkind = "infer"\noutcomes = [0, 1, 0]\n'
OUTCOMES = np.array([[1], [0], [0], [1]])
# The key that names a file, the rest of its job, and the file's numbers.
INPUTS = {
    "control.amplitudes": (
        '[control]\noperators = ["X", "Y"]\n' + EVALUATE,
        np.array([[0.5, -1.25, 2], [0, 0.75, -0.125]]),
    ),
    "system.probe": (EVALUATE, np.array([[0.5 + 0.25j], [-0.75j]])),
    "system.hamiltonian": (EVALUATE, np.array([[0.5, 1 - 0.25j], [1 + 0.25j, -2]])),
    "prior.density": (INFER, np.array([[0.0625], [0.5], [1.25], [0.125]])),
    "task.outcomes": (INFER, OUTCOMES),
}


def table(values, separator=",", unit="{:g}{:+g}j"):
    def cell(z):
        return unit.format(z.real, z.imag) if np.iscomplexobj(z) else f"{z:g}"

    return "".join(separator.join(map(cell, row)) + "\n" for row in values)


def written(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def text_forms(values):
    names = ["durée", "b", "c"][: values.shape[1]]
    julia = table(values, "\t", "{:g} {:+g}im").replace(" +", " + ").replace(" -", " - ")
    german = ";".join(names) + "\n" + table(values, ";").replace(".", ",")
    return {
        "numpy": written(np.savetxt, values),
        "julia": julia.replace("-", "\N{MINUS SIGN}").encode("utf-16"),
        "matlab": table(values, unit="{:g}{:+g}i").replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        "german": german.replace("\n", "\r\n").encode("cp1252"),
        "titled": f"Data of run 7\n\n{','.join(names)}\n{table(values)}".encode("utf-16-be"),
    }


def value_of(key, name):
    return f"{key}=omega*load('{name}')" if key == "system.hamiltonian" else f"{key}={name}"


@pytest.mark.parametrize("key", INPUTS)
def test_a_file_gives_the_result_of_its_numbers(run_job, tmp_path, key):
    rest, values = INPUTS[key]
    narrow = ">c8" if np.iscomplexobj(values) else ">f2"
    forms = text_forms(values) | {"npy": written(np.save, np.asfortranarray(values, narrow))}
    if key != "task.outcomes":
        forms["mtx"] = written(scipy.io.mmwrite, scipy.sparse.coo_matrix(values))
    (tmp_path / "clean.csv").write_text(table(values))
    clean = run_job(DECAYING_QUBIT + rest, "--set", value_of(key, "clean.csv"))
    for name, data in forms.items():
        (tmp_path / "form.dat").write_bytes(data)
        run = run_job(DECAYING_QUBIT + rest, "--set", value_of(key, "form.dat"))
        assert run.tasks == clean.tasks, name
        assert run.result["warnings"] == clean.result["warnings"], name


def test_outcomes_on_the_standard_input_take_the_same_forms(run_job, tmp_path):
    job = DECAYING_QUBIT + GRID + '[task]\nkind = "adapt"\nepisodes = 4\n'
    for name, data in text_forms(OUTCOMES).items():
        (tmp_path / "y.txt").write_bytes(b"\xfe\xff" * (name == "titled") + data)
        with (tmp_path / "y.txt").open("rb") as file:
            run = run_job(job, stdin=file)
        assert np.loadtxt(run.folder / "y.csv").tolist() == [1, 0, 0, 1], name
    run = run_job(job, stdin=None, input="\ufeffoutcome\r\n1\r\n0\r\n0\r\n1\r\n")
    assert np.loadtxt(run.folder / "y.csv").tolist() == [1, 0, 0, 1]
    for word in "timeout", "#N/A":
        run = run_job(job, stdin=None, input=f"{word}\n1\n0\n0\n1\n", expect=1)
        assert f"line 1: '{word}' is not an outcome" in run.stderr
