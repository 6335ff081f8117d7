"""The comparison with an exact curve."""

import numpy as np
from scipy.special import chdtri, logsumexp

from zipper_mpi.errors import require
from zipper_mpi.numerics.mbar.estimates import Estimate, Glued

from .common import FALSE_ALARMS, largest_deviation, window_starts

INVERSION_ERROR = 1e-3  # in ln P, of an exact curve for continuous work


def compare_with_exact(
    glued: Glued, log_exact: np.ndarray, tau: float
) -> tuple[bool, float, float]:
    """Whether the samples fit the exact ln P(k) for k = 0, 1, ...; the deviation and its limit.

    Counts are compared with those that the exact curve predicts, unseen values included.
    """
    seen = glued.values.astype(np.int64)
    k = np.arange(seen[0], seen[-1] + 1)
    tilt = glued.nearest_tilt(0)  # where both can be normalised
    total = glued.log_sums(tilt * glued.values)
    exact_total = logsumexp(log_exact[k] + tilt * k) if tilt else 0.0
    log_expected = log_exact[k] - exact_total + glued.mixture.log_density(k * 1.0) + total.value

    starts = window_starts(glued.counts)
    observed = glued.log_sums(glued.log_density, starts)
    predicted = np.logaddexp.reduceat(log_expected, seen[starts] - k[0])
    residuals = observed - Estimate(predicted, total.influences)
    deviation, limit = largest_deviation(residuals, 3 / glued.counts.sum(), total.influences.size)

    # Within the windows, the counts must scatter as counts do: that finds a fault at single k.
    window = np.searchsorted(seen[starts], k, side="right") - 1
    expected, counts = np.exp(log_expected + residuals.value[window]), np.zeros(len(k))
    counts[seen - k[0]] = glued.counts
    ample = expected >= 10
    scatter = ((counts - expected)[ample] ** 2 / expected[ample]).sum()
    smooth = scatter <= max(tau, 1.2) * chdtri(max(ample.sum(), 1), FALSE_ALARMS)
    return bool(deviation <= limit and smooth), deviation, limit


def compare_cells(
    glued: Glued, counts: np.ndarray, log_exact: np.ndarray
) -> tuple[bool, float, float]:
    """The same for bins, which hold `counts` samples each. The exact ln P is NaN where unknown."""
    before = np.cumsum(glued.counts) - glued.counts
    cells = glued.log_sums(starts=np.searchsorted(before, np.cumsum(counts) - counts))
    residuals = cells - glued.log_sums()
    residuals.value -= log_exact
    known = np.isfinite(log_exact)
    shape_only = glued.nearest_tilt(0) != 0
    if shape_only and known.any():
        residuals.value -= np.median(residuals.value[known])
    # To choose or weigh bins by their own counts would favour those that came out too high.
    expected = counts * np.exp(-residuals.value.clip(-50, 50))
    known &= (expected >= 10) | (counts >= 100)
    require(counts[known].sum() >= 200, "too few bins have both enough samples and an exact value")
    starts, weights = window_starts(counts[known]), counts[known]
    totals = np.add.reduceat(weights, starts)
    windows = Estimate(
        np.log(totals / np.add.reduceat(expected[known], starts)),
        np.add.reduceat(weights[:, None] * residuals.influences[known], starts) / totals[:, None],
    )
    if shape_only and len(starts) > 1:
        windows = windows[1:] - windows[:1]
    deviation, limit = largest_deviation(windows, INVERSION_ERROR, windows.influences.shape[1])
    return deviation <= limit, deviation, limit
