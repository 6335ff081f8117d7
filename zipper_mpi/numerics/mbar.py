"""MBAR (Shirts and Chodera 2008) and its errors: arrays in, arrays out.

Rung j holds samples of P(x) e^(bias_j(x)) / Z_j. With h(x) the count of x over all rungs, P(x) is
proportional to h(x) / D(x), for the D of `mixture.py`. The equations ask that sum_x h(x) w_j(x) be
rung j's number of samples. They minimise a convex function, so a safeguarded Newton method solves
them. The sampler stops by this, and the analysis reports it, so both mean the same by an error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from zipper_mpi.errors import NotConverged

from .bias import Bias, columns
from .mixture import Mixture

MOST_BLOCKS, FEWEST_BLOCKS = 64, 8


@dataclass
class Pool:
    """The samples of all rungs as one histogram, split into blocks of time.

    Block b is the b-th share of every rung's series, so it spans what the swaps correlate.
    """

    values: np.ndarray  # distinct and ascending, shape (points,)
    by_block: sparse.csr_array  # how often each was seen, shape (points, blocks)
    sizes: np.ndarray  # samples of each rung in each block, shape (rungs, blocks)
    sketches: list[np.ndarray]  # a few quantiles of each rung
    inflation: float = 1.0  # of the errors, for a correlation that the blocks cannot show

    def __post_init__(self) -> None:
        self.counts = self.by_block.sum(axis=1)


def block_count(samples: float, tau: float) -> int:
    """As many blocks as can each be twelve autocorrelation times long."""
    return int(np.clip(samples / (12 * tau), FEWEST_BLOCKS, MOST_BLOCKS))


def pool_series(series: Sequence[np.ndarray], blocks: int) -> Pool:
    sizes = np.array([np.diff(np.arange(blocks + 1) * len(one) // blocks) for one in series])
    sketches = [np.sort(one[:: len(one) // 64 + 1]) for one in series]
    low, high = min(one.min() for one in series), max(one.max() for one in series)
    if all(one.dtype.kind == "i" for one in series) and int(high) - int(low) < sizes.sum():
        table = np.zeros((int(high) - int(low) + 1, blocks))
        for one, lengths in zip(series, sizes, strict=True):
            first, last = int(one.min()), int(one.max())
            cells = (one - np.int64(first)) * blocks + np.repeat(np.arange(blocks), lengths)
            seen = np.bincount(cells, minlength=(last - first + 1) * blocks)
            table[first - low : last - low + 1] += seen.reshape(-1, blocks)
        occupied = np.flatnonzero(table.any(axis=1))
        return Pool(occupied + float(low), sparse.csr_array(table[occupied]), sizes, sketches)
    everything = np.concatenate(series, dtype=float)
    labels = np.repeat(np.tile(np.arange(blocks, dtype=np.int32), len(series)), sizes.ravel())
    order = np.argsort(everything)
    everything = everything[order]
    starts = np.flatnonzero(np.append(True, everything[1:] != everything[:-1]))
    cells = np.ones(len(order)), labels[order], np.append(starts, len(order))
    by_block = sparse.csr_array(cells, shape=(len(starts), blocks))
    by_block.sum_duplicates()
    return Pool(everything[starts], by_block, sizes, sketches)


def pool_counts(tables: Sequence[tuple[np.ndarray, np.ndarray]], blocks: int, tau: float) -> Pool:
    """From (values, counts) of each rung. With no order in time, blocks are dealt at random."""
    generator = np.random.default_rng(0)
    values = np.unique(np.concatenate([seen[counts > 0] for seen, counts in tables]))
    by_block, sizes = sparse.csr_array((len(values), blocks)), []
    for seen, counts in tables:
        dealt = generator.multinomial(counts[counts > 0], np.full(blocks, 1 / blocks))
        rows, columns = np.nonzero(dealt)
        places = np.searchsorted(values, seen[counts > 0])[rows], columns
        by_block += sparse.csr_array((dealt[rows, columns], places), shape=by_block.shape)
        sizes.append(dealt.sum(axis=0))
    sketches = [quantiles(*table, 64) for table in tables]
    return Pool(values, by_block, np.array(sizes), sketches, tau**0.5)


def quantiles(values: np.ndarray, counts: np.ndarray, size: int) -> np.ndarray:
    """`size` sorted values that are distributed as the counts are."""
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    levels = (np.arange(size) + 0.5) / size * cumulative[-1]
    return values[order][np.searchsorted(cumulative, levels)]


MOST_ITERATIONS = 200


def _first_guess(pool: Pool, biases: np.ndarray) -> Mixture:
    """Take neighbouring rungs to be equally dense at their common median."""
    sketches = pool.sketches
    centres = np.array([sketch[len(sketch) // 2] for sketch in sketches], float)
    pairs = [np.sort(np.append(a, b)) for a, b in zip(sketches, sketches[1:], strict=False)]
    meeting = np.array([pair[len(pair) // 2] for pair in pairs], float)
    lower, upper = (
        columns(biases[side]).change(centres[side, None], meeting[:, None])[:, 0]
        for side in (slice(-1), slice(1, None))
    )
    steps = lower - upper
    return Mixture(biases, centres, np.append(0, np.cumsum(steps)) + np.log(pool.sizes.sum(axis=1)))


def _derivatives(pool: Pool, mixture: Mixture) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln D at the pool's values, and the gradient and Hessian in the offsets."""
    log_density, hessian = np.empty(len(pool.values)), np.zeros((len(mixture.biases),) * 2)
    for points, rungs, shares, log_density[points] in mixture.pieces(pool.values):
        hessian[rungs, rungs] -= (shares * pool.counts[points]) @ shares.T
    expected = -hessian.sum(axis=1)
    hessian[np.diag_indices_from(hessian)] += expected
    return log_density, expected - pool.sizes.sum(axis=1), hessian


