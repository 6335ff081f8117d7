"""The choice of the next bias outward: a tilt, a window, or the user's next theta.

Each is meant to overlap the last by a fixed amount. All values here are outward ones.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np

from ..numerics.bias import Bias
from .histogram import Histogram, log_sum, mirrored, normalised, quantiles, valleys
from .kernel import Kernel
from .parameters import BIAS, POPULATION
from .samples import MOST_RUNGS
from .types import Outcome, Run, Side, Stop

Numbers = TypeVar("Numbers", float, np.ndarray)
_ONE_SIGMA = np.array([0.16, 0.5, 0.84])


class Step(NamedTuple):
    """A bias that should move the population's median from `start` to `aim`."""

    bias: Bias
    start: float
    aim: float
    blind: bool = False  # no value at or beyond the aim has been seen
    least: float = math.inf  # a value short of the aim that would also be a step forward

    def scaled(self, last: Bias, factor: float) -> Bias:
        """With so many times the rise of its weight over the last bias's, from start to aim."""
        ends = self.start, self.aim
        rise = max(float(self.bias.change(*ends) - last.change(*ends)), 1e-3)
        return self.raised((factor - 1) * rise)

    def raised(self, rise: float) -> Bias:
        """With its ln weight at the aim raised by so much."""
        way = float(self.bias._replace(tilt=1.0, curvature=0.0).change(self.start, self.aim))
        return self.bias._replace(tilt=self.bias.tilt + rise / way)


class Schedule(ABC):
    """Suggests the next step of a side."""

    most_trials: int  # for one rung
    stuck: Stop  # why the side ends if none of them gets anywhere
    can_probe = False  # whether it has biases that are flat beyond a wall
    is_fixed = False  # whether each step must be taken as it is, even if it fails

    def __init__(self, run: Run, kernel: Kernel) -> None:
        self.run, self.kernel = run, kernel

    def next_step(self, side: Side, histogram: Histogram) -> Step | Stop:
        last, bound = side.rungs[-1], side.sign * self.kernel.bounds[side.sign > 0]
        median, bias = side.sign * last.median, mirrored(last.bias, side.sign)
        reached = histogram.decades(self.front(histogram, bias))
        if reached >= side.depth or median >= bound - 1e-12 * abs(median):
            return Stop.AS_ASKED
        if len(side.rungs) >= MOST_RUNGS // 2:
            return Stop.TOO_MANY_RUNGS
        return self.beyond(side, histogram, bias)

    def front(self, histogram: Histogram, last: Bias) -> float:
        """The value of the last rung that has to lie at the depth."""
        return float(quantiles(histogram.values, histogram.under(last), 0.5))

    @abstractmethod
    def beyond(self, side: Side, histogram: Histogram, last: Bias) -> Step | Stop:
        """The step from the last bias."""


class Tilts(Schedule):
    most_trials, stuck = POPULATION.tilt_trials, Stop.SUPPORT_ENDS

    def beyond(self, side: Side, histogram: Histogram, last: Bias) -> Step:
        return next_tilt(histogram, last, self.kernel.lattice)


class Windows(Schedule):
    most_trials, stuck, can_probe = POPULATION.window_trials, Stop.NO_MIXING, True

    def front(self, histogram: Histogram, last: Bias) -> float:
        return float(quantiles(histogram.values, histogram.peak(last), BIAS.last))

    def beyond(self, side: Side, histogram: Histogram, last: Bias) -> Step | Stop:
        sign, lattice = side.sign, self.kernel.lattice
        medians, decades = np.array([(sign * rung.median, rung.decades) for rung in side.rungs]).T
        unbiased = histogram.peak(Bias(0.0))
        bulk = np.diff(quantiles(histogram.values, unbiased, _ONE_SIGMA)).max()
        axis = Axis(last.origin, last.scale)
        if not axis.scale and math.isinf(self.kernel.bounds[sign > 0]):
            axis = axis_for(medians, decades, max(bulk, lattice))
        widest = (
            BIAS.widest_bent if axis.scale else max(bulk, BIAS.widest * (medians[-1] - medians[0]))
        )
        refused = sum(one.outcome in (Outcome.TOO_SLOW, Outcome.TOO_FAR) for one in side.trials)
        step = next_window(histogram, last, axis, widest, lattice, side.depth, refused)
        if isinstance(step, Stop) or not lattice:
            return step
        # On a lattice the next value may lie short of the next one that has been seen.
        return step._replace(least=(sign * side.rungs[-1].values).max() + 1)


