"""Every tuning number of the search, the moves and --error, with its reason.

None of them changes the law that a chain samples. They decide how soon it is reached, and when
the program believes that it has been.
"""

from typing import NamedTuple


class _Population(NamedTuple):
    chains: int = 32  # of a side; so many ranks can share it, and each needs a burn-in of its own
    islands: int = 4  # that are resampled apart, so that their disagreement shows in the errors
    sharpest: float = 4  # factor of the ln weights in resampling; beyond it one parent is left
    records: int = 6  # of each chain in a pass; the first pass is burn-in
    records_per_tau: float = 3.5  # so a pass lasts long enough to part the copies of a state
    most_records: int = 36  # then every second one is dropped, and the spacing is doubled
    independent: float = 80  # samples of a rung; the verdict wants 50, by a noisy estimate
    drift: float = 2.5  # standard errors between the early and the late records of a settled rung
    least_overlap: float = 0.15  # with the last rung; below it, their ratio of weights is rough
    least_visitors: int = 4  # chains that have reached new values, or the rung is no step forward
    # A rung that needs this many times the last one's moves is first tried again, narrower.
    slowdown: int = 8
    slow_attempts: int = 3
    window_attempts: int = 12  # for one rung; each is dear
    tilt_attempts: int = 60  # a tilt has no scale to start from, so it may have to double often
    # Calls that are spent in looking for a value beyond the last one, and what is added for each
    # call of the side so far. A value that takes longer to find could not be sampled anyway.
    least_look: int = 60_000
    look_share: float = 0.1


class _Bias(NamedTuple):
    stride: float = 0.87  # the quantile of the last rung at which the next is centred: 1.1 sigma
    ahead: float = 0.55  # its share at or beyond the centre; above half, so that its median moves
    last: float = 0.7  # the quantile of the last window that must lie at the depth; it is dear
    growth: float = 1.15  # of the width from rung to rung, where the law itself sets no width
    least_curvature: float = 0.15  # times width^-2; the law may turn convex just ahead
    # A window is no wider than this share of its way from the bulk, as tau grows with the square
    # of the width, and the rung's burn-in with tau.
    widest: float = 0.125
    widest_bent: float = 0.5  # on a bent axis; the values of a wider one are heavy-tailed
    stiffening: float = 1.6  # from one trial curvature to the next
    reach: float = 9  # widths from the centre, beyond which a window's weight has leaked
    leak: float = 2e-4  # the most that may; a chain would visit it too seldom to weigh it
    least_common: float = 0.45  # sum sqrt(p q) with the last rung; Gaussians 2.5 sigma apart
    flat_beyond: float = 5  # widths, so that no tail can carry a chain away
    push: float = 4  # in ln weight, across a gap of whose far side nothing is known
    wall: float = 1e4  # the same, for a step that is always taken and never taken back
    gap: float = 1e-3  # a peak this narrow, against the way to the next value, is at a gap
    # A tail is heavy once it is `heavy_way` bulk widths long, and has lost this share of its
    # decades in the first half. An exponential loses 0.5.
    heavy: float = 0.65
    heavy_way: float = 4
    # Quantiles of the last rung of a side that ends early. It has ample samples up to the first,
    # and too few to weigh what lies beyond the second.
    flank: tuple[float, float] = (0.9, 0.975)
    # Of a tail probability, the share that may lie beyond a side that has ended early. It changes
    # log10 P by 0.04, which is less than the usual error.
    unweighed: float = 0.1
    recent_rungs: int = 4  # whose samples all enter the rough law
    older_rungs: int = 24  # of the others, which only have to show a leak
    older_samples: int = 32


class _Routes(NamedTuple):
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
    most: int = 8  # routes of a side; each is refined, weighed, and slows the jumps
    open_decades: float = 1.5  # a rung up to the one after these visits every route by itself
    laws: tuple[int, int] = (3, 6)  # at once, in large and in small models; each takes memory
    small: int = 1000  # entries
    well_used: float = 0.15  # share of the chains from which a route's law has been learned anew
    apart: float = 9  # the least squared distance of two routes; a local move crosses less
    least_amplitude: float = 3  # in standard deviations; nearer states are visited anyway
    # That weigh a route to a factor of three: a smooth one, and one of thresholds that most miss.
    draws_per_amplitude: tuple[int, int] = (6, 36)
    least_width: float = 0.5  # of a confined score in a route's law
    # A route's estimated share of a rung is a lower bound, often by far. So jumps to it are tried
    # from the first of these on; beyond the second a rung must have visited it; and beyond the
    # third it is sure to rule.
    log_worth_a_jump: float = -10
    log_matters: float = -3
    log_rules: float = 2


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
    patience: int = 20_000  # moves between two records; beyond it a rung would take 10^7 calls
    # States of all rungs and ladders lie in memory, so longer ones get fewer ladders.
    families: tuple[tuple[int, int], ...] = ((4096, 8), (65_536, 4), (10**9, 2))


class _Ladder(NamedTuple):
    widest_gap: float = 1.2  # in standard deviations; 40 % of such swaps are accepted
    tau_samples: int = 1200  # from which a placed rung's tau is known to a fifth
    spacing: float = 0.8  # tau between samples; their own tau is then 1.5, and swaps lower that
    close_spacing: float = 0.3  # the same with --error, which loses little by correlated samples
    # The search's chains lag behind any slow mode. So a ladder that starts from them unprepared
    # drops this share of its rounds, or that many times their root if that is less.
    burn_in: tuple[float, float] = (0.2, 3)
    values_per_spread: int = 20  # of a lattice, beyond which samples lie closer, to fill each row
    trace: int = 100  # samples in which an extreme start is compared with its rung
    meeting: float = 5  # standard errors within which it has met it


class _Precision(NamedTuple):
    first_samples: int = 1000  # of each rung of one ladder, before the first judgement
    first_rounds: int = 40  # of several ladders, which a model's dearer calls get
    most_samples: int = 2_000_000  # of a rung, unless --samples allows more
    # Samples that every rung needs. With fewer, a rare excursion may be missing from its errors.
    independent: float = 150
    # Factors by which a run aims to exceed what gluing needs of two rungs, as both are estimates:
    overlap_margin: float = 1.2  # their overlap,
    shared_margin: float = 1.5  # or else their independent samples in it
    # A run is judged only a few times, and aims below the goal when it goes on. So it seldom
    # stops because an error happened to be estimated too small.
    accepted: float = 0.95
    aim: float = 0.85
    valley: float = 10  # P is in a valley if it is so many times larger further out
    most_growth: float = 3  # of the samples between two judgements
    hopeless: int = 30_000  # samples, by which the error must be seen to fall


POPULATION, BIAS, ROUTES, MOVES = _Population(), _Bias(), _Routes(), _Moves()
LADDER, PRECISION = _Ladder(), _Precision()


def families_for(entries: int) -> int:
    return next(count for most, count in MOVES.families if entries <= most)
