"""Wheels, installed into new environments, and the source distribution."""

import re
import shutil
import sys
import tarfile
import tempfile

import pytest
from conftest import ROOT
from installing import BUILD, QUBIT_INFORMATION, call, check_command, write_job

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("pip-install")]

RUN_FROM_PYTHON = """
import sys, qestim, qestim.quanestimation
assert qestim.__file__.startswith(sys.prefix)
result = qestim.run("job.toml", set={"solver.backend": sys.argv[1]})
print(result.tasks[0].qfim[0, 0])
"""


@pytest.fixture(scope="module")
def build_folder():
    """As deep in the checkout as the main one, so that ccache knows the commands again."""
    folder = tempfile.mkdtemp(prefix="build-wheel-", dir=ROOT)
    yield folder
    shutil.rmtree(folder)


def install_wheel(tmp_path, build_folder, **options):
    """Builds with the main build's flags, and gives the bin folder of a new environment."""
    cache = (BUILD / "CMakeCache.txt").read_text()
    for name in ("CMAKE_UNITY_BUILD", "QESTIM_WERROR"):
        options[name] = "ON" if re.search(rf"^{name}:\w+=ON$", cache, re.MULTILINE) else "OFF"
    settings = [f"-Ccmake.define.{name}={value}" for name, value in options.items()]
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    call(*build, f"-Cbuild-dir={build_folder}", *settings, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("qestim-*.whl")
    call(sys.executable, "-m", "venv", "--without-pip", "an env", cwd=tmp_path)
    programs = tmp_path / "an env" / "bin"
    pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
    call(*pip, "install", "--no-compile", wheel, cwd=tmp_path)
    return programs


def test_a_wheel_gives_the_module_and_the_command(tmp_path, build_folder):
    programs = install_wheel(tmp_path, build_folder)
    check_command(programs / "qestim", tmp_path)
    done = call(programs / "python", "-c", RUN_FROM_PYTHON, "petsc", cwd=tmp_path)
    assert float(done.stdout) == QUBIT_INFORMATION
    version = call(programs / "python", "-m", "qestim", "--version", cwd=tmp_path).stdout.split()[1]
    assert list(tmp_path.glob(f"qestim-{version}-*.whl"))


def test_a_laptop_build_says_what_it_lacks(tmp_path, build_folder):
    programs = install_wheel(tmp_path, build_folder, QESTIM_MPI="OFF")
    command, python = programs / "qestim", programs / "python"
    assert "mpi" not in call("ldd", command, cwd=tmp_path).stdout
    assert not list(programs.parent.rglob("*petsc*"))
    check_command(command, tmp_path, backend="auto", ranks=1)
    assert float(call(python, "-c", RUN_FROM_PYTHON, "auto", cwd=tmp_path).stdout) == (
        QUBIT_INFORMATION
    )

    write_job(tmp_path)
    run = [command, "run", "job.toml", "--out", "refused"]
    for asked in (["--set", "solver.backend=petsc"], ["-log_view"]):
        assert "built without PETSc" in call(*run, *asked, cwd=tmp_path, expect=2).stderr
    assert "lacks MPI" in call("mpirun", "-n", 2, *run, cwd=tmp_path, expect=2).stderr
    assert not (tmp_path / "refused").exists()
    refusal = call(python, "-c", RUN_FROM_PYTHON, "petsc", cwd=tmp_path, expect=1).stderr
    assert "built without PETSc" in refusal


def test_the_sdist_holds_every_source_and_makes_a_users_build(tmp_path):
    build = [sys.executable, "-m", "build", "--sdist", "--no-isolation", "--outdir", tmp_path]
    call(*build, ROOT, cwd=tmp_path)
    (sdist,) = tmp_path.glob("qestim-*.tar.gz")
    with tarfile.open(sdist) as archive:
        packed = {name.split("/", 1)[1] for name in archive.getnames()}
    sources = {
        str(path.relative_to(ROOT))
        for folder in ("cmake", "core", "parallel", "drivers")
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }
    assert sources <= packed
    assert not any(name.startswith("build") for name in packed)

    call("tar", "--strip-components=1", "-xf", sdist, cwd=tmp_path)
    call("cmake", "-GNinja", "-B", "build", cwd=tmp_path)
    commands = (tmp_path / "build" / "compile_commands.json").read_text()
    assert "qestim_petsc" in commands
    assert "-Werror" not in commands and "_test.cpp" not in commands
