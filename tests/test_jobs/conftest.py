import glob
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from cluster import Cluster, configure, what_is_missing
from helpers import execute, need, wait_for


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def need_slurm():
    tools = all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch")))
    need(tools and os.geteuid() == 0, "SLURM and munge (Debian's slurm-wlm), and root")


@pytest.fixture
def open_mpi():
    """The variables that make mpi4py use Open MPI, and let root start it."""
    libraries = glob.glob("/usr/lib/*/libmpi.so.40")
    need(libraries and shutil.which("mpirun.openmpi"), "Open MPI (Debian's openmpi-bin)")
    as_root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return {"MPI4PY_LIBMPI": libraries[0], **as_root}


@pytest.fixture(scope="module")
def two_nodes():
    need_slurm()
    need(all(map(shutil.which, ("ip", "unshare", "nsenter"))), "iproute2 and util-linux")
    if missing := what_is_missing():  # no package can mend that, so it never fails the tests
        pytest.skip(f"the two-node cluster needs {missing}")
    with tempfile.TemporaryDirectory() as folder:
        cluster = Cluster(Path(folder))
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


@pytest.fixture(scope="session")
def slurm():
    """A one-node SLURM on loopback. Gives the environment that its commands need."""
    need_slurm()
    folder, host = Path(tempfile.mkdtemp()), socket.gethostname().split(".")[0]
    environment, munge = configure(
        folder,
        SlurmctldHost=f"{host}(127.0.0.1)",
        SlurmctldPort=free_port(),
        SlurmdPort=free_port(),
        CommunicationParameters="NoCtldInAddrAny,NoInAddrAny",
        TaskPlugin="task/none",
        NodeName=f"{host} NodeAddr=127.0.0.1 CPUs=96 RealMemory=20000",
    )
    daemons = []
    try:
        with open(folder / "daemons.log", "w") as log:
            for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
                daemons.append(subprocess.Popen(command, env=environment, stdout=log, stderr=log))
                wait_for((folder / "local/munge.sock").exists)
        wait_for(lambda: "idle" in execute(["sinfo", "-h"], env=environment).stdout)
        yield environment
        execute(["scancel", "--partition=debug"], env=environment)
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(60)
        shutil.rmtree(folder, ignore_errors=True)
