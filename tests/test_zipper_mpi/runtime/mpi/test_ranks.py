"""Real runs under mpirun."""

import os
import sys

import numpy as np
import pytest
from helpers import ROOT, RUN_LD, SMALL, execute, flags, mpirun, same_samples, sample

from zipper_mpi.storage import runfile


@pytest.mark.parametrize("ranks", [2, 7])
def test_samples_do_not_depend_on_the_rank_count(tmp_path, small_run, ranks):
    done = execute(
        [*mpirun(ranks), *RUN_LD, "--all-ranks", "-o", tmp_path / "r.h5", *flags(**SMALL)]
    )
    assert done.returncode == 0, done.stderr
    assert same_samples(tmp_path / "r.h5", small_run)
    kept = [
        [rung.kept for rung in runfile.load(path).rungs] for path in (tmp_path / "r.h5", small_run)
    ]
    assert np.array_equal(*kept)
    for words in ("Swap rates", "Round trips", "Effective samples", "Next:"):
        assert done.stdout.count(words) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "paper"},
        pytest.param({"moves_per_step": 2}, marks=pytest.mark.slow),
        pytest.param({"sequence": "GATTACAGATTA"}, marks=pytest.mark.slow),
    ],
)
def test_one_rung_a_rank_with_a_rank_to_spare(tmp_path, options):
    options = SMALL | options | {"rungs": 3, "depth": 1, "samples": 300}
    done = execute([*mpirun(4), *RUN_LD, "--all-ranks", "-o", tmp_path / "r.h5", *flags(**options)])
    assert done.returncode == 0 and "1 of 4 ranks idle" in done.stderr
    assert same_samples(tmp_path / "r.h5", sample(tmp_path / "serial.h5", **options))


def test_the_ladders_of_two_rungs_give_the_same_samples_on_five_ranks(tmp_path):
    (model := tmp_path / "model.py").write_text(
        "N_RANDOM, COMPILE = 4, False\ndef work(xi): return xi.sum()"
    )
    options = {"model": model, "rungs": 2, "depth": 1, "side": "high", "samples": 200, "seed": 1}
    done = execute([*mpirun(5), *RUN_LD, "--all-ranks", "-o", tmp_path / "r.h5", *flags(**options)])
    assert done.returncode == 0 and "idle" not in done.stderr
    assert same_samples(tmp_path / "r.h5", sample(tmp_path / "serial.h5", **options))


@pytest.mark.slow
@pytest.mark.parametrize("extra", [[], ["--all-ranks"]])
def test_ninety_ranks(tmp_path, extra):
    options = {"sites": 20, "steps": 50, "depth": 40, "samples": 300, "seed": 1}
    done = execute(
        [*mpirun(90), *RUN_LD, *extra, "-o", tmp_path / "r.h5", *flags(**options)], timeout=900
    )
    assert done.returncode == 0, done.stderr
    assert same_samples(tmp_path / "r.h5", sample(tmp_path / "serial.h5", **options))


@pytest.mark.parametrize("flag", ["--temperature=-1", "--no-such-flag"])
def test_bad_input_is_reported_once(tmp_path, flag):
    done = execute([*mpirun(3), *RUN_LD, flag], cwd=tmp_path)
    assert done.returncode == 2 and not os.listdir(tmp_path)
    assert done.stderr.count("\n") == 1 and flag.split("=")[0] in done.stderr


@pytest.mark.parametrize("rank", [0, 1])
def test_an_exception_on_one_rank_ends_the_job(tmp_path, rank):
    script = f"""
import os, sys
from zipper_mpi import cli
from zipper_mpi.engine import rounds
real = rounds.swap_round
def failing(*arguments):
    if os.environ["PMI_RANK"] == "{rank}" and arguments[5] == 3:
        raise ZeroDivisionError("planted")
    real(*arguments)
rounds.swap_round = failing
sys.exit(cli.main())
"""
    command = [sys.executable, "-c", script, "-o", tmp_path / "r.h5", *flags(**SMALL)]
    done = execute([*mpirun(2), *command, "--all-ranks"], cwd=ROOT)
    assert done.returncode == 1 and "planted" in done.stderr


def test_a_script_can_run_a_function_on_several_ranks(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, zipper_mpi\n"
        "def work(xi):\n    return xi.sum()\n"
        "for samples in (100, 200):\n"
        "    zipper_mpi.run(work, n_random=5, output=sys.argv[1], depth=3, rungs=5, seed=1,\n"
        "                   samples=samples)\n"
    )
    for name, launcher in (("one.h5", []), ("two.h5", mpirun(2))):
        command = [*launcher, sys.executable, tmp_path / "script.py", tmp_path / name]
        done = execute(command, env=os.environ | {"PYTHONPATH": str(ROOT)})
        assert done.returncode == 0, done.stderr
    assert same_samples(tmp_path / "one.h5", tmp_path / "two.h5")


@pytest.mark.parametrize("library", [{}, {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}])
def test_copies_that_cannot_reach_each_other_are_refused(tmp_path, library):
    launcher = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    done = execute(RUN_LD, cwd=tmp_path, env=os.environ | launcher | library)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and not os.listdir(tmp_path)


@pytest.mark.parametrize("signal", [False, True])
def test_ranks_without_a_core_sleep_without_numba(tmp_path, small_run, signal):
    script = f"""
import os, signal, sys, threading
from zipper_mpi import cli
os.sched_setaffinity(0, {{min(os.sched_getaffinity(0))}})
if {signal} and os.environ["PMI_RANK"] == "2":
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])  # or the timer would take it
    threading.Timer(1, os.kill, [os.getpid(), signal.SIGUSR1]).start()
status = cli.main()
print("numba" in sys.modules)
sys.exit(status)
"""
    options = SMALL | {"samples": 10**7} if signal else SMALL
    command = [sys.executable, "-c", script, "-o", tmp_path / "r.h5", *flags(**options)]
    done = execute([*mpirun(4), *command], cwd=ROOT)
    assert done.stderr.count("3 of the 4 ranks sleep") == 1 and done.stdout.count("False") == 3
    assert done.returncode == 75 * signal and (signal or same_samples(tmp_path / "r.h5", small_run))
