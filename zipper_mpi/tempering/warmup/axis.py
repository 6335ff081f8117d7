"""The axis on which windows are designed: x itself, or for a heavy tail nearly its logarithm."""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from zipper_mpi.numerics.bias import Bias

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


def straightened(bias: Bias) -> tuple[Axis, Bias]:
    """The axis of a bias, and the bias on its places."""
    axis = Axis(bias.origin, bias.scale)
    if not axis.scale:
        return axis, bias
    stretch = math.hypot(axis.scale, bias.centre - axis.origin)
    marks = (float(axis.place(x)) for x in (bias.centre, bias.low, bias.high))
    return axis, Bias(bias.tilt * stretch, bias.curvature * stretch * stretch, *marks)
