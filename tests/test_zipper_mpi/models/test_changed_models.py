"""A model that is not what the user wrote, or wrote before, is never sampled unnoticed."""

import os
import sys

import h5py
import numpy as np
import pytest
from helpers import LIMIT, ROOT, execute, mpirun, sample
from scipy import stats

import analysis
from zipper_mpi import InputError

PRODUCT = """
N_RANDOM, WORK_UNIT = 12, 1
def work(xi):
    product = 1
    for u in xi:
        product *= 1000 if 0.6 < u < 0.65 else 1
    digits = 0
    while abs(product) >= 1000:
        product, digits = product // 1000, digits + 1
    return digits
"""
CAPPED = """
import os, numpy as np
N_RANDOM, CAP = 3, float(os.environ["CAP"])
def work(xi):
    total = -np.log(xi).sum()
    return total - 0.5 if CAP < total < CAP + 1 else total
"""


def test_a_product_that_would_wrap_in_the_tail_is_left_to_python(tmp_path):
    (tmp_path / "m.py").write_text(PRODUCT)
    run = sample(tmp_path / "r.h5", tmp_path / "m.py", side="high", error=0.3, seed=1)
    result = analysis.distribution(run)
    assert result.k[-1] == 12
    assert abs(result.log10_p[-1] - np.log10(stats.binom(12, 0.05).pmf(12))) < LIMIT * 0.3


def test_a_setting_that_acts_only_in_the_tail_does_not_resume(tmp_path, monkeypatch):
    (tmp_path / "m.py").write_text(CAPPED)
    options = {"depth": 9, "rungs": 60, "samples": 50, "seed": 1}
    monkeypatch.setenv("CAP", "9")
    path = sample(tmp_path / "r.h5", tmp_path / "m.py", **options)
    with h5py.File(path, "r+") as file:  # as in format 1, only typical inputs are on record
        file["parameters/typical"] = file["parameters/fingerprint"][:16]
        del file["parameters/fingerprint"]
        file.move("parameters/typical", "parameters/fingerprint")
    sample(path, tmp_path / "m.py", **options)
    monkeypatch.setenv("CAP", "12")
    with pytest.raises(InputError, match="stored states"):
        sample(path, tmp_path / "m.py", **options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("sites=5 + rank", "--sites"),
        ("lambda xi: xi[0] * (1 + rank), n_random=1", "--model"),
    ],
)
def test_ranks_that_make_different_calls_are_refused(tmp_path, call, cause):
    (tmp_path / "script.py").write_text(
        "import os, zipper_mpi\nrank = int(os.environ['PMI_RANK'])\n"
        f"try:\n    zipper_mpi.run({call}, depth=2, rungs=4, samples=20)\n"
        "except zipper_mpi.InputError as error:\n    print(error)\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = execute([*mpirun(2), sys.executable, "script.py"], cwd=tmp_path, env=environment)
    assert done.stdout.count(cause) == 2 and not (tmp_path / "run.h5").exists()


SIZED = (
    "N = 2\nHALF, OTHER = N / 2, 0\nN_RANDOM = 2 * N\ndef work(xi):\n    return xi.sum() / HALF\n"
)


def test_set_replaces_a_constant_and_what_is_derived_from_it(tmp_path):
    (tmp_path / "m.py").write_text(SIZED)
    options = {"depth": 1, "rungs": 4, "samples": 500, "seed": 1}
    paths = [
        sample(tmp_path / f"{i}.h5", tmp_path / "m.py", set=given, **options)
        for i, given in enumerate((["N=6"], {"HALF": 0.5, "N": np.int64(3)}))
    ]
    runs = analysis.report(paths, tmp_path / "out")["runs"].values()
    assert [run["parameters"]["set"] for run in runs] == ["N=6", "HALF=0.5, N=3"]
    for run, mean in zip(runs, (2, 6), strict=True):
        assert abs(run["mean_work"] - mean) < LIMIT * run["mean_work_err"]
    with pytest.raises(InputError, match="another --"):
        sample(paths[0], tmp_path / "m.py", set="N=7", **options)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("M=1", "it has N, HALF, OTHER, N_RANDOM"),
        ("N=exit(3)", "not a literal"),
        ("N", "NAME=VALUE"),
    ],
)
def test_set_refuses_unknown_names_and_code(tmp_path, given, cause):
    (tmp_path / "m.py").write_text(SIZED)
    with pytest.raises(InputError, match=cause):
        sample(tmp_path / "r.h5", tmp_path / "m.py", set=given)
