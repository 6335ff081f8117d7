"""The inverse distribution functions of the Poisson, binomial and negative binomial laws.

In all three, P(k) / P(k - 1) = a + b / k (Panjer 1981), so one search serves them.
"""

import math

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

from .special import betainc, gammainc, gammaincc

POISSON, BINOMIAL, NEGATIVE_BINOMIAL = range(3)
_SMALL_MEAN = 100  # up to here, adding terms from 0 is faster than two calls of scipy
_CENTRAL = 4  # and up to this score, their sum keeps ten digits of the upper tail


@compiled
def _suffices(k: float, z: float, kind: int, n: float, p: float) -> bool:
    """Whether P(X <= k) >= Phi(z), judged in the smaller tail."""
    if k < 0 or (kind == BINOMIAL and k >= n):
        return k >= 0
    if kind == POISSON:
        return gammainc(k + 1, n, 0) <= cdf(-z) if z > 0 else gammaincc(k + 1, n, 0) >= cdf(z)
    other, chance, rest = (n - k, p, 1 - p) if kind == BINOMIAL else (n, 1 - p, p)
    if z > 0:
        return betainc(k + 1, other, chance, 0) <= cdf(-z)
    return betainc(other, k + 1, rest, 0) >= cdf(z)


@compiled
def count_at(z: float, kind: int, n: float, p: float) -> float:
    """The least k with P(X <= k) >= Phi(z). A Poisson law has the mean n, and no p."""
    if kind == POISSON:
        a, b, log_term = 0.0, n, -n
    elif kind == NEGATIVE_BINOMIAL:
        a, b, log_term = 1 - p, (n - 1) * (1 - p), n * math.log(p)
    else:
        a, b, log_term = -p / (1 - p), (n + 1) * p / (1 - p), n * math.log1p(-p)
    mean = (a + b) / (1 - a)
    if not mean > 0:
        return 0.0
    if mean < _SMALL_MEAN and a < 0.9 and z < _CENTRAL:
        k, term = 0.0, math.exp(log_term)
        rest = cdf(z) - term
        while rest > 0 and term > 0:
            k += 1
            term *= a + b / k
            rest -= term
        return k
    # From Cornish and Fisher's guess, widen a bracket until it holds the answer, and then halve it.
    guess = mean + z * math.sqrt(mean / (1 - a)) + (z * z - 1) * (1 + a) / (1 - a) / 6
    low = high = max((guess + 0.5) // 1, 0.0)
    step = 1.0
    if _suffices(high, z, kind, n, p):
        while _suffices(high - step, z, kind, n, p):
            high, step = high - step, 2 * step
        low = high - step
    else:
        while not _suffices(low + step, z, kind, n, p) and low < 2.0**62:
            low, step = low + step, 2 * step
        high = low + step
    while low < (low + high) // 2 < high:
        if _suffices((low + high) // 2, z, kind, n, p):
            high = (low + high) // 2
        else:
            low = (low + high) // 2
    return high
