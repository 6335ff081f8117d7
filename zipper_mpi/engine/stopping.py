"""--error: judge the samples so far, and decide how many the run wants."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..errors import NotConverged
from ..numerics.autocorrelation import integrated_time
from ..numerics.overlap import AMPLE, FEWEST_SHARED, shared
from .parameters import PRECISION
from .types import Run

if TYPE_CHECKING:
    from ..numerics.mbar.estimates import Glued

LN10 = math.log(10)


def tail_error(glued: "Glued", depth: float, sides: list[int], valid: np.ndarray) -> float:
    """The largest error of log10 P(beyond x), out to the depth or to the `valid` values.

    Single cells count half, but in full in a valley, of which P(beyond x) says nothing.
    """
    before = np.cumsum(glued.counts) - glued.counts
    cells = min(8 * len(glued.biases), int(before[-1]) // 100 + 1)
    starts = np.unique(np.searchsorted(before, np.linspace(0, before[-1], cells, endpoint=False)))
    parts, errors = glued.log_sums(starts=starts) - glued.log_sums(), [0.0]
    places = glued.values[starts]
    valley = _in_valley(places, parts.value) & (parts.value >= -depth * LN10)
    for side in sides:
        tail = parts.accumulated(-side)
        needed = np.logaddexp(tail.value, 0) < math.log(1.6)  # beyond the median
        needed &= np.roll(tail.value, side) >= -depth * LN10
        needed &= (valid[0] <= places) & (places <= valid[1])
        needed[0 if side > 0 else -1] = False
        errors += [*tail.error[needed], *parts.error[needed] / np.where(valley, 1, 2)[needed]]
    return max(errors) / LN10


def _in_valley(places: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """For cells that begin at these places: whether the density is far higher on both sides."""
    widths = np.diff(places)
    density = log_p - np.log(np.append(widths, widths[-1] if len(widths) else 1))
    below, above = (np.maximum.accumulate(density[::step])[::step] for step in (1, -1))
    return np.minimum(below, above) - density > math.log(PRECISION.valley)


def first_samples(families: int) -> int:
    return PRECISION.first_samples if families == 1 else families * PRECISION.first_rounds


def _measure(run: Run, count: int) -> tuple[float, float, float]:
    """With the first `count` samples: the error, and a rung's fewest independent and mean ones."""
    from ..numerics.mbar.estimates import glue_series  # only now, as it loads scipy

    biases, series = zip(*run.series(count), strict=True)
    taus, sizes = np.array([(integrated_time(one), len(one)) for one in series]).T
    sides = [side for side in (-1, 1) if run.follows(side)]
    depth = math.inf if run.method.theta_file is not None else run.method.depth
    try:
        glued = glue_series(series, np.array(biases), taus.max(), run.families)
        error = tail_error(glued, depth, sides, run.ends.valid)
    except NotConverged:
        error = math.inf
    independent, ordered = (sizes / taus).min(), [np.sort(one) for one in series]
    for pair in range(len(series) - 1):
        share, count = shared(*ordered[pair : pair + 2])
        if 0 < share < PRECISION.overlap_margin * AMPLE:
            enough = count / taus[pair : pair + 2].max() / (PRECISION.shared_margin * FEWEST_SHARED)
            independent = min(independent, PRECISION.independent * enough)
    return error, independent, sizes.mean()


def growth_text(run: Run) -> str:
    """A warning if the run has missed its goal with an error that grew as it went on, or "".

    In equilibrium, sixteen times the samples give a quarter of the error.
    """
    reached, early = run.goal.reached, len(run.samples) // 16
    if not run.goal.shortfall or math.isinf(reached) or early < first_samples(run.families):
        return ""
    if reached <= (before := _measure(run, early)[0]):
        return ""
    return (
        f"the error grew from {before:.2g} to {reached:.2g} as the run went on, so the chains are "
        "still finding new ways to reach the tail, and are not in equilibrium; go less deep"
    )


def onward_reason(run: Run) -> str:
    """Why a run that has just been judged goes on though its error is small enough, or ""."""
    if run.complete or run.goal.reached > run.goal.error:
        return ""
    if run.goal.reached > PRECISION.accepted * run.goal.error:
        return "that is only an estimate, and too close to --error"
    return "some rungs have too few independent samples for that error to be reliable"


def judge(run: Run) -> None:
    """Raise `samples_wanted` if the goal is neither reached nor out of reach."""
    goal, done = run.goal, len(run.samples)
    goal.shortfall = ""
    if done < 32:
        goal.shortfall = f"--samples {done} are too few to tell an error"
        return
    goal.reached, independent, size = _measure(run, done)
    if goal.reached <= PRECISION.accepted * goal.error and independent >= PRECISION.independent:
        return
    shortage = max(goal.reached / goal.error, math.sqrt(PRECISION.independent / independent))
    needed = done + size * (min(shortage / PRECISION.aim, 1e50) ** 2 - 1)
    state = f"the error is {goal.reached:.2g}, and --error asks for {goal.error:g}"
    if goal.most_samples and done >= goal.most_samples:
        reached = goal.reached <= goal.error
        goal.shortfall = "" if reached else f"{state}: --samples {goal.most_samples} is the cap"
    elif not math.isfinite(goal.reached):
        goal.shortfall = "the rungs do not overlap, so --error cannot be reached; give more --rungs"
    elif needed > PRECISION.most_samples and not goal.most_samples:
        goal.shortfall = (
            f"{state}: that would take about {needed:.1g} samples a rung; raise --error, or allow "
            "them with --samples"
        )
    elif done >= PRECISION.hopeless and not (
        independent >= PRECISION.independent and goal.reached < 0.8 * _measure(run, done // 16)[0]
    ):
        goal.shortfall = f"{state}: more samples no longer help, as some rungs do not mix"
    else:
        wanted = math.ceil(min(needed, PRECISION.most_growth * size))
        run.samples_wanted = min(wanted, goal.most_samples or wanted)
