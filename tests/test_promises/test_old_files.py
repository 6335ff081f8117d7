"""Run files of every release open, report and continue.

data/format1.tar.xz was written by commit 5544f4d, data/format2.tar.xz by 9c84970, and
data/format3.tar.xz by ce6e6c2. They have a file for each kernel and each stage, and the models.
then.json has what the writer read from them.
"""

import json
import tarfile

import h5py
import numpy as np
import pytest
from helpers import LIMIT, ROOT, sample, samples_of, table_of
from scipy import stats

import analysis
from analysis.cli import main
from zipper_mpi.storage import runfile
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
GOAL = {"rungs": None, "error": 0.3}
CHAINS |= {"goal": CHAINS["routes"] | GOAL, "simulation": {"model": "simulation.py"} | GOAL}
KINDS = {
    1: "jump sequence paper trajectory function",
    2: "jump paper trajectory windows function routes bent",
    3: "jump trajectory windows function goal simulation",
}
FILES = [(version, chain) for version, chains in KINDS.items() for chain in chains.split()]
# Of the users' models: a W, and the probability beyond it.
TAILS = {
    "function": (15, stats.gamma(3).sf(15)),
    "routes": (7, 1 - stats.norm.cdf(7) * stats.norm.cdf(5)),
    "bent": (1e4, stats.cauchy.sf(1e4)),
}
TAILS |= {"goal": TAILS["routes"], "simulation": TAILS["function"]}
STAGES = {1: ("survey", "walk"), 2: ("survey", "walk"), 3: ("search",)}  # before any sample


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


def stored(path, *names):
    with h5py.File(path) as file:
        return [file[name][()].tolist() for name in names]


def assert_goes_on(path, chain, depth):
    """To this depth and the right answer, with all the samples that it had."""
    before, options = runfile.load(path), METHOD | CHAINS[chain] | {"depth": depth}
    sample(path, samples=None if "error" in options else 2000, **options)
    series = {rung.bias: rung.samples for rung in runfile.load(path).rungs}
    for rung in before.rungs:
        assert np.array_equal(series[rung.bias][: len(rung.samples)], rung.samples)
    cut, tail = TAILS.get(chain, (None, None))
    result = analysis.distribution(path, above=cut)
    assert (AFRESH in result.warnings) == (not before.rungs)
    assert not result.problems and result.depth < -depth + 2 * (chain == "windows")
    if tail:
        assert abs(result.above["log10_p"] - np.log10(tail)) < LIMIT * result.above["log10_p_err"]
        assert chain != "function" or abs(result.mean_work - 3) < LIMIT * result.mean_work_err
    else:
        assert result.agrees_with_exact


def depth_of(chain):
    return (METHOD | CHAINS[chain])["depth"]


@pytest.mark.parametrize(("version", "chain"), FILES)
def test_an_old_file_opens_whole_at_every_stage(version, chain):
    for stage in ("finished", "sampling", *STAGES[version]):
        path = unpacked(version, f"{chain}-{stage}.h5")
        old, run, result = samples_of(path), runfile.load(path), analysis.distribution(path)
        assert main(["status", path]) == 0 and result.complete == (stage == "finished")
        assert bool(len(old)) == (stage not in STAGES[version]) == bool(run.rungs)
        assert result.count.sum() == sum(len(values) for _, values in run.series())
        if len(old):
            assert np.array_equal(table_of(run), old)
            columns = [[getattr(rung, name) for rung in run.rungs] for name in ("thinning", "tau")]
            assert columns == stored(path, "ladder/moves", "ladder/tau")
        else:  # nothing is left of its search but the seed
            fresh = runfile.load_run(path)
            assert fresh.notes == [AFRESH] and fresh.is_searching and len(fresh.ladder) == 1
        if chain == "jump" or (stage, chain) == ("sampling", "function"):
            assert main(["report", path]) == 0


@pytest.mark.parametrize(("version", "chain"), FILES)
def test_an_old_file_goes_on_sampling(version, chain):
    assert_goes_on(unpacked(version, f"{chain}-sampling.h5"), chain, depth_of(chain))


@pytest.mark.parametrize(
    ("version", "chain"), [(1, "jump"), (1, "function"), (2, "routes"), (3, "windows"), (3, "goal")]
)
def test_a_finished_old_file_is_deepened(version, chain):
    assert_goes_on(unpacked(version, f"{chain}-finished.h5"), chain, depth_of(chain) + 4)


@pytest.mark.parametrize(("version", "chain"), [(1, "paper"), (2, "windows"), (3, "simulation")])
def test_an_old_search_begins_afresh(version, chain):
    assert_goes_on(unpacked(version, f"{chain}-{STAGES[version][-1]}.h5"), chain, depth_of(chain))


@pytest.mark.parametrize(("version", "chain"), [one for one in FILES if one[0] > 1])
def test_an_old_file_gives_what_it_gave(version, chain):
    for stage in ("finished", "sampling", *["search"] * (version == 3)):
        path = unpacked(version, f"{chain}-{stage}.h5")
        with open("then.json") as file:
            then = json.load(file)[path]
        result = analysis.distribution(path)
        assert result.log_z == pytest.approx(then["log_z"], abs=1e-5, nan_ok=True)
        assert result.from_search == then.get("from_search", False)
        rungs = [rung for rung in runfile.load(path).rungs if len(rung.kept)]
        if "kept_work" in then:
            unit = runfile.load(path).unit
            work = sum(unit * rung.samples[rung.kept_at].sum() for rung in rungs)
            sums = work, sum(rung.kept.sum(dtype=float) for rung in rungs)
            assert sums == pytest.approx((then["kept_work"], then["kept_states"]))
        if chain == "function" and not result.from_search:
            kept = analysis.states(path)
            assert np.array_equal(kept.observed["first"], kept.states[:, 0])


def test_a_file_of_format_3_keeps_its_limit():
    note = "towards high W the run is valid only to about 10^-5: the chain no longer mixes"
    with h5py.File(path := unpacked(3, "function-finished.h5"), "r+") as file:
        file["ends/valid"][1], file["warmup/notes"][()] = 15.0, note
    assert analysis.distribution(path).limits == {"high": note}
    sample(path, samples=500, **METHOD | CHAINS["function"] | {"depth": 9})
    result = analysis.distribution(path)
    assert result.limits["high"] == note and result.valid[1] == 15 and result.depth < -9
