"""Lay a model's exact results over its samples, and judge the samples by them."""

import numpy as np
from scipy.special import chdtri, logsumexp, stdtrit

from zipper_mpi.errors import InputError, require
from zipper_mpi.numerics.mbar import Estimate, Mbar

from ..cores import computed_beside
from ..result import Analysis
from ..reweighting.distribution import LN10
from ..theory.catalogue import Exact
from .averages import exact_value_problems

INVERSION_ERROR = 1e-3  # in ln P, of an exact curve for continuous work

FALSE_ALARMS = 0.003  # the chance that one test rejects a correct run


def compare_with_exact(mbar: Mbar, log_exact: np.ndarray, tau: float) -> tuple[bool, float, float]:
    """Whether the samples fit the exact ln P(k) for k = 0, 1, ...; the deviation and its limit.

    Counts are compared with those that the exact curve predicts, unseen values included.
    """
    seen = mbar.values.astype(np.int64)
    k = np.arange(seen[0], seen[-1] + 1)
    tilt = mbar.nearest_tilt(0)  # where both can be normalised
    total = mbar.log_sums(tilt * mbar.values)
    exact_total = logsumexp(log_exact[k] + tilt * k) if tilt else 0.0
    log_expected = log_exact[k] - exact_total + mbar.mixture.log_density(k * 1.0) + total.value

    starts = group_starts(mbar.counts)
    observed = mbar.log_sums(mbar.log_density, starts)
    predicted = np.logaddexp.reduceat(log_expected, seen[starts] - k[0])
    residuals = observed - Estimate(predicted, total.influences)
    deviation, limit = largest_deviation(residuals, 3 / mbar.counts.sum(), total.influences.size)

    # Within each group the counts must scatter like Poisson's. That finds a fault at a single k.
    group = np.searchsorted(seen[starts], k, side="right") - 1
    expected, counts = np.exp(log_expected + residuals.value[group]), np.zeros(len(k))
    counts[seen - k[0]] = mbar.counts
    ample = expected >= 10
    scatter = ((counts - expected)[ample] ** 2 / expected[ample]).sum()
    smooth = scatter <= max(tau, 1.2) * chdtri(max(ample.sum(), 1), FALSE_ALARMS)
    return bool(deviation <= limit and smooth), deviation, limit


def compare_cells(
    mbar: Mbar, counts: np.ndarray, log_exact: np.ndarray
) -> tuple[bool, float, float]:
    """The same for bins, which hold `counts` samples each. The exact ln P is NaN where unknown."""
    before = np.cumsum(mbar.counts) - mbar.counts
    cells = mbar.log_sums(starts=np.searchsorted(before, np.cumsum(counts) - counts))
    residuals = cells - mbar.log_sums()
    residuals.value -= log_exact
    known = np.isfinite(log_exact)
    shape_only = mbar.nearest_tilt(0) != 0
    if shape_only and known.any():
        residuals.value -= np.median(residuals.value[known])
    # To choose or weigh bins by their own counts would favour those that came out too high.
    expected = counts * np.exp(-residuals.value.clip(-50, 50))
    known &= (expected >= 10) | (counts >= 100)
    require(counts[known].sum() >= 200, "too few bins have both enough samples and an exact value")
    starts, weights = group_starts(counts[known]), counts[known]
    totals = np.add.reduceat(weights, starts)
    groups = Estimate(
        np.log(totals / np.add.reduceat(expected[known], starts)),
        np.add.reduceat(weights[:, None] * residuals.influences[known], starts) / totals[:, None],
    )
    if shape_only and len(starts) > 1:
        groups = groups[1:] - groups[:1]
    deviation, limit = largest_deviation(groups, INVERSION_ERROR, groups.influences.shape[1])
    return deviation <= limit, deviation, limit


