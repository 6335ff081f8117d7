"""Run the product as a user would, and measure it from outside."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent


def launcher(ranks: int) -> list[str]:
    return [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)


def sampler(ranks: int, output: Path, **options: object) -> list[str]:
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    command = [sys.executable, str(ROOT / "run_ld.py"), "--quiet", f"-o{output}", *flags]
    return launcher(ranks) + command


def analyser(*words: object) -> list[str]:
    return [sys.executable, "-m", "analysis", *map(str, words)]


def workers(pid: int) -> list[int]:
    """The processes without children at or below this one: a job's ranks."""
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return []
    return [leaf for child in children for leaf in workers(int(child))] if children else [pid]


@dataclass
class Cost:
    seconds: float  # on the wall clock
    core_seconds: float
    megabytes: list[float]  # the peak of each process, in the order of their start


def measure(command: list[str]) -> Cost:
    began, peaks = time.perf_counter(), {}
    job = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL)
    while not (ended := os.wait4(job.pid, os.WNOHANG))[0]:
        for pid in workers(job.pid):
            try:
                status = Path(f"/proc/{pid}/status").read_text()
                peaks[pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            except (OSError, IndexError):
                continue
        time.sleep(0.02)
    job.returncode = os.waitstatus_to_exitcode(ended[1])
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, command)
    megabytes = [peak for _, peak in sorted(peaks.items()) if peak > 30]  # not the launcher's
    return Cost(time.perf_counter() - began, ended[2].ru_utime + ended[2].ru_stime, megabytes)