class GivenThetas(Schedule):
    is_fixed = True

    def next_step(self, side: Side, histogram: Histogram) -> Step | Stop:
        return self.beyond(side, histogram, mirrored(side.rungs[-1].bias, side.sign))

    def beyond(self, side: Side, histogram: Histogram, last: Bias) -> Step | Stop:
        assert self.run.method.theta_file is not None
        tilts = side.sign * self.run.unit / self.run.method.theta_file
        further = tilts[tilts > last.tilt]
        if not len(further):
            return Stop.AS_ASKED
        return Step(Bias(float(further.min())), start=0, aim=-math.inf)  # any value will do


def schedule_for(run: Run, kernel: Kernel) -> Schedule:
    if run.method.theta_file is not None:
        return GivenThetas(run, kernel)
    return Windows(run, kernel) if run.windowed else Tilts(run, kernel)


class Axis(NamedTuple):
    """The place of a value x is asinh((x - origin) / scale). With a scale of 0, it is x."""

    origin: float = 0.0
    scale: float = 0.0

    def place(self, x: Numbers) -> Numbers:
        return np.arcsinh((x - self.origin) / self.scale) if self.scale else x

    def value(self, place: Numbers) -> Numbers:
        return self.origin + self.scale * np.sinh(place) if self.scale else place

    def bent(self, bias: Bias) -> Bias:
        """The bias on values that does what this one does on places."""
        if not self.scale:
            return bias
        stretch = self.scale * math.cosh(bias.centre)
        centre, low, high = (float(self.value(at)) for at in (bias.centre, bias.low, bias.high))
        tilt, curvature = bias.tilt / stretch, bias.curvature / stretch / stretch
        return Bias(tilt, curvature, centre, low, high, *self)


def axis_for(values: np.ndarray, decades: np.ndarray, bulk_width: float) -> Axis:
    """A bent axis, if the tail falls much more slowly than an exponential.

    The probability beyond each of the ascending values is 10^-decades; the first is the median.
    """
    way = values[-1] - values[0]
    half_way = np.interp(values[0] + way / 2, values, decades)
    if way > BIAS.heavy_way * bulk_width > 0 and half_way > BIAS.heavy * decades[-1] > 1:
        return Axis(float(values[0]), float(bulk_width))
    return Axis()


def next_tilt(histogram: Histogram, last: Bias, lattice: bool) -> Step:
    median, far = quantiles(histogram.values, histogram.under(last), np.array([0.5, BIAS.stride]))
    if median == histogram.values[-1]:
        gap = 1.0 if lattice else max(np.ptp(histogram.values), 1e-6 * abs(median)) or 1.0
        return Step(
            Bias(last.tilt + BIAS.push / gap), median, median + _least(median, lattice), True
        )
    aim = max(far, histogram.values[histogram.values > median][0])
    offsets = (histogram.values - aim) / (aim - median)
    tilt = _balancing_tilt(histogram.logs + last.tilt * (histogram.values - aim), offsets) / (
        aim - median
    )
    return Step(Bias(last.tilt + max(tilt, 1e-3 / (aim - median))), median, aim)


