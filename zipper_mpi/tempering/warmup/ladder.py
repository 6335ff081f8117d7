"""Place the rungs at equal thermodynamic length, which makes all swaps equally likely."""

import math

import numpy as np

from ..state import Walk

DEFAULT_RUNGS = 90
WIDEST_GAP = 1.2  # in standard deviations; 40 % of such swaps are accepted


def rungs_needed(walks: list[Walk]) -> int:
    return 1 + sum(math.ceil(walk.length[-1] / WIDEST_GAP) for walk in walks)


def place_rungs(walks: list[Walk], rungs: int) -> np.ndarray:
    """Ascending tilts from the end of the lower walk to that of the upper one, with one at 0."""
    lower, upper = (walk.length[-1] for walk in walks)
    if lower + upper == 0:
        return np.zeros(1)
    below = round((rungs - 1) * lower / (lower + upper))
    if rungs > 2 and lower and upper:
        below = min(max(below, 1), rungs - 2)
    sides = [
        np.interp(np.linspace(0, walk.length[-1], count + 1)[1:], walk.length, walk.tilt)
        for walk, count in zip(walks, (below, rungs - 1 - below), strict=True)
    ]
    return np.concatenate([sides[0][::-1], [0.0], sides[1]])
