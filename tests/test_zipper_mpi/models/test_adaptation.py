"""What the moves learn: Gaussians from noisy states, and their mix from their gains."""

import numpy as np
import pytest
from helpers import LIMIT

from zipper_mpi.models.function.moves import adaptation
from zipper_mpi.models.function.moves import tuning as t
from zipper_mpi.models.function.moves.adaptation import denoised, fitted
from zipper_mpi.models.function.moves.parameters import MOVES

N = 4000
PLACES = np.arange(N)
PATTERNS = {
    "nothing": np.zeros(N),
    "all alike": np.full(N, 0.05),
    "a few": 3.0 * (PLACES % 700 == 5),
    "smooth": 0.2 * np.sin(np.pi * PLACES / N),
    "periodic": 0.1 * (PLACES % 4 == 1),
    "a few, on a wave": 3.0 * (PLACES % 700 == 5) + 0.2 * np.cos(6 * np.pi * PLACES / N),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_a_regular_pattern_is_found_beneath_its_noise(name):
    noisy = PATTERNS[name] + np.random.default_rng(1).normal(0, 0.1, N)
    # The plain estimate is off by 40 in this sum. Beyond about 1, a move of all numbers is refused.
    assert ((denoised(noisy, 0.01, 0.01) - PATTERNS[name]) ** 2).sum() < 1


def test_an_irregular_pattern_is_not_smoothed_away():
    generator = np.random.default_rng(1)
    pattern = generator.normal(0, 0.3, N)
    left = denoised(pattern + generator.normal(0, 0.1, N), 0.01, 0.01) - pattern
    assert (left**2).mean() < pattern.var() / 4


@pytest.mark.parametrize("copies", [1, 4])
def test_centres_and_widths_are_learned_even_from_states_that_are_copies(copies):
    centres, widths = PATTERNS["a few, on a wave"], np.where(PLACES == 9, 0.05, 1.0)
    z = np.random.default_rng(1).normal(centres, widths, (2, 50, N)).repeat(copies, axis=1)
    found = fitted(np.stack([z.sum(1), (z * z).sum(1)], axis=1), np.full(2, 50.0 * copies))
    assert (((found[0] - centres) / widths) ** 2).sum() < 1
    assert np.abs(np.log(found[1] / widths)).max() < LIMIT / np.sqrt(2 * 100)
    assert np.median(found[1]) == pytest.approx(1, abs=LIMIT / np.sqrt(2 * 100 * N))


def chances_after(gains, routes=1, call=MOVES.compiled_call, **choices):
    """Of each kind and size, when all have been tried often, and only these have gained."""
    one = t.Gaussian(np.zeros(N), np.ones(N))
    named = t.parts(t.with_gaussians(adaptation.unbiased_tuning(N), [one] * routes))
    named.tries[:] = 1000
    for (kind, size), gain in gains.items():
        named.gains[kind * t.SIZES + size] = gain
    adaptation.share_time(named, call, **choices)
    return np.diff(named.arms, prepend=0).reshape(t.KINDS, t.SIZES) / named.arms[-1]


def test_the_move_that_gains_is_made_most_and_none_is_given_up():
    chances = chances_after({(t.PULL, 3): 500, (t.PULL, 8): 50, (t.FLIP, 3): 50})
    assert chances.argmax() == t.PULL * t.SIZES + 3 and chances[t.PULL].sum() > 0.5
    assert np.all(chances[: t.JUMP] > 0) and chances[t.REPEAT].sum() > 0


def test_of_two_moves_that_gain_alike_the_cheaper_wins_unless_the_call_is_all_the_cost():
    gains = {(t.SHIFT, 5): 500, (t.FLIP, 0): 500}
    cheap, expensive = (chances_after(gains, call=(cost, 0)).sum(axis=1) for cost in (1, 1e12))
    assert cheap[t.FLIP] > 1000 * cheap[t.SHIFT]
    assert expensive[t.FLIP] == pytest.approx(expensive[t.SHIFT], rel=1e-5)  # they are singles


def test_jumps_need_two_routes_and_unwanted_kinds_get_no_time():
    gains = {(t.PULL, 3): 500}
    assert chances_after(gains)[t.JUMP].sum() == 0 < chances_after(gains, routes=2)[t.JUMP].sum()
    used = chances_after(gains, kinds=(t.SHIFT, t.NUDGE), evenly=True).sum(axis=1)
    assert set(np.flatnonzero(used)) == {t.SHIFT, t.NUDGE, t.REPEAT}
