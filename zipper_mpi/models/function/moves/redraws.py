"""Moves that give some entries fresh values. They suit thresholds, and anything else."""

import math

import numpy as np

from zipper_mpi.numerics.compiling import bare, inlined
from zipper_mpi.numerics.normal import quantile
from zipper_mpi.numerics.streams import next_normal, next_uniform

from .notes import Array, Outcome, pick, put, put_both, stretch_at
from .parameters import MOVES
from .tuning import BINS, Tuning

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
