"""Place a given number of rungs at equal thermodynamic length, so all swaps are equally likely."""

import math

import numpy as np

from ..numerics.bias import Bias
from .axis import Axis
from .parameters import LADDER
from .types import Rung, Side


def between(inner: Rung, outer: Rung, share: float) -> Bias:
    """About (1 - share) times the one's bias plus `share` times the other's."""
    a, b = Bias(*inner.bias), Bias(*outer.bias)
    if b.is_tilt:
        return Bias(a.tilt + share * (b.tilt - a.tilt))
    axis = Axis(b.origin, b.scale)
    first, last = axis.place(inner.median if a.is_flat else a.centre), axis.place(b.centre)
    centre, tilt, curvature = float(axis.value(first + share * (last - first))), 0.0, 0.0
    for bias, weight in ((a, 1 - share), (b, share)):
        if bias.low <= centre <= bias.high:  # or else it is flat there
            there, here = (math.hypot(bias.scale, x - bias.origin) for x in (bias.centre, centre))
            tilt += weight * bias.slope(centre)
            curvature += weight * bias.curvature * (there / here if bias.scale else 1) ** 2
    return b._replace(tilt=tilt, curvature=curvature, centre=centre)


def rungs_needed(sides: list[Side]) -> int:
    return 1 + sum(math.ceil(side.rungs[-1].length / LADDER.widest_gap) for side in sides)


def _along(rungs: list[Rung], count: int) -> list[tuple[Bias, Rung]]:
    lengths = [rung.length for rung in rungs]
    places = np.interp(np.linspace(0, lengths[-1], count + 1)[1:], lengths, np.arange(len(rungs)))
    outer = np.ceil(places).astype(int).clip(1)
    return [
        (between(rungs[i - 1], rungs[i], place - i + 1), rungs[round(place)])
        for i, place in zip(outer, places, strict=True)
    ]


def place_rungs(sides: list[Side], count: int) -> list[tuple[Bias, Rung]]:
    """From low to high values: each bias, and the search's nearest rung. One bias is flat."""
    lower, upper = (side.rungs[-1].length for side in sides)
    count = count if lower + upper else 1
    below = round((count - 1) * lower / (lower + upper or 1))
    if count > 2 and lower and upper:
        below = min(max(below, 1), count - 2)
    low, high = (side.rungs for side in sides)
    return [*_along(low, below)[::-1], (Bias(0.0), low[0]), *_along(high, count - 1 - below)]


def share_effort(taus: np.ndarray, flat: int) -> np.ndarray:
    """The moves between samples that give both ends the same error for the least work.

    Rungs at equal length add tau / moves each to the variance of their side's end, so the moves
    are proportional to sqrt(tau), times the sum of that over the side.
    """
    roots, rungs = np.sqrt(taus), np.arange(len(taus))
    lower, upper = roots[: flat + 1].sum(), roots[flat:].sum()
    sums = np.where(rungs < flat, lower, np.where(rungs > flat, upper, max(lower, upper)))
    longest = flat + 1 if lower > upper else len(taus) - flat
    efforts = LADDER.close_spacing * roots * sums / longest
    return np.ceil(np.clip(efforts, taus / 10, taus)).astype(np.int64)
