"""How well the samples of two rungs overlap."""

import numpy as np

FEWEST_SHARED = 10  # independent samples on each other's side, for two rungs to be joined
AMPLE = 0.125  # an overlap that joins them too: it is three of the fewest samples that a rung needs


def shared(lower: np.ndarray, upper: np.ndarray) -> tuple[float, int]:
    """The overlap from 0 to 1, and how many samples of each lie on the other's side.

    Both are sorted, and `upper` has the larger tilt. The overlap is twice the largest share that
    both can have beyond one threshold. For two equal Gaussians it is their common area.
    """
    thresholds = np.append(lower[:: len(lower) // 500 + 1], upper[:: len(upper) // 500 + 1])
    above = len(lower) - np.searchsorted(lower, thresholds, side="left")
    below = np.searchsorted(upper, thresholds, side="right")
    share = np.minimum(above / len(lower), below / len(upper)).max()
    return min(1.0, 2 * float(share)), int(np.minimum(above, below).max())
