"""Learn a centre and a width for each of thousands of scores from a hundred states.

Plain means would be mostly noise, and a move about them would never be accepted. But what a tail
does to the scores is seldom irregular: it pushes a few entries, or all alike, or along a smooth or
periodic pattern. So all is dropped that stands out neither among the entries nor in their spectrum
(Donoho and Johnstone 1994).
"""

import math

import numpy as np

NARROW = 0.1  # of the usual variance; such an entry has little noise, and needs its own centre


def _filtered(estimate: np.ndarray, noise: float) -> np.ndarray:
    """Keep the strong frequencies, and of the others the share that is not noise."""
    n, spectrum = len(estimate), np.fft.rfft(estimate)
    power = (spectrum.real**2 + spectrum.imag**2) / (n * noise)
    weak = power < math.log(n) + 3  # noise alone passes this at one frequency in forty spectra
    weak[0] = power[0] < 4
    if weak.any():
        spectrum[weak] *= 1 - 1 / max(power[weak].mean() / (1.1 + 1 / math.sqrt(n)), 1)
    return np.fft.irfft(spectrum, n)


def denoised(estimate: np.ndarray, noise: float, own_noise: np.ndarray | float) -> np.ndarray:
    """`noise` is the typical variance of an estimate, and `own_noise` that of each."""
    limit, smooth = (
        (2 * math.log(len(estimate)) + 6) * own_noise,
        np.median(estimate[:: len(estimate) // 500 + 1]),
    )
    for _ in range(2):
        spikes = (estimate - smooth) ** 2 > limit
        smooth = _filtered(np.where(spikes, smooth, estimate), max(noise, 1e-200))
        if not spikes.any():
            break
    return np.where((estimate - smooth) ** 2 > limit, estimate, smooth)


def learned(sums: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths, from sums of z and z^2, shape (2, 2, n), over two independent halves."""
    means, squares = sums.sum(axis=0) / counts.sum()
    variances = np.maximum(squares - means**2, 1e-14)
    apart = (sums[0, 0] / counts[0] - sums[1, 0] / counts[1]) ** 2 / variances
    noise = max(1 / counts.sum(), apart.mean() * counts.prod() / counts.sum() ** 2)
    usual, logs = float(np.median(variances[:: len(means) // 500 + 1])), np.log(variances)
    shape = np.exp(denoised(logs - logs.mean(), 2 * noise, 2 * noise))
    centres = denoised(means, noise * usual, noise * np.maximum(variances, usual))
    # The scatter about the denoised centres has no bias, however few the independent states are.
    scale = ((variances + (means - centres) ** 2) / shape).mean()
    return np.where(shape < NARROW, means, centres), np.sqrt(scale * shape)
