"""The work of an infinite zipper: the paper's residue sum, and its scaling forms.

The residue sum has its exponent corrected to N_s - 1 + k. The scaling forms are its limit for
N_s -> inf, in a pull from force 0 with u = 2 f_end / T fixed. In them `beta_j` is J / T, y is
k / N_s, and a = 1 + e^(J/T). All hold for 0 <= u < u_c = ln a.
"""

import math
from dataclasses import replace

import mpmath
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, spence, xlogy

from zipper_mpi.errors import Failure, require
from zipper_mpi.models.zipper.physics import Zipper, log_mu

from .equilibrium import critical_force
from .work import log_work_distribution

GUARD = 96  # bits kept beyond the cancellation


def why_no_residue_sum(zipper: Zipper) -> str:
    """Why the residue sum does not describe this pull, or "" if it does."""
    if not zipper.uniform:
        return "it needs one binding energy for all sites"
    if zipper.moves_per_step:
        return "it needs a quasistatic pull"
    critical = critical_force(zipper.temperature, zipper.binding)
    if max(zipper.f_start, zipper.f_end) >= critical:
        return f"it needs all forces below f_c = {critical:.6g}"
    return "" if zipper.unit else "it needs forces that differ"


def _bits_cancelled(zipper: Zipper) -> int:
    """log2 of the largest term at k = 0, where the terms sum to 1."""
    decay, j = abs(zipper.unit) / zipper.temperature, np.arange(zipper.steps)
    products = np.append(0, np.cumsum(np.log(-np.expm1(-decay * j[1:]))))
    return math.ceil((-decay * j * (j + 1) / 2 - products - products[::-1]).max() / math.log(2))


def log_residue_sum(zipper: Zipper, k: ArrayLike) -> np.ndarray:
    """ln P(k) = ln[prod_l (1 - mu_l) sum_m mu_m^(N_s-1+k) / prod_(n != m) (mu_m - mu_n)].

    `zipper.sites` is ignored. The sum alternates, so it is done in as many digits as cancel.

    `k` holds whole numbers, and gives the result its shape.

    >>> theory.log_residue_sum(theory.Zipper(steps=5), [0, 1]).round(3).tolist()
    [-3.318, -2.485]
    """
    reason = why_no_residue_sum(zipper)
    require(not reason, f"no residue sum: {reason}; use log_work_distribution at a finite N")
    k = np.asarray(k)
    require(np.all((k >= 0) & (k == np.floor(k)) & (k < 2**53)), "k must be 0, 1, 2, ...")
    wanted, where = np.unique(np.append(0, k).astype(np.int64), return_inverse=True)
    sums = _log_scaled_sums(zipper, wanted.tolist())
    if abs(sums[0]) > 1e-14:  # the worst cancellation, and its answer is known
        raise Failure("the residue sum lost its precision; use log_work_distribution")
    logs = log_mu(zipper, zipper.forces)
    result = np.log(-np.expm1(logs)).sum() + wanted * logs.max() + sums
    return result[where[1:]].reshape(k.shape)[()]


