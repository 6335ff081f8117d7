"""--error: judge the samples so far, and decide how many the run wants.

A run is judged only a few times, and aims well below the goal when it goes on. So it seldom stops
because an error happened to be estimated too small.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..errors import NotConverged
from ..numerics.autocorrelation import integrated_time
from .state import Run

if TYPE_CHECKING:
    from ..reweighting.estimates import Glued

FIRST_SAMPLES = 1000
MOST_SAMPLES = 2_000_000  # of a rung, unless --samples allows more
INDEPENDENT = 200  # samples that every rung needs, for its errors to be known
LN10 = math.log(10)


def tail_error(glued: "Glued", depth: float, sides: list[int]) -> float:
    """The largest error of log10 P(beyond x), out to the depth. Single cells count half."""
    before = np.cumsum(glued.counts) - glued.counts
    cells = min(8 * len(glued.biases), int(before[-1]) // 100 + 1)
    starts = np.unique(np.searchsorted(before, np.linspace(0, before[-1], cells, endpoint=False)))
    parts, errors = glued.log_sums(starts=starts) - glued.log_sums(), [0.0]
    for side in sides:
        tail = parts.accumulated(-side)
        needed = np.logaddexp(tail.value, 0) < math.log(1.6)  # beyond the median
        needed &= np.roll(tail.value, side) >= -depth * LN10
        needed[0 if side > 0 else -1] = False
        errors += [*tail.error[needed], *parts.error[needed] / 2]
    return max(errors) / LN10


def _measure(run: Run, count: int) -> tuple[float, float]:
    """The error of the first `count` samples, and the longest autocorrelation time."""
    from ..reweighting.estimates import glue_series  # only now, as it loads scipy

    series = list(np.ascontiguousarray(run.samples[:count].T))
    tau = max(map(integrated_time, series))
    sides = [side for side in (-1, 1) if follows(run, side)]
    depth = math.inf if run.method.theta_file is not None else run.method.depth
    try:
        return tail_error(glue_series(series, run.biases, tau), depth, sides), tau
    except NotConverged:
        return math.inf, tau


def follows(run: Run, side: int) -> bool:
    """Whether --side asks for this side of the values."""
    return run.method.side in ("both", "high" if side * run.unit > 0 else "low")


def judge(run: Run) -> None:
    """Raise `samples_wanted` if the goal is neither reached nor out of reach."""
    goal, done = run.goal, len(run.samples)
    goal.shortfall = ""
    if done < 32:
        goal.shortfall = f"--samples {done} are too few to tell an error"
        return
    goal.reached, tau = _measure(run, done)
    if goal.reached <= 0.95 * goal.error and done >= INDEPENDENT * tau:
        return
    needed = max(done * min(goal.reached / (0.8 * goal.error), 1e50) ** 2, 1.5 * INDEPENDENT * tau)
    state = f"the error is {goal.reached:.2g}, and --error asks for {goal.error:g}"
    if goal.most_samples and done >= goal.most_samples:
        reached = goal.reached <= goal.error
        goal.shortfall = "" if reached else f"{state}: --samples {goal.most_samples} is the cap"
    elif not math.isfinite(goal.reached):
        goal.shortfall = "the rungs do not overlap, so --error cannot be reached; give more --rungs"
    elif needed > MOST_SAMPLES and not goal.most_samples:
        goal.shortfall = (
            f"{state}: that would take about {needed:.1g} samples a rung; raise --error, or allow "
            "them with --samples"
        )
    elif done >= 30 * FIRST_SAMPLES and not _improves(run, tau):
        goal.shortfall = f"{state}: more samples no longer help, as some rungs do not mix"
    else:
        run.samples_wanted = min(math.ceil(min(needed, 6 * done)), goal.most_samples or 10**12)


def _improves(run: Run, tau: float) -> bool:
    done = len(run.samples)
    return done >= INDEPENDENT * tau and run.goal.reached < 0.8 * _measure(run, done // 16)[0]
