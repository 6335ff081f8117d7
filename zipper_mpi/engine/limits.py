"""End a side, and tell the user how deep it is valid, and why."""

import math

import numpy as np

from ..numerics.bias import Bias
from .histogram import law_of, log_sum, mirrored, quantiles
from .parameters import BIAS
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


def limit_side(run: Run, side: Side, value: float, reason: str) -> None:
    """Trust nothing on this side beyond `value`, which is W / unit, and warn with the reason.

    A limit only ever moves inward. If the side has a tighter one already, that stays as it is.
    """
    end = int(side.sign > 0)
    if side.sign * value >= side.sign * run.ends.valid[end]:
        return
    run.ends.valid[end], run.ends.closed[end] = value, False
    law = law_of(side.rungs, side.sign)
    depth = decades_text(law.decades(min(side.sign * value, law.values[-1])))
    beyond = f"nothing beyond W = {value * run.unit + 0.0:.6g} is trusted"
    _set_note(run, side, f"about {depth}", f"{reason}; {beyond}")


def end_side(run: Run, side: Side, stop: Stop) -> None:
    """If it ends short of the depth, it gets a limit and a warning."""
    side.stop, side.population = stop, None
    last, end = side.rungs[-1], int(side.sign > 0)
    limited = math.isfinite(run.ends.valid[end])
    if not limited:
        run.ends.closed[end] = stop == Stop.SUPPORT_ENDS
        side.note = run.ends.notes[end] = ""
    if stop == Stop.AS_ASKED or last.decades >= run.method.depth:
        return
    biased, reason = len(side.rungs) > 1, _REASONS[stop].format(work=last.median * run.unit + 0.0)
    if biased and stop != Stop.SUPPORT_ENDS:
        limit_side(run, side, _last_sound_value(side, run.windowed), reason)
    elif not limited:
        depth = (
            f"about {decades_text(last.decades)}" if biased else "the depth of unbiased sampling"
        )
        _set_note(run, side, depth, reason)


def _last_sound_value(side: Side, windowed: bool) -> float:
    """The outer flank of the last rung, or less if the search has seen probability beyond it.

    The ladder will not weigh that probability, so the side ends where it begins to matter.
    """
    sign, law = side.sign, law_of(side.rungs, side.sign)
    bias = mirrored(Bias(*side.rungs[-1].bias), sign)
    p = law.peak(bias) if windowed else law.under(bias)
    flank, edge = quantiles(law.values, p, np.array(BIAS.flank))
    parts = [law.logs[law.values > edge]]
    parts += [route.log_weights[sign * route.values > edge] for route in side.routes]
    tails = np.logaddexp.accumulate(law.logs[::-1])[::-1]
    sound = law.values[tails + math.log(BIAS.unweighed) >= max(map(log_sum, parts))]
    return sign * float(min(flank, sound.max(initial=sign * side.rungs[0].median)))


def _set_note(run: Run, side: Side, limit: str, reason: str) -> None:
    note = f"towards {direction(run, side)} W the run is valid only to {limit}: {reason}"
    if run.warm:  # the sides' notes have been copied to the run's
        run.notes = [*(other for other in run.notes if other != side.note), note]
    side.note = run.ends.notes[side.sign > 0] = note
