"""cmake --install and CPack, from the build that the other tests use."""

import math
import re
import shutil
from pathlib import Path

import pytest
from conftest import ROOT
from installing import BUILD, call, check_command

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("cmake-install")]

KEEPS_AVX = """
#include <immintrin.h>
static_assert(__AVX__ && __AVX2__ && EIGEN_DEFAULT_ALIGN_BYTES == 16);
__m256i twice(__m256i x) { return _mm256_add_epi64(x, x); }
"""


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that has been moved since."""
    folder = tmp_path_factory.mktemp("install")
    call("cmake", "--install", BUILD, "--prefix", folder / "first", cwd=folder)
    return (folder / "first").rename(folder / "a prefix")


def test_the_command_finds_its_petsc_back_end(prefix, tmp_path):
    check_command(prefix / "bin" / "qestim", tmp_path)


def test_nothing_strays_or_points_into_the_checkout(prefix):
    assert {path.name for path in prefix.iterdir()} <= {"bin", "include", "lib", "lib64", "share"}
    assert [path.name for path in (prefix / "include").iterdir()] == ["qestim"]
    assert (prefix / "share" / "qestim" / "slurm").is_dir()
    package = list(prefix.glob("lib*/cmake/qestim/*.cmake"))
    assert package and not any(str(ROOT) + "/" in file.read_text() for file in package)


def test_a_program_brings_its_own_objective(prefix, tmp_path):
    source = shutil.copytree(ROOT / "tests" / "install" / "consumer", tmp_path / "source")
    assert "detail" not in (source / "own_objective.cpp").read_text()
    # The released headers, and all the others by their long names, must compile as installed.
    released = "bayes/bayes model/spin_models operators/sic operators/sun".split() + [
        f"bounds/{name}" for name in "bounds crossing gaussian limits measured squeezing".split()
    ]
    include = prefix / "include"
    headers = [f"core/{name}.hpp" for name in released]
    headers += [path.relative_to(include) for path in include.rglob("*.hpp")]
    with (source / "own_objective.cpp").open("a") as program:
        program.writelines(f"#include <{header}>\n" for header in headers)
        if " avx2 " in Path("/proc/cpuinfo").read_text():
            program.write(KEEPS_AVX)

    # With AVX, Eigen would free the library's matrices wrongly, but for the target's header.
    options = [f"-DCMAKE_PREFIX_PATH={prefix}", "-DCMAKE_CXX_FLAGS=-march=native"]
    call("cmake", "-GNinja", "-B", "build", *options, cwd=source)
    call("cmake", "--build", "build", cwd=source)
    output = call(source / "build" / "own_objective", "rabi.toml", cwd=source).stdout
    figures = {name: float(value) for name, value in map(str.split, output.splitlines())}
    assert figures == pytest.approx({"slope": 1.5 * math.exp(-0.3), "qfi": 9 * math.exp(-0.6)})

    options.append("-DCMAKE_DISABLE_FIND_PACKAGE_fmt=ON")
    refusal = call("cmake", "-GNinja", "-B", "bare", *options, cwd=source, expect=1).stderr
    assert "--no-install-recommends libfmt-dev\n" in refusal


def test_the_debian_package_names_what_it_needs(tmp_path):
    call("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path, cwd=tmp_path)
    (package,) = tmp_path.glob("qestim_*.deb")
    depends = call("dpkg-deb", "--field", package, "Depends", cwd=tmp_path).stdout
    for needed in ("openmpi-bin", "libopenblas0", "libpetsc-real3", "libslepc-real3", "libhwy1"):
        assert re.search(rf"\b{needed}", depends), depends
    call("dpkg-deb", "--extract", package, "root", cwd=tmp_path)
    assert [path.name for path in (tmp_path / "root").iterdir()] == ["usr"]
    check_command(tmp_path / "root" / "usr" / "bin" / "qestim", tmp_path)
