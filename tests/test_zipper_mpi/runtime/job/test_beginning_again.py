"""A run that disproves a guess about its model begins again, with one result on any ranks."""

import sys

import numpy as np
import pytest
from helpers import LIMIT, ROOT, execute, flags, mpirun, same_samples, sample, table_of
from scipy import stats

import analysis
from zipper_mpi.errors import BeginAgain
from zipper_mpi.models.function.branches.tracer import Tracer
from zipper_mpi.models.function.model import FunctionModel
from zipper_mpi.models.function.runner import Runner
from zipper_mpi.storage import runfile

BONUS = """
def simulate(rng):
    count = rng.poisson(5)
    if 0.3 < rng.random() < 0.3 + 1e-6:
        count += 17.5
    return count
"""
OPTIONS = {"side": "high", "depth": 9, "error": 0.2, "seed": 1}


def test_a_rare_fraction_makes_a_count_continuous(tmp_path, capsys):
    (model := tmp_path / "m.py").write_text(BONUS)
    path = sample(tmp_path / "one.h5", model, **OPTIONS)
    assert capsys.readouterr().err.count("the run begins again") == 1
    assert not runfile.load(path).lattice
    result = analysis.distribution(path)
    at = result.work[rows := result.trusted & (result.work > 3)] - 1e-9
    exact = np.log10(stats.poisson(5).sf(at) + 1e-6 * stats.poisson(5).sf(at - 17.5))
    found, error = result.log10_at_least[rows], result.log10_at_least_err[rows]
    assert len(at) and np.all(abs(found - exact) < LIMIT * error)

    command = [sys.executable, ROOT / "run_ld.py", "--model", model, "-o", tmp_path / "two.h5"]
    command += flags(**OPTIONS)
    calls = runfile.load(path).calls // 2
    assert execute([*mpirun(2), *command, "--max-calls", calls]).returncode == 75
    sample(tmp_path / "two.h5", model, **OPTIONS)
    assert "begins again" not in capsys.readouterr().err
    assert same_samples(path, tmp_path / "two.h5")


def test_scouts_and_probes_round_no_fraction(tmp_path):
    (model := tmp_path / "m.py").write_text(
        BONUS.replace("0.3 < rng", "0.3 < SHIFT + 0 * rng") + "SHIFT = 0"
    )
    evaluator = FunctionModel.from_flags({"model": model})._evaluator
    evaluator.program.function.__globals__["SHIFT"] = 0.3000005
    state = evaluator.typical_state(0)
    with pytest.raises(BeginAgain):
        Runner(evaluator).value(state)
    with pytest.raises(BeginAgain):
        Tracer(evaluator).scan(state[None], np.zeros(0, int), compiled=False)


def test_the_samples_of_an_earlier_job_are_kept_aside(tmp_path, monkeypatch):
    def disproved(self, *block):
        monkeypatch.undo()
        raise BeginAgain("it is no count", "continuous")

    (model := tmp_path / "m.py").write_text("COMPILE = False\nsimulate = lambda r: r.poisson(5)")
    before = runfile.load(path := sample(tmp_path / "r.h5", model, depth=2, rungs=3, samples=20))
    monkeypatch.setattr(Runner, "advance", disproved)
    after = runfile.load(sample(path, model, depth=2, rungs=3, samples=30))
    assert after.complete and not after.lattice and after.method.seed == before.method.seed
    assert np.array_equal(table_of(runfile.load(tmp_path / "r.superseded.h5")), table_of(before))
