"""Finite pulling speed: a Markov chain on whole trajectories L_0 .. L_(N_s - 1).

The n attempts between two steps are summed into one banded transition matrix. A move cuts the
trajectory at a random place, and draws each stretch again while the lengths at the cuts stay
fixed: a heat-bath update, by forward filtering and backward sampling. Its cost is proportional to
the stretch. Changing a few lengths at a time would take the square of the correlation time.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import Native, compiled, inlined, intrinsic
from zipper_mpi.numerics.streams import buffer_for, fill, generator_from, uniform

from .chain import ZipperChain
from .physics import Zipper, hop_probabilities, length_probabilities, steepest_slope

LONGEST_STRETCH = 1024
STRIP = 16  # lengths that are summed side by side, in vector registers
# Filter weights are raised to this floor, so that underflow cannot drop a trajectory unseen. A
# draw that touches the floor is rejected and reported; all other draws have their exact weight.
FLOOR = 1e-280


@compiled
def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product of two matrices stored by band: [L, reach + j] is the entry (L, L + j)."""
    size, reach_1, reach_2 = len(first), first.shape[1] // 2, second.shape[1] // 2
    reach = min(reach_1 + reach_2, size - 1)
    result = np.zeros((size, 2 * reach + 1))
    for start in range(size):
        for via in range(max(0, start - reach_1), min(size, start + reach_1 + 1)):
            low, high = max(0, via - reach_2), min(size, via + reach_2 + 1)
            weight = first[start, reach_1 + via - start]
            onward = second[via, reach_2 + low - via :]
            row = result[start, reach + low - start :]
            for end in range(high - low):
                row[end] += weight * onward[end]
    return result


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    if exponent == 1:
        return matrix
    half = _power(_product(matrix, matrix), exponent // 2)
    return _product(half, matrix) if exponent % 2 else half


@intrinsic
def _sum_diagonals(
    typing_context: Native,
    arrivals: Native,
    filters: Native,
    sums: Native,
    a: Native,
    f: Native,
    s: Native,
) -> Native:
    """sums[s + i] = sum_d arrivals.flat[a + d * STRIP + i] filters.flat[f + d + i], for i < STRIP.

    This is most of the cost. As a loop, it would load and store the sums for every d.
    """

    def emit(context: Native, builder: Native, signature: Native, arguments: Native) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        ]
        vector = ir.VectorType(ir.DoubleType(), STRIP)

        def strip(which: int, offset: Native) -> Native:
            kind = context.get_value_type(signature.args[which].dtype)
            start = builder.gep(arrays[which].data, [builder.add(arguments[3 + which], offset)])
            return builder.bitcast(start, ir.VectorType(kind, STRIP).as_pointer())

        _, _, diagonals, width = cgutils.unpack_tuple(builder, arrays[0].shape)
        total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range(builder, diagonals) as d:
            weights = builder.load(strip(0, builder.mul(d.index, width)), align=4)
            weights = weights if weights.type == vector else builder.fpext(weights, vector)
            terms = builder.fmul(weights, builder.load(strip(1, d.index), align=8))
            builder.store(builder.fadd(builder.load(total), terms), total)
        builder.store(builder.load(total), strip(2, width.type(0)), align=8)

    return types.void(arrivals, filters, sums, a, f, s), emit


@inlined
def _pick(weights: np.ndarray, count: int, word: np.uint64) -> int:
    """An index below `count`, drawn by weight; -1 if all weights vanish."""
    total = 0.0
    for i in range(count):
        total += weights[i]
        weights[i] = total
    level, below = uniform(word) * total, 0
    for i in range(count):
        below += weights[i] <= level
    return below if below < count else -1