def _log_scaled_sums(zipper: Zipper, ks: list[int]) -> np.ndarray:
    """ln sum_j c_j r^(j k) for ascending k from 0, where r^j = mu_j / mu_max.

    As the mu are in geometric progression, c_j = (-1)^j r^(j(j+1)/2) / (A_j A_(N_s-1-j)) with
    A_j = (1 - r) ... (1 - r^j). mpmath gives these; the loop over k is in fixed point, which is
    faster. The sum grows with k, so bits and terms can be dropped along the way.
    """
    n, bits = zipper.steps, _bits_cancelled(zipper) + 2 * GUARD
    with mpmath.workprec(bits + GUARD):
        decay = abs(mpmath.mpf(zipper.unit)) / zipper.temperature
        ratio, power, signed = mpmath.exp(-decay), mpmath.mpf(1), mpmath.mpf(1)
        products, numerators = [mpmath.mpf(1)], [signed]
        for _ in range(1, n):
            power *= ratio
            signed *= -power
            products.append(products[-1] * (1 - power))
            numerators.append(signed)
        terms = [
            int(mpmath.ldexp(numerator / (a * b), GUARD))
            for numerator, a, b in zip(numerators, products, products[::-1], strict=True)
        ]
        logs, scale, stride, factors = [], -GUARD, 0, []
        for count, (k, last) in enumerate(zip(ks, [0, *ks], strict=False)):
            if k - last != stride or count % 64 == 1:
                excess = max(0, sum(terms).bit_length() - GUARD - 1)
                terms, scale = [term >> excess for term in terms], scale + excess
                while abs(terms[-1]) <= 1:
                    terms.pop()
                stride, bits = k - last, max(map(abs, terms)).bit_length() + 32
                first, factors = int(mpmath.ldexp(mpmath.exp(-decay * stride), bits)), [1 << bits]
                for _ in terms[1:]:
                    factors.append(factors[-1] * first >> bits)
            if stride:
                terms = [t * factor >> bits for t, factor in zip(terms, factors, strict=True)]
            total = sum(terms)
            size = total.bit_length()
            logs.append(math.log(total / (1 << size)) + (size + scale) * math.log(2))
    return np.array(logs)


def log_infinite_chain(zipper: Zipper, k: np.ndarray) -> np.ndarray:
    """ln P(k) for N = inf: the residue sum, or the equal recursion where the sum would be slow."""
    if zipper.steps <= 700 and _bits_cancelled(zipper) <= 1600 and len(k) <= 200_000:
        return log_residue_sum(zipper, k)
    return log_work_distribution(replace(zipper, sites=math.inf), int(k.max()))[k]  # type: ignore[arg-type]


def _checked(u: ArrayLike, beta_j: float) -> tuple[np.ndarray, float]:
    u, critical = np.asarray(u, float), float(np.logaddexp(0, beta_j))
    require(
        np.all((u >= 0) & (u < critical)),
        f"the scaling forms need 0 <= u < u_c = {critical:.6g}; beyond it use cumulant or "
        "log_work_distribution at a finite N",
    )
    return u, critical


def _densities(y: ArrayLike) -> np.ndarray:
    require(np.all(np.asarray(y) >= 0), "y = k / N_s cannot be negative")
    return np.asarray(y, float)


