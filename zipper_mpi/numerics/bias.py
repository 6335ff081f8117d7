"""The bias of a rung, on the value x = W / unit."""

import math
from typing import NamedTuple

import numpy as np


class Bias(NamedTuple):
    """ln weight = tilt y - curvature (y - centre)^2 / 2, where y is x held within low..high.

    A tilt alone is e^(W / theta). A curvature makes it a window, which can sit where ln P is
    convex (Challa and Hetherington 1988). Beyond low and high the weight is flat, so that no tail,
    however heavy, can carry a chain away.

    The fields may also be columns of equal shape, to evaluate many biases at once.
    """

    tilt: float
    curvature: float = 0.0
    centre: float = 0.0
    low: float = -math.inf
    high: float = math.inf

    def change(self, old: float | np.ndarray, new: float | np.ndarray) -> np.ndarray:
        """ln weight(new) - ln weight(old), which stays accurate however large x is."""
        if np.all(self.is_tilt):
            return np.subtract(new, old) * self.tilt
        a, b = (np.clip(x, self.low, self.high) for x in (old, new))
        return (b - a) * (self.tilt - self.curvature * ((a - self.centre) + (b - self.centre)) / 2)

    def log_weight(self, x: float | np.ndarray) -> np.ndarray:
        y = np.clip(x, self.low, self.high)
        return self.tilt * y - (self.curvature * (y - self.centre)) * (y - self.centre) / 2

    def slope(self, x: float) -> float:
        """Of the ln weight, if x lies within low..high."""
        return self.tilt - self.curvature * (x - self.centre)

    @property
    def is_tilt(self) -> bool:
        return (self.curvature == 0) & (self.low == -math.inf) & (self.high == math.inf)

    @property
    def is_flat(self) -> bool:
        return self.tilt == 0 == self.curvature


def bias_rows(tilts: np.ndarray) -> np.ndarray:
    """Tilts as a table with a row for each Bias: the form for files and for compiled code."""
    return np.array([Bias(tilt) for tilt in tilts], float).reshape(-1, len(Bias._fields))


def columns(rows: np.ndarray) -> Bias:
    """A table's biases as one, which gives shape (rows, n) for n values."""
    return Bias(*rows.T[:, :, None])
