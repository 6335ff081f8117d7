"""Exact distributions: mixtures of shifted and scaled shapes, with both tails in logarithms.

No function here may be asked about a value that has a probability of its own. Ask just beside it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

Tails = tuple[np.ndarray, np.ndarray]  # ln P(W < x) and ln P(W > x)
NEGLIGIBLE = -70 * math.log(10)  # a weight this small shows in no row of a run of depth 30
MOST_EVENTS = 250  # a larger count of rare events has a negligible weight


def log_complement(log_p: np.ndarray) -> np.ndarray:
    """ln(1 - p), accurate at both ends."""
    log_p = np.minimum(log_p, 0)
    with np.errstate(divide="ignore"):
        return np.where(log_p < -math.log(2), np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def _log_difference(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.where(larger > smaller, larger + log_complement(smaller - larger), -np.inf)


@dataclass(frozen=True)
class Part:
    """shift + scale * X, for an X of one peak. Its mean is NaN if it is not known."""

    shape: Callable[[np.ndarray], Tails]
    mean: float = math.nan
    shift: float = 0.0
    scale: float = 1.0

    def tails(self, x: np.ndarray) -> Tails:
        with np.errstate(all="ignore"):
            below, above = self.shape((x - self.shift) / self.scale)
        # The smaller tail is the accurate one, so it gives the other.
        lower = below < above
        below = np.where(lower, below, log_complement(above))
        above = np.where(lower, log_complement(below), above)
        return (below, above) if self.scale > 0 else (above, below)

    def log_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        (below_low, above_low), (below_high, above_high) = self.tails(low), self.tails(high)
        from_below = _log_difference(below_high, below_low)
        return np.where(below_high < above_low, from_below, _log_difference(above_low, above_high))

    def affine(self, shift: float, scale: float) -> "Part":
        mean, moved = shift + scale * self.mean, shift + scale * self.shift
        return Part(self.shape, mean, moved, scale * self.scale)


class Exact:
    """A mixture. Its parts are kept apart, so that a valley between them loses no digits."""

    def __init__(self, parts: Iterable[tuple[float, Part]]) -> None:
        self.parts = [(weight, part) for weight, part in parts if weight > NEGLIGIBLE]

    @property
    def mean(self) -> float:
        return sum(math.exp(weight) * part.mean for weight, part in self.parts)

    @property
    def is_normal(self) -> bool:
        return all(part.shape is _normal for _, part in self.parts)

    def log_between(self, low: Any, high: Any) -> np.ndarray:
        """ln P(low < W < high). Either may be infinite."""
        low, high = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
        logs = [weight + part.log_between(low, high) for weight, part in self.parts]
        return np.logaddexp.reduce(logs, axis=0)

    def each(self, change: Callable[[Part], Part]) -> "Exact":
        return Exact((weight, change(part)) for weight, part in self.parts)

    def affine(self, shift: float = 0.0, scale: float = 1.0) -> "Exact":
        return self.each(lambda part: part.affine(shift, scale))

    def plus_normal(self, mean: float, spread: float) -> "Exact":
        """The sum with an independent normal number, if all parts are normal."""
        return self.each(lambda p: _STANDARD.affine(p.mean + mean, math.hypot(p.scale, spread)))

    def through(self, inverse: Callable[[np.ndarray], np.ndarray]) -> "Exact":
        """The distribution of f(W), where f(W) < x just if W < inverse(x)."""
        return self.each(lambda part: Part(lambda x: part.tails(inverse(x))))

    def shifted_beyond(self, limit: float, side: int, shift: float) -> "Exact":
        """The distribution of W + shift where side * W > side * limit, and of W elsewhere."""
        cuts = [(-np.inf, limit, shift * (side < 0)), (limit, np.inf, shift * (side > 0))]
        pieces = [
            (weight, *_given(part, low, high), moved)
            for weight, part in self.parts
            for low, high, moved in cuts
        ]
        return Exact((w + share, part.affine(moved, 1)) for w, share, part, moved in pieces)


def _normal(x: np.ndarray) -> Tails:
    return special.log_ndtr(x), special.log_ndtr(-x)


def _given(part: Part, low: float, high: float) -> tuple[float, Part]:
    """ln P(low < W < high), and the distribution of W given that."""
    ends = np.array(low), np.array(high)
    share = float(part.log_between(*ends))

    def shape(x: np.ndarray) -> Tails:
        x = np.clip(x, low, high)
        return part.log_between(ends[0], x) - share, part.log_between(x, ends[1]) - share

    return share, Part(shape)


def _extreme(parts: list[Part], copies: int, largest: bool) -> Part:
    def shape(x: np.ndarray) -> Tails:
        within = copies * np.sum([part.tails(x)[0 if largest else 1] for part in parts], axis=0)
        return (within, log_complement(within)) if largest else (log_complement(within), within)

    return Part(shape)


_STANDARD = Part(_normal, 0.0)
NORMAL = Exact([(0.0, _STANDARD)])


def known(frozen: Any) -> Exact:
    """One of scipy's distributions."""
    discrete = isinstance(frozen.dist, stats.rv_discrete)

    def shape(x: np.ndarray) -> Tails:
        x = np.floor(x) if discrete else x
        return frozen.logcdf(x), frozen.logsf(x)

    mean = float(frozen.mean())
    return Exact([(0.0, Part(shape, mean if math.isfinite(mean) else math.nan))])


def constant(value: float) -> Exact:
    def shape(x: np.ndarray) -> Tails:
        return np.where(x > 0, 0, -np.inf), np.where(x > 0, -np.inf, 0)

    return Exact([(0.0, Part(shape, value, value))])


def mixture(cases: Iterable[tuple[float, Exact]]) -> Exact:
    """Each distribution with its probability."""
    return Exact((math.log(p) + w, part) for p, case in cases if p > 0 for w, part in case.parts)


def extreme_of_two(one: Exact, other: Exact, largest: bool) -> Exact:
    return Exact(
        (v + w, _extreme([a, b], 1, largest)) for v, a in one.parts for w, b in other.parts
    )


def extreme_of_copies(single: Exact, copies: int, largest: bool) -> Exact:
    """The largest or smallest of independent copies of a distribution that is no mixture."""
    ((_, part),) = single.parts
    return Exact([(0.0, _extreme([part], copies, largest))])
