import numpy as np
import pytest
from helpers import LIMIT
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import log_expit

from analysis.pipeline.rungs import analyse
from analysis.reweighting.free_energy import solve_bennett
from analysis.reweighting.rungs import RungSamples
from analysis.reweighting.table import bin_edges
from analysis.sources.inputs import burn_in
from benchmarks.coverage import series as gamma_series
from benchmarks.gluing import pymbar_log_z
from zipper_mpi.numerics import mbar as solver
from zipper_mpi.numerics.bias import Bias, bias_rows
from zipper_mpi.numerics.mbar import Mbar, mbar_of, pool_series
from zipper_mpi.storage import runfile


def solved(series, tilts, blocks=16):
    mbar = Mbar(pool_series(series, blocks), bias_rows(np.array(tilts, float)))
    return mbar, mbar.log_z().value


def gaussians(tilts, size=2000, seed=1):
    generator = np.random.default_rng(seed)
    return [tilt + generator.normal(size=size) for tilt in tilts]


def test_free_energies_equal_pymbars(small_run):
    run = runfile.load(small_run)
    continuous = [one[: 300 + 50 * i] for i, one in enumerate(gaussians(range(8)))]
    for series, tilts in (
        ([r.samples[:1000] for r in run.rungs], run.biases[:, 0]),
        (continuous, np.arange(8.0)),
    ):
        log_z = solved(series, tilts)[1]
        assert np.abs(log_z - log_z[0] - pymbar_log_z(series, tilts)).max() < 1e-6


@given(st.floats(-1e6, 1e6), st.floats(-6, 6))
def test_reweighting_does_not_depend_on_origin_or_scale(origin, log_scale):
    tilts, scale = np.arange(4.0), 10**log_scale
    series = gaussians(tilts, 200)
    moved = solved([(one + origin) * scale for one in series], tilts / scale)[1]
    assert np.allclose(moved - tilts * origin, solved(series, tilts)[1], atol=1e-6)


def test_offsets_of_thousands_do_not_overflow():
    tilts = np.arange(150.0)
    mbar, log_z = solved(gaussians(tilts, 500), tilts, 64)
    error = (mbar.log_sums(149 * mbar.values) - mbar.log_sums()).error[0]
    assert abs(log_z[-1] - 149**2 / 2) < LIMIT * error < 3


def test_influences_are_the_derivatives_for_each_block():
    tilts = np.arange(3.0)
    pool = pool_series(gaussians(tilts, 400), 8)

    def estimate():
        mbar = Mbar(pool, bias_rows(tilts))
        return mbar.log_sums(starts=[0, 300, 900]) - mbar.log_sums()

    before, weights = estimate(), 1 + 1e-6 * (np.arange(8) == 5)
    pool.by_block, pool.sizes = (pool.by_block * weights).tocsr(), pool.sizes * weights
    pool.__post_init__()
    assert np.allclose((estimate().value - before.value) / 1e-6, before.influences[:, 5], atol=1e-5)


