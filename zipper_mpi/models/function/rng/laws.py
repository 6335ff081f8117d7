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

from .counts import BINOMIAL, NEGATIVE_BINOMIAL, POISSON, count_at
from .special import betaincinv, gammainccinv, gammaincinv
from .tape import COUNT, EXPONENTIAL, NORMAL, OTHER, UNIFORM, exponential_at

_UPPER = 2  # beyond this score, 1 - Phi(z) has lost two digits, and Phi(-z) takes its place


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


@_law(UNIFORM)
def random(u: float) -> float:
    return u


@_law(UNIFORM)
def uniform(u: float, low: float = 0.0, high: float = 1.0) -> float:
    _need(low <= high)
    return low + (high - low) * u


@_law(NORMAL)
def standard_normal(z: float) -> float:
    return z


@_law(NORMAL)
def normal(z: float, loc: float = 0.0, scale: float = 1.0) -> float:
    _need(scale >= 0)
    return loc + scale * z


@_law(NORMAL)
def lognormal(z: float, mean: float = 0.0, sigma: float = 1.0) -> float:
    return math.exp(normal(z, mean, sigma))


@_law(EXPONENTIAL)
def standard_exponential(wait: float) -> float:
    return wait


@_law(EXPONENTIAL)
def exponential(wait: float, scale: float = 1.0) -> float:
    _need(scale >= 0)
    return scale * wait


@_law(OTHER)
def pareto(z: float, a: float) -> float:
    _need(a > 0)
    return math.expm1(exponential_at(z) / a)


@_law(OTHER)
def weibull(z: float, a: float) -> float:
    _need(a >= 0)
    return exponential_at(z) ** (1 / a) if a else 0.0


@_law(OTHER)
def rayleigh(z: float, scale: float = 1.0) -> float:
    _need(scale >= 0)
    return scale * math.sqrt(2 * exponential_at(z))


@_law(OTHER)
def power(z: float, a: float) -> float:
    _need(a > 0)
    return cdf(z) ** (1 / a)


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


@_law(OTHER)
def triangular(z: float, left: float, mode: float, right: float) -> float:
    _need(left <= mode <= right and left < right)
    if cdf(z) * (right - left) < mode - left:
        return left + math.sqrt(cdf(z) * (right - left) * (mode - left))
    return right - math.sqrt(cdf(-z) * (right - left) * (right - mode))


@_law(OTHER)
def standard_gamma(z: float, shape: float) -> float:
    _need(shape >= 0)
    if shape == 0:
        return 0.0
    return gammaincinv(shape, cdf(z), 0) if z < _UPPER else gammainccinv(shape, cdf(-z), 0)


@_law(OTHER)
def gamma(z: float, shape: float, scale: float = 1.0) -> float:
    _need(scale >= 0)
    return scale * standard_gamma(z, shape)


@_law(OTHER)
def chisquare(z: float, df: float) -> float:
    _need(df > 0)
    return 2 * standard_gamma(z, df / 2)


@_law(OTHER)
def beta(z: float, a: float, b: float) -> float:
    _need(a > 0 and b > 0)
    return betaincinv(a, b, cdf(z), 0) if z < 2 * _UPPER else 1 - betaincinv(b, a, cdf(-z), 0)


@_law(OTHER)
def standard_t(z: float, df: float) -> float:
    """df / (df + t^2) follows a beta law."""
    _need(df > 0)
    x = betaincinv(df / 2, 0.5, 2 * cdf(-abs(z)), 0)
    return math.copysign(math.sqrt(df * (1 - x) / x), z)


@_law(COUNT)
def geometric(z: float, p: float) -> float:
    _need(0 < p <= 1)
    return min(-(exponential_at(z) / math.log1p(-p) // 1), 2.0**62) if p < 1 else 1.0


@_law(COUNT)
def poisson(z: float, lam: float = 1.0) -> float:
    _need(0 <= lam < 2.0**62)
    return count_at(z, POISSON, lam, 0.0)


@_law(COUNT)
def binomial(z: float, n: float, p: float) -> float:
    _need(0 <= n < 2.0**62 and 0 <= p <= 1)
    if p > 0.5:
        return n // 1 - count_at(-z, BINOMIAL, n // 1, 1 - p)
    return count_at(z, BINOMIAL, n // 1, p)


@_law(COUNT)
def negative_binomial(z: float, n: float, p: float) -> float:
    _need(0 < p <= 1 and 0 < n < p * 2.0**62)
    return count_at(z, NEGATIVE_BINOMIAL, n, p)
