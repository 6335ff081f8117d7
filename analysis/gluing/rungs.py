"""The samples at each theta, and what can be said of them before any gluing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipper_mpi.numerics.autocorrelation import integrated_time
from zipper_mpi.numerics.overlap import shared

from .pooling import quantiles

FEWEST_SAMPLES = 16
FEWEST_SHARED = 10  # independent samples on each other's side, for two rungs to be glued


@dataclass
class Rung:
    """A time series, or values with `counts`, of x = W / unit under the bias e^(tilt x)."""

    tilt: float
    theta: str  # as the user knows it
    values: np.ndarray
    counts: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.size = len(self.values) if self.counts is None else int(self.counts.sum())
        offsets = self.values - self.values[0].astype(float)
        centre = np.average(offsets, weights=self.counts)
        self.mean = float(self.values[0] + centre)
        self.spread = float(np.sqrt(np.average((offsets - centre) ** 2, weights=self.counts)))

    @cached_property
    def tau(self) -> float:
        return integrated_time(self.values) if self.counts is None else 1.0

    def ordered(self) -> np.ndarray:
        if self.counts is None:
            return np.sort(self.values)
        return quantiles(self.values, self.counts, min(self.size, 10**6))


def overlaps(rungs: list[Rung]) -> tuple[np.ndarray, np.ndarray]:
    """For neighbours in order of tilt: their overlap, and whether they can be glued."""
    shares, linked, lower = [], [], rungs[0].ordered()
    for a, b in zip(rungs, rungs[1:], strict=False):
        upper = b.ordered()
        share, count = shared(lower, upper)
        if a.tilt == b.tilt or a.mean > b.mean:  # then neither is known to lie below the other
            share, count = min((share, count), shared(upper, lower))
        independent = count / max(a.tau, b.tau)
        shares.append(share)
        linked.append(independent >= FEWEST_SHARED or share > 0.25)
        lower = upper
    return np.array(shares), np.array(linked, bool)


def connected(linked: np.ndarray, anchor: int) -> slice:
    """The rungs that an unbroken chain of overlaps joins to the anchor."""
    gaps = np.flatnonzero(~linked)
    return slice(
        gaps[gaps < anchor].max(initial=-1) + 1, gaps[gaps >= anchor].min(initial=len(linked)) + 1
    )
