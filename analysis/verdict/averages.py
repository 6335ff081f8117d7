"""Do the samples carry an average, and does it agree with an exact value?"""

import numpy as np
from scipy.special import softmax

from zipper_mpi.numerics.bias import Bias
from zipper_mpi.numerics.mbar.estimates import Glued

LIMIT = 5.5  # standard errors
NEGLIGIBLE = 0.3  # of an average's error; a part of it that is not known may be so large
OUTER = 0.1  # the probability of the outer values, which show the shape of a tail
# Gini's coefficient of their excesses is 1 / (2 - k) in a tail that falls as x^(-1 / k), and 1/2 in
# an exponential one. From k = 1/3 on there is no third moment, and a mean is far from normal.
HEAVY = 0.6


def carries(glued: Glued, tilt: float, closed: tuple[bool, bool]) -> bool:
    """Whether the samples carry <e^(tilt x)>. `closed` says where they reach the support's end.

    The last rung must be biased at least as steeply, or the average's terms still grow there.
    """
    end = -1 if tilt > 0 else 0
    slope = Bias(*glued.biases[end]).slope(glued.mixture.centres[end])
    return closed[tilt > 0] or (slope - tilt) * tilt >= 0


def blind_beyond(glued: Glued, tilt: float, closed: tuple[bool, bool]) -> bool:
    """Whether a distant peak could rule <e^(tilt x)> unseen. Only a plain tilt is drawn to it."""
    return not (closed[tilt > 0] or Bias(*glued.biases[-1 if tilt > 0 else 0]).is_tilt)


def tail_rules_mean(glued: Glued, mean: float, error: float) -> bool:
    """Whether a heavy tail still adds to the mean where the ladder ends."""
    bent = [(end, side) for end, side in ((0, -1), (-1, 1)) if Bias(*glued.biases[end]).scale]
    if not bent:
        return False
    terms = softmax(glued.log_weights()) * np.abs(glued.values - mean)
    return any(
        terms[(glued.values - glued.mixture.centres[end]) * side > 0].sum() > NEGLIGIBLE * error
        for end, side in bent
    )


def looks_heavy(glued: Glued, side: int) -> bool:
    """Whether the outer values on this side fall off so slowly that unseen ones could add much."""
    x, p = side * glued.values[::side], softmax(glued.log_weights())[::side]
    first = np.searchsorted(np.cumsum(p), 1 - OUTER)
    excess, p = x[first + 1 :] - x[first], p[first + 1 :]
    if not p @ excess > 0:
        return False
    rank = (np.cumsum(p) - p / 2) / p.sum()
    return bool((p * excess) @ (2 * rank - 1) / (p @ excess) > HEAVY)


def exact_value_problems(
    name: str, value: float | None, error: float | None, exact: float
) -> list[str]:
    if value is None or error is None or abs(value - exact) <= LIMIT * error + 1e-6 * abs(exact):
        return []
    return [
        f"{name} is {value:.6g} +- {error:.2g}, but the exact value is {exact:.6g}: it is ruled by "
        "values that the rungs rarely or never saw; let --depth find the ladder, or run longer"
    ]
