"""Growth by random factors. Its upper tail is heavier than any exponential."""

import numpy as np
from scipy.special import ndtri

N_RANDOM = 30


def work(xi: np.ndarray) -> float:
    return np.exp(ndtri(xi).mean() * N_RANDOM**0.5)
