"""Whether direct calls of the original model and the unbiased rung have one distribution."""

import math

import numpy as np
from scipy.special import gammaln, ndtr

from zipper_mpi.numerics.autocorrelation import integrated_time

from ..reweighting.rungs import Rung

FALSE_ALARMS = 5e-4  # noise in the autocorrelation time can double this
LEVELS = 0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.998  # of the thresholds
ROUNDING = 1e-9  # closer values count as equal, as compiled code may add in another order


def _classes(values: np.ndarray) -> np.ndarray:
    """The place of each value among the distinct ones."""
    distinct, places = np.unique(values, return_inverse=True)
    scale = np.minimum(np.abs(distinct[1:]), np.ptp(np.quantile(values, [0.1, 0.9])) or np.inf)
    noise = np.maximum(ROUNDING * scale, 1e-13 * np.abs(distinct[1:]))
    return np.r_[0, np.cumsum(np.diff(distinct) > noise)][places]


def _fisher(hits: int, size: int, other_hits: int, other_size: int) -> float:
    """The two-sided p-value of Fisher's exact test, as twice the smaller tail."""
    total = hits + other_hits
    k = np.arange(max(0, total - other_size), min(total, size) + 1)
    logs = -sum(gammaln(n + 1) for n in (k, size - k, total - k, other_size - total + k))
    chances = np.exp(logs - np.max(logs))
    return min(1.0, 2 * min(chances[k <= hits].sum(), chances[k >= hits].sum()) / chances.sum())


def agreement(direct: np.ndarray, rungs: list[Rung]) -> float:
    """A p-value. The direct values are independent; a rung counts by its effective samples.

    Mann and Whitney's test sees a shift or a change of scale, and Fisher's at some thresholds a
    change of shape. Bonferroni's bound joins them.
    """
    classes = _classes(np.concatenate([direct, *(rung.values for rung in rungs)]))
    counts, n = np.bincount(classes), len(direct)
    ranks = ((counts.cumsum() - counts / 2) / len(classes))[classes]
    size, ends = len(classes) - n, np.cumsum([rung.size for rung in rungs])[:-1]
    least_tau = max(1.0, *(rung.bulk_tau for rung in rungs))

    def effective(series: np.ndarray) -> float:
        return size / max(least_tau, *map(integrated_time, np.split(series.astype(float), ends)))

    shift = 1.0
    if counts.max() < 0.8 * len(classes):  # or else a mean rank is far from normal
        error = ranks.std() * math.sqrt(1 / n + 1 / effective(ranks[n:]))
        shift = 2 * float(ndtr(-abs(ranks[:n].mean() - ranks[n:].mean()) / error))
    shapes = []
    for threshold in np.unique(np.quantile(classes, LEVELS, method="lower")):
        above = classes > min(threshold, classes.max() - 1)
        m = max(int(effective(above[n:])), 1)
        shapes.append(_fisher(int(above[:n].sum()), n, round(above[n:].mean() * m), m))
    return float(min(1.0, 2 * shift, 2 * len(shapes) * min(shapes)))
