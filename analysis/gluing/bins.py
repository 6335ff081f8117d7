"""Bins for continuous values. They only sum the glued weights, so they cannot bias the gluing."""

import math

import numpy as np

from zipper_mpi.errors import require

PER_SPREAD = 8  # bins to a standard deviation of the rung that samples there, at least


def bin_edges(
    values: np.ndarray, means: np.ndarray, spreads: np.ndarray, width: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each occupied bin: the index of its first value, and its lower and upper edge.

    Without a given width, bins are of one round width if the rungs are about equally wide, and
    otherwise follow the rungs' widths, as near an end of the support.
    """
    means, spreads = means[spreads > 0], spreads[spreads > 0]
    if not len(spreads):
        means, spreads = values[:1], np.array([np.ptp(values) or 1.0])
    if width is None and spreads.max() < 4 * spreads.min():
        wanted = spreads.min() / PER_SPREAD
        decade = 10.0 ** math.floor(math.log10(wanted))
        width = max(n * decade for n in (1, 2, 5) if n == 1 or n * decade <= wanted)
    if width is not None:
        require(np.abs(values).max() < 2**52 * width, "--bin-width is too small for these values")
        knots, places, slopes = np.zeros(1), np.zeros(1), np.array([1 / width] * 2)
    else:
        knots, first = np.unique(means, return_index=True)
        density = PER_SPREAD / spreads[first]
        places = np.append(0, np.cumsum(np.diff(knots) * (density[1:] + density[:-1]) / 2))
        slopes = density[[0, -1]]
    # The nudge keeps rounded values that sit on an edge on one side of it.
    index = np.floor(_polyline(values, knots, places, slopes) + 1e-9)
    starts = np.flatnonzero(np.append(True, np.diff(index) != 0))
    low, high = (_polyline(index[starts] + side, places, knots, 1 / slopes) for side in (0, 1))
    return starts, low, high


def covered_widths(
    values: np.ndarray, starts: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The width that each bin stands for. On a grid, that is its grid points times their spacing.

    Bins of 2.5 hold two and three whole numbers in turn, which must not show in a density.
    """
    gaps = np.diff(values)
    spacing = np.median(gaps) if len(gaps) else 0.0
    if not spacing or np.mean(np.abs(gaps / spacing - 1) < 1e-4) < 0.5:
        return high - low
    below, above = (values[starts] - low) / spacing, (high - values[starts]) / spacing
    return spacing * np.maximum(np.floor(below + 1e-6) + np.ceil(above - 1e-6), 1)


def _polyline(x: np.ndarray, xs: np.ndarray, ys: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Linear interpolation that goes on beyond its ends with the two slopes."""
    beyond = slopes[0] * np.minimum(x - xs[0], 0) + slopes[1] * np.maximum(x - xs[-1], 0)
    return np.interp(x, xs, ys) + beyond
