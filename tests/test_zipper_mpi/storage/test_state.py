"""A run file gives back every field of the state."""

from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from enum import Enum

import numpy as np
import pytest
from helpers import ROUTES, differences, leaves, sample

from zipper_mpi.engine import types as search_state
from zipper_mpi.engine import types as state
from zipper_mpi.runtime.job.schedule import Schedule
from zipper_mpi.runtime.mpi.team import Member
from zipper_mpi.storage import layout, runfile

FIXED = "physics", "method", "families", "warm"  # the file is checked against the last two


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory):
    """A run with a hidden route and an observable, at some twenty moments."""
    folder, found = tmp_path_factory.mktemp("state"), []
    (folder / "m.py").write_text(ROUTES + "OBSERVABLES = {'first': lambda xi: xi[0]}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Member, "slice_seconds", lambda self, sent=0: 1e-9)
        for name in ("go_on", "save"):
            patch.setattr(Schedule, name, lambda self: not found.append(deepcopy(self._run)))
        sample(folder / "r.h5", folder / "m.py", depth=8, side="high", error=9, samples=21, seed=1)
    asking = [run for run in found if run.questions]
    return found[:: len(found) // 20 | 1] + asking[-1:] + found[-3:]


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


def lost(run, folder):
    runfile.save(run, folder / "r.h5")
    return differences(run, runfile.load(folder / "r.h5"))


def test_the_snapshots_fill_every_field_of_every_record(snapshots):
    kinds = filter(is_dataclass, (vars(state) | vars(search_state)).values())
    filled = set()
    for run in snapshots:
        for path, value in leaves(run):
            filled |= set(path) if np.size(value) else set()
    empty = {f"{kind.__name__}.{f.name}" for kind in kinds for f in fields(kind)} - filled
    assert empty <= {"Run.notes"}


def test_every_field_comes_back(snapshots, tmp_path):
    for run in snapshots:
        assert not lost(run, tmp_path)
        assert not lost(replace(changed(run), notes=["one", "two"]), tmp_path)


def test_a_field_that_the_layout_forgets_is_noticed(snapshots, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "ATTEMPT", layout.ATTEMPT.replace(" too_far", ""))
    assert {path[-1] for path in lost(changed(snapshots[5]), tmp_path)} == {"Attempt.too_far"}
