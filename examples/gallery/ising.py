"""The energy of random spins on a torus. Its law is the Ising model's density of states."""

import numpy as np

SIDE = 16  # even, for the exact law
N_RANDOM = SIDE**2
WORK_UNIT = 4


def work(xi: np.ndarray) -> float:
    broken = 0
    for site in range(N_RANDOM):
        right, below = site - site % SIDE + (site + 1) % SIDE, (site + SIDE) % N_RANDOM
        up = xi[site] < 0.5
        broken += int(up != (xi[right] < 0.5)) + int(up != (xi[below] < 0.5))
    return 2 * broken - 2 * N_RANDOM