@compiled
def _redraw(
    path: np.ndarray,
    first: int,
    end: int,
    bias: np.ndarray,
    arrivals: np.ndarray,
    words: np.ndarray,
    filters: np.ndarray,
    equilibrium: np.ndarray,
) -> bool:
    """Draw path[first:end] again, given its neighbours. False if a weight was out of range.

    Only lengths below len(bias) are drawn, and a stretch that has others is left as it is.
    """
    if path[max(first - 1, 0) : end + 1].max() >= len(bias):
        return True
    u = np.uint64  # unsigned indices spare numba its check for negative ones
    steps, strips, diagonals, _ = arrivals.shape
    width, reach = len(bias), diagonals // 2
    size = min(len(equilibrium), width)
    floors, now = np.empty(end - first), np.empty(width)
    bits = now.view(np.int64)  # positive doubles sort as their bits do, and those vectorise
    filters[0] = 0
    filters[0, reach + (path[first - 1] if first else 0)] = 1
    for m in range(first, end):
        row = u(m - first)
        largest = np.int64(0)
        if m == 0:
            now[:size], now[size:] = equilibrium[:size], 0
        else:
            for length in range(0, width, STRIP):
                place = (
                    (m * strips * STRIP + length) * diagonals,
                    (m - first) * filters.shape[1] + length,
                )
                _sum_diagonals(arrivals, filters, now, place[0], place[1], length)
        for length in range(width):
            now[length] *= bias[length]
        for length in range(width):
            largest = max(largest, bits[length])
        peak = np.int64(largest).view(np.float64)
        if peak < 1e-300:
            return False
        scale, floor = 1 / peak, max(FLOOR, 1e-305 / peak)
        for length in range(width):
            weight = now[length] * scale
            filters[row + u(1), u(reach + length)] = weight if weight > floor else floor
        for length in range(width, width + reach):
            filters[row + u(1), u(reach + length)] = 0
        if first:  # lengths that the fixed start cannot reach yet have no weight at all
            span = reach * (m - first + 1)
            for length in range(path[first - 1] - span):
                filters[row + u(1), reach + length] = 0
            for length in range(path[first - 1] + span + 1, width):
                filters[row + u(1), reach + length] = 0
        floors[row] = floor

    drawn, weights = path.copy(), np.empty(max(size, diagonals))
    for m in range(end - 1, first - 1, -1):
        row = u(m - first + 1)
        if m == steps - 1:
            weights[:size] = filters[row, reach : reach + size]
            lowest, count = 0, size
        else:
            following = u(drawn[m + 1])
            lowest, count = drawn[m + 1] - reach, diagonals
            for d in range(count):
                chance = arrivals[u(m + 1), following // u(STRIP), d, following % u(STRIP)]
                weights[d] = chance * filters[row, following + u(d)]
        choice = _pick(weights, count, words[m])
        drawn[m] = lowest + choice
        if choice < 0 or filters[row, reach + drawn[m]] == floors[m - first]:
            return False
    path[first:end] = drawn[first:end]
    return True


@compiled
def _advance(
    states: np.ndarray,
    streams: np.ndarray,
    tunings: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    arrivals: np.ndarray,
    filters: np.ndarray,
    equilibrium: np.ndarray,
) -> None:
    steps, stretch = len(arrivals), len(filters) - 1
    words = buffer_for(steps + 2)
    for rung in range(len(states)):
        path = states[rung, :steps]
        for sample in range(len(values)):
            for _ in range(moves[rung]):
                fill(streams[rung], words)
                # One move in three makes its first stretch as long as it can be.
                first, end = 0, min(int(uniform(words[-1]) * 1.5 * (stretch + 1)), stretch)
                usual = int(tunings[rung, -1]) if words[-2] % np.uint64(8) else -1
                bias = tunings[rung, :usual]
                while first < steps:
                    end = min(end, steps)
                    if not _redraw(path, first, end, bias, arrivals, words, filters, equilibrium):
                        states[rung, steps] = 1
                    first, end = end + 1, end + 1 + stretch
            values[sample, rung] = path.astype(np.int64).sum()


class TrajectoryChain(ZipperChain):
    """The state is the N_s free lengths, and a mark that a weight fell out of range."""

    patience = 100

    def __init__(self, zipper: Zipper) -> None:
        super().__init__(zipper)
        assert zipper.moves_per_step
        size, reach = zipper.sites + 1, min(zipper.moves_per_step, zipper.sites)
        width = -(-size // STRIP) * STRIP
        self.equilibrium = length_probabilities(zipper, zipper.f_start)
        # arrivals[m, L // STRIP, d, L % STRIP] is the chance of L_m = L after L + d - reach. Speed
        # is set by reading it, so it is in the order of use, and in single precision if that fits.
        fits = zipper.moves_per_step * (steepest_slope(zipper) + math.log(2)) < 80
        shape = zipper.steps, width // STRIP, 2 * reach + 1, STRIP
        self.arrivals = np.zeros(shape, np.float32 if fits else np.float64)
        offsets = np.arange(2 * reach + 1)[:, None]
        for table, force in zip(self.arrivals[1:], zipper.forces[1:], strict=True):
            matrix = _power(hop_probabilities(zipper, force), zipper.moves_per_step)
            matrix = np.pad(matrix, ((reach, reach + width - size), (0, 0)))
            lengths = np.arange(width).reshape(-1, 1, STRIP)
            table[:] = matrix[lengths + offsets, 2 * reach - offsets]
        self.filters = np.zeros((min(zipper.steps, LONGEST_STRETCH) + 1, width + 2 * reach))

    def start(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A trajectory that rests at one length, as the dynamics allow."""
        length = self.first_lengths(side, 1, generator_from(stream))[0]
        return np.append(np.full(self.zipper.steps, length), 0).astype(np.int32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """e^(tilt L) for each L, scaled against underflow; then a ceiling that L seldom reaches.

        Seven moves in eight stay below the ceiling, and are the cheaper for it.
        """
        logs = bias.tilt * np.arange(self.zipper.sites + 1)
        weights = np.exp(logs - logs.max() + min(600, np.ptp(logs) / 2))
        weights = np.pad(weights, (0, -len(weights) % STRIP))
        tuning, highest = np.append(weights, len(weights)), 0
        for move in range(48):
            self.advance(state[None], stream[None], tuning[None], np.array([1]), np.empty((1, 1)))
            highest = max(highest, state[:-1].max()) if move >= 16 else 0
        tuning[-1] = min(len(weights), (2 * highest + 4) // STRIP * STRIP + STRIP)
        return tuning

    def advance(self, *block: np.ndarray) -> None:
        _advance(*block, self.arrivals, self.filters, self.equilibrium)

    def kept(self, states: np.ndarray) -> np.ndarray:
        return self.compact(states[:, :-1])

    def fault(self, state: np.ndarray) -> str:
        marked, state[-1] = state[-1], 0
        return "the trajectories' weights leave the range of floating point" if marked else ""
