"""The tuning numbers of the moves and the scouts, with their reasons.

None of them changes the distribution that a chain samples, only how soon it is reached.
"""

import math
from typing import NamedTuple


class _Moves(NamedTuple):
    sizes: int = 12  # of each kind; for 20,000 entries, neighbours differ by a factor of 2.5
    step_ratio: float = 2.4  # between the sizes of steps, which then span four decades
    longest_gain: float = 4  # squared widths of a rung; a longer jump decorrelates no more
    # The cost of a call is counted, not timed, in the time that a typical model needs to read one
    # entry. Python's overhead makes any move cheap in comparison.
    compiled_call: tuple[float, float] = (30, 1)  # for the call, and for each entry
    python_call: tuple[float, float] = (3000, 10)
    changed_entry: float = 8  # between 3 for a smooth model and 30 for a bare threshold
    forgetting: float = 0.75  # of the gains, in each pass; a rung has about three
    neighbours: float = 0.15  # share of their tries that sizes lend each other, to explore nearby
    least_size: float = 0.006  # of the best size's time
    least_kind: float = 0.012  # of the time; a move may loosen what W does not show
    most_kind: float = 0.6  # one kind can move W fast and leave the rest of the state frozen
    # Of the time, where there is more than one route: the least, and what is added for each share
    # of the chains that is off the main one. Only jumps weigh two routes against each other.
    jumps: tuple[float, float] = (0.1, 2)
    repeats: float = 0.005  # of the calls are made again, to see that they give the same
    # A proposal this unlikely, in ln weight without the bias, is only rejected if the model fails
    # on it. The process, biased or not, never draws such numbers.
    far_fetched: float = 20
    cells: int = 32  # along the entries, each with its own length of stretch
    cell_tries: float = 10  # after which a cell's own gain counts as much as the usual one
    bins: int = 128  # of the law that all scores share, from -6.4 to 6.4
    bin_width: float = 0.1
    unbiased_share: float = 0.01  # that is mixed into that law, so that it misses no value
    unfocused: float = 0.1  # of the picks of an entry ignore how much it is pushed
    fewest_snapshots: int = 6  # on each of two islands, from which a route's centres are learned
    spread_records: int = 6  # of each chain, which give the rung's width
    resolution_checks: int = 8  # of a rung's extreme scores, to see that the model tells them apart
    resolution_factors: tuple[float, float] = (1.1, 1.25)  # so far apart that a count differs too
    max_thinning: int = 20_000  # moves between two records; beyond it a rung would take 10^7 calls
    # States of all rungs and ladders lie in memory, so longer ones get fewer ladders.
    families: tuple[tuple[int, int], ...] = ((4096, 8), (65_536, 4), (10**9, 2))


class _Scouts(NamedTuple):
    scouts: int = 27  # for each side: three quiet, twelve that inflate, six of each other kind
    # The factor and the shift of all scores with which the quiet ones turn the known route down.
    # One of them does so for a sum of rising terms, of falling ones, or of squares.
    quiet: tuple[tuple[float, float], ...] = ((1, -1), (1, 1), (0.2, 0))
    # A scout's effort grows with the root of the number of entries, from small models, whose
    # calls may be dear, to large ones, where a route can hide better.
    draws: tuple[float, int, int] = (2, 16, 256)  # times the root, the least and the most
    relaxing_moves: tuple[float, int, int] = (6, 96, 480)
    testing_calls: tuple[float, int, int] = (10, 0, 600)  # enough to single out two dozen entries
    most_groups: int = 48  # that matter to a scout's W; with more, no single entry is looked for
    idle: float = 0.03  # of one entry's largest effect on W; a group with less does not matter,
    redraws: int = 3  # if it has had less so many times
    refining_moves: tuple[float, int, int] = (20, 96, 1600)
    most_slopes: int = 512  # of a refined route, at two calls each; more entries go in groups
    difference: float = 1.5  # of a score, for its slope; wide enough to meet a threshold nearby
    bend: float = 0.5  # of W along a confined score, against its rise; a threshold has 1
    trial_draws: int = 4  # that compare two laws; by the second lowest, which one fluke leaves
    reach: tuple[float, float] = (6, 25)  # of wild scores; between these, it follows the depth
    level: float = 0.85  # of a wild draw's excess at most, so that it has room to move
    near: float = 2  # times the way to the furthest of the bulk's values: about 6 sigma
    laws: tuple[int, int] = (3, 6)  # at once, in large and in small models; each takes memory
    small: int = 1000  # entries
    well_used: float = 0.15  # share of the chains from which a route's law has been learned anew
    apart: float = 9  # the least squared distance of two routes; a local move crosses less
    least_amplitude: float = 3  # in standard deviations; nearer states are visited anyway
    # That weigh a route to a factor of three: a smooth one, and one of thresholds that most miss.
    draws_per_amplitude: tuple[int, int] = (6, 36)
    least_width: float = 0.5  # of a confined score in a route's law


MOVES, SCOUTS = _Moves(), _Scouts()


def families_for(entries: int) -> int:
    return next(count for most, count in MOVES.families if entries <= most)


def reach_for(depth: float) -> float:
    """The score that one entry alone needs to reach the depth."""
    return min(max(math.sqrt(2 * math.log(10) * depth), SCOUTS.reach[0]), SCOUTS.reach[1])
