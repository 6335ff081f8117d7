"""The exact distribution of a long pull, by Fourier inversion of its characteristic function.

An inversion is accurate only relative to the distribution's peak. With K(s) = ln <e^(s value)>,
P(x) = e^(K(s) - s x) P_s(x), and for a suitable tilt s the peak of P_s lies near any x. So the
range of values is covered with tilted distributions, and each is inverted near its own peak.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft
from scipy.special import exprel

from zipper_mpi.models.process import Process

from .transfer import BATCH, Spectrum, Transfer

OUTSIDE = 1e-16  # the biased probability beyond each end of a `Tilted`, at most

ROUNDING = 1e-14  # of the characteristic function
LATTICE_TOLERANCE = 1e-9  # of ln P
LATTICE_STRIDE = 7.0  # see `cover`
LATTICE_BATCH, MOST_AT_ONCE = 16, 128  # frequencies; more would leave the processor's cache
BIN_TOLERANCE = 1e-3  # of ln P
BIN_STRIDE = 10.0
FEWEST_WAVES, CHEAP_WAVES, MOST_WAVES = 2**7, 2**11, 2**16  # for one tilt
BUDGET = 2e10  # products, some seconds' worth. After it, a tilt gets only the cheap waves.
SPARE = 0.003  # the share of the bins that is not worth a doubling of more than the cheap waves


@dataclass(frozen=True)
class Tilted:
    """One biased distribution, which lies between `low` and `high`."""

    tilt: float
    log_total: float  # K(tilt)
    low: float
    high: float


# An inversion takes a tilted distribution, the indices of some bins, and each bin's loss: by how
# many e-folds it is less likely here than under its own best tilt. It returns their ln P, or NaN.
Invert = Callable[[Tilted, np.ndarray, np.ndarray], np.ndarray]


def cover(
    transfer: Transfer, lows: np.ndarray, highs: np.ndarray, invert: Invert, stride: float
) -> np.ndarray:
    """ln P of each of the ascending bins, from the likeliest outward. NaN where no tilt serves.

    Each tilt is first tried for the bins that lie up to `stride` e-folds below its peak.
    """
    tilts, totals, means = _tilt_table(transfer, lows[0], highs[-1])

    def chernoff(row: np.ndarray | int, bins: np.ndarray | slice) -> np.ndarray:
        """A bound on ln P of the bins."""
        return totals[row] - np.minimum(tilts[row] * lows[bins], tilts[row] * highs[bins])

    best, bound = np.zeros(len(lows), int), np.full(len(lows), np.inf)
    for row in range(len(tilts)):
        here = chernoff(row, slice(None))
        best[here < bound], bound = row, np.minimum(here, bound)

    logs, tried = np.full(len(lows), np.nan), np.zeros(len(tilts), bool)
    fresh = np.ones(len(lows), bool)
    while len(waiting := np.flatnonzero(np.isnan(logs) & ~tried[best])):
        target = waiting[bound[waiting].argmax()]
        near = np.flatnonzero(chernoff(np.arange(len(tilts)), target) <= bound[target] + stride)
        row = near[np.abs(near - np.abs(tilts).argmin()).argmax()]
        if tried[row] or not fresh[target] or not tilts[best[target]]:
            row = best[target]
        tried[row] = True
        losses = chernoff(row, slice(None)) - bound
        bins = np.flatnonzero(np.isnan(logs) & (losses <= 3 * stride))
        logs[bins] = invert(_tilted(transfer, tilts, totals, row), bins, losses[bins])
        fresh[losses <= stride] = False
        # A bin that fails so near the peak would also fail under a very similar tilt.
        tried |= np.abs((tilts - tilts[row]) * (means - means[row])) < 1
    return logs


def _tilt_table(transfer: Transfer, low: float, high: float) -> np.ndarray:
    """Rows of tilts, K and means. Between low and high the means are two deviations apart."""
    gap = np.median(np.abs(np.diff(transfer.gains)))
    doublings = 2.0 ** np.arange(math.ceil(math.log2(100 * transfer.span / gap))) / transfer.span
    new, table = np.concatenate([-doublings, [0], doublings]), np.zeros((3, 0))
    for _ in range(5):
        table = np.hstack([table, [new, *transfer.cumulants(new)]])
        tilts, _, means = table = table[:, table[0].argsort()]
        parts = np.ceil(np.sqrt(np.abs(np.diff(tilts) * np.diff(means))) / 2).clip(1, 16)
        parts[(means[1:] < low) | (means[:-1] > high)] = 1
        pieces = zip(tilts, tilts[1:], parts.astype(int), strict=False)
        new = np.concatenate([np.linspace(a, b, n + 1)[1:-1] for a, b, n in pieces])
        if not len(new):
            break
    return table


def _tilted(transfer: Transfer, tilts: np.ndarray, totals: np.ndarray, row: int) -> Tilted:
    """By Chernoff, P_s(value >= x) <= e^(K(t) - K(s) - (t - s) x) for each t > s; and likewise."""
    others = np.arange(len(tilts)) != row
    changes = (tilts - tilts[row])[others]
    ends = ((totals - totals[row])[others] - math.log(OUTSIDE)) / changes
    low, high = ends[changes < 0].max(initial=0), ends[changes > 0].min(initial=transfer.span)
    return Tilted(tilts[row], totals[row], low, high)


def log_lattice(process: Process, last: int) -> np.ndarray:
    """ln P(k) for k = 0..last, or NaN, where k is the sum of the lengths.

    Frequencies are added until the characteristic function has died out. That it does not revive
    is checked only at pi and a few other places, so the distribution must have no other comb.
    """
    transfer, k = Transfer(process), np.arange(last + 1)

    def invert(tilted: Tilted, bins: np.ndarray, losses: np.ndarray) -> np.ndarray:
        low, factors = math.floor(tilted.low), transfer.factors(tilted.tilt)
        period = 2 * ((math.ceil(tilted.high) - low) // 2 + 1)

        def waves_at(orders: np.ndarray) -> np.ndarray:
            # Whole turns go first, or every step would repeat their rounding error.
            turns = (np.outer(transfer.gains[0], orders) + period // 2) % period - period // 2
            phases = np.exp(2j * math.pi / period * turns)
            return _characteristic(transfer, process.reach, factors, phases)

        waves = np.zeros(0, complex)
        while 2 * len(waves) <= period:
            count = min(max(len(waves), 2 * LATTICE_BATCH), MOST_AT_ONCE)
            waves = np.append(waves, waves_at(len(waves) + np.arange(count)))
            if np.abs(waves[-LATTICE_BATCH // 2 :]).max() < ROUNDING:
                probes = waves_at(np.linspace(len(waves), period / 2, LATTICE_BATCH))
                if np.abs(probes).max() < ROUNDING:
                    break
        chances, lost = irfft(waves.conj(), period)[bins % period], abs(1 - waves[0])
        error = ROUNDING * np.abs(waves).sum() / period + (lost if lost > 1e3 * ROUNDING else 0)
        good = (error < LATTICE_TOLERANCE * chances) & (low <= bins) & (bins < low + period)
        return tilted.log_total - tilted.tilt * bins + np.log(np.where(good, chances, np.nan))

    return cover(transfer, k, k, invert, LATTICE_STRIDE)


def _characteristic(
    transfer: Transfer, reach: int, factors: np.ndarray, phases: np.ndarray
) -> np.ndarray:
    """The biased <e^(i w k)>, from phases[L, j] = e^(i w_j L).

    At w = 0 it falls short of 1 by the share of the paths whose weights underflow.
    """
    height = max(16, reach + 1)
    blocks = [  # of rows, each with the columns that its band has
        (slice(top, top + height), slice(max(top - reach, 0), top + height + reach))
        for top in range(0, len(phases), height)
    ]
    weights = factors[0, :, None] * transfer.matrices[0, :, :1] * phases
    before, after = weights.view(float), np.empty_like(weights.view(float))
    for matrix, factor in zip(transfer.matrices[1:], factors[1:, :, None], strict=True):
        for rows, columns in blocks:
            np.matmul(factor[rows] * matrix[rows, columns], before[columns], out=after[rows])
        np.multiply(after.view(complex), phases, out=weights)
    return weights.sum(axis=0)


def log_bins(process: Process, edges: np.ndarray) -> np.ndarray:
    """ln P(edges[i] <= value < edges[i + 1]), or NaN where it is not known to about 1e-3.

    The value has finitely many atoms, so its Fourier series converges at no point. It does converge
    over a bin whose edges are clear of heavy atoms, if it is cut off smoothly.
    """
    least, greatest = process.bounds
    logs = np.full(len(edges) - 1, -np.inf)
    possible = (edges[1:] > least) & (edges[:-1] <= greatest) & (edges[1:] > edges[:-1])
    if possible.any():
        bins = _Bins(Transfer(process), edges[:-1][possible] - least, edges[1:][possible] - least)
        inside = bins.lows.clip(0, None), bins.highs.clip(None, bins.transfer.span)
        logs[possible] = cover(bins.transfer, *inside, bins.invert, BIN_STRIDE)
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

    def invert(self, tilted: Tilted, bins: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Double the waves until the bins near the peak are accurate."""
        transfer, logs = self.transfer, np.full(len(bins), np.nan)
        margin = (tilted.high - tilted.low) / 16
        start, end = tilted.low - margin, tilted.high + margin
        spacing = 2 * math.pi / (end - start)
        lows, highs = self.lows[bins], self.highs[bins]
        # A bin may stick out of the range only on the side where its unbiased weight is least.
        inner = lows.clip(0, None) if tilted.tilt > 0 else highs.clip(None, transfer.span)
        covered = (start <= inner) & (inner <= end) | (tilted.tilt == 0)
        lows, highs = lows.clip(start, end), highs.clip(start, end)
        covered &= lows < highs
        # A bin that was too fine for one tilt is tried again only with a far finer resolution.
        most = MOST_WAVES if self._budget > 0 else CHEAP_WAVES
        wanted = covered & (losses <= BIN_STRIDE) & (3 * self._failed_at[bins] < most * spacing)
        if not wanted.any():
            return logs

        # A comb of evenly spaced peaks shows only at its own frequency. Until the waves reach that,
        # each bin could be off by the weight of one peak.
        factors = transfer.factors(tilted.tilt)
        combs = np.array([transfer.coherence(factors, 2 * math.pi / d) for d in self._teeth])
        ripples = np.minimum(combs[:, None] * np.exp(losses), 1) * self._teeth[:, None]
        ripples *= (abs(tilted.tilt) + 2 / np.where(covered, highs - lows, 1)) / math.pi

        spectrum, waves = Spectrum(transfer, factors), np.zeros(0, complex)
        while self._worth_more(len(waves), np.isnan(logs[wanted]).sum()):
            batches = range(len(waves) // BATCH, max(FEWEST_WAVES, 2 * len(waves)) // BATCH)
            waves = np.append(waves, spectrum.waves(spacing, batches))
            self._budget -= spectrum.cost * BATCH * len(batches)
            origin, mass, error = _integrate(waves, spacing, tilted.tilt, lows, highs)
            unseen = 2 * math.pi / self._teeth > 0.75 * spacing * len(waves)
            allowed = (
                BIN_TOLERANCE - ripples[unseen].max(axis=0, initial=0)
            ) * mass - spectrum.error
            good = covered & (mass > 0) & (error < allowed)
            logs = np.log(np.where(good, mass, np.nan)) + tilted.log_total - tilted.tilt * origin
            wanted &= (spectrum.error < BIN_TOLERANCE * (mass + error) / 2) | good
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
