"""Run files of every release open, report and continue.

data/format1.tar.xz was written by commit 5544f4d, and data/format2.tar.xz by 9c84970. They have a
file for each chain and each stage, and the models. then.json has what the latter read from them.
"""

import json
import tarfile

import h5py
import numpy as np
import pytest
from helpers import LIMIT, ROOT, sample, samples_of
from scipy import stats

import analysis
from analysis.cli import main
from zipper_mpi.storage.legacy import AFRESH

METHOD = {"depth": 5, "rungs": 8, "seed": 1}
VALLEY = {"sequence": "G" * 8 + "A" * 24, "binding_gc": 4, "binding_at": 0.2, "f_end": 1}
CHAINS = {
    "jump": {"sites": 6, "steps": 8},
    "sequence": {"sequence": "GATTAC", "steps": 8},
    "paper": {"sites": 6, "steps": 8, "kernel": "paper"},
    "trajectory": {"sites": 6, "steps": 8, "moves_per_step": 2},
    "windows": VALLEY | {"steps": 2, "depth": 12, "rungs": 24},
    "function": {"model": "model.py"},  # a sum of three exponential numbers
    "routes": {"model": "routes.py", "side": "high", "depth": 8, "rungs": 16},
    "bent": {"model": "cauchy.py", "side": "high", "rungs": 20},
}
FILES = [(1, chain) for chain in ("jump", "sequence", "paper", "trajectory", "function")]
FILES += [(2, chain) for chain in CHAINS if chain != "sequence"]
# Of the users' models: a W, and the probability beyond it.
TAILS = {
    "function": (15, stats.gamma(3).sf(15)),
    "routes": (7, 1 - stats.norm.cdf(7) * stats.norm.cdf(5)),
    "bent": (1e4, stats.cauchy.sf(1e4)),
}
STORED = {"finished": (120, 120), "sampling": (50, 40), "survey": (0, 0), "walk": (0, 0)}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def unpacked(version, path):
    with tarfile.open(ROOT / f"tests/data/format{version}.tar.xz") as archive:
        for member in archive:
            if member.name == path or not member.name.endswith(".h5"):
                with open(member.name, "wb") as file:
                    file.write(archive.extractfile(member).read())
    return path


def ladder_of(path, version):
    names = "inverse_theta", "moves", "tau", "meeting", *["windows"] * (version > 1)
    with h5py.File(path) as file:
        return [file["ladder"][name][()].tolist() for name in names]


@pytest.mark.parametrize("stage", STORED)
@pytest.mark.parametrize(("version", "chain"), FILES)
def test_an_old_file_opens_and_goes_on(version, chain, stage):
    path = unpacked(version, f"{chain}-{stage}.h5")
    old, ladder = samples_of(path), ladder_of(path, version)
    assert len(old) == STORED[stage][version - 1] and main(["status", path]) == 0
    before = analysis.distribution(path)
    assert before.count.sum() == old.size and before.complete == (stage == "finished")
    if stage == "sampling" or chain == "jump":
        assert main(["report", path]) == 0

    cut, tail = TAILS.get(chain, (None, None))
    result = analysis.distribution(sample(path, samples=2000, **METHOD | CHAINS[chain]), above=cut)
    if len(old):
        assert np.array_equal(samples_of(path)[: len(old)], old)
        assert ladder_of(path, version) == ladder
    assert (AFRESH in result.warnings) == (not len(old))
    assert not result.problems and result.depth < -5
    if tail:
        assert abs(result.above["log10_p"] - np.log10(tail)) < LIMIT * result.above["log10_p_err"]
        assert chain != "function" or abs(result.mean_work - 3) < LIMIT * result.mean_work_err
    else:
        assert result.agrees_with_exact


@pytest.mark.parametrize("stage", ["finished", "sampling"])
@pytest.mark.parametrize("chain", [chain for version, chain in FILES if version == 2])
def test_a_file_of_format_2_gives_what_it_gave(chain, stage):
    path = unpacked(2, f"{chain}-{stage}.h5")
    with open("then.json") as file:
        then = json.load(file)[path]
    kept = analysis.states(path)
    assert analysis.distribution(path).log_z == pytest.approx(then["log_z"], abs=1e-5, nan_ok=True)
    sums = then["kept_work"], then["kept_states"]
    assert (kept.work.sum(), kept.states.sum()) == pytest.approx(sums)
    assert chain != "function" or np.array_equal(kept.observed["first"], kept.states[:, 0])
