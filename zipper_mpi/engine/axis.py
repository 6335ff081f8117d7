"""The axis on which a window is designed: x itself, or for a heavy tail nearly its logarithm."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from ..numerics.bias import Bias
from .parameters import BIAS

Numbers = TypeVar("Numbers", float, np.ndarray)


class Axis(NamedTuple):
    """The place of a value x is asinh((x - origin) / scale). With a scale of 0, it is x."""

    origin: float = 0.0
    scale: float = 0.0

    def place(self, x: Numbers) -> Numbers:
        return np.arcsinh((x - self.origin) / self.scale) if self.scale else x

    def value(self, place: Numbers) -> Numbers:
        return self.origin + self.scale * np.sinh(place) if self.scale else place

    def bent(self, bias: Bias) -> Bias:
        """The bias on values that does what this one does on places."""
        if not self.scale:
            return bias
        stretch = self.scale * math.cosh(bias.centre)
        centre, low, high = (float(self.value(at)) for at in (bias.centre, bias.low, bias.high))
        tilt, curvature = bias.tilt / stretch, bias.curvature / stretch / stretch
        return Bias(tilt, curvature, centre, low, high, *self)


def axis_for(values: np.ndarray, decades: np.ndarray, bulk_width: float) -> Axis:
    """A bent axis, if the tail falls much more slowly than an exponential.

    The probability beyond each of the ascending values is 10^-decades; the first is the median.
    """
    way = values[-1] - values[0]
    half_way = np.interp(values[0] + way / 2, values, decades)
    if way > BIAS.heavy_way * bulk_width > 0 and half_way > BIAS.heavy * decades[-1] > 1:
        return Axis(float(values[0]), float(bulk_width))
    return Axis()
