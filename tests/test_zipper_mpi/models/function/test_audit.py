"""The audit catches faults that are planted in the translation, and lets a right one pass."""

import contextlib
import os
import random
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, differences, execute, flags, mpirun

import zipper_mpi
from zipper_mpi import InputError, analysis
from zipper_mpi.models.function.jit import translation
from zipper_mpi.models.function.jit.translation import translating
from zipper_mpi.models.function.rng.generator import StateGenerator
from zipper_mpi.models.function.source import _Neighbours
from zipper_mpi.storage import runfile

OPTIONS = {"side": "high", "depth": 4, "error": 0.1, "seed": 1, "quiet": True}


def sample(tmp_path, source, name="run.h5", **options):
    (tmp_path / "model.py").write_text(source)
    return zipper_mpi.run(tmp_path / "model.py", output=tmp_path / name, **OPTIONS | options)


def children():
    """The processes of an audit. Earlier tests may have left others, such as multiprocessing's."""
    numbers = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    commands = [Path(f"/proc/{number}/cmdline").read_text() for number in numbers]
    return [command for command in commands if "audit" in command]


STREAMS = """
import numpy as np
def simulate(rng):
    root = rng.bit_generator.seed_seq.entropy
    return rng.exponential() + np.random.default_rng([root, 1]).exponential(size=2).sum()
"""
SEEDING = """
import random
def simulate(rng):
    random.seed(int(rng.integers(10**6)))
    return rng.exponential() + random.expovariate(1) + random.expovariate(1)
"""
BESIDE = """
from statistics import variance
def simulate(rng):
    return variance(rng.normal(size=3).tolist())
"""
OWN_VARIANCE = "def variance(x):\n    return sum((v - sum(x) / 3) ** 2 for v in x) / 3\n"


def same_streams_in_every_call(patch):
    constant = np.random.Generator(np.random.PCG64(0))
    patch.setattr(StateGenerator, "bit_generator", constant.bit_generator, raising=False)


def same_seed_in_every_call(patch):
    patch.setattr(StateGenerator, "integers", lambda rng, high: 5)


def library_before_the_file_beside(patch):
    patch.setattr(_Neighbours, "_hidden_by_other", lambda self, name: None)


@pytest.mark.parametrize(
    ("source", "plant"),
    [
        (STREAMS, same_streams_in_every_call),
        (SEEDING, same_seed_in_every_call),
        (BESIDE, library_before_the_file_beside),
    ],
    ids=["streams", "seeding", "beside"],
)
def test_direct_calls_show_that_another_model_ran(tmp_path, monkeypatch, source, plant):
    (tmp_path / "statistics.py").write_text(OWN_VARIANCE)
    plant(monkeypatch)
    result = analysis.distribution(sample(tmp_path, "COMPILE = False" + source))
    assert any("differ from the unbiased samples" in problem for problem in result.problems), (
        result.verdict
    )
    assert not result.trusted.any()


CUT = """
def simulate(rng):
    bonus = [0, 0]
    if rng.random() < 1e-7:
        bonus[1] = 0.7
    return sum(bonus) + 0.1 * rng.normal()
"""
ROOT_OF_NEGATIVE = """
import math
def simulate(rng):
    x = rng.normal()
    return max(x, -math.sqrt(1.0 if not 3.1 < x < 3.9 else -1.0))
"""
UNASSIGNED = """
def simulate(rng):
    if rng.random() > 1e-7:
        offset = 1e-3
    return rng.normal() + offset
"""


@pytest.fixture
def unchecked(monkeypatch):
    """numba's own meaning, with none of our checks."""

    @contextlib.contextmanager
    def without_checks(keys):
        with translating(keys) as pipelines:
            yield dict.fromkeys(pipelines, pipelines[False])

    monkeypatch.setattr(translation, "translating", without_checks)


def test_a_difference_in_a_rare_branch_begins_the_run_again_in_python(tmp_path, unchecked, capsys):
    path = sample(tmp_path, CUT, depth=8, max_calls=40_000).path
    assert "but Python" in capsys.readouterr().err
    run = runfile.load(path)
    assert run.physics["learned"] == "plain" and not run.audit.compiled
    sample(tmp_path, CUT, depth=8, error=0.09, max_calls=run.calls + 1)
    assert "has differed from it in this run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "error"), [(ROOT_OF_NEGATIVE, "ValueError"), (UNASSIGNED, "UnboundLocalError")]
)
def test_an_exception_in_python_alone_ends_as_a_failed_call(
    tmp_path, unchecked, capsys, source, error
):
    with pytest.raises(InputError, match=error):
        sample(tmp_path, source, depth=8)
    assert f"but Python raised {error}" in capsys.readouterr().err
    assert not children()


