"""A rough P(x) from the rungs so far, by which the next one is chosen.

All is written for the high side. The low one is treated as its mirror image.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.bias import Bias
from ..numerics.mixture import Mixture
from .parameters import BIAS, POPULATION
from .types import Rung

LN10 = math.log(10)


def mirrored(bias: Bias, sign: int) -> Bias:
    if sign >= 0:
        return bias
    return Bias(
        -bias.tilt, bias.curvature, -bias.centre, -bias.high, -bias.low, -bias.origin, bias.scale
    )


def log_weight(bias: Bias, x: np.ndarray) -> np.ndarray:
    """Relative to the bias's centre, as a rung's `log_z` is."""
    return bias.change(bias.centre, x)


def log_sum(logs: np.ndarray) -> float:
    """As scipy's logsumexp, whose overhead would double the time of a zipper's search."""
    top = logs.max(initial=-math.inf)
    return float(top + math.log(_exp(logs - top).sum())) if math.isfinite(top) else float(top)


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(logs, -700))


def normalised(logs: np.ndarray) -> np.ndarray:
    return _exp(logs - log_sum(logs))


def bridge(a: Bias, under_a: np.ndarray, b: Bias, under_b: np.ndarray) -> tuple[float, float]:
    """ln(Z_b / Z_a), and the distance of the two in standard deviations, from samples of each.

    Both are reweighted to half way. The product of the two means is (sum sqrt(p q))^2, which for
    Gaussians that are s standard deviations apart is e^(-s^2 / 4).
    """
    forward, backward = (
        log_sum(sign * (log_weight(b, x) - log_weight(a, x)) / 2) - math.log(x.size)
        for sign, x in ((1, under_a), (-1, under_b))
    )
    return forward - backward, 2 * math.sqrt(max(-forward - backward, 0))


def quantiles(x: np.ndarray, p: np.ndarray, levels: np.ndarray | float) -> np.ndarray:
    cumulative = np.cumsum(p)
    return x[np.searchsorted(cumulative, levels * cumulative[-1]).clip(0, len(x) - 1)]


def valleys(x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The middles of the stretches that hold 1 % at most, and are a quarter as wide as the rest."""
    marks = quantiles(x, p, np.linspace(0.025, 0.975, 96))
    least = max((marks[-1] - marks[0]) / 4, 3.5 * np.diff(x).min(initial=math.inf))
    return (marks[:-1] + np.diff(marks) / 2)[np.diff(marks) > least]


def has_valley(values: np.ndarray) -> bool:
    """Whether whole numbers form two peaks, each with a tenth of them at least."""
    x = np.union1d(values, [values.min() - 1])
    p = np.bincount(np.searchsorted(x, values.ravel())) / values.size
    return any(0.1 <= p[x < middle].sum() <= 0.9 for middle in valleys(x, p))


@dataclass
class Histogram:
    values: np.ndarray  # distinct and ascending
    logs: np.ndarray  # ln P

    def under(self, bias: Bias) -> np.ndarray:
        return normalised(self.logs + log_weight(bias, self.values))

    def log_z(self, bias: Bias) -> float:
        return log_sum(self.logs + log_weight(bias, self.values))

    def peak(self, bias: Bias) -> np.ndarray:
        """P under the bias, without the parts that a valley cuts off from its centre."""
        p = self.under(bias)
        cuts = valleys(self.values, p)
        centre = quantiles(self.values, p, 0.5) if bias.is_tilt else bias.centre
        return p * (np.searchsorted(cuts, self.values) == np.searchsorted(cuts, centre))

    def decades(self, start: float, end: float = math.inf) -> float:
        """-log10 P(start <= x <= end)."""
        return -log_sum(self.logs[(start <= self.values) & (self.values <= end)]) / LN10


def histogram_of(rungs: list[Rung], sign: int) -> Histogram:
    """Of the outward values, by MBAR with each rung's own ln Z. Its cost is bounded."""
    most_recent, most_older = BIAS.rungs
    recent = max(len(rungs) - most_recent, 1)
    older = np.linspace(1, recent - 1, min(recent - 1, most_older)).round().astype(int)
    used = [rungs[0], *(rungs[i] for i in older), *rungs[recent:]]
    samples = [rung.values.ravel() for rung in used]
    for i in range(1, len(older) + 1):
        samples[i] = samples[i][:: -(-len(samples[i]) // POPULATION.chains)]
    x, counts = np.unique(np.concatenate(samples), return_counts=True)
    offsets = [math.log(len(some)) - rung.log_z for some, rung in zip(samples, used, strict=True)]
    mixture = Mixture.about_centres([rung.bias for rung in used], np.array(offsets))
    logs = np.log(counts) - mixture.log_density(x)
    # Sums in another order give the same value in different last digits.
    starts = np.flatnonzero(np.append(True, np.diff(x) > 1e-13 * np.abs(x[1:])))
    return Histogram(sign * x[starts][::sign], np.logaddexp.reduceat(logs, starts)[::sign])


def join(inner: Rung, outer: Rung) -> None:
    """Give a rung its ln Z and its thermodynamic length, from those of its inner neighbour."""
    rise, distance = bridge(inner.bias, inner.values, outer.bias, outer.values)
    outer.log_z, outer.length = inner.log_z + rise, inner.length + distance


def locate(rungs: list[Rung], sign: int) -> Histogram:
    """Give the last of a side's rungs its median and its decades. Returns the side's histogram."""
    histogram, last = histogram_of(rungs, sign), rungs[-1]
    if len(rungs) == 1:  # the two sides share it, so it must not depend on which of them asks
        last.median = float(np.quantile(last.values, 0.5, method="lower"))
        return histogram
    median = float(quantiles(histogram.values, histogram.peak(mirrored(last.bias, sign)), 0.5))
    last.median, last.decades = sign * median, histogram.decades(median)
    return histogram
