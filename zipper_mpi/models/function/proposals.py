"""Proposals on the normal scores z. They work in place, and note what they overwrite.

Each returns the number of notes and a threshold, -ln of its Hastings ratio without the bias. So the
cost of a move grows only with the entries that it changes.
"""

import math

import numpy as np

from zipper_mpi.numerics.compiling import bare, inlined
from zipper_mpi.numerics.streams import next_normal, next_uniform

from .layout import cdf

PLACE, OLD_Z, OLD_XI = range(3)  # the columns of the notes
LEAP_WIDTH = 3.0
Notes = np.ndarray


@inlined
def _put(z: np.ndarray, xi: np.ndarray, notes: Notes, j: int, i: int, new: float, u: float) -> None:
    notes[j, PLACE], notes[j, OLD_Z], notes[j, OLD_XI] = i, z[i], xi[i]
    z[i], xi[i] = new, u


@bare
def undo(z: np.ndarray, xi: np.ndarray, notes: Notes, count: int) -> None:
    for j in range(count - 1, -1, -1):
        i = int(notes[j, PLACE])
        z[i], xi[i] = notes[j, OLD_Z], notes[j, OLD_XI]


@bare
def redraw(
    z: np.ndarray, xi: np.ndarray, notes: Notes, stream: np.ndarray, count: int, width: float
) -> tuple[int, float]:
    """Fresh values. With a width above 1, they leap over rare thresholds and into heavy tails."""
    n, threshold = len(z), 0.0
    for j in range(count):
        i, new = j if count == n else int(next_uniform(stream) * n), width * next_normal(stream)
        threshold += (new * new - z[i] * z[i]) * (1 - 1 / width**2) / 2
        _put(z, xi, notes, j, i, new, cdf(new))
    return count, threshold


@bare
def shift(
    z: np.ndarray,
    xi: np.ndarray,
    notes: Notes,
    stream: np.ndarray,
    count: int,
    size: float,
    centres: np.ndarray,
    widths: np.ndarray,
) -> tuple[int, float]:
    """z' = c + sqrt(1 - s^2) (z - c) + s w g, with g a fresh normal number.

    That is in detailed balance with a normal law of centre c and width w, and the threshold has its
    ratio to the standard one. About c = 0, a deep tail would need thousands of such moves for one
    independent sample. About the right centres it needs a few.
    """
    n, kept, threshold = len(z), math.sqrt(1 - size * size), 0.0
    for j in range(count):
        i = j if count == n else int(next_uniform(stream) * n)
        before = (z[i] - centres[i]) / widths[i]
        after = kept * before + size * next_normal(stream)
        new = centres[i] + widths[i] * after
        threshold += (new * new - z[i] * z[i]) / 2 - (after * after - before * before) / 2
        _put(z, xi, notes, j, i, new, cdf(new))
    return count, threshold


@bare
def nudge(
    z: np.ndarray, xi: np.ndarray, notes: Notes, stream: np.ndarray, size: float
) -> tuple[int, float]:
    """A plain random step of one entry, which frees it if c and w describe it badly."""
    i = int(next_uniform(stream) * len(z))
    old, new = z[i], z[i] + size * next_normal(stream)
    _put(z, xi, notes, 0, i, new, cdf(new))
    return 1, (new * new - old * old) / 2


@bare
def flip(
    z: np.ndarray, xi: np.ndarray, notes: Notes, stream: np.ndarray, count: int
) -> tuple[int, float]:
    """xi -> 1 - xi, which always turns a spin."""
    for j in range(count):
        i = int(next_uniform(stream) * len(z))
        _put(z, xi, notes, j, i, -z[i], cdf(-z[i]))
    return count, 0.0


@inlined
def _trade(z: np.ndarray, xi: np.ndarray, notes: Notes, j: int, a: int, b: int) -> None:
    score, number = z[a], xi[a]
    _put(z, xi, notes, j, a, z[b], xi[b])
    _put(z, xi, notes, j + 1, b, score, number)


@bare
def exchange(
    z: np.ndarray, xi: np.ndarray, notes: Notes, stream: np.ndarray, pairs: int
) -> tuple[int, float]:
    """Transpositions, near or far. They keep the count of entries below any threshold."""
    n = len(z)
    for j in range(pairs):
        a, u = int(next_uniform(stream) * n), 2 * next_uniform(stream)
        _trade(z, xi, notes, 2 * j, a, (a + int(n**u if u < 1 else 1 + (n - 1) * (u - 1))) % n)
    return 2 * pairs, 0.0


@bare
def stretch(
    z: np.ndarray, xi: np.ndarray, notes: Notes, stream: np.ndarray, length: int
) -> tuple[int, float]:
    """Reverse a stretch, or carry one of its ends to the other."""
    first, way = int(next_uniform(stream) * (len(z) - length + 1)), int(3 * next_uniform(stream))
    last, trades = first + length - 1, length - 1 if way else length // 2
    for j in range(trades):
        a = last - j - 1 if way == 2 else first + j
        _trade(z, xi, notes, 2 * j, a, a + 1 if way else last - j)
    return 2 * trades, 0.0


@bare
def nearest_route(z: np.ndarray, centres: np.ndarray, routes: int) -> int:
    best, least = 0, math.inf
    for route in range(1, routes + 1):
        distance = 0.0
        for i in range(len(z)):
            distance += (z[i] - centres[route, i]) ** 2
        if distance < least:
            best, least = route, distance
    return best


@bare
def jump(
    z: np.ndarray,
    xi: np.ndarray,
    notes: Notes,
    stream: np.ndarray,
    a: int,
    routes: int,
    centres: np.ndarray,
    widths: np.ndarray,
) -> tuple[int, float]:
    """From the nearest route a to another, b: z' = c_b + M (z - c_a).

    M is 1, or the ratio of the widths, or the mirror that turns the direction of c_a into that of
    c_b. The same choice from b to a is the inverse, so z' must be nearest to b.
    """
    b, way = (
        1 + (a + int(next_uniform(stream) * (routes - 1))) % routes,
        int(3 * next_uniform(stream)),
    )
    n, norm_a, norm_b, along, square, threshold = len(z), 1e-300, 1e-300, 0.0, 1e-12, 0.0
    for i in range(n):
        norm_a, norm_b = norm_a + centres[a, i] ** 2, norm_b + centres[b, i] ** 2
    norm_a, norm_b = math.sqrt(norm_a), math.sqrt(norm_b)
    for i in range(n):
        normal = centres[a, i] / norm_a - centres[b, i] / norm_b
        along, square = along + normal * (z[i] - centres[a, i]), square + normal * normal
    for i in range(n):
        offset = z[i] - centres[a, i]
        if way == 1:
            offset *= widths[b, i] / widths[a, i]
            threshold -= math.log(widths[b, i] / widths[a, i])
        elif way == 2 and square > 1e-3:
            offset -= 2 * along / square * (centres[a, i] / norm_a - centres[b, i] / norm_b)
        new = centres[b, i] + offset
        threshold += (new * new - z[i] * z[i]) / 2
        _put(z, xi, notes, i, i, new, cdf(new))
    return n, threshold if nearest_route(z, centres, routes) == b else math.inf
