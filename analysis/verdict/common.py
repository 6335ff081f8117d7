"""What the checks share."""

import numpy as np
from scipy.special import stdtrit

from zipper_mpi.numerics.mbar.estimates import Estimate

FALSE_ALARMS = 0.003  # the chance that one test rejects a correct run


def listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def window_starts(counts: np.ndarray, most: int = 60) -> np.ndarray:
    """Cut the values into windows of about equal counts, of some hundreds at least."""
    before = np.cumsum(counts) - counts
    windows = int(np.clip(counts.sum() // 400, 1, most))
    starts = np.unique(np.searchsorted(before, np.arange(windows) / windows * counts.sum()))
    starts = starts[starts < len(counts)]
    return starts[(np.add.reduceat(counts, starts) >= 200) | (starts == 0)]


def largest_deviation(residuals: Estimate, floor: float, blocks: int) -> tuple[float, float]:
    """The largest residual, or step between neighbours, in standard errors; and its limit.

    Residuals at different values share the offsets' errors, so no chi-square applies. The limit is
    Bonferroni's, for both tails of Student's t, and holds whatever the correlation.
    """
    both = [residuals, residuals[1:] - residuals[:-1]]
    scores = np.concatenate([np.abs(r.value) / np.hypot(r.error, floor) for r in both])
    return float(scores.max()), float(-stdtrit(blocks - 1, FALSE_ALARMS / 2 / len(scores)))
