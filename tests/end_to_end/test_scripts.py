"""scripts/run in a checkout of its own, with stand-ins for the package manager and CMake."""

import os
import shutil
import subprocess

import pytest
from conftest import DECAYING_QUBIT, EVALUATE, PROGRAM, ROOT, parse_json

STAND_INS = {
    "dpkg-query": "case $4 in libhwy-dev | slurmd) exit 1 ;; *) printf installed ;; esac",
    "sudo": 'exec "$@"',
    "apt-get": 'echo "apt-get $*" | tee -a "$CALLS"',
    "service": 'echo "service $*" >> "$CALLS"',
    "update-rc.d": 'echo "update-rc.d $*" >> "$CALLS"',
    "cmake": 'echo "cmake $*" | tee -a "$CALLS"; sleep 0.05; echo done >> "$CALLS"',
}


@pytest.fixture
def start_script(tmp_path):
    checkout, tools = tmp_path / "a checkout", tmp_path / "tools"
    shutil.copytree(ROOT / "scripts", checkout / "scripts")
    (checkout / "build").mkdir()
    (checkout / "build" / "qestim").symlink_to(PROGRAM)
    tools.mkdir()
    for name, body in STAND_INS.items():
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)
    (tmp_path / "a job.toml").write_text(DECAYING_QUBIT + EVALUATE)
    environment = {"PATH": f"{tools}:{os.environ['PATH']}", "CALLS": str(tmp_path / "calls")}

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
