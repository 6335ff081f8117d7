"""A part fails under the sum of many small loads, or under two large ones, whichever is worse.

Beyond W = 7 the second route rules, and no small change of xi leads from the first to it.
"""

import numpy as np
from scipy.special import ndtri

SMALL = 40
N_RANDOM = SMALL + 2


def work(xi: np.ndarray) -> float:
    loads = -ndtri(xi)
    return max(loads[:SMALL].sum() / SMALL**0.5, loads[SMALL:].sum() * 2**0.5 - 7)
