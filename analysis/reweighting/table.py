"""The rows of a distribution: one for each value, or for each bin if the values are continuous.

Bins only sum the weights that MBAR gave to the samples, so their width cannot bias the result.
"""

import math

import numpy as np

from zipper_mpi.errors import require
from zipper_mpi.numerics.mbar import Estimate, Mbar

from .distribution import FEWEST_COUNTS, LN10, Distribution, Tail
from .rungs import RungSamples

PER_SPREAD = 8  # bins to a standard deviation of the rung that samples there, at least
# An unfinished run has at least so many samples of a rung for each of those bins. Its outer rows
# would otherwise be trusted only where chance has filled them, and so be too high.
SAMPLES_PER_BIN = 300


def tabulate(
    mbar: Mbar,
    rungs: list[RungSamples],
    unit: float,
    lattice: bool,
    width: float | None,
    tilt: float,
    complete: bool = True,
) -> Distribution:
    """A row for each value, or for each bin where the values are continuous."""
    x = mbar.values
    bias, total = mbar.tilted(tilt), _total(mbar, tilt)
    binned = width is not None
    if binned or not (lattice or rungs[0].counts is not None):
        means, spreads = np.array([(rung.mean, rung.spread) for rung in rungs]).T
        fewest = math.inf if complete else min(rung.size for rung in rungs)
        widening = np.clip(PER_SPREAD * SAMPLES_PER_BIN / fewest, 1, PER_SPREAD)
        starts, low, high = bin_edges(x, means, widening * spreads, width)
        binned = binned or len(x) > min(3 * len(starts), mbar.counts.sum() / 2)
    if not binned:
        # Values that differ only by rounding share a row.
        starts = np.flatnonzero(
            np.append(True, np.diff(x) > 1e-14 * np.abs(x).max() * (not lattice))
        )
    log_p = mbar.log_sums(bias, starts) - total
    counts = np.add.reduceat(mbar.counts, starts).astype(np.int64)
    result = Distribution(
        unit * x[starts] + 0.0, log_p.value / LN10, _steadied(log_p.error, counts) / LN10, counts
    )
    rising = 1 if unit > 0 else -1
    for name, step in (("at_most", rising), ("at_least", -rising)):
        tail = log_p.accumulated(step)
        setattr(result, f"log10_{name}", np.minimum(tail.value / LN10, 0))
        setattr(result, f"log10_{name}_err", tail.error / LN10)
    if binned:
        centres, result.carrying = (
            (low + high) / 2,
            _effective_share(bias - mbar.log_density, starts),
        )
        # P may fall by decades across a bin, so its probability over its width is not the density
        # at its centre. The pooled counts are smooth, though. So divide them by MBAR's denominator.
        density = mbar.log_sums(mbar.log_density, starts) - total
        density.value += tilt * (centres - x[0]) - mbar.mixture.log_density(centres)
        density.value -= np.log(covered_widths(x, starts, low, high))
        density.value[[0, -1]] = np.nan  # the support may end inside these
        result.work = unit * centres
        result.work_low, result.work_high = np.sort(unit * np.array([low, high]), axis=0)
        density.value -= np.log(abs(unit))
        result.log10_density = density.value / LN10
        result.log10_density_err = np.where(np.isnan(density.value), np.nan, density.error / LN10)
        if not lattice:
            result.notes += _point_mass_notes(mbar, rungs, bias - total.value[0])
    elif lattice:
        result.k = x.astype(np.int64)
    return result


def _effective_share(log_weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Kish's effective share of each bin's samples, if their weights fall evenly across it."""
    fall = np.maximum.reduceat(log_weights, starts) - np.minimum.reduceat(log_weights, starts)
    half = np.maximum(fall / 2, 1e-9)
    return np.tanh(half) / half


def _steadied(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Raise each row's error to the typical one of its neighbours with similar counts.

    An error is itself an estimate, and is too small just where the count is too large by chance.
    """
    squares, similar = errors**2, np.ones(len(errors))
    for shift in (-3, -2, -1, 1, 2, 3):
        other = np.clip(np.arange(len(errors)) + shift, 0, len(errors) - 1)
        alike = (counts[other] < 3 * counts) & (counts < 3 * counts[other])
        squares, similar = squares + alike * errors[other] ** 2, similar + alike
    return np.maximum(errors, np.sqrt(squares / similar))


def _total(mbar: Mbar, tilt: float) -> Estimate:
    total = mbar.log_sums(mbar.tilted(tilt))
    if not mbar.covers(tilt):
        # The total then rests on a few outlying samples. Its noise would swamp every error bar, so
        # the errors are those of the curve's shape.
        total.influences = mbar.log_sums(mbar.tilted(mbar.nearest_tilt(tilt))).influences
    return total


def tail_beyond(
    mbar: Mbar, result: Distribution, work: float, side: int, unit: float, tilt: float = 0.0
) -> Tail:
    """P(W >= work) for side 1, and P(W <= work) for side -1, summed over the samples themselves."""
    distances = side * (unit * mbar.values - work)
    beyond = distances >= -1e-13 * abs(work)  # a lattice value, give or take its rounding
    rows = result.trusted | result.provisional
    if result.problems:
        rows = (result.count >= FEWEST_COUNTS) & result.inside
    edges = result.work_high if side > 0 else result.work_low
    reached = side * ((result.work if edges is None else edges)[rows] - work)
    if mbar.counts[beyond].sum() < FEWEST_COUNTS or not np.any(reached >= -1e-13 * abs(work)):
        return Tail(work=work, log10_p=None, log10_p_err=None)
    log_p = mbar.log_sums(mbar.tilted(tilt) + np.where(beyond, 0, -1e12)) - _total(mbar, tilt)
    tail = Tail(work=work, log10_p=log_p.value.item() / LN10, log10_p_err=log_p.error.item() / LN10)
    if result.from_search:
        tail["provisional"] = True
    return tail


def _point_mass_notes(mbar: Mbar, rungs: list[RungSamples], log_factor: np.ndarray) -> list[str]:
    """Name a value that far more samples share than a continuous quantity allows."""
    top, usual = mbar.counts.argmax(), np.median(mbar.counts)
    if mbar.counts[top] <= max(200 * usual, 0.1 * min(rung.size for rung in rungs)):
        return []
    chance = mbar.log_weights(log_factor)[top] / LN10
    return [
        f"the single value W = {mbar.values[top] + 0.0:.6g} has probability 10^{chance:.2f}; "
        "log10_p includes it, but a density cannot show it"
    ]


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
    # The 1e-9 puts all values on an edge into the same bin, however they were rounded.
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
