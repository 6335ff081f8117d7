"""Integers, orders and subsets from a cursor's streams, for plain and compiled simulations."""

import numpy as np

from zipper_mpi.numerics.compiling import compiled

from .laws import binomial
from .tape import COUNT, INTEGER, ORDER, UNIFORM, draw, draws

WIDEST = 2**32  # among more integers than this, one entry cannot choose evenly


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
def shares_of(address: int, total: int, chances: np.ndarray) -> np.ndarray:
    """A multinomial draw, as one binomial draw after another."""
    counts, rest = np.zeros(len(chances), np.int64), 1.0
    for i in range(len(chances) - 1):
        if not 0 <= chances[i] <= rest + 1e-12:
            raise ValueError("the probabilities must not be negative, nor add up to more than 1")
        chance = chances[i] / rest if chances[i] < rest else 1.0
        counts[i] = binomial(draw(address, COUNT), float(total), chance)
        total, rest = total - counts[i], rest - chances[i]
    counts[-1] = total
    return counts
