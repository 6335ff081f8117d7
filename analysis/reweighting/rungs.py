"""The samples at each theta, and what can be said of them before reweighting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipper_mpi.numerics.autocorrelation import integrated_time, slowest_time
from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar import quantiles
from zipper_mpi.numerics.overlap import AMPLE, FEWEST_SHARED, shared

FEWEST_SAMPLES = 16


@dataclass
class RungSamples:
    """A time series, or values with `counts`, of x = W / unit under a bias."""

    bias: Bias
    name: str  # its theta, as the user knows it
    values: np.ndarray
    counts: np.ndarray | None = None
    stated_tau: float | None = None  # of the samples behind the counts
    groups: int = 1  # independent runs of equal length, which the series goes through in turn

    def __post_init__(self) -> None:
        self.size = len(self.values) if self.counts is None else int(self.counts.sum())
        offsets = self.values - self.values[0].astype(float)
        centre = np.average(offsets, weights=self.counts)
        self.mean = float(self.values[0] + centre)
        self.spread = float(np.sqrt(np.average((offsets - centre) ** 2, weights=self.counts)))

    @cached_property
    def tau(self) -> float:
        return integrated_time(self.values) if self.counts is None else self.stated_tau or 1.0

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values, ascending, and their counts."""
        if self.counts is None:
            values, counts = np.unique(self.values, return_counts=True)
            return values.astype(float), counts
        values, places = np.unique(self.values[self.counts > 0], return_inverse=True)
        return values, np.bincount(places, self.counts[self.counts > 0]).astype(np.int64)

    @cached_property
    def _running_counts(self) -> np.ndarray:
        return np.append(0, self.table[1].cumsum())

    def count_up_to(self, values: np.ndarray) -> np.ndarray:
        return self._running_counts[np.searchsorted(self.table[0], values, side="right")]

    def ordered(self) -> np.ndarray:
        return quantiles(*self.table, 10**6) if self.size > 10**6 else np.repeat(*self.table)

    def clipped(self) -> np.ndarray:
        """The series, held within its central 90 %, so that no outlier dominates it."""
        low, *_, high = quantiles(*self.table, 10)
        return np.clip(self.values, low, high) - low

    @cached_property
    def bulk_tau(self) -> float:
        """The longest autocorrelation time of the typical values. Outliers can make `tau` less."""
        return self.tau if self.counts is not None else max(self.tau, slowest_time(self.clipped()))


def in_order(rungs: list[RungSamples]) -> np.ndarray:
    """The indices that sort the rungs from low to high values.

    The samples give only a rough order, and the biases decide between neighbours. If very similar
    rungs were sorted by their noisy samples, each would seem to differ too much from the next.
    """
    if all(rung.bias.is_tilt for rung in rungs):
        return np.argsort([rung.bias.tilt for rung in rungs], kind="stable")
    deciles = [quantiles(*rung.table, 5) for rung in rungs]  # the 1st, 3rd, 5th, 7th and 9th

    def favours_higher(i: int, j: int) -> bool:
        low, high = min(deciles[i][0], deciles[j][0]), max(deciles[i][-1], deciles[j][-1])
        ours, theirs = (
            (float(rungs[k].bias.change(low, high)), rungs[k].bias.slope(low), k) for k in (i, j)
        )
        return ours > theirs

    order = sorted(range(len(rungs)), key=lambda i: deciles[i][2])
    for place in range(1, len(order)):
        while place and favours_higher(order[place - 1], order[place]):
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
    return np.array(order)


def overlaps(rungs: list[RungSamples]) -> tuple[np.ndarray, np.ndarray]:
    """For neighbours in order: their overlap, and whether it suffices to combine them."""
    shares, linked, lower = [], [], rungs[0].ordered()
    for a, b in zip(rungs, rungs[1:], strict=False):
        upper = b.ordered()
        share, count = shared(lower, upper)
        if a.bias == b.bias or a.mean > b.mean:  # then neither is known to lie below the other
            share, count = min((share, count), shared(upper, lower))
        independent = count / max(a.tau, b.tau)
        shares.append(share)
        linked.append(independent >= FEWEST_SHARED or share > AMPLE)
        lower = upper
    return np.array(shares), np.array(linked, bool)


def connected(linked: np.ndarray, anchor: int) -> slice:
    """The rungs that an unbroken chain of overlaps joins to the anchor."""
    gaps = np.flatnonzero(~linked)
    return slice(
        gaps[gaps < anchor].max(initial=-1) + 1, gaps[gaps >= anchor].min(initial=len(linked)) + 1
    )
