"""The bias of a rung, on the value x = W / unit."""

import math
from typing import NamedTuple

import numpy as np


class Bias(NamedTuple):
    """ln weight = tilt y - curvature (y - centre)^2 / 2, where y is x held within low..high.

    A tilt alone is e^(W / theta). A curvature makes it a window, which can sit where ln P is
    convex (Challa and Hetherington 1988). Beyond low and high the weight is flat, so that no tail,
    however heavy, can carry a chain away.

    A scale above 0 bends y into asinh((x - origin) / scale), shifted and stretched to touch x at
    the centre. On that axis a power law is an exponential, and few windows span it.

    The fields may also be columns of equal shape, to evaluate many biases at once.
    """

    tilt: float
    curvature: float = 0.0
    centre: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    origin: float = 0.0
    scale: float = 0.0

    def _y(self, x: float | np.ndarray) -> np.ndarray:
        held = np.clip(x, self.low, self.high)
        if not np.any(self.scale):
            return held
        scale, arm = np.where(self.scale, self.scale, 1), self.centre - self.origin
        turn = np.arcsinh((held - self.origin) / scale) - np.arcsinh(arm / scale)
        return np.where(self.scale, self.centre + turn * np.hypot(scale, arm), held)

    def change(self, old: float | np.ndarray, new: float | np.ndarray) -> np.ndarray:
        """ln weight(new) - ln weight(old), which stays accurate however large x is."""
        if np.all(self.is_tilt):
            return np.subtract(new, old) * self.tilt
        a, b = self._y(old), self._y(new)
        return (b - a) * (self.tilt - self.curvature * ((a - self.centre) + (b - self.centre)) / 2)

    def log_weight(self, x: float | np.ndarray) -> np.ndarray:
        y = self._y(x)
        return self.tilt * y - (self.curvature * (y - self.centre)) * (y - self.centre) / 2

    def slope(self, x: float) -> float:
        """Of the ln weight, if x lies within low..high."""
        if not self.scale:
            return self.tilt - self.curvature * (x - self.centre)
        there, here = (math.hypot(self.scale, at - self.origin) for at in (self.centre, x))
        return float(self.tilt - self.curvature * (self._y(x) - self.centre)) * there / here

    @property
    def is_tilt(self) -> bool:
        open_ended = (self.low == -math.inf) & (self.high == math.inf)
        return (self.curvature == 0) & (self.scale == 0) & open_ended

    @property
    def is_flat(self) -> bool:
        return self.tilt == 0 == self.curvature


WIDTH = len(Bias._fields)


def bias_rows(tilts: np.ndarray) -> np.ndarray:
    """Tilts as a table with a row for each Bias: the form for files and for compiled code."""
    return np.array([Bias(tilt) for tilt in tilts], float).reshape(-1, WIDTH)


def columns(rows: np.ndarray) -> Bias:
    """A table's biases as one, which gives shape (rows, n) for n values."""
    return Bias(*rows.T[:, :, None])
