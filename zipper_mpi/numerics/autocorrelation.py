"""Integrated autocorrelation times, tau = 1 + 2 (rho_1 + rho_2 + ...): 1 if independent."""

import numpy as np


def _covariances(centred: np.ndarray) -> np.ndarray:
    """Sums of products at lags 0, 1, ..., at least until a pair of them is not positive."""
    n, sums = len(centred), []
    for lag in range(64 if n > 10_000 else 0):  # a few sums cost far less than a long transform
        sums.append(np.einsum("i,i", centred[lag:], centred[: n - lag]))
        if lag % 2 and sums[-2] + sums[-1] <= 0:
            return np.array(sums)
    size = 1 << (n + n // 2).bit_length()  # enough padding for lags up to n / 2
    spectrum = np.fft.rfft(centred, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: n // 4 * 2]


def integrated_time(series: np.ndarray) -> float:
    """tau of a series, in its own spacing, and never below 1.

    The sum runs over Geyer's initial monotone sequence of pairs rho_2j + rho_2j+1.
    """
    n = len(series)
    if n < 4 or series.min() == series.max():
        return 1.0
    centred = series - series.mean()
    centred /= np.abs(centred).max()
    covariance = _covariances(centred)
    pairs = np.minimum.accumulate(covariance[::2] + covariance[1::2])
    return max(1.0, float(2 * pairs[pairs > 0].sum() / covariance[0] - 1))


def slowest_time(series: np.ndarray) -> float:
    """The larger tau of the series and of its distance from the mean.

    A chain that overshoots can forget its value sooner than its spread. A histogram needs both.
    """
    return max(integrated_time(series), integrated_time(np.abs(series - series.mean())))
