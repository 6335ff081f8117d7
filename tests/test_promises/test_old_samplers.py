"""A run that took draws from numpy's own samplers goes on with them.

data/numpy-samplers.tar.xz has a model with `hypergeometric` and `vonmises`, run by ce6e6c2.
"""

import tarfile

import numpy as np
import pytest
from helpers import ROOT, sample, samples_of

import analysis
import zipper_mpi
from zipper_mpi.models.function.lifetime import until_the_job_ends
from zipper_mpi.models.function.model import FunctionModel
from zipper_mpi.settings.stored import first_difference
from zipper_mpi.storage import runfile

METHOD = {"depth": 3, "side": "high", "rungs": 4, "seed": 1}


def test_it_continues_and_replays_and_a_new_run_has_the_new_draws(tmp_path):
    with tarfile.open(ROOT / "tests/data/numpy-samplers.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    path, model = tmp_path / "urn.h5", str(tmp_path / "urn.py")
    old = samples_of(path)
    for samples in (50, 60):  # the second start reads today's format
        new = samples_of(sample(path, model, samples=samples, **METHOD))
        assert len(new) == samples and np.array_equal(new[: len(old)], old)
    kept = analysis.states(path)
    assert [zipper_mpi.replay(model, row) for row in kept.states[:5]] == pytest.approx(
        kept.work[:5]
    )
    with until_the_job_ends:
        fresh = FunctionModel.from_flags({"model": model}).physics()
    assert first_difference(fresh, runfile.load(path).physics) == "fingerprint"
