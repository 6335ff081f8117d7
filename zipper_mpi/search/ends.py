"""End a side, and tell the user how deep it is valid, and why."""

import numpy as np

from ..tempering.search_state import Side, Stop
from ..tempering.state import Run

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


def end_side(run: Run, side: Side, stop: Stop) -> None:
    side.stop, side.population, side.note = stop, None, ""
    last, end = side.rungs[-1], int(side.sign > 0)
    run.ends.closed[end] = stop == Stop.SUPPORT_ENDS
    if stop == Stop.AS_ASKED or last.decades >= run.method.depth:
        return
    biased = len(side.rungs) > 1
    if biased and stop != Stop.SUPPORT_ENDS:
        run.ends.valid[end] = np.quantile(last.values, 0.5 + 0.4 * side.sign)
    depth = f"about {decades_text(last.decades)}" if biased else "the depth of unbiased sampling"
    side.note = (
        f"towards {'high' if side.sign * run.unit > 0 else 'low'} W the run is valid only to "
        f"{depth}: {_REASONS[stop].format(work=last.median * run.unit + 0.0)}"
    )
