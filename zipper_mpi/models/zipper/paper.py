"""The paper's kernel: Metropolis moves on the N * N_s uniform numbers that decide a process.

Site i of step m stays open while its number is below `open_probabilities`, and L_m counts the
sites before the first bond. A move goes through the vector and offers each entry a new value.
That changes one step at most, and only if the entry lies at or before that step's first bond.
"""

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.numerics.streams import buffer_for, fill, generator_from

from .chain import ZipperKernel
from .physics import Zipper, open_probabilities

TOP = 2**32 - 1  # the numbers are held as 32-bit fractions


@inlined
def _first_bond(numbers: np.ndarray, thresholds: np.ndarray, site: int) -> int:
    while site < len(numbers) and numbers[site] < thresholds[site]:
        site += 1
    return site


@compiled
def _advance(
    states: np.ndarray,
    streams: np.ndarray,
    tunings: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    thresholds: np.ndarray,
) -> None:
    steps, sites = thresholds.shape
    words = buffer_for(sites)
    fresh, coins = words.view(np.uint32)[:sites], words.view(np.uint32)[sites:]
    for rung in range(len(states)):
        stream, odds = streams[rung], tunings[rung]
        for sample in range(len(values)):
            total = 0
            for m in range(steps):
                numbers, opens = states[rung, m], thresholds[m]
                length = _first_bond(numbers, opens, 0)
                for _ in range(moves[rung]):
                    fill(stream, words)
                    site = 0
                    while site <= length and site < sites:
                        if fresh[site] >= opens[site]:
                            new = site
                        elif site == length:
                            new = _first_bond(numbers, opens, site + 1)
                        else:
                            new = length
                        if coins[site] < odds[sites + new - length]:
                            numbers[site], length = fresh[site], new
                        site += 1
                    for behind in range(site, sites):
                        numbers[np.uint64(behind)] = fresh[np.uint64(behind)]
                total += length
            values[sample, rung] = total


class PaperKernel(ZipperKernel):
    """The state is the vector of random numbers, shape (steps, sites)."""

    max_thinning = 1000

    def __init__(self, zipper: Zipper) -> None:
        super().__init__(zipper)
        chances = open_probabilities(zipper, zipper.forces)
        self.thresholds = np.minimum(np.rint(chances * 2.0**32), TOP).astype(np.uint32)

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        if side:
            return np.full(self.thresholds.shape, 0 if side > 0 else TOP, np.uint32)
        return generator_from(stream).integers(TOP + 1, size=self.thresholds.shape, dtype=np.uint32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """2^32 min(1, e^(dW / theta)) for each change of L from -N to N."""
        changes = np.arange(-self.zipper.sites, self.zipper.sites + 1)
        return np.rint(np.exp(np.minimum(bias.tilt * changes, 0)) * 2.0**32).astype(np.int64)

    def kept(self, states: np.ndarray) -> np.ndarray:
        return self.compact(np.logical_and.accumulate(states < self.thresholds, axis=2).sum(axis=2))

    def step(self, *block: np.ndarray) -> None:
        _advance(*block, self.thresholds)
