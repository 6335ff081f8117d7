"""The named parts of a state and of a tuning. Each is one flat array, to be swapped and stored.

Every entry of xi is kept with its normal score z, xi = Phi(z).
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from zipper_mpi.numerics.bias import WIDTH

# A state is these four numbers, then all z, then all xi. AT_LIMIT counts the samples, of SEEN,
# in which an entry was nearly out of range.
VALUE, _, AT_LIMIT, SEEN, HEAD = range(5)
Z_LOW, Z_HIGH = -37.0, 7.8  # xi = 6e-300, and 1 - xi = 3e-15, with 30 doubles left below 1
# The kinds of move. Those before LEAP are local: they stay on one route.
REDRAW, SHIFT, PULL, NUDGE, LEAP, FLIP, EXCHANGE, STRETCH, JUMP, KINDS = range(10)
ROUTES, TAU, SPREAD = range(3)  # the facts of a tuning: a count, and W's tau in moves and width
MOVES = WIDTH + 3  # where a tuning goes on, after its bias and its facts
TRIED, ACCEPTED, SQUARES, ENTRIES = range(4)  # a tally has these for each kind of move
MANY = 5000  # entries, beyond which a move is too dear for scouts and for long tuning


class Tuning(NamedTuple):
    """Views of a tuning. In the last four, row 0 is the whole rung, and the others routes."""

    bias: np.ndarray
    facts: np.ndarray
    shares: np.ndarray  # of the moves, for each kind
    scales: np.ndarray  # how many entries each kind changes, or how far
    speeds: np.ndarray  # its recent mean squared change of W for its cost; the best has 1
    weights: np.ndarray  # how often a shift or pull uses this row
    centres: np.ndarray  # of z, shape (rows, n)
    widths: np.ndarray
    places: np.ndarray  # the z of one state


@register_jitable
def rows_for(n: int) -> int:
    """One, and the most routes. The noise of a centre grows with n, and stops jumps in the end."""
    return 13 if n <= 200 else 7 if n <= MANY else 1


@register_jitable
def parts(tuning: np.ndarray, n: int) -> Tuning:
    rows, end = rows_for(n), MOVES + 3 * KINDS
    moves, tables = tuning[MOVES:end].reshape(3, KINDS), tuning[end + rows :].reshape(3, rows, n)
    weights = tuning[end : end + rows]
    return Tuning(
        tuning[:WIDTH],
        tuning[WIDTH:MOVES],
        moves[0],
        moves[1],
        moves[2],
        weights,
        tables[0],
        tables[1],
        tables[2],
    )


def fresh_tuning(n: int) -> np.ndarray:
    tuning = np.zeros(MOVES + 3 * KINDS + rows_for(n) * (1 + 3 * n))
    named = parts(tuning, n)
    named.facts[TAU], named.facts[SPREAD] = 1, math.inf
    named.shares[:JUMP], named.scales[:] = 1 / JUMP, math.sqrt(n)
    named.scales[SHIFT], named.scales[NUDGE] = 0.5, 1
    if n > MANY:  # their short tuning could not grow the moves so far
        named.scales[REDRAW] = named.scales[PULL] = 2 * n
    named.weights[0], named.widths[:] = 1, 1
    return tuning


@register_jitable
def cdf(z: float) -> float:
    return min(max(0.5 * math.erfc(-z / math.sqrt(2)), 1e-307), 1 - 2.0**-53)
