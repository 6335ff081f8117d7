"""Equilibrium of a zipper of N sites at a force, which may be an array.

With one binding energy, P(L) is a cut-off geometric distribution with a peak at L = N. Its closed
forms are 0/0 at mu = 1 and overflow for large N, so they are written in a = ln mu here.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bernoulli, expit, factorial, logsumexp

from zipper_mpi.errors import require
from zipper_mpi.models.zipper.physics import (
    Zipper,
    bond_energies,
    length_probabilities,
    log_mu,
    log_weights,
)

# 1 / (1 - e^-x) - 1 / x = 1/2 + sum over even n of B_n x^(n-1) / n!
_ORDERS = np.arange(2, 22, 2)
_SERIES = bernoulli(20)[_ORDERS] / factorial(_ORDERS)


def _at_each(force: ArrayLike, function: Callable[[float], float]) -> np.ndarray:
    return np.vectorize(function, otypes=[float])(force)[()]


def _log_bulk(zipper: Zipper, a: np.ndarray) -> np.ndarray:
    """ln of the weight of all L < N, over mu^N if mu > 1."""
    decay = np.maximum(np.abs(a), 1e-300)
    total = np.log(np.expm1(-zipper.sites * decay) / np.expm1(-decay))
    return total - np.maximum(a, 0) - np.logaddexp(0, -zipper.binding / zipper.temperature)


def _zipped_log_mu(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    a = log_mu(zipper, force)
    require(
        zipper.sites != math.inf or np.all(a < 0),
        "an infinite zipper has no equilibrium at or above f_c; use a finite number of sites",
    )
    return a


def log_weight_sum(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """ln [Z_N / prod_i (1 + e^(J_i/T))], which stays finite for N = inf below f_c."""
    if not zipper.uniform:
        return _at_each(force, lambda f: logsumexp(log_weights(zipper, f)))
    a = _zipped_log_mu(zipper, force)
    if zipper.sites == math.inf:
        return _log_bulk(zipper, a)
    top = zipper.sites * np.maximum(a, 0)
    return top + np.logaddexp(_log_bulk(zipper, a), zipper.sites * np.minimum(a, 0))


def log_partition_function(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """ln Z_N. The free energy is -T ln Z_N; for N = inf see `free_energy_per_site`.

    `force` is f, of any shape. The result has that shape, and no unit.

    >>> theory.log_partition_function(theory.Zipper(), [0.0, 0.6]).round(3).tolist()
    [131.326, 133.247]
    """
    require(zipper.sites != math.inf, "Z is infinite for N = inf; use free_energy_per_site")
    return np.logaddexp(0, bond_energies(zipper)).sum() + log_weight_sum(zipper, force)


def log_length_distribution(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """ln P_N(L) for L = 0..N, shape force.shape + (N + 1,).

    `force` is f, of any shape, and L counts sites.

    >>> theory.log_length_distribution(theory.Zipper(sites=2), 0.6).round(3).tolist()
    [-1.093, -1.206, -1.006]
    """
    require(zipper.sites != math.inf, "for N = inf use log_limiting_length_distribution")
    logs = log_weights(zipper, force)
    if zipper.uniform:  # counted from the likely end, where the logarithms are then small
        a = log_mu(zipper, force)[..., None]
        logs = a * (np.arange(zipper.sites + 1) - zipper.sites * (a > 0))
        logs[..., -1] += np.logaddexp(0, -zipper.binding / zipper.temperature)
    return logs - logsumexp(logs, axis=-1, keepdims=True)


def _geometric_moments(decay: np.ndarray, n: float) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of j = 0..n-1 with weights e^(-decay j), for decay >= 0."""

    def endless(x: np.ndarray) -> np.ndarray:
        mean = np.exp(-x) / -np.expm1(-x)
        return np.array([mean, mean / -np.expm1(-x)])

    def regular_part(x: np.ndarray) -> np.ndarray:
        """`endless` less its poles 1 / x and 1 / x^2, for x <= 1."""
        terms = _SERIES * x[..., None] ** (_ORDERS - 2)
        return np.array([x * terms.sum(-1) - 0.5, -(terms * (_ORDERS - 1)).sum(-1)])

    if n == math.inf:
        return tuple(endless(decay))
    powers = np.reshape([n, n * n], (2,) + (1,) * decay.ndim)
    steep, flat = np.maximum(decay, 1 / n), np.minimum(decay, 1 / n)
    return tuple(
        np.where(
            decay * n > 1,
            endless(steep) - powers * endless(n * steep),
            regular_part(flat) - powers * regular_part(n * flat),
        )
    )


def _moments(zipper: Zipper, force: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    a, n = np.asarray(_zipped_log_mu(zipper, force)), zipper.sites
    inward, variance = _geometric_moments(np.abs(a), n)
    if n == math.inf:
        return inward, variance
    mean, gap = np.where(a > 0, n - 1 - inward, inward), np.where(a > 0, 1 + inward, n - inward)
    log_odds = n * np.minimum(a, 0) - _log_bulk(zipper, a)
    peak, bulk = expit(log_odds), expit(-log_odds)
    return bulk * mean + peak * n, bulk * (variance + peak * gap**2)


def _summed_moments(zipper: Zipper, force: float) -> tuple[float, float]:
    chances, lengths = length_probabilities(zipper, force), np.arange(zipper.sites + 1)
    mean = chances @ lengths
    return mean, chances @ (lengths - mean) ** 2


def length_mean(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """<L>, the force-extension curve. It is mu / (1 - mu) for N = inf.

    `force` is f, of any shape. The result has that shape, in sites.

    >>> theory.length_mean(theory.Zipper(), [0.0, 0.6]).round(3).tolist()
    [0.368, 8.338]
    """
    if zipper.uniform:
        return _moments(zipper, force)[0]
    return _at_each(force, lambda f: _summed_moments(zipper, f)[0])


def length_variance(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """Var(L). It is mu / (1 - mu)^2 for N = inf.

    `force` is f, of any shape. The result has that shape, in squared sites.

    >>> theory.length_variance(theory.Zipper(), [0.0, 0.6]).round(3).tolist()
    [0.503, 77.764]
    """
    if zipper.uniform:
        return _moments(zipper, force)[1]
    return _at_each(force, lambda f: _summed_moments(zipper, f)[1])
