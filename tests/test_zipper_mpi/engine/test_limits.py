"""Where the chains cannot be trusted, the search ends its side and says so."""

import math

import numpy as np
import pytest
from helpers import LIMIT, ROUTES, sample
from scipy import stats
from toys import NormalKernel, searched

import analysis
from zipper_mpi.engine.limits import end_side, ends_of, limit_side
from zipper_mpi.engine.types import Stop
from zipper_mpi.models.function.scouts import Scouts

DEPTH = 12  # at a tilt of 7


class Overshooting(NormalKernel):
    """Its tilts are 1 % larger than it says."""

    def tune(self, bias, state, stream, previous=None):
        return np.array([1.01 * bias.tilt])


def test_a_sound_chain_is_followed_to_the_depth_with_the_right_weights():
    def score(kernel):
        errors = []
        for seed in range(60):
            run = searched(kernel, DEPTH, seed)
            assert not any(run.ends.notes) and run.ends.valid[1] == math.inf
            assert all(rung.met for rung in run.ladder)
            *_, inner, _, last = run.ladder
            assert inner.decades < DEPTH < last.decades + 2
            errors.append(last.log_z - last.bias.tilt**2 / 2)
        return abs(stats.ttest_1samp(errors, 0).statistic)

    assert score(NormalKernel()) < 3 and score(Overshooting()) > LIMIT


def test_a_limit_only_moves_inward_and_has_one_warning():
    run = searched(NormalKernel(), DEPTH)
    side = run.sides[1]
    for value, reason in ((5.2, "first"), (4.25, "m.py, line 3"), (6, "looser")):
        limit_side(run, side, value, reason)
    for stop in (Stop.AS_ASKED, Stop.SUPPORT_ENDS, Stop.NO_MIXING):
        end_side(run, side, stop)
        ends = ends_of(run.sides)
        assert ends.valid[1] == 4.25 and not ends.closed[1] and not ends.notes[0]
        # The normal tail beyond 4.25 is 10^-4.97.
        assert ends.notes[1].endswith(
            "valid only to about 10^-5: m.py, line 3; nothing beyond W = 4.25 is trusted"
        )


class Sluggish(NormalKernel):
    def memory(self, tilts):
        return np.where(tilts > 3, 1 - 1e-4, 0)


def test_a_chain_that_stops_mixing_ends_the_side():
    run = searched(Sluggish(), DEPTH)
    assert run.sides[1].stop in (Stop.NO_MIXING, Stop.JUMP) and "valid only" in run.ends.notes[1]
    assert 1 < (tilt := run.ladder[-1].bias.tilt) <= 3 and tilt < run.ends.valid[1] < tilt + 2


class Trapping(NormalKernel):
    """Beyond a tilt of 3, a start at the high extreme stays in a second peak."""

    def step(self, states, streams, tunings, moves, values):
        trapped = (states[:, 0] > 50) & (tunings[:, 0] > 3)
        super().step(states, streams, tunings, moves, values)
        states[trapped] = values[:, trapped] = 60


def test_a_start_that_never_meets_its_rung_cuts_the_ladder():
    run = searched(Trapping(), DEPTH)
    assert run.sides[1].stop == Stop.STARTS_APART and "starts do not meet" in run.ends.notes[1]
    assert 1 < run.ladder[-1].bias.tilt <= 3 and run.ends.valid[1] < 5
    assert all(rung.met and len(rung.samples) for rung in run.ladder)


@pytest.mark.parametrize("jumps", [True, False])
def test_a_route_that_rules_is_joined_or_else_ends_the_trusted_rows(tmp_path, monkeypatch, jumps):
    if not jumps:
        monkeypatch.setattr(Scouts, "offer", lambda *arguments: None)
    # So many entries must rise together that no local move finds the route.
    hidden = "-ndtri(xi[1:]).sum() / 2 - 12"
    source = ROUTES.replace("= 3", "= 37").replace("-3 * ndtri(xi[1]) - 8", hidden)
    (tmp_path / "m.py").write_text(source)
    path = sample(tmp_path / "r.h5", tmp_path / "m.py", depth=20, side="high", error=0.1, seed=1)
    result = analysis.distribution(path, above=9)
    if jumps:
        error = result.above["log10_p"] - np.log10(stats.norm.sf((9 + 12) / 3))
        assert abs(error) < LIMIT * result.above["log10_p_err"] and not result.warnings
    else:
        assert result.above["log10_p"] is None and "hidden route takes over" in result.warnings[0]
        assert 3 < result.reach["high"]["work"] < 7.5  # the routes cross at 6
