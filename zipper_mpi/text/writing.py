"""Write a small file whole, or say why the system would not."""

from contextlib import suppress
from pathlib import Path

from ..errors import Failure


class CannotWrite(Failure, OSError):
    """Its message names the file and the cause."""


def write_file(path: Path, content: bytes) -> None:
    """The content comes ready, as libraries that write for themselves lose the system's cause."""
    opened = False
    try:
        with open(path, "wb") as file:
            opened = True
            file.write(content)
    except OSError as error:
        if opened and not path.is_symlink():
            with suppress(OSError):
                path.unlink()  # a part would pass for the whole
        failure = CannotWrite(f"cannot write {path}: {error.strerror}")
        failure.errno = error.errno
        raise failure from None
