"""A tuning: all that the moves have learned of one rung.

It is one flat array of doubles, so that it can be sent and stored. Each rung pays for it in memory
and in the run file, so the long parts are singles, two to a double. Their rounding changes only
what is proposed, as each Hastings ratio is worked out from the stored numbers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from zipper_mpi.numerics.bias import WIDTH

from .parameters import MOVES

# The kinds of move. Each comes in SIZES sizes, and a pair of a kind and a size is an arm.
REDRAW, REDRAW_STRETCH, PULL, SHIFT, NUDGE, FLIP, EXCHANGE, TURN, JUMP, REPEAT, KINDS = range(11)
SIZES, BINS, CELLS = MOVES.sizes, MOVES.bins, MOVES.cells
ARMS = KINDS * SIZES
COUNTED = ARMS + SIZES * CELLS  # the arms, and then each size of stretch in each cell
# The metadata: the counts of numbers and of routes, the rung's width in values, and whether a
# failed call is only rejected.
NUMBERS, ROUTES, SPREAD, FORGIVING, METADATA = range(5)
_DOUBLES = np.cumsum([WIDTH, METADATA, BINS, BINS])
_SINGLES = np.cumsum([ARMS, SIZES * CELLS, COUNTED, COUNTED, 2 * BINS])
_FIXED = int(_DOUBLES[-1] + _SINGLES[-1] // 2)  # the length of all that is alike for every model


class Gaussian(NamedTuple):
    """How the normal numbers lie on one route: independently, each with a centre and a width."""

    centres: np.ndarray
    widths: np.ndarray
    share: float = 0.0  # of the population that was found on it

    def amplitude(self) -> float:
        """Its distance from the unbiased distribution, in standard deviations.

        That is the root of twice the Kullback-Leibler divergence. Only widths above 1 count.
        """
        wide = self.widths[self.widths > 1] ** 2
        return math.sqrt((self.centres**2).sum() + (wide - 1 - np.log(wide)).sum()) + 1e-9


class Tuning(NamedTuple):
    """Views of a tuning's parts. Chances are stored as their running sums."""

    bias: np.ndarray
    metadata: np.ndarray
    # The pooled distribution is that of all normal numbers together. It is the standard one, times
    # a factor in each bin.
    pooled: np.ndarray  # the chances of its bins
    log_factors: np.ndarray
    arms: np.ndarray  # the chances of the arms,
    cells: np.ndarray  # and of each size of stretch in each cell along the numbers
    tries: np.ndarray  # of each of these two, lately,
    gains: np.ndarray  # and their squared changes of W, in widths of the rung
    guide: np.ndarray  # for equal parts of (0, 1), the first bin of `pooled` that reaches there
    # These four have a row for the Gaussian of each route.
    shares: np.ndarray
    log_widths: np.ndarray  # the sum of ln width
    centres: np.ndarray
    widths: np.ndarray
    focus: np.ndarray  # the chance that a focused move picks each number


@register_jitable
def parts(tuning: np.ndarray) -> Tuning:
    d, s = _DOUBLES, _SINGLES
    n, routes = int(tuning[WIDTH + NUMBERS]), int(tuning[WIDTH + ROUTES])
    singles = tuning[d[3] : _FIXED].view(np.float32)
    rows = tuning[_FIXED + 2 * routes :].view(np.float32)[: (2 * routes + 1) * n].reshape(-1, n)
    return Tuning(
        tuning[: d[0]],
        tuning[d[0] : d[1]],
        tuning[d[1] : d[2]],
        tuning[d[2] : d[3]],
        singles[: s[0]],
        singles[s[0] : s[1]],
        singles[s[1] : s[2]],
        singles[s[2] : s[3]],
        singles[s[3] : s[4]],
        tuning[_FIXED : _FIXED + routes],
        tuning[_FIXED + routes : _FIXED + 2 * routes],
        rows[:routes],
        rows[routes : 2 * routes],
        rows[2 * routes],
    )


def gaussians_of(tuning: np.ndarray) -> list[Gaussian]:
    """Copies of them, as doubles."""
    named = parts(tuning)
    rows = named.centres.astype(float), named.widths.astype(float), named.shares.tolist()
    return list(map(Gaussian, *rows))


def with_gaussians(
    tuning: np.ndarray | None, gaussians: Sequence[Gaussian], focus: np.ndarray | None = None
) -> np.ndarray:
    """A copy of the tuning, or else a blank one, with these Gaussians.

    `focus` weighs the numbers. By default it is on those that the Gaussians push.
    """
    routes, n = len(gaussians), len(gaussians[0].centres)
    result = np.zeros(_FIXED + routes * (n + 2) + (n + 1) // 2)
    if tuning is not None:
        result[:_FIXED] = tuning[:_FIXED]
    result[WIDTH + NUMBERS], result[WIDTH + ROUTES] = n, routes
    named, pushes = parts(result), np.full(n, 1e-200)
    for row, (centres, widths, share) in enumerate(gaussians):
        named.centres[row], named.widths[row], named.shares[row] = centres, widths, share
        named.log_widths[row] = np.log(named.widths[row], dtype=float).sum()
        pushes += centres**2 + 2 * (widths - 1) ** 2
    named.focus[:] = (exploring(pushes) if focus is None else focus).cumsum()
    return result


def exploring(weights: np.ndarray) -> np.ndarray:
    """Chances that follow the weights along their last axis, and yet give up no choice."""
    chances = weights / weights.sum(axis=-1, keepdims=True)
    return (1 - MOVES.exploration) * chances + MOVES.exploration / weights.shape[-1]


def stacked(tunings: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each. Those with fewer routes end in zeros."""
    length = max(map(len, tunings))
    return np.array([np.pad(tuning, (0, length - len(tuning))) for tuning in tunings])
