"""numba compilation, with a disk cache that survives edits and read-only installs."""

import os
import secrets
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
_writes_cache = True


@cache
def _cache_folder() -> str | None:
    """The first folder that this user owns and can write to, if there is one."""
    # numba notices an edit only in a function's own file, so the folder is named after the
    # files whose compiled functions are called from others. And as its cache has no lock, nodes of
    # different kinds must not write to one folder.
    shared = ["compiling.py", "streams.py", "metropolis.py", "normal.py"]
    moves = ["tuning", "proposals", "state", "parameters"]
    shared += [f"../models/function/moves/{name}.py" for name in moves]
    rng = ["tape", "quantiles", "distributions"]
    shared += [f"../models/function/rng/{name}.py" for name in rng]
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


def cache_identity() -> str:
    """A name on which two processes agree if they see one cache folder, on whichever nodes."""
    folder = _cache_folder()
    if folder is None:
        return ""
    mark = Path(folder, "identity")
    with suppress(OSError):  # a link appears whole or not at all, on NFS too
        mark.symlink_to(secrets.token_hex(8))
    return os.readlink(mark) if mark.is_symlink() else folder


def write_cache(allowed: bool) -> None:
    """Say whether this process saves what it compiles. It reads the cache in either case."""
    global _writes_cache
    _writes_cache = allowed


def compiled(function: Callable[..., Native]) -> Native:
    """Compile on first use. Arithmetic stays strict IEEE, so vector width cannot change it."""
    config: Native = numba.config
    folder, previous = _cache_folder(), config.CACHE_DIR
    config.CACHE_DIR = folder or previous
    try:
        kernel = numba.njit(cache=bool(folder), nogil=True, error_model="numpy")(function)
    finally:
        config.CACHE_DIR = previous
    if store := getattr(kernel, "_cache", None):
        # numba writes its index before the code, and uses old names again. A reader in between
        # would load the code of an earlier source, so every process writes under names of its own.
        with suppress(AttributeError):  # these names are private, and the kernel works without them
            store.save_overload = _if_possible(store.save_overload)
            files = store._cache_file
            files._data_name_pattern = f"{secrets.token_hex(4)}-{files._data_name_pattern}"
    return kernel


def _if_possible(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Native) -> None:
        if _writes_cache:
            with suppress(OSError):  # a full disk must not stop the work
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
