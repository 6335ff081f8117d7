"""The samples of all rungs as one histogram, split into blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

MOST_BLOCKS, FEWEST_BLOCKS = 64, 8


@dataclass
class Pool:
    """Block b is the b-th share of every rung's series, so it spans what the swaps correlate."""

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
