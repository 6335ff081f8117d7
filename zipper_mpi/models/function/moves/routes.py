"""A route as a normal law for each score.

Scaling its departure from the standard law moves it along the tail. The amplitude is the size of
that departure, in standard deviations.
"""

import math

import numpy as np

from . import tuning as t
from .parameters import MOVES, SCOUTS


def amplitude_of(law: np.ndarray) -> float:
    """sqrt(2 KL) from the standard law; of the widths, only those above 1 count."""
    centres, widths = t.centres_and_widths(law)
    wide = widths[widths > 1] ** 2
    return math.sqrt((centres**2).sum() + (wide - 1 - np.log(wide)).sum()) + 1e-9


def scaled(law: np.ndarray, amplitude: float) -> np.ndarray:
    (centres, widths), factor = t.centres_and_widths(law), amplitude / amplitude_of(law)
    widths = np.maximum(widths, SCOUTS.least_width)
    widths = 1 + (widths - 1) * np.where(widths > 1, factor, min(factor, 1))
    return t.new_law(factor * centres, widths, MOVES.least_kind)


def are_apart(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two laws lie further apart than local moves reach, and point in other directions."""
    (a, a_widths), (b, b_widths) = t.centres_and_widths(one), t.centres_and_widths(other)
    distance = ((a - b) ** 2 / np.maximum(np.maximum(a_widths, b_widths), 1) ** 2).sum()
    return distance > max(SCOUTS.apart, min((a**2).sum(), (b**2).sum()) / 2)
