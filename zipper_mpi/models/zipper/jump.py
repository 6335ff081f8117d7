"""The default kernel: Metropolis moves L_m -> L_m +- d on the free lengths themselves.

Each step keeps its direction until a move is rejected, and is reflected at 0 and N. This guided
walk spares the chain the slowness of a random walk. Length and direction are one number, the
position x = +-(L + 1/2) on a circle of length 2 (N + 1). A move adds d to x, and a rejection
negates x. Adding d and then negating is its own inverse, so the plain Metropolis rule is exact
for any distribution of d.

The steps are independent, so a sweep over them is a few branch-free loops in vector registers.
"""

import math

import numpy as np

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.numerics.metropolis import accepts, f32
from zipper_mpi.numerics.streams import LANES, buffer_for, fill, generator_from

from .kernels import WindowKernel, ZipperKernel
from .physics import Zipper, log_mu, log_weights

PAD = 32  # rows are padded with idle steps to whole vectors
SHIFTS = 1024  # offsets at which a sweep can read the pool of move sizes
HOPS = 32  # tuned distances for each step of a sequence's pull
BUSY, SLOPES, REACHES = range(3)  # the rows of a uniform zipper's tuning


@inlined
def _moved(position: np.float32, distance: np.float32, half_circle: np.float32) -> np.float32:
    ahead = position + distance
    return ahead - f32(2) * half_circle if ahead > half_circle else ahead


@inlined
def _total_length(positions: np.ndarray) -> np.int64:
    total = np.int64(0)
    for first in range(0, len(positions), 2048):  # so few that 32 bits hold their sum
        some, part = positions[first : first + 2048], np.int32(0)
        for m in range(len(some)):
            part = np.int32(part + np.int32(abs(some[m])))
        total += part
    return total


