"""The base of the quasistatic zipper's kernels, and the two that move one variable at a time.

`PaperKernel` is the paper's: Metropolis moves on the N * N_s uniform numbers that decide a pull.
Site i of step m stays open while its number is below `open_probabilities`, and L_m counts the
sites before the first bond. A move goes through the numbers and offers each a new value. That
changes one step at most, and only if the number lies at or before that step's first bond.

`WindowKernel` moves the free lengths themselves, under any bias. A window couples the steps, so
the vectorised sweeps of jump.py cannot serve there.
"""

import math
from functools import cached_property

import numpy as np

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.numerics.metropolis import bias_change
from zipper_mpi.numerics.streams import buffer_for, fill, generator_from, next_uniform

from .physics import Zipper, log_weights, open_probabilities

TOP = 2**32 - 1  # the numbers are held as 32-bit fractions


class ZipperKernel(Kernel):
    """A chain whose value is k, the sum of the free lengths."""

    lattice = True
    max_thinning = 2000

    def __init__(self, zipper: Zipper) -> None:
        self.zipper = zipper
        self.unit = zipper.unit
        self.bounds = (0.0, float(zipper.sites * zipper.steps))

    def compact(self, lengths: np.ndarray) -> np.ndarray:
        return lengths.astype(np.min_scalar_type(self.zipper.sites))

    def first_lengths(self, side: int, count: int, generator: np.random.Generator) -> np.ndarray:
        """Free lengths to start from: all 0, random, or all N, for side -1, 0 or 1."""
        if side:
            return np.full(count, self.zipper.sites if side > 0 else 0)
        return generator.integers(self.zipper.sites + 1, size=count)


@inlined
def _first_bond(numbers: np.ndarray, thresholds: np.ndarray, site: int) -> int:
    while site < len(numbers) and numbers[site] < thresholds[site]:
        site += 1
    return site


@compiled
def _advance_numbers(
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
        _advance_numbers(*block, self.thresholds)


@compiled
def _advance_lengths(
    states: np.ndarray,
    streams: np.ndarray,
    biases: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    logs: np.ndarray,
    pulls: np.ndarray,
) -> None:
    """Metropolis moves of one length by d, alone or with another step's by -d, which keeps k.

    d is anything from 1 to N, or what exchanges the two lengths. A move is a sweep of these.
    """
    steps, size = len(pulls), len(logs)
    for rung in range(len(states)):
        lengths, stream, bias = states[rung], streams[rung], biases[rung]
        k = float(lengths.astype(np.int64).sum())
        for sample in range(len(values)):
            for _ in range(moves[rung] * max(steps, 16)):
                a, b = int(next_uniform(stream) * steps), int(next_uniform(stream) * steps)
                kind, u = next_uniform(stream), 2 * next_uniform(stream) - 1
                d = int(math.copysign(size ** abs(u), u))
                if kind < 0.1 or kind > 0.9:
                    d = int(abs(u) * size) - lengths[a]
                elif kind > 0.75:
                    d = lengths[b] - lengths[a]
                paired = kind > 0.5 and a != b
                if not 0 <= lengths[a] + d < size or (paired and not 0 <= lengths[b] - d < size):
                    continue
                gain = logs[lengths[a] + d] - logs[lengths[a]] + pulls[a] * d
                if paired:
                    gain += logs[lengths[b] - d] - logs[lengths[b]] - pulls[b] * d
                else:
                    gain += bias_change(bias, k, k + d)
                if gain >= 0 or next_uniform(stream) < math.exp(gain):
                    lengths[a] += d
                    lengths[b] -= d * paired
                    k += d * (not paired)
            values[sample, rung] = k


class WindowKernel(ZipperKernel):
    """The state is the free lengths, and the tuning is the bias."""

    max_thinning = 1000

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        return log_weights(self.zipper, 0.0), 2 * self.zipper.forces / self.zipper.temperature

    def with_windows(self) -> "WindowKernel":
        return self

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        return self.first_lengths(side, self.zipper.steps, generator_from(stream)).astype(np.int32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        return np.array(bias, float)

    def kept(self, states: np.ndarray) -> np.ndarray:
        return self.compact(states)

    def step(self, *block: np.ndarray) -> None:
        _advance_lengths(*block, *self._tables)
