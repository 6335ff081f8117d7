"""The probabilities of bins of a continuous value, by Fourier inversion in each window.

The value has finitely many atoms, so its Fourier series converges at no point. It does converge
over a bin whose edges are clear of heavy atoms, if it is cut off smoothly.
"""

import math

import numpy as np
from scipy.special import exprel

from zipper_mpi.models.paths.process import Process

from .spectrum import BATCH, Spectrum
from .transfer import Transfer
from .windows import Window, cover

TOLERANCE = 1e-3  # of ln P
STRIDE = 10.0
FEWEST_WAVES, CHEAP_WAVES, MOST_WAVES = 2**7, 2**11, 2**16  # in one window
BUDGET = 2e10  # products, some seconds' worth. After it, a window gets only the cheap waves.
SPARE = 0.003  # the share of the bins that is not worth a doubling of more than the cheap waves


def log_bins(process: Process, edges: np.ndarray) -> np.ndarray:
    """ln P(edges[i] <= value < edges[i + 1]), or NaN where it is not known to about 1e-3."""
    least, greatest = process.bounds
    logs = np.full(len(edges) - 1, -np.inf)
    possible = (edges[1:] > least) & (edges[:-1] <= greatest) & (edges[1:] > edges[:-1])
    if possible.any():
        bins = _Bins(Transfer(process), edges[:-1][possible] - least, edges[1:][possible] - least)
        inside = bins.lows.clip(0, None), bins.highs.clip(None, bins.transfer.span)
        logs[possible] = cover(bins.transfer, *inside, bins.invert, STRIDE)
    return logs


class _Bins:
    def __init__(self, transfer: Transfer, lows: np.ndarray, highs: np.ndarray) -> None:
        self.transfer, self.lows, self.highs = transfer, lows, highs
        self._budget = BUDGET
        self._failed_at = np.zeros(len(lows))  # the highest frequency that was not enough
        # A hop that comes one step later moves the value by one tooth of a comb: the whole stem's
        # gain or a part of it, down to that of one pair, which drifts during the pull.
        halvings = np.arange(int(math.log2(transfer.gains.shape[1])))
        stem = transfer.gains.max(axis=1).mean() / 2.0**halvings
        pair = np.median(np.abs(np.diff(transfer.gains)), axis=1)
        self._teeth = np.append(stem, np.quantile(pair, np.linspace(0.05, 0.95, 7)))

    def invert(self, window: Window, bins: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Double the waves until the bins near the peak are accurate."""
        transfer, logs = self.transfer, np.full(len(bins), np.nan)
        margin = (window.high - window.low) / 16
        start, end = window.low - margin, window.high + margin
        spacing = 2 * math.pi / (end - start)
        lows, highs = self.lows[bins], self.highs[bins]
        # A bin may leave the window only on the side where the bias overrates it.
        inner = lows.clip(0, None) if window.tilt > 0 else highs.clip(None, transfer.span)
        covered = (start <= inner) & (inner <= end) | (window.tilt == 0)
        lows, highs = lows.clip(start, end), highs.clip(start, end)
        covered &= lows < highs
        # A bin that is too fine for one window is worth another only if that resolves far more.
        most = MOST_WAVES if self._budget > 0 else CHEAP_WAVES
        wanted = covered & (losses <= STRIDE) & (3 * self._failed_at[bins] < most * spacing)
        if not wanted.any():
            return logs

        # A comb shows only at its own frequency, and until then could be off by a tooth a bin.
        factors = transfer.factors(window.tilt)
        combs = np.array([transfer.coherence(factors, 2 * math.pi / d) for d in self._teeth])
        ripples = np.minimum(combs[:, None] * np.exp(losses), 1) * self._teeth[:, None]
        ripples *= (abs(window.tilt) + 2 / np.where(covered, highs - lows, 1)) / math.pi

        spectrum, waves = Spectrum(transfer, factors), np.zeros(0, complex)
        while self._worth_more(len(waves), np.isnan(logs[wanted]).sum()):
            batches = range(len(waves) // BATCH, max(FEWEST_WAVES, 2 * len(waves)) // BATCH)
            waves = np.append(waves, spectrum.waves(spacing, batches))
            self._budget -= spectrum.cost * BATCH * len(batches)
            origin, mass, error = _integrate(waves, spacing, window.tilt, lows, highs)
            unseen = 2 * math.pi / self._teeth > 0.75 * spacing * len(waves)
            allowed = (TOLERANCE - ripples[unseen].max(axis=0, initial=0)) * mass - spectrum.error
            good = covered & (mass > 0) & (error < allowed)
            logs = np.log(np.where(good, mass, np.nan)) + window.log_total - window.tilt * origin
            wanted &= (spectrum.error < TOLERANCE * (mass + error) / 2) | good
        self._failed_at[bins[wanted]] = spacing * most
        return logs

    def _worth_more(self, waves: int, missing: int) -> bool:
        if waves < CHEAP_WAVES:
            return missing > 0
        return waves < MOST_WAVES and self._budget > 0 and missing > SPARE * len(self.lows)


def _integrate(
    waves: np.ndarray, spacing: float, tilt: float, lows: np.ndarray, highs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin: its heavier edge a, the integral of e^(-tilt (x - a)) P_tilt(x), its error.

    Each wave is integrated exactly. The error is what the last octave adds at the two edges: its
    envelope, since an atom on an edge would add nothing to the real part.
    """
    order = np.arange(len(waves))
    fine, coarse = (np.exp(-32 * (order * cut / len(waves)) ** 16) for cut in (1, 2))
    terms = np.append(0, waves[1:] / (tilt + 1j * spacing * order[1:])) * spacing / math.pi
    origin, edges = lows if tilt > 0 else highs, np.array([lows, highs])
    sums = _series(terms * [fine, fine - coarse], spacing * edges)
    whole, octave = sums * np.exp(-tilt * (edges - origin))
    level = waves[0].real * spacing / (2 * math.pi)
    mass = level * (highs - lows) * exprel(-abs(tilt) * (highs - lows)) + (whole[0] - whole[1]).real
    return origin, mass, np.abs(octave).sum(axis=0)


def _series(terms: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """sum_j terms[row, j] e^(-i j angle), shape (rows, *angles.shape). Phases are products."""
    distinct, places = np.unique(angles.ravel(), return_inverse=True)
    width = 2 ** (terms.shape[1].bit_length() // 2)
    fine = np.exp(-1j * np.outer(np.arange(width), distinct))
    coarse = np.exp(-1j * np.outer(np.arange(0, terms.shape[1], width), distinct))
    sums = (terms.reshape(len(terms), -1, width) @ fine * coarse).sum(axis=1)
    return sums[:, places.reshape(angles.shape)]
