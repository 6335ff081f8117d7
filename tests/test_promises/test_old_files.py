"""Run files of every release open, report and continue.

data/format1.tar.xz was written by release 1.0. It has a file for each chain and each stage.
"""

import tarfile

import h5py
import numpy as np
import pytest
from helpers import LIMIT, ROOT, sample, samples_of

import analysis
from analysis.cli import main

METHOD = {"depth": 5, "rungs": 8, "seed": 1}
CHAINS = {
    "jump": {"sites": 6, "steps": 8},
    "sequence": {"sequence": "GATTAC", "steps": 8},
    "paper": {"sites": 6, "steps": 8, "kernel": "paper"},
    "trajectory": {"sites": 6, "steps": 8, "moves_per_step": 2},
    "function": {"model": "model.py"},  # a sum of three exponential numbers
}
STORED = {"finished": 120, "sampling": 50, "survey": 0, "walk": 0}


def thetas(path):
    with h5py.File(path) as file:
        return file["ladder/inverse_theta"][()]


@pytest.mark.parametrize("stage", STORED)
@pytest.mark.parametrize("chain", CHAINS)
def test_format_1(tmp_path, monkeypatch, chain, stage):
    monkeypatch.chdir(tmp_path)
    path = f"{chain}-{stage}.h5"
    with tarfile.open(ROOT / "tests/data/format1.tar.xz") as archive:
        for name in (path, "model.py"):
            (tmp_path / name).write_bytes(archive.extractfile(name).read())
    old, ladder = samples_of(path), thetas(path)
    assert len(old) == STORED[stage] and main(["status", path]) == 0
    before = analysis.distribution(path)
    assert before.count.sum() == old.size and before.complete == (stage == "finished")
    if stage == "sampling" or chain == "jump":
        assert main(["report", path]) == 0

    result = analysis.distribution(sample(path, samples=2000, **METHOD, **CHAINS[chain]))
    assert not len(old) or np.array_equal(samples_of(path)[: len(old)], old)
    assert stage == "walk" or np.array_equal(thetas(path), ladder)
    assert not result.problems and result.depth < -5
    if chain == "function":
        assert abs(result.mean_work - 3) < LIMIT * result.mean_work_err
    else:
        assert result.agrees_with_exact
