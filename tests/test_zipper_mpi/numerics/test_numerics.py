from itertools import combinations

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from zipper_mpi.engine.blocks import split_by_cost
from zipper_mpi.numerics.autocorrelation import integrated_time, slowest_time
from zipper_mpi.numerics.metropolis import accepts
from zipper_mpi.numerics.overlap import shared
from zipper_mpi.numerics.streams import LANES, fill, new_stream


@given(st.integers(0, 2**90))
def test_each_lane_is_numpys_sfc64(entropy):
    stream = new_stream(entropy, 3)
    before, words = stream.copy(), np.empty(50 * LANES, np.uint64)
    fill(stream, words[: 20 * LANES])
    fill(stream, words[20 * LANES :])
    for lane in range(LANES):
        reference = np.random.SFC64()
        reference.state = reference.state | {"state": {"state": before[lane::LANES].copy()}}
        assert np.array_equal(words[lane::LANES], reference.random_raw(50))


def test_no_two_streams_share_a_word():
    words = np.concatenate([new_stream(s, 1, r)[: 3 * LANES] for s in (0, 1) for r in range(90)])
    assert len(set(words)) == len(words)


@numba.njit
def accepted_share(log2_ratio):
    low, high = -1, 2**31  # bisect for the number of accepted values of the 31 bits
    while high - low > 1:
        middle = (low + high) // 2
        if accepts(np.float32(log2_ratio), np.int32(middle)):
            low = middle
        else:
            high = middle
    return high / 2**31


def test_the_vectorised_rule_accepts_with_the_metropolis_chance():
    for exponent in np.append(-np.geomspace(1e-8, 1e6, 5000), 0).astype(np.float32):
        exact = 2.0 ** float(exponent)
        assert abs(accepted_share(exponent) - exact) <= 3e-7 * exact + 2**-32
    assert accepted_share(0.0) == 1 and accepted_share(-100.0) == 0


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_autocorrelation_time_of_an_autoregressive_series(rho):
    series = lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=400_000))
    tau = (1 + rho) / (1 - rho)
    error = tau * np.sqrt(2 * (10 * tau + 1) / len(series))  # Sokal's, for a window of 5 tau
    assert abs(integrated_time(series) - tau) < 4.5 * error


@given(st.lists(st.floats(-1e100, 1e100), max_size=30), st.booleans())
def test_autocorrelation_time_is_finite_for_any_series(values, constant):
    series = np.array(values[:1] * len(values) if constant else values)
    assert 1 <= integrated_time(series) <= max(1, 2 * len(series))


def test_a_series_that_overshoots_is_not_taken_for_independent():
    series = lfilter([1], [1, 0.95], np.random.default_rng(1).normal(size=50_000))
    assert integrated_time(series) == 1 and slowest_time(series) > 10


def test_overlap_is_the_common_area_of_gaussians():
    from scipy.stats import norm

    values = norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    assert shared(values, values + 2)[0] == pytest.approx(2 * norm.cdf(-1), abs=0.003)
    assert shared(values, values + 20) == (0, 0)


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=40), st.integers(1, 40))
def test_blocks_cover_the_ladder_and_none_is_empty(costs, parts):
    parts = min(parts, len(costs))
    bounds = split_by_cost(np.array(costs), parts)
    assert (bounds[0], bounds[-1], len(bounds)) == (0, len(costs), parts + 1)
    assert np.all(np.diff(bounds) > 0)


def test_blocks_are_balanced_by_cost():
    assert list(split_by_cost(np.array([1.0] * 9 + [9]), 2)) == [0, 9, 10]


@given(st.lists(st.integers(1, 20), min_size=1, max_size=9), st.integers(1, 9))
def test_no_other_blocks_have_a_cheaper_dearest_one(costs, parts):
    parts, costs = min(parts, len(costs)), np.array(costs, float)
    others = [[0, *cuts] for cuts in combinations(range(1, len(costs)), parts - 1)]
    best = min(np.add.reduceat(costs, starts).max() for starts in others)
    assert np.add.reduceat(costs, split_by_cost(costs, parts)[:-1]).max() == best