def coverage(blocks):
    """How often one error covers ln Z, for series correlated in time and between the rungs."""
    tilts, generator, hits = np.arange(4.0), np.random.default_rng(1), []
    for _ in range(300):
        noise = lfilter([0.6], [1, -0.8], generator.normal(size=(2, 2100)))[:, 100:]
        mbar = solved([tilt + noise[i // 2] for i, tilt in enumerate(tilts)], tilts, blocks)[0]
        log_z = mbar.log_sums(3 * mbar.values) - mbar.log_sums()
        hits.append(abs(log_z.value[0] - 4.5) < log_z.error[0])
    return np.mean(hits)


def test_errors_cover_the_truth_only_with_long_blocks():
    tolerance = LIMIT * np.sqrt(0.68 * 0.32 / 300)
    assert abs(coverage(16) - 0.68) < tolerance < abs(coverage(1000) - 0.68)


def test_a_steep_bin_needs_more_samples_to_be_trusted():
    result, exact = gamma_series(None, 2)  # at W = 773, all 30 samples miss the likely edge
    scores = np.abs(result.log10_p - exact) / result.log10_p_err
    assert scores[result.count >= 30].max() > 5 > scores[result.trusted].max()
    assert result.trusted[1:-1][result.count[1:-1] >= 100].all()


def test_a_faint_slow_mode_lengthens_the_blocks():
    tilts = np.arange(8.0)
    plain = gaussians(tilts, 20_000)
    wander = 0.1 * np.sin(np.arange(20_000) / 1000)
    quiet, slow = (
        mbar_of([one + mode for one in plain], bias_rows(tilts), 1.0) for mode in (0, wander)
    )
    assert 2 * slow.pool.sizes.shape[1] <= quiet.pool.sizes.shape[1]


def test_a_solver_that_has_not_converged_raises(monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    with pytest.raises(solver.NotConverged):
        solved(gaussians(range(5)), range(5))


def rungs_of(tilts, series):
    return [
        RungSamples(Bias(tilt), f"T{tilt}", one) for tilt, one in zip(tilts, series, strict=True)
    ]


def test_a_gap_is_named_and_never_bridged():
    tilts = [12, -1, 0, 1, 13]
    result = analyse(rungs_of(tilts, gaussians(tilts)), 1, lattice=False).distribution
    assert "T1 and T12" in result.problems[0] and "Do not trust" in result.verdict
    assert result.work.max() < 6
    assert [value is None for value in result.log_z] == [True, False, False, False, True]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: x + np.linspace(-0.4, 0.4, len(x)), "drift"),
        (lambda x: x + 0.4, "contradict"),
        (lambda x: np.repeat(x[:20], 100), "independent samples"),
    ],
)
def test_a_spoiled_rung_is_named(spoil, words):
    tilts = [0, 1, 2, 3]
    series = gaussians(tilts)
    assert not analyse(rungs_of(tilts, series), 1, lattice=False).distribution.warnings
    series[2] = spoil(series[2])
    problems = analyse(rungs_of(tilts, series), 1, lattice=False).distribution.problems
    assert any(words in text and "T2" in text for text in problems)


def test_constant_series_are_combined():
    rungs = rungs_of([0, 1], [np.full(100, 3)] * 2)
    result = analyse(rungs, 1, lattice=True).distribution
    assert list(result.k) == [3] and result.log_z == pytest.approx([0, 3])


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=30), st.floats(0.01, 100))
def test_every_value_lies_in_its_bin(values, spread):
    values = np.unique(values)
    starts, low, high = bin_edges(values, np.array([-1.0, 2]), np.array([1, spread]), None)
    which = np.searchsorted(starts, np.arange(len(values)), side="right") - 1
    assert np.all((low[which] - 1e-6 <= values) & (values < high[which]))


def test_burn_in():
    steady = np.random.default_rng(1).normal(size=10_000)
    assert burn_in(steady) == 0 == burn_in(np.ones(100))
    relaxing = steady + 20 * np.exp(-np.arange(10_000) / 150)
    assert 800 < burn_in(relaxing) < 3000
    for series in (steady, relaxing):
        for place in (0, 3000):
            spiked = series.copy()
            spiked[place] = 1e9
            assert burn_in(spiked) == pytest.approx(burn_in(series), abs=2)


@given(st.floats(-1e5, 1e5), st.floats(-3, 4), st.floats(-30, 30), st.integers(1, 40))
def test_bennetts_equation_is_solved(delta_f, log_spread, log_odds, count):
    generator, spread = np.random.default_rng(count), 10**log_spread
    x, y = (
        generator.normal(f + spread, spread, (n, 5)) for f, n in ((delta_f, count), (-delta_f, 9))
    )
    a, b = generator.normal(log_odds, 3, x.shape), generator.normal(0, 3, y.shape)
    f = solve_bennett((x, a), (y, b))
    left, right = (np.logaddexp.reduce(t) for t in (a + log_expit(f - x), b + log_expit(-y - f)))
    assert np.abs(left - right).max() < 1e-8
