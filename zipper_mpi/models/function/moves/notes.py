"""Moves work in place and note what they overwrite, so they cost only the entries that they change.

Each returns the number of its notes, and a threshold: -ln of its Metropolis-Hastings ratio for
the unbiased process.
"""

import numpy as np

from zipper_mpi.numerics.compiling import bare, inlined
from zipper_mpi.numerics.normal import cdf
from zipper_mpi.numerics.streams import next_uniform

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
