"""The kernel for pulls in which one length hops from step to step. Each move draws a new path.

It uses forward filtering and backward sampling. The filter is the biased weight of all the paths
that lead to each length at each step:

    filter_m(L) = e^(tilt gain_m(L)) sum_K filter_(m-1)(K) chance_m(K -> L)

The last length is drawn by its filter weight, and each earlier one, K, in proportion to
filter_(m-1)(K) chance_m(K -> L_m). Many paths are drawn side by side, so that they share the filter
and these running sums, and so that the processor never waits for one path's last result.

A weight that could have underflowed is raised and marked as doubtful. So the filter never drops a
path unseen, and a path that touches no doubtful weight is drawn with its exact relative chance.

The filter costs as much as dozens of paths, so each rung's next paths are drawn ahead and kept in
a stock. A path is a function of the tilt and of two words of the stream, a key and a running
number. The stock therefore only saves time: it is never stored or sent, and its size and history
cannot change a sample.
"""

import math
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from zipper_mpi.engine.kernel import Kernel
from zipper_mpi.engine.types import Stop
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.compiling import Native, compiled, inlined, intrinsic
from zipper_mpi.numerics.streams import generator_from, uniform

from .process import AHEAD, Process

STRIP = 16  # lengths that are summed side by side, in vector registers
FLOOR = 1e-280  # of a weight, relative to the largest of its step
LEAST = 1e-300  # of any number on the way to it

u = np.uint64  # unsigned indices spare numba its check for negative ones
KEY, NUMBER = 0, -1  # in a stream. The last word is a counter, so counting on keeps it valid.
SHELVES = 90  # at least, so that a ladder is stocked even if its rungs come one at a time


def arrivals_of(process: Process, precision: type) -> np.ndarray:
    """[m, L // STRIP, d, L % STRIP] is the chance of L_m = L after L + d - reach.

    Reading this table limits the speed, so it is laid out in the order of use.
    """
    size, reach = process.size, process.reach
    width = -(-size // STRIP) * STRIP
    arrivals: np.ndarray = np.zeros(
        (process.steps, width // STRIP, 2 * reach + 1, STRIP), precision
    )
    offsets, lengths = np.arange(2 * reach + 1)[:, None], np.arange(width).reshape(-1, 1, STRIP)
    for step in range(1, process.steps):
        band = np.pad(process.band(step), ((reach, reach + width - size), (0, 0)))
        arrivals[step] = band[lengths + offsets, 2 * reach - offsets]
    return arrivals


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

    As a loop, it would load and store the sums for every d.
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


@compiled
def set_bias(tilt: float, gains: np.ndarray, bias: np.ndarray) -> None:
    """bias = e^(tilt gains), times a factor that centres it in the range of floating point."""
    low, high = gains.min(), gains.max()
    favoured, lift = high if tilt > 0 else low, min(600.0, abs(tilt) * (high - low) / 2)
    for length in range(len(gains)):
        bias[length] = math.exp(tilt * (gains[length] - favoured) + lift)


@compiled
def run_filter(
    tilt: float,
    first: np.ndarray,
    gains: np.ndarray,
    arrivals: np.ndarray,
    filters: np.ndarray,
    doubtful: np.ndarray,
) -> None:
    """Fill filters[m, reach + L], whose margins stay 0, and doubtful[m, L]."""
    steps, strips, diagonals, _ = arrivals.shape
    size, reach = len(first), diagonals // 2
    sums, now, bias = np.empty(strips * STRIP), np.empty(size), np.empty(size)
    bits = now.view(np.int64)  # positive doubles sort as their bits do, and those vectorise
    sums[:size] = first
    for m in range(steps):
        if m < len(gains):
            set_bias(tilt, gains[m], bias)
        for length in range(0, size if m else 0, STRIP):
            table, before = (m * strips * STRIP + length) * diagonals, (m - 1) * filters.shape[1]
            _sum_diagonals(arrivals, filters, sums, table, before + length, length)
        for length in range(size):
            now[length] = max(sums[length], LEAST) * bias[length]
        largest = np.int64(0)
        for length in range(size):
            largest = max(largest, bits[length])
        scale = 1 / np.int64(largest).view(np.float64)
        floor, weights, marks = max(FLOOR, LEAST * scale), filters[m, reach:], doubtful[m]
        for length in range(size):
            weights[length] = max(now[length] * scale, floor)
        for length in range(size):
            marks[length] = (weights[length] <= floor) | (sums[length] <= LEAST)


@inlined
def _word(key: np.uint64, number: np.uint64) -> np.uint64:
    """Any word of the SplitMix64 sequence that starts at `key`, without those before it."""
    z = key + number * u(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u(30))) * u(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u(27))) * u(0x94D049BB133111EB)
    return z ^ (z >> u(31))


