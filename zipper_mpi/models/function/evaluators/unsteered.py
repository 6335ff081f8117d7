"""Find the lines from which a model takes randomness that the sampler cannot steer."""

import ctypes
import linecache
import re
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from ..source import describe, is_users_file, profiled

Line = tuple[str, int]
CLOCK, _SYSTEM, _C = "reads the clock", "asks the operating system", "calls code in C"
_BUILT_IN = {
    CLOCK: r"(time|perf_counter|monotonic|process_time|thread_time|clock_gettime)(_ns)?"
    r"|(datetime|date)\.(now|utcnow|today)|(local|gm|c|strf)time",
    _SYSTEM: r"urandom|getrandom|getpid",
}
_OTHER = "gives another value each time, from a generator in C or what an earlier call left behind"
MOST_STEPS = 50_000  # lines that are compared between two calls; tracing is slow


class Trace:
    """What a call does in the user's files: its suspect lines, and the values before each line."""

    def __init__(self, call: Callable[[], object], file: str, most_steps: int) -> None:
        self._file, self._most_steps, tracer = file, most_steps, sys.gettrace()
        self.suspects: dict[Line, str] = {}
        self.steps: list[tuple[Line, dict[str, object]]] = []  # the line that has just run
        sys.settrace(self._enter if most_steps else tracer)
        try:
            with profiled(self._profile):
                call()
        finally:
            sys.settrace(tracer)

    def _is_users(self, frame: FrameType) -> bool:
        return (file := frame.f_code.co_filename) == self._file or is_users_file(file)

    def _profile(self, frame: FrameType | None, event: str, function: object) -> None:
        name = getattr(function, "__qualname__", "") if event == "c_call" else ""
        for what, pattern in _BUILT_IN.items() if name else ():
            if re.fullmatch(pattern, name):
                while frame and not self._is_users(frame) and _is_standard(frame):
                    frame = frame.f_back
                if frame and self._is_users(frame):
                    self.suspects[frame.f_code.co_filename, frame.f_lineno] = what

    def _enter(self, frame: FrameType, event: str, argument: object) -> Callable[..., Any] | None:
        line = frame.f_code.co_filename, frame.f_lineno

        def step(frame: FrameType, event: str, result: object) -> Callable[..., Any] | None:
            nonlocal line
            if len(self.steps) >= self._most_steps:
                return None
            values = {**frame.f_locals, "": result if event == "return" else None}
            self.steps.append((line, {name: _digest(value) for name, value in values.items()}))
            line = frame.f_code.co_filename, frame.f_lineno
            for name in re.findall(r"\w+", linecache.getline(*line)):
                value = values.get(name, frame.f_globals.get(name))
                if isinstance(value, ctypes.CDLL | ctypes._CFuncPtr):  # type: ignore[attr-defined]
                    self.suspects[line] = _C
            return step

        return step if self._is_users(frame) else None


def _is_standard(frame: FrameType) -> bool:
    """These modules ask on the user's behalf. Others, like a log with its times, are harmless."""
    return frame.f_globals.get("__name__") in ("random", "secrets", "uuid")


def _digest(value: object, depth: int = 2) -> object:
    if isinstance(value, float | int | np.number):
        return value if value == value else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return value.flat[:20].tobytes()
    if isinstance(value, list | tuple) and depth:
        return [_digest(item, depth - 1) for item in value[-5:]]
    return None


def _first_difference(one: Trace, other: Trace) -> Line | None:
    for index, (ours, theirs) in enumerate(zip(one.steps, other.steps, strict=False)):
        if ours != theirs:
            return ours[0] if ours[0] == theirs[0] else one.steps[index - 1][0]
    return None


def suspects(call: Callable[[], object], file: str) -> dict[Line, str]:
    """The lines that read the clock or ask the operating system."""
    return Trace(call, file, 0).suspects


def listed(found: dict[Line, str]) -> str:
    return "; ".join(f"{describe((line,))} {what}" for line, what in sorted(found.items()))


def causes(call: Callable[[], object], file: str) -> str:
    """Why a call does not repeat itself, with each file and line."""
    one, other = (Trace(call, file, MOST_STEPS) for _ in range(2))
    found = one.suspects | other.suspects
    if line := _first_difference(one, other):
        found.setdefault(line, _OTHER)
    return listed(found)
