"""The heaviest directed path across a square of exponential weights."""

import numpy as np

SIDE = 12
N_RANDOM = SIDE**2


def work(xi: np.ndarray) -> float:
    best = np.zeros(SIDE)  # of the paths that end at each site of the current row
    for site in range(N_RANDOM):
        column = site % SIDE
        best[column] = max(best[column], best[column - 1] if column else 0.0) - np.log(xi[site])
    return best[-1]
