"""The ladder grows in stages: a stop leaves a sound result, and a larger depth adds to a run."""

import shutil

import numpy as np
import pytest
from helpers import LIMIT, SMALL, differences, sample, samples_of
from scipy import stats
from toys import Alone, NormalKernel, new_run, searched

import analysis
import zipper_mpi
from zipper_mpi.engine import main
from zipper_mpi.engine.limits import limit_side
from zipper_mpi.engine.outlook import samples_of as result_of
from zipper_mpi.engine.types import Event
from zipper_mpi.storage import runfile

GAMMA = stats.gamma(8)
MODEL = """
import numpy as np
N_RANDOM = 8
def work(xi):
    return -np.log(xi).sum()
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    (path := tmp_path_factory.mktemp("stages") / "gamma.py").write_text(MODEL)
    return path


def score(tail, exact):
    return abs(tail["log10_p"] - exact) / tail["log10_p_err"]


def keeps_all_samples(before, after):
    series = {rung.bias: rung.samples for rung in after.rungs}
    return all(np.array_equal(series[r.bias][: len(r.samples)], r.samples) for r in before.rungs)


def test_a_larger_depth_and_the_other_side_continue_a_run(tmp_path, model):
    path, options = tmp_path / "r.h5", {"error": 0.15, "seed": 1}
    first = runfile.load(sample(path, model, depth=6, side="high", **options))
    tails = {"above": GAMMA.isf(1e-20), "below": GAMMA.ppf(1e-10)}
    assert analysis.distribution(path, **tails).above["log10_p"] is None

    second = runfile.load(sample(path, model, depth=20, side="high", **options))
    assert analysis.distribution(path, **tails).below["log10_p"] is None
    third = runfile.load(sample(path, model, depth=10, side="low", **options))
    assert keeps_all_samples(first, second) and keeps_all_samples(second, third)
    assert list(third.depths) == [10, 20] and (third.method.depth, third.method.side) == (
        20,
        "both",
    )

    result = analysis.distribution(path, **tails)
    assert not result.warnings and samples_of(path).shape == (third.count, len(third.rungs))
    for tail, exact in ((result.above, -20), (result.below, -10)):
        assert score(tail, exact) < LIMIT < score(tail, 1.1 * exact) and tail["log10_p_err"] < 0.17
    assert analysis.states(path).work.max() > tails["above"]

    before = path.read_bytes()
    assert sample(path, model, depth=8, **options).read_bytes() == before


def test_a_placed_ladder_is_deepened_to_the_same_samples_through_stops(tmp_path, small_run):
    deeper = SMALL | {"depth": 45}
    whole = runfile.load(sample(shutil.copy(small_run, tmp_path / "whole.h5"), **deeper))
    assert keeps_all_samples(runfile.load(small_run), whole) and whole.count == SMALL["samples"]
    result = analysis.distribution(tmp_path / "whole.h5")
    assert result.agrees_with_exact and result.depth < -45 and not result.warnings

    path, calls, stops = shutil.copy(small_run, tmp_path / "cut.h5"), 0, 0
    while not zipper_mpi.run(output=path, max_calls=calls + 3000, quiet=True, **deeper).complete:
        calls, stops = runfile.load(path).calls, stops + 1
        assert analysis.distribution(path).depth < -20
    assert stops > 3 and not differences(whole, runfile.load(path))


def test_a_deeper_run_changes_to_windows_where_a_valley_needs_them(tmp_path):
    """The hairpin hardly ever opens, and then all at once."""
    pull = {"sequence": "A" * 4 + "G" * 6 + "A" * 24, "binding_gc": 5, "binding_at": 0.2}
    options = pull | {"f_end": 0.4, "steps": 2, "error": 0.2, "seed": 1}
    first = runfile.load(path := sample(tmp_path / "r.h5", depth=1, **options))
    second = runfile.load(sample(path, depth=12, **options))
    assert second.windowed > first.windowed and keeps_all_samples(first, second)
    result = analysis.distribution(path)
    assert result.agrees_with_exact and result.depth < -10 and not result.problems


@pytest.mark.parametrize(
    ("first", "then"), [({"depth": "full"}, {"depth": 20}), ({"side": "low"}, {"side": "both"})]
)
def test_an_unfinished_search_follows_a_new_depth_at_once(tmp_path, small_run, first, then):
    path = tmp_path / "r.h5"
    assert not zipper_mpi.run(output=path, max_calls=3000, quiet=True, **SMALL | first).complete
    run, direct = runfile.load(sample(path, **SMALL | then)), runfile.load(small_run)
    assert len(run.rungs) == SMALL["rungs"] and list(run.depths) == [20, 20]
    # Its ends lie within a step of annealing of those of a direct run.
    ours, theirs = (np.count_nonzero(one.biases[:, 0] > 0) for one in (run, direct))
    assert abs(ours - theirs) < 3
    assert analysis.distribution(path).agrees_with_exact


def test_a_limit_within_the_published_rungs_holds_before_its_stage_ends():
    run = searched(NormalKernel(), 12)
    side = run.sides[1]
    limit_side(run, side, 4.0, "a reason")
    assert result_of(run).ends.valid[1] == 4 and "a reason" in result_of(run).ends.notes[1]
    side.cut(3)
    assert result_of(run).ends.valid[1] == side.rungs[-1].median < 4


def test_a_stop_in_the_search_leaves_trusted_rows(tmp_path, model):
    options = {"depth": 200, "side": "high", "error": 0.1, "seed": 1, "quiet": True}
    outcome = zipper_mpi.run(model, output=tmp_path / "r.h5", max_calls=60_000, **options)
    result = analysis.distribution(outcome, above=GAMMA.isf(1e-4))
    assert runfile.load(outcome).reach and result.verdict.startswith("This run is unfinished.")
    assert result.trusted.any() and not result.provisional.any() and not result.problems
    assert score(result.above, -4) < LIMIT < score(result.above, -5)


class HardBelow(NormalKernel):
    """Towards low values it mixes so slowly that the search there would never end."""

    has_extremes, in_stages, max_thinning = False, True, 10**9

    def memory(self, tilts):
        return np.where(tilts < 0, 1 - 0.3 ** np.abs(tilts.clip(-30, 0)), 0)


@pytest.mark.parametrize("in_stages", [True, False])
def test_a_hard_side_does_not_starve_the_other(in_stages):
    kernel = HardBelow()
    kernel.in_stages, run = in_stages, new_run(kernel, 30, side="both", error=0.05)
    for event in main.sample_tails(run, Alone(kernel)):
        if run.calls > 3e6 and event == Event.SEARCHING:
            break
    result = result_of(run)
    assert not run.sides[0].stop and result.is_provisional != in_stages
    if in_stages:
        low, *_, high = result.rungs
        assert high.bias.tilt > 10 and len(high.samples) > 3 * len(low.samples)
