"""All that is asked of ViennaRNA. A run file needs none of it.

Its settings and energy tables are global, and not all of them can be saved and put back. So it runs
in a child process, where it neither sees nor changes those of a notebook that uses it too.
"""

import atexit
import importlib.util
import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from zipper_mpi.errors import Failure, require

STANDARD_SALT = 1.021  # mol/l: the tables were measured in 1 M NaCl, and its buffer adds the rest
_children: dict[int, "subprocess.Popen[str]"] = {}  # by the id of the process that each serves
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Compound:
    """It stands for ViennaRNA's `fold_compound` of a strand."""

    letters: str
    polymer: str
    celsius: float
    salt: float

    def ask(self, method: str, *arguments: str | int) -> Any:
        """What that method of ViennaRNA's object returns."""
        require(
            importlib.util.find_spec("RNA"),
            "folding needs ViennaRNA; install it with pip install ViennaRNA",
        )
        with _one_at_a_time:
            return _exchange(json.dumps([astuple(self), method, arguments]))


def _exchange(question: str) -> Any:
    child = _children.pop(os.getpid(), None)
    if not child or child.poll() is not None:
        child = _start()
    assert child.stdin and child.stdout
    try:
        with suppress(BrokenPipeError):
            print(question, file=child.stdin, flush=True)
        answer = json.loads(child.stdout.readline() or '{"error": "its process ended"}')
        if "error" in answer:
            raise Failure(f"ViennaRNA failed: {answer['error']}")
    except BaseException:  # after Ctrl-C, a late answer would pass for that to the next question
        _end(child)
        raise
    _children[os.getpid()] = child
    return answer["result"]


def _start() -> "subprocess.Popen[str]":
    script, pipe = Path(__file__).with_name("vienna_child.py"), subprocess.PIPE
    words = [sys.executable, "-I", str(script), *map(str, sys.path)]
    try:
        return subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, start_new_session=True)
    except OSError as error:
        raise Failure(f"cannot start a process for ViennaRNA: {error.strerror}") from None


def _end(child: "subprocess.Popen[str]") -> None:
    with suppress(BrokenPipeError), child:
        child.kill()


@atexit.register
def _end_at_exit() -> None:
    if child := _children.pop(os.getpid(), None):
        _end(child)
