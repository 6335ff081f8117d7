"""The proposals: one function for each kind of move.

They change the state in place, and write what they overwrite in an undo log. So a move costs only
the numbers that it changes. Each returns the count of rows in its log, and a threshold: -ln of its
Metropolis-Hastings ratio for the unbiased process.
"""

import math
from typing import NamedTuple

import numpy as np

from zipper_mpi.numerics.compiling import bare, compiled, inlined
from zipper_mpi.numerics.normal import cdf, quantile
from zipper_mpi.numerics.streams import next_normal, next_uniform

from .parameters import MOVES
from .tuning import BINS, Tuning

Outcome = tuple[int, float]
PLACE, OLD_Z, OLD_XI = range(3)  # the columns of the undo log
# The normal probability beyond each edge of the upper half's bins, from 0 outward.
TAILS = np.array([*(math.erfc(k * MOVES.bin_width / 2**0.5) / 2 for k in range(BINS // 2)), 0])


class Chain(NamedTuple):
    """What a proposal works on."""

    z: np.ndarray
    xi: np.ndarray
    undo_log: np.ndarray  # it has room for twice as many rows as there are numbers
    stream: np.ndarray


@inlined
def _put_both(chain: Chain, row: int, place: int, normal: float, uniform: float) -> None:
    j, i, log = np.uint64(row), np.uint64(place), chain.undo_log  # unsigned indices are faster
    log[j, PLACE], log[j, OLD_Z], log[j, OLD_XI] = i, chain.z[i], chain.xi[i]
    chain.z[i], chain.xi[i] = normal, uniform


@bare
def put(chain: Chain, row: int, place: int, normal: float) -> None:
    """Change the number at this place, and note its old value in this row of the log."""
    _put_both(chain, row, place, normal, cdf(normal))


@bare
def undo(chain: Chain, count: int) -> None:
    for j in range(count - 1, -1, -1):
        i = np.uint64(chain.undo_log[j, PLACE])
        chain.z[i], chain.xi[i] = chain.undo_log[j, OLD_Z], chain.undo_log[j, OLD_XI]


@bare
def pick(running_sums: np.ndarray, stream: np.ndarray) -> int:
    """An index, with the chances whose running sums are given."""
    level, low, high = next_uniform(stream) * running_sums[-1], 0, len(running_sums) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running_sums[middle] <= level else (low, middle)
    return low


@bare
def _stretch_at(place: float, length: int, n: int) -> tuple[int, int]:
    """Its start and length, for a place from 0 to 1. It may be cut, so the ends get their share."""
    first = 0 if length == n else int(place * (n + length - 1)) - length + 1
    return max(first, 0), min(first + length, n) - max(first, 0)


@inlined
def bin_of(normal: float) -> int:
    return int(min(max(normal / MOVES.bin_width + BINS // 2, 0), BINS - 1))


@bare
def redraw(chain: Chain, tuning: Tuning, count: int, place: float) -> Outcome:
    """Draw numbers afresh from the pooled distribution. That suits thresholds.

    A new number passes a threshold as often as the rung's numbers do. They are a stretch at the
    place, or are scattered if that is negative.
    """
    z, stream, n, threshold = chain.z, chain.stream, len(chain.z), 0.0
    in_a_row = place >= 0
    first, count = _stretch_at(place, count, n) if in_a_row else (0, count)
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
        put(chain, j, i, math.copysign(quantile(tail), upper - 0.5))
    return count, threshold


@bare
def _pick_gaussian(tuning: Tuning, stream: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres and widths of one route, mostly by its share of the population."""
    row, total, shares = 0, 0.0, tuning.shares
    for other in range(len(shares)):
        weight = shares[other] + MOVES.exploration / len(shares)
        total += weight
        if other and next_uniform(stream) * total < weight:
            row = other
    return tuning.centres[row], tuning.widths[row]


@bare
def pull(chain: Chain, tuning: Tuning, count: int) -> Outcome:
    """Draw numbers afresh from a route's Gaussian. They are picked by the focus."""
    z, stream, threshold = chain.z, chain.stream, 0.0
    centres, widths = _pick_gaussian(tuning, stream)
    for j in range(count):
        i = j if count == len(z) else pick(tuning.focus, stream)
        before, after = (z[i] - centres[i]) / widths[i], next_normal(stream)
        new = centres[i] + widths[i] * after
        threshold += (new * new - z[i] * z[i]) / 2 - (after * after - before * before) / 2
        put(chain, j, i, new)
    return count, threshold


@bare
def shift(chain: Chain, tuning: Tuning, size: float) -> Outcome:
    """z' = c + sqrt(1 - s^2) (z - c) + s w g for all numbers, with a fresh normal number g each.

    This is the preconditioned Crank-Nicolson step, which is in detailed balance with a Gaussian of
    centre c and width w (Cotter, Roberts, Stuart and White 2013). It suits smooth models.
    """
    z, kept, threshold = chain.z, math.sqrt(1 - size * size), 0.0
    centres, widths = _pick_gaussian(tuning, chain.stream)
    for i in range(len(z)):
        before = (z[i] - centres[i]) / widths[i]
        after = kept * before + size * next_normal(chain.stream)
        new = centres[i] + widths[i] * after
        threshold += (new * new - z[i] * z[i]) / 2 - (after * after - before * before) / 2
        put(chain, i, i, new)
    return len(z), threshold


@bare
def nudge(chain: Chain, size: float) -> Outcome:
    """A random step of the highest or the lowest number, which carries a heavy tail.

    It must stay the most extreme, or the same move could not bring it back.
    """
    z, sign = chain.z, 1.0 if next_uniform(chain.stream) < 0.5 else -1.0
    best, first, second = 0, -1e300, -1e300
    for i in range(len(z)):
        height = sign * z[i]
        if height > first:
            best, second, first = i, first, height
        elif height > second:
            second = height
    old, new = z[best], z[best] + size * next_normal(chain.stream)
    put(chain, 0, best, new)
    return 1, (new * new - old * old) / 2 if sign * new > second else math.inf


@bare
def flip(chain: Chain, count: int) -> Outcome:
    """xi -> 1 - xi, which always turns a spin."""
    for j in range(count):
        i = int(next_uniform(chain.stream) * len(chain.z))
        put(chain, j, i, -chain.z[i])
    return count, 0.0


@inlined
def _trade(chain: Chain, row: int, a: int, b: int) -> None:
    normal, uniform = chain.z[a], chain.xi[a]
    _put_both(chain, row, a, chain.z[b], chain.xi[b])
    _put_both(chain, row + 1, b, normal, uniform)


@bare
def exchange(chain: Chain, pairs: int) -> Outcome:
    """Let pairs of numbers trade places, near or far. That suits permutations."""
    n, stream = len(chain.z), chain.stream
    for j in range(pairs):
        a, u = int(next_uniform(stream) * n), 2 * next_uniform(stream)
        distance = int(n**u if u < 1 else 1 + (n - 1) * (u - 1))
        _trade(chain, 2 * j, a, (a + distance) % n)
    return 2 * pairs, 0.0


@bare
def turn(chain: Chain, length: int, place: float) -> Outcome:
    """Reverse a stretch, or carry one of its ends to the other, as sorted numbers need."""
    n = len(chain.z)
    first, count = _stretch_at(place, min(length + 1, n), n)
    way, last = int(3 * next_uniform(chain.stream)), first + count - 1
    trades = count - 1 if way else count // 2
    for j in range(trades):
        a = last - j - 1 if way == 2 else first + j
        _trade(chain, 2 * j, a, a + 1 if way else last - j)
    return 2 * trades, 0.0


@compiled
def squared_distance(z: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> float:
    """From the centre of a Gaussian, in its widths."""
    total = 0.0
    for i in range(len(z)):
        total += ((z[i] - centres[i]) / widths[i]) ** 2
    return total


@bare
def route_of(z: np.ndarray, tuning: Tuning) -> int:
    """The row of the Gaussian under which these normal numbers are the likeliest."""
    best, highest, routes = 0, -math.inf, len(tuning.shares)
    for row in range(routes if routes > 1 else 0):
        distance = squared_distance(z, tuning.centres[row], tuning.widths[row])
        log_density = -distance / 2 - tuning.log_widths[row]
        if log_density > highest:
            best, highest = row, log_density
    return best


@bare
def jump(chain: Chain, tuning: Tuning) -> Outcome:
    """From the route a of the state to another, b: z' = c_b + (z - c_a) w_b / w_a.

    The same choice from b to a is the inverse, so z' must belong to b.
    """
    z, centres, widths = chain.z, tuning.centres, tuning.widths
    a, routes = route_of(z, tuning), len(tuning.shares)
    b = (a + 1 + int(next_uniform(chain.stream) * (routes - 1))) % routes
    threshold = tuning.log_widths[a] - tuning.log_widths[b]
    for i in range(len(z)):
        new = centres[b, i] + (z[i] - centres[a, i]) / widths[a, i] * widths[b, i]
        threshold += (new * new - z[i] * z[i]) / 2
        put(chain, i, i, new)
    return len(z), threshold if route_of(z, tuning) == b else math.inf
