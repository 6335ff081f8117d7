"""The bias and the error of Bennett's estimate from N pulls in each direction.

With many pulls in the overlap O = <2 / (1 + e^(W - Delta F))>, the variance is 2 (1 / O - 1) / N.
With few, only the lowest values of each direction count. They are drawn as order statistics, from
a fixed stratified design, at a cost that does not depend on N.
"""

import numpy as np

from .law import Law, log_sum, log_sums_from

EXPERIMENTS, LOWEST = 600, 14
ENOUGH = 6  # N O, from which on the limit of many pulls takes over


def log_fermi(work: np.ndarray) -> np.ndarray:
    return -np.logaddexp(0, work)


class BennettError:
    def __init__(self, forward: Law, reverse: Law) -> None:
        # Cells far narrower than both kT and the law change nothing, and save time.
        laws = [law.merged(min(0.1, _spread(law) / 20) + 1e-12) for law in (forward, reverse)]

        def imbalance(f: float) -> float:
            a, b = laws
            return log_sum(a.log_p + log_fermi(a.work - f)) - log_sum(
                b.log_p + log_fermi(b.work + f)
            )

        from scipy.optimize import brentq  # only now, as it is slow to load

        ends = [laws[0].work[0], laws[0].work[-1], -laws[1].work[0], -laws[1].work[-1]]
        delta_f = brentq(imbalance, min(ends) - 1, max(ends) + 1, xtol=1e-9)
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
        (x, x_weight), (y, y_weight) = (
            tail.lowest(spacings, log_pulls)
            for tail, spacings in zip(self.tails, self.spacings, strict=True)
        )
        # Solve sum 1 / (1 + e^(x - f)) = sum 1 / (1 + e^(y + f)). Once the two sets lie far
        # apart, their distance no longer matters.
        middle, apart = (x[0] - y[0]) / 2, np.maximum((x[0] + y[0]) / 2 - 30, 0)
        a, b = (np.exp(np.clip(z - apart, -300, 300)) for z in (x - middle, y + middle))
        f = np.zeros(EXPERIMENTS)
        for _ in range(12):
            p, q = 1 / (1 + a * np.exp(-f)), 1 / (1 + b * np.exp(f))
            left, right = p * x_weight, q * y_weight
            sums = left.sum(axis=0), right.sum(axis=0)
            slope = 2 - (left * p).sum(axis=0) / sums[0] - (right * q).sum(axis=0) / sums[1]
            step = np.clip(np.log(sums[0] / sums[1]) / np.maximum(slope, 0.05), -3, 3)
            f -= step
            if np.abs(step).mean() < 1e-2:
                break
        return float((middle + f).mean()), float((middle + f).std())


def _spread(law: Law) -> float:
    p = np.exp(law.log_p)
    return float(np.sqrt(p @ (law.work - p @ law.work) ** 2))


class _Tail:
    def __init__(self, law: Law) -> None:
        self.work, self.log_cdf = law.work, np.logaddexp.accumulate(law.log_p)
        self.moments = [log_sums_from(law.log_p - power * law.work) for power in (1, 2)]

    def lowest(self, spacings: np.ndarray, log_pulls: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest values of N pulls and their weights, each of shape (values, experiments).

        A last value stands for all the others, with their expected sums of e^-W and e^-2W.
        """
        pulls = np.rint(np.exp(min(log_pulls, 40)))
        count = int(min(pulls, LOWEST))
        hazard = (spacings[:count] / (pulls - np.arange(count))[:, None]).cumsum(axis=0)
        log_u = np.log(-np.expm1(-hazard)) - max(log_pulls - 40, 0)
        rows = np.searchsorted(self.log_cdf[:-1], log_u)
        work, weights = self.work[rows], np.ones(rows.shape)
        if pulls == count:
            return work, weights
        last = rows[-1]
        log_left = np.log(-np.expm1(np.minimum(log_u[-1] - self.log_cdf[last], -1e-12)))
        first, second = (
            np.logaddexp(sums[last + 1], self.log_cdf[last] + log_left - power * work[-1])
            for power, sums in enumerate(self.moments, 1)
        )
        log_others = log_pulls + np.log1p(-count / pulls) + hazard[-1]
        weight = np.exp(np.minimum(log_others + 2 * first - second, 300))
        return np.vstack([work, first - second]), np.vstack([weights, weight])
