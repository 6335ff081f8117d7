"""A sum of stretched-exponential claims. Far out, one claim carries the whole excess."""

import numpy as np

N_RANDOM = 50
WORK_UNIT = 1


def work(xi: np.ndarray) -> float:
    total = 0.0
    for u in xi:
        total += np.floor(np.log(u) ** 2)
    return total


OBSERVABLES = {"largest claim": lambda xi: np.floor(np.log(xi.min()) ** 2)}
