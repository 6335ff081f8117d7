"""Write and read a run file safely. `layout` knows what is inside."""

import glob
import io
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..engine.types import Run
from ..errors import Failure, InputError, require
from ..version import __version__
from .layout import FORMAT_VERSION, PROGRAM, read_run, write_run


class _Sink(io.FileIO):
    """A file that keeps a write error to itself: HDF5 cannot close a file cleanly after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


class NewerFormat(InputError):
    """Nothing is wrong with the file."""


def unfinished_writes(path: Path) -> list[Path]:
    return list(path.parent.glob(f"{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"))


def save(run: Run, path: Path) -> None:
    """Write a new file beside the old one, sync it, and rename it: `path` is always whole."""
    # The name is this write's own, so that even a failure of the lock cannot mix two files.
    temporary = path.with_name(f"{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        for leftover in unfinished_writes(path):
            leftover.unlink(missing_ok=True)
        with _Sink(temporary, "x+") as sink:
            try:
                with h5py.File(sink, "w") as file:
                    write_run(run, file)
            finally:
                if sink.error:  # it is also the cause if HDF5 has missed what it had written
                    raise sink.error
            os.fsync(sink.fileno())
        with suppress(OSError):
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        kept = "; its last checkpoint is intact" if os.path.exists(path) else ""
        raise Failure(f"cannot write {path}: {error.strerror or error}{kept}") from None
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def load(path: str | os.PathLike[str], *, restart: bool = True) -> Run:
    """Read a run file, without any lock. `restart=False` leaves out the chains' states."""
    path = Path(path)
    try:
        require(path.is_file() or not path.exists(), f"{path} is not a file")
        with open(path, "rb") as raw:
            require(raw.read(1), f"{path} is empty, not a run file")
            require(h5py.is_hdf5(path), f"{path} is not a run file: it is not HDF5")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    try:
        # Through a Python file, HDF5 takes no lock, and cannot clash with a notebook's.
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            version = file.attrs.get("format_version")
            foreign = f"{path} is not a run file: it is an HDF5 file of another program"
            require(isinstance(version, np.integer), foreign)
            if version > FORMAT_VERSION:
                raise NewerFormat(
                    f"{path} has format version {version}, and this zipper_mpi {__version__} reads "
                    f"up to {FORMAT_VERSION}: upgrade to a newer version"
                )
            require(file.attrs.get("program") == PROGRAM, foreign)
            return read_run(file, restart)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged"
        raise InputError(f"{path} is {state}, and was left untouched ({error})") from None
