"""The errors against the number of pulls, beside experiments drawn from exact laws."""

import numpy as np
import pytest
from helpers import LIMIT
from scipy.special import expit, logsumexp, ndtr, ndtri

from analysis.reporting.files import write_pulls
from analysis.reweighting.free_energy import EXPERIMENTS, Law, pulls_needed

SHAPE, SCALE = 10, 3.0  # gamma-distributed work, whose reverse is gamma-distributed too


def normal(spread, reach=9):
    """With Delta F = 0. It ends `reach` standard deviations below the work that matters most."""
    z = np.linspace(-spread - reach, 9, 20_000)
    return Law(spread * z + spread**2 / 2, -(z**2) / 2)


def gamma_laws(scale):
    work = np.linspace(0.01, 300, 20_000)
    log_p = (SHAPE - 1) * np.log(work) - work / scale
    return Law(work, log_p, whole=True), Law(-work, log_p - work)


def score(curve, row, errors, share=1):
    """The larger deviation of the bias and of the variance, in standard errors."""
    samples = errors, (errors - errors.mean()) ** 2
    expected = curve.bias[row], curve.error[row] ** 2
    return max(
        abs(one.mean() - value) / one.std() * np.sqrt(len(one) / share)
        for one, value in zip(samples, expected, strict=True)
    )


@pytest.mark.parametrize("pulls", [1, 10, 100])
def test_drawn_experiments(pulls):
    generator, size, delta_f = np.random.default_rng(1), (2000, pulls), SHAPE * np.log(1 + SCALE)
    forward = generator.gamma(SHAPE, SCALE, size) - delta_f
    reverse = delta_f - generator.gamma(SHAPE, SCALE / (1 + SCALE), size)
    jarzynski, bennett = np.log(pulls) - logsumexp(-forward, axis=1), np.zeros((2000, 1))
    for step in 32 / 2.0 ** np.arange(14):
        balance = expit(bennett - forward) - expit(-bennett - reverse)
        bennett -= step * np.sign(balance.sum(axis=1, keepdims=True))

    def scores(scale):
        result = pulls_needed(*gamma_laws(scale))
        row = list(result.log10_pulls).index(np.log10(pulls))
        ours = 1 + 2000 / EXPERIMENTS  # Bennett's curve has noise of its own
        return score(result.jarzynski, row, jarzynski), score(
            result.bennett, row, bennett[:, 0], ours
        )

    assert max(scores(SCALE)) < LIMIT < min(scores(1.6 * SCALE))


def test_where_10_to_the_21_pulls_are_needed():
    """Only the lowest values are drawn. The others add their expected share of <e^-W>."""
    result = pulls_needed(normal(10))
    ranks = np.random.default_rng(1).exponential(size=(2000, 300)).cumsum(axis=1)

    def errors(log10_pulls):
        z = ndtri(ranks / 10**log10_pulls)
        drawn = np.exp(-10 * z - 50).sum(axis=1) / 10**log10_pulls
        return -np.log(drawn + ndtr(-z[:, -1] - 10))

    row = list(result.log10_pulls).index(20)
    assert (
        score(result.jarzynski, row, errors(20))
        < LIMIT
        < score(result.jarzynski, row, errors(20.5))
    )
    squares = errors(result.jarzynski.log10_needed) ** 2
    assert abs(squares.mean() - 1) < LIMIT * squares.std() / np.sqrt(2000)


@pytest.mark.parametrize("spread", [0.01, 1, 40])
def test_one_pull_errs_by_the_dissipated_work(spread):
    curve = pulls_needed(normal(spread)).jarzynski
    assert (curve.bias[0], curve.error[0]) == pytest.approx((spread**2 / 2, spread), rel=1e-3)


def test_a_law_that_ends_too_soon_says_so():
    result = pulls_needed(normal(8, reach=1), normal(8, reach=1))
    assert result.jarzynski is None and result.bennett and "does not reach" in result.notes[0]
    nothing = pulls_needed(normal(8, reach=-4), normal(8, reach=-4))
    assert len(nothing.notes) == 2 and set(nothing.summary.values()) == {None}


def test_a_law_of_two_distant_values():
    """Missing the low one costs 10^5 kT, so its chance must fall to 10^-10."""
    law = Law(np.array([0, 1e5 + 70]), np.array([-70.0, 0]), whole=True)
    exact = np.log10(np.log(1e10) * np.exp(70))
    assert pulls_needed(law).jarzynski.log10_needed == pytest.approx(exact, abs=0.02)


def test_the_files(tmp_path):
    write_pulls(pulls_needed(normal(5)), tmp_path)
    header, first = (tmp_path / "pulls.csv").read_text().split("\n")[:2]
    assert header.startswith("log10_pulls,jarzynski_bias_kt,") and first.endswith(",,,")
    assert (tmp_path / "pulls.png").exists()
