"""Moves that only mirror entries or change their order. The unbiased process never refuses them."""

from zipper_mpi.numerics.compiling import bare, inlined
from zipper_mpi.numerics.streams import next_uniform

from .notes import Array, Outcome, put, put_both, stretch_at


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
