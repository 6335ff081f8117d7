"""No call hangs a job or ends it unnoticed: the cause is named, and input and samples are saved."""

import os
import signal
import subprocess

import numpy as np
import pytest
from helpers import LIMIT, RUN_LD, execute, flags, mpirun, sample, wait_for
from scipy import stats

import analysis
import zipper_mpi
from zipper_mpi import InputError
from zipper_mpi.storage import runfile

HEAD = """
import collections, ctypes, itertools, os, sys, time, numba, numpy as np
from scipy.special import ndtri
def spin(x):
    while x > 0:
        x = 0.5 * x + 1
    return x
def count(x):
    for i in range(2**62):
        x = 0.5 * x + 1
    return x
def branch(x):
    return x if x > 300 else branch(x + 1) + branch(x + 2)
def stubborn(x):
    while True:
        try:
            spin(x)
        except BaseException:
            pass
def descend(x):
    return x if x < 0 else np.sin(descend(x + 1))
"""
SIMULATE = "def simulate(rng):\n    z = rng.normal()\n    return {} if z > 3.6 else z\n"
WORK = "N_RANDOM = 1\ndef work(xi):\n    z = ndtri(xi[0])\n    return {} if z > 3.6 else z\n"
PLAIN = "COMPILE = False\n"
BATCH = """N_RANDOM, VECTORIZED = 1, True
work = lambda xi: [{} if z > 3.6 else z for z in ndtri(xi[:, 0])]"""
IN_C = "collections.deque(itertools.count(), 0)"
OPTIONS = {"side": "high", "depth": 8, "error": 0.3, "seed": 1}


def written(folder, text):
    (folder / "m.py").write_text(HEAD + text)
    return folder / "m.py"


def command(folder, text, **options):
    given = {"model": written(folder, text), "output": folder / "r.h5", **OPTIONS, **options}
    return [*RUN_LD, "--quiet", *flags(**given)]


def saved_score(folder, text):
    function = (lambda rng: rng.normal()) if "simulate" in text else stats.norm.ppf
    return np.max(zipper_mpi.replay(function, folder / "r.failed.npy"))


@pytest.mark.parametrize(
    "text",
    [
        SIMULATE.format("spin(z)"),
        WORK.format("count(z)"),
        PLAIN + WORK.format("spin(z)"),
        PLAIN + "spin = numba.njit(spin)\n" + SIMULATE.format("spin(z)"),
        PLAIN + "branch = numba.njit(branch)\n" + WORK.format("branch(z)"),
        BATCH.format("spin(z)"),
    ],
    ids=["compiled", "for", "plain", "own njit", "recursion", "vectorized"],
)
def test_an_endless_call_fails(tmp_path, text):
    with pytest.raises(InputError, match=r"no answer within 0.3 s in line \d+.*r.failed.npy"):
        sample(tmp_path / "r.h5", written(tmp_path, text), max_call_time=0.3, **OPTIONS)
    assert saved_score(tmp_path, text) > 3.6
    assert runfile.load(tmp_path / "r.h5")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("spin(1)", "m.py gave no answer within 0.3 s in line"),
        ("os._exit(0)", r"m.py raised SystemExit in line \d+: os._exit\(0\)"),
        (PLAIN + WORK.format("os._exit(0)"), r"SystemExit in line \d+: os._exit\(0\).*failed.npy"),
        (
            PLAIN + WORK.format("z") + "OBSERVABLES = {'a': lambda xi: spin(ndtri(xi[0]) - 3)}",
            "the observable 'a' gave no answer.*failed.npy",
        ),
    ],
    ids=["import", "exit in import", "exit", "observable"],
)
def test_other_calls_are_watched_too(tmp_path, text, cause):
    before = os._exit, signal.getsignal(signal.SIGURG)
    with pytest.raises(InputError, match=cause):
        sample(tmp_path / "r.h5", written(tmp_path, text), max_call_time=0.3, **OPTIONS)
    assert (os._exit, signal.getsignal(signal.SIGURG)) == before


def test_a_loop_beyond_the_depth_uses_up_the_limit_only_once(tmp_path, monkeypatch):
    from zipper_mpi.models.function import watch

    reasons, cut_off = [], watch.Watch._cut_off

    def counting(*arguments):
        reasons.append(watch.BOARD[watch.WHY])
        return cut_off(*arguments)

    monkeypatch.setattr(watch.Watch, "_cut_off", counting)
    model = written(tmp_path, PLAIN + SIMULATE.format("spin(z)").replace("3.6", "8"))
    result = analysis.distribution(
        sample(tmp_path / "r.h5", model, max_call_time=2, **OPTIONS | {"depth": 3})
    )
    assert reasons.count(watch.AT_LIMIT) == 1 and reasons.count(watch.EARLY) > 1
    rows = result.trusted & (result.work_low > 0)
    errors = result.log10_at_least[rows] - np.log10(stats.norm.sf(result.work_low[rows]))
    assert rows.any() and np.all(abs(errors) < LIMIT * result.log10_at_least_err[rows])


@pytest.mark.parametrize(
    ("ranks", "text", "cause"),
    [
        (1, PLAIN + WORK.format(IN_C), "cannot be interrupted"),
        (1, PLAIN + WORK.format("ctypes.CDLL(None).exit(0)"), "ended the process in line"),
        (2, PLAIN + SIMULATE.format("ctypes.string_at(0)"), "crashed in line"),
        pytest.param(
            2, PLAIN + WORK.format("stubborn(z)"), "be interrupted", marks=pytest.mark.slow
        ),
        pytest.param(1, WORK.format("descend(z)"), "crashed", marks=pytest.mark.slow),
        pytest.param(1, BATCH.format("os.abort()"), "crashed", marks=pytest.mark.slow),
    ],
    ids=["C", "exit", "segmentation fault", "bare except", "stack overflow", "abort"],
)
def test_a_call_that_cannot_be_left_ends_the_job(tmp_path, ranks, text, cause):
    late = (
        "os.path.exists(__file__[:-4] + 'r.h5') and os.environ.get('PMI_RANK') != '0' and z > 3.6"
    )
    text = text if "descend" in text else text.replace("z > 3.6", late)
    done = execute([*mpirun(ranks) * (ranks > 1), *command(tmp_path, text, max_call_time=0.5)])
    assert done.returncode == 2 and done.stderr.count("error:") == 1 and cause in done.stderr
    assert saved_score(tmp_path, text) > 3.6
    assert not (tmp_path / "r.h5.lock").exists()
    if cause != "crashed":  # which on rank 0 leaves the last checkpoint
        assert runfile.load(tmp_path / "r.h5").calls


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "call"), [(1, "spin(z)"), (1, IN_C), (2, "spin(z)")])
def test_a_stop_does_not_wait_for_the_limit(tmp_path, ranks, call):
    """One rank gets SIGTERM, and two have --max-time."""
    text = "spin = numba.njit(spin)\n" + PLAIN + SIMULATE.format(f"open(MARK, 'w') and {call}")
    text = f"MARK = {str(tmp_path / 'hangs')!r}\n" + text
    words = command(tmp_path, text, max_call_time=1e6)
    words = [*mpirun(ranks), *words, "--max-time=8"] if ranks > 1 else words
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for((tmp_path / "hangs").exists)
            if ranks == 1:
                process.terminate()
            assert "when the job had to stop" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 75 and saved_score(tmp_path, text) > 3.6
