"""Another MPI, a full disk, and installs outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import ROOT, RUN_LD, SMALL, execute, flags, mpirun, same_samples

OPEN_MPI = [
    *("mpirun.openmpi", "--oversubscribe", "-n", "3"),
    *("--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"),
]


def test_open_mpi_gives_the_same_samples(open_mpi, tmp_path, small_run):
    done = execute(
        [*OPEN_MPI, *RUN_LD, "--all-ranks", *flags(**SMALL)],
        cwd=tmp_path,
        env=os.environ | open_mpi,
    )
    assert done.returncode == 0 and "on 3 ranks" in done.stdout, done.stderr
    assert same_samples(tmp_path / "run.h5", small_run)


def test_each_mpi_refuses_the_others_launcher(open_mpi, tmp_path):
    wheel = {name: value for name, value in open_mpi.items() if name != "MPI4PY_LIBMPI"}
    for launcher, variables in ((OPEN_MPI, wheel), (mpirun(3), open_mpi)):
        done = execute([*launcher, *RUN_LD], cwd=tmp_path, env=os.environ | variables)
        assert done.returncode == 2 and done.stderr.count("cannot reach each other") == 1
        assert not os.listdir(tmp_path)


@contextmanager
def mounted(folder, *how):
    folder.mkdir(exist_ok=True)
    if execute(["mount", *how, folder]).returncode:
        pytest.skip("needs the right to mount")
    try:
        yield
    finally:
        subprocess.run(["umount", folder], check=True)


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, small_run):
    with mounted(tmp_path / "disk", "-t", "tmpfs", "-o", "size=600k", "tmpfs"):
        path = shutil.copy(small_run, tmp_path / "disk")
        done = execute(
            [*mpirun(2), *RUN_LD, "-o", path, "--quiet", *flags(**SMALL | {"samples": 9000})]
        )
        assert done.returncode == 1 and done.stderr.count("\n") == 1
        assert "No space left" in done.stderr and "intact" in done.stderr
        assert same_samples(path, small_run) and os.listdir(tmp_path / "disk") == ["run.h5"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_cold_start_from_a_read_only_install(tmp_path, small_run, source):
    project, venv = tmp_path / "project", tmp_path / "venv"
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "*.egg-info", "results"))
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--wheel", project], check=True)
        target = next(project.glob("dist/*.whl"))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for words in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
            subprocess.run(["git", *words], cwd=project, check=True)
        target = f"git+file://{project}"
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    subprocess.run([venv / "bin/pip", "install", "--no-deps", target], check=True)
    shutil.rmtree(project)
    # The dependencies come from this environment, without its link to the checkout.
    site = next(venv.glob("lib/*/site-packages"))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    library = next(Path(sys.prefix).glob("lib/libmpi.so.*"))
    with mounted(venv, "--bind", "-o", "ro", venv), tempfile.TemporaryDirectory() as scratch:
        environment = {"PATH": os.environ["PATH"], "HOME": str(venv), "TMPDIR": scratch}
        environment["MPI4PY_LIBMPI"] = str(library)
        for command in (
            [*mpirun(12), venv / "bin/zipper-ld", *flags(**SMALL)],
            [venv / "bin/zipper-analyze", "report", "run.h5"],
        ):
            done = execute(command, cwd=tmp_path, env=environment)
            assert done.returncode == 0, done.stderr
    assert same_samples(tmp_path / "run.h5", small_run) and "agrees with the exact" in done.stdout
