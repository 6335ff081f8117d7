"""Sums over the glued distribution, with their errors.

An estimate comes with its influences: its derivative with respect to the weight of each block of
time. Their squares sum to its variance (the infinitesimal jackknife), and their products to its
covariance with any other estimate, so errors need no second solution of the equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .pooling import Pool
from .solver import solve, solve_pinned


@dataclass
class Estimate:
    value: np.ndarray  # shape (n,)
    influences: np.ndarray  # shape (n, blocks)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influences - other.influences)

    def __getitem__(self, index: slice | np.ndarray) -> "Estimate":
        return Estimate(self.value[index], self.influences[index])

    @property
    def error(self) -> np.ndarray:
        """One standard error."""
        return np.sqrt(self.influences.shape[-1] * self.influences.var(axis=-1, ddof=1))


class Glued:
    """The distribution P(x) that the rungs share. The tilts must ascend."""

    def __init__(self, pool: Pool, tilts: np.ndarray) -> None:
        self.pool, self.tilts, self.values, self.counts = pool, tilts, pool.values, pool.counts
        self.mixture, self.log_density, hessian = solve(pool, tilts)
        surplus, moment = pool.sizes.astype(float), np.zeros(len(tilts))
        for points, rungs, shares, _ in self.mixture.pieces(pool.values):
            surplus[rungs] -= (pool.by_block[points].T @ shares.T).T
            moment[rungs] += shares @ (pool.counts[points] * pool.values[points])
        self._offset_influences = solve_pinned(hessian, surplus)
        self.rung_means = moment / pool.sizes.sum(axis=1)  # as the glued distribution has them

    def log_weights(self, log_factor: np.ndarray | float = 0.0) -> np.ndarray:
        """ln[P(x) factor(x)] at each value, up to one constant."""
        return np.log(self.counts) - self.log_density + log_factor

    def log_sums(
        self, log_factor: np.ndarray | float = 0.0, starts: np.ndarray | Sequence[int] = (0,)
    ) -> Estimate:
        """ln sum P(x) factor(x), up to that constant, from each start to the next."""
        starts, logs = np.asarray(starts), self.log_weights(log_factor)
        bounds = np.append(starts, len(logs))
        group = np.repeat(np.arange(len(starts)), np.diff(bounds))
        top = np.maximum.reduceat(logs, starts)
        parts = np.exp(logs - top[group])
        totals = np.add.reduceat(parts, starts)
        parts /= totals[group]
        direct = sparse.csr_array((parts / self.counts, np.arange(len(logs)), bounds))
        influences = (direct @ self.pool.by_block).toarray()
        for points, rungs, shares, _ in self.mixture.pieces(self.values):
            ours = group[points]
            cuts = np.flatnonzero(np.append(True, np.diff(ours)))
            summed = np.add.reduceat(shares * parts[points], cuts, axis=1)
            influences[ours[0] : ours[-1] + 1] -= summed.T @ self._offset_influences[rungs]
        return Estimate(top + np.log(totals), influences)

    def log_z(self, log_total: float) -> np.ndarray:
        """ln Z_j = ln sum P(x) e^(tilt_j x), for the P that `log_total` normalises."""
        mixture, samples = self.mixture, self.pool.sizes.sum(axis=1)
        return np.log(samples) - mixture.offsets + mixture.tilts * mixture.centres - log_total

    def mean(self, tilt: float = 0.0) -> Estimate:
        """<x> under a tilt."""
        origin = self.values[0] - (np.ptp(self.values) or 1) * 1e-6
        bias = tilt * (self.values - origin)
        ratio = self.log_sums(bias + np.log(self.values - origin)) - self.log_sums(bias)
        return Estimate(origin + np.exp(ratio.value), np.exp(ratio.value) * ratio.influences)

    def covers(self, tilt: float) -> bool:
        """Whether reweighting to this tilt rests on enough samples."""
        if self.tilts[0] <= tilt <= self.tilts[-1]:
            return True
        logs = self.log_weights(tilt * self.values)
        weights = np.exp(logs - logs.max())
        return bool(weights.sum() ** 2 >= 200 * (weights**2 / self.counts).sum())
