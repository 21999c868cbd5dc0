"""mpirun across two network namespaces, which can reach each other by TCP and nothing else."""

import contextlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import CONTROL, DECAYING_QUBIT, MPI_ON_ONE_MACHINE, OPTIMIZE, PROGRAM, ROOT

pytestmark = pytest.mark.xdist_group("two-hosts")

ADDRESSES = ["10.99.0.1", "10.99.0.2"]
SEGMENTS, EPISODES = 2000, 20
SEARCH = (DECAYING_QUBIT + CONTROL + OPTIMIZE).replace("segments = 4", f"segments = {SEGMENTS}")


def on(host, *command):
    return ["nsenter", f"--target={host}", "--net", "--uts", *map(str, command)]


def bytes_received(host):
    lines = Path(f"/proc/{host}/net/dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if "cable:" in line)


def start_host(stack, name):
    """Returns a process in new namespaces, which end with it; it ends when its input closes."""
    # Under one host name, Open MPI would try shared memory.
    command = ["unshare", "--net", "--uts", "sh", "-c", f"hostname {name} && echo up && exec cat"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    holder = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
    if not holder.stdout.readline():
        pytest.skip(f"cannot make a network namespace: {holder.stderr.read()}")
    return holder.pid


@pytest.fixture(scope="module")
def hosts():
    if missing := [tool for tool in ("ip", "unshare", "nsenter") if not shutil.which(tool)]:
        pytest.skip(f"not installed: {' '.join(missing)}")
    with contextlib.ExitStack() as stack:
        first, second = start_host(stack, "first"), start_host(stack, "second")
        cable = f"ip link add cable type veth peer name cable netns {second}".split()
        joined = subprocess.run(on(first, *cable), capture_output=True, text=True)
        if joined.returncode != 0:
            pytest.skip(f"cannot join two network namespaces: {joined.stderr}")
        for host, address in zip((first, second), ADDRESSES):
            for step in (
                f"address add {address}/24 dev cable",
                "link set cable up",
                "link set lo up",
            ):
                subprocess.run(on(host, "ip", *step.split()), check=True)
        yield first, second


@pytest.fixture
def run_across(hosts, tmp_path):
    """Runs job.toml with a rank on the first host and two on the second; gives the folder."""
    agent = tmp_path / "agent"
    agent.write_text(f'#!/bin/sh\nshift\nexec {" ".join(on(hosts[1]))} sh -c "$*"\n')
    agent.chmod(0o755)

    def run(*flags):
        command = ["mpirun", "--host", f"{ADDRESSES[0]}:1,{ADDRESSES[1]}:2", "-n", 3]
        for setting in ("plm_rsh_agent", agent), ("pml", "ob1"), ("btl", "tcp,self"):
            command += ["--mca", *setting]
        command += [PROGRAM, "run", "job.toml", "--out", "across", *flags]
        done = subprocess.run(
            ["timeout", "-k", "5", "120", *on(hosts[0], *command)],
            cwd=tmp_path,
            env=os.environ | MPI_ON_ONE_MACHINE,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return tmp_path / "across"

    return run


@pytest.mark.parametrize("method", ["de", "pso"])
def test_search_gives_the_result_of_one_host(hosts, run_across, run_job, method):
    flags = "--set", f"task.method={method}", "--set", f"task.episodes={EPISODES}"
    alone = run_job(SEARCH, *flags)
    before = sum(map(bytes_received, hosts))
    folder = run_across(*flags)
    result = json.loads((folder / "result.json").read_text())
    assert (result["ranks"], result["tasks"]) == (3, alone.tasks)
    for name in "f.csv", "controls.csv":
        assert (folder / name).read_bytes() == (alone.folder / name).read_bytes()
    pulse_bytes = 2 * SEGMENTS * 8
    assert sum(map(bytes_received, hosts)) - before > EPISODES * pulse_bytes


def test_split_state_gives_the_result_of_one_host(run_across, run_job):
    job = (ROOT / "examples" / "lmg-large.toml").read_text()
    flags = "--set", "N=20", "--set", "solver.ranks_per_state=3"
    alone = run_job(job, *flags)
    result = json.loads((run_across(*flags) / "result.json").read_text())
    assert (result["ranks_per_state"], result["tasks"]) == (3, alone.tasks)
