"""Tail probabilities of numpy's distributions in high precision, by other formulas than ours.

Each function returns P(X > x) if `upper`, and otherwise P(X <= x).
"""

import mpmath as mp

DIGITS = 40


def area(log_density, start, sign, end=mp.inf):
    """The integral from `start` to sign * end. The density must fall for good once it is small."""
    step, peak = mp.mpf(1), log_density(start)
    while abs(log_density(start + sign * step) - peak) > 4:
        step /= 2
    total, level = mp.mpf(0), peak
    while level > peak - 45 and sign * start < end:
        stop = sign * min(sign * start + step, end)
        left, middle, right = level, log_density((start + stop) / 2), log_density(stop)
        smooth = abs(left + right - 2 * middle) < (1 if step < 4 else 1e-9)
        if abs(right - left) > 12 or not smooth:
            step /= 2
            continue
        half = abs(stop - start) / 2
        total += half * sum(w * mp.exp(log_density((start + stop) / 2 + half * x)) for x, w in RULE)
        start, level, peak, step = stop, right, max(peak, right), 2 * step
    return total


RULE = mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(3, 150)  # 12 points


def standard_gamma(x, upper, a):
    if x <= 0:
        return mp.mpf(upper)
    scale = mp.loggamma(a)
    return area(lambda t: a * t - mp.exp(t) - scale, mp.log(x), 1 if upper else -1)


def odds(ratio, upper, a, b):
    """Of the ratio of two gamma numbers."""
    if ratio <= 0:
        return mp.mpf(upper)
    scale = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)

    def log_density(t):
        return -a * mp.log1p(mp.exp(-t)) - b * mp.log1p(mp.exp(t)) - scale

    return area(log_density, mp.log(ratio), 1 if upper else -1)


def beta(x, upper, a, b):
    return odds(x / (1 - x), upper, a, b) if x < 1 else mp.mpf(not upper)


def f(x, upper, m, n):
    return odds(x * m / n, upper, m / 2, n / 2)


def standard_t(x, upper, df):
    beyond = f(x * x, True, mp.mpf(1), df) / 2
    return beyond if upper == (x > 0) else 1 - beyond


def vonmises(x, upper, mu, kappa):
    scale = mp.log(2 * mp.pi * mp.besseli(0, kappa))
    return area(lambda t: kappa * mp.cos(t) - scale, x, 1 if upper else -1, mp.pi)


def triangular(x, upper, left, mode, right):
    if upper:
        return triangular(-x, False, -right, -mode, -left)
    x = min(max(x, left), right)
    if x <= mode:
        return (x - left) ** 2 / ((right - left) * (mode - left)) if x > left else 0
    return (mode - left + (x - mode) * (2 * right - mode - x) / (right - mode)) / (right - left)


def from_wait(wait):
    """For a rising function of an exponential number."""
    return lambda x, upper, *given: (
        mp.exp(-wait(x, *given)) if upper else -mp.expm1(-wait(x, *given))
    )


def symmetric(lower):
    return lambda x, upper: lower(-x if upper else x)


def mirrored(tail):
    return lambda x, upper, *given: tail(x, not upper, *given)


def poisson(k, upper, mean):
    return standard_gamma(mean, not upper, k + 1) if k >= 0 else mp.mpf(upper)


def binomial(k, upper, n, p):
    return odds(p / (1 - p), not upper, k + 1, n - k) if 0 <= k < n else mp.mpf(upper == (k < 0))


def negative_binomial(k, upper, n, p):
    return odds((1 - p) / p, not upper, k + 1, n) if k >= 0 else mp.mpf(upper)


def hypergeometric(k, upper, good, bad, sample):
    if upper:
        return hypergeometric(sample - k - 1, False, bad, good, sample)
    k, total = min(k, good, sample), mp.mpf(0)
    term = mp.binomial(good, k) * mp.binomial(bad, sample - k) / mp.binomial(good + bad, sample)
    while term > total * 1e-15:
        total += term
        term *= k * (bad - sample + k) / ((good - k + 1) * (sample - k + 1))
        k -= 1
    return total


def logseries(k, upper, p):
    beyond = mp.mpf(1)
    if k > 0:  # the integral of x^k / (1 - x) up to p, in the logarithm of the odds
        beyond = area(lambda t: -(k + 1) * mp.log1p(mp.exp(-t)), mp.log(p / (1 - p)), -1)
        beyond /= -mp.log1p(-p)
    return beyond if upper else 1 - beyond


def zipf(k, upper, a):
    with mp.workdps(350):  # mpmath's zeta is right only to an absolute error
        cut = mp.zeta(a, 2**63)
        beyond = max(mp.zeta(a, max(k, 0) + 1) - cut, 0) / (mp.zeta(a) - cut)
    return beyond if upper else 1 - beyond


TAILS = {
    "random": lambda x, upper: 1 - x if upper else x,
    "uniform": lambda x, upper, low, high: (high - x if upper else x - low) / (high - low),
    "standard_normal": symmetric(mp.ncdf),
    "normal": lambda x, upper, mean, width: mp.ncdf((mean - x if upper else x - mean) / width),
    "lognormal": lambda x, upper, *given: TAILS["normal"](mp.log(x), upper, *given),
    "standard_exponential": from_wait(lambda x: x),
    "exponential": from_wait(lambda x, scale: x / scale),
    "pareto": from_wait(lambda x, a: a * mp.log1p(x)),
    "weibull": from_wait(lambda x, a: x**a),
    "rayleigh": from_wait(lambda x, scale: (x / scale) ** 2 / 2),
    "geometric": from_wait(lambda k, p: -max(k, 0) * mp.log1p(-p)),
    "power": mirrored(from_wait(lambda x, a: -a * mp.log(min(x, 1)))),
    "gumbel": mirrored(from_wait(lambda x: mp.exp(-x))),
    "logistic": symmetric(lambda x: 1 / (1 + mp.exp(-x))),
    "laplace": symmetric(lambda x: mp.exp(x) / 2 if x < 0 else 1 - mp.exp(-x) / 2),
    "standard_cauchy": symmetric(lambda x: mp.atan2(1, -x) / mp.pi),
    "gamma": lambda x, upper, a, scale: standard_gamma(x / scale, upper, a),
    "chisquare": lambda x, upper, df: standard_gamma(x / 2, upper, df / 2),
} | {
    tail.__name__: tail
    for tail in (
        *(standard_gamma, beta, f, standard_t, vonmises, triangular),
        *(poisson, binomial, negative_binomial, hypergeometric, logseries, zipf),
    )
}


def is_quantile(name, parameters, z, x, tolerance=1e-7):
    """Whether the tail of z lies between those of x's neighbours: counts, or nearly x itself."""
    with mp.workdps(DIGITS):
        if isinstance(x, int):
            slack = x >> 50  # beyond 2^53, doubles skip counts
            below, above = mp.mpf(x - 1 - slack), mp.mpf(x + slack)
        else:
            slack = max(abs(x) * (1e-15 if 1e-3 < abs(x) < 1e3 else 1e-13), 1e-300)
            below, above = (mp.mpf(x) + sign * slack for sign in (-1, 1))
            below = max(below, 0) if x >= 0 else below
        outer, inner = (above, below) if z > 0 else (below, above)
        given, wanted = [mp.mpf(p) for p in parameters], mp.ncdf(-abs(z))
        least = TAILS[name](outer, z > 0, *given)
        if abs(least / wanted - 1) < tolerance:
            return True
        return least < wanted <= TAILS[name](inner, z > 0, *given) * (1 + tolerance)
