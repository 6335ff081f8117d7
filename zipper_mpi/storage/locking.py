"""One writer for each run file, by a lock file beside it that a dead job cannot hold.

flock settles it where the file system has it. Some clusters lock nothing, or only within a node,
so the file also names its holder, who touches it every few seconds.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

BEAT, SILENCE = 2.0, 20.0  # seconds between touches, and without one before a holder is dead


def _lock_path(path: Path) -> Path:
    return path.with_name(path.name + ".lock")


def _holder(lock: Path) -> tuple[str, int, float] | None:
    """The host, process and last touch that the lock file names."""
    try:
        with open(lock) as file:  # opening makes NFS refresh the time
            host, pid = file.read(300).split()
            return host, int(pid), os.fstat(file.fileno()).st_mtime
    except (OSError, ValueError):
        return None


def _lives_here(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return error.errno == errno.EPERM
    return True


def writer_of(path: Path) -> str:
    """Who seems to be writing the run file, or "". This takes no lock, so it disturbs nobody."""
    holder = _holder(_lock_path(path.resolve()))
    if not holder or time.time() - holder[2] > SILENCE:
        return ""
    host, pid, _ = holder
    return f"process {pid} on {host}" if host != socket.gethostname() or _lives_here(pid) else ""


def _still_held(lock: Path, flocked: bool) -> bool:
    """Whether a holder that flock may have missed is alive. If in doubt, wait for its touch."""
    holder = _holder(lock)
    if not holder or (
        holder[0] == socket.gethostname() and (flocked or not _lives_here(holder[1]))
    ):
        return False
    until = time.monotonic() + SILENCE
    while time.monotonic() < until and time.time() - holder[2] < 10 * SILENCE:
        time.sleep(BEAT / 4)
        if (now := _holder(lock)) != holder:
            return now is not None
    return False


def _acquire(lock: Path) -> int | None:
    """A descriptor of the lock file, or None if a live job holds it."""
    for _ in range(20):  # a job that was just killed needs a moment to go
        descriptor, flocked = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666), True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            time.sleep(0.05)
            continue
        except OSError:
            flocked = False
        if _still_held(lock, flocked):
            os.close(descriptor)
            return None
        current = lock.exists() and os.path.samestat(os.fstat(descriptor), lock.stat())
        if current and _sign(lock, descriptor, flocked):
            return descriptor
        os.close(descriptor)  # its holder has just removed it, or another job signed last
    return None


def _sign(lock: Path, descriptor: int, flocked: bool) -> bool:
    """Name this process in the lock file. Without flock, the last of two rivals to do so wins."""
    with suppress(OSError):  # on a full disk, the first checkpoint gives the message
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"{socket.gethostname()} {os.getpid()}\n".encode())
        os.fsync(descriptor)
    if flocked:
        return True
    time.sleep(BEAT / 2)
    holder = _holder(lock)
    return not holder or holder[:2] == (socket.gethostname(), os.getpid())


@contextmanager
def locked(path: Path) -> Iterator[Path]:
    """Be the only writer of `path` meanwhile. Gives the lock file."""
    lock = _lock_path(path)
    try:
        descriptor = _acquire(lock)
    except OSError as error:
        what = lock if os.path.lexists(lock) else f"in {path.parent}"
        raise InputError(f"--output: cannot write {what}: {error.strerror}") from None
    if descriptor is None:
        who = writer_of(path)
        raise InputError(f"--output: {path} is in use by another job{f' ({who})' if who else ''}")
    released = threading.Event()

    def beat() -> None:
        while not released.wait(BEAT):
            with suppress(OSError):
                os.utime(descriptor)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield lock
    finally:
        released.set()
        thread.join()
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)
