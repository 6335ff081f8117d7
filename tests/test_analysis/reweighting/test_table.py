"""The rows, tails and trust of a distribution, on inputs whose answers are known."""

import numpy as np
import pytest
from helpers import LIMIT
from scipy import stats

from analysis.pipeline.rungs import add_tails, analyse
from analysis.reweighting.distribution import LN10, Distribution
from analysis.reweighting.rungs import RungSamples, connected, overlaps
from analysis.reweighting.states import log_weights
from analysis.reweighting.table import _steadied
from zipper_mpi.numerics.bias import Bias


def unbiased(values, unit=1.0, **options):
    return analyse([RungSamples(Bias(0), "inf", values)], unit, **{"lattice": False} | options)


def density_score(result, log_density):
    rows = (result.count >= 200) & np.isfinite(result.log10_density)
    return np.abs((result.log10_density - log_density / LN10) / result.log10_density_err)[
        rows
    ].max()


def test_a_row_is_trusted_only_if_it_is_precise_well_filled_and_vouched_for():
    errors, counts = np.array([0.1, 0.3, 0.1, 0.1, 0.1]), np.array([99, 99, 9, 99, 99])
    result = Distribution(np.arange(5.0), -np.ones(5), errors, counts, valid=(0, 3))
    assert list(result.trusted) == [True, False, False, True, False]


def test_the_density_is_that_of_w_and_not_of_the_stored_value():
    result = unbiased(np.random.default_rng(1).normal(size=20_000), unit=-5.0).distribution
    assert density_score(result, stats.norm(0, 5).logpdf(result.work)) < LIMIT


def test_bins_of_two_and_three_whole_numbers_give_a_smooth_density():
    values = np.random.default_rng(1).integers(0, 50, 50_000)
    result = unbiased(values, lattice=True, bin_width=2.5).distribution
    assert density_score(result, np.log(1 / 50)) < LIMIT


def test_a_tail_includes_its_threshold_and_has_the_binomial_error():
    values = np.random.default_rng(1).poisson(3, 20_000)
    outcome = unbiased(values, unit=0.1, lattice=True)
    add_tails(outcome, above=0.3, below=0.3)  # 3 * 0.1 is not exactly 0.3
    result = outcome.distribution
    for tail, share, column in (
        (result.above, np.mean(values >= 3), result.log10_at_least_err),
        (result.below, np.mean(values <= 3), result.log10_at_most_err),
    ):
        assert tail["log10_p"] == pytest.approx(np.log10(share))
        assert tail["log10_p_err"] == pytest.approx(column[3])
        binomial = np.sqrt((1 - share) / share / len(values)) / LN10
        assert abs(column[3] / binomial - 1) < LIMIT / np.sqrt(2 * 63)  # from 64 blocks


def test_an_error_is_raised_to_that_of_similar_rows_only():
    errors = np.array([0.2, 0.2, 0.2, 0.01, 0.2, 0.2, 0.2])
    assert _steadied(errors, np.full(7, 30))[3] > 0.18
    assert _steadied(errors, np.array([30, 30, 30, 9000, 30, 30, 30]))[3] == pytest.approx(0.01)


def test_repeated_samples_do_not_bridge_a_thin_overlap():
    generator = np.random.default_rng(1)
    rungs = [RungSamples(Bias(t), "", np.repeat(generator.normal(t, 1, 120), 20)) for t in (0, 4)]
    (share,), (linked,) = overlaps(rungs)
    assert share > 0.02 and not linked


def test_only_the_rungs_between_two_gaps_are_joined():
    assert connected(np.array([True, False, True, True, False, True]), 3) == slice(2, 5)


def test_a_states_weight_allows_for_how_many_each_rung_kept():
    generator, counts = np.random.default_rng(1), np.array([2000, 18_000])
    values = np.concatenate([generator.normal(t, 1, n) for t, n in enumerate(counts)])
    weights = np.exp(log_weights(values, [Bias(0.0), Bias(1.0)], np.array([0, 0.5]), counts))
    assert abs(weights @ values) < LIMIT * np.linalg.norm(weights * values) < 0.1
