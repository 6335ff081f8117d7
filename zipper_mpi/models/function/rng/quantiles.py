"""The inverse distribution functions that have no closed form.

Most rest on Fisher's distribution of s = ln F, where F = (X / a) / (Y / b) for gamma numbers X, Y.
The gamma, beta, F and t distributions follow from it, and so do the tails of the usual counts.
scipy's functions for these fail far out, and at large shapes a and b. The density of s is
log-concave with its mode at 0, so one method serves all shapes, and logarithms cannot underflow.

Below, x = X / (X + Y) and y = 1 - x. At the mode they are p = a / (a + b) and q = 1 - p.
"""

import math

import numpy as np

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

DEEPEST = 37.4  # the normal number beyond which probabilities leave the range of doubles
LARGEST_SHAPE, _LEAST_SHAPE = 1e60, 1e-280  # between these, no product below leaves that range
_AS_INFINITE = 1e20  # a shape this many times the other, and this large, acts as an infinite one
# The saddlepoint formula errs by less than _SADDLE_ERROR / m^1.5, if m = a q is 1 or more.
# From m = _SADDLE_EXACT on, the continued fraction is both slower and no better.
_SADDLE_ERROR, _SADDLE_EXACT = 0.05, 1e6
_TINY_SHAPE = 0.01  # below it, one tail is so near 1 that the other cannot be found by subtraction
_LAST_DIGIT = 1e-15
_NEAR = 1e-5  # the cube of this error, which is left after one more step, is below the last digit
_MOST_STEPS = 200


@compiled
def _bounded(a: float, b: float) -> tuple[float, float]:
    a, b = min(max(a, _LEAST_SHAPE), LARGEST_SHAPE), min(max(b, _LEAST_SHAPE), LARGEST_SHAPE**2)
    return min(a, _AS_INFINITE * max(b, 1.0)), min(b, _AS_INFINITE * max(a, 1.0))


@compiled
def _exp_remainder(t: float) -> float:
    """e^t - 1 - t, without cancellation."""
    if abs(t) > 0.05:
        return math.expm1(t) - t
    series = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t / 362880))
    return t * t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * series))))


@compiled
def _softplus(t: float) -> float:
    """ln(1 + e^t)."""
    return max(t, 0.0) + math.log1p(math.exp(-abs(t)))


@compiled
def _drop(s: float, a: float, b: float) -> float:
    """How far the logarithm of the density lies below that at the mode."""
    p, q = a / (a + b), b / (a + b)
    if abs(s) < 700:
        return (a + b) * math.log1p(q * _exp_remainder(-p * s) + p * _exp_remainder(q * s))
    t = s + math.log(a / b)
    return a * (_softplus(-t) - math.log1p(b / a)) + b * (_softplus(t) - math.log1p(a / b))


@compiled
def _stirling_error(a: float) -> float:
    """ln Gamma(a), less Stirling's formula."""
    if a < 15:
        return math.lgamma(a) - (a - 0.5) * math.log(a) + a - math.log(2 * math.pi) / 2
    t = 1 / (a * a)
    return (1 / 12 - t * (1 / 360 - t * (1 / 1260 - t * (1 / 1680 - t / 1188)))) / a


@compiled
def _log_peak(a: float, b: float) -> float:
    """The logarithm of the density at the mode."""
    errors = _stirling_error(a + b) - _stirling_error(a) - _stirling_error(b)
    return math.log(a * (b / (a + b)) / (2 * math.pi)) / 2 + errors


@compiled
def _point(s: float, a: float, b: float) -> tuple[float, float, float]:
    """x, y, and the slope a y - b x of the logarithm of the density."""
    p, q = a / (a + b), b / (a + b)
    x, y = (p * math.exp(s), q) if s < 0 else (p, q * math.exp(-s))
    slope = a * q * math.expm1(-abs(s)) / (x + y)
    return x / (x + y), y / (x + y), math.copysign(slope, -s)


