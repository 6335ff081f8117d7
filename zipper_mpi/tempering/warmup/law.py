"""A rough P(x) from the warm-up's probes, and the window that should come next on it.

All is written for the high side. The low side is its mirror image.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipper_mpi.numerics.bias import Bias

from .axis import Axis

LEAK = 2e-4  # the share of a rung that may lie over nine widths from its centre
WIDEST = 0.5  # of a window on a bent axis: the values of a wider one are heavy-tailed themselves


def mirrored(bias: Bias, side: int) -> Bias:
    if side > 0:
        return bias
    return Bias(
        -bias.tilt, bias.curvature, -bias.centre, -bias.high, -bias.low, -bias.origin, bias.scale
    )


def _quantiles(x: np.ndarray, p: np.ndarray, levels: np.ndarray | float) -> np.ndarray:
    cumulative = np.cumsum(p)
    return x[np.searchsorted(cumulative, levels * cumulative[-1]).clip(0, len(x) - 1)]


def _valleys(x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The middles of the stretches that hold 1 % at most, and are a quarter as wide as the rest."""
    marks = _quantiles(x, p, np.linspace(0.025, 0.975, 96))
    least = max((marks[-1] - marks[0]) / 4, 3.5 * np.diff(x).min(initial=math.inf))
    return (marks[:-1] + np.diff(marks) / 2)[np.diff(marks) > least]


def has_valley(values: np.ndarray) -> bool:
    """Whether whole numbers form two peaks, each with a tenth of them at least."""
    x = np.union1d(values, [values.min() - 1])
    p = np.bincount(np.searchsorted(x, values)) / len(values)
    return any(0.1 <= p[x < middle].sum() <= 0.9 for middle in _valleys(x, p))


@dataclass
class Peak:
    """The part of a rung's distribution that lies about its centre."""

    x: np.ndarray
    p: np.ndarray

    def __post_init__(self) -> None:
        low, self.median, high = _quantiles(self.x, self.p, np.array([0.01, 0.5, 0.99]))
        offsets = (np.clip(self.x, low, high) - low) / (high - low or 1)
        offsets -= np.average(offsets, weights=self.p)
        self.width = (high - low) * math.sqrt(np.average(offsets**2, weights=self.p))

    def quantile(self, level: float) -> float:
        return float(_quantiles(self.x, self.p, level))


@dataclass
class Law:
    values: np.ndarray  # ascending
    logs: np.ndarray  # ln P, normalised
    axis: Axis = Axis()

    @cached_property
    def x(self) -> np.ndarray:
        """The places of the values. Peaks, centres and widths are given in these."""
        return self.axis.place(self.values)

    def mirrored(self, side: int) -> "Law":
        return Law(side * self.values[::side], self.logs[::side])

    def under(self, bias: Bias) -> np.ndarray:
        logs = self.logs + bias.change(bias.centre, self.values)
        weights = np.exp(np.maximum(logs - logs.max(), -700))
        return weights / weights.sum()

    def peak(self, bias: Bias) -> Peak:
        p = self.under(bias)
        valleys = _valleys(self.x, p)
        centre = _quantiles(self.x, p, 0.5) if bias.is_flat else self.axis.place(bias.centre)
        ours = np.searchsorted(valleys, self.x) == np.searchsorted(valleys, centre)
        return Peak(self.x[ours], p[ours])

    def decades(self, start: float, end: float = math.inf) -> float:
        """-log10 P(start <= x <= end)."""
        ours = self.logs[(start <= self.x) & (self.x <= end)]
        return float(-np.logaddexp.reduce(ours) / math.log(10))

    def around(self, centre: float) -> "Law":
        """The same with fewer points: the further from the centre, the more are merged."""
        middle = int(np.searchsorted(self.x, centre))
        steps = np.unique((1.03 ** np.arange(math.log(len(self.x) + 1, 1.03) + 1)).astype(int))
        starts = np.unique(
            np.r_[0, middle - steps, middle, middle + steps].clip(0, len(self.x) - 1)
        )
        ends = np.append(starts[1:], len(self.x)) - 1
        return Law(
            self.x[np.where(starts < middle, ends, starts)],
            np.logaddexp.reduceat(self.logs, starts),
        )


def axis_for(law: Law, reached: float) -> Axis:
    """A bent axis, if up to `reached` the law falls much more slowly than an exponential."""
    middle, edge = _quantiles(law.x, np.exp(np.maximum(law.logs, -700)), np.array([0.5, 0.9]))
    way, decades = reached - middle, law.decades(reached)
    if way > 4 * (edge - middle) and law.decades(middle + way / 2) > 0.65 * decades > 1:
        return Axis(float(middle), float(max(edge - middle, way / 30)))
    return Axis()


def next_centre(law: Law, last: Peak, stride: float, depth: float) -> float | None:
    """Where the next rung belongs: at the quantile `stride` of the last. None at the last value."""
    beyond = law.x[law.x > last.median]
    if not len(beyond):
        return None
    far = beyond[beyond > last.median + 12 * last.width]
    if len(
        far
    ) and (  # a gap in the support, or a valley too deep to matter, is not crossed on foot
        last.width < 1e-3 * (far[0] - last.median)
        or law.decades(last.median, last.median + 12 * last.width) > 2 * depth + 5
    ):
        return float(far[0])
    return max(last.quantile(stride), float(beyond[0]))


def window_at(law: Law, centre: float, width: float, high: float, stiffness: float = 0.0) -> Bias:
    """The least curved bias with its median at the centre, and one peak of about this width."""
    near, width = law.around(centre), min(width, WIDEST) if law.axis.scale else width
    offsets = (near.x - centre) / width
    clipped = np.minimum(offsets, (high - centre) / width)
    inside = np.abs(offsets) <= 9
    for curvature in [stiffness, *(max(stiffness, 1 / 32) * 1.6 ** np.arange(1, 40))]:
        logs = near.logs - curvature * clipped**2 / 2
        tilt = _balancing_tilt(logs, clipped)
        p = np.exp(np.maximum(logs + tilt * clipped - (logs + tilt * clipped).max(), -700))
        p /= p.sum()
        spread = math.sqrt(p[inside] @ (offsets[inside] - p[inside] @ offsets[inside]) ** 2)
        # Where the law itself has a valley at the centre, no curvature helps.
        if (
            p[~inside].sum() < LEAK
            and spread < 1.4
            and (spread < 0.8 or not len(_valleys(near.x, p)))
        ):
            break
    return law.axis.bent(Bias(tilt / width, curvature / width / width, centre, high=high))


def _balancing_tilt(logs: np.ndarray, offsets: np.ndarray) -> float:
    """The tilt that puts 55 % at offsets of 0 or more, by Newton's method within a bracket."""
    halves = [(logs[ours], offsets[ours]) for ours in (offsets < 0, offsets >= 0)]
    tilt, low, high = 0.0, -math.inf, math.inf
    for _ in range(100):
        excess, slope = -0.2, 0.0
        for sign, (part, x) in zip((-1, 1), halves, strict=True):
            exponents = part + tilt * x
            weights = np.exp(np.maximum(exponents - exponents.max(), -700))
            excess += sign * (exponents.max() + math.log(weights.sum()))
            slope += sign * (weights @ x) / weights.sum()
        if abs(excess) < 0.02:
            break
        low, high = (low, tilt) if excess > 0 else (tilt, high)
        tilt -= excess / slope
        tilt = tilt if low < tilt < high else (low + high) / 2
    return tilt
