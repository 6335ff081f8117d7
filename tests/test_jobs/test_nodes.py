"""Jobs on two nodes: see cluster.py."""

import json
import re
import shutil
import sys

import pytest
from cluster import NODES
from helpers import BIN, ROOT, RUN_LD, SMALL, flags, same_samples, sample, wait_for

from zipper_mpi.storage import runfile

pytestmark = pytest.mark.slow
MODEL = """import helper
N_RANDOM = 4
def work(xi):
    return helper.SCALE * xi.sum()
"""
OWN = {"depth": 2, "rungs": 4, "samples": 200, "seed": 1}


@pytest.fixture
def cluster(two_nodes):
    """The cluster, with no job left by an earlier test and with empty local disks."""
    two_nodes.run(["scancel", "--partition=debug"])
    two_nodes.wait_until_idle()
    for node in NODES:
        shutil.rmtree(two_nodes.disk(node) / "work", ignore_errors=True)
        (two_nodes.disk(node) / "work").mkdir()
    return two_nodes


@pytest.fixture(params=["MPICH", "Open MPI"])
def mpi(request):
    """The variables that choose an MPI and its mpirun."""
    if request.param == "MPICH":
        return {}
    return request.getfixturevalue("open_mpi") | {"ZIPPER_LAUNCHER": "mpirun.openmpi"}


def submit(cluster, folder, options, arguments, host="head", **variables):
    """Returns the job's number, and its log."""
    command = ["sbatch", "--parsable", "-N2", *options, ROOT / "jobs/run.sbatch", *arguments]
    done = cluster.run(command, folder, host, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), folder / f"slurm-{done.stdout.strip()}.out"


def completed(cluster, job):
    wait_for(lambda: not cluster.shell("head", "sleep 0.3; squeue -h"), timeout=600)
    return "JobState=COMPLETED" in cluster.shell("head", f"scontrol show job {job}")


def mpirun(cluster, folder, arguments, options=("-n2",), launcher=BIN / "mpirun", **variables):
    command = ["salloc", "--quiet", "-N2", *options, launcher, *arguments]
    return cluster.run(command, folder, host="node1", **variables)


def test_the_batch_script_uses_every_core_over_tcp(cluster, mpi, tmp_path, small_run):
    before = cluster.bytes_sent("node2")
    job, log = submit(cluster, tmp_path, ["-n4", "--hint=nomultithread"], flags(**SMALL), **mpi)
    assert completed(cluster, job), log.read_text()
    assert "on 4 ranks on 2 nodes" in log.read_text() and "sleep" not in log.read_text()
    assert same_samples(tmp_path / "run.h5", small_run)
    headers = 54 * SMALL["samples"] / 2  # a packet in every second round, at the least
    assert cluster.bytes_sent("node2") - before > headers


def test_a_plain_mpirun_works_or_names_the_remedy(cluster, mpi, tmp_path, small_run):
    launcher = mpi.get("ZIPPER_LAUNCHER", BIN / "mpirun")
    options = ["-n4", "--threads-per-core=1"]
    done = mpirun(cluster, tmp_path, [*RUN_LD, *flags(**SMALL)], options, launcher, **mpi)
    assert done.returncode == 0, done.stderr
    assert f"on {4 if mpi else 2} ranks on 2 nodes" in done.stdout
    assert ("HYDRA_LAUNCHER_EXTRA_ARGS=--cpu-bind=none" in done.stderr) == (not mpi)
    assert same_samples(tmp_path / "run.h5", small_run)


def test_the_campaign(cluster, mpi, tmp_path):
    options = {"steps": 20, "depth": 4, "rungs": 8, "samples": 1000, "seed": 1}
    command = [ROOT / "jobs/campaign.sh", "-N2", "-n2", "--", *flags(**options)]
    assert completed(cluster, cluster.run(command, tmp_path, **mpi).stdout.split()[-1])
    assert json.loads((tmp_path / "report/summary.json").read_text())["complete"]
    for sites in (50, 100, 200):
        assert "2 ranks on 2 nodes" in next(tmp_path.glob(f"slurm-*_{sites}.out")).read_text()
        serial = sample(tmp_path / f"serial{sites}.h5", sites=sites, **options)
        assert same_samples(tmp_path / f"n{sites}.h5", serial)


def test_one_rank_fills_each_cold_cache(cluster, tmp_path, small_run):
    local = {"NUMBA_CACHE_DIR": str(cluster.local / "work"), "NUMBA_DEBUG_CACHE": "1"}
    arguments = ["-prepend-rank", *RUN_LD, "--all-ranks", *flags(**SMALL)]
    done = mpirun(cluster, tmp_path, arguments, ["-n3"], PYTHONUNBUFFERED="1", **local)
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"\[(\d)\] \[cache\] data saved", done.stdout)) == {"0", "2"}
    assert same_samples(tmp_path / "run.h5", small_run)


