import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from helpers import BIN, execute, need, wait_for


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def slurm():
    """A one-node SLURM on loopback. Gives the environment that its commands need."""
    tools = all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch")))
    need(tools and os.geteuid() == 0, "SLURM and munge (Debian's slurm-wlm), and root")
    folder, host = Path(tempfile.mkdtemp()), socket.gethostname().split(".")[0]
    folder.chmod(0o755)
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    settings = {
        "ClusterName": "local",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": "root",
        "AuthType": "auth/munge",
        # A requeued job waits for its credential to expire, which takes two minutes by default.
        "AuthInfo": f"socket={folder}/munge.sock,cred_expire=5",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "ctld.pid",
        "SlurmdPidFile": folder / "d.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "JobAcctGatherType": "jobacct_gather/none",
        "SelectType": "select/cons_tres",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "MailProg": "/bin/true",
        "ReturnToService": 2,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=96 RealMemory=20000",
        "PartitionName": "debug Nodes=ALL Default=YES State=UP",
    }
    (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "ZIPPER_BIN": str(BIN)}
    munge = [f"--{name}-file={folder}/{name}" for name in ("key", "log", "pid", "seed")]
    daemons = []
    try:
        with open(folder / "daemons.log", "w") as log:
            for command in (
                ["munged", "-f", "-F", f"--socket={folder}/munge.sock", *munge],
                ["slurmctld", "-D"],
                ["slurmd", "-D"],
            ):
                daemons.append(subprocess.Popen(command, env=environment, stdout=log, stderr=log))
                wait_for((folder / "munge.sock").exists)
        wait_for(lambda: "idle" in execute(["sinfo", "-h"], env=environment).stdout)
        yield environment
        execute(["scancel", "--partition=debug"], env=environment)
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(60)
        shutil.rmtree(folder, ignore_errors=True)
