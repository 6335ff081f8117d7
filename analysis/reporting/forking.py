"""Figures and exact curves are made side by side, as they take most of a report's time."""

import os
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

Task = Callable[[], object]
Value = TypeVar("Value")


def _usable_cores() -> int:
    """1 wherever a fork is unsafe: beside other threads or MPI, and outside Linux."""
    with suppress(OSError, AttributeError):
        if len(os.listdir("/proc/self/task")) == 1 and "mpi4py.MPI" not in sys.modules:
            return len(os.sched_getaffinity(0))
    return 1


def _fork(tasks: Sequence[Task]) -> tuple[int, int]:
    """The child's id, and a pipe in which it reports success.

    Its exit status cannot serve: that is lost where SIGCHLD is ignored or the caller reaps it.
    """
    reading, writing = os.pipe()
    try:
        pid = os.fork()
        if not pid:
            try:
                for task in tasks:
                    task()
                os.write(writing, b"1")
            finally:
                os._exit(0)
    except OSError:
        os.close(reading)
        raise
    finally:
        os.close(writing)
    return pid, reading


def _succeeded(pid: int, pipe: int) -> bool:
    with suppress(ChildProcessError):
        os.waitpid(pid, 0)
    with open(pipe, "rb", buffering=0) as file:
        return bool(file.read(1))


def run_side_by_side(tasks: Sequence[Task]) -> None:
    """Run tasks that only write files. What a child fails at is run again here, to raise here."""
    count = max(1, min(_usable_cores(), len(tasks)))
    children: dict[int, tuple[int, int]] = {}
    with suppress(OSError):
        for share in range(1, count):
            children[share] = _fork(tasks[share::count])
    try:
        for task in tasks[::count]:
            task()
    finally:
        done = [share for share, child in children.items() if _succeeded(*child)]
    for place, task in enumerate(tasks):
        if place % count not in (0, *done):
            task()


def computed_beside(here: Task, apart: Callable[[], Value]) -> Value:
    """Run both, and return the value of `apart`, which must change nothing."""
    if _usable_cores() == 1 or not hasattr(os, "memfd_create"):
        here()
        return apart()
    with open(os.memfd_create("value"), "rb") as file:
        run_side_by_side([here, lambda: os.pwrite(file.fileno(), pickle.dumps(apart()), 0)])
        value: Value = pickle.load(file)
    return value
