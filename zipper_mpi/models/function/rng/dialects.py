"""The methods of numpy's `RandomState` and of Python's `random.Random`, in terms of `rng`.

Each has the signature of the method that it stands for, and serves plain and compiled code alike.
A method of `RandomState` that is not here is that of `rng` with the same name.
"""
# mypy: disable-error-code="no-untyped-def, misc"
# Their signatures are repeated as text for numba, which needs no annotations. The classes only
# group them, so their first parameter is no `self`.

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Methods = dict[str, Callable[..., object]]


def _methods(namespace: type) -> Methods:
    return {name: value for name, value in vars(namespace).items() if not name.startswith("_")}


class _RandomState:
    def random_sample(rng: Generator, size=None):
        return rng.random(size)

    def rand(rng: Generator, *size):
        return rng.random(size or None)

    def randn(rng: Generator, *size):
        return rng.standard_normal(size or None)

    def randint(rng: Generator, low, high=None, size=None, dtype=int):
        drawn = rng.integers(low, high, size, np.int64 if dtype is int else dtype)
        return int(drawn) if dtype is int and type(drawn) is np.int64 else drawn

    def uniform(rng: Generator, low=0.0, high=1.0, size=None):
        """Unlike `rng`'s, its bounds may come in either order."""
        if size is None and isinstance(low, (float, int)) and isinstance(high, (float, int)):
            return low + (high - low) * rng.random()
        width = np.subtract(high, low)
        return low + np.sign(width) * rng.uniform(0.0, np.abs(width), size)


class _CompiledRandomState:
    def rand(rng: Generator, *size):
        return rng.random(size)

    def randn(rng: Generator, *size):
        return rng.standard_normal(size)

    def randint(rng: Generator, low, high=None, size=None):
        return rng.integers(low, high, size)

    def uniform(rng: Generator, low=0.0, high=1.0, size=None):
        return low + np.sign(high - low) * rng.uniform(0.0, np.abs(high - low), size)


class _Random:
    def random(rng: Generator):
        return rng.random()

    def gauss(rng: Generator, mu=0.0, sigma=1.0):
        return mu + sigma * rng.standard_normal()

    normalvariate = gauss

    def lognormvariate(rng: Generator, mu, sigma):
        return math.exp(mu + sigma * rng.standard_normal())

    def expovariate(rng: Generator, lambd=1.0):
        return rng.standard_exponential() / lambd

    def gammavariate(rng: Generator, alpha, beta):
        if alpha <= 0 or beta <= 0:
            raise ValueError("gammavariate: alpha and beta must be > 0.0")
        return rng.gamma(alpha, beta)

    def betavariate(rng: Generator, alpha, beta):
        return rng.beta(alpha, beta)

    def paretovariate(rng: Generator, alpha):
        return math.exp(rng.standard_exponential() / alpha)

    def weibullvariate(rng: Generator, alpha, beta):
        return alpha * rng.standard_exponential() ** (1.0 / beta)

    def binomialvariate(rng: Generator, n=1, p=0.5):
        return rng.binomial(n, p)

    def shuffle(rng: Generator, x):
        rng.shuffle(x)

    def sample(rng: Generator, population, k):
        return [population[i] for i in rng.choice(len(population), k, replace=False)]


class _CompiledRandom:
    """Python's own code for these already rises with one draw, so only numba needs them."""

    def uniform(rng: Generator, a, b):
        return a + (b - a) * rng.random()

    def triangular(rng: Generator, low=0.0, high=1.0, mode=None):
        u = rng.random()
        if high == low:
            return float(low)
        peak = 0.5 if mode is None else (mode - low) / (high - low)
        if u > peak:
            return high + (low - high) * math.sqrt((1.0 - u) * (1.0 - peak))
        return low + (high - low) * math.sqrt(u * peak)

    def randrange(rng: Generator, start, stop=None, step=1):
        if stop is None:
            return rng.integers(len(range(start)))
        return start + step * rng.integers(len(range(start, stop, step)))

    def randint(rng: Generator, a, b):
        return a + rng.integers(len(range(a, b + 1)))

    def choice(rng: Generator, seq):
        return seq[rng.integers(len(seq))]

    def choices(rng: Generator, population, weights=None, cum_weights=None, k=1):
        if weights is not None:
            sums = np.cumsum(np.asarray(weights)).astype(np.float64)
        elif cum_weights is not None:
            sums = np.asarray(cum_weights).astype(np.float64)
        else:
            sums = np.arange(1.0, len(population) + 1)
        if len(sums) != len(population) or not 0 < sums[-1] < math.inf:
            raise ValueError("the weights do not suit the population")
        places = np.searchsorted(sums[:-1], rng.random(k) * sums[-1], side="right")
        return [population[i] for i in places]


def random_below(rng: Generator, n: int) -> int:
    """Python's integers of any size. Beyond one draw, 64 spare bits make all equally likely."""
    if n <= 2**32:
        return int(rng.integers(n))
    length = n.bit_length() // 8 + 9
    return int.from_bytes(rng.bytes(length), "big") * n >> 8 * length


def _random_bits(rng: Generator, k: int) -> int:
    if k < 0:
        raise ValueError("number of bits must be non-negative")
    return random_below(rng, 1 << int(k))


RANDOM_STATE = _methods(_RandomState)
RANDOM = _methods(_Random) | {"_randbelow": random_below, "getrandbits": _random_bits}
COMPILED_RANDOM_STATE = RANDOM_STATE | _methods(_CompiledRandomState)
COMPILED_RANDOM = _methods(_Random) | _methods(_CompiledRandom)