@compiled
def _saddlepoint(s: float, a: float, b: float) -> float:
    """Nearly the z with Phi(z) = P(S <= s): Barndorff-Nielsen's r*."""
    r, width = math.copysign(math.sqrt(2 * _drop(s, a, b)), s), math.sqrt(a * (b / (a + b)))
    if abs(r) < 1e-4:  # the limit of the last line, which becomes 0 / 0
        return r + (b - a) / (a + b) / (3 * width)
    return r + math.log(-_point(s, a, b)[2] / (width * r)) / r


@compiled
def _hazard(x: float, slope: float, a: float, b: float) -> float:
    """The density over P(S <= s), by DiDonato and Morris's continued fraction.

    It converges quickly up to x = (a + 1) / (a + b + 2).
    """
    value = a * ((slope + 1) / (a + 1))
    upper, lower, change, m = value, 0.0, 0.0, 0.0
    while abs(change - 1) > _LAST_DIGIT:
        inverse = 1 / (a + 2 * m + 1)
        common = (m + 1) * (b - m - 1) * x * inverse
        numerator = (a + m) * inverse * (a + b + m) * x * common
        m += 1
        denominator = m + common + (a + m) / (a + 2 * m + 1) * (slope + 1 + m * (2 - x))
        upper, lower = denominator + numerator / upper, 1 / (denominator + numerator * lower)
        change = upper * lower
        value *= change
    return value


@compiled
def _log_cdf_at_tiny_b(s: float, a: float, b: float, log_peak: float) -> float:
    """The continued fraction as far as it converges, and the rest as a power series in y."""
    edge, y = math.log(b / a) + math.log((a + 1) / (b + 1)), (b + 1) / (a + b + 2)
    log_share = -_softplus(s + math.log(a / b)) - math.log(y)
    total, term, k = 0.0, 1.0, 0.0
    while abs(term) > _LAST_DIGIT:
        total -= term * math.expm1((b + k) * log_share) / (b + k)
        k += 1
        term *= (k - a) * y / k
    x, _, slope = _point(edge, a, b)
    total = total * math.exp(-a * math.log1p(-y)) + 1 / _hazard(x, slope, a, b)
    return log_peak - _drop(edge, a, b) + math.log(total)


@compiled
def _log_cdf(s: float, a: float, b: float, log_peak: float) -> tuple[float, float, float]:
    """ln P(S <= s), its slope, and the slope of the logarithm of that."""
    log_density = log_peak - _drop(s, a, b)
    x, y, slope = _point(s, a, b)
    if a * (b / (a + b)) >= _SADDLE_EXACT:
        log_p = math.log(cdf(_saddlepoint(s, a, b)))
    elif slope + y - x > 0:
        hazard = _hazard(x, slope, a, b)
        return log_density - math.log(hazard), hazard, slope - hazard
    elif b < _TINY_SHAPE:
        log_p = _log_cdf_at_tiny_b(s, a, b, log_peak)
    else:
        log_p = math.log1p(-math.exp(log_density) / _hazard(y, -slope, b, a))
    hazard = math.exp(log_density - log_p)
    return log_p, hazard, slope - hazard


@compiled
def log_cdf(s: float, a: float, b: float) -> float:
    """ln P(S <= s)."""
    a, b = _bounded(a, b)
    return _log_cdf(s, a, b, _log_peak(a, b))[0]


@compiled
def is_below(s: float, z: float, a: float, b: float) -> bool:
    """Whether P(S <= s) <= Phi(z), judged in the smaller tail."""
    a, b = _bounded(a, b)
    m = a * (b / (a + b))
    if m >= 1:
        gap = z - _saddlepoint(s, a, b)
        if m >= _SADDLE_EXACT or abs(gap) * m * math.sqrt(m) > _SADDLE_ERROR:
            return gap >= 0
    if z < 0:
        return log_cdf(s, a, b) <= math.log(cdf(z))
    return log_cdf(-s, b, a) >= math.log(cdf(-z))


