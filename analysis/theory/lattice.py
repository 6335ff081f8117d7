"""P(k) of a long pull at a finite speed, by Fourier inversion in each window."""

import math

import numpy as np
from scipy.fft import irfft

from zipper_mpi.models.paths.process import Process

from .transfer import Transfer
from .windows import Window, cover

ROUNDING = 1e-14  # of the characteristic function
TOLERANCE = 1e-9  # of ln P
STRIDE = 7.0
BATCH, MOST_AT_ONCE = 16, 128  # frequencies; more would leave the processor's cache


def log_lattice(process: Process, last: int) -> np.ndarray:
    """ln P(k) for k = 0..last, or NaN, where k is the sum of the lengths.

    Frequencies are added until the characteristic function has died out. That it does not revive
    is checked only at pi and a few other places, so the distribution must have no other comb.
    """
    transfer, k = Transfer(process), np.arange(last + 1)

    def invert(window: Window, bins: np.ndarray, losses: np.ndarray) -> np.ndarray:
        low, factors = math.floor(window.low), transfer.factors(window.tilt)
        period = 2 * ((math.ceil(window.high) - low) // 2 + 1)

        def waves_at(orders: np.ndarray) -> np.ndarray:
            # Whole turns go first, or every step would repeat their rounding error.
            turns = (np.outer(transfer.gains[0], orders) + period // 2) % period - period // 2
            phases = np.exp(2j * math.pi / period * turns)
            return _characteristic(transfer, process.reach, factors, phases)

        waves = np.zeros(0, complex)
        while 2 * len(waves) <= period:
            count = min(max(len(waves), 2 * BATCH), MOST_AT_ONCE)
            waves = np.append(waves, waves_at(len(waves) + np.arange(count)))
            if np.abs(waves[-BATCH // 2 :]).max() < ROUNDING:
                probes = waves_at(np.linspace(len(waves), period / 2, BATCH))
                if np.abs(probes).max() < ROUNDING:
                    break
        chances, lost = irfft(waves.conj(), period)[bins % period], abs(1 - waves[0])
        error = ROUNDING * np.abs(waves).sum() / period + (lost if lost > 1e3 * ROUNDING else 0)
        good = (error < TOLERANCE * chances) & (low <= bins) & (bins < low + period)
        return window.log_total - window.tilt * bins + np.log(np.where(good, chances, np.nan))

    return cover(transfer, k, k, invert, STRIDE)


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
