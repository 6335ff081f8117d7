"""What tells two models with the same text apart: the files that they read, and W far out."""

import math
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .failures import FailedCall, Interrupted, TooSlow

if TYPE_CHECKING:
    from .evaluators.checked import CheckedEvaluator

# The inputs lie along a few directions, from the bulk to the score of 10^-300. Run files hold
# their results, so these numbers are fixed.
NEAREST, FARTHEST, STEPS = 3.0, 37.0, 10
_NOT_DATA = {"site-packages", "dist-packages", "__pycache__", ".cache"}
_SYSTEM = "/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share", "/lib", "/run"
_records: list[dict[str, bool]] = []  # by path: whether the file has only been read


def far_scores(size: int, reach: float) -> Iterator[np.ndarray]:
    """Typical scores, of which all, a random half or a single one are pushed either way.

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


def far_values(model: "CheckedEvaluator", depth: float) -> np.ndarray:
    """NaN where the call fails. After one that hangs, no further ones are tried."""
    from .limits.patrol import HASTY
    from .limits.watch import Mode
    from .moves import metropolis
    from .moves.state import states_at
    from .moves.wild_draws import reach_for

    values = []
    for z in far_scores(model.size, reach_for(depth)):
        state = states_at(z[None], model.own)[0]
        with model.limited_draws(model.wild_limit(state)), Mode(HASTY):
            value = metropolis.call(model.address, state) if model.address else math.nan
            try:
                values.append(value if math.isfinite(value) else model.trial(state))
            except Interrupted:
                raise
            except FailedCall as failure:
                if isinstance(failure.__context__, TooSlow):
                    break
                values.append(math.nan)
    return np.array(values)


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
        with suppress(OSError):
            if not foreign and path.is_file() and str(path) != model_file:
                checksums[path.name] = _checksum(path) ^ checksums.get(path.name, 0)


def _source_of(file: str) -> Path:
    """An import may read only the bytecode."""
    with suppress(ValueError):
        file = source_from_cache(file)
    return Path(file)


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum
