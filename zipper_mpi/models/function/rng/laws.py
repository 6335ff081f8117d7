"""numpy's distributions, each as a rising function of one entry u or of its score z.

So a small move of the state changes a draw a little, which numpy's own samplers do not. The names
and defaults are numpy's. Plain and compiled simulations call these same functions.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass

from zipper_mpi.numerics.compiling import Native, compiled, inlined
from zipper_mpi.numerics.normal import cdf

from . import counts
from .angles import angle_at
from .fisher import LARGEST_SHAPE, log_f_at
from .tape import COUNT, EXPONENTIAL, NORMAL, OTHER, UNIFORM, exponential_at

_LARGEST_MEAN, _LARGEST_URN = 2.0**63 - 10 * 2.0**31.5, 10**9  # numpy's limits


@dataclass(frozen=True, eq=False)
class Law:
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


LAWS: dict[str, Law] = {}


def _law(stream: int) -> Callable[[Callable[..., float]], Native]:
    def register(function: Callable[..., float]) -> Native:
        LAWS[function.__name__] = Law(compiled(function), stream, whole=stream == COUNT)
        return LAWS[function.__name__].function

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


@_law(UNIFORM)
def random(u: float) -> float:
    return u


@_law(UNIFORM)
def uniform(u: float, low: float = 0.0, high: float = 1.0) -> float:
    if not math.isfinite(high - low):
        raise OverflowError("the range of a uniform number must be finite")
    _need_scale(high - low)
    return low + (high - low) * u


@_law(NORMAL)
def standard_normal(z: float) -> float:
    return z


@_law(NORMAL)
def normal(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    _need_scale(scale)
    return loc + scale * z


@_law(NORMAL)
def lognormal(z: float, mean: float = 0.0, sigma: float = 1.0) -> float:
    return math.exp(normal(z, mean, sigma))


@_law(EXPONENTIAL)
def standard_exponential(wait: float) -> float:
    return wait


@_law(EXPONENTIAL)
def exponential(wait: float, scale: float = 1.0) -> float:
    _need_scale(scale)
    return scale * wait


@_law(OTHER)
def pareto(z: float, a: float) -> float:
    _need_positive(a)
    return math.expm1(exponential_at(z) / a)


@_law(OTHER)
def weibull(z: float, a: float) -> float:
    _need_scale(a)
    return exponential_at(z) ** (1 / a) if a else 0.0


@_law(OTHER)
def rayleigh(z: float, scale: float = 1.0) -> float:
    _need_scale(scale)
    return scale * math.sqrt(2 * exponential_at(z))


@_law(OTHER)
def power(z: float, a: float) -> float:
    _need_positive(a)
    return math.exp(-exponential_at(-z) / a)


@_law(OTHER)
def gumbel(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    return normal(-math.log(exponential_at(-z)), loc, scale)


@_law(OTHER)
def logistic(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    return normal(math.log(cdf(z) / cdf(-z)), loc, scale)


@_law(OTHER)
def laplace(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    return normal(math.copysign(math.log(2 * cdf(-abs(z))), z), loc, scale)


@_law(OTHER)
def standard_cauchy(z: float) -> float:
    return math.copysign(1 / math.tan(math.pi * cdf(-abs(z))), z)


@inlined
def _triangle_share(u: float, before: float, after: float) -> float:
    """The quantile u <= 1/2 on [0, 1], of which these shares lie before and after the mode."""
    if u < before:
        return math.sqrt(u) * math.sqrt(before)
    return (before + u * after) / (1 + math.sqrt((1 - u) * after))


@_law(OTHER)
def triangular(z: float, left: float, mode: float, right: float) -> float:
    _need(not (left > mode or mode > right or left == right))
    width = right - left
    before, after = (mode - left) / width, (right - mode) / width
    if z < 0:
        return left + width * _triangle_share(cdf(z), before, after)
    return right - width * _triangle_share(cdf(-z), after, before)


@_law(OTHER)
def standard_gamma(z: float, shape: float) -> float:
    _need_scale(shape)
    return shape * math.exp(log_f_at(z, shape, math.inf)) if shape else 0.0


@_law(OTHER)
def gamma(z: float, shape: float, scale: float = 1.0) -> float:
    _need_scale(scale)
    return scale * standard_gamma(z, shape)


@_law(OTHER)
def chisquare(z: float, df: float) -> float:
    _need_positive(df)
    return 2 * standard_gamma(z, df / 2)


@_law(OTHER)
def beta(z: float, a: float, b: float) -> float:
    _need_positive(a)
    _need_positive(b)
    s = log_f_at(z, a, b)
    x, y = (a * math.exp(s), b) if s < 0 else (a, b * math.exp(-s))
    return x / (x + y)


@_law(OTHER)
def f(z: float, dfnum: float, dfden: float) -> float:
    _need_positive(dfnum)
    _need_positive(dfden)
    return math.exp(log_f_at(z, dfnum / 2, dfden / 2))


@_law(OTHER)
def standard_t(z: float, df: float) -> float:
    """t = sqrt(df) (sqrt(F) - 1 / sqrt(F)) / 2, if F has df degrees of freedom twice."""
    _need_positive(df)
    df = LARGEST_SHAPE if df > LARGEST_SHAPE else df
    return math.sqrt(df) * math.sinh(log_f_at(z, df / 2, df / 2) / 2)


@_law(OTHER)
def vonmises(z: float, mu: float, kappa: float) -> float:
    _need_scale(kappa)
    angle = mu + (angle_at(z, kappa) if kappa < math.inf else z / kappa)
    return angle if abs(angle) <= math.pi else (angle + math.pi) % (2 * math.pi) - math.pi


@_law(COUNT)
def geometric(z: float, p: float) -> float:
    _need(0 < p <= 1)
    trials = exponential_at(z) / -math.log1p(-p)
    return max(-(-min(trials, counts.LARGEST) // 1), 1.0)


@_law(COUNT)
def poisson(z: float, lam: float = 1.0) -> float:
    _need(0 <= lam <= _LARGEST_MEAN)
    return counts.count_at(z, counts.POISSON, lam, 0.0)


@_law(COUNT)
def binomial(z: float, n: float, p: float) -> float:
    _need(-1 < n <= 2.0**63 and 0 <= p <= 1)
    n = min(abs(n) // 1, counts.LARGEST)
    if p > 0.5:
        return n - counts.count_at(-z, counts.BINOMIAL, n, 1 - p)
    return counts.count_at(z, counts.BINOMIAL, n, p)


@_law(COUNT)
def negative_binomial(z: float, n: float, p: float) -> float:
    _need(0 < p <= 1 and n > 0 and not (1 - p) / p * (n + 10 * math.sqrt(n)) > _LARGEST_MEAN)
    return counts.count_at(z, counts.NEGATIVE_BINOMIAL, n, p)


@_law(COUNT)
def hypergeometric(z: float, ngood: float, nbad: float, nsample: float) -> float:
    _need(-1 < ngood < _LARGEST_URN and -1 < nbad < _LARGEST_URN and nsample > -1)
    good, bad, sample = abs(ngood) // 1, abs(nbad) // 1, abs(nsample) // 1
    _need(sample <= good + bad)
    if z > 0:
        return sample - counts.hypergeometric_at(-z, bad, good, sample)
    return counts.hypergeometric_at(z, good, bad, sample)


@_law(COUNT)
def logseries(z: float, p: float) -> float:
    _need(0 <= p < 1)
    return counts.logseries_at(z, p)


@_law(COUNT)
def zipf(z: float, a: float) -> float:
    """As in numpy, it is conditioned on fitting a 64-bit integer."""
    _need(a > 1)
    return counts.zipf_at(z, a)
