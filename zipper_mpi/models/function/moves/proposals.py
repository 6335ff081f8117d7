"""Moves work in place and note what they overwrite, so they cost only the entries that they change.

Each returns the number of its notes, and a threshold: -ln of its Metropolis-Hastings ratio for
the unbiased process.
"""

import math

import numpy as np

from zipper_mpi.numerics.compiling import bare, compiled, inlined
from zipper_mpi.numerics.normal import cdf, quantile
from zipper_mpi.numerics.streams import next_normal, next_uniform

from .parameters import MOVES
from .tuning import BINS, LAW_HEAD, LOG_WIDTHS, Tuning

Array = np.ndarray
Outcome = tuple[int, float]
PLACE, OLD_Z, OLD_XI = range(3)  # the columns of the notes


@inlined
def put_both(z: Array, xi: Array, notes: Array, j: int, i: int, score: float, entry: float) -> None:
    notes[j, PLACE], notes[j, OLD_Z], notes[j, OLD_XI] = i, z[i], xi[i]
    z[i], xi[i] = score, entry


@bare
def put(z: Array, xi: Array, notes: Array, j: int, i: int, score: float) -> None:
    """Give entry i a new score, as note j."""
    put_both(z, xi, notes, np.uint64(j), np.uint64(i), score, cdf(score))


@bare
def undo(z: Array, xi: Array, notes: Array, count: int) -> None:
    for j in range(count - 1, -1, -1):
        i = np.uint64(notes[j, PLACE])
        z[i], xi[i] = notes[j, OLD_Z], notes[j, OLD_XI]


@bare
def pick(running_sums: Array, stream: Array) -> int:
    """An index, with the chances whose running sums are given."""
    level, low, high = next_uniform(stream) * running_sums[-1], 0, len(running_sums) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running_sums[middle] <= level else (low, middle)
    return low


@bare
def stretch_at(place: float, length: int, n: int) -> tuple[int, int]:
    """Its first entry and length, for a place from 0 to 1. An end may cut it, to get its share."""
    first = 0 if length == n else int(place * (n + length - 1)) - length + 1
    return max(first, 0), min(first + length, n) - max(first, 0)