ORDER_OF_A_SET = """
def simulate(rng):
    x = rng.normal()
    if 3.1 < x < 3.9:
        x += 0.001 * list({8, 1})[0]
    return x
"""


@pytest.mark.slow
def test_a_difference_that_no_check_knows_gives_one_run_on_any_ranks(tmp_path, capsys):
    one = runfile.load(sample(tmp_path, ORDER_OF_A_SET, error=0.2).path)
    assert "the run begins again" in capsys.readouterr().err
    command = [sys.executable, ROOT / "run_ld.py", "--model", tmp_path / "model.py"]
    command += ["-o", tmp_path / "two.h5", *flags(side="high", depth=4, error=0.2, seed=1)]
    assert execute([*mpirun(2), *command]).returncode == 0
    assert len(one.audit.work) and not differences(one, runfile.load(tmp_path / "two.h5"))


NORMAL = """
MEAN = 0.0
def simulate(rng):
    print("noise")
    return {"other": 1.0, "work": MEAN + rng.normal()}
"""


def test_a_right_model_passes_and_a_stop_changes_no_direct_call(tmp_path, monkeypatch):
    options = {"set": {"MEAN": 5.0}}
    whole = sample(tmp_path, NORMAL, **options)
    result, audit = analysis.distribution(whole), runfile.load(whole.path).audit
    assert "in a fresh process" in result.verdict and not result.problems and not children()
    assert len(set(audit.work)) == result.audit["calls"] > 100
    assert abs(audit.work.mean() - 5) < 4 / np.sqrt(len(audit.work))

    def go_on(checkpoints):
        checkpoints._member.stop.reason = "--max-time" * (len(checkpoints._run.audit.work) == 40)
        return not checkpoints._member.stop.reason

    with monkeypatch.context() as patch:
        patch.setattr("zipper_mpi.runtime.job.checkpoints.Checkpoints.go_on", go_on)
        assert not sample(tmp_path, NORMAL, "cut.h5", **options).complete and not children()
    resumed = runfile.load(sample(tmp_path, NORMAL, "cut.h5", **options).path)
    assert np.array_equal(resumed.audit.work, audit.work)


HABITS = """
import random, numba, numpy as np
own, DISORDER = np.random.default_rng(1), 5 * np.random.rand() + 5 * random.random()
@numba.njit
def kick():
    return np.random.normal()
FROZEN = 5 * kick()
def simulate(shift=0.0):
    return shift + DISORDER + FROZEN + own.normal() + kick() + np.random.default_rng().normal()
"""


def test_the_original_keeps_its_disorder_and_its_calls_repeat(tmp_path):
    options = {"set": {"shift": 9.0}, "depth": 2, "error": 0.2}
    paths = [sample(tmp_path, HABITS, name, **options).path for name in ("1.h5", "2.h5")]
    assert "agree with the unbiased" in analysis.distribution(paths[0]).verdict
    one, other = (runfile.load(path).audit.work for path in paths)
    assert np.array_equal(one, other) and len(set(one)) == len(one)


def test_a_function_is_called_in_this_process_and_leaves_the_generators_alone(tmp_path):
    def direct_calls(name):
        own = np.random.default_rng()
        before = random.getstate(), own.bit_generator.state
        options = OPTIONS | {"output": tmp_path / name, "depth": 2, "error": 0.2}
        path = zipper_mpi.run(lambda: own.normal() + random.random(), **options).path
        assert "within the run's own process" in analysis.distribution(path).verdict
        assert (random.getstate(), own.bit_generator.state) == before
        return runfile.load(path).audit.work

    assert np.array_equal(direct_calls("1.h5"), direct_calls("2.h5"))


@pytest.mark.parametrize(
    ("in_the_audit", "words", "is_problem"),
    [
        ("if rng.random() < 0.1: 1 / 0", "raised ZeroDivisionError in line 6", True),
        ("os._exit(3)", "not compared with direct calls of the original, which ended", False),
    ],
)
def test_failures_of_the_direct_calls_are_told(tmp_path, in_the_audit, words, is_problem):
    source = (
        f"import os\nCOMPILE = False\n\ndef simulate(rng):\n    if os.getpid() != {os.getpid()}:\n"
        f"        {in_the_audit}\n    return rng.normal()\n"
    )
    result = analysis.distribution(sample(tmp_path, source, depth=2, error=0.3))
    assert words in " ".join(result.problems if is_problem else [result.verdict])
