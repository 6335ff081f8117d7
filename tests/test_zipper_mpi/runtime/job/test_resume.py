"""Stops, kills and damaged files: nothing is lost, and the samples never change."""

import os
import resource
import shutil
import signal
import subprocess

import numpy as np
import pytest
from helpers import (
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
from analysis.commands.status import status_lines
from benchmarks.kills import survive_kills
from zipper_mpi import InputError
from zipper_mpi.runtime.job import checkpoints
from zipper_mpi.runtime.mpi import team
from zipper_mpi.storage import runfile

ENDLESS = SMALL | {"samples": 5_000_000, "checkpoint_every": 0.1}


def test_stopping_after_every_slice_changes_nothing(tmp_path, monkeypatch):
    tiny = SMALL | {"depth": 2, "rungs": 3, "samples": 9}
    unbroken = sample(tmp_path / "unbroken.h5", **tiny | {"samples": 200})
    monkeypatch.setattr(team.Member, "slice_seconds", lambda self, sent=0: 1e-9)
    monkeypatch.setattr(checkpoints, "LEAST_WORK", 0)
    path, stages = tmp_path / "run.h5", set()
    while not zipper_mpi.run(output=path, max_time=1e-9, quiet=True, **tiny).complete:
        run = runfile.load_run(path)
        ready = run.placed and all(rung.thinning for rung in run.placed)
        stage = "sampling" if ready else "preparing" if run.placed else "search"
        if (stage, len(run.ladder)) not in stages:
            assert "partial" in status_lines(path)[0]
            assert not analysis.distribution(path).complete
        stages.add((stage, len(run.ladder)))
    assert dict(stages).keys() == {"search", "preparing", "sampling"}
    assert np.array_equal(samples_of(path), samples_of(unbroken)[:9])


def test_more_samples_extend_a_run_and_fewer_leave_it(tmp_path, small_run):
    path = sample(tmp_path / "run.h5", **SMALL | {"samples": 1001})
    sample(path, **SMALL | {"seed": None})
    assert same_samples(path, small_run)
    assert np.array_equal(runfile.load(path).swap_rates, runfile.load(small_run).swap_rates)
    before = path.read_bytes()
    assert sample(path, **SMALL | {"samples": 10}).read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        {"sites": 13},
        {"f_end": 0.5},
        {"seed": 2},
        {"kernel": "paper"},
        {"rungs": 9},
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
        wait_for(lambda: path.exists() and runfile.load(path).count > 3000)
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
