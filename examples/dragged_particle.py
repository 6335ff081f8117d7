"""A Brownian particle in a harmonic trap that is dragged at constant speed: Gaussian work.

In units where the stiffness and kT are 1, the mean work is
SHIFT^2 * (N_RANDOM / 2 + sum over j = 1..N_RANDOM-1 of (N_RANDOM - j) MEMORY^j), its variance is
twice that, and Delta F is 0.
"""

import math

import numpy as np
from scipy.special import ndtri

N_RANDOM = 60
SHIFT = 0.1  # of the trap in each step
MEMORY = 0.7  # the share of its lag that the particle keeps over a step


def work(xi: np.ndarray) -> float:
    lag, total = ndtri(xi[0]), 0.0  # the particle's place, seen from the trap's centre
    for step in range(N_RANDOM):
        if step:
            lag = MEMORY * lag + math.sqrt(1 - MEMORY**2) * ndtri(xi[step])
        total += SHIFT**2 / 2 - SHIFT * lag
        lag -= SHIFT
    return total
