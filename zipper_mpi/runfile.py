"""The only owner of the HDF5 layout, which docs/formats.md describes.

The groups mirror the dataclasses of `tempering.state`, so their field names are part of the format.
"""

import glob
import io
import json
import os
import platform
import secrets
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from . import __version__
from .errors import Failure, InputError, require
from .tempering.state import Ladder, Replicas, Run, Swaps, Walk

FORMAT_VERSION = 1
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
            with h5py.File(sink, "w") as file:
                _write(run, file)
            if sink.error:
                raise sink.error
            os.fsync(sink.fileno())
        with suppress(OSError):
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        kept = "; its last checkpoint is intact" if path.exists() else ""
        raise Failure(f"cannot write {path}: {error.strerror or error}{kept}") from None
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _write(run: Run, file: h5py.File) -> None:
    versions = {PROGRAM: __version__, "python": platform.python_version()} | {
        name: sys.modules[name].__version__
        for name in ("numpy", "numba", "h5py", "mpi4py")
        if name in sys.modules
    }
    file.attrs.update(
        format_version=FORMAT_VERSION,
        program=PROGRAM,
        versions=json.dumps(versions),
        seed=run.parameters["seed"],
        complete=run.complete,
    )
    work = file.create_dataset("samples/work", data=run.samples)
    work.attrs.update(unit=run.unit, lattice=run.lattice, wanted=run.samples_wanted)
    groups = {
        "parameters": run.parameters,
        "ladder": vars(run.ladder),
        "swaps": vars(run.swaps),
        "restart": vars(run.replicas) | {"entropy": str(run.entropy)},
        "warmup": {"finished": run.warm, "notes": "\n".join(run.notes)},
    } | {f"warmup/walk{number}": vars(walk) for number, walk in enumerate(run.walks)}
    for name, entries in groups.items():
        group = file.create_group(name)
        for key, value in entries.items():
            # Attributes hold at most 64 KiB, so only plain numbers go there.
            (group if isinstance(value, np.ndarray | str) else group.attrs)[key] = value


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
            require(
                version <= FORMAT_VERSION,
                f"{path} has format version {version}, and this zipper_mpi {__version__} reads "
                f"up to {FORMAT_VERSION}: upgrade to a newer version",
            )
            require(file.attrs.get("program") == PROGRAM, foreign)
            return _read(file, restart)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged"
        raise InputError(f"{path} is {state}, and was left untouched ({error})") from None


def _entries(group: h5py.Group) -> dict[str, Any]:
    entries = {key: np.asarray(value).item() for key, value in group.attrs.items()}
    for key, item in group.items():
        if isinstance(item, h5py.Dataset):
            entries[key] = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
    return entries


def _read(file: h5py.File, restart: bool) -> Run:
    work, warmup = file["samples/work"], _entries(file["warmup"])
    run = Run(
        parameters=_entries(file["parameters"]),
        entropy=int(file["restart/entropy"][()]),
        unit=float(work.attrs["unit"]),
        lattice=bool(work.attrs["lattice"]),
        samples_wanted=int(work.attrs["wanted"]),
        ladder=Ladder(**_entries(file["ladder"])),
        swaps=Swaps(**_entries(file["swaps"])),
        warm=warmup["finished"],
        notes=warmup["notes"].splitlines(),
        samples=work[()],
    )
    if restart:
        run.replicas = Replicas(*(file["restart"][name][()] for name in vars(run.replicas)))
        run.walks = [Walk(**_entries(g)) for key, g in file["warmup"].items() if "walk" in key]
    if run.warm:
        rows = [*vars(run.ladder).values(), *(vars(run.replicas).values() if restart else ())]
        if {len(row) for row in rows} != {run.samples.shape[1], len(run.swaps.replica_at)}:
            raise ValueError("its ladder and its samples differ in their number of rungs")
        if not np.isfinite(run.tilts).all() or not np.isfinite(run.samples.max(initial=0)):
            raise ValueError("it holds numbers that are not finite")
    return run
