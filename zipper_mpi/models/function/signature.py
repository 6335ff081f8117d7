"""What tells two models with the same text apart.

These are W far out in the tails, the files that they read, and the order of their sets: Python
orders a set of strings anew in each process, unless PYTHONHASHSEED is a number.
"""

import math
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from itertools import islice
from numbers import Number
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from zipper_mpi.settings.stored import syntax_of

from .source import LIBRARY_FOLDERS, is_users_file, profiled

# The inputs lie along a few directions, from the bulk to a probability of 10^-300. Run files
# hold their results, so these numbers are fixed.
NEAREST, FARTHEST, STEPS = 3.0, 37.0, 10
_NOT_DATA = {*LIBRARY_FOLDERS, "__pycache__", ".cache"}
_SYSTEM = "/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", "/lib", "/run"
_records: list[dict[str, bool]] = []  # by path: whether the file has only been read
RANDOM = "random"
REMEDY = "start Python with PYTHONHASHSEED=0 in its environment, or loop over sorted(the_set)"
MOST_FRAMES, MOST_PARTS = 200, 50  # in which sets are looked for, as that slows a call


def far_inputs(size: int, reach: float) -> Iterator[np.ndarray]:
    """Typical normal numbers, of which all, a random half or a single one are pushed either way.

    They end after the first step that passes `reach`, so a deeper run's begin with the same.
    """
    bits = np.random.PCG64(1)  # whose raw words no version of numpy changes
    steps = 1 + int(np.sum(np.geomspace(NEAREST, FARTHEST, STEPS)[:-1] < reach))
    for step in range(steps):
        uniform = ((bits.random_raw((2, size)) >> np.uint64(12)) + 0.5) * 2.0**-52
        radius, angle = np.sqrt(-2 * np.log(uniform[0])), 2 * np.pi * uniform[1]  # Box and Muller
        typical, other = radius * np.cos(angle), radius * np.sin(angle)
        for pushed in (np.ones(size), other > 0, other == other.max()):
            nearest = NEAREST / math.sqrt(max(pushed.sum(), 1))
            push = pushed * np.geomspace(nearest, FARTHEST, STEPS)[step]
            yield from np.clip([typical + push, typical - push], -FARTHEST, FARTHEST)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    opens = _records and event in ("open", "ctypes.dlopen")
    if opens and isinstance(arguments[0], str | bytes | os.PathLike):
        path = os.path.abspath(os.fsdecode(arguments[0]))
        reads = event != "open" or not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        _records[-1][path] = _records[-1].get(path, True) and reads


@cache
def _listen() -> None:
    sys.addaudithook(_note)  # which can never be removed


@contextmanager
def noting_files(checksums: dict[str, int], model_file: str) -> Iterator[None]:
    """Add, by name, those of the user's data and modules that are only read meanwhile."""
    _listen()
    _records.append(record := dict[str, bool]())
    try:
        yield
    finally:
        _records.pop()
    folders = [*_SYSTEM, str(Path(__file__).parents[2]), f"{sys.base_prefix}/lib"]
    for path in sorted({_source_of(file) for file, only_read in record.items() if only_read}):
        foreign = _NOT_DATA & set(path.parts) or any(map(path.is_relative_to, folders))
        foreign = foreign or path.parent.suffix == ".egg-info"  # of a package installed with -e
        with suppress(OSError):
            if not foreign and path.is_file() and str(path) != model_file:
                checksums[path.name] = _checksum(path) ^ checksums.get(path.name, 0)


def _source_of(file: str) -> Path:
    """An import may read only the bytecode."""
    with suppress(ValueError):
        file = source_from_cache(file)
    return Path(file)


def _checksum(path: Path) -> int:
    if path.suffix == ".py":
        return zlib.crc32(syntax_of(path.read_text("utf-8", "replace")).encode())
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def hash_seed() -> str:
    """This process's. The variable alone does not tell, as it may have been set too late."""
    if not sys.flags.hash_randomization:
        return "0"
    seed = os.environ.get("PYTHONHASHSEED", "")
    return seed if seed.isdigit() and int(seed) and not sys.flags.ignore_environment else RANDOM


def _is_numeric(item: object) -> bool:
    return all(map(_is_numeric, item)) if isinstance(item, tuple) else isinstance(item, Number)


def _holds_such_a_set(values: Iterable[object], depth: int = 2) -> bool:
    """Among them, or among the attributes and items of those that are objects or dicts."""
    for value in values:
        if isinstance(value, set | frozenset) and len(value) > 1:
            if not _is_numeric(next(iter(value))):
                return True
        elif depth and not isinstance(value, ModuleType) and not callable(value):
            parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
            if _holds_such_a_set(islice(parts.values(), MOST_PARTS), depth - 1):
                return True
    return False


def _is_users(frame: FrameType) -> bool:
    in_notebook = frame.f_globals.get("__name__") == "__main__"
    return in_notebook or is_users_file(frame.f_code.co_filename)


def uses_unordered_set(call: Callable[[], object]) -> bool:
    """Whether a variable of the user's code holds a set of anything but numbers in this call."""
    frames, found = 0, False

    def look(frame: FrameType, event: str, argument: object) -> None:
        nonlocal frames, found
        if event == "return" and _is_users(frame):
            named = map(frame.f_globals.get, frame.f_code.co_names)
            found, frames = _holds_such_a_set([*frame.f_locals.values(), *named]), frames + 1
            if found or frames > MOST_FRAMES:
                sys.setprofile(None)

    with profiled(look):
        call()
    return found
