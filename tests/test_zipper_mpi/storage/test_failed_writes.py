"""A failed write names the file and the cause that the system gave, and leaves no part behind."""

import errno
import resource
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.figure import Figure

from analysis.reporting.style import save
from analysis.reporting.text import write_csv, write_json
from zipper_mpi.errors import Failure, InputError
from zipper_mpi.models.function.failures import FailedCall
from zipper_mpi.storage import locking, runfile


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_csv(path, {"W": np.arange(1000)}),
        lambda path: write_json(path, {"notes": "long" * 1000}),
        lambda path: save(Figure(), path),
    ],
)
def test_a_report(tmp_path, write):
    message = r"^cannot write .*/out(\.png)?: File too large$"
    with pytest.raises(OSError, match=message) as caught, files_of_at_most(1000):
        write(tmp_path / "out")
    assert caught.value.errno == errno.EFBIG and not list(tmp_path.iterdir())


def test_a_failed_input(tmp_path):
    failure = FailedCall("it failed")
    failure.row = np.zeros(10_000)
    with files_of_at_most(1000):
        error = failure.saved_beside(tmp_path / "run.h5", "")
    assert str(error).endswith("run.failed.npy: File too large") and not list(tmp_path.iterdir())


def test_a_run_file_also_if_hdf5_then_fails_in_its_own_way(tmp_path, monkeypatch):
    def write_run(samples, run, pack, file):
        file["samples"] = np.zeros(100_000)
        raise RuntimeError("bad object header")

    monkeypatch.setattr(runfile, "_write", write_run)
    with pytest.raises(Failure, match="run.h5: File too large"), files_of_at_most(1000):
        runfile.save(None, None, tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


def test_a_lock(tmp_path):
    (tmp_path / "run.h5.lock").mkdir()
    message = "run.h5.lock: Is a directory"
    with pytest.raises(InputError, match=message), locking.locked(tmp_path / "run.h5"):
        pass