def group_starts(counts: np.ndarray, most: int = 60) -> np.ndarray:
    """Cut the values into groups of about equal counts, of some hundreds at least."""
    before = np.cumsum(counts) - counts
    groups = int(np.clip(counts.sum() // 400, 1, most))
    starts = np.unique(np.searchsorted(before, np.arange(groups) / groups * counts.sum()))
    starts = starts[starts < len(counts)]
    return starts[(np.add.reduceat(counts, starts) >= 200) | (starts == 0)]


def largest_deviation(residuals: Estimate, floor: float, blocks: int) -> tuple[float, float]:
    """The largest residual, or step between neighbours, in standard errors; and its limit.

    Residuals at different values share the errors of the rungs' ln Z, so no chi-square applies. The
    limit is Bonferroni's, for both tails of Student's t, and holds whatever the correlation.
    """
    both = [residuals, residuals[1:] - residuals[:-1]]
    scores = np.concatenate([np.abs(r.value) / np.hypot(r.error, floor) for r in both])
    return float(scores.max()), float(-stdtrit(blocks - 1, FALSE_ALARMS / 2 / len(scores)))


def overlay_exact(analysis: Analysis, exact: Exact) -> None:
    result, mbar = analysis.distribution, analysis.mbar
    assert mbar and result.delta_f_exact is not None
    slack = 1e-6 * np.abs(mbar.values).max() * (result.k is None)
    require(
        exact.support[0] - slack <= mbar.values[0] and mbar.values[-1] <= exact.support[1] + slack,
        f"{analysis.details['files'][0]} is damaged: it has samples outside the support",
    )
    _judge_free_energy(analysis, result.delta_f_exact)
    if (k := result.k) is None:
        _compare(analysis, exact)
        return
    try:
        curve = computed_beside(lambda: _compare(analysis, exact), lambda: exact.log_p_infinite(k))
        result.log10_p_residue = None if curve is None else curve / LN10
    except InputError as error:
        result.notes.append(f"the residue sum is left out: {error}")


def _compare(analysis: Analysis, exact: Exact) -> None:
    result = analysis.distribution
    try:
        agrees, deviation, limit = (_bins if result.k is None else _lattice)(analysis, exact)
    except InputError as error:
        result.notes.append(f"the exact curve is left out: {error}")
        return
    result.agrees_with_exact = agrees
    analysis.details.update(largest_deviation=deviation, deviation_limit=limit)
    if not agrees:
        how = f"by up to {deviation:.2f} standard errors (chance allows {limit:.2f})"
        how = how if deviation > limit else "at single values of k"
        result.problems.append(
            f"the result differs from the exact curve {how}; repeat the run with another --seed, "
            "and if it differs again, suspect the file or the program"
        )


def _judge_free_energy(analysis: Analysis, exact: float) -> None:
    """Compare Delta F with its exact value. A peak beyond the last window spoils only Delta F."""
    result = analysis.distribution
    problems = exact_value_problems("Delta F", result.delta_f, result.delta_f_err, exact)
    if problems and analysis.blind and result.delta_f is not None and result.delta_f > exact:
        result.delta_f = result.delta_f_err = None
        result.notes.append(
            "no Delta F: by its exact value, a peak beyond the ladder dominates it; raise --depth"
        )
    else:
        result.problems += problems


def _lattice(analysis: Analysis, exact: Exact) -> tuple[bool, float, float]:
    result = analysis.distribution
    assert result.k is not None and analysis.mbar
    log_exact = exact.log_p(int(result.k[-1]))
    result.log10_p_exact = log_exact[result.k] / LN10
    tau = max(rung.tau for rung in analysis.rungs)
    return compare_with_exact(analysis.mbar, log_exact, tau)


def _bins(analysis: Analysis, exact: Exact) -> tuple[bool, float, float]:
    result = analysis.distribution
    if result.work_low is None or result.work_high is None:
        raise InputError("W has too few values for bins")
    assert analysis.mbar
    low, high = np.sort(np.array([result.work_low, result.work_high]) / analysis.unit, axis=0)
    edges = np.union1d(low, high)
    log_exact = exact.log_between(edges)[np.searchsorted(edges, low)]
    require(np.isfinite(log_exact).any(), "its inversion is not accurate for these conditions")
    result.log10_p_exact = np.where(np.isfinite(log_exact), log_exact / LN10, np.nan)
    return compare_cells(analysis.mbar, result.count, log_exact)
