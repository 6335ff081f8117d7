"""The rows of a distribution."""

import numpy as np

from .bins import bin_edges, covered_widths
from .distribution import LN10, Distribution
from .estimates import Glued
from .rungs import Rung


def tabulate(
    glued: Glued, rungs: list[Rung], unit: float, lattice: bool, width: float | None, tilt: float
) -> Distribution:
    """A row for each value, or for each bin where the values are continuous."""
    x = glued.values
    bias = tilt * (x - x[0])
    total = glued.log_sums(bias)
    if not glued.covers(tilt):
        # A few outlying samples then make the total, and its noise would swamp every error bar.
        nearest = np.clip(tilt, glued.tilts[0], glued.tilts[-1])
        total.influences = glued.log_sums(nearest * (x - x[0])).influences
    binned = width is not None
    if binned or not (lattice or rungs[0].counts is not None):
        means, spreads = np.array([(rung.mean, rung.spread) for rung in rungs]).T
        starts, low, high = bin_edges(x, means, spreads, width)
        binned = binned or len(x) > min(3 * len(starts), glued.counts.sum() / 2)
    if not binned:
        # Sums in another order give the same value in different last digits.
        starts = np.flatnonzero(
            np.append(True, np.diff(x) > 1e-14 * np.abs(x).max() * (not lattice))
        )
    log_p = glued.log_sums(bias, starts) - total
    counts = np.add.reduceat(glued.counts, starts).astype(np.int64)
    result = Distribution(unit * x[starts] + 0.0, log_p.value / LN10, log_p.error / LN10, counts)
    if binned:
        centres = (low + high) / 2
        # P may fall by decades across a bin, but the count is smooth: so the density at the centre
        # is the count there over D, and not the bin's probability over its width.
        density = glued.log_sums(glued.log_density, starts) - total
        density.value += tilt * (centres - x[0]) - glued.mixture.log_density(centres)
        density.value -= np.log(covered_widths(x, starts, low, high))
        density.value[[0, -1]] = np.nan  # the support may end inside these
        result.work, result.work_low, result.work_high = centres, low, high
        result.log10_density = density.value / LN10
        result.log10_density_err = np.where(np.isnan(density.value), np.nan, density.error / LN10)
        if not lattice:
            result.notes += _point_mass_notes(glued, rungs, bias - total.value[0])
    elif lattice:
        result.k = x.astype(np.int64)
    return result


def _point_mass_notes(glued: Glued, rungs: list[Rung], log_factor: np.ndarray) -> list[str]:
    """Name a value that far more samples share than a continuous quantity allows."""
    top, usual = glued.counts.argmax(), np.median(glued.counts)
    if glued.counts[top] <= max(200 * usual, 0.1 * min(rung.size for rung in rungs)):
        return []
    chance = glued.log_weights(log_factor)[top] / LN10
    return [
        f"the single value W = {glued.values[top] + 0.0:.6g} has probability 10^{chance:.2f}; "
        "log10_p includes it, but a density cannot show it"
    ]
