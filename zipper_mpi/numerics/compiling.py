"""numba compilation, with a disk cache that survives edits and read-only installs."""

import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import llvmlite.binding as llvm
import numba
import numba.extending

# What numba and LLVM pass around while they compile. They publish no types for it.
Native: TypeAlias = Any
intrinsic: Native = numba.extending.intrinsic


@cache
def _cache_folder() -> str | None:
    """The first folder that this user owns and can write to, if there is one."""
    # numba notices an edit only in a function's own file, so the folder is named after the
    # files whose compiled functions are called from others. And as its cache has no lock, nodes of
    # different kinds must not write to one folder.
    shared = ["compiling.py", "streams.py", "metropolis.py", "normal.py", "../moves/state.py"]
    moves = "tuning notes redraws steps rearrangements jump".split()
    shared += [f"../moves/{name}.py" for name in moves]
    shared += [f"../models/function/rng/{name}.py" for name in ("tape", "counts", "laws")]
    shared += [f"../models/paths/{name}.py" for name in ("filtering", "drawing")]
    sources = b"".join((Path(__file__).parent / name).read_bytes() for name in shared)
    sources += llvm.get_host_cpu_name().encode()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home, tempfile.gettempdir()]):
        folder = Path(parent, f"zipper_mpi-{os.getuid()}-{zlib.crc32(sources):08x}")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
        except OSError:
            continue
    return None


def compiled(function: Callable[..., Native]) -> Native:
    """Compile on first use. Arithmetic stays strict IEEE, so vector width cannot change it."""
    config: Native = numba.config
    folder, previous = _cache_folder(), config.CACHE_DIR
    config.CACHE_DIR = folder or previous
    try:
        kernel = numba.njit(cache=bool(folder), nogil=True, error_model="numpy")(function)
    finally:
        config.CACHE_DIR = previous
    if store := getattr(kernel, "_cache", None):  # a full disk must not stop the work
        store.save_overload = _ignoring_disk_errors(store.save_overload)
    return kernel


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Native) -> None:
        with suppress(OSError):
            save(*arguments)

    return attempt


def inlined(function: Callable[..., Native]) -> Native:
    """Compile into each caller, whose loops can then be vectorised."""
    return numba.njit(inline="always", error_model="numpy")(function)


def bare(function: Callable[..., Native]) -> Native:
    """Compile a helper that allocates nothing, so that its calls count no references."""
    options: Native = {"error_model": "numpy", "_nrt": False}
    return numba.njit(**options)(function)


@intrinsic
def fma(typing_context: Native, a: Native, b: Native, c: Native) -> Native:
    """a b + c, rounded once, for compiled code."""
    return a(a, a, a), lambda context, builder, signature, arguments: builder.fma(*arguments)
