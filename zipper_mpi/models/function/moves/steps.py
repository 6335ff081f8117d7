"""Moves that change scores a little. They suit smooth models."""

import math

from zipper_mpi.numerics.compiling import bare
from zipper_mpi.numerics.streams import next_normal, next_uniform

from .notes import Array, Outcome, put, stretch_at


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
