"""The move from one route to another."""

import math

from zipper_mpi.numerics.compiling import bare, compiled
from zipper_mpi.numerics.streams import next_uniform

from .notes import Array, Outcome, put
from .tuning import LAW_HEAD, LOG_WIDTHS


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
