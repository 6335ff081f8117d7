"""Stops, kills and damaged files: nothing is lost, and the samples never change."""

import errno
import fcntl
import os
import resource
import shutil
import signal
import socket
import subprocess

import h5py
import numpy as np
import pytest
from helpers import (
    ROOT,
    RUN_LD,
    SMALL,
    execute,
    flags,
    mpirun,
    same_samples,
    sample,
    samples_of,
    wait_for,
)

import analysis
import zipper_mpi
from analysis.status import status_lines
from benchmarks.kills import survive_kills
from zipper_mpi import InputError, locking, runfile, schedule, team
from zipper_mpi.cli import main

ENDLESS = SMALL | {"samples": 5_000_000, "checkpoint_every": 0.1}
FIXTURE = {"sites": 6, "steps": 8, "depth": 6, "rungs": 6, "samples": 200, "seed": 1}


def test_stopping_after_every_slice_changes_nothing(tmp_path, small_run, monkeypatch):
    monkeypatch.setattr(team.Member, "slice_seconds", lambda self: 1e-9)
    monkeypatch.setattr(schedule, "LEAST_WORK", 0)
    path, stages = tmp_path / "run.h5", set()
    while not zipper_mpi.run(
        output=path, max_time=1e-9, quiet=True, **SMALL | {"samples": 9}
    ).complete:
        run = runfile.load(path)
        stages.add("sampling" if run.warm else "survey" if len(run.tilts) else "walk")
        assert "partial" in status_lines(path)[0]
        assert not analysis.distribution(path).complete
    assert stages == {"walk", "survey", "sampling"}
    assert np.array_equal(samples_of(path), samples_of(small_run)[:9])


def test_more_samples_extend_a_run_and_fewer_leave_it(tmp_path, small_run):
    path = sample(tmp_path / "run.h5", **SMALL | {"samples": 1001})
    sample(path, **SMALL | {"seed": None})
    assert same_samples(path, small_run)
    assert np.array_equal(runfile.load(path).swaps.accepted, runfile.load(small_run).swaps.accepted)
    before = path.read_bytes()
    assert sample(path, **SMALL | {"samples": 10}).read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        {"sites": 13},
        {"f_end": 0.5},
        {"seed": 2},
        {"kernel": "paper"},
        {"depth": 9},
        {"moves_per_step": 2},
    ],
)
def test_another_run_is_refused_by_the_flag_that_differs(tmp_path, small_run, change):
    path = shutil.copy(small_run, tmp_path)
    with pytest.raises(InputError, match=f"another --{next(iter(change)).replace('_', '-')} "):
        sample(path, **SMALL | change)
    assert same_samples(path, small_run) and os.listdir(tmp_path) == ["run.h5"]


def test_overwrite_replaces_any_file(tmp_path, small_run):
    (tmp_path / "run.h5").write_text("notes")
    assert same_samples(sample(tmp_path / "run.h5", overwrite=True, **SMALL), small_run)


@pytest.mark.parametrize(
    ("launcher", "number"),
    [
        ([], signal.SIGINT),
        ([], signal.SIGTERM),
        (mpirun(2), signal.SIGUSR1),
        (mpirun(2), signal.SIGINT),
    ],
)
def test_a_running_job_is_watched_guarded_and_stopped(tmp_path, small_run, launcher, number):
    path = tmp_path / "run.h5"
    job = subprocess.Popen(
        [*launcher, *RUN_LD, "-o", path, *flags(**ENDLESS)], stdin=subprocess.DEVNULL
    )
    try:
        wait_for(lambda: path.exists() and len(runfile.load(path).samples) > 3000)
        lines = status_lines(path)
        assert "partial" in lines[0] and "Running" in lines[1]
        if number == signal.SIGUSR1:
            assert "partial" in analysis.distribution(path).warnings[0]
            with pytest.raises(InputError, match="in use by another job"):
                sample(path, overwrite=True, **SMALL)
        job.send_signal(number)
        assert job.wait(60) == 75
    finally:
        job.kill()
    assert np.array_equal(samples_of(path)[:3000], samples_of(small_run))
    assert os.listdir(tmp_path) == ["run.h5"]


def test_max_time_gives_status_75(tmp_path):
    done = execute([*RUN_LD, "-o", tmp_path / "run.h5", "--max-time=0:00:01", *flags(**ENDLESS)])
    assert done.returncode == 75 and "--max-time" in done.stderr


def test_kills_lose_nothing(tmp_path):
    assert survive_kills(tmp_path, kills=3, seed=1)["identical"]


def test_a_failed_write_leaves_the_last_checkpoint(tmp_path, small_run):
    path = shutil.copy(small_run, tmp_path)
    limit = os.path.getsize(path) + 1000
    done = execute(
        [*RUN_LD, "-o", path, "--quiet", *flags(**SMALL | {"samples": 9000})],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "intact" in done.stderr
    assert same_samples(path, small_run) and os.listdir(tmp_path) == ["run.h5"]


def spoil(path, how):
    if how == "truncated":
        os.truncate(path, os.path.getsize(path) // 2)
    elif how in ("not HDF5", "empty"):
        path.write_text("results\n" * (how != "empty"))
    else:
        with h5py.File(path, "w" if how == "another program" else "r+") as file:
            if how == "newer version":
                file.attrs["format_version"] = 2
            elif how == "damaged":
                del file["ladder/inverse_theta"]


@pytest.mark.parametrize(
    "how", ["truncated", "not HDF5", "empty", "another program", "newer version", "damaged"]
)
def test_a_bad_file_is_named_and_left_alone(tmp_path, small_run, how):
    path = tmp_path / "run.h5"
    spoil(path.write_bytes(small_run.read_bytes()) and path, how)
    before = path.read_bytes()
    for use in (lambda: sample(path, **SMALL), lambda: analysis.distribution(path)):
        with pytest.raises(InputError, match=f"run.h5 .*{how}"):
            use()
    assert path.read_bytes() == before


def test_format_version_1_opens_and_resumes(tmp_path):
    original = ROOT / "tests/data/format1.h5"
    path = shutil.copy(original, tmp_path)
    assert analysis.distribution(path).agrees_with_exact
    assert main(["-o", path, *flags(**FIXTURE | {"samples": 3000})]) == 0
    assert np.array_equal(samples_of(path)[:200], samples_of(original))
    assert analysis.distribution(path).agrees_with_exact


def test_the_fixed_parts_of_the_layout(small_run):
    with h5py.File(small_run) as file:
        assert file.attrs["format_version"] == 1
        assert file["ladder/inverse_theta"].shape == (16,)
        work = file["samples/work"]
        assert (work.shape, work.dtype.kind) == ((3000, 16), "i")
        assert work.attrs["unit"] == pytest.approx(-2 * 0.6 / 30)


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