def next_window(
    histogram: Histogram,
    last: Bias,
    axis: Axis,
    widest: float,
    lattice: bool,
    depth: float,
    refused: int,
) -> Step | Stop:
    """A window of at most this width on the axis; narrower for each that has been refused."""
    peak = histogram.peak(last)
    median, far = quantiles(histogram.values, peak, np.array([0.5, BIAS.stride]))
    if median == histogram.values[-1]:
        gap = _least(median, lattice)
        tilt = last.slope(median) + last.curvature * gap / 2 + BIAS.push / gap
        return Step(
            Bias(tilt, last.curvature, median, high=median + gap), median, median + gap, True
        )
    places = axis.place(histogram.values)
    low, middle, high = quantiles(places, peak, _ONE_SIGMA)
    width, aim = (high - low) / 2, max(far, histogram.values[histogram.values > median][0])
    distant = places > middle + 2 * BIAS.reach * width
    if distant.any() and width < BIAS.gap * (places[distant][0] - middle):
        aim = histogram.values[distant][0]
    elif histogram.decades(median, histogram.values[~distant][-1]) > 2 * depth + 5:
        return Stop.DEEP_VALLEY
    centre = float(axis.place(aim))
    if (width := max(width, (centre - middle) / 1.2)) < 1e-140 or aim > 1e140:
        return Stop.RANGE
    if aim - median < 1e-11 * abs(aim) and not lattice:
        return Stop.ROUNDING
    # The last rung's width came from its own curvature and from that of ln P.
    rises = last.change(median, axis.value(middle + np.array([-width, width])))
    concavity = 1 - float(np.clip(-rises.sum(), -1, 3)) if math.isfinite(rises.sum()) else 0.0
    wanted = min(BIAS.growth, max(widest / width, 1 / BIAS.growth)) / 1.5**refused
    curvature = max(wanted**-2 - concavity, BIAS.least_curvature)
    window = _window(histogram, histogram.under(last), (places - centre) / width, curvature)
    tilt, curvature, top = window.tilt / width, window.curvature / width**2, window.high * width
    return Step(axis.bent(Bias(tilt, curvature, centre, high=centre + top)), median, aim)


def _least(value: float, lattice: bool) -> float:
    """The least step from a value that is more than its rounding."""
    return 1.0 if lattice else 1e-9 * abs(value) or 1e-100


def _window(histogram: Histogram, last: np.ndarray, offsets: np.ndarray, curvature: float) -> Bias:
    """On offsets from its centre in widths: curved enough to have one peak, beside the last's."""
    high, inside = max(BIAS.flat_beyond, offsets[-1]), np.abs(offsets) <= BIAS.reach
    for _ in range(60):
        logs = histogram.logs - curvature * offsets**2 / 2
        tilt = _balancing_tilt(logs, offsets)
        p = normalised(logs + tilt * offsets)
        low, _, top = quantiles(offsets, p, _ONE_SIGMA)
        # Where P itself has a valley at the centre, no curvature helps.
        single = top - low < 1.6 or not len(valleys(offsets, p))
        if single and p[~inside].sum() < BIAS.leak and np.sqrt(p * last).sum() > BIAS.least_common:
            break
        curvature *= BIAS.stiffening
    return Bias(tilt, curvature, high=high)


def _balancing_tilt(logs: np.ndarray, offsets: np.ndarray) -> float:
    """The tilt that puts the share BIAS.ahead at offsets of 0 or more."""
    from scipy.optimize import brentq  # only rank 0 needs it

    behind, ahead = ((logs[ours], offsets[ours]) for ours in (offsets < 0, offsets >= 0))

    def excess(tilt: float) -> float:
        log_behind, log_ahead = (log_sum(part + tilt * x) for part, x in (behind, ahead))
        return log_ahead - log_behind - math.log(BIAS.ahead / (1 - BIAS.ahead))

    # Each unit of tilt changes the excess by at least the gap between the two parts.
    far = -2 * excess(0) / (ahead[1][0] - behind[1][-1])
    near = math.copysign(1, far)
    while abs(near) < abs(far) and excess(near) * far < 0:
        near *= 8
    return float(brentq(excess, 0, near if abs(near) < abs(far) else far, xtol=1e-3))
