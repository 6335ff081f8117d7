"""Backward sampling: from the filter, independent paths with exactly their biased chances.

The last length is drawn by its filter weight, and each earlier one, K, in proportion to
filter_(m-1)(K) chance_m(K -> L_m). Many paths are drawn side by side, so that they share the
filter and these running sums, and so that none waits for its own last result.
"""

import numpy as np

from zipper_mpi.numerics.compiling import compiled, inlined
from zipper_mpi.numerics.streams import uniform

from .filtering import STRIP

u = np.uint64  # unsigned indices spare numba its check for negative ones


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
