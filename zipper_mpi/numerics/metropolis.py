"""The Metropolis rule for compiled code."""

import math

import numpy as np

from .compiling import bare, fma, inlined

f32 = np.float32
# 2^r - 1 on [-1/2, 1/2], as the minimax polynomial's coefficients of r, r^2, ...
_POWER = tuple(map(f32, (0.693146978, 0.240222421, 0.0555073374, 0.00967151266, 0.00132647269)))
_ROUNDER = f32(1.5 * 2**23 + 31)  # adding it leaves round(x) + 31 in a float's lowest bits


@inlined
def accepts(log2_ratio: np.float32, bits: np.int32) -> np.bool_:
    """Whether a uniform number, made of 31 of the bits, lies below 2^log2_ratio <= 1.

    Both are 32 bits wide. The power is written out because a call to libm would not vectorise.
    It is as exact as single precision allows: its relative error is below 3e-7.
    """
    exponent = log2_ratio if log2_ratio > f32(-40) else f32(-40)
    rounded = exponent + _ROUNDER
    r = exponent - (rounded - _ROUNDER)
    c1, c2, c3, c4, c5 = _POWER
    power = fma(fma(fma(fma(fma(c5, r, c4), r, c3), r, c2), r, c1), r, f32(1))
    scaled = np.int32(f32(power).view(np.int32) + (f32(rounded).view(np.int32) << 23))
    return f32(np.int32(bits & 0x7FFFFFFF)) + f32(0.5) <= scaled.view(np.float32)


@bare
def _bent(x: float, centre: float, origin: float, scale: float) -> float:
    if not scale:
        return x
    turn = math.asinh((x - origin) / scale) - math.asinh((centre - origin) / scale)
    return centre + turn * math.hypot(scale, centre - origin)


@inlined
def bias_change(bias: np.ndarray, old: float, new: float) -> float:
    """`Bias.change` for compiled code, which has the bias as a row."""
    tilt, curvature, centre, low, high = bias[0], bias[1], bias[2], bias[3], bias[4]
    a = _bent(min(max(old, low), high), centre, bias[5], bias[6])
    b = _bent(min(max(new, low), high), centre, bias[5], bias[6])
    return (b - a) * (tilt - curvature * ((a - centre) + (b - centre)) / 2)
