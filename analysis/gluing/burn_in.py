"""Find where a time series from another program has forgotten its start."""

import numpy as np

from zipper_mpi.numerics.autocorrelation import integrated_time


def burn_in(series: np.ndarray) -> int:
    """How many samples to drop: none for a steady series, and at most half.

    The cut that minimises the standard error of the remaining mean (the MSER rule) is doubled for
    safety. Values are first clipped to the second half's range, so one outlier cannot move it.
    """
    n = len(series)
    late = series[n // 2 :]
    if n < 16:
        return 0
    low, high = np.quantile(late, [0.001, 0.999])
    width = high - low
    inside = (series >= late.min() - width / 2) & (series <= late.max() + width / 2)
    arrival = int(inside.argmax())
    if not width:
        return min(2 * arrival, n // 2)
    clipped = (np.clip(series, low, high) - (low + high) / 2) / width
    left = np.arange(n, 0, -1)
    sums, squares = (np.cumsum(power[::-1])[::-1] for power in (clipped, clipped**2))
    cut = int(((squares - sums**2 / left) / left**2)[: n // 2].argmin())
    if cut:  # keep a start that differs from the rest by no more than chance
        rest = clipped[cut:]
        error = rest.std() * np.sqrt(min(integrated_time(rest) / cut, 1 / 9))
        cut *= bool(abs(clipped[:cut].mean() - rest.mean()) > 3 * error)
    return min(2 * max(cut, arrival), n // 2)
