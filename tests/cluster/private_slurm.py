"""A real one-node SLURM on loopback, with all its state in a temporary folder."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from conftest import MPI_ON_ONE_MACHINE

PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
PROGRAMS = ["munged", "slurmctld", "slurmd", "sbatch", "srun", "mpirun"]
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
TmpFS={home}
PlugStackConfig={home}/plugstack.conf
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MinJobAge=3600
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=1000
PartitionName=all Nodes=localhost Default=YES State=UP
"""


def what_slurm_lacks():
    if os.geteuid() != 0:
        return "slurmd needs root"
    missing = [name for name in PROGRAMS if not shutil.which(name, path=PATH)]
    return f"not installed: {' '.join(missing)}" if missing else None


def wait_until(condition, explain, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(0.1)
    return found


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(20)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


class Slurm:
    def __init__(self, home):
        self.home = home
        self.daemons = []
        # The tests may themselves run in a job of another SLURM.
        foreign = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_", "PMI")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        own = {"PATH": PATH, "SLURM_CONF": str(home / "slurm.conf")}
        self.environment = inherited | MPI_ON_ONE_MACHINE | own

    def call(self, *command, cwd=None, check=True):
        done = subprocess.run(
            command, cwd=cwd, env=self.environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0 or not check, f"{command}: {done.stderr}"
        return done.stdout.strip()

    def start_daemon(self, *command):
        with (self.home / f"{command[0]}.log").open("w") as log:
            self.daemons.append(
                subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
            )
        return self.daemons[-1]

    def logs(self):
        return "\n".join(path.read_text()[-3000:] for path in self.home.glob("*.log"))

    def wait_until(self, condition):
        def checked():
            assert all(daemon.poll() is None for daemon in self.daemons), self.logs()
            return condition()

        return wait_until(checked, self.logs)

    def submit(self, script):
        return self.call("sbatch", "--parsable", script.name, cwd=script.parent)

    def field(self, job, name):
        """An entry of `scontrol show job`; of an array, one for each index."""
        return re.findall(rf"\b{name}=(\S+)", self.call("scontrol", "show", "job", job))

    def exit_codes(self, job):
        """Waits for the job to end."""
        self.wait_until(lambda: set(self.field(job, "JobState")) <= ENDED)
        return self.field(job, "ExitCode")

    def cancel_all(self):
        if jobs := self.call("squeue", "--noheader", "--format=%A", check=False).split():
            self.call("scancel", *jobs, check=False)
            self.wait_until(lambda: not self.call("squeue", "--noheader"))


@contextlib.contextmanager
def private_slurm():
    with contextlib.ExitStack() as stack:
        # Not pytest's folder, whose path is too long for a socket.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        home.chmod(0o755)
        slurm = Slurm(home)
        for folder in "state", "spool":
            (home / folder).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, ports=free_ports(2)))
        # Under cgroup v2, slurmd would ask systemd for a scope. No plugin here uses cgroups.
        (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")

        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge_socket = home / "munge.socket"
        stack.callback(
            stop, slurm.start_daemon("munged", "--foreground", f"--socket={munge_socket}", *files)
        )
        slurm.wait_until(munge_socket.exists)
        stack.callback(stop, slurm.start_daemon("slurmctld", "-D"))
        stack.callback(stop, slurm.start_daemon("slurmd", "-D", "-N", "localhost"))
        stack.callback(slurm.cancel_all)
        slurm.wait_until(lambda: slurm.call("sinfo", "-h", "-o", "%T", check=False) == "idle")
        yield slurm
