"""Integers, orders and subsets from a cursor's streams, for plain and compiled simulations."""

import math

import numpy as np

from zipper_mpi.numerics.compiling import compiled

from .fisher import log_f_at
from .laws import binomial
from .tape import COUNT, INTEGER, ORDER, OTHER, UNIFORM, draw, draws

WIDEST = 2**32  # among more integers than this, one entry cannot choose evenly
# How far rounding may take a sum of probabilities from 1: numpy's limit, and that for float32.
_ROUNDING, _SINGLE_ROUNDING = 1e-12, 3e-7


@compiled
def index_below(address: int, count: int) -> int:
    if not 0 < count <= WIDEST:
        raise ValueError("there is nothing to choose from")
    return min(int(draw(address, INTEGER) * count), count - 1)


@compiled
def indices_below(address: int, count: int, size: int) -> np.ndarray:
    if size and not 0 < count <= WIDEST:
        raise ValueError("there is nothing to choose from")
    u, indices = draws(address, INTEGER, size), np.empty(size, np.int64)
    for i in range(size):
        indices[i] = min(int(u[i] * count), count - 1)
    return indices


@compiled
def order_of(address: int, count: int) -> np.ndarray:
    """A permutation by sorting, in which a change of one entry moves one item."""
    return np.argsort(draws(address, ORDER, count), kind="mergesort")


@compiled
def distinct_below(address: int, count: int, size: int) -> np.ndarray:
    """Indices without replacement. A few of many take one entry each, and not `count` in all."""
    if not 0 <= size <= count:
        raise ValueError("cannot take a larger sample than the population without replacement")
    if 4 * size > count:
        return order_of(address, count)[:size].copy()
    chosen, rising = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        index, place = index_below(address, count - i), 0
        while place < i and rising[place] <= index:
            index, place = index + 1, place + 1
        for j in range(i, place, -1):
            rising[j] = rising[j - 1]
        chosen[i] = rising[place] = index
    return chosen


@compiled
def weighted(address: int, chances: np.ndarray, size: int) -> np.ndarray:
    """Indices with replacement, as numpy's `choice` makes them from `random`."""
    below = np.cumsum(chances)
    if not (len(chances) and abs(below[-1] - 1) < 1.5e-8 and chances.min() >= 0):
        raise ValueError("the probabilities must not be negative, and must add up to 1")
    return np.searchsorted(below / below[-1], draws(address, UNIFORM, size), side="right")


@compiled
def _last_chance(chances: np.ndarray) -> float:
    """As in numpy, it is what the others leave. But a mere rounding error must not replace it."""
    rest, lost, single = 1.0, 0.0, True
    for chance in chances[:-1]:  # Kahan's sum
        term = -chance - lost
        rest, lost = rest + term, (rest + term - rest) - term
        single &= np.float32(chance) == chance
    if rest < -_ROUNDING:
        raise ValueError("the probabilities must not add up to more than 1")
    rounding = _SINGLE_ROUNDING if single else _ROUNDING
    return chances[-1] if abs(rest - chances[-1]) <= rounding else max(rest, 0.0)


@compiled
def shares_of(address: int, total: int, chances: np.ndarray) -> np.ndarray:
    """A multinomial draw, as one binomial draw after another: this class, or a later one."""
    valid = total >= 0 and len(chances) > 0
    for chance in chances:
        valid &= 0 <= chance <= 1
    if not valid:
        raise ValueError("n must not be negative, and the probabilities must lie from 0 to 1")
    counts, later = np.zeros(len(chances), np.int64), np.empty(len(chances))
    rest = _last_chance(chances)
    for i in range(len(chances) - 2, -1, -1):  # summed from the end, small ones keep their digits
        later[i], rest = rest, rest + chances[i]
    for i in range(len(chances) - 1):
        z, both = draw(address, COUNT), chances[i] + later[i]
        if chances[i] > later[i]:
            counts[i] = total - min(int(binomial(-z, float(total), later[i] / both)), total)
        elif chances[i]:
            counts[i] = min(int(binomial(z, float(total), chances[i] / both)), total)
        total -= counts[i]
    counts[-1] = total
    return counts


@compiled
def proportions(address: int, alpha: np.ndarray, size: int) -> np.ndarray:
    """Dirichlet draws, from the logarithms of gamma numbers, as all of those may underflow."""
    rows = draws(address, OTHER, size * len(alpha)).reshape(size, len(alpha))
    for row in rows:
        largest, total = -math.inf, 0.0
        for i, shape in enumerate(alpha):
            row[i] = math.log(shape) + log_f_at(row[i], shape, math.inf)
            largest = max(largest, row[i])
        for i, shape in enumerate(alpha):
            row[i] = math.exp(row[i] - largest) if shape else 0.0
            total += row[i]
        for i in range(len(alpha) if total else 0):
            row[i] /= total
    return rows
