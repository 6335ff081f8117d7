"""A run file gives back every field of the state."""

from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from enum import Enum

import h5py
import numpy as np
import pytest
from helpers import ROUTES, differences, leaves, sample

from zipper_mpi import InputError
from zipper_mpi.engine import types
from zipper_mpi.engine.outlook import samples_of
from zipper_mpi.engine.samples import Audit, Ends, Goal, Signature, Trips
from zipper_mpi.runtime.job.checkpoints import Checkpoints
from zipper_mpi.runtime.mpi.team import Member
from zipper_mpi.storage import results, runfile

# These say which parts of the others belong to the results.
FIXED = "physics", "method", "published", "samples_wanted", "observables", "ends", "is_equilibrated"


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory):
    """A run with a hidden route and an observable, at some twenty moments."""
    folder, found = tmp_path_factory.mktemp("state"), []
    (folder / "m.py").write_text(ROUTES + "OBSERVABLES = {'first': lambda xi: xi[0]}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Member, "slice_seconds", lambda self, sent=0: 1e-9)
        for name in ("go_on", "save"):
            patch.setattr(Checkpoints, name, lambda self: not found.append(deepcopy(self._run)))
        options = {"depth": 8, "side": "high", "rungs": 9, "samples": 21, "seed": 1}
        sample(folder / "r.h5", folder / "m.py", **options)
    asking, placing = ([run for run in found if getattr(run, n)] for n in ("questions", "placed"))
    return found[:: len(found) // 20 | 1] + asking[-1:] + placing[:1] + found[-3:]


def changed(value):
    """A copy in which no plain field has the value that it had, and so none its default."""
    if is_dataclass(value):
        names = [field.name for field in fields(value) if field.name not in FIXED]
        return replace(value, **{name: changed(getattr(value, name)) for name in names})
    if isinstance(value, list):
        return [changed(item) for item in value]
    if isinstance(value, Enum):
        return list(type(value))[value - 1]
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, str):
        return value + "θ"
    if isinstance(value, int | float | np.number):
        return value + 3 if abs(value) < np.inf else 0.5
    if isinstance(value, np.ndarray) and value.shape == (2,):
        return np.array([changed(item) for item in value], value.dtype)
    return value


def saved(run, folder):
    """It comes back with the ends that its result has shown."""
    runfile.save(samples := samples_of(run), run, folder / "r.h5")
    return differences(replace(run, ends=samples.ends), runfile.load_run(folder / "r.h5"))


def all_changed(run):
    run = changed(run)
    run.sides[1].rungs[0], run.notes = run.sides[0].rungs[0], ["one", "two"]
    run.ends = Ends(np.array([True, False]), np.array([-1.0, 2.0]), ["low", "high"])
    for side in run.sides:
        side.sign -= 3
    return run


def test_the_snapshots_fill_every_field_of_every_record(snapshots):
    kinds = [
        getattr(types, name)
        for name in ["Population", "Rung", "Trial", "Route", "Question", "Side", "Run"]
    ]
    kinds += [Ends, Goal, Audit, Signature, Trips]
    filled = set()
    for run in snapshots:
        for path, value in leaves(run):
            filled |= set(path) if np.size(value) else set()
    empty = {f"{kind.__name__}.{f.name}" for kind in kinds for f in fields(kind)} - filled
    assert empty <= {"Run.notes"}


def test_every_field_comes_back(snapshots, tmp_path):
    for run in snapshots:
        assert not saved(run, tmp_path) and not saved(all_changed(run), tmp_path)


def test_the_results_open_without_the_restart_data(snapshots, tmp_path):
    for run in snapshots:
        saved(run, tmp_path)
        with h5py.File(tmp_path / "r.h5", "r+") as file:
            del file["restart"]
            file.create_group("restart").attrs["version"] = 99
        assert not differences(samples_of(run), runfile.load(tmp_path / "r.h5"))
    with pytest.raises(InputError, match="only a newer version can continue"):
        runfile.load_run(tmp_path / "r.h5")


def test_a_field_that_the_layout_forgets_is_noticed(snapshots, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_GOAL", results._GOAL.replace(" reached", ""))
    assert {path[-1] for path in saved(all_changed(snapshots[5]), tmp_path)} == {"Goal.reached"}
