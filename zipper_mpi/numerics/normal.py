"""The normal distribution function and its inverse, for compiled code.

Every changed entry of a state costs one of them, and many models call the inverse for each entry.
So the usual range is served by tables of polynomials, several times faster than libm and scipy,
and right to about 1e-14.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from .compiling import bare, fma, inlined

_REACH, _CELLS_PER_UNIT = 5, 32  # of the table of cdf
_OCTAVES, _FIRST_CELL = 16, (1023 - 17) << 4  # the table of quantile has 16 cells an octave
_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


def _table(function: Callable[[float], float], edges: np.ndarray) -> np.ndarray:
    """For each cell, eight coefficients in powers of the position from -1/2 to 1/2."""
    nodes = np.cos(np.pi * (np.arange(8) + 0.5) / 8) / 2
    points = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 0.5)
    # Newton's divided differences, and no BLAS, so that all processors get the same table.
    differences = np.vectorize(function)(points)
    for order in range(1, 8):
        differences[:, order:] = np.diff(differences[:, order - 1 :]) / (
            nodes[order:] - nodes[:-order]
        )
    table = np.zeros(points.shape)
    for order in range(7, -1, -1):
        table = np.c_[differences[:, order], table[:, :-1]] - nodes[order] * table
    return table


_CDF = _table(
    lambda z: math.erfc(-z / _ROOT_TWO) / 2,
    np.arange(-_REACH * _CELLS_PER_UNIT, _REACH * _CELLS_PER_UNIT + 2) / _CELLS_PER_UNIT,
)
_QUANTILE = _table(
    NormalDist().inv_cdf, ((_FIRST_CELL + np.arange(16 * _OCTAVES + 2)) << 48).view(float)
)


@inlined
def _polynomial(table: np.ndarray, cell: np.uint64, t: float) -> float:
    square = t * t
    low = fma(
        fma(table[cell, 3], t, table[cell, 2]), square, fma(table[cell, 1], t, table[cell, 0])
    )
    top = fma(
        fma(table[cell, 7], t, table[cell, 6]), square, fma(table[cell, 5], t, table[cell, 4])
    )
    return fma(top, square * square, low)


@bare
def cdf(z: float) -> float:
    """Phi(z), held within the doubles that lie strictly between 0 and 1."""
    if not abs(z) < _REACH:
        return min(max(math.erfc(-z / _ROOT_TWO) / 2, 1e-307), 1 - 2.0**-53)
    place = (z + _REACH) * _CELLS_PER_UNIT
    cell = np.int64(place)
    return _polynomial(_CDF, np.uint64(cell), place - cell - 0.5)


@bare
def _far_quantile(p: float) -> float:
    """Newton's method on ln Phi, from the leading terms of its expansion."""
    if not p > 0:
        return -math.inf if p == 0 else math.nan
    p = max(p, 1e-307)
    square = -2 * math.log(p)
    z = -math.sqrt(square - math.log(2 * math.pi * square))
    for _ in range(3):
        tail = math.erfc(-z / _ROOT_TWO) / 2
        z -= math.log(tail / p) * tail * _ROOT_TWO_PI / math.exp(-z * z / 2)
    return z


@bare
def quantile(u: float) -> float:
    """The inverse of Phi."""
    p = min(u, 1 - u)
    if not p >= 2.0**-17:
        return math.copysign(_far_quantile(p), u - 0.5)
    bits = np.float64(p).view(np.int64)
    place = (bits & 0xFFFFFFFFFFFF) * 2.0**-48 - 0.5
    z = _polynomial(_QUANTILE, np.uint64((bits >> 48) - _FIRST_CELL), place)
    return math.copysign(z, u - 0.5)
