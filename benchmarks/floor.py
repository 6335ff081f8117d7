"""The floor: independent values of k, drawn from each step's exact biased P(L) by alias tables.

No Markov chain can be expected to beat it. It exists only because the zipper is solvable.
"""

import numpy as np

from zipper_mpi.models.zipper.physics import Zipper, length_probabilities
from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.streams import buffer_for, fill

BATCH = 2048  # samples drawn from one step's table while it is in the first-level cache


def alias_tables(zipper: Zipper, tilt: float) -> np.ndarray:
    """Walker's tables, shape (steps, 2^b): each entry is a threshold above b bits of alias."""
    bits = int(zipper.sites).bit_length()
    tables = np.empty((zipper.steps, 1 << bits), np.uint32)
    for table, force in zip(tables, zipper.forces, strict=True):
        share = np.zeros(len(table))
        share[: zipper.sites + 1] = length_probabilities(zipper, force, tilt) * len(table)
        alias = np.arange(len(table))
        small, large = list(np.flatnonzero(share < 1)), list(np.flatnonzero(share >= 1))
        while small and large:
            poor, rich = small.pop(), large.pop()
            alias[poor] = rich
            share[rich] -= 1 - share[poor]
            (small if share[rich] < 1 else large).append(rich)
        levels = 1 << (32 - bits)
        table[:] = np.clip(share * levels, 0, levels - 1).astype(np.int64) << bits | alias
    return tables


@compiled
def draw(tables: np.ndarray, stream: np.ndarray, totals: np.ndarray) -> None:
    """Add one L of every step to each of `totals` (uint32), at 32 random bits a draw."""
    words = buffer_for(BATCH // 2)
    bits, entries = words.view(np.uint32), np.empty(BATCH, np.uint32)
    mask = np.uint32(tables.shape[1] - 1)
    for first in range(0, len(totals), BATCH):
        batch = totals[first : first + BATCH]
        for table in tables:
            fill(stream, words)
            for i in range(len(batch)):  # the look-ups apart, so that the rest vectorises
                entries[i] = table[np.uint32(bits[i] & mask)]
            for i in range(len(batch)):
                chosen = bits[i] if bits[i] < entries[i] else entries[i]
                batch[i] += np.uint32(chosen & mask)
