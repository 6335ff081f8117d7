"""numpy's distributions, each as a rising function of one uniform number u or normal number z.

So a small move of the state changes a draw a little, which numpy's own samplers do not. The names
and defaults are numpy's. Plain and compiled simulations call these same functions.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zipper_mpi.numerics.compiling import Native, compiled, inlined
from zipper_mpi.numerics.normal import cdf

from . import quantiles
from .quantiles import LARGEST_SHAPE, angle_at, log_f_at
from .tape import (
    COUNT,
    EXPONENTIAL,
    INTEGER,
    NORMAL,
    ORDER,
    OTHER,
    UNIFORM,
    draw,
    draws,
    exponential_at,
)

_LARGEST_MEAN, _LARGEST_URN = 2.0**63 - 10 * 2.0**31.5, 10**9  # numpy's limits


@dataclass(frozen=True, eq=False)
class Inverse:
    """The inverse distribution function behind one of numpy's methods."""

    function: Native  # of the draw and then the parameters, all doubles
    stream: int
    whole: bool

    @property
    def parameters(self) -> list[str]:
        return list(inspect.signature(self.function.py_func).parameters)[1:]

    def method(self, body: str, names: dict[str, object], more: str = "") -> Callable[..., object]:
        """A function with numpy's signature. It is made from text, as numba reads signatures."""
        declared = list(inspect.signature(self.function.py_func).parameters.values())[1:]
        head = "".join(f"{p.replace(annotation=p.empty)}, " for p in declared)
        exec(f"def method(rng, {head}size=None{more}):\n{body}", scope := dict(names))
        return scope["method"]  # type: ignore[return-value]


INVERSES: dict[str, Inverse] = {}


def _inverse(stream: int) -> Callable[[Callable[..., float]], Native]:
    def register(function: Callable[..., float]) -> Native:
        INVERSES[function.__name__] = Inverse(compiled(function), stream, whole=stream == COUNT)
        return INVERSES[function.__name__].function

    return register


@inlined
def _need(condition: bool) -> None:
    if not condition:
        raise ValueError("a parameter of the distribution is out of its range")


@inlined
def _need_scale(scale: float) -> None:
    """Like numpy, it refuses -0.0, and lets NaN through to the result."""
    _need(math.copysign(1.0, scale) > 0 or math.isnan(scale))


@inlined
def _need_positive(shape: float) -> None:
    _need(not shape <= 0)


@_inverse(UNIFORM)
def random(u: float) -> float:
    return u


@_inverse(UNIFORM)
def uniform(u: float, low: float = 0.0, high: float = 1.0) -> float:
    if not math.isfinite(high - low):
        raise OverflowError("the range of a uniform number must be finite")
    _need_scale(high - low)
    return low + (high - low) * u


@_inverse(NORMAL)
def standard_normal(z: float) -> float:
    return z