@compiled
def _advance_uniform(
    states: np.ndarray,
    streams: np.ndarray,
    tunings: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    sites: int,
    log2_peak: float,
    sizes: np.ndarray,
) -> None:
    """A move is a sweep over all steps, and two more over the busy ones: those that vary most."""
    width = states.shape[1]
    words = buffer_for(width + 2 * LANES)
    bits = words.view(np.int32)
    half_circle, last, peak = f32(sites + 1), f32(sites + 0.5), f32(log2_peak)
    proposed, gains = np.empty(width, f32), np.empty(width, f32)
    u = np.uint64  # unsigned indices spare numba its check for negative ones
    for rung in range(len(states)):
        x, tuning = states[rung], tunings[rung]
        busy_first, busy_count = u(tuning[BUSY, 0]), u(tuning[BUSY, 1])
        stream, needed = streams[rung], words[: LANES + width // 2 + np.int64(busy_count)]
        for sample in range(len(values)):
            for _ in range(moves[rung]):
                fill(stream, needed)
                first, count, used = u(0), u(width), u(2 * LANES)
                row = REACHES
                if words[3] % u(32) == 0:  # a sweep of long jumps
                    row += int(words[4] % u(len(tuning) - REACHES))
                for sweep in range(3 if busy_count else 1):
                    shift = words[sweep] % u(SHIFTS)
                    for i in range(count):
                        m = first + u(i)
                        distance = np.ceil(sizes[shift + u(i)] * tuning[row, m])
                        new = _moved(x[m], distance, half_circle)
                        gain = tuning[SLOPES, m] * (abs(new) - abs(x[m]))
                        gain += peak if abs(new) == last else f32(0)
                        gain -= peak if abs(x[m]) == last else f32(0)
                        proposed[i], gains[i] = new, gain if gain < f32(0) else f32(0)
                    for i in range(count):
                        m = first + u(i)
                        x[m] = proposed[i] if accepts(gains[i], bits[used + u(i)]) else -x[m]
                    first, count, used = busy_first, busy_count, used + count
            values[sample, rung] = _total_length(x)


@compiled
def _advance_rugged(
    states: np.ndarray,
    streams: np.ndarray,
    tunings: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    steps: int,
    log2_weights: np.ndarray,
) -> None:
    """A move is a sweep with one row of hops, or now and then with random distances."""
    width = states.shape[1]
    words = buffer_for(width + 1)
    bits, fractions = words.view(np.int32), words[width // 2 :].view(np.uint32)
    half_circle = f32(len(log2_weights))
    proposed, gains = np.empty(width, f32), np.empty(width, f32)
    for rung in range(len(states)):
        x, stream, slopes = states[rung], streams[rung], tunings[rung, 0]
        for sample in range(len(values)):
            for _ in range(moves[rung]):
                fill(stream, words)
                kind = np.int64(words[width] % np.uint64(HOPS + 8))
                if kind < HOPS:
                    hops = tunings[rung, 1 + kind]
                    for m in range(width):
                        proposed[m] = _moved(x[m], f32(hops[m]), half_circle)
                else:  # any distance, so that all peaks connect, or the shortest two
                    reach = (len(log2_weights) if kind % 2 else 2) * 2.0**-32
                    for m in range(width):
                        distance = f32(np.floor(fractions[m] * reach) + 1)
                        proposed[m] = _moved(x[m], distance, half_circle)
                for m in range(width):
                    old, new = np.uint32(abs(x[m])), np.uint32(abs(proposed[m]))
                    pull = slopes[m] * (abs(proposed[m]) - abs(x[m]))
                    gains[m] = min(0.0, pull + (log2_weights[new] - log2_weights[old]))
                for m in range(width):
                    x[m] = proposed[m] if accepts(gains[m], bits[m]) else -x[m]
            values[sample, rung] = _total_length(x[:steps])


class _PositionKernel(ZipperKernel):
    def __init__(self, zipper: Zipper) -> None:
        super().__init__(zipper)
        self.width = -(-zipper.steps // PAD) * PAD
        self._windows = WindowKernel(zipper)

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        generator = generator_from(stream)
        lengths = self.first_lengths(side, self.width, generator)
        lengths[self.zipper.steps :] = 0
        return ((lengths + 0.5) * generator.choice([-1, 1], self.width)).astype(f32)

    def kept(self, states: np.ndarray) -> np.ndarray:
        return self.compact(np.abs(states[:, : self.zipper.steps]))

    def with_windows(self) -> WindowKernel:
        return self._windows


class JumpKernel(_PositionKernel):
    """For one binding energy: the biased weight of L is (mu e^tilt)^L, with a peak at N."""

    def __init__(self, zipper: Zipper) -> None:
        super().__init__(zipper)
        self.log2_peak = math.log2(1 + math.exp(-zipper.binding / zipper.temperature))
        # Move sizes, as shares of a step's reach. They shape only the proposal, so a fixed pool
        # serves, and saves drawing a third of the random bits.
        pool = np.random.PCG64(0).random_raw(self.width + SHIFTS) / 2.0**64
        self.sizes = (0.35 + 0.65 * pool).astype(f32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """The busy steps as (first, count), the slopes of log2 weight, and the largest d.

        Each further row has a largest d eight times that of the row before, for long jumps.
        """
        zipper = self.zipper
        slopes = log_mu(zipper, zipper.forces) + bias.tilt
        # The biased P(L) is about 1 / |slope| wide, and at most as wide as the chain.
        reaches = 2.8 / np.hypot(slopes, 2.8 / (zipper.sites + 1))
        factors = 8.0 ** np.arange(1 + math.ceil(math.log(zipper.sites, 8)))
        tuning = np.zeros((REACHES + len(factors), self.width), f32)
        tuning[SLOPES, : zipper.steps] = slopes / math.log(2)
        tuning[REACHES:, : zipper.steps] = np.minimum(
            np.outer(factors, np.maximum(reaches, 2)), zipper.sites + 1
        )
        # Near the transition, an eighth of the steps carry most of the variance of k.
        count = self.width // 8 // PAD * PAD
        variance = np.zeros(self.width + 1)
        variance[1 : zipper.steps + 1] = reaches**2
        summed = np.cumsum(variance)[::PAD]
        carried = summed[count // PAD :] - summed[: len(summed) - count // PAD]
        if carried.max() > 0.33 * summed[-1]:
            tuning[BUSY, :2] = carried.argmax() * PAD, count
        return tuning

    def step(self, *block: np.ndarray) -> None:
        _advance_uniform(*block, self.zipper.sites, self.log2_peak, self.sizes)


class RuggedJumpKernel(_PositionKernel):
    """For sequences, whose P(L) can have several narrow peaks far apart."""

    max_thinning = 10_000

    def __init__(self, zipper: Zipper) -> None:
        super().__init__(zipper)
        self.log2_weights = log_weights(zipper, 0.0) / math.log(2)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """Rows: each step's slope of log2 weight from force and bias, then HOPS rows of d.

        Each d is the distance from a likely length to one that carries the step's variance,
        which takes a replica from peak to peak in one move.
        """
        zipper, generator = self.zipper, generator_from(stream)
        tuning = np.ones((1 + HOPS, self.width))
        slopes = 2 * zipper.forces / zipper.temperature + bias.tilt
        tuning[0, : zipper.steps] = slopes / math.log(2)
        lengths = np.arange(zipper.sites + 1)
        logs = self.log2_weights + tuning[0, : zipper.steps, None] * lengths
        likely = np.exp2(np.maximum(logs - logs.max(axis=1, keepdims=True), -500))
        mean = (likely * lengths).sum(axis=1, keepdims=True) / likely.sum(axis=1, keepdims=True)
        ends = [_draw(weights, generator) for weights in (likely, likely * (lengths - mean) ** 2)]
        tuning[1:, : zipper.steps] = np.maximum(np.abs(ends[0] - ends[1]), 1).T
        return tuning

    def step(self, *block: np.ndarray) -> None:
        _advance_rugged(*block, self.zipper.steps, self.log2_weights)


def _draw(weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """HOPS stratified draws from each row of weights, in random order: shape (rows, HOPS)."""
    cumulative = np.cumsum(weights, axis=1)
    levels = (generator.permutation(HOPS) + generator.random(HOPS)) / HOPS
    return np.array([np.searchsorted(row, levels * row[-1]) for row in cumulative])
