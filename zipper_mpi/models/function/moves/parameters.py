"""The tuning numbers of the moves and the scouts, with their reasons.

None of them changes the distribution that a chain samples, only how soon it is reached.
"""

import math
from typing import NamedTuple


class _Moves(NamedTuple):
    sizes: int = 12  # of each kind of move; for 20,000 numbers, each is 2.5 times the last
    step_ratio: float = 2.4  # between the sizes of steps, which then span four decades
    longest_gain: float = 4  # squared widths of a rung; a longer change of W decorrelates no more
    # The cost of a move is counted, not timed, in the time that a typical model needs to read one
    # number. Python's overhead makes any proposal cheap in comparison.
    compiled_call: tuple[float, float] = (30, 1)  # for the call, and for each number
    python_call: tuple[float, float] = (3000, 10)
    changed_number: float = 8  # between 3 for a smooth model and 30 for a bare threshold
    forgetting: float = 0.75  # of the gains, in each pass; a rung has about three
    # The share of each learned choice (of a kind, a size, a number or a route) that is blind.
    # The best choice changes from rung to rung, and a move may loosen what W does not show.
    exploration: float = 0.1
    # Of the time, where there is more than one route: the least, and what is added for each share
    # of the chains that is off the main one. Only jumps weigh two routes against each other.
    jumps: tuple[float, float] = (0.1, 2)
    repeats: float = 0.005  # of the calls are made again, to see that they give the same
    # A proposal this unlikely, in ln weight without the bias, is only rejected if the model fails
    # on it. The process, biased or not, never draws such numbers.
    far_fetched: float = 20
    cells: int = 32  # along the numbers, each with its own length of stretch
    cell_tries: float = 10  # after which a cell's own gain counts as much as the usual one
    bins: int = 128  # of the pooled distribution, from -6.4 to 6.4
    bin_width: float = 0.1
    fewest_states: int = 6  # on each of two islands, from which a route's Gaussian is fitted
    resolution_checks: int = 8  # of a rung's extreme numbers, to see that W tells them apart
    resolution_factors: tuple[float, float] = (1.1, 1.25)  # so far apart that a count differs too
    max_thinning: int = 20_000  # moves between two records; beyond it a rung would take 10^7 calls


class _Scouts(NamedTuple):
    wild: int = 24  # scouts of each side: twelve that inflate, and six of each other kind
    # For each quiet scout, the factor and the shift of all normal numbers that turn the known route
    # down. One of them does so for a sum of rising terms, of falling ones, or of squares.
    quiet: tuple[tuple[float, float], ...] = ((1, -1), (1, 1), (0.2, 0))
    # A scout's effort is the root of the count of numbers, held within these limits. The calls of a
    # small model may be expensive, and in a large one a route can hide better.
    effort: tuple[int, int] = (8, 128)
    calls_per_effort: tuple[int, int] = (2, 8)  # for its wild draws, and for each later stage
    most_groups: int = 48  # that matter to a scout's W; with more, no single number is looked for
    idle: float = 0.03  # of one number's largest effect on W; a group with less does not matter
    most_slopes: int = 512  # of a refined route, at two calls each; more numbers go in groups
    difference: float = 1.5  # of a normal number, for its slope; it can meet a threshold nearby
    reach: tuple[float, float] = (6, 25)  # of wild numbers; between these, it follows the depth
    # A scout's wall lies at most at this share of its wild height, so that it has room to move, and
    # at most this many times as far as the bulk's furthest value. Further out, a simulation may
    # draw far more numbers, for which every chain would then need places.
    level: float = 0.85
    near: float = 2
    # In standard deviations. Local moves go so far, so nearer states are no route of their own.
    least_amplitude: float = 3
    draws: int = 6  # from a Gaussian, which weigh it to a factor of three
    least_width: float = 0.5  # of a route's Gaussian; the weights of a narrower one are too uneven


class Room(NamedTuple):
    """What fits in memory, where the states and tunings of all rungs lie."""

    numbers: float  # in a state, at most
    ladders: int  # independent ones
    routes: int  # that a rung can hold at once


MOVES, SCOUTS = _Moves(), _Scouts()
_ROOMS = Room(1000, 8, 6), Room(4096, 8, 3), Room(65_536, 4, 3), Room(math.inf, 2, 3)


def room_for(numbers: int) -> Room:
    return next(room for room in _ROOMS if numbers <= room.numbers)


def reach_for(depth: float) -> float:
    """How far out one normal number must lie to reach the depth alone."""
    return min(max(math.sqrt(2 * math.log(10) * depth), SCOUTS.reach[0]), SCOUTS.reach[1])
