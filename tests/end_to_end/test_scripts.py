"""scripts/run in a checkout of its own, with stand-ins for the package manager and CMake."""

import os
import shutil
import subprocess

import pytest
from conftest import DECAYING_QUBIT, EVALUATE, PROGRAM, ROOT, parse_json

STAND_INS = {
    "dpkg-query": "case $4 in libhwy-dev | slurmd) exit 1 ;; *) printf installed ;; esac",
    "id": 'echo "${ID:-0}"',
    "sudo": "exit 1",
    "ninja": "",
    "apt-get": 'echo "apt-get $*" | tee -a "$CALLS"',
    "service": 'echo "service $*" >> "$CALLS"',
    "update-rc.d": 'echo "update-rc.d $*" >> "$CALLS"',
    "cmake": 'echo "cmake $*" | tee -a "$CALLS"; sleep 0.05; echo done >> "$CALLS"',
}
# It is called as TOOL env create --quiet --prefix PREFIX --file FILE.
CONDA = """echo "${0##*/} $*" >> "$CALLS"; mkdir -p "$5/bin"
printf '#!/bin/sh\\necho "cmake of conda with $CXX $*" >> "$CALLS"' > "$5/bin/cmake"
chmod +x "$5/bin/cmake"
"""


def add_tool(tmp_path, name, body):
    (tmp_path / "tools" / name).write_text(f"#!/bin/sh\n{body}\n")
    (tmp_path / "tools" / name).chmod(0o755)


@pytest.fixture
def start_script(tmp_path):
    checkout, tools = tmp_path / "a checkout", tmp_path / "tools"
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    (checkout / "build").mkdir()
    (checkout / "build" / "qestim").symlink_to(PROGRAM)
    tools.mkdir()
    for name, body in STAND_INS.items():
        add_tool(tmp_path, name, body)
    (tmp_path / "a job.toml").write_text(DECAYING_QUBIT + EVALUATE)
    environment = {"PATH": f"{tools}:{os.environ['PATH']}", "CALLS": str(tmp_path / "calls")}
    environment |= {"QESTIM_PACKAGES": "", "QESTIM_BUILD": "", "LOADEDMODULES": ""}

    def start(*arguments, ranks=1, skip_packages=False):
        settings = {"QESTIM_RANKS": str(ranks), "QESTIM_SKIP_PACKAGES": str(int(skip_packages))}
        return subprocess.Popen(
            ["timeout", "120", checkout / "scripts" / "run", *arguments],
            cwd=tmp_path,
            env=os.environ | environment | settings,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        )

    return start


def test_run_installs_what_is_missing_and_keeps_stdout_clean(start_script, tmp_path):
    stdout, _ = start_script("a job.toml", "--json", ranks=2).communicate()
    assert parse_json(stdout)["ranks"] == 2
    assert (tmp_path / "a job.out" / "result.json").exists()
    calls = (tmp_path / "calls").read_text()
    assert "install -y --no-install-recommends libhwy-dev\n" in calls
    assert "-DQESTIM_TESTS=OFF" in calls and "--target qestim" in calls


def test_run_can_skip_packages_and_passes_the_exit_code(start_script, tmp_path):
    script = start_script("absent.toml", ranks=2, skip_packages=True)
    script.communicate()
    assert script.returncode == 2
    assert "apt-get" not in (tmp_path / "calls").read_text()


def test_two_runs_build_in_turn(start_script, tmp_path):
    scripts = [start_script("a job.toml", "--out", out, skip_packages=True) for out in "ab"]
    for script in scripts:
        script.communicate()
        assert script.returncode == 0
    calls = (tmp_path / "calls").read_text().splitlines()
    assert [call.split()[0] for call in calls] == ["cmake", "done"] * 4


def test_only_the_daemons_that_an_install_brought_are_stopped(start_script, tmp_path):
    subprocess.run(
        ["bash", "-ec", "source scripts/common.sh; install_groups tools"],
        cwd=tmp_path / "a checkout",
        env={"PATH": f"{tmp_path / 'tools'}:/usr/bin:/bin", "CALLS": str(tmp_path / "calls")},
        check=True,
    )
    calls = (tmp_path / "calls").read_text().splitlines()
    assert calls[1].endswith("--no-install-recommends slurmd")
    assert calls[2:] == ["service slurmd stop", "update-rc.d slurmd disable"]


@pytest.fixture
def run_without_root(start_script, tmp_path):
    """Runs a job on a cluster whose sudo refuses; gives the process, and what it has called."""
    checkout = (tmp_path / "a checkout").rename(tmp_path / "checkout")
    shutil.copy(ROOT / "environment.yml", checkout)
    (tmp_path / "calls").touch()
    # This machine's own programs, less its conda.
    needed = (
        "bash sh env dirname readlink sed tr cat cmp cp rm mkdir chmod flock nproc xargs awk tee"
    )
    for name in [*needed.split(), "sleep"]:
        (tmp_path / "tools" / name).symlink_to(shutil.which(name))

    def run(**variables):
        user = {"PATH": str(tmp_path / "tools"), "CALLS": str(tmp_path / "calls"), "ID": "1000"}
        done = subprocess.run(
            [checkout / "scripts" / "run", "a job.toml", "--force"],
            cwd=tmp_path,
            env=user | {"QESTIM_RANKS": "1"} | variables,
            capture_output=True,
            text=True,
        )
        return done, (tmp_path / "calls").read_text()

    return run


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_without_root_everything_comes_from_conda_once(run_without_root, tmp_path, tool):
    add_tool(tmp_path, tool, CONDA)
    run_without_root(LOADEDMODULES="StdEnv:compilers/2024:miniforge")
    done, calls = run_without_root()
    assert done.returncode == 0, done.stderr
    prefix = tmp_path / "checkout" / "build" / "conda"
    assert calls.count(f"{tool} env create --quiet --prefix {prefix} --file") == 1
    assert f"cmake of conda with {prefix}/bin/c++" in calls and "-DQESTIM_WERROR=OFF" in calls
    assert "apt-get" not in calls


@pytest.mark.parametrize("version, tool", [("12.5", "apt-get"), ("bookworm/sid", "micromamba")])
def test_root_takes_apt_before_conda_only_on_debian_12(run_without_root, tmp_path, version, tool):
    add_tool(tmp_path, "micromamba", CONDA)
    (tmp_path / "tools" / "cat").unlink()
    real = shutil.which("cat")
    add_tool(tmp_path, "cat", f'[ "$1" = /etc/debian_version ] && echo {version} || {real} "$@"')
    done, calls = run_without_root(ID="0")
    assert done.returncode == 0, done.stderr
    assert calls.split()[0] == tool


def test_without_root_or_conda_one_message_says_what_to_get(run_without_root):
    done, calls = run_without_root()
    (message,) = done.stderr.splitlines()
    assert done.returncode == 1 and calls == ""
    assert "Install micromamba" in message and message.endswith(": libhwy-dev")


def test_a_sites_modules_come_before_conda(run_without_root, tmp_path):
    add_tool(tmp_path, "micromamba", CONDA)
    done, calls = run_without_root(LOADEDMODULES="GCC/13:OpenMPI/4.1")
    assert done.returncode == 0, done.stderr
    assert {call.split()[0] for call in calls.splitlines()} == {"cmake", "done"}
    (tmp_path / "tools" / "ninja").unlink()
    done, _ = run_without_root(LOADEDMODULES="GCC/13:OpenMPI/4.1")
    assert "were not found: ninja. Load their modules" in done.stderr
