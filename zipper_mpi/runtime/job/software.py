"""The code that shapes the samples must be the same on every node. Only `--model` is sent."""

import os
import re
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from zipper_mpi.errors import InputError

_PACKAGE = Path(__file__).parents[2]
_OUR_LIBRARIES = {"numpy", "numba", "llvmlite", "scipy"}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep


class Software(NamedTuple):
    versions: dict[str, str]  # of libraries
    checksums: dict[str, int]  # of code that has no version to trust


def installation() -> Software:
    """What must agree before the ranks can even read each other's messages."""
    sources = b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("[!.]*.py")))
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return Software(
        {"Python": python, "numpy": np.__version__}, {"zipper_mpi": zlib.crc32(sources)}
    )


def loaded_by_model(text: str, from_script: bool) -> Software:
    """The user's own modules, and the libraries that they, the model's text or the chains name."""
    modules = {  # plain attribute access would load a lazy module
        name: object.__getattribute__(module, "__dict__")
        for name, module in sys.modules.copy().items()
        if isinstance(module, ModuleType)
    }
    sources, installed = {}, {}
    for name, names in modules.items():
        # The module of a --model file has no spec: its text came from rank 0, not from the disk.
        imported = from_script if name == "__main__" else names.get("__spec__")
        file, package = names.get("__file__"), name.split(".")[0]
        if not imported or not isinstance(file, str) or package == "zipper_mpi":
            continue
        if package in _OUR_LIBRARIES or _LIBRARY_FOLDERS.intersection(file.split(os.sep)):
            installed[name] = file
        elif not file.startswith(_STANDARD_LIBRARY):
            sources[name] = _read(file)
    words = re.findall(rb"[A-Za-z_]\w*", b" ".join([text.encode(), *sources.values()]))
    named = _OUR_LIBRARIES.union(map(bytes.decode, words)) & {*installed, *sources}
    versions = {n: str(modules[n]["__version__"]) for n in named if "__version__" in modules[n]}
    for name, file in installed.items():
        if name.split(".")[0] in named - versions.keys():
            sources[name] = _read(file)
    checksums = {name: zlib.crc32(source) for name, source in sources.items()}
    return Software(dict(sorted(versions.items())), checksums)


def _read(file: str) -> bytes:
    with suppress(OSError):
        return Path(file).read_bytes()
    return b""


def require_same_software(ours: Software, theirs: Software, here: str, there: str) -> None:
    """What only one side has loaded is not compared: rank 0 alone reads and writes files."""
    for name, version in ours.versions.items():
        if (other := theirs.versions.get(name, version)) != version:
            raise InputError(
                f"{there} has {name} {other}, and rank 0 on {here} has {version}; that can change "
                "the samples, so use one environment on all nodes"
            )
    for name, checksum in ours.checksums.items():
        if theirs.checksums.get(name, checksum) != checksum:
            what = "the script" if name == "__main__" else f"the module {name}"
            raise InputError(
                f"{what} on {there} differs from that of rank 0 on {here}; that can change the "
                "samples, so give all nodes the same copy"
            )