@_inverse(NORMAL)
def normal(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    _need_scale(scale)
    return loc + scale * z


@_inverse(NORMAL)
def lognormal(z: float, mean: float = 0.0, sigma: float = 1.0) -> float:
    return math.exp(normal(z, mean, sigma))


@_inverse(EXPONENTIAL)
def standard_exponential(wait: float) -> float:
    return wait


@_inverse(EXPONENTIAL)
def exponential(wait: float, scale: float = 1.0) -> float:
    _need_scale(scale)
    return scale * wait


@_inverse(OTHER)
def pareto(z: float, a: float) -> float:
    _need_positive(a)
    return math.expm1(exponential_at(z) / a)


@_inverse(OTHER)
def weibull(z: float, a: float) -> float:
    _need_scale(a)
    return exponential_at(z) ** (1 / a) if a else 0.0


@_inverse(OTHER)
def rayleigh(z: float, scale: float = 1.0) -> float:
    _need_scale(scale)
    return scale * math.sqrt(2 * exponential_at(z))


@_inverse(OTHER)
def power(z: float, a: float) -> float:
    _need_positive(a)
    return math.exp(-exponential_at(-z) / a)


@_inverse(OTHER)
def gumbel(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    return normal(-math.log(exponential_at(-z)), loc, scale)


@_inverse(OTHER)
def logistic(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    return normal(math.log(cdf(z) / cdf(-z)), loc, scale)


@_inverse(OTHER)
def laplace(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    return normal(math.copysign(math.log(2 * cdf(-abs(z))), z), loc, scale)


@_inverse(OTHER)
def standard_cauchy(z: float) -> float:
    return math.copysign(1 / math.tan(math.pi * cdf(-abs(z))), z)


@inlined
def _triangle_share(u: float, before: float, after: float) -> float:
    """The quantile u <= 1/2 on [0, 1], of which these shares lie before and after the mode."""
    if u < before:
        return math.sqrt(u) * math.sqrt(before)
    return (before + u * after) / (1 + math.sqrt((1 - u) * after))


@_inverse(OTHER)
def triangular(z: float, left: float, mode: float, right: float) -> float:
    _need(not (left > mode or mode > right or left == right))
    width = right - left
    before, after = (mode - left) / width, (right - mode) / width
    if z < 0:
        return left + width * _triangle_share(cdf(z), before, after)
    return right - width * _triangle_share(cdf(-z), after, before)


@_inverse(OTHER)
def standard_gamma(z: float, shape: float) -> float:
    _need_scale(shape)
    return shape * math.exp(log_f_at(z, shape, math.inf)) if shape else 0.0


@_inverse(OTHER)
def gamma(z: float, shape: float, scale: float = 1.0) -> float:
    _need_scale(scale)
    return scale * standard_gamma(z, shape)


@_inverse(OTHER)
def chisquare(z: float, df: float) -> float:
    _need_positive(df)
    return 2 * standard_gamma(z, df / 2)


@_inverse(OTHER)
def beta(z: float, a: float, b: float) -> float:
    _need_positive(a)
    _need_positive(b)
    s = log_f_at(z, a, b)
    x, y = (a * math.exp(s), b) if s < 0 else (a, b * math.exp(-s))
    return x / (x + y)


@_inverse(OTHER)
def f(z: float, dfnum: float, dfden: float) -> float:
    _need_positive(dfnum)
    _need_positive(dfden)
    return math.exp(log_f_at(z, dfnum / 2, dfden / 2))


@_inverse(OTHER)
def standard_t(z: float, df: float) -> float:
    """t = sqrt(df) (sqrt(F) - 1 / sqrt(F)) / 2, if F has df degrees of freedom twice."""
    _need_positive(df)
    df = LARGEST_SHAPE if df > LARGEST_SHAPE else df
    return math.sqrt(df) * math.sinh(log_f_at(z, df / 2, df / 2) / 2)


@_inverse(OTHER)
def vonmises(z: float, mu: float, kappa: float) -> float:
    _need_scale(kappa)
    angle = mu + (angle_at(z, kappa) if kappa < math.inf else z / kappa)
    return angle if abs(angle) <= math.pi else (angle + math.pi) % (2 * math.pi) - math.pi


@_inverse(COUNT)
def geometric(z: float, p: float) -> float:
    _need(0 < p <= 1)
    trials = exponential_at(z) / -math.log1p(-p)
    return max(-(-min(trials, quantiles.LARGEST) // 1), 1.0)


@_inverse(COUNT)
def poisson(z: float, lam: float = 1.0) -> float:
    _need(0 <= lam <= _LARGEST_MEAN)
    return quantiles.count_at(z, quantiles.POISSON, lam, 0.0)


@_inverse(COUNT)
def binomial(z: float, n: float, p: float) -> float:
    _need(-1 < n <= 2.0**63 and 0 <= p <= 1)
    n = min(abs(n) // 1, quantiles.LARGEST)
    if p > 0.5:
        return n - quantiles.count_at(-z, quantiles.BINOMIAL, n, 1 - p)
    return quantiles.count_at(z, quantiles.BINOMIAL, n, p)


@_inverse(COUNT)
def negative_binomial(z: float, n: float, p: float) -> float:
    _need(0 < p <= 1 and n > 0 and not (1 - p) / p * (n + 10 * math.sqrt(n)) > _LARGEST_MEAN)
    return quantiles.count_at(z, quantiles.NEGATIVE_BINOMIAL, n, p)


@_inverse(COUNT)
def hypergeometric(z: float, ngood: float, nbad: float, nsample: float) -> float:
    _need(-1 < ngood < _LARGEST_URN and -1 < nbad < _LARGEST_URN and nsample > -1)
    good, bad, sample = abs(ngood) // 1, abs(nbad) // 1, abs(nsample) // 1
    _need(sample <= good + bad)
    if z > 0:
        return sample - quantiles.hypergeometric_at(-z, bad, good, sample)
    return quantiles.hypergeometric_at(z, good, bad, sample)


@_inverse(COUNT)
def logseries(z: float, p: float) -> float:
    _need(0 <= p < 1)
    return quantiles.logseries_at(z, p)


@_inverse(COUNT)
def zipf(z: float, a: float) -> float:
    """As in numpy, it is conditioned on fitting a 64-bit integer."""
    _need(a > 1)
    return quantiles.zipf_at(z, a)


# Integers, orders and subsets. These read a cursor's streams themselves.

WIDEST = 2**32  # among more integers than this, one draw cannot choose evenly
# How far rounding may take a sum of probabilities from 1: numpy's limit, and that for float32.
_ROUNDING, _SINGLE_ROUNDING = 1e-12, 3e-7


@compiled
def index_below(address: int, count: int) -> int:
    if not 0 < count <= WIDEST:
        raise ValueError("there is nothing to choose from")
    return min(int(draw(address, INTEGER) * count), count - 1)


@compiled
def indices_below(address: int, count: int, size: int) -> np.ndarray:
    if size and not 0 < count <= WIDEST:
        raise ValueError("there is nothing to choose from")
    u, indices = draws(address, INTEGER, size), np.empty(size, np.int64)
    for i in range(size):
        indices[i] = min(int(u[i] * count), count - 1)
    return indices


@compiled
def order_of(address: int, count: int) -> np.ndarray:
    """A permutation by sorting, in which a change of one draw moves one item."""
    return np.argsort(draws(address, ORDER, count), kind="mergesort")


@compiled
def distinct_below(address: int, count: int, size: int) -> np.ndarray:
    """Indices without replacement. A few of many take one draw each, and not `count` in all."""
    if not 0 <= size <= count:
        raise ValueError("cannot take a larger sample than the population without replacement")
    if 4 * size > count:
        return order_of(address, count)[:size].copy()
    chosen, rising = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        index, place = index_below(address, count - i), 0
        while place < i and rising[place] <= index:
            index, place = index + 1, place + 1
        for j in range(i, place, -1):
            rising[j] = rising[j - 1]
        chosen[i] = rising[place] = index
    return chosen


@compiled
def weighted(address: int, chances: np.ndarray, size: int) -> np.ndarray:
    """Indices with replacement, as numpy's `choice` makes them from `random`."""
    below = np.cumsum(chances)
    if not (len(chances) and abs(below[-1] - 1) < 1.5e-8 and chances.min() >= 0):
        raise ValueError("the probabilities must not be negative, and must add up to 1")
    return np.searchsorted(below / below[-1], draws(address, UNIFORM, size), side="right")


@compiled
def _last_chance(chances: np.ndarray) -> float:
    """As in numpy, it is what the others leave. But a mere rounding error must not replace it."""
    rest, lost, single = 1.0, 0.0, True
    for chance in chances[:-1]:  # Kahan's sum
        term = -chance - lost
        rest, lost = rest + term, (rest + term - rest) - term
        single &= np.float32(chance) == chance
    if rest < -_ROUNDING:
        raise ValueError("the probabilities must not add up to more than 1")
    rounding = _SINGLE_ROUNDING if single else _ROUNDING
    return chances[-1] if abs(rest - chances[-1]) <= rounding else max(rest, 0.0)


@compiled
def shares_of(address: int, total: int, chances: np.ndarray) -> np.ndarray:
    """A multinomial draw, as one binomial draw after another: this class, or a later one."""
    valid = total >= 0 and len(chances) > 0
    for chance in chances:
        valid &= 0 <= chance <= 1
    if not valid:
        raise ValueError("n must not be negative, and the probabilities must lie from 0 to 1")
    counts, later = np.zeros(len(chances), np.int64), np.empty(len(chances))
    rest = _last_chance(chances)
    for i in range(len(chances) - 2, -1, -1):  # summed from the end, small ones keep their digits
        later[i], rest = rest, rest + chances[i]
    for i in range(len(chances) - 1):
        z, both = draw(address, COUNT), chances[i] + later[i]
        if chances[i] > later[i]:
            counts[i] = total - min(int(binomial(-z, float(total), later[i] / both)), total)
        elif chances[i]:
            counts[i] = min(int(binomial(z, float(total), chances[i] / both)), total)
        total -= counts[i]
    counts[-1] = total
    return counts


@compiled
def proportions(address: int, alpha: np.ndarray, size: int) -> np.ndarray:
    """Dirichlet draws, from the logarithms of gamma numbers, as all of those may underflow."""
    rows = draws(address, OTHER, size * len(alpha)).reshape(size, len(alpha))
    for row in rows:
        largest, total = -math.inf, 0.0
        for i, shape in enumerate(alpha):
            row[i] = math.log(shape) + log_f_at(row[i], shape, math.inf)
            largest = max(largest, row[i])
        for i, shape in enumerate(alpha):
            row[i] = math.exp(row[i] - largest) if shape else 0.0
            total += row[i]
        for i in range(len(alpha) if total else 0):
            row[i] /= total
    return rows
