"""The kernels for ARM, and at the width of AVX-512, on any processor: under qemu-user."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
COMPILER = "aarch64-linux-gnu-g++"
EMULATOR = "qemu-aarch64"
KERNELS = ROOT / "core" / "kernels"

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which(COMPILER) and shutil.which(EMULATOR)),
        reason="needs g++-aarch64-linux-gnu and qemu-user",
    ),
    pytest.mark.xdist_group("emulated kernels"),
]


def compile_objects(sources: list[Path], folder: Path, *flags: str) -> list[Path]:
    def ask(*words: str) -> list[str]:
        return subprocess.check_output(["pkg-config", *words], text=True).split()

    common = ["-std=c++20", "-ffp-contract=off", "-DNDEBUG", f"-I{ROOT}"]
    includes = [*ask("--cflags", "eigen3"), "-idirafter", *ask("--variable=includedir", "libhwy")]
    subprocess.run([COMPILER, *common, *includes, *flags, "-c", *sources], cwd=folder, check=True)
    return [folder / f"{source.stem}.o" for source in sources]


@pytest.fixture(scope="module")
def common_objects(tmp_path_factory: pytest.TempPathFactory) -> list[Path]:
    names = ["jet_code", "packed_generator", "product_code", "series_dispatch", "series_table"]
    sources = [KERNELS / f"{name}.cpp" for name in names]
    driver = Path(__file__).parent / "emulated" / "kernel_check.cpp"
    return compile_objects([*sources, driver], tmp_path_factory.mktemp("objects"), "-O1")


# qemu has no AVX-512, so four vectors stand in for one of its width.
@pytest.mark.parametrize(
    ("flags", "width"),
    [
        (["-O3"], "2 doubles, 4 floats"),
        (["-Og", "-DQESTIM_LEAST_VECTOR_BYTES=64"], "8 doubles, 16 floats"),
    ],
    ids=["neon", "eight lanes"],
)
def test_kernels_agree_with_plain_loops(
    flags: list[str], width: str, common_objects: list[Path], tmp_path: Path
) -> None:
    kernels = compile_objects(sorted(KERNELS.glob("*_kernel.cpp")), tmp_path, *flags)
    program = tmp_path / "kernel_check"
    subprocess.run([COMPILER, "-static", *kernels, *common_objects, "-o", program], check=True)
    run = subprocess.run([EMULATOR, program], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.lower() == f"neon, {width}\n"
