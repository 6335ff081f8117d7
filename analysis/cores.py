"""How the analysis uses the processor's cores.

Its matrices are small, so BLAS gets one thread: more would only compete with a run in progress. The
command line sets that limit before numpy loads. A caller's numpy is loaded already, so there the
limit is lifted when the call ends.

Figures and exact curves take most of a report's time, so forked processes make them side by side.
"""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np  # noqa: F401  (only a library that is loaded can be limited)
from threadpoolctl import threadpool_limits

Given = ParamSpec("Given")
Value = TypeVar("Value")

Task = Callable[[], object]


class _Limit:
    """The limit holds for the whole process, so only the last of several callers lifts it."""

    def __init__(self) -> None:
        self.lock, self.callers, self.lift = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.callers:
                self.lift.enter_context(threadpool_limits(1, user_api="blas"))
            self.callers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.callers -= 1
            if not self.callers:
                self.lift.close()


_LIMIT = _Limit()


def on_one_thread(function: Callable[Given, Value]) -> Callable[Given, Value]:
    @wraps(function)
    def limited(*arguments: Given.args, **keywords: Given.kwargs) -> Value:
        with _LIMIT:
            return function(*arguments, **keywords)

    return limited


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
