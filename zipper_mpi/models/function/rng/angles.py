"""The inverse distribution function of von Mises's angle, whose density is exp(kappa cos angle)."""

import math

import numpy as np

from zipper_mpi.numerics.compiling import compiled
from zipper_mpi.numerics.normal import cdf

from .fisher import DEEPEST

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_LAST_FALL = 36  # the integral ends where the density has fallen by e^-36, which is the last digit
_NEAR_ANGLE = 1e-7  # the square of this error is left after one more step
_MOST_ANGLE_STEPS = 100


@compiled
def _fall(angle: float, kappa: float) -> float:
    """kappa (1 - cos angle)."""
    return 2 * kappa * math.sin(angle / 2) ** 2


@compiled
def _angle_at(drop: float, kappa: float) -> float:
    return 2 * math.asin(math.sqrt(drop / kappa / 2)) if drop < 2 * kappa else math.pi


@compiled
def _tail_over_density(angle: float, kappa: float) -> float:
    start = _fall(angle, kappa)
    half, total = (_angle_at(start + _LAST_FALL, kappa) - angle) / 2, 0.0
    for i in range(len(_NODES)):
        total += _WEIGHTS[i] * math.exp(start - _fall(angle + half * (1 + _NODES[i]), kappa))
    return half * total


@compiled
def angle_at(z: float, kappa: float) -> float:
    """Newton's method on the logarithm of the tail, within a bracket."""
    depth = min(abs(z), DEEPEST)
    wanted = math.log(2 * _tail_over_density(0.0, kappa)) + math.log(cdf(-depth))
    low, high = 0.0, math.pi
    angle = min(_angle_at(depth * depth / 2, kappa), math.pi * (1 - 2 * cdf(-depth)))
    for _ in range(_MOST_ANGLE_STEPS):
        length = _tail_over_density(angle, kappa)
        excess = math.log(length) - _fall(angle, kappa) - wanted
        low, high = (angle, high) if excess > 0 else (low, angle)
        angle += excess * length
        if abs(excess) < _NEAR_ANGLE:
            break
        if not low < angle < high:
            angle = (low + high) / 2
    return math.copysign(angle, z)