def solve_pinned(hessian: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve hessian @ x = right with x[0] = 0, as only the offsets' differences matter."""
    solution = np.zeros(right.shape)
    try:
        solution[1:] = np.linalg.solve(hessian[1:, 1:], right[1:])
    except np.linalg.LinAlgError:
        solution[:] = np.nan
    if not np.isfinite(solution).all():
        raise NotConverged("the reweighting did not converge: the samples contradict their theta")
    return solution


def solve(pool: Pool, biases: np.ndarray) -> tuple[Mixture, np.ndarray, np.ndarray]:
    """The solution, its ln D at the pool's values, and its Hessian."""
    mixture, samples = _first_guess(pool, biases), pool.sizes.sum(axis=1)
    log_density, gradient, hessian = _derivatives(pool, mixture)
    for _ in range(MOST_ITERATIONS):
        step = -solve_pinned(hessian, gradient)
        stride = np.abs(np.diff(step)).max(initial=0)
        if np.abs(step).max() < 1e-9 + 1e-13 * np.abs(mixture.offsets).max():
            return mixture, log_density, hessian
        step *= min(1, 4 / stride)
        while True:
            trial = replace(mixture, offsets=mixture.offsets + step)
            outcome = _derivatives(pool, trial)
            rise = pool.counts @ (outcome[0] - log_density) - samples @ step
            if rise <= 0 or np.abs(np.diff(step)).max() < 0.01:  # so short a step is safe
                break
            step /= 2
        mixture, (log_density, gradient, hessian) = trial, outcome
    raise NotConverged(
        f"the reweighting did not converge in {MOST_ITERATIONS} iterations; check each theta"
    )


@dataclass
class Estimate:
    """Numbers with their influences: their derivatives by the weight of each block of time.

    The squares of these sum to the variance (the infinitesimal jackknife), and their products to
    the covariance with any other estimate. So errors need no second solution of the equations.
    """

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


class Mbar:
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


def mbar_of(series: Sequence[np.ndarray], biases: np.ndarray, tau: float, groups: int = 1) -> Mbar:
    """With blocks of time that are long against tau, and against any slower wandering.

    A slow mode of small amplitude hides in each rung's tau, but adds up along the ladder. It shows
    as a correlation between successive blocks in the offsets of the ladder's ends. Where each
    series goes through several `groups` in turn, it shows between those.
    """
    blocks = block_count(np.median([len(one) for one in series]), tau)
    if groups > 1:
        blocks = max(blocks // FEWEST_BLOCKS, 2) * FEWEST_BLOCKS
        return Mbar(pool_series(series, blocks), biases, groups)
    mbar = Mbar(pool_series(series, blocks), biases)
    while (blocks := mbar.pool.sizes.shape[1]) >= 2 * FEWEST_BLOCKS:
        ends = mbar.log_z().influences[[0, -1]]
        ends -= ends.mean(axis=1, keepdims=True)
        lagged, squares = (ends[:, 1:] * ends[:, :-1]).sum(axis=1), (ends**2).sum(axis=1)
        if np.all(lagged <= 1.5 / blocks**0.5 * squares):
            break
        mbar.halve_blocks()
    return mbar
