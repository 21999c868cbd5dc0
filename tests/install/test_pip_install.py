"""Wheels, built from the source distribution and installed into new environments."""

import re
import shutil
import sys
from pathlib import Path

import nanobind
import pytest
from conftest import ROOT
from installing import BUILD, QUBIT_INFORMATION, call, check_command, write_job

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("pip-install")]

BUILD_HERE = ["-m", "build", "--no-isolation"]
RUN_FROM_PYTHON = """
import sys, qestim, qestim.quanestimation
assert qestim.__file__.startswith(sys.prefix)
result = qestim.run("job.toml", set={"solver.backend": sys.argv[1]})
print(result.tasks[0].qfim[0, 0])
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The source distribution, unpacked outside the checkout."""
    folder = tmp_path_factory.mktemp("sdist")
    call(sys.executable, *BUILD_HERE, "--sdist", "--outdir", folder, ROOT, cwd=folder)
    (sdist,) = folder.glob("qestim-*.tar.gz")
    assert "/build/" not in call("tar", "-xvf", sdist, cwd=folder).stdout
    return folder / sdist.name.removesuffix(".tar.gz")


def main_build_setting(name):
    found = re.search(rf"^{name}:\w+=(.*)$", (BUILD / "CMakeCache.txt").read_text(), re.MULTILINE)
    return found[1] if found else "OFF"


def install_wheel(tmp_path, source, **options):
    """Gives the bin folder of a new environment. The build has the main one's compiler, flags and
    relative paths, nanobind's too, so that ccache has its objects."""
    installed = Path(nanobind.__file__).parent
    copy = source / "build" / "venv" / installed.relative_to(sys.prefix)
    if not copy.exists():
        shutil.copytree(installed, copy)
    options["nanobind_DIR"] = copy / "cmake"
    for name in ("CMAKE_CXX_COMPILER", "CMAKE_UNITY_BUILD", "QESTIM_WERROR"):
        options[name] = main_build_setting(name)
    settings = [f"-Ccmake.define.{name}={value}" for name, value in options.items()]
    build = [sys.executable, *BUILD_HERE, "--wheel", "--outdir", tmp_path]
    call(*build, "-Cbuild-dir=build", *settings, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("qestim-*.whl")
    call(sys.executable, "-m", "venv", "--without-pip", "an env", cwd=tmp_path)
    programs = tmp_path / "an env" / "bin"
    pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
    call(*pip, "install", "--no-compile", wheel, cwd=tmp_path)
    return programs


def test_the_default_build_has_petsc_and_nothing_of_a_developers(tmp_path, source):
    call("cmake", "-GNinja", "-S", source, "-B", "build", cwd=tmp_path)
    commands = (tmp_path / "build" / "compile_commands.json").read_text()
    assert "qestim_petsc" in commands
    assert "-Werror" not in commands and "_test.cpp" not in commands


def test_a_wheel_gives_the_module_and_the_command(tmp_path, source):
    programs = install_wheel(tmp_path, source)
    check_command(programs / "qestim", tmp_path)
    done = call(programs / "python", "-c", RUN_FROM_PYTHON, "petsc", cwd=tmp_path)
    assert float(done.stdout) == QUBIT_INFORMATION
    version = call(programs / "python", "-m", "qestim", "--version", cwd=tmp_path).stdout.split()[1]
    assert list(tmp_path.glob(f"qestim-{version}-*.whl"))


def test_a_laptop_build_says_what_it_lacks(tmp_path, source):
    programs = install_wheel(tmp_path, source, QESTIM_MPI="OFF")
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
