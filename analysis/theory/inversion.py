"""The distribution of a Process's value, by Fourier inversion in each window."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.fft import irfft
from scipy.special import exprel

from zipper_mpi.models.paths.process import Process

from .transfer import BATCH, Transfer
from .windows import Window, cover

ROUNDING = 1e-14  # of a characteristic function
LATTICE_TOLERANCE = 1e-9  # of ln P
BIN_TOLERANCE = 5e-4  # of ln P, as estimated; the true error can be twice as large
LATTICE_STRIDE, BIN_STRIDE = 7.0, 3.0
MOST_FREQUENCIES = 4096  # in one window
MOST_OPERATIONS = 4e10  # multiplications by a transition's chance, over all windows


def log_lattice(process: Process, last: int) -> np.ndarray:
    """ln P(k) for k = 0..last, or NaN, if the gains are whole numbers from 0.

    Frequencies are added until the characteristic function has died out. That it does not revive
    is checked only at pi and a few other places, so the distribution must have no other comb.
    """
    transfer, k = Transfer(process), np.arange(last + 1)

    def invert(window: Window, bins: np.ndarray, losses: np.ndarray) -> np.ndarray:
        low, factors = math.floor(window.low), transfer.factors(window.tilt)
        period = 2 * ((math.ceil(window.high) - low) // 2 + 1)
        spacing, waves = 2 * math.pi / period, np.zeros(0, complex)
        while 2 * len(waves) <= period:
            done = len(waves) // BATCH
            batches = range(done, done + max(2, done // 2))
            waves = np.append(waves, transfer.characteristic(factors, spacing, batches))
            if np.abs(waves[-BATCH // 2 :]).max() < ROUNDING:
                probes = transfer.characteristic(factors, math.pi / (BATCH - 1), range(1))
                if np.abs(probes[len(waves) * 2 * BATCH // period + 1 :]).sum() < ROUNDING:
                    break
        chances = irfft(waves.conj(), period)[bins % period]
        error = ROUNDING * chances.max(initial=1 / period) + _lost(waves)
        good = (error < LATTICE_TOLERANCE * chances) & (low <= bins) & (bins < low + period)
        return window.log_total - window.tilt * bins + np.log(np.where(good, chances, np.nan))

    return cover(transfer, k, k, invert, LATTICE_STRIDE)


def _lost(waves: np.ndarray) -> float:
    """The share of the paths that underflowed, if it stands out from the rounding."""
    lost = abs(1 - waves[0])
    return lost if lost > 1e-11 else 0.0


def log_bins(process: Process, edges: np.ndarray) -> np.ndarray:
    """ln P(edges[i] <= value < edges[i + 1]), or NaN where it is not known to about 1e-3."""
    least, greatest = process.bounds
    logs = np.full(len(edges) - 1, -np.inf)
    possible = (edges[1:] > least) & (edges[:-1] <= greatest) & (edges[1:] > edges[:-1])
    if possible.any():
        bins = _Bins(Transfer(process), edges[:-1][possible] - least, edges[1:][possible] - least)
        inside = bins.lows.clip(0, None), bins.highs.clip(None, bins.transfer.span)
        logs[possible] = cover(bins.transfer, *inside, bins.invert, BIN_STRIDE)
    return logs


class _Bins:
    """The value has finitely many atoms, so its Fourier series never converges at a point.

    It does converge over a bin whose edges are clear of heavy atoms, if it is cut off smoothly.
    """

    def __init__(self, transfer: Transfer, lows: np.ndarray, highs: np.ndarray) -> None:
        self.transfer, self.lows, self.highs = transfer, lows, highs
        steps, size = transfer.gains.shape
        self._frequencies_left = MOST_OPERATIONS / (steps * max(size, 30) * 30)
        # A hop that comes one step later moves the value by one tooth of a comb: the whole stem's
        # gain or a part of it, down to that of one pair, which drifts during the pull.
        widest = transfer.gains.max(axis=1).mean() / 2.0 ** np.arange(int(math.log2(size)))
        pair = np.median(np.abs(np.diff(transfer.gains)), axis=1)
        self._teeth = np.append(widest, np.quantile(pair, [0.15, 0.5, 0.85]))

    def invert(self, window: Window, bins: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Double the frequencies until the bins near the peak are accurate."""
        logs, transfer = np.full(len(bins), np.nan), self.transfer
        if self._frequencies_left <= 0:
            return logs
        factors, waves = transfer.factors(window.tilt), np.zeros(0, complex)
        margin = (window.high - window.low) / 16
        start, end = window.low - margin, window.high + margin
        spacing = 2 * math.pi / (end - start)
        lows, highs = self.lows[bins], self.highs[bins]
        # Beyond the window, a bin may only go on where the bias overrates it, or the support ends.
        inner = lows.clip(0, None) if window.tilt > 0 else highs.clip(None, transfer.span)
        covered = (start <= inner) & (inner <= end) | (window.tilt == 0)
        lows, highs = lows.clip(start, end), highs.clip(start, end)
        covered &= lows < highs

        # A comb shows only at its own frequency, and until then could be off by a tooth a bin.
        combs = np.array([transfer.coherence(factors, 2 * math.pi / d) for d in self._teeth])
        ripples = np.minimum(combs[:, None] * np.exp(losses), 1) * self._teeth[:, None]
        ripples *= (abs(window.tilt) + 2 / np.where(covered, highs - lows, 1)) / math.pi

        while len(waves) < MOST_FREQUENCIES:
            batches = range(len(waves) // BATCH, max(8, 2 * len(waves) // BATCH))
            waves = np.append(waves, transfer.characteristic(factors, spacing, batches))
            origin, mass, error = _integrate(waves, spacing, window.tilt, lows, highs)
            unseen = ripples[self._teeth * spacing * len(waves) < 4 * math.pi].max(0, initial=0)
            good = covered & (mass > 0) & (error < (BIN_TOLERANCE - unseen) * mass)
            logs[good] = window.log_total - window.tilt * origin[good] + np.log(mass[good])
            if not np.isnan(logs[covered & (losses <= BIN_STRIDE)]).any():
                break
        self._frequencies_left -= len(waves)
        return logs


def _integrate(
    waves: np.ndarray, spacing: float, tilt: float, lows: np.ndarray, highs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each bin: its heavier edge a, the integral of e^(-tilt (x - a)) P_tilt(x), its error.

    Each wave is integrated exactly. The error is what the last octave adds at the two edges: its
    envelope, since an atom on an edge would add nothing to the real part.
    """
    order = np.arange(len(waves))
    fine, coarse = (np.exp(-32 * (order * cut / len(waves)) ** 8) for cut in (1, 2))
    terms = np.append(0, waves[1:] / (tilt + 1j * spacing * order[1:])) * spacing / math.pi
    origin, edges = lows if tilt > 0 else highs, np.array([lows, highs])
    sums = polyval(np.exp(-1j * spacing * edges), (terms * [fine, fine - coarse]).T)
    whole, octave = sums * np.exp(-tilt * (edges - origin))
    level = waves[0].real * spacing / (2 * math.pi)
    mass = level * (highs - lows) * exprel(-abs(tilt) * (highs - lows)) + (whole[0] - whole[1]).real
    return origin, mass, np.abs(octave).sum(axis=0) + 100 * ROUNDING + _lost(waves)
