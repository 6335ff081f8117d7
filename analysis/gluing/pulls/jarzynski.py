"""The bias and the error of Jarzynski's estimate from N pulls, by quadrature.

The estimate is off by -ln S, where S is the mean of N values of Y = e^-(W - Delta F). For an
independent exponential variable E,

    P(ln E - ln S > u) = <exp(-e^u S)> = <exp(-e^u Y / N)>^N.

So one Laplace transform of Y gives the law of ln E - ln S for every N, and ln E has known moments.
"""

import numpy as np

from .law import Law, log_sums_from

STEP = 0.5  # the integrand is analytic, so the trapezoid rule errs by e^(-pi^2 / STEP)
FINE_NODES, COARSE_NODES = 2500, 1000
BELOW, ABOVE = 3.5, 20.0  # beyond these, 1 - exp(-e^-z) is 1, or e^-z
NEGLIGIBLE = -32.0


class JarzynskiError:
    def __init__(self, law: Law) -> None:
        law = law.shifted(-law.delta_f())
        matters = np.maximum(law.log_p, law.log_p - law.work) > NEGLIGIBLE
        law = Law(law.work[matters], law.log_p[matters])
        law = law.merged(float(np.clip(np.ptp(law.work) / 1000, 1e-12, 0.25)))
        self.log_plenty = 12 - min(law.work[0], 0)  # ln N at which every row has been drawn often
        # Few pulls err by about the law's width, so a very wide law needs no fine steps at its top.
        low, high = -self.log_plenty - 30, max(law.work[-1], 0) + 5
        self.nodes = low + STEP * np.arange(min(FINE_NODES, (high - low) / STEP + 1))
        if self.nodes[-1] < high - STEP:
            count = int(min(COARSE_NODES, (high - self.nodes[-1]) / STEP + 2))
            self.nodes = np.append(self.nodes, np.linspace(self.nodes[-1], high, count)[1:])
        self.widths = np.gradient(self.nodes)
        self.log_rate = _log_rate(law, self.nodes)

    def __call__(self, log_pulls: float) -> tuple[float, float]:
        """The bias and the standard deviation of the estimate."""
        u = self.nodes + log_pulls
        survival = np.exp(-np.exp(np.minimum(self.log_rate + log_pulls, 50)))
        if self.widths[np.searchsorted(u, 5).clip(max=len(u) - 1)] > 1.01 * STEP:
            # Coarse steps cannot resolve the law of ln E, so take moments of the sum itself.
            weights, middles = -np.diff(survival), (u[1:] + u[:-1]) / 2
            mean = weights @ middles
            variance = weights @ (middles - mean) ** 2 - np.pi**2 / 6
            return float(mean + np.euler_gamma), float(np.sqrt(max(variance, 0)))
        excess = (survival - np.exp(-np.exp(np.minimum(u, 50)))) * self.widths
        bias = excess.sum()
        square = 2 * (u + np.euler_gamma) @ excess
        return float(bias), float(np.sqrt(max(square - bias**2, 0)))


def _log_rate(law: Law, nodes: np.ndarray) -> np.ndarray:
    """ln(-ln <exp(-e^(v - W))>) at each node v."""
    work, log_p = law.work, law.log_p
    first = np.searchsorted(work, nodes - BELOW)
    width = max(1, int((np.searchsorted(work, nodes + ABOVE) - first).max()))
    rows = first[:, None] + np.arange(width)
    z = nodes[:, None] - np.append(work, np.zeros(width))[rows]
    near = np.clip(z, -40, 40)
    band = np.append(log_p, np.full(width, -np.inf))[rows]
    band += np.log(-np.expm1(-np.exp(near))) + np.minimum(z - near, 0)
    below = np.append(-np.inf, np.logaddexp.accumulate(log_p))[first]
    above = nodes + log_sums_from(log_p - work)[np.minimum(first + width, len(work))]
    terms = np.column_stack([below, band, above])
    top = terms.max(axis=1)
    log_q = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))  # q = 1 - <...>
    q = np.exp(np.clip(log_q, -40, 0))
    # What is left of 1 at the top is rounding, and the rows that were too rare to keep.
    rate = np.where(q < 1 - 1e-10, -np.log1p(-np.minimum(q, 1 - 1e-10)), 1e3)
    return log_q + np.log(rate / q)
