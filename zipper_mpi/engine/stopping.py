"""When to stop: judge the samples so far, and decide how many the run wants."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import NotConverged
from ..numerics.autocorrelation import integrated_time
from ..numerics.overlap import AMPLE, FEWEST_SHARED, shared
from .histogram import LN10
from .parameters import POPULATION, STOPPING
from .types import Run, Rung, Side

if TYPE_CHECKING:
    from ..numerics.mbar import Mbar


def tail_error(mbar: "Mbar", depths: np.ndarray, valid: np.ndarray) -> float:
    """The largest error of log10 P(beyond x), out to each side's depth or `valid` value.

    Single cells count half, but in full in a valley, of which P(beyond x) says nothing.
    """
    before = np.cumsum(mbar.counts) - mbar.counts
    cells = min(8 * len(mbar.biases), int(before[-1]) // 100 + 1)
    starts = np.unique(np.searchsorted(before, np.linspace(0, before[-1], cells, endpoint=False)))
    parts, errors = mbar.log_sums(starts=starts) - mbar.log_sums(), [0.0]
    places = mbar.values[starts]
    valley = _in_valley(places, parts.value) & (parts.value >= -depths.max() * LN10)
    for side, depth in zip((-1, 1), depths, strict=True):
        tail = parts.accumulated(-side)
        needed = np.logaddexp(tail.value, 0) < math.log(1.6)  # beyond the median
        needed &= (np.roll(tail.value, side) >= -depth * LN10) & (depth > 0)
        needed &= (valid[0] <= places) & (places <= valid[1])
        needed[0 if side > 0 else -1] = False
        errors += [*tail.error[needed], *parts.error[needed] / np.where(valley, 1, 2)[needed]]
    return max(errors) / LN10


def _in_valley(places: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """For cells that begin at these places: whether the density is far higher on both sides."""
    widths = np.diff(places)
    density = log_p - np.log(np.append(widths, widths[-1] if len(widths) else 1))
    below, above = (np.maximum.accumulate(density[::step])[::step] for step in (1, -1))
    return np.minimum(below, above) - density > math.log(STOPPING.valley)


def first_samples(ladders: int) -> int:
    return STOPPING.first_samples if ladders == 1 else ladders * STOPPING.first_rounds


class _Quality(NamedTuple):
    error: float  # the largest, of log10 P in the tails
    independent: float  # samples of the rung that has the fewest
    size: float  # samples of a rung, without the burn-in


def _measure(run: Run, rungs: list[Rung], count: int) -> _Quality:
    """From the first `count` samples of each rung."""
    from ..numerics.mbar import mbar_of  # only now, as it loads scipy

    series = [run.in_groups(rung.samples[:count]) for rung in rungs]
    taus, sizes = np.array([(integrated_time(one), len(one)) for one in series]).T
    ends = rungs[0] is run.sides[0].rungs[-1], rungs[-1] is run.sides[1].rungs[-1]
    depths = (
        np.where(ends, run.depths, 0) if run.method.theta_file is None else np.full(2, math.inf)
    )
    try:
        biases = np.array([rung.bias for rung in rungs], float)
        error = tail_error(mbar_of(series, biases, taus.max(), run.ladders), depths, run.ends.valid)
    except NotConverged:
        error = math.inf
    independent, ordered = (sizes / taus).min(), [np.sort(one) for one in series]
    for pair in range(len(series) - 1):
        share, common = shared(*ordered[pair : pair + 2])
        if 0 < share < STOPPING.overlap_margin * AMPLE:
            enough = common / taus[pair : pair + 2].max() / (STOPPING.shared_margin * FEWEST_SHARED)
            independent = min(independent, STOPPING.independent * enough)
    return _Quality(error, independent, sizes.mean())


def _shortage(error: float, goal: float, independent: float) -> float:
    """The factor by which the samples have to grow."""
    return min(max(error / goal, math.sqrt(STOPPING.independent / independent)), 1e50) ** 2


def first_lengths(rungs: list[Rung]) -> list[int]:
    """The samples that a stage expects to need, and more in case that a tau was too small."""
    samples_per_tau = max(max(rung.tau / rung.thinning for rung in rungs), 1)
    return [round(POPULATION.independent * samples_per_tau) * factor for factor in (1, 2, 4)]


def are_long_enough(run: Run, rungs: list[Rung], count: int) -> bool:
    """Whether so many samples of each rung hold as many independent ones as the verdict needs."""
    series = (run.in_groups(rung.samples[:count]) for rung in rungs)
    return all(len(one) >= POPULATION.independent * integrated_time(one) for one in series)


def plan_sampling(run: Run) -> None:
    """At the end of a stage: how far a side that has ended is sampled before the next."""
    for side, other in zip(run.sides, run.sides[::-1], strict=True):
        waits = side.stop and len(side.rungs) > 1 and not other.stop
        side.samples_wanted = _samples_for(run, side) if waits else 0
    if run.goal.error:  # all rungs will catch up with those that have the most
        run.want(max(len(rung.samples) for rung in run.ladder))
        run.want(max(side.samples_wanted for side in run.sides))


def _samples_for(run: Run, side: Side) -> int:
    """What a side that has ended needs for its own error, within the budget of the stage."""
    rungs, done = side.ascending, min(len(rung.samples) for rung in side.rungs)
    error, independent, _ = _measure(run, rungs, done)
    needed = done * _shortage(error, run.goal.error or STOPPING.interim_error, independent)
    affordable = done + run.budget / sum(rung.thinning for rung in rungs)
    return int(min(needed, affordable, STOPPING.most_samples))


def onward_reason(run: Run) -> str:
    """Why a run that has just been judged goes on though its error is small enough, or ""."""
    if run.complete or run.goal.reached > run.goal.error:
        return ""
    if run.goal.reached > STOPPING.accepted * run.goal.error:
        return "that is only an estimate, and too close to --error"
    return "some rungs have too few independent samples for that error to be reliable"


def judge(run: Run) -> None:
    """Complete the run, unless it has a goal that is neither reached nor out of reach."""
    goal, done = run.goal, run.samples_wanted
    goal.shortfall = goal.growth = ""
    if goal.error and done < 32:
        goal.shortfall = f"--samples {done} are too few to tell an error"
    elif goal.error:
        _pursue_goal(run)
    run.complete = run.samples_wanted == done
    for side in run.sides if run.complete else ():
        side.final = len(side.rungs)


def _pursue_goal(run: Run) -> None:
    goal, done = run.goal, run.samples_wanted
    goal.reached, independent, size = _measure(run, run.ladder, done)
    if goal.reached <= STOPPING.accepted * goal.error and independent >= STOPPING.independent:
        return
    needed = done + size * (_shortage(goal.reached, goal.error, independent) / STOPPING.aim**2 - 1)
    # In equilibrium, sixteen times the samples give a quarter of the error.
    has_history = done // 16 >= first_samples(run.ladders)
    before = _measure(run, run.ladder, done // 16).error if has_history else math.inf
    is_falling = independent >= STOPPING.independent and goal.reached < 0.8 * before
    state = f"the error is {goal.reached:.2g}, and --error asks for {goal.error:g}"
    if goal.most_samples and done >= goal.most_samples:
        reached = goal.reached <= goal.error
        goal.shortfall = "" if reached else f"{state}: --samples {goal.most_samples} is the cap"
    elif not math.isfinite(goal.reached):
        goal.shortfall = "the rungs do not overlap, so --error cannot be reached; give more --rungs"
    elif needed > STOPPING.most_samples and not goal.most_samples:
        goal.shortfall = (
            f"{state}: that would take about {needed:.1g} samples a rung; raise --error, or allow "
            "them with --samples"
        )
    elif done >= STOPPING.hopeless and not is_falling:
        goal.shortfall = f"{state}: more samples no longer help, as some rungs do not mix"
    else:
        run.want(math.ceil(min(needed, STOPPING.most_growth * size)))
    if goal.shortfall and before < goal.reached < math.inf:
        goal.growth = (
            f"the error grew from {before:.2g} to {goal.reached:.2g} as the run went on, so the "
            "chains are still finding new ways to reach the tail, and are not in equilibrium; go "
            "less deep"
        )
