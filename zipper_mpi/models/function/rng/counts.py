"""The inverse distribution functions of counts: the least k with P(X <= k) >= Phi(z)."""

import math

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

from .fisher import DEEPEST, is_below, log_cdf

POISSON, BINOMIAL, NEGATIVE_BINOMIAL, LOGSERIES, ZIPF = range(5)
LARGEST = 2.0**63 - 1024  # the last double that fits a 64-bit integer
_SMALL_MEAN = 100  # up to here, adding terms from 0 is faster than a search
_CENTRAL = 4  # and up to this normal number, their sum keeps ten digits of the upper tail
_NEGLIGIBLE = 1e-20  # a share that no double notices
_BERNOULLI = (1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160)  # B(2j) / (2j)!


@compiled
def _power_sum(a: float, k: float) -> float:
    """The sum of j^-a from j = k to LARGEST, by Euler and Maclaurin's formula."""
    total = 0.0
    while k < 8 * a:  # from there on, the formula has twelve digits
        term = k**-a
        total, k = total + term, k + 1
        if term <= _NEGLIGIBLE * total:
            return total
    rest, factor = 0.5 - k * math.expm1((1 - a) * math.log(LARGEST / k)) / (a - 1), a / k
    for j, weight in enumerate(_BERNOULLI):
        rest += weight * factor
        factor *= (a + 2 * j + 1) * (a + 2 * j + 2) / (k * k)
    return total + rest * k ** (-a / 2) * k ** (-a / 2)  # k^-a alone could underflow


@compiled
def _suffices(k: float, z: float, kind: int, n: float, p: float) -> bool:
    """Whether P(X <= k) >= Phi(z). For all but Zipf's, P(X > k) is an incomplete beta function."""
    if k < 0 or k >= (n if kind == BINOMIAL else LARGEST):
        return k >= 0
    if kind == ZIPF:
        return _power_sum(n, k + 1) <= cdf(-z) * _power_sum(n, 1.0)
    if kind == LOGSERIES:  # a negative binomial count with a negligible n, given that it is not 0
        log_tail = log_cdf(math.log(p / (1 - p) / (k + 1)) + math.log(n), k + 1, n)
        return log_tail - math.log(n) - math.log(-math.log1p(-p)) <= math.log(cdf(-z))
    if kind == POISSON:
        scale, shape = n, math.inf
    elif kind == BINOMIAL:
        scale, shape = (n - k) * p / (1 - p), n - k
    else:
        scale, shape = n * (1 - p) / p, n
    return is_below(math.log(scale / (k + 1)), -z, k + 1, shape)


@compiled
def _search(guess: float, z: float, kind: int, n: float, p: float) -> float:
    """Widen a bracket around the guess until it holds the answer, and then halve it."""
    low = high = min(max((guess + 0.5) // 1, 0.0), LARGEST)
    step = 1.0
    if _suffices(high, z, kind, n, p):
        while _suffices(high - step, z, kind, n, p):
            high, step = high - step, 2 * step
        low = high - step
    else:
        while not _suffices(low + step, z, kind, n, p):
            low, step = low + step, 2 * step
        high = low + step
    while low < (low + high) // 2 < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _suffices(middle, z, kind, n, p) else (middle, high)
    return min(high, LARGEST)


@compiled
def count_at(z: float, kind: int, n: float, p: float) -> float:
    """A Poisson count of mean n, or a binomial or negative binomial one.

    In all three, P(k) / P(k - 1) = a + b / k (Panjer 1981).
    """
    if kind == POISSON:
        a, mean, dispersion, log_term = 0.0, n, 1.0, -n
    elif kind == NEGATIVE_BINOMIAL:
        a, mean, dispersion, log_term = 1 - p, n * (1 - p) / p, 1 / p, n * math.log(p)
    else:
        a, mean, dispersion, log_term = -p / (1 - p), n * p, 1 - p, n * math.log1p(-p)
    if not mean > 0:
        return 0.0
    if mean < _SMALL_MEAN and a < 0.9 and z < _CENTRAL:
        k, term, b = 0.0, math.exp(log_term), mean / dispersion - a
        rest = cdf(z) - term
        while rest > 0 and term > 0:
            k += 1
            term *= a + b / k
            rest -= term
        return k
    z = min(max(z, -DEEPEST), DEEPEST)
    skew = (z * z - 1) * (2 * dispersion - 1) / 6  # Cornish and Fisher's first correction
    return _search(mean + z * math.sqrt(mean * dispersion) + skew, z, kind, n, p)


@compiled
def logseries_at(z: float, p: float) -> float:
    return max(_search(1.0, z, LOGSERIES, _NEGLIGIBLE, p), 1.0) if p else 1.0


@compiled
def zipf_at(z: float, a: float) -> float:
    return max(_search(1.0, z, ZIPF, a, 0.0), 1.0)


@compiled
def _next_ratio(k: float, good: float, bad: float, sample: float) -> float:
    """P(k + 1) / P(k) of a hypergeometric count."""
    return (good - k) * (sample - k) / ((k + 1) * (bad - sample + k + 1))


@compiled
def hypergeometric_at(z: float, good: float, bad: float, sample: float) -> float:
    """For z <= 0. Add the terms on both sides of the mode, and then again from the low end."""
    mode, least = (sample + 1) * (good + 1) // (good + bad + 2), max(sample - bad, 0.0)
    mode = min(max(mode, least), good, sample)
    total = peak = 1e100  # so that no term underflows
    k, term = mode, peak
    while term > _NEGLIGIBLE * peak:
        k, term = k + 1, term * _next_ratio(k, good, bad, sample)
        total += term
    k, term, smallest = mode, peak, cdf(z) * peak * _NEGLIGIBLE
    while k > least and term > smallest:
        k, term = k - 1, term / _next_ratio(k - 1, good, bad, sample)
        total += term
    rest = cdf(z) * total - term
    while rest > 0:
        k, term = k + 1, term * _next_ratio(k, good, bad, sample)
        rest -= term
    return k
