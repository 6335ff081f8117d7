"""The tuning numbers of the engine, with their reasons.

None of them changes the distribution that a chain samples. They decide how soon it is reached,
and when the program believes that it has been.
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
    measured: float = 250  # the same for a placed rung, whose tau must be known to a fifth
    drift: float = 2.5  # standard errors between the early and the late records of a settled rung
    least_overlap: float = 0.15  # with the last rung; below it, their ratio of weights is rough
    least_visitors: int = 4  # chains that have reached new values, or the rung is no step forward
    # A rung that needs this many times the last one's moves is first tried again, narrower.
    slowdown: int = 8
    slow_trials: int = 3
    window_trials: int = 12  # for one rung; each is expensive
    tilt_trials: int = 60  # a tilt has no scale to start from, so it may have to double often
    # Calls that are spent in probing for a value beyond the last one, and what is added for each
    # call of the side so far. A value that takes longer to find could not be sampled anyway.
    least_probe: int = 60_000
    probe_share: float = 0.1


class _Bias(NamedTuple):
    stride: float = 0.87  # the quantile of the last rung at which the next is centred: 1.1 sigma
    ahead: float = 0.55  # its share at or beyond the centre; above half, so that its median moves
    last: float = 0.7  # the quantile of the last window that must lie at the depth; it is expensive
    growth: float = 1.15  # of the width from rung to rung, where P itself sets no width
    least_curvature: float = 0.15  # times width^-2; ln P may turn convex just ahead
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
    # The histogram has all values of the first number of rungs, counted from the last. The older
    # ones only have to show a leak, so the second number of them gives a few values each.
    rungs: tuple[int, int] = (4, 24)


class _Routes(NamedTuple):
    most: int = 8  # routes of a side; each is refined, weighed, and slows the jumps
    open_decades: float = 1.5  # a rung up to the one after these visits every route by itself
    # A route's estimated share of a rung is a lower bound, often by far. So jumps to it are tried
    # from the first of these on; beyond the second a rung must have visited it; and beyond the
    # third it is sure to rule.
    log_worth_a_jump: float = -10
    log_matters: float = -3
    log_rules: float = 2


class _Ladder(NamedTuple):
    # The budget of the first stage, which finds a few rungs of a small model, and its growth. A
    # stop loses at most that factor, and repeating the checks of a stage costs little in all.
    stages: tuple[int, int] = (10_000, 4)
    widest_gap: float = 1.2  # in standard deviations; 40 % of such swaps are accepted
    spacing: float = 0.8  # tau between samples; their own tau is then 1.5, and swaps lower that
    close_spacing: float = 0.3  # the same with --error, which loses little by correlated samples
    # The population lags behind any slow mode. So a ladder whose starts are not put to the test
    # drops this share of its rounds, or that many times their root if that is less.
    burn_in: tuple[float, float] = (0.2, 3)
    values_per_spread: int = 20  # of a lattice, beyond which samples lie closer, to fill each row
    trace: int = 100  # samples in which an extreme start is compared with its rung
    meeting: float = 5  # standard errors within which it has met it
    kept_bytes: int = 16_000_000  # of all kept states, unless --keep-states is given


class _Stopping(NamedTuple):
    first_samples: int = 1000  # of each rung of one ladder, before the first judgement
    first_rounds: int = 40  # of several ladders, which a user's model gets
    interim_error: float = 0.1  # for a side that waits for the other, without --error
    most_samples: int = 2_000_000  # of a rung, unless --samples allows more
    # Samples that every rung needs. With fewer, a rare excursion may be missing from its errors.
    independent: float = 150
    # Factors by which a run aims to exceed what MBAR needs of two rungs, as both are estimates:
    overlap_margin: float = 1.2  # their overlap,
    shared_margin: float = 1.5  # or else their independent samples in it
    # A run is judged only a few times, and aims below the goal when it goes on. So it seldom
    # stops because an error happened to be estimated too small.
    accepted: float = 0.95
    aim: float = 0.85
    valley: float = 10  # P is in a valley if it is so many times larger further out
    most_growth: float = 3  # of the samples between two judgements
    hopeless: int = 30_000  # samples, by which the error must be seen to fall


POPULATION, BIAS, ROUTES = _Population(), _Bias(), _Routes()
LADDER, STOPPING = _Ladder(), _Stopping()
