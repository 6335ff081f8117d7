"""Cover a range of values with biased distributions, each of which is large where it is needed.

A Fourier inversion is accurate only relative to the peak. With K(s) = ln <e^(s value)>,
P(x) = e^(K(s) - s x) P_s(x), and for a suitable tilt s the peak of P_s lies near any x.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .transfer import Transfer

OUTSIDE = 1e-16  # the biased probability beyond each end of a window, at most


@dataclass(frozen=True)
class Window:
    """One biased distribution, which lies between `low` and `high`."""

    tilt: float
    log_total: float  # K(tilt)
    low: float
    high: float


# (a window, the indices of the bins that it may answer, how many e-folds each lies below the peak
# as compared with its own best window) -> their ln P, or NaN
Invert = Callable[[Window, np.ndarray, np.ndarray], np.ndarray]


def cover(
    transfer: Transfer, lows: np.ndarray, highs: np.ndarray, invert: Invert, stride: float
) -> np.ndarray:
    """ln P of each of the ascending bins, from the likeliest outward. NaN where no window serves.

    A window is first tried for the bins that lie up to `stride` e-folds down its flanks.
    """
    tilts, totals, means = _ladder(transfer, lows[0], highs[-1])

    def chernoff(rung: np.ndarray | int, bins: np.ndarray | slice) -> np.ndarray:
        """A bound on ln P of the bins."""
        return totals[rung] - np.minimum(tilts[rung] * lows[bins], tilts[rung] * highs[bins])

    best, bound = np.zeros(len(lows), int), np.full(len(lows), np.inf)
    for rung in range(len(tilts)):
        here = chernoff(rung, slice(None))
        best[here < bound], bound = rung, np.minimum(here, bound)

    logs, tried = np.full(len(lows), np.nan), np.zeros(len(tilts), bool)
    fresh = np.ones(len(lows), bool)
    while len(waiting := np.flatnonzero(np.isnan(logs) & ~tried[best])):
        target = waiting[bound[waiting].argmax()]
        near = np.flatnonzero(chernoff(np.arange(len(tilts)), target) <= bound[target] + stride)
        rung = near[np.abs(near - np.abs(tilts).argmin()).argmax()]
        if tried[rung] or not fresh[target] or not tilts[best[target]]:
            rung = best[target]
        tried[rung] = True
        losses = chernoff(rung, slice(None)) - bound
        bins = np.flatnonzero(np.isnan(logs) & (losses <= 3 * stride))
        logs[bins] = invert(_window(transfer, tilts, totals, rung), bins, losses[bins])
        fresh[losses <= stride] = False
        # What fails so near a window's peak would fail in its neighbour's too.
        tried |= np.abs((tilts - tilts[rung]) * (means - means[rung])) < 1
    return logs


def _ladder(transfer: Transfer, low: float, high: float) -> np.ndarray:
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


def _window(transfer: Transfer, tilts: np.ndarray, totals: np.ndarray, rung: int) -> Window:
    """By Chernoff, P_s(value >= x) <= e^(K(t) - K(s) - (t - s) x) for each t > s; and likewise."""
    others = np.arange(len(tilts)) != rung
    changes = (tilts - tilts[rung])[others]
    ends = ((totals - totals[rung])[others] - math.log(OUTSIDE)) / changes
    low, high = ends[changes < 0].max(initial=0), ends[changes > 0].min(initial=transfer.span)
    return Window(tilts[rung], totals[rung], low, high)