@compiled
def _guess(z: float, a: float, b: float) -> float:
    """Abramowitz and Stegun's 26.5.22 where it holds, and otherwise the mode."""
    one, other = 1 / (2 * a - 1), 1 / (2 * b - 1)
    h, bend = 2 / (one + other), (z * z - 3) / 6
    if min(a, b) < 1 or bend > h:
        return 0.0
    return 2 * (z * math.sqrt(h + bend) / h + (other - one) * (bend + 5 / 6 - 2 / (3 * h)))


@compiled
def _lower_quantile(z: float, a: float, b: float) -> float:
    """Newton's method on ln P, which is concave, with a correction for its curvature.

    A step is exact if the slope of ln P changes exponentially, as in both tails of a gamma number.
    """
    s, log_peak, wanted = _guess(z, a, b), _log_peak(a, b), math.log(cdf(z))
    low, high = -math.inf, math.inf
    for _ in range(_MOST_STEPS):
        log_p, slope, curvature = _log_cdf(s, a, b, log_peak)
        step = (wanted - log_p) / slope
        bend = min(curvature, 0.0) * step
        step *= math.log1p(max(bend, -0.9)) / max(bend, -0.9) if bend else 1.0
        if abs(wanted - log_p) < _NEAR and abs(bend) < _NEAR:
            return s + step
        low, high = (s, high) if log_p < wanted else (low, s)
        if low < s + step < high:
            s += step
        elif low < (low + high) / 2 < high:
            s = (low + high) / 2
        else:
            break
    return s


@compiled
def log_f_at(z: float, a: float, b: float) -> float:
    """The s with P(S <= s) = Phi(z). For b = inf, a e^s is a gamma number of shape a."""
    if math.isnan(a + b):
        return math.nan
    a, b = _bounded(a, b)
    if z > 0:
        return -_lower_quantile(max(-z, -DEEPEST), b, a)
    return _lower_quantile(max(z, -DEEPEST), a, b)


# Von Mises's angle, whose density is exp(kappa cos angle).

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LAST_FALL = 36  # the integral ends where the density has fallen by e^-36, which is the last digit
_NEAR_ANGLE = 1e-7  # the square of this error is left after one more step
_MOST_ANGLE_STEPS = 100


@compiled
def _fall(angle: float, kappa: float) -> float:
    """kappa (1 - cos angle)."""
    return 2 * kappa * math.sin(angle / 2) ** 2


@compiled
def _angle_at(drop: float, kappa: float) -> float:
    return 2 * math.asin(math.sqrt(drop / kappa / 2)) if drop < 2 * kappa else math.pi


@compiled
def _tail_over_density(angle: float, kappa: float) -> float:
    start = _fall(angle, kappa)
    half, total = (_angle_at(start + _LAST_FALL, kappa) - angle) / 2, 0.0
    for i in range(len(_NODES)):
        total += _WEIGHTS[i] * math.exp(start - _fall(angle + half * (1 + _NODES[i]), kappa))
    return half * total


@compiled
def angle_at(z: float, kappa: float) -> float:
    """Newton's method on the logarithm of the tail, within a bracket."""
    depth = min(abs(z), DEEPEST)
    wanted = math.log(2 * _tail_over_density(0.0, kappa)) + math.log(cdf(-depth))
    low, high = 0.0, math.pi
    angle = min(_angle_at(depth * depth / 2, kappa), math.pi * (1 - 2 * cdf(-depth)))
    for _ in range(_MOST_ANGLE_STEPS):
        length = _tail_over_density(angle, kappa)
        excess = math.log(length) - _fall(angle, kappa) - wanted
        low, high = (angle, high) if excess > 0 else (low, angle)
        angle += excess * length
        if abs(excess) < _NEAR_ANGLE:
            break
        if not low < angle < high:
            angle = (low + high) / 2
    return math.copysign(angle, z)


# Counts: the least k with P(X <= k) >= Phi(z).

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
