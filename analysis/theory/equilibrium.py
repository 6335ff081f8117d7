"""Equilibrium of a zipper at a force: for N sites, and in the limits T -> 0 and N -> inf.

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

CRITICAL = 1e-14  # |ln mu| below this is mu = 1, to within rounding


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


def ground_state(zipper: Zipper, force: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(E, L, M) of the lowest energy; of equal ones, the smallest L.

    With one binding energy, the zipper is closed up to f = J / 2 and open beyond.

    `force` is f, of any shape. The energy, the open sites and the bonds each have that shape.

    >>> theory.ground_state(theory.Zipper(), [0.4, 0.6])[1].tolist()
    [0, 100]
    """
    bonds = bond_energies(zipper) * zipper.temperature
    force = np.asarray(force, float)
    if zipper.uniform:
        length = np.where(2 * force > zipper.binding, zipper.sites, 0)
        bonded = zipper.sites - length
        return -zipper.binding * bonded - 2 * force * length, length, bonded
    # Site L + 1 is bonded by definition; those behind it are bonded where that pays.
    behind = np.append(np.cumsum(np.maximum(bonds, 0)[::-1])[::-1][1:], 0)
    counts = np.append(np.cumsum((bonds > 0)[::-1])[::-1][1:], 0) + 1
    energies = -np.append(bonds + behind, 0) - 2 * force[..., None] * np.arange(len(bonds) + 1)
    length = energies.argmin(axis=-1)
    return energies.min(axis=-1), length, np.append(counts, 0)[length]


def _temperatures(temperature: ArrayLike) -> np.ndarray:
    temperature = np.asarray(temperature, float)
    require(np.all(temperature >= 0), "the temperature cannot be negative")
    return np.maximum(temperature, 1e-150)


def critical_force(temperature: ArrayLike, binding: ArrayLike = 1.0) -> np.ndarray:
    """f_c = (T / 2) ln(1 + e^(J/T)), which is J / 2 at T = 0.

    `temperature` and `binding` are energies, and are broadcast together. The result is a force of
    that shape.

    >>> theory.critical_force([0.5, 1.0]).round(3).tolist()
    [0.532, 0.657]
    """
    t = _temperatures(temperature)
    return t / 2 * np.logaddexp(0, np.asarray(binding) / t)


def critical_force_cold(temperature: ArrayLike, binding: ArrayLike = 1.0) -> np.ndarray:
    """f_c for T << J: J / 2 + (T / 2) e^(-J/T) - (T / 4) e^(-2J/T).

    `temperature` and `binding` are energies, and are broadcast together. The result is a force of
    that shape.

    >>> theory.critical_force_cold([0.1, 0.5]).round(3).tolist()
    [0.5, 0.532]
    """
    t, j = _temperatures(temperature), np.asarray(binding)
    return j / 2 + t / 2 * np.exp(-j / t) - t / 4 * np.exp(-2 * j / t)


def critical_force_hot(temperature: ArrayLike, binding: ArrayLike = 1.0) -> np.ndarray:
    """f_c for T >> J: (T / 2) ln 2 + J / 4 + J^2 / (16 T).

    `temperature` and `binding` are energies, and are broadcast together. The result is a force of
    that shape.

    >>> theory.critical_force_hot([1.0, 5.0]).round(3).tolist()
    [0.659, 1.995]
    """
    t, j = _temperatures(temperature), np.asarray(binding)
    return t / 2 * math.log(2) + j / 4 + j**2 / (16 * t)


def _phase(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """ln mu, and exactly 0 on the critical line."""
    require(
        zipper.uniform,
        "N -> inf needs one binding energy; for a sequence use log_partition_function, "
        "log_length_distribution or length_variance",
    )
    a = log_mu(zipper, force)
    return np.where(np.abs(a) < CRITICAL * (1 + zipper.binding / zipper.temperature), 0, a)


def free_energy_per_site(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """-T ln Z_N / N for N -> inf: -T ln(1 + e^(J/T)) up to f_c, and -2 f beyond.

    `force` is f, of any shape. The result has that shape, and is an energy.

    >>> theory.free_energy_per_site(theory.Zipper(), [0.6, 1.0]).round(3).tolist()
    [-1.313, -2.0]
    """
    unzipped = _phase(zipper, force) > 0
    return -2 * np.where(unzipped, force, critical_force(zipper.temperature, zipper.binding))


def order_parameter(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """<M> / N for N -> inf: e^(J/T) / (1 + e^(J/T)) up to f_c, and 0 beyond.

    At f_c itself this is the limit from below, as in the paper.

    `force` is f, of any shape. The result has that shape, and is the share of sites that are
    bonded.

    >>> theory.order_parameter(theory.Zipper(), [0.6, 1.0]).round(3).tolist()
    [0.731, 0.0]
    """
    return (_phase(zipper, force) <= 0) * expit(zipper.binding / zipper.temperature)


def log_limiting_length_distribution(zipper: Zipper, force: float, length: ArrayLike) -> np.ndarray:
    """ln P(L) in the form for N -> inf that holds at this force. With c = 1 + e^(-J/T), it is

    zipped: (1 - mu) mu^L; critical: 1 / N; unzipped: mu^(L-N), or c at L = N, over
    c + 1 / (mu - 1). The last two still depend on N.

    `force` is one number. `length` is L in sites, and gives the result its shape.

    >>> theory.log_limiting_length_distribution(theory.Zipper(), 0.6, [0, 10]).round(3).tolist()
    [-2.234, -3.367]
    """
    a, length = float(_phase(zipper, force)), np.asarray(length)
    if a < 0:
        return np.where(length >= 0, math.log(-math.expm1(a)) + a * length, -np.inf)
    n = len(bond_energies(zipper))
    if a == 0:
        logs = np.full(length.shape, -math.log(n))
    else:
        peak = 1 + math.exp(-zipper.binding / zipper.temperature)
        logs = np.where(length == n, math.log(peak), a * (length - n))
        logs -= math.log(peak + math.exp(-a) / -math.expm1(-a))
    return np.where((length >= 0) & (length <= n), logs, -np.inf)


def limiting_length_variance(zipper: Zipper, force: ArrayLike) -> np.ndarray:
    """Var(L) for N -> inf. Zipped: mu / (1 - mu)^2; critical: N^2 / 12; unzipped:

    mu [1 + (mu^2 - 1) c] / ((mu - 1)^2 [1 + (mu - 1) c]^2), with c = 1 + e^(-J/T).

    `force` is f, of any shape. The result has that shape, in squared sites.

    >>> theory.limiting_length_variance(theory.Zipper(), [0.0, 0.6]).round(3).tolist()
    [0.503, 77.87]
    """
    a = _phase(zipper, force)
    decay = np.where(a == 0, 1, np.abs(a))
    r, gap = np.exp(-decay), -np.expm1(-decay)  # mu or 1 / mu, whichever is below 1; and 1 - r
    peak = 1 + math.exp(-zipper.binding / zipper.temperature)
    unzipped = (r * r + gap * (1 + r) * peak) / (r + gap * peak) ** 2
    return np.where(a == 0, zipper.sites**2 / 12, r / gap**2 * np.where(a > 0, unzipped, 1))
