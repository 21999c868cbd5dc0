"""Configuring on a machine that lacks libraries, which CMake is made to overlook."""

import re
import shutil

import pytest
from conftest import ROOT
from installing import call


def listed_packages(*groups):
    lines = map(str.split, (ROOT / "scripts" / "packages.txt").read_text().splitlines())
    return {package for words in lines if words[0] in groups for package in words[1:]}


def advised_packages(tmp_path, *options, **variables):
    cmake = [shutil.which("cmake"), "-GNinja", f"-DCMAKE_MAKE_PROGRAM={shutil.which('ninja')}"]
    done = call(*cmake, "-S", ROOT, "-B", "build", *options, cwd=tmp_path, expect=1, **variables)
    assert done.stderr.count("CMake Error") == 1
    (packages,) = re.findall(r"sudo apt-get install --no-install-recommends (.*)", done.stderr)
    return set(packages.split())


def test_one_command_installs_every_library(tmp_path):
    options = [f"-DCMAKE_FIND_ROOT_PATH={tmp_path}", "-DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON"]
    options += [f"-DCMAKE_FIND_ROOT_PATH_MODE_{x}=ONLY" for x in ("LIBRARY", "INCLUDE", "PACKAGE")]
    advised = advised_packages(tmp_path, *options, "-DCMAKE_DISABLE_FIND_PACKAGE_PkgConfig=ON")
    assert advised == listed_packages("build", "mpi", "petsc") - {"g++", "cmake", "ninja-build"}


def test_a_laptop_is_asked_only_for_what_it_lacks(tmp_path):
    hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("MPI", "fmt", "CLI11")]
    assert advised_packages(tmp_path, *hidden, "-DQESTIM_MPI=OFF") == {"libfmt-dev", "libcli11-dev"}


@pytest.mark.parametrize("version, wanted", [("5.0.1", set()), ("3.3.9", {"libeigen3-dev"})])
def test_eigen_is_taken_from_version_3_4_on(tmp_path, version, wanted):
    # Like Eigen 5, the stand-in suits no request for another version.
    (tmp_path / "Eigen3Config.cmake").touch()
    (tmp_path / "Eigen3ConfigVersion.cmake").write_text(f"set(PACKAGE_VERSION {version})")
    options = ["-DQESTIM_MPI=OFF", "-DCMAKE_DISABLE_FIND_PACKAGE_fmt=ON"]
    advised = advised_packages(tmp_path, *options, f"-DEigen3_DIR={tmp_path}")
    assert advised == {"libfmt-dev"} | wanted
    cache = (tmp_path / "build" / "CMakeCache.txt").read_text()
    assert bool(re.search(f"^Eigen3_DIR.*={tmp_path}$", cache, re.MULTILINE)) == (not wanted)


def test_a_site_is_asked_for_modules_and_not_for_root(tmp_path):
    hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("fmt", "CLI11")]
    cmake = ["cmake", "-GNinja", "-S", ROOT, "-B", "build", "-DQESTIM_MPI=OFF", *hidden]
    message = " ".join(call(*cmake, cwd=tmp_path, expect=1, LOADEDMODULES="gcc").stderr.split())
    assert "not found: fmt, CLI11. Load their modules" in message and "sudo" not in message


@pytest.mark.parametrize("named", ["", "absent-g++ -pthread"], ids=["by cmake", "by pip"])
def test_without_a_compiler_the_command_has_everything(tmp_path, monkeypatch, named):
    monkeypatch.setenv("CXX", named)
    options = [f"-DCMAKE_FIND_ROOT_PATH={tmp_path}", "-DCMAKE_FIND_ROOT_PATH_MODE_PROGRAM=ONLY"]
    advised = advised_packages(tmp_path, *options, "-DQESTIM_PETSC=OFF", "-DQESTIM_PYTHON=ON")
    assert advised == listed_packages("build", "mpi", "python")


def test_the_manual_lists_the_same_packages():
    page = (ROOT / "docs" / "install.md").read_text().replace("\\\n", "")
    (packages,) = re.findall(r"--no-install-recommends (.*)", page)
    assert set(packages.split()) == listed_packages("build", "mpi", "petsc", "python")
