"""From rungs to a glued, judged distribution."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .checks import gap_problems, grid_problems, series_problems
from .gluing.bins import bin_edges, covered_widths
from .gluing.estimates import Glued
from .gluing.pooling import MOST_BLOCKS, block_count, pool_counts, pool_series
from .rungs import Rung, connected, overlaps

LN10 = math.log(10)
RELIABLE = 0.25  # the largest error of log10 P that counts towards the depth


@dataclass
class Distribution:
    """A glued work distribution. Its arrays are the columns of distribution.csv, and its other
    public fields the entries of summary.json. What does not apply is None.
    """

    work: np.ndarray
    log10_p: np.ndarray
    log10_p_err: np.ndarray
    count: np.ndarray
    k: np.ndarray | None = None
    log10_p_exact: np.ndarray | None = None
    log10_p_residue: np.ndarray | None = None
    work_low: np.ndarray | None = None
    work_high: np.ndarray | None = None
    log10_density: np.ndarray | None = None
    log10_density_err: np.ndarray | None = None
    complete: bool = True
    agrees_with_exact: bool | None = None
    mean_work: float | None = None
    mean_work_err: float | None = None
    delta_f: float | None = None
    delta_f_err: float | None = None
    delta_f_exact: float | None = None
    log_z: list[float | None] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # reasons not to trust the result
    caveats: list[str] = field(default_factory=list)  # limits of a result that can be trusted
    notes: list[str] = field(default_factory=list)

    @property
    def depth(self) -> float | None:
        """The lowest log10 P whose error is at most 0.25."""
        reliable = self.log10_p[self.log10_p_err <= RELIABLE]
        return float(reliable.min()) if len(reliable) else None

    @property
    def warnings(self) -> list[str]:
        return self.problems + self.caveats

    @property
    def verdict(self) -> str:
        if self.depth is None:
            return "There is no result yet."
        if self.problems:
            return "Do not trust this result as it stands: see the warnings."
        exact = " It agrees with the exact curve." if self.agrees_with_exact else ""
        limits = " Mind the warnings." if self.caveats else ""
        return f"The result passes every check, down to 10^{self.depth:.1f}.{exact}{limits}"


@dataclass
class Analysis:
    """A distribution, with what its diagnostics and comparisons need."""

    distribution: Distribution
    glued: Any = None  # a Glued, or None while there are no samples
    rungs: list[Rung] = field(default_factory=list)  # by ascending tilt
    overlap: np.ndarray = field(default_factory=lambda: np.zeros(0))
    runs: list[Any] = field(default_factory=list)
    zipper: Any = None
    details: dict[str, Any] = field(default_factory=dict)  # further entries of summary.json


def analyse(
    inputs: list[Rung],
    unit: float,
    *,
    lattice: bool,
    temperature: float | None = None,
    bin_width: float | None = None,
    at_tilt: float = 0.0,
) -> Analysis:
    """Glue the rungs that overlap with the one nearest `at_tilt`, and reweight P to there."""
    order = np.argsort([rung.tilt for rung in inputs], kind="stable")
    rungs = [inputs[i] for i in order]
    overlap, linked = overlaps(rungs)
    span = connected(linked, int(np.argmin([abs(rung.tilt - at_tilt) for rung in rungs])))
    joined = rungs[span]
    tables = [(rung.values, rung.counts) for rung in joined if rung.counts is not None]
    if tables:
        pool = pool_counts(tables, 4 * MOST_BLOCKS)
    else:
        blocks = block_count(np.median([r.size for r in joined]), max(r.tau for r in joined))
        pool = pool_series([rung.values for rung in joined], blocks)
    glued = Glued(pool, np.array([rung.tilt for rung in joined]))

    result = _tabulate(glued, joined, unit, lattice, bin_width, at_tilt)
    result.problems = gap_problems(rungs, overlap, linked) + series_problems(joined, glued)
    result.problems += grid_problems(joined, glued)
    total = glued.log_sums()
    log_z = dict(zip(order[span], glued.log_z(total.value[0]).tolist(), strict=True))
    result.log_z = [log_z.get(i) for i in range(len(inputs))]
    if glued.covers(at_tilt):
        mean = glued.mean(at_tilt)
        result.mean_work = unit * mean.value.item()
        result.mean_work_err = abs(unit) * mean.error.item()
    else:
        result.notes.append(
            "the bulk lies beyond the samples, so there is no mean, and the error bars are those "
            "of the curve's shape: its height is not known"
        )
        if at_tilt:
            result.problems.append("--at-theta lies beyond the inputs' reach; add an input near it")
    if not glued.tilts[0] <= 0 <= glued.tilts[-1]:
        result.caveats.append(
            "no glued input is unbiased, so probabilities are normalised to 1 over the values "
            "that were seen, and log_z refers to that: ratios are right, but probability that "
            "lies elsewhere is missing from the total"
        )
    if temperature and glued.covers(0) and glued.covers(-unit / temperature):
        average = glued.log_sums(-unit / temperature * glued.values) - total
        result.delta_f = -temperature * average.value.item()
        result.delta_f_err = temperature * average.error.item()
    elif temperature:
        result.notes.append("no Delta F: the rungs do not reach both theta = inf and theta = -T")
    return Analysis(result, glued, rungs, overlap)


def _tabulate(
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
