"""A simulation that an earlier version began goes on with the draws of that version.

data/numpy-samplers.tar.xz has models and their runs by ce6e6c2. `urn` and `wald` drew from numpy's
own samplers, `seeded` seeds generators from `rng`, and `gamma` has a low tail that was inexact.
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


@pytest.fixture
def released(tmp_path):
    """Gives the run file and the model of a name."""
    with tarfile.open(ROOT / "tests/data/numpy-samplers.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return lambda name: (tmp_path / f"{name}.h5", str(tmp_path / f"{name}.py"))


def continue_twice(path, model):
    old = samples_of(path)
    for samples in (50, 60):  # the second start reads today's format
        new = samples_of(sample(path, model, samples=samples, **METHOD))
        assert len(new) == samples and np.array_equal(new[: len(old)], old)


@pytest.mark.parametrize("name", ["urn", "seeded"])
def test_it_continues_and_replays_and_a_new_run_has_the_new_draws(released, name):
    path, model = released(name)
    continue_twice(path, model)
    kept = analysis.states(path)
    replayed = [zipper_mpi.replay(model, row) for row in kept.states[:5]]
    assert replayed == pytest.approx(kept.work[:5])
    with until_the_job_ends:
        fresh = FunctionModel.from_flags({"model": model}).physics()
    assert first_difference(fresh, runfile.load(path).physics) == "fingerprint"


def test_it_continues_though_its_kept_states_lack_a_digit_that_numpy_read(released):
    continue_twice(*released("wald"))


def test_a_run_whose_draws_were_inexact_is_refused_and_can_be_reported(released):
    path, model = released("gamma")
    with pytest.raises(zipper_mpi.InputError, match="the version that began the run drew less"):
        sample(path, model, samples=50, **METHOD | {"side": "low", "depth": 8})
    assert len(analysis.distribution(path).work)
