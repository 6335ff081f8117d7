import os

import h5py
import pytest
from helpers import SMALL, sample

import analysis
from zipper_mpi import InputError


def spoil(path, how):
    if how == "truncated":
        os.truncate(path, os.path.getsize(path) // 2)
    elif how in ("not HDF5", "empty"):
        path.write_text("results\n" * (how != "empty"))
    else:
        with h5py.File(path, "w" if how == "another program" else "r+") as file:
            if how == "newer version":
                file.attrs["format_version"] += 1
            elif how == "damaged":
                del file["ladder/inverse_theta"]


@pytest.mark.parametrize(
    "how", ["truncated", "not HDF5", "empty", "another program", "newer version", "damaged"]
)
def test_a_bad_file_is_named_and_left_alone(tmp_path, small_run, how):
    path = tmp_path / "run.h5"
    spoil(path.write_bytes(small_run.read_bytes()) and path, how)
    before = path.read_bytes()
    for use in (lambda: sample(path, **SMALL), lambda: analysis.distribution(path)):
        with pytest.raises(InputError, match=f"run.h5 .*{how}"):
            use()
    assert path.read_bytes() == before


def test_the_fixed_parts_of_the_layout(small_run):
    with h5py.File(small_run) as file:
        assert file.attrs["format_version"] == 4
        assert file["ladder/inverse_theta"].shape == (16,)
        work = file["samples/work"]
        assert (work.shape, work.dtype.kind) == ((3000, 16), "i")
        assert work.attrs["unit"] == pytest.approx(-2 * 0.6 / 30)
