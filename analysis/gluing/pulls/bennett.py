"""The bias and the error of Bennett's estimate from N pulls in each direction.

With many pulls in the overlap O = <2 / (1 + e^(W - Delta F))>, the variance is 2 (1 / O - 1) / N.
With few, only the lowest values of each direction count. They are drawn as order statistics, from
a fixed stratified design, at a cost that does not depend on N.
"""

import numpy as np

from ..acceptance import log_fermi, solve_bennett
from .law import Law, log_sum, log_sums_from

EXPERIMENTS, LOWEST = 600, 14
ENOUGH = 6  # N O, from which on the limit of many pulls takes over


class BennettError:
    def __init__(self, forward: Law, reverse: Law) -> None:
        # Cells far narrower than both kT and the law change nothing, and save time.
        laws = [law.merged(min(0.1, _spread(law) / 20) + 1e-12) for law in (forward, reverse)]
        delta_f = float(solve_bennett((laws[0].work, laws[0].log_p), (laws[1].work, laws[1].log_p)))
        self.laws = laws[0].shifted(-delta_f), laws[1].shifted(delta_f)
        self.reaches = all(law.reaches(log_fermi(law.work)) for law in self.laws)
        one = self.laws[0]
        self.log_overlap = min(np.log(2) + log_sum(one.log_p + log_fermi(one.work)), 0)
        self.log_plenty = np.log(ENOUGH) - self.log_overlap
        if self.log_plenty < 30:
            self.log_plenty = np.log(np.ceil(np.exp(self.log_plenty)))
        strata = np.tile(np.arange(EXPERIMENTS) + 0.5, (2, LOWEST, 1)) / EXPERIMENTS
        self.spacings = -np.log(np.random.default_rng(0).permuted(strata, axis=2))
        self.tails = [_Tail(law) for law in self.laws]
        self.junction = self._drawn(self.log_plenty)

    def __call__(self, log_pulls: float) -> tuple[float, float]:
        """The bias and the standard deviation of the estimate."""
        if log_pulls < self.log_plenty:
            return self._drawn(log_pulls)
        # The bias, and what the variance has beyond its limit, fall by one more power of N.
        share, (bias, error) = np.exp(self.log_plenty - log_pulls), self.junction
        limit = -2 * np.expm1(self.log_overlap) * np.exp(-self.log_overlap - self.log_plenty)
        return bias * share, float(np.sqrt(share * (limit + share * (error**2 - limit))))

    def _drawn(self, log_pulls: float) -> tuple[float, float]:
        forward, reverse = (
            tail.lowest(spacings, log_pulls)
            for tail, spacings in zip(self.tails, self.spacings, strict=True)
        )
        estimates = solve_bennett(forward, reverse, tolerance=0.05)  # Newton's next step is tiny
        return float(estimates.mean()), float(estimates.std())


def _spread(law: Law) -> float:
    p = np.exp(law.log_p)
    return float(np.sqrt(p @ (law.work - p @ law.work) ** 2))


class _Tail:
    def __init__(self, law: Law) -> None:
        self.work, self.log_cdf = law.work, np.logaddexp.accumulate(law.log_p)
        self.moments = [log_sums_from(law.log_p - power * law.work) for power in (1, 2)]

    def lowest(self, spacings: np.ndarray, log_pulls: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest values of N pulls and ln of their weights, of shape (values, experiments).

        A last value stands for all the others, with their expected sums of e^-W and e^-2W.
        """
        pulls = np.rint(np.exp(min(log_pulls, 40)))
        count = int(min(pulls, LOWEST))
        hazard = (spacings[:count] / (pulls - np.arange(count))[:, None]).cumsum(axis=0)
        log_u = np.log(-np.expm1(-hazard)) - max(log_pulls - 40, 0)
        rows = np.searchsorted(self.log_cdf[:-1], log_u)
        work, weights = self.work[rows], np.zeros(rows.shape)
        if pulls == count:
            return work, weights
        last = rows[-1]
        log_left = np.log(-np.expm1(np.minimum(log_u[-1] - self.log_cdf[last], -1e-12)))
        first, second = (
            np.logaddexp(sums[last + 1], self.log_cdf[last] + log_left - power * work[-1])
            for power, sums in enumerate(self.moments, 1)
        )
        log_others = log_pulls + np.log1p(-count / pulls) + hazard[-1]
        weight = log_others + 2 * first - second
        return np.vstack([work, first - second]), np.vstack([weights, weight])