@compiled
def draw_paths(
    key: np.uint64,
    number: np.uint64,
    gains: np.ndarray,
    arrivals: np.ndarray,
    filters: np.ndarray,
    doubtful: np.ndarray,
    paths: np.ndarray,
    values: np.ndarray,
) -> None:
    """Draw the paths `number`, `number` + 1, ... of a key. A doubtful path's value is NaN.

    A path depends on the filter, the key and its own number, and not on those drawn with it.
    """
    (steps, size), count, reach = doubtful.shape, len(values), arrivals.shape[2] // 2
    room = 1  # for one length's running sums: a power of two, for bisection
    while room < min(2 * reach + 1, size):
        room *= 2
    seeds, lengths, places = np.empty(count, u), np.empty(count, u), np.empty(count, u)
    levels, sums = np.empty(count), np.full(size * room, np.inf)
    totals, lowest, needed = np.empty(size), np.empty(size, u), np.zeros(size, np.bool_)
    last = np.cumsum(filters[steps - 1, reach : reach + size])
    for i in range(count):
        seeds[i] = _word(key, number + u(i))
        level = uniform(_word(seeds[i], u(steps))) * last[-1]
        lengths[i], values[i] = (last[:-1] <= level).sum(), 0.0

    for m in range(steps - 1, -1, -1):
        gain, marks = gains[min(m, len(gains) - 1)], doubtful[m]
        for i in range(count):
            length = lengths[i]
            paths[i, u(m)], needed[length] = length, True
            values[i] += np.nan if marks[length] else gain[length]
        if m == 0:
            break

        before = filters[m - 1]
        for to in range(size):
            if needed[to]:
                low, high = max(0, to - reach), min(size - 1, to + reach)
                chances, total = arrivals[m, to // STRIP], 0.0
                for k in range(low, high + 1):
                    total += chances[u(k - to + reach), u(to % STRIP)] * before[u(k + reach)]
                    sums[u(to * room + k - low)] = total
                sums[to * room + high - low] = np.inf  # no rounding can lead beyond the last
                totals[to], lowest[to], needed[to] = total, low, False

        for i in range(count):
            levels[i] = uniform(_word(seeds[i], u(m))) * totals[lengths[i]]
            places[i] = lengths[i] * u(room)
        half = u(room // 2)
        while half:
            for i in range(count):
                places[i] += half * u(sums[places[i] + half - u(1)] <= levels[i])
            half >>= u(1)
        for i in range(count):
            lengths[i] = lowest[lengths[i]] + (places[i] & u(room - 1))


class Tables(NamedTuple):
    """The process, and room for one filter."""

    first: np.ndarray
    gains: np.ndarray
    arrivals: np.ndarray
    filters: np.ndarray
    doubtful: np.ndarray


class Stock(NamedTuple):
    """Paths that were drawn ahead, on a shelf for each key. Each array has a row for each shelf."""

    keys: np.ndarray
    tilts: np.ndarray  # NaN on an empty shelf
    numbers: np.ndarray  # of the shelf's first path
    used: np.ndarray  # the call that last took from it
    paths: np.ndarray  # (shelves, AHEAD, steps)
    values: np.ndarray  # (shelves, AHEAD)


@inlined
def _shelf_of(key: np.uint64, keys: np.ndarray, used: np.ndarray) -> int:
    """The shelf that has this key, or else the one that has been idle longest."""
    for shelf in range(len(keys)):
        if keys[shelf] == key:
            return shelf
    return int(used.argmin())


@compiled
def _advance(
    states: np.ndarray,
    streams: np.ndarray,
    tilts: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    tables: tuple[np.ndarray, ...],
    stock: tuple[np.ndarray, ...],
) -> None:
    first, gains, arrivals, filters, doubtful = tables
    keys, shelf_tilts, numbers, used, paths, path_values = stock
    steps, now = len(arrivals), used.max() + 1
    for rung in range(len(states)):
        state, stream, tilt, key = states[rung], streams[rung], tilts[rung], streams[rung, KEY]
        shelf = _shelf_of(key, keys, used)
        used[shelf] = now
        for sample in range(len(values)):
            value = np.nan
            if moves[rung]:  # of several independent draws only the last would count
                # Rungs count in step, so all ranks restock in one round and none waits for another.
                place = stream[NUMBER] % np.uint64(paths.shape[1])
                number = stream[NUMBER] - place
                stream[NUMBER] += np.uint64(1)
                if keys[shelf] != key or shelf_tilts[shelf] != tilt or numbers[shelf] != number:
                    run_filter(tilt, first, gains, arrivals, filters, doubtful)
                    drawn = paths[shelf], path_values[shelf]
                    draw_paths(key, number, gains, arrivals, filters, doubtful, *drawn)
                    keys[shelf], shelf_tilts[shelf], numbers[shelf] = key, tilt, number
                path, value = paths[shelf, place], path_values[shelf, place]
                if np.isnan(value):
                    state[steps] = 1
                else:
                    for m in range(steps):
                        state[m] = path[m]
            if np.isnan(value):  # the old path stays
                value = 0.0
                for m in range(steps - 1, -1, -1):
                    value += gains[min(m, len(gains) - 1), state[m]]
            values[sample, rung] = value


class PathKernel(Kernel):
    """The state is the length at each step, and a mark that a doubtful path was refused."""

    max_thinning = 100

    def __init__(
        self, process: Process, unit: float, lattice: bool, precision: type = np.float64
    ) -> None:
        self.process, self.unit, self.lattice = process, unit, lattice
        self.bounds = process.bounds
        self._length_type = np.min_scalar_type(process.size - 1)
        arrivals = arrivals_of(process, precision)
        filters = np.zeros((process.steps, arrivals.shape[1] * STRIP + 2 * process.reach))
        doubtful = np.zeros((process.steps, process.size), bool)
        self._tables = Tables(process.first, process.gains, arrivals, filters, doubtful)
        self._stock = self._empty_stock(SHELVES)

    def _empty_stock(self, shelves: int) -> Stock:
        return Stock(
            keys=np.zeros(shelves, np.uint64),
            tilts=np.full(shelves, np.nan),
            numbers=np.zeros(shelves, np.uint64),
            used=np.zeros(shelves, np.int64),
            paths=np.empty((shelves, AHEAD, self.process.steps), self._length_type),
            values=np.empty((shelves, AHEAD)),
        )

    def init(self, side: int, stream: np.ndarray) -> np.ndarray:
        """A path that rests at the least, a random or the greatest length."""
        size = self.process.size
        length = (size - 1) * (side > 0) if side else generator_from(stream).integers(size)
        return np.append(np.full(self.process.steps, length), 0).astype(np.int32)

    def tune(
        self, bias: Bias, state: np.ndarray, stream: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        return np.array([bias.tilt], float)

    def tilts(self, tunings: np.ndarray) -> np.ndarray:
        """The tilt behind each of the tunings."""
        return tunings.ravel()

    def step(self, *block: np.ndarray) -> None:
        states, streams, tunings, moves, values = block
        if len(states) > len(self._stock.keys):
            self._stock = self._empty_stock(len(states) + 8)
        tables, stock = tuple(self._tables), tuple(self._stock)
        _advance(states, streams, self.tilts(tunings), moves, values, tables, stock)

    def fault(self, states: np.ndarray) -> Stop:
        marked, states[:, -1] = states[:, -1].any(), 0
        return Stop.UNDERFLOW if marked else Stop.NOT_YET

    def kept(self, states: np.ndarray) -> np.ndarray:
        """The free length at each step, shape (n, steps), for states of shape (n, steps + 1)."""
        return states[:, :-1].astype(self._length_type)