def test_nodes_know_a_cache_that_they_share(cluster, tmp_path):
    script = "from zipper_mpi.numerics.compiling import *; print(cache_identity())"
    first, second = (
        cluster.run([sys.executable, "-c", script], ROOT, node, NUMBA_CACHE_DIR=str(tmp_path))
        for node in NODES
    )
    assert first.stdout == second.stdout and first.stdout.strip()


def place(cluster, first, second):
    """Put files on each node's own disk, in a folder of the same name. Returns that folder."""
    for node, files in zip(NODES, (first, second), strict=True):
        for name, text in files.items():
            (cluster.disk(node) / "work" / name).parent.mkdir(parents=True, exist_ok=True)
            (cluster.disk(node) / "work" / name).write_text(text)
    return cluster.local / "work"


@pytest.mark.parametrize("theirs", [{}, {"model.py": "raise SystemExit"}])
def test_only_rank_0_needs_the_model_and_a_folder_to_write_in(cluster, tmp_path, theirs):
    files = {"model.py": MODEL, "helper.py": "SCALE = 2.0"}
    folder = place(cluster, files, {"helper.py": files["helper.py"], **theirs})
    cluster.shell("node2", f"mount --bind -o ro {folder} {folder}")
    try:
        done = mpirun(cluster, folder, [*RUN_LD, *flags(model="model.py", **OWN)])
    finally:
        cluster.shell("node2", f"umount --lazy {folder}")
    assert done.returncode == 0 and "on 2 nodes" in done.stdout, done.stderr
    serial = cluster.run([*RUN_LD, "-os.h5", *flags(model="model.py", **OWN)], folder, "node1")
    assert serial.returncode == 0, serial.stderr
    assert same_samples(*(cluster.disk("node1") / "work" / name for name in ("run.h5", "s.h5")))


def test_the_batch_script_starts_in_a_folder_that_a_node_lacks(cluster, small_run):
    folder = place(cluster, {"it's mine/notes": ""}, {}) / "it's mine"
    assert completed(cluster, submit(cluster, folder, ["-n2"], flags(**SMALL), "node1")[0])
    assert same_samples(cluster.disk("node1") / "work/it's mine/run.h5", small_run)


READS = {"helper.py": "SCALE = float(open('scale').read())"}
LIBRARY = "site-packages/units.py"
IMPORTS = {"helper.py": "import sys; sys.path.append('site-packages'); from units import SCALE"}
OLD_NUMBA = {"sitecustomize.py": "import numba; numba.__version__ = '0.1'"}
OLD_NUMPY = {"sitecustomize.py": "import numpy; numpy.__version__ += '.post1'"}


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({}, None, "No module named 'helper'"),
        ({}, {"helper.py": "SCALE = 2.0\nONLY_IN_THE_TAIL = 1"}, "the module helper"),
        (READS | {"scale": "2"}, READS | {"scale": "3"}, "different results"),
        (
            IMPORTS | {LIBRARY: "SCALE, __version__ = 2.0, '1.0'"},
            IMPORTS | {LIBRARY: "SCALE, __version__ = 2.0, '1.1'"},
            "has units 1.1",
        ),
        ({}, OLD_NUMBA, "has numba 0.1"),
        ({}, OLD_NUMPY, "has numpy"),
    ],
    ids=["missing module", "other module", "other data", "library", "numba", "numpy"],
)
def test_a_node_that_differs_is_named(cluster, first, second, words):
    usual = {"helper.py": "SCALE = 2.0"}
    folder = place(cluster, usual | first | {"model.py": MODEL}, usual | second if second else {})
    arguments = [*RUN_LD, "--quiet", *flags(model="model.py", **OWN)]
    done = mpirun(cluster, folder, arguments, PYTHONPATH=str(folder))
    assert done.returncode == 2 and done.stderr.count("\n") == 1, done.stderr
    assert words in done.stderr and "node2" in done.stderr
    assert not (cluster.disk("node1") / "work/run.h5").exists()


@pytest.mark.parametrize("silently", [True, False], ids=["power cut", "processes killed"])
def test_a_lost_node_requeues_the_job(cluster, tmp_path, silently):
    # The first attempt cannot finish before the kill, and the second has little left to do.
    path, more = tmp_path / "run.h5", tmp_path / "more.sh"
    more.write_text('set -- "$@" --samples=20000000\n')
    arguments = flags(**SMALL, checkpoint_every=0.2)
    job, log = submit(cluster, tmp_path, ["-n2"], arguments, BASH_ENV=str(more))
    wait_for(lambda: path.exists() and runfile.load(path).count, timeout=600)
    cluster.kill("node2", silently)
    try:
        # SLURM by itself would wait for 300 s.
        wait_for(lambda: "RUNNING" not in cluster.shell("head", "sleep 1; squeue -ho %T"), 200)
        samples = runfile.load(path).count + 1000
        more.write_text(f'set -- "$@" --samples={samples}\n')
    finally:
        cluster.boot("node2")
    assert completed(cluster, job), log.read_text()
    assert "no longer answers" in log.read_text() and "Continuing" in log.read_text()
    assert same_samples(path, sample(tmp_path / "unbroken.h5", **SMALL | {"samples": samples}))
