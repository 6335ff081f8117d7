import errno
import fcntl
import os
import socket

import pytest

from zipper_mpi import InputError
from zipper_mpi.storage import locking


@pytest.fixture
def no_flock(monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locking, "BEAT", 0.05)
    monkeypatch.setattr(locking, "SILENCE", 1.0)


def test_without_flock_a_live_job_still_excludes_another(tmp_path, no_flock):
    path = tmp_path / "run.h5"
    with locking.locked(path), pytest.raises(InputError, match="in use"), locking.locked(path):
        pass


@pytest.mark.parametrize("holder", [f"{socket.gethostname()} 99999999", "another-node 1", ""])
def test_without_flock_a_dead_job_does_not(tmp_path, no_flock, holder):
    (tmp_path / "run.h5.lock").write_text(holder)
    with locking.locked(tmp_path / "run.h5"):
        assert str(os.getpid()) in locking.writer_of(tmp_path / "run.h5")