def m1(u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """<k> / N_s = ln[e^(J/T) / (a - e^u)] / u.

    `u` is 2 f_end / T, of any shape, and `beta_j` is J / T. The result has the shape of `u`, in
    sites.

    >>> theory.m1([0.6, 1.2]).round(3).tolist()
    [0.6, 1.601]
    """
    u, critical = _checked(u, beta_j)
    x = exprel(-u) * np.exp(u - critical) / -np.expm1(u - critical)  # (e^u - 1) / (u (a - e^u))
    small = np.maximum(x * u, 1e-300)
    return x * np.log1p(small) / small


def m2(u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """Var(k) / N_s = (1 + e^(-J/T)) (e^u - 1) / (u (a - e^u)).

    `u` is 2 f_end / T, of any shape, and `beta_j` is J / T. The result has the shape of `u`, in
    squared sites.

    >>> theory.m2([0.6, 1.2]).round(3).tolist()
    [0.988, 6.642]
    """
    u, critical = _checked(u, beta_j)
    return (1 + math.exp(-beta_j)) * exprel(-u) * np.exp(u - critical) / -np.expm1(u - critical)


def _saddle_share(y: np.ndarray, u: np.ndarray) -> np.ndarray:
    """z* e^u / a = (1 - e^(-u y)) / (1 - e^(-u (y + 1))), which lies in [0, 1]."""
    return y / (y + 1) * exprel(-u * y) / exprel(-u * (y + 1))


def saddle_point(y: ArrayLike, u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """z*(y | u) = a (e^(u y) - 1) / (e^(u (y + 1)) - 1).

    `y` is k / N_s and `u` is 2 f_end / T, and the two are broadcast to the result's shape. `beta_j`
    is J / T. None has a unit.

    >>> theory.saddle_point([1.0, 3.0], 1.2).round(3).tolist()
    [0.861, 1.098]
    """
    u, critical = _checked(u, beta_j)
    return np.exp(critical - u) * _saddle_share(_densities(y), u)


def _dilogarithm(z: np.ndarray) -> np.ndarray:
    """Li_2 on [0, 1]. scipy's takes 1 - z, which loses a small z."""
    n = np.arange(1, 31)
    series = (np.minimum(z, 0.25)[..., None] ** n / n**2).sum(axis=-1)
    return np.where(z < 0.25, series, spence(1 - np.minimum(z, 1)))


def _mean_log(z: ArrayLike, u: np.ndarray) -> np.ndarray:
    """[Li_2(z) - Li_2(z e^-u)] / u, the mean of -ln(1 - z e^-x) over x in [0, u]."""
    z, u = np.broadcast_arrays(np.asarray(z, float), u)
    narrow = u < 0.05 * (1 - z)  # there the difference cancels, and the integrand is smooth
    nodes, weights = np.polynomial.legendre.leggauss(6)
    inner = np.where(narrow, z, 0)[..., None] * np.exp(-u[..., None] * (nodes + 1) / 2)
    difference = (_dilogarithm(z) - _dilogarithm(z * np.exp(-u))) / np.maximum(u, 1e-300)
    return np.where(narrow, -np.log1p(-inner) @ weights / 2, difference)


def rate_function(y: ArrayLike, u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """Phi_u(y) = -ln P(k = y N_s) / N_s, which is

    y ln z* + [Li_2(z*/a) - Li_2(1/a) + Li_2(e^u/a) - Li_2(e^u z*/a)] / u.

    `y` is k / N_s and `u` is 2 f_end / T, and the two are broadcast to the result's shape. `beta_j`
    is J / T. None has a unit.

    >>> theory.rate_function([1.0, 3.0], 1.2).round(3).tolist()
    [0.038, 0.085]
    """
    (u, critical), y = _checked(u, beta_j), _densities(y)
    share = _saddle_share(y, u)
    exponent = xlogy(y, share) + y * (critical - u)
    return exponent + _mean_log(np.exp(u - critical), u) - _mean_log(share, u)


def rate_function_small(y: ArrayLike, u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """Phi_u(y) for y -> 0: Phi_u(0) + y ln y, up to O(y).

    `y` is k / N_s and `u` is 2 f_end / T, and the two are broadcast to the result's shape. `beta_j`
    is J / T. None has a unit.

    >>> theory.rate_function_small([0.01, 0.1], 1.2).round(3).tolist()
    [0.781, 0.597]
    """
    y = _densities(y)
    return rate_function(0, u, beta_j) + xlogy(y, y)


def rate_function_large(y: ArrayLike, u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """Phi_u(y) for y -> inf: Phi_u(0) + [Li_2(e^-u) - pi^2 / 6] / u + y ln(a e^-u).

    `y` is k / N_s and `u` is 2 f_end / T, and the two are broadcast to the result's shape. `beta_j`
    is J / T. None has a unit.

    >>> theory.rate_function_large([10.0, 20.0], 1.2).round(3).tolist()
    [0.862, 1.994]
    """
    u, critical = _checked(u, beta_j)
    require(np.all(u > 0), "the large-y form needs u > 0; use rate_function")
    return rate_function(0, u, beta_j) - _mean_log(1, u) + _densities(y) * (critical - u)


def rate_function_quadratic(y: ArrayLike, u: ArrayLike, beta_j: float = 1.0) -> np.ndarray:
    """Phi_u(y) near its minimum: (y - M1)^2 / (2 M2).

    `y` is k / N_s and `u` is 2 f_end / T, and the two are broadcast to the result's shape. `beta_j`
    is J / T. None has a unit.

    >>> theory.rate_function_quadratic([1.0, 3.0], 1.2).round(3).tolist()
    [0.027, 0.147]
    """
    return (_densities(y) - m1(u, beta_j)) ** 2 / (2 * m2(u, beta_j))
