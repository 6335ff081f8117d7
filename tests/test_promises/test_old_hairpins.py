"""Hairpin runs keep the structure and the energies that they were sampled with.

data/hairpin-runs.tar.xz was written by commit 9c84970. Each file has 100 samples a rung.
"""

import sys
import tarfile

import numpy as np
import pytest
from hairpins import P5B
from helpers import ROOT, sample, samples_of

import analysis
from zipper_mpi import InputError

METHOD = {"steps": 20, "depth": 4, "rungs": 8, "seed": 1, "keep_states": 10}
FLAGS = {
    "wobble": {"hairpin": P5B, "loading_rate": 1e3, "lifetime": 1e-3},
    "ends": {"hairpin": "GAGTCGTTCGACTC", "salt": 0.2, "trap_stiffness": 0.5},
    "perfect": {"hairpin": "GAGTCATTTTTGACTC", "celsius": 23, "f_start": 4, "f_end": 16},
}
# The structure and the exact Delta F, as that release gave them.
THEN = {
    "wobble": ("(((((..........)))))", -13.162964253720634),
    "ends": ("(((((....)))))", 49.82287723408519),
    "perfect": ("((((((....))))))", -11.83948084352624),
}


@pytest.fixture(autouse=True)
def old_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(ROOT / "tests/data/hairpin-runs.tar.xz") as archive:
        for name in archive.getnames():
            (tmp_path / name).write_bytes(archive.extractfile(name).read())


@pytest.mark.parametrize("name", FLAGS)
def test_an_old_run_opens_and_goes_on_without_the_tables(name, monkeypatch):
    path, (structure, delta_f) = f"{name}.h5", THEN[name]
    today = analysis.hairpin_equilibrium(**FLAGS[name], steps=20)["delta_f_kt"]
    assert (today == pytest.approx(delta_f)) == (name == "perfect")
    for module in ("RNA", "Bio.SeqUtils.MeltingTemp"):
        monkeypatch.setitem(sys.modules, module, None)
    old = samples_of(path)
    assert analysis.distribution(path).complete == (name == "perfect")
    summary = analysis.report(sample(path, samples=2000, **METHOD, **FLAGS[name]))
    assert np.array_equal(samples_of(path)[:100], old) and len(samples_of(path)) == 2000
    assert summary["structure"] == structure and summary["delta_f_exact"] == pytest.approx(delta_f)
    assert summary["agrees_with_exact"] and not summary["problems"]
    assert any("release 1.0" in note for note in summary["notes"]) == (name == "wobble")


@pytest.mark.parametrize(
    "other", [{"salt": 0.5}, {"f_half": 12}, {"structure": "((((((((....))))))))"}, {"steps": 21}]
)
def test_another_command_does_not_continue_it(other):
    with pytest.raises(InputError, match=f"another --{min(other).replace('_', '-')}"):
        sample("wobble.h5", **METHOD | FLAGS["wobble"] | other)


def test_overwriting_takes_todays_energies():
    sample("wobble.h5", samples=100, overwrite=True, **METHOD, **FLAGS["wobble"])
    assert analysis.distribution("wobble.h5").delta_f_exact != pytest.approx(THEN["wobble"][1])


def test_old_and_new_runs_are_pooled_only_if_their_energies_agree():
    for name in ("perfect", "ends"):
        sample(f"new-{name}.h5", samples=100, **METHOD | FLAGS[name] | {"seed": 2})
    assert analysis.distribution("perfect.h5", "new-perfect.h5").count.sum() == 1600
    with pytest.raises(InputError, match="differ in"):
        analysis.distribution("ends.h5", "new-ends.h5")
