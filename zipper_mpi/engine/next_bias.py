"""The next bias outward, at a fixed overlap with the last. All is for the high side."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.bias import Bias
from .axis import Axis
from .histogram import Law, log_sum, normalised, quantiles, valleys
from .parameters import BIAS
from .types import Attempt, Stop

_ONE_SIGMA = np.array([0.16, 0.5, 0.84])


class Step(NamedTuple):
    """A bias that should move the population's median from `start` to `aim`."""

    bias: Bias
    start: float
    aim: float
    blind: bool = False  # no value at or beyond the aim has been seen

    def scaled(self, last: Bias, attempt: Attempt) -> Bias:
        """With the rise of its weight over the last bias's set by what earlier attempts showed."""
        ends = self.start, self.aim
        rise = max(float(self.bias.change(*ends) - last.change(*ends)), 1e-3)
        rise = BIAS.wall if attempt.looking else (attempt.step - 1) * rise
        way = float(self.bias._replace(tilt=1.0, curvature=0.0).change(*ends))
        return self.bias._replace(tilt=self.bias.tilt + rise / way)


def next_tilt(law: Law, last: Bias, lattice: bool) -> Step:
    """For a chain that takes no windows."""
    median, far = quantiles(law.values, law.under(last), np.array([0.5, BIAS.stride]))
    if median == law.values[-1]:
        gap = 1.0 if lattice else max(np.ptp(law.values), 1e-6 * abs(median)) or 1.0
        return Step(
            Bias(last.tilt + BIAS.push / gap), median, median + _least(median, lattice), True
        )
    aim = max(far, law.values[law.values > median][0])
    offsets = (law.values - aim) / (aim - median)
    tilt = _balancing_tilt(law.logs + last.tilt * (law.values - aim), offsets) / (aim - median)
    return Step(Bias(last.tilt + max(tilt, 1e-3 / (aim - median))), median, aim)


def next_window(
    law: Law, last: Bias, axis: Axis, widest: float, lattice: bool, depth: float, refused: int
) -> Step | Stop:
    """A window of at most this width on the axis; narrower for each that has been refused."""
    peak = law.peak(last)
    median, far = quantiles(law.values, peak, np.array([0.5, BIAS.stride]))
    if median == law.values[-1]:
        gap = _least(median, lattice)
        tilt = last.slope(median) + last.curvature * gap / 2 + BIAS.push / gap
        return Step(
            Bias(tilt, last.curvature, median, high=median + gap), median, median + gap, True
        )
    places = axis.place(law.values)
    low, middle, high = quantiles(places, peak, _ONE_SIGMA)
    width, aim = (high - low) / 2, max(far, law.values[law.values > median][0])
    distant = places > middle + 2 * BIAS.reach * width
    if distant.any() and width < BIAS.gap * (places[distant][0] - middle):
        aim = law.values[distant][0]
    elif law.decades(median, law.values[~distant][-1]) > 2 * depth + 5:
        return Stop.DEEP_VALLEY
    centre = float(axis.place(aim))
    if (width := max(width, (centre - middle) / 1.2)) < 1e-140 or aim > 1e140:
        return Stop.RANGE
    if aim - median < 1e-11 * abs(aim) and not lattice:
        return Stop.ROUNDING
    # The last rung's width came from its own curvature and from that of the law.
    rises = last.change(median, axis.value(middle + np.array([-width, width])))
    concavity = 1 - float(np.clip(-rises.sum(), -1, 3)) if math.isfinite(rises.sum()) else 0.0
    wanted = min(BIAS.growth, max(widest / width, 1 / BIAS.growth)) / 1.5**refused
    curvature = max(wanted**-2 - concavity, BIAS.least_curvature)
    window = _window(law, law.under(last), (places - centre) / width, curvature)
    tilt, curvature, top = window.tilt / width, window.curvature / width**2, window.high * width
    return Step(axis.bent(Bias(tilt, curvature, centre, high=centre + top)), median, aim)


def _least(value: float, lattice: bool) -> float:
    """The least step from a value that is more than its rounding."""
    return 1.0 if lattice else 1e-9 * abs(value) or 1e-100


def _window(law: Law, last: np.ndarray, offsets: np.ndarray, curvature: float) -> Bias:
    """On offsets from its centre in widths: curved enough to have one peak, beside the last's."""
    high, inside = max(BIAS.flat_beyond, offsets[-1]), np.abs(offsets) <= BIAS.reach
    for _ in range(60):
        logs = law.logs - curvature * offsets**2 / 2
        tilt = _balancing_tilt(logs, offsets)
        p = normalised(logs + tilt * offsets)
        low, _, top = quantiles(offsets, p, _ONE_SIGMA)
        # Where the law itself has a valley at the centre, no curvature helps.
        single = top - low < 1.6 or not len(valleys(offsets, p))
        if single and p[~inside].sum() < BIAS.leak and np.sqrt(p * last).sum() > BIAS.least_common:
            break
        curvature *= BIAS.stiffening
    return Bias(tilt, curvature, high=high)


def _balancing_tilt(logs: np.ndarray, offsets: np.ndarray) -> float:
    """The tilt that puts BIAS.ahead at offsets of 0 or more, by Newton's method in a bracket."""
    halves = [(logs[ours], offsets[ours]) for ours in (offsets < 0, offsets >= 0)]
    tilt, low, high = 0.0, -math.inf, math.inf
    for _ in range(100):
        excess, slope = math.log(1 / BIAS.ahead - 1), 0.0
        for sign, (part, x) in zip((-1, 1), halves, strict=True):
            total = log_sum(exponents := part + tilt * x)
            excess += sign * total
            slope += sign * (np.exp(np.maximum(exponents - total, -700)) * x).sum()
        if abs(excess) < 0.02:
            break
        low, high = (low, tilt) if excess > 0 else (tilt, high)
        tilt -= excess / slope
        tilt = tilt if low < tilt < high else (low + high) / 2
    return tilt
