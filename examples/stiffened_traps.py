"""Particles in two-dimensional traps whose stiffness is suddenly doubled: Gamma-distributed work.

Each particle's potential energy is exponential with mean kT = 1, and the switch adds as much
again. So P(W) = W^(n-1) e^-W / (n-1)! for n = N_RANDOM particles, and Delta F = n ln 2.
"""

import numpy as np

N_RANDOM = 20


def work(xi: np.ndarray) -> float:
    return -np.log(xi).sum()
