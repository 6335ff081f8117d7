"""The limit N -> inf, then N_s -> inf, of a pull from force 0 with u = 2 f_end / T fixed.

`beta_j` is J / T, y is k / N_s, and a = 1 + e^(J/T). All hold for 0 <= u < u_c = ln a.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, spence, xlogy

from zipper_mpi.errors import require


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
