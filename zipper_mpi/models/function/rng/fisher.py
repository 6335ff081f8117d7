"""Fisher's distribution of s = ln F, where F = (X / a) / (Y / b) for gamma numbers X and Y.

The gamma, beta, F and t distributions follow from it, and so do the tails of the usual counts.
scipy's functions for these fail far out, and at large shapes a and b. The density of s is
log-concave with its mode at 0, so one method serves all shapes, and logarithms cannot underflow.

Below, x = X / (X + Y) and y = 1 - x. At the mode they are p = a / (a + b) and q = 1 - p.
"""

import math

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
