"""End a side, and tell the user how deep it is valid, and why."""

import math
from copy import deepcopy

import numpy as np

from .histogram import histogram_of, locate, log_sum, mirrored, quantiles
from .parameters import BIAS
from .samples import Ends
from .types import Run, Side, Stop

_REASONS = {
    Stop.SUPPORT_ENDS: "no bias moves W beyond {work:.6g}, where its support seems to end; if it "
    "does, nothing is missing",
    Stop.JUMP: "W jumps to distant values (a first-order transition, or a tail that no theta can "
    "hold)",
    Stop.NO_MIXING: "the chain no longer mixes",
    Stop.ROUNDING: "W varies by little more than its rounding error",
    Stop.RANGE: "W leaves the range of floating point",
    Stop.RESOLUTION: "entries of xi come closer to 0 or 1 than doubles resolve",
    Stop.UNDERFLOW: "the trajectories' weights leave the range of floating point",
    Stop.UNJOINED_ROUTE: "further out a hidden route takes over, which no move joins to the known "
    "one; sample each mechanism as a model of its own",
    Stop.STARTS_APART: "further out, independent starts do not meet: the chains do not reach "
    "equilibrium, or there are separate routes to one W that no move joins",
    Stop.DEEP_VALLEY: "a valley far deeper than --depth lies between there and a distant peak",
    Stop.TOO_MANY_RUNGS: "the tail is too long for one ladder; ask for a smaller --depth",
}


def decades_text(decades: float) -> str:
    return f"10^-{max(decades, 0):.0f}"


def direction(run: Run, side: Side) -> str:
    """The side, as the user sees it."""
    return "high" if side.sign * run.unit > 0 else "low"


def end_side(run: Run, side: Side, stop: Stop) -> None:
    """If it ends short of the depth, it gets a warning, and mostly a limit."""
    side.stop, side.population, side.trials, side.needs_checks = stop, None, [], True
    locate(side.rungs, side.sign)
    last, is_biased = side.rungs[-1], len(side.rungs) > 1
    if stop in _REASONS and last.decades < side.depth:
        reason = _REASONS[stop].format(work=last.median * run.unit + 0.0)
        if is_biased and stop != Stop.SUPPORT_ENDS:
            limit_side(run, side, last_sound_value(side), reason)
        elif math.isinf(side.limit):
            depth = f"about {decades_text(last.decades)}"
            _warn(run, side, depth if is_biased else "the depth of unbiased sampling", reason)
    side.routes = []


def limit_side(run: Run, side: Side, value: float, reason: str) -> None:
    """Trust nothing beyond this outward value, and warn with the reason. A tighter limit stays."""
    if value < side.limit:
        side.limit, histogram = value, histogram_of(side.rungs, side.sign)
        depth = decades_text(histogram.decades(min(value, histogram.values[-1])))
        beyond = f"nothing beyond W = {side.sign * value * run.unit + 0.0:.6g} is trusted"
        _warn(run, side, f"about {depth}", f"{reason}; {beyond}")


def _warn(run: Run, side: Side, depth: str, reason: str) -> None:
    side.note = f"towards {direction(run, side)} W the run is valid only to {depth}: {reason}"


def last_sound_value(side: Side) -> float:
    """The outer flank of the last rung, or less if probability has been seen beyond it.

    The ladder does not weigh that probability, so the side is sound until it begins to matter.
    """
    sign, histogram = side.sign, histogram_of(side.rungs, side.sign)
    values, peak = histogram.values, histogram.peak(mirrored(side.rungs[-1].bias, sign))
    flank, edge = quantiles(values, peak, np.array(BIAS.flank))
    parts = [histogram.logs[values > edge]]
    parts += [route.log_weights[sign * route.values > edge] for route in side.routes]
    tails = np.logaddexp.accumulate(histogram.logs[::-1])[::-1]
    sound = values[tails + math.log(BIAS.unweighed) >= max(map(log_sum, parts))]
    return float(min(flank, sound.max(initial=sign * side.rungs[0].median)))


def ends_of(sides: list[Side]) -> Ends:
    closed = [side.stop == Stop.SUPPORT_ENDS and math.isinf(side.limit) for side in sides]
    valid = [side.sign * side.valid for side in sides]
    return Ends(np.array(closed), np.array(valid), [side.note for side in sides])


def tightened(published: Ends, sides: list[Side]) -> Ends:
    """A limit that has been found since holds at once. A wider one waits for the stage's end."""
    ends, latest = deepcopy(published), ends_of(sides)
    for end, side in enumerate(sides):
        if side.valid < side.sign * published.valid[end]:
            ends.closed[end], ends.valid[end] = latest.closed[end], latest.valid[end]
            ends.notes[end] = latest.notes[end]
    return ends
