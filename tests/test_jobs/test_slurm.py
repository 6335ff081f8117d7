import json
import os

import pytest
from helpers import ROOT, RUN_LD, SMALL, execute, flags, same_samples, sample, wait_for

from zipper_mpi.storage import runfile


def submit(slurm, folder, options, arguments, **variables):
    command = ["sbatch", "--parsable", "-n2", *options, ROOT / "jobs/run.sbatch", *arguments]
    done = execute(command, cwd=folder, env=slurm | variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def finished(slurm, job):
    """The job's record, once the queue is empty."""
    wait_for(lambda: not execute(["squeue", "-h"], env=slurm).stdout, timeout=600)
    return execute(["scontrol", "show", "job", job], env=slurm).stdout


@pytest.fixture
def hurried(slurm, tmp_path):
    """An environment whose margin leaves a job one second on its first attempt.

    SLURM's shortest limit is a minute. Later attempts get nearly all of their time, so that the
    number of requeues does not depend on the machine's speed.
    """
    (tmp_path / "margin.sh").write_text("ZIPPER_MARGIN=$((SLURM_RESTART_COUNT ? 20 : 10 ** 6))\n")
    return slurm | {"BASH_ENV": str(tmp_path / "margin.sh")}


def test_a_job_with_too_little_time_requeues_itself(slurm, hurried, tmp_path):
    options, name = SMALL | {"samples": 500_000}, """it's a "run" $HOME.h5"""
    arguments = ["-o", name, "--overwrite", *flags(**options)]
    job = submit(hurried, tmp_path, ["--time=1"], arguments)
    record = finished(slurm, job)
    assert "JobState=COMPLETED" in record and "Restarts=0" not in record
    assert same_samples(tmp_path / name, sample(tmp_path / "unbroken.h5", **options))


def test_srun_with_the_right_and_the_wrong_plugin(slurm, tmp_path, small_run):
    wrong = execute(["srun", "-n2", "--mpi=none", *RUN_LD], cwd=tmp_path, env=slurm)
    assert wrong.returncode == 2 and wrong.stderr.count("cannot reach each other") == 1
    assert not os.listdir(tmp_path)
    job = submit(slurm, tmp_path, [], flags(**SMALL), ZIPPER_LAUNCHER="srun -K --mpi=pmi2")
    assert "JobState=COMPLETED" in finished(slurm, job)
    assert "on 2 ranks" in (tmp_path / f"slurm-{job}.out").read_text()
    assert same_samples(tmp_path / "run.h5", small_run)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["", "srun -K --mpi=pmi2"])
def test_usr1_requeues_and_a_cancelled_job_stays_cancelled(slurm, tmp_path, launcher):
    arguments, path = flags(**SMALL | {"samples": 20_000_000}), tmp_path / "run.h5"
    job = submit(slurm, tmp_path, [], arguments, ZIPPER_LAUNCHER=launcher)
    log = tmp_path / f"slurm-{job}.out"
    wait_for(lambda: log.exists() and "Ladder" in log.read_text())
    execute(["scancel", "--batch", "--signal=USR1", job], env=slurm)
    wait_for(lambda: "Continuing" in log.read_text())
    execute(["scancel", job], env=slurm)
    record = finished(slurm, job)
    assert "JobState=CANCELLED" in record and "Restarts=1" in record
    assert runfile.load(path).count


@pytest.mark.slow
def test_the_campaign_ends_in_a_report(slurm, hurried, tmp_path):
    folder = tmp_path / "my 'campaign'"
    folder.mkdir()
    arguments = flags(steps=30, depth=10, rungs=16, samples=400_000, seed=1, max_time=300)
    done = execute([ROOT / "jobs/campaign.sh", "-n2", "--", *arguments], cwd=folder, env=hurried)
    assert "JobState=COMPLETED" in finished(slurm, done.stdout.split()[-1])
    summary = json.loads((folder / "report/summary.json").read_text())
    assert [run["parameters"]["sites"] for run in summary["runs"].values()] == [50, 100, 200]
    assert summary["complete"] and summary["agrees_with_exact"]
    assert any("requeueing" in log.read_text() for log in folder.glob("slurm-*_*.out"))