# The normal probability beyond each edge of the upper half's bins, from 0 outward.
TAILS = np.array([*(math.erfc(k * MOVES.bin_width / 2**0.5) / 2 for k in range(BINS // 2)), 0])


@inlined
def bin_of(score: float) -> int:
    return int(min(max(score / MOVES.bin_width + BINS // 2, 0), BINS - 1))


@bare
def redraw(
    z: Array, xi: Array, notes: Array, stream: Array, tuning: Tuning, count: int, place: float
) -> Outcome:
    """From the pooled law. If few entries pass a threshold, that passes it as often as they do.

    The entries are a stretch at the place, or are scattered if that is negative.
    """
    n, threshold = len(z), 0.0
    in_a_row = place >= 0
    first, count = stretch_at(place, count, n) if in_a_row else (0, count)
    pooled, log_factors, guide = tuning.pooled, tuning.log_factors, tuning.guide
    for j in range(count):
        i = first + j if in_a_row or count == n else int(next_uniform(stream) * n)
        level = next_uniform(stream)
        new = int(guide[int(level * 2 * BINS)])
        while pooled[new] <= level:
            new += 1
        k = max(new - BINS // 2, BINS // 2 - 1 - new)
        tail = TAILS[k + 1] + next_uniform(stream) * (TAILS[k] - TAILS[k + 1])
        threshold += log_factors[new] - log_factors[bin_of(z[i])]
        upper = new >= BINS // 2
        score = math.copysign(quantile(tail), upper - 0.5)
        entry = min(abs(upper - tail), 1 - 2.0**-53)  # Phi(score), without its cost or a branch
        put_both(z, xi, notes, np.uint64(j), np.uint64(i), score, entry)
    return count, threshold


@bare
def pull(
    z: Array,
    xi: Array,
    notes: Array,
    stream: Array,
    focus: Array,
    count: int,
    centres: Array,
    widths: Array,
) -> Outcome:
    """Each from its own normal law, for entries that are picked by how much they are pushed."""
    threshold = 0.0
    for j in range(count):
        i = j if count == len(z) else pick(focus, stream)
        before, after = (z[i] - centres[i]) / widths[i], next_normal(stream)
        new = centres[i] + widths[i] * after
        threshold += (new * new - z[i] * z[i]) / 2 - (after * after - before * before) / 2
        put(z, xi, notes, j, i, new)
    return count, threshold


@bare
def leap(z: Array, xi: Array, notes: Array, stream: Array, width: float) -> Outcome:
    """One from a wide normal law, over a rare threshold or into a heavy tail."""
    i, new = int(next_uniform(stream) * len(z)), width * next_normal(stream)
    threshold = (new * new - z[i] * z[i]) * (1 - 1 / width**2) / 2
    put(z, xi, notes, 0, i, new)
    return 1, threshold


@bare
def shift(
    z: Array, xi: Array, notes: Array, stream: Array, size: float, centres: Array, widths: Array
) -> Outcome:
    """z' = c + sqrt(1 - s^2) (z - c) + s w g for all entries, with g a fresh normal number.

    That is in detailed balance with a normal law of centre c and width w (Cotter, Roberts, Stuart
    and White 2013). About c = 0, a deep tail would need hundreds of such moves for one independent
    sample. About the right centres it needs a few.
    """
    kept, threshold = math.sqrt(1 - size * size), 0.0
    for i in range(len(z)):
        before = (z[i] - centres[i]) / widths[i]
        after = kept * before + size * next_normal(stream)
        new = centres[i] + widths[i] * after
        threshold += (new * new - z[i] * z[i]) / 2 - (after * after - before * before) / 2
        put(z, xi, notes, i, i, new)
    return len(z), threshold


@bare
def slide(z: Array, xi: Array, notes: Array, stream: Array, length: int) -> Outcome:
    """Add one number to a stretch of scores. That moves the slow modes of a path."""
    first, count = stretch_at(next_uniform(stream), length, len(z))
    step, total = next_normal(stream) * 2.5 * 8 ** -next_uniform(stream) / math.sqrt(count), 0.0
    for j in range(count):
        total += z[first + j]
        put(z, xi, notes, j, first + j, z[first + j] + step)
    return count, step * (total + count * step / 2)


@bare
def nudge(z: Array, xi: Array, notes: Array, stream: Array, i: int, size: float) -> Outcome:
    """A plain random step of one entry, which frees it if no law describes it well."""
    old, new = z[i], z[i] + size * next_normal(stream)
    put(z, xi, notes, 0, i, new)
    return 1, (new * new - old * old) / 2


@bare
def nudge_extreme(z: Array, xi: Array, notes: Array, stream: Array, size: float) -> Outcome:
    """The same for the highest or the lowest score, which carries a heavy tail, wherever it is.

    It must stay the most extreme, or the same move could not bring it back.
    """
    sign = 1.0 if next_uniform(stream) < 0.5 else -1.0
    best, first, second = 0, -1e300, -1e300
    for i in range(len(z)):
        score = sign * z[i]
        if score > first:
            best, second, first = i, first, score
        elif score > second:
            second = score
    count, threshold = nudge(z, xi, notes, stream, best, size)
    return count, threshold if sign * z[best] > second else math.inf


@bare
def flip(z: Array, xi: Array, notes: Array, stream: Array, count: int) -> Outcome:
    """xi -> 1 - xi, which always turns a spin."""
    for j in range(count):
        i = int(next_uniform(stream) * len(z))
        put(z, xi, notes, j, i, -z[i])
    return count, 0.0


@inlined
def _trade(z: Array, xi: Array, notes: Array, j: int, a: int, b: int) -> None:
    score, entry = z[a], xi[a]
    put_both(z, xi, notes, j, a, z[b], xi[b])
    put_both(z, xi, notes, j + 1, b, score, entry)


@bare
def exchange(z: Array, xi: Array, notes: Array, stream: Array, pairs: int) -> Outcome:
    """Transpositions, near or far. They keep the count of entries below any threshold."""
    n = len(z)
    for j in range(pairs):
        a, u = int(next_uniform(stream) * n), 2 * next_uniform(stream)
        _trade(z, xi, notes, 2 * j, a, (a + int(n**u if u < 1 else 1 + (n - 1) * (u - 1))) % n)
    return 2 * pairs, 0.0


@bare
def turn(z: Array, xi: Array, notes: Array, stream: Array, length: int, place: float) -> Outcome:
    """Reverse a stretch, or carry one of its ends to the other, as sorted entries need."""
    first, count = stretch_at(place, min(length + 1, len(z)), len(z))
    way, last = int(3 * next_uniform(stream)), first + count - 1
    trades = count - 1 if way else count // 2
    for j in range(trades):
        a = last - j - 1 if way == 2 else first + j
        _trade(z, xi, notes, 2 * j, a, a + 1 if way else last - j)
    return 2 * trades, 0.0


@compiled
def log_density(z: Array, law: Array) -> float:
    """Of a route's law, up to a constant."""
    n, total = len(z), 0.0
    for i in range(n):
        total += ((z[i] - law[LAW_HEAD + i]) / law[LAW_HEAD + n + i]) ** 2
    return -total / 2 - law[LOG_WIDTHS]


@compiled
def route_of(z: Array, laws: Array) -> int:
    """The law under which these scores are the likeliest."""
    best, highest = 0, -math.inf
    for row in range(len(laws) if len(laws) > 1 else 0):
        density = log_density(z, laws[row])
        if density > highest:
            best, highest = row, density
    return best


@bare
def jump(z: Array, xi: Array, notes: Array, stream: Array, laws: Array) -> Outcome:
    """From the route a of the state to another, b: z' = c_b + (z - c_a) w_b / w_a.

    The same choice from b to a is the inverse, so z' must belong to b.
    """
    n, a = len(z), route_of(z, laws)
    b = (a + 1 + int(next_uniform(stream) * (len(laws) - 1))) % len(laws)
    threshold = laws[a, LOG_WIDTHS] - laws[b, LOG_WIDTHS]
    for i in range(n):
        centre, width = LAW_HEAD + i, LAW_HEAD + n + i
        new = laws[b, centre] + (z[i] - laws[a, centre]) * laws[b, width] / laws[a, width]
        threshold += (new * new - z[i] * z[i]) / 2
        put(z, xi, notes, i, i, new)
    return n, threshold if route_of(z, laws) == b else math.inf
