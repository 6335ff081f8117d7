"""How long and how far a trapped Brownian particle strays: the integral of x^2 over its path."""

import numpy as np
from scipy.special import ndtri

N_RANDOM = 4000  # steps of time
STEP = 0.02  # in relaxation times of the trap


def work(xi: np.ndarray) -> float:
    position = squares = 0.0
    for step in range(N_RANDOM):
        position = (1 - STEP) * position + (2 * STEP) ** 0.5 * ndtri(xi[step])
        squares += position**2
    return STEP * squares
