"""A SLURM cluster on this machine: a head and two nodes, each in namespaces of its own.

Every host has its own name, network, processes, mounts and shared memory, so MPI can reach another
only through TCP. They meet on a bridge inside the head's network, which has no route out. The
namespaces have no names: they, and all that runs in them, end when this process ends in any way.
"""

import os
import shlex
import subprocess
from pathlib import Path

from helpers import BIN, execute, wait_for

NODES = ("node1", "node2")
ADDRESSES = {"head": "192.0.2.10", "node1": "192.0.2.1", "node2": "192.0.2.2"}
NAMESPACES = ("--net", "--uts", "--ipc", "--mount", "--pid")
UNSHARE = ("unshare", *NAMESPACES, "--kill-child", "--mount-proc")


def configure(folder, **settings):
    """Write a slurm.conf. Returns the environment of SLURM's commands, and munge's command."""
    folder.chmod(0o755)
    local = folder / "local"
    local.mkdir()
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    settings = {
        "ClusterName": "local",
        "SlurmUser": "root",
        "AuthType": "auth/munge",
        # A requeued job waits for its credential to expire, which takes two minutes by default.
        "AuthInfo": f"socket={local}/munge.sock,cred_expire=5",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool-%n",
        "SlurmctldPidFile": folder / "ctld.pid",
        "SlurmdPidFile": folder / "%n.pid",
        "ProctrackType": "proctrack/linuxproc",
        "JobAcctGatherType": "jobacct_gather/none",
        "SelectType": "select/cons_tres",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "MailProg": "/bin/true",
        "ReturnToService": 2,
        **settings,
        "PartitionName": "debug Nodes=ALL Default=YES State=UP",
    }
    (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # it needs none, unlike v2
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "ZIPPER_BIN": str(BIN)}
    files = [f"--{name}-file={local}/{name}" for name in ("log", "pid", "seed")]
    munge = ["munged", "-f", "-F", f"--socket={local}/munge.sock", f"--key-file={folder}/key"]
    return environment, [*munge, *files]


def what_is_missing():
    """Why this machine cannot hold the cluster, or ""."""
    if not {0, 1} <= os.sched_getaffinity(0):
        return "the cores 0 and 1"
    links = "ip link add hub type bridge && ip link add one type veth peer name two"
    done = execute([*UNSHARE, "sh", "-c", f"mount -t sysfs sysfs /sys && {links}"])
    return f"namespaces and virtual links: {done.stderr.strip()}" if done.returncode else ""


class Cluster:
    """Nodes of two cores each, with the task plugin that sites use.

    They share this machine's files, except for `local`, where each host has a disk of its own.
    """

    def __init__(self, folder):
        self.folder, self._holders, self._inits, self._daemons = folder, {}, {}, []
        self.environment, self._munge = configure(
            folder,
            SlurmctldHost="head",
            TaskPlugin="task/affinity",
            SelectTypeParameters="CR_Core",
            MessageTimeout=30,  # the machine may be busy
            NodeName="node[1-2] Sockets=1 CoresPerSocket=2 ThreadsPerCore=1 RealMemory=8000",
        )
        self.local = folder / "local"
        self.environment["TMPDIR"] = str(self.local)
        names = "".join(f"{address} {host}\n" for host, address in ADDRESSES.items())
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{names}")
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")

    def on(self, host, cwd="/"):
        """The words before a command that is to run on a host."""
        return ["nsenter", f"--target={self._inits[host]}", *NAMESPACES, "env", "-C", cwd]

    def run(self, command, cwd="/", host="head", **variables):
        environment = self.environment | variables
        return execute([*self.on(host, cwd), *command], env=environment, stdin=subprocess.DEVNULL)

    def disk(self, host):
        """A host's `local`, as this process reaches it."""
        return Path(f"/proc/{self._inits[host]}/root{self.local}")

    def shell(self, host, script):
        done = self.run(["sh", "-ec", script], host=host)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self):
        self._create("head")
        # Without an address of its own, a bridge borrows a port's, and loses it with that node.
        self.shell("head", "ip link add eth0 address 02:00:00:00:00:10 type bridge")
        self._connect("head")
        self._daemon("head", ["slurmctld", "-D"])
        for node in NODES:
            self.boot(node)
        self.wait_until_idle()

    def boot(self, node):
        self._create(node)
        link = f"ip link add eth0 address 02:00:00:00:00:0{node[-1]} netns {self._inits[node]}"
        link += f" type veth peer name {node} netns {self._inits['head']}"
        subprocess.run(["nsenter", f"-t{self._inits['head']}", "--net", *link.split()], check=True)
        self.shell("head", f"ip link set {node} master eth0 up")
        self._connect(node)
        self._daemon(node, ["slurmd", "-D", "-b"])

    def kill(self, node, silently):
        """End all that runs on a node. After a power cut, not even its connections are closed."""
        if silently:
            self.shell("head", f"ip link set {node} nomaster")
        self._destroy(node)
        self.run(["ip", "link", "delete", node])

    def wait_until_idle(self):
        wait_for(lambda: self.shell("head", "sleep 0.2; sinfo -hNo %t").split() == ["idle"] * 2)

    def bytes_sent(self, node):
        return int(self.shell(node, "cat /sys/class/net/eth0/statistics/tx_bytes"))

    def stop(self):
        for host in list(self._holders):
            self._destroy(host)
        for daemon in self._daemons:
            daemon.wait(60)

    def _create(self, host):
        """A host's first process only waits for the end of its input, and takes the rest along."""
        folder = shlex.quote(str(self.folder))
        script = f"""
            echo {host} >/proc/sys/kernel/hostname
            mount -t sysfs sysfs /sys
            mount -t tmpfs tmpfs /dev/shm
            mount -t tmpfs tmpfs {folder}/local
            for file in hosts nsswitch.conf; do mount --bind {folder}/$file /etc/$file; done
            ip link set lo up
            echo ready
            read -r"""
        holder = self._holders[host] = subprocess.Popen(
            [*UNSHARE, "bash", "-ec", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert holder.stdout.readline() == b"ready\n"
        self._inits[host] = int(Path(f"/proc/{holder.pid}/task/{holder.pid}/children").read_text())
        self._daemon(host, self._munge)
        wait_for(self.disk(host).joinpath("munge.sock").exists)

    def _connect(self, host):
        self.shell(host, f"ip address add {ADDRESSES[host]}/24 dev eth0; ip link set eth0 up")

    def _daemon(self, host, command):
        with open(self.folder / f"{host}.log", "a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            daemon = subprocess.Popen([*self.on(host), *command], env=self.environment, **streams)
        self._daemons.append(daemon)

    def _destroy(self, host):
        self._holders.pop(host).communicate(timeout=60)
