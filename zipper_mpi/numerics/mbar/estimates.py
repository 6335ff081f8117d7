"""Sums over the glued distribution, with their errors.

An estimate comes with its influences: its derivative with respect to the weight of each block of
time. Their squares sum to its variance (the infinitesimal jackknife), and their products to its
covariance with any other estimate, so errors need no second solution of the equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..bias import Bias, columns
from .pooling import FEWEST_BLOCKS, Pool, block_count, pool_series
from .solver import solve, solve_pinned


@dataclass
class Estimate:
    value: np.ndarray  # shape (n,)
    influences: np.ndarray  # shape (n, blocks)
    groups: int = 1  # independent runs of equal length, over which the blocks go in turn

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influences - other.influences, self.groups)

    def __getitem__(self, index: slice | np.ndarray) -> "Estimate":
        return Estimate(self.value[index], self.influences[index], self.groups)

    @property
    def error(self) -> np.ndarray:
        """One standard error, and at least that by which the groups disagree.

        A mode that is slower than the whole run shows between them alone.
        """
        parts = [self.influences]
        if self.groups > 1:
            parts += [np.stack([part.sum(axis=1) for part in np.hsplit(parts[0], self.groups)], 1)]
        return np.sqrt(np.max([p.shape[-1] * p.var(axis=-1, ddof=1) for p in parts], axis=0))

    def accumulated(self, step: int = 1) -> "Estimate":
        """For logarithms: those of the running sums, from the first (step 1) or the last (-1)."""
        logs, influences = self.value[::step], self.influences[::step]
        sums, result, first = np.logaddexp.accumulate(logs), np.empty(influences.shape), 0
        while first < len(logs):  # in stretches whose sums fit in the range of doubles
            some = slice(first, int(np.searchsorted(sums, sums[first] + 500, side="right")))
            parts = np.cumsum(np.exp(logs[some, None] - sums[first]) * influences[some], axis=0)
            if first:
                parts += np.exp(sums[first - 1] - sums[first]) * result[first - 1]
            result[some], first = parts * np.exp(sums[first] - sums[some, None]), some.stop
        return Estimate(sums[::step], result[::step], self.groups)


class Glued:
    """The distribution P(x) that the rungs share. `biases` has their rows, from low to high x."""

    def __init__(self, pool: Pool, biases: np.ndarray, groups: int = 1) -> None:
        self.groups = groups
        self.pool, self.biases, self.values, self.counts = pool, biases, pool.values, pool.counts
        self.mixture, self.log_density, hessian = solve(pool, biases)
        surplus = pool.sizes.astype(float)
        for points, rungs, shares, _ in self.mixture.pieces(pool.values):
            surplus[rungs] -= (pool.by_block[points].T @ shares.T).T
        self._offset_influences = solve_pinned(hessian, surplus)

    def halve_blocks(self) -> None:
        blocks = self.pool.sizes.shape[1]
        merge = np.arange(blocks)[:, None] * (blocks // 2) // blocks == np.arange(blocks // 2)
        by_block = self.pool.by_block @ sparse.csr_array(merge * 1.0)
        self.pool = replace(self.pool, by_block=by_block, sizes=self.pool.sizes @ merge)
        self._offset_influences = self._offset_influences @ merge

    def tilted(self, tilt: float) -> np.ndarray:
        """tilt x, less a constant that keeps it small."""
        return tilt * (self.values - self.values[0])

    def log_weights(self, log_factor: np.ndarray | float = 0.0) -> np.ndarray:
        """ln[P(x) factor(x)] at each value, up to one constant."""
        return np.log(self.counts) - self.log_density + log_factor

    def log_sums(
        self, log_factor: np.ndarray | float = 0.0, starts: np.ndarray | Sequence[int] = (0,)
    ) -> Estimate:
        """ln sum P(x) factor(x), up to that constant, from each start to the next."""
        starts, logs = np.asarray(starts), self.log_weights(log_factor)
        bounds = np.append(starts, len(logs))
        part = np.repeat(np.arange(len(starts)), np.diff(bounds))
        top = np.maximum.reduceat(logs, starts)
        parts = np.exp(logs - top[part])
        totals = np.add.reduceat(parts, starts)
        parts /= totals[part]
        direct = sparse.csr_array((parts / self.counts, np.arange(len(logs)), bounds))
        influences = (direct @ self.pool.by_block).toarray()
        for points, rungs, shares, _ in self.mixture.pieces(self.values):
            ours = part[points]
            cuts = np.flatnonzero(np.append(True, np.diff(ours)))
            summed = np.add.reduceat(shares * parts[points], cuts, axis=1)
            influences[ours[0] : ours[-1] + 1] -= summed.T @ self._offset_influences[rungs]
        return Estimate(top + np.log(totals), influences * self.pool.inflation, self.groups)

    def log_z(self) -> Estimate:
        """ln Z_j = ln sum P(x) e^(bias_j(x)), for the normalised P."""
        mixture, sizes, total = self.mixture, self.pool.sizes, self.log_sums()
        at_centres = columns(self.biases).log_weight(mixture.centres[:, None])[:, 0]
        influences = sizes / sizes.sum(axis=1, keepdims=True) - self._offset_influences
        value = np.log(sizes.sum(axis=1)) - mixture.offsets + at_centres
        return Estimate(value, influences * self.pool.inflation, self.groups) - total

    def mean(self, tilt: float = 0.0) -> Estimate:
        """<x> under a tilt."""
        bias, logs = self.tilted(tilt), self.log_weights(self.tilted(tilt))
        origin = self.values[logs.argmax()]
        weights = np.exp(logs - logs.max())
        total, value, influences = self.log_sums(bias), origin, 0.0
        for sign in (-1, 1):  # the two sides of the origin, as each has a logarithm
            distances = np.maximum(sign * (self.values - origin), 0)
            share = weights @ distances / weights.sum()
            factor = np.log(distances, where=distances > 0, out=np.full(len(logs), -1e7))
            value += sign * share
            influences += sign * share * (self.log_sums(bias + factor) - total).influences
        return Estimate(np.array([value]), np.asarray(influences), self.groups)

    def nearest_tilt(self, tilt: float) -> float:
        """The nearest tilt that the rungs enclose, by the slopes of their biases."""
        rungs = zip(self.biases, self.mixture.centres, strict=True)
        slopes = [Bias(*row).slope(centre) for row, centre in rungs]
        return float(np.clip(tilt, min(slopes), max(slopes)))

    def covers(self, tilt: float) -> bool:
        """Whether reweighting to this tilt rests on enough samples."""
        if self.nearest_tilt(tilt) == tilt:
            return True
        logs = self.log_weights(self.tilted(tilt))
        weights = np.exp(logs - logs.max())
        return bool(weights.sum() ** 2 >= 200 * (weights**2 / self.counts).sum())


def glue_series(
    series: Sequence[np.ndarray], biases: np.ndarray, tau: float, groups: int = 1
) -> Glued:
    """Glue with blocks of time that are long against tau, and against any slower wandering.

    A slow mode of small amplitude hides in each rung's tau, but adds up along the ladder. It shows
    as a correlation between successive blocks in the offsets of the ladder's ends. Where each
    series goes through several `groups` in turn, it shows between those.
    """
    blocks = block_count(np.median([len(one) for one in series]), tau)
    if groups > 1:
        blocks = max(blocks // FEWEST_BLOCKS, 2) * FEWEST_BLOCKS
        return Glued(pool_series(series, blocks), biases, groups)
    glued = Glued(pool_series(series, blocks), biases)
    while (blocks := glued.pool.sizes.shape[1]) >= 2 * FEWEST_BLOCKS:
        ends = glued.log_z().influences[[0, -1]]
        ends -= ends.mean(axis=1, keepdims=True)
        lagged, squares = (ends[:, 1:] * ends[:, :-1]).sum(axis=1), (ends**2).sum(axis=1)
        if np.all(lagged <= 1.5 / blocks**0.5 * squares):
            break
        glued.halve_blocks()
    return glued
