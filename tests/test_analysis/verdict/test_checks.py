"""Each check has an input that only it catches, and correct inputs of awkward kinds pass."""

import re

import numpy as np
import pytest
from helpers import LIMIT, SMALL, sample
from scipy import stats
from scipy.signal import lfilter

import analysis
from analysis.pipeline.rungs import analyse
from analysis.reweighting.rungs import RungSamples
from analysis.verdict.averages import add_free_energy, exact_value_problems
from analysis.verdict.exact import largest_deviation
from benchmarks.alarms import Ladder
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar import Estimate


def judged(tilts, series, **options):
    rungs = [
        RungSamples(Bias(t), f"T{i}", *one)
        for i, (t, one) in enumerate(zip(tilts, series, strict=True))
    ]
    return analyse(rungs, 1.0, **{"lattice": False} | options)


def gaussians(tilts, size=2000, seed=1):
    generator = np.random.default_rng(seed)
    return [(tilt + generator.normal(size=size),) for tilt in tilts]


def correlated(generator, tau, size=20_000):
    rho = (tau - 1) / (tau + 1)
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], generator.normal(size=2 * size))[size:]


RATES = 0.75 ** np.arange(12)


def gammas(binned=False, tau=None):
    generator = np.random.default_rng(1)
    series = [generator.gamma(20, 1 / rate, 20_000) for rate in RATES]
    return [(*np.unique(np.rint(x), return_counts=True), tau) if binned else (x,) for x in series]


def swapped_halves(x):
    """The same values, a little lower early and higher late."""
    order = np.argsort(x + np.random.default_rng(1).normal(0, 4, len(x)))
    return x[order]


def spoiled(change):
    series = gaussians(range(5))
    series[2] = (change(series[2][0]),)
    return range(5), series


def with_missing_bins():
    x = np.arange(-6, 7, 0.1)
    tables = [(x, np.rint(2000 * stats.norm(t).pdf(x)).astype(int)) for t in (0, 0.5)]
    return (0, 0.5), [tables[0], (x[::2], tables[1][1][::2])]


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (lambda: ([0, 1, 12], gaussians([0, 1, 12])), "no overlap"),
        (lambda: ([0, 3.7], gaussians([0, 3.7], 150)), "too few samples lie where"),
        (lambda: ([0, 4.6], gaussians([0, 4.6], 5000)), "barely overlap"),
        (lambda: spoiled(lambda x: np.repeat(x[:30], 60)), "T2 have fewer than 50"),
        (lambda: spoiled(swapped_halves), "T2 drift"),
        (lambda: spoiled(lambda x: x + 0.4), "T2 contradict their neighbours"),
        (lambda: ([0, 1, 2, 3], gaussians([0, 1, 2, 3.5])), "T2 and T3 contradict each other"),
        (lambda: ((1 - RATES) / 1.05, gammas()), "multiplied by"),
        (with_missing_bins, "same bins"),
    ],
)
def test_an_input_that_only_one_check_catches(inputs, words):
    result = judged(*inputs()).distribution
    (problem,) = result.problems
    assert words in problem and not result.trusted.any() and "Do not trust" in result.verdict


@pytest.mark.parametrize(
    ("wrong", "binned", "tau"),
    [(1.05, False, None), (0.95, False, None), (2, True, None), (1.05, True, 2)],
)
def test_a_wrong_kt_is_named_with_its_factor(wrong, binned, tau):
    (problem,) = judged((1 - RATES) / wrong, gammas(binned, tau)).distribution.problems
    factor, error = map(float, re.search(r"by (\S+) \+- (\S+);", problem).groups())
    assert abs(factor - 1 / wrong) < LIMIT * error < abs(factor - 1)


@pytest.mark.parametrize("binned", [False, True])
def test_the_right_theta_passes(binned):
    result = judged(1 - RATES, gammas(binned)).distribution
    assert not result.problems and result.trusted.any()
    assert "no exact curve" in result.verdict and "at low W" in result.verdict


@pytest.mark.parametrize(
    "ladder",
    [
        Ladder("normal", 60, 0.05, 100),
        Ladder("normal", 12, 0.1, 100, 2, copies=3),
        Ladder("windows", 30, 0.1, 100),
        Ladder("normal", 100, 1.9, 100, swaps=False),
    ],
    ids=str,
)
def test_short_and_crowded_ladders_raise_no_false_alarm(ladder):
    assert sum(bool(ladder.problems(seed)) for seed in range(12)) < 3  # 2 % fails once in 650


def test_a_crowded_ladder_with_wrong_tilts_is_still_caught():
    (problem,) = Ladder("normal", 60, 0.15, 100).problems(1, wrong=2)
    assert "multiplied by" in problem


@pytest.mark.parametrize(("independent", "tau"), [(30, 1), (20, 10)])
def test_too_few_samples_are_called_just_that(independent, tau):
    for seed in range(8):
        (problem,) = Ladder("normal", 40, 0.3, independent, tau, swaps=False).problems(seed)
        assert "fewer than 50 independent samples" in problem


def test_one_stuck_rung_is_named_in_a_short_run():
    series = gaussians(range(20), 120)
    series[7] = (np.repeat(series[7][0][:8], 15),)
    assert "theta = T7 have fewer" in str(judged(range(20), series).distribution.problems)


