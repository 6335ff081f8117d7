"""The named parts of a rung's tuning. It is one flat array, so that it can be sent and stored."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from zipper_mpi.numerics.bias import WIDTH

from .parameters import MOVES

# The kinds of move. Each comes in SIZES sizes, and a pair of a kind and a size is an arm.
REDRAW, REDRAW_STRETCH, PULL, SLIDE, SHIFT, NUDGE, NUDGE_EXTREME = range(7)
LEAP, FLIP, EXCHANGE, TURN, JUMP, REPEAT, KINDS = range(7, 14)
SIZES, BINS, CELLS = MOVES.sizes, MOVES.bins, MOVES.cells
ARMS = KINDS * SIZES
# A tuning's facts: its number of entries and of laws, the rung's width in values, and whether a
# failed call is only rejected.
ENTRIES, LAWS, SPREAD, FORGIVING, FACTS = range(5)
# Each law begins with how often it is used and the sum of ln width. Centres and widths follow.
WEIGHT, LOG_WIDTHS, LAW_HEAD = range(3)
COUNTED = ARMS + SIZES * CELLS
_ENDS = np.cumsum([WIDTH, FACTS, COUNTED, COUNTED, COUNTED, BINS, BINS, 2 * BINS])


class Tuning(NamedTuple):
    """Views of a tuning."""

    bias: np.ndarray
    facts: np.ndarray
    arms: np.ndarray  # the running sum of their chances,
    cells: np.ndarray  # and of those of each size of stretch in each cell along the entries
    tries: np.ndarray  # of each of these two, lately,
    gains: np.ndarray  # and their squared changes of W, in widths of the rung
    # The pooled law is that of all scores together: the normal one, times a factor in each bin.
    pooled: np.ndarray  # the running sum of its bins
    log_factors: np.ndarray
    guide: np.ndarray  # for equal parts of (0, 1), the first bin that reaches there
    focus: np.ndarray  # the running sum of the chance with which a focused move picks each entry
    laws: np.ndarray  # a row for each route: a normal law with a centre and a width for each score


@register_jitable
def parts(tuning: np.ndarray) -> Tuning:
    e = _ENDS
    n, laws = int(tuning[e[0] + ENTRIES]), int(tuning[e[0] + LAWS])
    return Tuning(
        tuning[: e[0]],
        tuning[e[0] : e[1]],
        tuning[e[1] : e[1] + ARMS],
        tuning[e[1] + ARMS : e[2]],
        tuning[e[2] : e[3]],
        tuning[e[3] : e[4]],
        tuning[e[4] : e[5]],
        tuning[e[5] : e[6]],
        tuning[e[6] : e[7]],
        tuning[e[7] : e[7] + n],
        tuning[e[7] + n :][: laws * (LAW_HEAD + 2 * n)].reshape(laws, LAW_HEAD + 2 * n),
    )


@register_jitable
def centres_and_widths(law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n = (len(law) - LAW_HEAD) // 2
    return law[LAW_HEAD : LAW_HEAD + n], law[LAW_HEAD + n :]


def new_law(centres: np.ndarray, widths: np.ndarray, weight: float = 1) -> np.ndarray:
    return np.concatenate([[weight, np.log(widths).sum()], centres, widths])


def amplitude_of(law: np.ndarray) -> float:
    """sqrt(2 KL) from the standard law; of the widths, only those above 1 count."""
    centres, widths = centres_and_widths(law)
    wide = widths[widths > 1] ** 2
    return math.sqrt((centres**2).sum() + (wide - 1 - np.log(wide)).sum()) + 1e-9


def stacked(tunings: list[np.ndarray]) -> np.ndarray:
    """A row for each. Those with fewer laws end in zeros."""
    length = max(map(len, tunings))
    return np.array([np.pad(tuning, (0, length - len(tuning))) for tuning in tunings])


def with_laws(tuning: np.ndarray | None, laws: list[np.ndarray]) -> np.ndarray:
    """A copy with these laws, and a focus on the entries that they push; or else a blank tuning."""
    pushes = sum(c**2 + 2 * (w - 1) ** 2 for c, w in map(centres_and_widths, laws)) + np.array(
        1e-200
    )
    focus = (1 - MOVES.unfocused) * pushes / pushes.sum() + MOVES.unfocused / len(pushes)
    head = np.zeros(_ENDS[-1]) if tuning is None else tuning[: _ENDS[-1]]
    result = np.concatenate([head, focus.cumsum(), *laws])
    result[WIDTH + ENTRIES], result[WIDTH + LAWS] = len(focus), len(laws)
    return result
