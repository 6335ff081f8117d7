"""Write and read a run file safely. `results` and `restart` know what is inside."""

import glob
import io
import json
import os
import platform
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..engine.samples import Samples
from ..engine.types import Run
from ..errors import Failure, InputError, require
from ..version import __version__
from . import legacy
from .restart import RESTART_VERSION, Pack, read_restart, write_restart
from .results import read_groups, samples_in, write_results

FORMAT_VERSION = 4
PROGRAM = "zipper_mpi"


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


def _write(samples: Samples, run: Run, pack: Pack, file: h5py.File) -> None:
    versions = {PROGRAM: __version__, "python": platform.python_version()} | {
        name: sys.modules[name].__version__
        for name in ("numpy", "numba", "h5py", "mpi4py")
        if name in sys.modules
    }
    file.attrs.update(
        format_version=FORMAT_VERSION,
        program=PROGRAM,
        versions=json.dumps(versions),
        seed=run.method.seed,
        complete=run.complete,
    )
    write_results(samples, file)
    write_restart(run, pack, file.create_group("restart"))


def save(samples: Samples, run: Run, path: Path, pack: Pack = np.asarray) -> None:
    """Write a new file beside the old one, sync it, and rename it: `path` is always whole."""
    # The name is this write's own, so that even a failure of the lock cannot mix two files.
    temporary = path.with_name(f"{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        for leftover in unfinished_writes(path):
            leftover.unlink(missing_ok=True)
        with _Sink(temporary, "x+") as sink:
            try:
                with h5py.File(sink, "w") as file:
                    _write(samples, run, pack, file)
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


def load(path: str | os.PathLike[str]) -> Samples:
    """Read the results, without any lock."""
    with _opened(Path(path)) as file:
        return _samples(file)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read all that the run needs to go on."""
    with _opened(Path(path)) as file:
        if (version := int(file.attrs["format_version"])) < 4:
            return legacy.resumed(_samples(file), file, version)
        if file["restart"].attrs["version"] > RESTART_VERSION:
            raise NewerFormat(
                f"{path} can be analysed by this zipper_mpi {__version__}, but only a newer "
                "version can continue it: upgrade"
            )
        return read_restart(_samples(file), file["restart"])


def _samples(file: h5py.File) -> Samples:
    groups = read_groups(file)
    if (version := int(file.attrs["format_version"])) < 4:
        legacy.migrate(groups, file, version)
    return samples_in(groups)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Whatever is wrong with the file becomes one line."""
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
            yield file
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, RuntimeError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged"
        raise InputError(f"{path} is {state}, and was left untouched ({error})") from None
