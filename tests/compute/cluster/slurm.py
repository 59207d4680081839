"""Run a real Slurm with one node on loopback, with all its files in one folder."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.compute.cluster.harness import PATIENCE, until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
ReturnToService=2
KillWait=30
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=32000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def why_unavailable():
    """Return the reason that Slurm cannot be started here, or None if it can."""
    if missing := [name for name in ("munged", "mungekey", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)]:
        return f"no {missing[0]}"
    if os.geteuid():
        return "Slurm needs root"
    return None


def free_ports():
    """Return two ports that are free on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
        return [one.getsockname()[1], two.getsockname()[1]]


@contextmanager
def running():
    """Start Slurm, provide the value for SLURM_CONF, and stop Slurm on leaving."""
    with ExitStack() as stack:
        # Not under pytest's folder: munge wants a short path that everyone may pass through.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True)))
        folder.chmod(0o755)
        conf = folder / "slurm.conf"
        conf.write_text(
            CONFIGURATION.format(host=socket.gethostname().split(".")[0], ports=free_ports(), folder=folder)
        )
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        environment = {"PATH": os.environ["PATH"], "SLURM_CONF": str(conf)}
        log, daemons = stack.enter_context((folder / "log").open("w")), []

        def start(*command):
            daemons.append(daemon := subprocess.Popen(command, env=environment, stdout=log, stderr=log, cwd=folder))
            stack.callback(daemon.wait, PATIENCE)
            stack.callback(daemon.terminate)

        def ask(*command):
            assert all(daemon.poll() is None for daemon in daemons), (folder / "log").read_text()
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

        ask("mungekey", "-c", "-k", folder / "munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        until(lambda: ask("true") or (folder / "munge.socket").exists(), "munge")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        until(lambda: ask("sinfo", "-h", "-o", "%t") == "idle", "the node")
        yield str(conf)
