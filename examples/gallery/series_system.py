"""A structure with four separate ways to fail, each linear in its own normal inputs."""

import numpy as np
from scipy.special import ndtri

N_RANDOM = 24
INPUTS = (16, 5, 2, 1)  # of each way
GAINS = (1.0, 1.2, 1.5, 2.0)
MARGINS = (0.0, 0.7, 2.2, 5.4)


def work(xi: np.ndarray) -> float:
    loads, worst, first = -ndtri(xi), -np.inf, 0
    for way in range(4):
        load = loads[first : first + INPUTS[way]].sum() / INPUTS[way] ** 0.5
        worst, first = max(worst, GAINS[way] * load - MARGINS[way]), first + INPUTS[way]
    return worst