@pytest.mark.parametrize("unit", [1e-21, 1e21])
def test_the_unit_of_the_values_changes_nothing(unit):
    tilts = np.arange(-2, 3)
    plain = judged(tilts, gaussians(tilts))
    scaled = judged(tilts / unit, [(unit * x,) for (x,) in gaussians(tilts)])
    add_free_energy(scaled, 1.0, (False, False))
    assert scaled.distribution.delta_f is None and "no Delta F" in scaled.distribution.notes[0]
    add_free_energy(plain, 1.0, (False, False))
    add_free_energy(scaled, unit, (False, False))
    one, other = plain.distribution, scaled.distribution
    assert not other.problems and np.allclose(one.log10_p, other.log10_p)
    for name in ("work", "mean_work", "mean_work_err", "delta_f", "delta_f_err"):
        assert np.allclose(getattr(other, name) / unit, getattr(one, name)), name


def test_a_stated_tau_widens_the_errors_of_counts():
    one, nine = (judged(1 - RATES, gammas(True, tau)).distribution for tau in (1, 9))
    assert np.allclose(nine.log10_p_err, 3 * one.log10_p_err)
    assert np.allclose(nine.log_z_err, 3 * np.array(one.log_z_err))


@pytest.mark.parametrize("width", [1, 5])
def test_rounded_series_beside_a_slow_one_raise_no_alarm(width):
    for seed in range(10):
        generator = np.random.default_rng(seed)
        noises = [correlated(generator, 400 if i == 2 else 3, 60_000) for i in range(5)]
        series = [(np.rint(width * (i + noise)),) for i, noise in enumerate(noises)]
        assert not judged(np.arange(5) / width, series, lattice=True).distribution.problems


def test_a_large_offset_changes_nothing():
    far = judged(range(4), [(x + 1e12,) for (x,) in gaussians(range(4))]).distribution
    assert not far.problems and abs(far.mean_work - 1e12) < LIMIT * far.mean_work_err < 0.1


def test_the_error_of_log_z_is_its_spread():
    scores = []
    for seed in range(60):
        result = judged(range(4), gaussians(range(4), 800, seed)).distribution
        scores.append((result.log_z[3] - 4.5) / result.log_z_err[3])
    assert abs(np.std(scores) - 1) < LIMIT / np.sqrt(2 * 60)


def test_delta_f_is_never_extrapolated():
    for tilts, given in (([0, -0.5], False), ([0, -0.5, -1], True), ([-0.5, -1], False)):
        outcome = judged(tilts, gaussians(tilts, 20_000))
        add_free_energy(outcome, 1.0, (False, False))
        result = outcome.distribution
        assert (result.delta_f is not None) == given
        assert not given or abs(result.delta_f + 0.5) < LIMIT * result.delta_f_err


def test_a_heavy_tail_withholds_the_mean():
    """The bent bias is about x^0.4, so it turns one of Pareto's laws into another."""
    generator, laws = np.random.default_rng(1), ((Bias(0), 0.8), (Bias(400, scale=1e-3), 0.4))
    rungs = [RungSamples(bias, "", 1 + generator.pareto(power, 5000)) for bias, power in laws]
    result = analyse(rungs, 1.0, lattice=False).distribution
    assert result.mean_work is None and "heavy tail" in result.notes[0]


def test_a_step_between_windows_shows_beneath_their_common_error():
    common = np.random.default_rng(1).normal(size=64) / 8
    own = np.random.default_rng(2).normal(size=(10, 64)) / 800
    for step, caught in ((0.0, False), (0.2, True)):
        residuals = Estimate(step * (np.arange(10) > 4), common + own)
        deviation, limit = largest_deviation(residuals, 0, 64)
        assert (deviation > limit) == caught


def test_an_average_is_compared_with_its_exact_value():
    assert exact_value_problems("x", 1.0, 0.1, 2.0) and not exact_value_problems("x", 1, 0.1, 1.4)


def test_a_distant_peak_that_rules_delta_f(tmp_path):
    (tmp_path / "theta").write_text("inf -4 2")
    pull = {"sequence": "G" * 20 + "A" * 80, "binding_gc": 4, "binding_at": 0.2, "steps": 2}
    pull |= {"f_end": 1, "samples": 2000, "seed": 1}
    short = analysis.distribution(sample(tmp_path / "a.h5", theta_file=tmp_path / "theta", **pull))
    assert short.delta_f is None and "distant peak" in short.notes[0]
    found = analysis.distribution(sample(tmp_path / "b.h5", **pull))
    assert not found.problems and found.agrees_with_exact
    assert abs(found.delta_f - found.delta_f_exact) < LIMIT * found.delta_f_err
    assert found.trusted[(found.k > 20) & (found.k < 100)].sum() == 79  # windows fill the valley


def test_a_distant_peak_beyond_the_windows_costs_only_delta_f(tmp_path):
    pull = {"sequence": "G" * 6 + "A" * 300, "binding_gc": 8, "binding_at": 0.2, "steps": 2}
    pull |= {"f_end": 1, "depth": 10, "rungs": 30, "samples": 2000, "seed": 1}
    result = analysis.distribution(sample(tmp_path / "a.h5", **pull))
    assert not result.problems and result.agrees_with_exact and result.trusted.any()
    assert result.delta_f is None and "peak" in result.notes[0]


def test_one_seed_at_two_depths_is_two_runs(tmp_path, small_run):
    shallow = sample(tmp_path / "shallow.h5", **SMALL | {"depth": 3, "samples": 4000})
    pooled = analysis.distribution(shallow, small_run)
    assert not pooled.warnings and pooled.depth < -20 and pooled.count.sum() == 16 * 7000
