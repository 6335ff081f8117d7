"""Read a file's text or array, however it was packed and encoded, and write a small file whole."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import Failure, InputError, require

PathLike = str | os.PathLike[str]

MAX_BYTES = 2**30
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _unpacked(file: io.BufferedReader) -> io.BufferedIOBase:
    start = file.peek(6)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9](1A|\x17r)", start):
        return bz2.BZ2File(file)
    return lzma.LZMAFile(file) if start.startswith(b"\xfd7zXZ") else file


def read_bytes(path: PathLike) -> bytes:
    """The content of a file. Its first bytes tell whether it is packed, not its name."""
    try:
        with open(path, "rb") as file:
            data = _unpacked(file).read(MAX_BYTES + 1)
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', '') or error}") from None
    require(len(data) <= MAX_BYTES, f"{path} holds more than the limit of 1 GiB")
    return data


def as_text(path: PathLike, data: bytes) -> str:
    """The text, with every line ending as \\n."""
    require(
        not data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        f"{path} is not a text file, but a workbook or an archive; save the table as CSV",
    )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        require(encoding == "utf-8-sig", f"{path} is not a text file, or is damaged {encoding}")
        text = data.decode("cp1252", errors="replace")  # digits are the same in every code page
    text = text.rstrip("\x1a\0")  # a crash can leave a file's last block filled with zeros
    require("\0" not in text, f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_array(path: PathLike, data: bytes) -> np.ndarray | None:
    """The numbers of a .npy file, shape (rows, columns). None for any other kind of file."""
    if not data.startswith(b"\x93NUMPY"):
        return None
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception:  # numpy's parser of the header raises errors of many kinds
        raise InputError(
            f"{path} is damaged, or holds Python objects, which are never loaded"
        ) from None
    require(
        array.dtype.kind in "iuf" and array.ndim in (1, 2) and array.size,
        f"{path} must hold real numbers in one or two dimensions, not {array.dtype} {array.shape}",
    )
    return array.astype(float).reshape(len(array), -1)


def read_text(path: PathLike) -> str:
    """The text of a file, which may be packed, with every line ending as \\n."""
    return as_text(path, read_bytes(path))


class CannotWrite(Failure, OSError):
    """Its message names the file and the cause."""


def write_file(path: Path, content: bytes) -> None:
    """Write the whole content or nothing. A library's own writer would hide why the disk failed."""
    opened = False
    try:
        with open(path, "wb") as file:
            opened = True
            file.write(content)
    except OSError as error:
        if opened and not path.is_symlink():
            with suppress(OSError):
                path.unlink()  # a partial file could be mistaken for a whole one
        failure = CannotWrite(f"cannot write {path}: {error.strerror}")
        failure.errno = error.errno
        raise failure from None
